"""The model under all that was measured and set. Every use of readings reaches the hydraulics through this."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, combinations, islice

import numpy as np
from epanet_plus import EpanetConstants as EN
from numpy.typing import DTypeLike

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.switches import Switches
from wdsmodels.estimation.tanks import Tanks
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.hydraulics.clock import ModelClock, Moment, resolve_time
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.hydraulics.simulation import OperatingPoint as OperatingPoint
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.state import Snapshot, reached
from wdsmodels.network.model import HeadLossFormula, LinkKind, Network, NodeKind

_REGULATING = 2  # EPANET's status of a valve that is neither shut nor wide open


class Replay(Simulation):
    """A run of the model that keeps to the readings. For each row: `move_to`, `impose`, and then one of the solves.

    Between two rows, the model's own controls act.
    """

    def __init__(self, network: Network, time: Moment = "0:00", status: Mapping[str, str] | None = None) -> None:
        super().__init__(network, time, status)
        self.switches = Switches(self)
        self._tanks_at: dict[tuple[int, ...], Tanks] = {}

    # What the model is

    @cached_property
    def clock(self) -> ModelClock:
        return ModelClock.of(self.project)

    @cached_property
    def formula(self) -> HeadLossFormula:
        return HeadLossFormula(int(self.project.call("getoption", EN.EN_HEADLOSSFORM)))

    def seconds_of(self, time: Moment) -> tuple[int, list[str]]:
        """From the start of the run to "H:MM", "night", "peak" or a timestamp; and any warnings."""
        return resolve_time(self.project, time)

    def demands_at(self, seconds: Ints) -> Floats:
        """Times × junctions: what the model's patterns ask for, in L/s."""
        return self.patterned_demand.at(seconds) / LITRE

    def tanks_at(self, nodes: Sequence[int] | Ints) -> Tanks:
        if (key := tuple(nodes)) not in self._tanks_at:
            self._tanks_at[key] = Tanks.of(self.project, np.array(key, dtype=np.int64))
        return self._tanks_at[key]

    def run_out_flow(self, pump: int) -> float:
        """The flow, in L/s, at which a pump gains no head; or a little more."""
        call = self.project.call
        if call("getpumptype", pump + 1) == EN.EN_CONST_HP:
            return np.inf
        points = self.project.curve(call("getheadcurveindex", pump + 1))
        flow, head = points[-1]
        if len(points) == 1:
            beyond = flow
        else:
            flow_before, head_before = points[-2]
            beyond = head * (flow - flow_before) / (head_before - head)
        speed = max(call("getlinkvalue", pump + 1, EN.EN_SETTING), 1)
        return float(speed * (flow + max(beyond, 0)) * self.project.units.flow / LITRE)

    # Following the readings

    def move_to(self, seconds: int, status: Mapping[str, str] | None = None) -> None:
        """Run on to a later time. From then on, the links in `status` are "open" or "closed"."""
        overrides = parse_overrides(self.network, status or {})
        self.advance(seconds)
        self.override(overrides)

    def skip_to(self, seconds: int) -> None:
        """As `move_to`, where no tank need be run on. Without timers and rules, nothing else happens on the way."""
        if self._acts_on_the_way:
            self.advance(seconds)
        else:
            self.seconds = seconds
            self.project.call("settimeparam", EN.EN_HTIME, seconds)

    def impose(self, sensors: Sensors, values: Floats) -> None:
        """Put a row of readings into the model: the levels, and the states of the metered switches. NaN is a gap."""
        present = ~np.isnan(values)
        for column in np.flatnonzero(present).tolist():
            sensors[column].impose(self, float(values[column]))
        meters = present & sensors.is_meter
        self.switches.follow_meters(dict(zip(sensors.elements[meters].tolist(), values[meters].tolist(), strict=True)))

    def impose_level(self, tank: int, level: float) -> None:
        """Set a tank's level. One that the run has brought to a limit stays there, if the level is near that.

        Taken at its word, the logger of a full tank would open its inlet at every second reading.
        """
        self.set_tank_levels(np.array([tank]), np.array([level]), tolerance=OPERATION.at_limit)

    def settle_limits(self, tanks: Tanks, sensors: Sensors, pressures: Floats) -> None:
        """Solve, with each of these tanks that is near a limit put at it or just inside, as the pressures have it.

        A pressure is NaN for a sensor that is not to count.
        """
        self.solve_to_a_millimetre()
        levels = self.tank_levels(tanks.nodes)
        if not (near := np.flatnonzero(tanks.are_near_a_limit(levels)).tolist()):
            return
        misses = np.nan_to_num(np.abs(sensors.read(self) - pressures))
        if misses.max(initial=0) < OPERATION.telling_misfit:
            return

        def miss_with(turned: tuple[int, ...]) -> float:
            is_turned = np.isin(np.arange(len(levels)), turned)
            self.set_tank_levels(tanks.nodes, np.where(is_turned, tanks.across_limits(levels), levels))
            self.solve_to_a_millimetre()
            return float(np.nan_to_num(np.abs(sensors.read(self) - pressures)).sum())

        # One tank takes over from another, so turning them one at a time would not do.
        choices = chain.from_iterable(combinations(near, count) for count in range(1, len(near) + 1))
        tried = {(): misses.sum()} | {turned: miss_with(turned) for turned in islice(choices, OPERATION.limit_choices)}
        miss_with(min(tried, key=tried.__getitem__))

    # The solved state

    def snapshot(self, polished: bool = False) -> Snapshot:
        """Solves. Unless it is `polished`, the heads keep EPANET's rounding, which is under a millimetre."""
        return capture(self, quick=not polished)

    def jacobian(
        self, sensors: Sensors, known: Floats | None = None, polished: bool = False, precision: DTypeLike = np.float64
    ) -> Jacobian:
        """Solves. `known` is the part of each junction's outflow, in m³/s, that is no demand, and so has no error."""
        state = self.snapshot(polished)
        if known is not None:
            state = replace(state, demand=state.demand - known)
        return Jacobian.at(state, sensors, precision)

    def fed(self) -> Mask:
        """The nodes that open links join to a source."""
        return reached(self.network.ends[self.open_links()], self.network.node_kind != NodeKind.JUNCTION)

    def regime(self) -> Mask:
        """Whether each switch and each link of a tank is open. Rows of one regime are linear in much the same way."""
        return self._statuses(self._regime_links) > 0

    def regulating(self) -> Mask:
        """Whether each PRV and PSV holds its setting."""
        return self._statuses(self._pressure_valves) == _REGULATING

    def largest_flow(self) -> float:
        """In L/s: that of any link, or the sum of the base demands."""
        in_links = np.abs(self.project.link_values(EN.EN_FLOW)).max() * self.project.units.flow
        return float(max(in_links, np.abs(self.network.base_demand).sum()) / LITRE)

    def volumes(self, tanks: Ints) -> Floats:
        """In litres."""
        volumes = [self.project.call("getnodevalue", tank + 1, EN.EN_TANKVOLUME) for tank in tanks.tolist()]
        return np.array(volumes) * self.project.units.length**3 / LITRE

    def _statuses(self, links: list[int]) -> Floats:
        return np.array([self.project.call("getlinkvalue", link + 1, EN.EN_STATUS) for link in links])

    @cached_property
    def _regime_links(self) -> list[int]:
        of_tanks = np.flatnonzero(np.isin(self.network.ends, self.tanks).any(axis=1))
        return np.union1d(self.switches.links, of_tanks).tolist()

    @cached_property
    def _pressure_valves(self) -> list[int]:
        return np.flatnonzero(np.isin(self.network.link_kind, (LinkKind.PRV, LinkKind.PSV))).tolist()

    @cached_property
    def _acts_on_the_way(self) -> bool:
        project = self.project
        kinds = [project.call("getcontrol", each)[0] for each in project.indices(EN.EN_CONTROLCOUNT)]
        return max(kinds, default=0) >= EN.EN_TIMER or len(project.indices(EN.EN_RULECOUNT)) > 0
