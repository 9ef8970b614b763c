"""Page's scaling analysis: which parameters must be known well, and how pump speed should follow demand."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN
from scipy.optimize import brentq

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import format_time
from wdsmodels.hydraulics.families import Family, families
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.stationary import with_floating_tanks
from wdsmodels.messages import restated
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.model import NodeKind
from wdsmodels.tables.ids import indices_of, read_ids
from wdsmodels.tables.sources import IdSource

_PAPER_STEP = 0.01  # Page takes D from a solve at r = 1.01
_NONLINEAR = 0.25  # a tolerance is flagged if solving at it misses the pressure change by this share


@dataclass(frozen=True)
class Tolerance:
    """One family. D is the mean absolute change of pressure per unit of r (eq. 13), signed as the mean."""

    parameter: str
    members: int
    derivative: float  # D at r = 1, in metres
    derivative_at_step: float | None  # D from a solve at r = 1.01
    delta_r: float | None  # eq. 12; None where the pressure does not depend on the family
    delta_x: tuple[float, float] | None  # of its smallest and its largest member
    unit: str
    solved_change: float | None  # the mean absolute change of pressure at r = 1 + Δr
    linear: bool  # whether that bears out the linearisation


@dataclass(frozen=True)
class PumpRule:
    """The factor on pump speed that keeps the mean pressure at the demand nodes when demand is scaled."""

    demand: float
    linear_speed: float  # eq. 10
    exact_speed: float | None  # None if no speed from a third to three times does it
    pressure_error: float | None  # m, that the linear speed leaves


@dataclass(frozen=True)
class Scaling:
    state: str  # "stationary" or "snapshot"
    time: str
    pressure_tolerance: float
    mean_pressure: float
    tank_levels: dict[str, float]  # m, of the tanks that float
    parameters: list[Tolerance]  # the tightest first
    pump_rule: list[PumpRule]
    warnings: list[str]


def scaling(
    network: NetworkSource,
    *,
    tolerance: float = 5.0,
    stationary: bool = True,
    nodes: IdSource | None = None,
    links: IdSource | None = None,
    reservoir_depth: float = 10.0,
    demand_change: float | None = None,
    time: str = "0:00",
    status: Mapping[str, str] | None = None,
) -> Scaling:
    """How far each family of parameters may be off before the pressures are off by `tolerance` metres.

    Args:
        network: Anything that `load` takes.
        tolerance: How far the mean pressure may be off, in metres.
        stationary: Whether tanks float to rest, as in the paper, or are held at their levels.
        nodes: The IDs of the only demands, reservoirs and tanks to scale.
        links: The IDs of the only pipes and pumps to scale.
        reservoir_depth: In metres. An EPANET file does not say.
        demand_change: The fraction by which demand goes up and down, for the pump rule: 0.05 where a pump runs.
        time: "H:MM" in the model's own run, "night" or "peak".
        status: "open" or "closed" by link ID, whatever the controls say.

    Example:
        >>> tightest = wdsmodels.scaling("two-pumps").parameters[0]
        >>> tightest.parameter, round(tightest.derivative_at_step, 1)
        ('pump speed', 93.8)
    """
    network = load(network)
    for name, value in (("pressure tolerance", tolerance), ("reservoir depth", reservoir_depth)):
        if not 0 < value < math.inf:
            raise InputError(f"The {name} must be a positive number of metres, not {value}.")
    if demand_change is not None and not 0 < abs(demand_change) < 1:
        raise InputError(f"The demand change must be a fraction below 1 (0.05 is 5%), not {demand_change}.")
    whole = nodes is None and links is None
    chosen_nodes = _chosen(nodes, network.node_ids, "node", whole)
    chosen_links = _chosen(links, network.link_ids, "link", whole)

    with ExitStack() as open_models:
        held = simulation = open_models.enter_context(Simulation(network, time, status))
        held.hold_controls()
        tanks = chosen_nodes & (network.node_kind == NodeKind.TANK)
        tank_diameters = held.project.node_values(EN.EN_TANKDIAM)[tanks] * held.project.units.length
        levels: dict[str, float] = {}
        warnings = [*network.warnings, *held.warnings]
        if stationary and (network.node_kind == NodeKind.TANK).any():
            simulation, levels, more = with_floating_tanks(held)
            open_models.enter_context(simulation)
            warnings += more
        own_index = indices_of(simulation.network.node_ids, network.node_ids, "node")
        study = _Study(simulation, network.node_kind[own_index] == NodeKind.JUNCTION)
        found = families(
            simulation, study.linear, chosen_nodes[own_index], chosen_links, reservoir_depth, tank_diameters
        )
        rows = [study.tolerance(name, family, tolerance) for name, family in found.items() if len(family.values)]
        rule = []
        if obstacle := study.obstacle_to_rule(found["demand"], found["pump speed"]):
            if demand_change is not None:
                raise InputError(f"There is no pump-speed rule for {network.name}: {obstacle}.")
        else:
            change = abs(demand_change or 0.05)
            rule = [study.pump_rule(found["demand"], found["pump speed"], 1 + step) for step in (-change, change)]
    of_state = study.linear.warnings
    if study.linear.state.seconds == 0:  # a stationary twin starts there, whatever time it stands for
        of_state = [restated(warning, when="In this state", time=format_time(held.seconds)) for warning in of_state]
    return Scaling(
        state="stationary" if stationary else "snapshot",
        time=format_time(held.seconds),
        pressure_tolerance=tolerance,
        mean_pressure=study.mean_pressure,
        tank_levels=levels,
        parameters=sorted(rows, key=lambda row: -abs(row.derivative)),
        pump_rule=rule,
        warnings=list(dict.fromkeys([*warnings, *of_state])),
    )


def _chosen(source: IdSource | None, ids: tuple[str, ...], kind: str, whole: bool) -> Mask:
    chosen = np.full(len(ids), whole)
    chosen[indices_of(read_ids([] if source is None else source, ids), ids, kind)] = True
    return chosen


class _Study:
    def __init__(self, simulation: Simulation, is_junction: Mask) -> None:
        self._simulation = simulation
        self.linear = Linearisation(capture(simulation))
        state = self.linear.state
        self._everywhere: Ints = np.flatnonzero(is_junction & self.linear.determined)
        if not len(self._everywhere):
            raise InputError(f"No junction of {simulation.network.name} is fed in this state.")
        self._consumers = self._everywhere[state.demand[self._everywhere] > 0]
        self.mean_pressure = float(state.pressure[self._everywhere].mean())

    def tolerance(self, name: str, family: Family, pressure: float) -> Tolerance:
        derivative = _signed_mean(family.head_change[self._everywhere])
        stepped = self._change((family, 1 + _PAPER_STEP))
        at_step = None if stepped is None else _signed_mean(stepped[self._everywhere]) / _PAPER_STEP
        if abs(derivative) < 1e-9:
            return Tolerance(name, len(family.values), 0.0, 0.0, None, None, family.unit, None, True)
        delta_r = pressure / derivative
        change = self._change((family, 1 + delta_r)) if abs(delta_r) < 1 or name == "reservoir depth" else None
        solved = None if change is None else float(np.abs(change[self._everywhere]).mean())
        delta_x = float(family.values.min() * delta_r), float(family.values.max() * delta_r)
        linear = solved is not None and abs(solved - pressure) <= _NONLINEAR * pressure
        return Tolerance(name, len(family.values), derivative, at_step, delta_r, delta_x, family.unit, solved, linear)

    def obstacle_to_rule(self, demand: Family, speed: Family) -> str | None:
        if not len(speed.values):
            return "no pump runs, or none of those chosen"
        if not len(demand.values) or not len(self._consumers):
            return "there is no demand to scale"
        if abs(speed.head_change[self._consumers].mean()) < 1e-9:
            return "the pumps' speed does not reach the demand nodes"
        return None

    def pump_rule(self, demand: Family, speed: Family, factor: float) -> PumpRule:
        def error(r: float) -> float:
            change = self._change((demand, factor), (speed, r)) if r > 0 else None
            return math.nan if change is None else float(change[self._consumers].mean())

        by_demand, by_speed = (family.head_change[self._consumers].mean() for family in (demand, speed))
        linear = float(1 - by_demand / by_speed * (factor - 1))
        exact, at_one = None, error(1.0)
        for reach in (1.02, 1.1, 1.3, 2, 3):  # outwards, since far-off speeds can shut pumps down
            end = reach if linear > 1 else 1 / reach
            if at_one * error(end) <= 0:
                exact = float(brentq(lambda r: np.nan_to_num(error(r)), 1.0, end, xtol=1e-9))
                break
        return PumpRule(factor, linear, exact, None if math.isnan(left := error(linear)) else left)

    def _change(self, *scaled: tuple[Family, float]) -> Floats | None:
        """Of every head, by solving; None if that does not converge."""
        try:
            for family, r in scaled:
                family.scale(r)
            return capture(self._simulation).head - self.linear.state.head
        except InputError:
            return None
        finally:
            for family, _ in scaled:
                family.scale(1.0)


def _signed_mean(changes: Floats) -> float:
    return math.copysign(np.abs(changes).mean(), changes.sum())
