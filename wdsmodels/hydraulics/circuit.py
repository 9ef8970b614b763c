"""A model's links as laws that can be written down: exactly for a pipe, and as a limit for anything else."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Mask
from wdsmodels.hydraulics import friction
from wdsmodels.hydraulics.clock import pattern_factors
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import HeadLossFormula, LinkKind, Network
from wdsmodels.network.units import FOOT

_VISCOSITY = 1.1e-5  # ft²/s, EPANET's
_OPEN_VALVE = 1e-5  # m per m³/s: just under the 1e-6 ft per ft³/s that EPANET gives a valve with no loss
_SHUT_OFF = 1.34  # of the highest point of a pump's curve. EPANET extends a curve of one point to 4/3 of it


@dataclass(frozen=True, eq=False)
class Circuit:
    """A link passes at most the flow q at which loss(q) = min(head at its start + gain, cap) − head at its end.

    A pipe that is open passes just that. A pump or a valve never passes more, whatever its controls do.
    """

    network: Network
    formula: HeadLossFormula
    resistance: Floats  # of each link: friction loses this × q^exponent, in m and m³/s. Not for Darcy-Weisbach
    minor: Floats  # and the minor loss is this × q²
    wall: Floats  # Darcy-Weisbach: each pipe's roughness height, in feet
    viscosity: float  # ft²/s
    cfs: float  # m³/s in EPANET's own unit of flow
    gain: Floats  # m: the most that a pump lifts; infinite for one of constant power
    cap: Floats  # m: the head that a PRV holds; infinite for any other link
    is_one_way: Mask
    is_controlled: Mask
    never_open: Mask
    has_emitters: bool
    has_leakage: bool
    is_pressure_driven: bool

    @classmethod
    def of(cls, simulation: Simulation) -> Self:
        """Of a simulation that is at the start of its run."""
        network, project = simulation.network, simulation.project
        kind, pipes, cfs = network.link_kind, network.pipes, project.units.cfs
        formula = HeadLossFormula(int(project.call("getoption", EN.EN_HEADLOSSFORM)))
        length, bore = network.length[pipes] / FOOT, network.diameter[pipes] / FOOT
        resistance, minor, gain = np.zeros((3, len(kind)))
        if formula != HeadLossFormula.DARCY_WEISBACH:
            law = friction.hazen_williams if formula == HeadLossFormula.HAZEN_WILLIAMS else friction.chezy_manning
            resistance[pipes] = law(np.full(len(pipes), 1 / cfs), length, bore, network.roughness[pipes]).loss * FOOT
        minor[pipes] = 0.02517 * project.link_values(EN.EN_MINORLOSS)[pipes] / bore**4 / cfs**2 * FOOT
        for pump in np.flatnonzero(kind == LinkKind.PUMP).tolist():
            gain[pump] = _most_lift(simulation, pump)
        is_controlled = np.isin(np.arange(len(kind)), list(simulation.controlled_links()))
        setting = project.link_values(EN.EN_SETTING)
        reduces = (kind == LinkKind.PRV) & (setting > 0) & ~is_controlled  # any other may be held wide open
        reduces[list(simulation.overrides)] = False
        is_one_way = reduces | np.isin(kind, (LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP))
        is_one_way[[link for link in simulation.overrides if kind[link] != LinkKind.PUMP]] = False
        return cls(
            network=network,
            formula=formula,
            resistance=resistance,
            minor=minor,
            wall=network.roughness[pipes] / 1e3 * project.units.length / FOOT,
            viscosity=project.call("getoption", EN.EN_SP_VISCOS) * _VISCOSITY,
            cfs=cfs,
            gain=gain,
            cap=np.where(reduces, network.elevation[network.ends[:, 1]] + setting, np.inf),
            is_one_way=is_one_way,
            is_controlled=is_controlled,
            never_open=simulation.never_open,
            has_emitters=bool(project.node_values(EN.EN_EMITTER).any()),
            has_leakage=any(project.link_values(each).any() for each in (EN.EN_LEAK_AREA, EN.EN_LEAK_EXPAN)),
            is_pressure_driven=project.call("getdemandmodel")[0] == EN.EN_PDA,
        )

    @property
    def exponent(self) -> float:
        return 1.852 if self.formula == HeadLossFormula.HAZEN_WILLIAMS else 2.0

    @property
    def limits_heads(self) -> bool:
        """Whether these laws hold of the model. They do not where water may enter, or head be gained, in other ways."""
        forces_a_drop = np.isin(self.network.link_kind[~self.never_open], (LinkKind.PBV, LinkKind.GPV)).any()
        return not (self.has_emitters or self.is_pressure_driven or forces_a_drop or np.isinf(self.gain).any())

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        """Of each link at these flows, in metres and with their signs; and its slope."""
        network, size = self.network, np.abs(flow)
        per_flow = self.resistance * size ** (self.exponent - 1)
        loss, slope = per_flow * size, per_flow * self.exponent
        if self.formula == HeadLossFormula.DARCY_WEISBACH:
            pipes = network.pipes
            length, bore = network.length[pipes] / FOOT, network.diameter[pipes] / FOOT
            rough = friction.darcy_weisbach(size[pipes] / self.cfs, length, bore, self.wall, self.viscosity)
            loss[pipes], slope[pipes] = rough.loss * FOOT, rough.by_flow * FOOT / self.cfs
        linear = _OPEN_VALVE * (network.link_kind > LinkKind.PIPE)
        loss += (self.minor * size + linear) * size
        return np.copysign(loss, flow), slope + 2 * self.minor * size + linear


def _most_lift(simulation: Simulation, pump: int) -> float:
    """At no flow, and at the highest speed that the model ever gives it."""
    project = simulation.project
    if simulation.never_open[pump]:
        return 0.0
    if not (curve := int(project.call("getlinkvalue", pump + 1, EN.EN_PUMP_HCURVE))):
        return np.inf
    pattern = int(project.call("getlinkvalue", pump + 1, EN.EN_LINKPATTERN))
    speed = max(1.0, *simulation.settings_of(pump), *pattern_factors(project, pattern))
    return _SHUT_OFF * project.curve(curve)[:, 1].max() * project.units.length * speed**2
