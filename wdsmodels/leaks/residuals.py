"""Each row of readings less the model at its own time, with the tanks and pumps as they were."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.observations import Observations
from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.hydraulics.simulation import OperatingPoint, Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.state import reached
from wdsmodels.leaks.noise import Noise
from wdsmodels.leaks.switching import Switches
from wdsmodels.messages import counted, some
from wdsmodels.network.model import NodeKind

_MOST_ROWS = 4032  # two weeks at five minutes
_POLISHED_ROWS = 12  # in more, the noise is far above EPANET's rounding
_LONGEST_FILLING = 3 * 3600  # s between two levels, beyond which a pump may have come and gone unseen
_LEVEL_ERROR = 0.005  # m


@dataclass(frozen=True, eq=False)
class Residuals:
    """Rows × sensors, with NaN for a gap. That of a tank is of its net inflow, in L/s, since its level is imposed."""

    sensors: Ints
    values: Floats
    errors: Floats  # of each tank's inflow, from the rounding of its levels
    rows: Ints  # of the readings
    demand: Floats  # the model's total, at each row
    regime: Ints  # the same number for rows with the same pumps and valves open
    points: list[OperatingPoint]

    def part(self, rows: slice) -> "Residuals":
        return Residuals(self.sensors, *(each[rows] for each in list(vars(self).values())[1:]))


def residuals_of(
    observed: Observations, status: Mapping[str, str] | None, noise: Noise, stopped: Callable[[], bool]
) -> tuple[Residuals, list[str]]:
    network, readings, warnings = observed.network, observed.readings, []
    sensors, overrides = readings.sensors, parse_overrides(network, status or {})
    rows = np.arange(0, len(readings.wall), step := (len(readings.wall) - 1) // _MOST_ROWS + 1)
    if step > 1:
        warnings.append(f"{readings.source} is long, so one row in {step} is used. --from and --until choose a window.")
    records: list[tuple] = []
    inferred, stranded = Counter[tuple[int, bool]](), 0
    regimes: dict[bytes, int] = {}
    with Simulation(network) as simulation:
        switches, tanks, supply = (
            Switches(simulation, observed.readings.sensors, noise),
            _Tanks(simulation, sensors),
            _Supply(simulation),
        )
        for row in rows.tolist():
            if records and stopped():
                warnings.append(
                    f"The rows of {readings.source} from {readings.stamp(row)} on were not reached in time."
                )
                break
            values = readings.values[row]
            simulation.advance(int(observed.seconds[row]))
            simulation.override(overrides)
            volumes = tanks.volumes()
            observed.impose(row, simulation)
            simulation.solve_again()
            if not supply.holds():
                stranded += 1
                continue
            inferred.update(switches.settle(values))
            residual = values - observed.modelled(simulation)
            if len(rows) <= _POLISHED_ROWS:
                state = capture(simulation)
                residual = values - np.append(state.head - network.elevation, state.flow * 1e3)[sensors]
            regime = regimes.setdefault(switches.regime(), len(regimes))
            residual[~np.append(supply.fed(), np.ones(len(network.link_ids), dtype=bool))[sensors]] = np.nan
            residual[np.isin(sensors, np.flatnonzero(network.node_kind == NodeKind.RESERVOIR))] = np.nan
            error = np.zeros(len(sensors))
            residual[tanks.columns], error[tanks.columns] = tanks.inflows(volumes, values, regime)
            point = simulation.operating_point()
            if records and all(
                np.array_equal(getattr(point, each), getattr(records[-1][-1], each))
                for each in ("statuses", "settings")
            ):
                point = replace(
                    point, statuses=records[-1][-1].statuses, settings=records[-1][-1].settings
                )  # held once
            records.append((residual, error, row, np.maximum(simulation.own_demand(), 0).sum(), regime, point))
        warnings += simulation.take_warnings()
    if not records:
        raise InputError(f"The model has no state to compare {readings.source} with.")
    if stranded:
        warnings.append(
            f"At {counted(stranded, 'row')} of {readings.source}, the model cuts a zone off from its supply; left out."
        )
    if inferred:
        changes = some([f"{network.link_ids[link]} {'open' if is_open else 'closed'}" for link, is_open in inferred])
        warnings.append(
            f"Some rows of {readings.source} fit far better with {changes}, against the model's controls, so that is "
            "taken. --status or a flow meter would settle it."
        )
    *arrays, points = zip(*records, strict=True)
    return Residuals(sensors, *map(np.array, arrays), list(points)), warnings  # type: ignore[call-arg,arg-type]


class _Supply:
    """Which nodes a source feeds. A zone that the model's empty tank leaves dry was not dry in the field."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._known: dict[bytes, np.ndarray] = {}
        self._at_first: np.ndarray | None = None

    def fed(self) -> np.ndarray:
        network, is_open = self._simulation.network, self._simulation.project.link_values(EN.EN_STATUS) > 0
        if (key := np.packbits(is_open).tobytes()) not in self._known:
            self._known[key] = reached(network.ends[is_open], network.node_kind != NodeKind.JUNCTION)
        return self._known[key]

    def holds(self) -> bool:
        simulation = self._simulation
        if not self.fed().all() and len(simulation.tanks):
            lowest = simulation.project.node_values(EN.EN_MINLEVEL)[simulation.tanks] * simulation.project.units.length
            simulation.set_tank_levels(
                simulation.tanks, np.maximum(simulation.tank_levels(simulation.tanks), lowest + 0.01)
            )
            simulation.solve_again()
        if self._at_first is None:
            self._at_first = self.fed()
        return not (self._at_first & ~self.fed() & (simulation.network.base_demand > 0)).any()


class _Tanks:
    """A measured tank is a flow meter: it fills faster or slower than the model's."""

    def __init__(self, simulation: Simulation, sensors: Ints) -> None:
        self._simulation, project = simulation, simulation.project
        self.columns = np.flatnonzero(np.isin(sensors, simulation.tanks))
        self._nodes = sensors[self.columns]
        diameter, self._low, self._high = (
            project.node_values(each)[self._nodes] * project.units.length
            for each in (EN.EN_TANKDIAM, EN.EN_MINLEVEL, EN.EN_MAXLEVEL)
        )
        self._area = np.pi / 4 * diameter**2
        self._since, self._regime = np.full(len(self._nodes), -np.inf), -1

    def volumes(self) -> Floats:
        """In litres."""
        project = self._simulation.project
        volumes = [project.call("getnodevalue", node + 1, EN.EN_TANKVOLUME) for node in self._nodes.tolist()]
        return np.array(volumes) * project.units.length**3 * 1e3

    def inflows(self, modelled: Floats, values: Floats, regime: int) -> tuple[Floats, Floats]:
        """Beyond the model's since each tank's last level, and their errors. NaN where the two cannot be compared."""
        levels, now = values[self.columns], self._simulation.seconds
        if regime != self._regime:
            self._since[:], self._regime = -np.inf, regime
        is_free, elapsed = (levels > self._low + 0.05) & (levels < self._high - 0.05), now - self._since
        elapsed[~is_free | (elapsed <= 0) | (elapsed > _LONGEST_FILLING)] = np.nan
        self._since = np.where(np.isnan(levels), self._since, np.where(is_free, now, -np.inf))
        return (self.volumes() - modelled) / elapsed, 1e3 * _LEVEL_ERROR * self._area / elapsed
