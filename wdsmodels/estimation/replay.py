"""The model under all that was measured and set. Every use of readings reaches the hydraulics through this."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN
from numpy.typing import DTypeLike

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.boundaries.following import BoundaryFollower
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.switches import Switches
from wdsmodels.estimation.tanks import Tanks
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.hydraulics.clock import DAY, ModelClock, Moment, pattern_factors, resolve_time
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.hydraulics.simulation import OperatingPoint as OperatingPoint
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.state import Snapshot, reached
from wdsmodels.network.model import HeadLossFormula, LinkKind, Network, NodeKind

_REGULATING = 2  # EPANET's status of a valve that is neither shut nor wide open


class PumpDuty(NamedTuple):
    flow: float  # L/s
    gain: float  # m


class SavedReplay(NamedTuple):
    point: OperatingPoint
    forced: dict[int, tuple[bool, float | None]]
    extra_demand: Floats
    boundaries: BoundaryFollower


class Replay(Simulation):
    """A run of the model that keeps to the readings. For each row: `move_to`, `impose`, and then one of the solves.

    Between two rows, the model's own controls act.
    """

    def __init__(self, network: Network, time: Moment = "0:00", status: Mapping[str, str] | None = None) -> None:
        super().__init__(network, time, status)
        self.switches = Switches(self)
        self.boundaries = BoundaryFollower(self)
        self._tanks_at: dict[tuple[int, ...], Tanks] = {}

    def saved(self) -> SavedReplay:
        """All that the readings have made of it."""
        return SavedReplay(self.operating_point(), self._forced, self.extra_demand, self.boundaries)

    def go_on_from(self, saved: SavedReplay) -> None:
        """Of a replay that has not moved yet."""
        _ = self.never_open  # which is cached, and must be of the file's own statuses
        self.resume(saved.point)
        for link, (is_open, setting) in saved.forced.items():
            self.force(link, is_open, setting)
        self.set_extra_demand(saved.extra_demand)
        self.boundaries = saved.boundaries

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

    @property
    def pattern_step(self) -> int:
        return int(self.project.call("gettimeparam", EN.EN_PATTERNSTEP))

    def patterns_of(self, junction: int) -> set[str]:
        """The IDs of those of its demands, as its lines may name them. "" stands for the default."""
        numbers = {pattern for base, pattern in self.project.demands(junction + 1) if base}
        names = {self.project.text("getpatternid", number) if number else "" for number in numbers}
        return names | {""} if self._default_pattern in numbers else names

    def pattern(self, name: str) -> Floats:
        """Its factors."""
        project = self.project
        named = (each for each in project.indices(EN.EN_PATCOUNT) if project.text("getpatternid", each) == name)
        return pattern_factors(project, next(named) if name else self._default_pattern)

    def runs_on_its_curve(self, pump: int) -> bool:
        """Whether it has one, and the model gives it no other speed than 1."""
        call = self.project.call
        pattern = int(call("getlinkvalue", pump + 1, EN.EN_LINKPATTERN))
        speeds = {*self.settings_of(pump), *pattern_factors(self.project, pattern).tolist()}
        return call("getpumptype", pump + 1) != EN.EN_CONST_HP and speeds <= {0.0, 1.0}

    def tanks_at(self, nodes: Sequence[int] | Ints) -> Tanks:
        if (key := tuple(nodes)) not in self._tanks_at:
            self._tanks_at[key] = Tanks.of(self.project, np.array(key, dtype=np.int64))
        return self._tanks_at[key]

    def gain_on_curve(self, pump: int, flow: float) -> float:
        """In metres, at a flow in L/s and the pump's present speed. The state must be solved, with the pump running."""
        project, duty = self.project, self.duty(pump)
        if project.call("getpumptype", pump + 1) == EN.EN_CONST_HP:
            return duty.gain * duty.flow / flow
        speed, points = self.setting(pump) or 1.0, project.curve(project.call("getheadcurveindex", pump + 1))
        if len(points) == 1:  # EPANET completes a design point to three
            points = points * [(0, 4 / 3), (1, 1), (2, 0)]
        flows, heads = (points * (project.units.flow / LITRE, project.units.length)).T
        if len(points) != 3 or flows[0]:
            return float(speed**2 * np.interp(flow / speed, flows, heads))
        drops = heads[0] - heads[1:]
        power = np.log(drops[1] / drops[0]) / np.log(flows[2] / flows[1])
        return float(speed**2 * (heads[0] - drops[0] * (flow / speed / flows[1]) ** power))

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

    def has_memory(self, sensors: Sensors) -> bool:
        """Whether a state depends on the run before it: through a tank, or a controlled link that is no boundary."""
        set_by_readings = {link for each in sensors.boundaries.values() if each.kind == "valve" for link in each.links}
        return len(self.tanks) > 0 or not self.controlled_links() <= set_by_readings

    def move_to(self, seconds: int, status: Mapping[str, str] | None = None, jumping: bool = False) -> None:
        """Run on to a later time, or jump there. From then on, the links in `status` are "open" or "closed"."""
        overrides = parse_overrides(self.network, status or {})
        if jumping:
            self.seconds = seconds
            self.project.call("settimeparam", EN.EN_HTIME, seconds)
        else:
            self.advance(seconds)
        self.override(overrides)

    def skip_to(self, seconds: int) -> None:
        """As `move_to`, where no tank need be run on. Without timers and rules, nothing else happens on the way.

        Of a long gap only the last day is run, in which all that goes by the time of day has acted once.
        """
        last_day = seconds - DAY
        if last_day > self.seconds and not any(self.seconds < each <= last_day for each in self._timers):
            self.move_to(last_day, jumping=True)
        self.move_to(seconds, jumping=not self._acts_on_the_way)

    def impose(self, sensors: Sensors, values: Floats) -> None:
        """Put a row of readings into the model: levels, the metered switches' states, and boundaries. NaN is a gap."""
        present = ~np.isnan(values)
        for column in np.flatnonzero(present).tolist():
            sensors[column].impose(self, float(values[column]))
        meters = present & sensors.is_meter
        flows = dict(zip(sensors.elements[meters].tolist(), values[meters].tolist(), strict=True))
        self._make_room_for(flows)
        self.switches.follow_meters(flows)
        self.boundaries.follow(sensors, values)

    def impose_level(self, tank: int, level: float) -> None:
        """Set a tank's level. One that the run has brought to a limit stays there, if the level is near that.

        Taken at its word, the logger of a full tank would open its inlet at every second reading.
        """
        self.set_tank_levels(np.array([tank]), np.array([level]), tolerance=OPERATION.at_limit)

    def _make_room_for(self, flows: Mapping[int, float]) -> None:
        """A tank that a pump's meter shows to be filling is not full, whatever the run has come to."""
        for pump, tank in self._filling_pumps.items():
            if flows.get(pump, 0) > self.switches.idle_flow(pump):
                own = self.tanks_at([tank])
                levels = np.minimum(self.tank_levels(own.nodes), own.high - OPERATION.just_inside)
                self.set_tank_levels(own.nodes, levels)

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

    def shut_for_now(self, sensors: Sensors) -> Mask:
        """The links that are never open, and the pipes and gate valves that are shut now and are no boundary."""
        is_shut, kinds = self.never_open, self.network.link_kind
        gates = self.switches.links[np.isin(kinds[self.switches.links], (LinkKind.PIPE, LinkKind.TCV))]
        gates = np.setdiff1d(gates, sensors.boundary_links)
        if len(gates):
            self.solve_roughly()
            is_shut[gates] = list(map(self.is_switched_off, gates.tolist()))
        return is_shut

    def regime(self) -> Mask:
        """Whether each switch and each link of a tank is open. Rows of one regime are linear in much the same way."""
        return self._statuses(self._regime_links) > 0

    def regulating(self) -> Mask:
        """Whether each PRV and PSV holds its setting."""
        return self._statuses(self._pressure_valves) == _REGULATING

    def duty(self, pump: int) -> PumpDuty:
        before, after, flow = self.heads_and_flows(self.network.ends[pump].tolist(), [pump]).tolist()
        return PumpDuty(flow, after - before)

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
    def _default_pattern(self) -> int:
        return int(self.project.call("getoption", EN.EN_DEMANDPATTERN))

    @cached_property
    def _filling_pumps(self) -> dict[int, int]:
        """Those that deliver straight into a tank, with that tank."""
        ends = self.network.ends[:, 1]
        pumps = np.flatnonzero((self.network.link_kind == LinkKind.PUMP) & np.isin(ends, self.tanks))
        return dict(zip(pumps.tolist(), ends[pumps].tolist(), strict=True))

    @cached_property
    def _regime_links(self) -> list[int]:
        of_tanks = np.flatnonzero(np.isin(self.network.ends, self.tanks).any(axis=1))
        return np.union1d(self.switches.links, of_tanks).tolist()

    @cached_property
    def _pressure_valves(self) -> list[int]:
        return np.flatnonzero(np.isin(self.network.link_kind, (LinkKind.PRV, LinkKind.PSV))).tolist()

    @cached_property
    def _timers(self) -> list[float]:
        """The seconds from the start of the run at which a control acts once."""
        return [control.level for control in self.controls() if control.kind == EN.EN_TIMER]

    @cached_property
    def _acts_on_the_way(self) -> bool:
        has_timers = any(control.kind >= EN.EN_TIMER for control in self.controls())
        return has_timers or len(self.project.indices(EN.EN_RULECOUNT)) > 0
