"""EPANET's run of a model, stopped at one time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import Moment, PatternedDemand, check_steps, format_time, resolve_time
from wdsmodels.hydraulics.overrides import Control, Holds, parse_overrides, set_links
from wdsmodels.hydraulics.state import reached
from wdsmodels.messages import Notice
from wdsmodels.network.model import LinkKind, Network, NodeKind, require_hydraulics
from wdsmodels.network.toolkit import Project
from wdsmodels.signals import with_no_answer_yet

# An accuracy is a relative change of flows between trials. Files ask for as little as 0.1.
_ACCURACIES = (1e-4, 1e-3, 1e-2)  # rounding alone keeps some networks above 1e-4
_TIGHTEST = 1e-8
_TRIALS = 100
_FLAT_PATTERN = "~wdsmodels-flat"
_POLISHING_TRIALS = (30, 31, 37, 41)  # unequal, so that a cycle of statuses cannot pass for a rest


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """All that a run has come to at one time, from which another can go on."""

    seconds: int
    levels: Floats  # m, of each tank
    statuses: Floats  # EPANET's own, of each link
    settings: Floats
    overrides: Mapping[int, bool]
    source_heads: Mapping[int, float]  # m, of the reservoirs whose heads were set

    @property
    def is_open(self) -> Mask:
        return self.statuses > EN.EN_PUMP_CLOSED

    @property
    def is_closed(self) -> Mask:
        """By the model or a control. A link that only the hydraulics shut is neither open nor closed."""
        return self.statuses == EN.EN_PUMP_CLOSED


class Simulation:
    """A model at one time of its own run, which can be changed and solved again at that time.

    The overrides in `status` take effect at that time: tanks have the levels that the model's own
    controls gave them.
    """

    def __init__(self, network: Network, time: Moment = "0:00", status: Mapping[str, str] | None = None) -> None:
        overrides = parse_overrides(network, status or {})
        self.network = network
        self.tanks = np.flatnonzero(network.node_kind == NodeKind.TANK)
        self.overrides: dict[int, bool] = {}
        self._forced: dict[int, tuple[bool, float | None]] = {}
        #: In metres, by reservoir: the heads that stand in place of the model's own.
        self.source_heads: Mapping[int, float] = {}
        self._own_heads: dict[int, tuple[float, float]] = {}  # of those: the file's head and pattern
        self._unbalanced: list[int] = []
        self._extra = np.zeros(len(network.junction_ids))
        self._roughness = network.roughness[network.pipes]
        self._extra_category: dict[int, int] = {}
        self.project = Project(require_hydraulics(network, "A hydraulic state"), network.name)
        try:
            self._holds = Holds(self.project, network.inp or "")
            self.seconds, self.warnings = resolve_time(self.project, time)
            self._start()
            with with_no_answer_yet():
                self.advance(self.seconds)
            self.override(overrides)
        except BaseException:
            self.project.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.project.close()

    def operating_point(self) -> OperatingPoint:
        statuses, settings = (self.project.link_values(each) for each in (EN.EN_PUMP_STATE, EN.EN_SETTING))
        levels = self.tank_levels(self.tanks)
        return OperatingPoint(self.seconds, levels, statuses, settings, dict(self.overrides), self.source_heads)

    def resume(self, point: OperatingPoint) -> None:
        """Take that time, with its tanks and links. After `stand_at`, nothing acts on them."""
        self.seconds = point.seconds
        self.project.call("settimeparam", EN.EN_HTIME, point.seconds)
        self.set_tank_levels(self.tanks, point.levels)
        self.set_source_heads(point.source_heads)
        set_links(self.project, self.network, point.statuses, point.settings)

    def stand_at(self, point: OperatingPoint) -> None:
        """Take the state that another run has come to, for good: no control or pattern changes a link again."""
        self.override(point.overrides)
        self._holds.drop_controls()
        self.resume(point)

    def override(self, overrides: Mapping[int, bool]) -> None:
        """Hold these links open or closed from now on."""
        for link, is_open in overrides.items():
            if self.overrides.get(link) == is_open:
                continue
            if self.project.call("getlinktype", link + 1) == LinkKind.CHECK_VALVE_PIPE:
                self._remove_check_valve(link)
            self._holds.hold(link, is_open)
            self.overrides[link] = is_open

    def controlled_links(self) -> set[int]:
        """Those that a control or a rule acts on."""
        return self._holds.controlled()

    def controls(self) -> list[Control]:
        """Those that act, as the model has them."""
        return list(self._holds.controls.values())

    def settings_of(self, link: int) -> list[float]:
        """All that the model's controls and rules give it, and last the one that it starts with."""
        return self._holds.settings_of(link)

    def is_a_gate(self, link: int) -> bool:
        """Whether a valve starts shut and is only ever opened wide, so that its setting never acts."""
        starts_shut = self.project.call("getlinkvalue", link + 1, EN.EN_INITSTATUS) == 0
        return starts_shut and not self._holds.ordered_settings(link)

    def setting(self, link: int) -> float:
        """As it stands: a pump's speed, or a valve's setting in metres or in the file's unit of flow."""
        return float(self.project.call("getlinkvalue", link + 1, EN.EN_SETTING))

    def written_per_setting(self, link: int) -> float:
        """From that to the number in the file."""
        return 1 / self._holds.per_written(link + 1)

    def is_switched_off(self, link: int) -> bool:
        """By the model, a control or a hold, as against by the hydraulics."""
        return bool(self.project.call("getlinkvalue", link + 1, EN.EN_PUMP_STATE) == EN.EN_PUMP_CLOSED)

    @property
    def never_open(self) -> Mask:
        """The links that the user holds closed, or that the file has closed and nothing opens."""
        is_shut = self._shut_in_file.copy()
        is_shut[list(self.overrides)] = [not is_open for is_open in self.overrides.values()]
        return is_shut

    @cached_property
    def _shut_in_file(self) -> Mask:
        is_shut = self.project.link_values(EN.EN_INITSTATUS) == 0
        is_shut &= self.project.link_values(EN.EN_LINKPATTERN) == 0
        is_shut[list(self.controlled_links())] = False
        return is_shut

    def has_other_feed(self, *links: int) -> bool:
        """Whether their ends reach a source without them. If not, the demand behind them fixes their flow."""
        network, others = self.network, ~self.never_open
        others[list(links)] = False
        is_fed = reached(network.ends[others], network.node_kind != NodeKind.JUNCTION)
        return bool(is_fed[network.ends[list(links)]].all())

    def force(self, link: int, is_open: bool, setting: float | None = None) -> None:
        """Hold a link until `release_forced`; with a `setting`, at that too."""
        self._holds.hold(link, is_open, setting)
        self._forced[link] = is_open, setting

    def set_source_heads(self, heads: Mapping[int, float]) -> None:
        """In metres, by reservoir. Any other has the model's own head and pattern."""
        if not (heads or self.source_heads):
            return
        call = self.project.call
        for node in heads.keys() - self._own_heads.keys():
            head = call("getnodevalue", node + 1, EN.EN_ELEVATION)
            self._own_heads[node] = head, call("getnodevalue", node + 1, EN.EN_PATTERN)
        for node in heads.keys() | self.source_heads.keys():
            head, pattern = (heads[node] / self.project.units.length, 0) if node in heads else self._own_heads[node]
            call("setnodevalue", node + 1, EN.EN_TANKLEVEL, head)
            call("setnodevalue", node + 1, EN.EN_PATTERN, pattern)
        self.source_heads = heads

    @contextmanager
    def trying(self, link: int, is_open: bool) -> Iterator[None]:
        """With a link in another state, and afterwards as before, though unsolved."""
        point = self.operating_point()
        self._holds.hold(link, is_open)
        try:
            yield
        finally:
            self._holds.release(link)
            if link in self._forced:
                self._holds.hold(link, *self._forced[link])
            set_links(self.project, self.network, point.statuses, point.settings)

    def release_forced(self) -> None:
        """Give the links that were forced back to their controls. Each stays as it is until something acts on it."""
        for link in set(self._forced) - set(self.overrides):
            self._holds.release(link)
        self._forced = {}

    def solve(self) -> None:
        """Solve the present time as tightly as the arithmetic allows."""
        if self._converges():
            before = None
            for trials in _POLISHING_TRIALS:
                self.project.balance(_TIGHTEST, trials)
                # EPANET's other warnings hide "unstable", so look at the statuses themselves.
                statuses = self.project.call("getlinkvalues", EN.EN_STATUS)
                if statuses == before and np.isfinite(self.project.node_values(EN.EN_HEAD)).all():
                    return
                flipped, before = np.not_equal(statuses, before or statuses), statuses
            # A tank at its limit shuts and opens its own pipe without end. EPANET takes either state, and runs on.
            at_tanks = np.isin(self.network.ends[flipped], self.tanks).any(axis=1)
            if at_tanks.any() and self._converges() and np.isfinite(self.project.node_values(EN.EN_HEAD)).all():
                return
        raise InputError(
            f"The hydraulics of {self.network.name} do not converge at {format_time(self.seconds)}. "
            "Look for valves, pumps or controls that keep switching each other, and for zones with no source."
        )

    @property
    def extra_demand(self) -> Floats:
        """In m³/s, as it was last set."""
        return self._extra

    def set_extra_demand(self, extra: Floats) -> None:
        """Let each junction ask for this much (m³/s) beside the model's own demand, from now on."""
        call = self.project.call
        unit = self.project.units.flow * call("getoption", EN.EN_DEMANDMULT)
        changed = np.flatnonzero(extra != self._extra)
        nodes = (changed + 1).tolist()
        for node in set(nodes) - self._extra_category.keys():
            call("adddemand", node, 0.0, _FLAT_PATTERN, "")
            self._extra_category[node] = call("getnumdemands", node)
        categories = map(self._extra_category.get, nodes)
        self.project.set_each("setbasedemand", nodes, categories, (extra[changed] / unit).tolist())
        self._extra = extra.copy()

    @cached_property
    def patterned_demand(self) -> PatternedDemand:
        """The model's own, without any extra demand."""
        return PatternedDemand(self.project, len(self._extra), self._extra_category)

    def own_demand(self) -> Floats:
        """What the model's patterns ask for now, in m³/s."""
        return self.patterned_demand.at(np.array([self.seconds]))[0]

    def set_demand(self, demand: Floats) -> None:
        self.set_extra_demand(demand - self.own_demand())

    def everywhere(self) -> Floats:
        """What a sensor would read at each node (m), and then in each link (L/s), as last solved."""
        project = self.project
        heads, flows = project.node_values(EN.EN_HEAD), project.link_values(EN.EN_FLOW)
        return np.append(heads * project.units.length - self.network.elevation, flows * project.units.flow * 1e3)

    def heads_and_flows(self, nodes: Sequence[int], links: Sequence[int]) -> Floats:
        """In m and then in L/s, as last solved. Asking for a few is much quicker than `everywhere`."""
        call, units = self.project.call, self.project.units
        heads = [call("getnodevalue", node + 1, EN.EN_HEAD) * units.length for node in nodes]
        flows = [call("getlinkvalue", link + 1, EN.EN_FLOW) * units.flow * 1e3 for link in links]
        return np.array(heads + flows)

    def set_roughness(self, roughness: Floats) -> None:
        """Of each pipe, in the file's unit."""
        changed = roughness != self._roughness
        links = (self.network.pipes[changed] + 1).tolist()
        self.project.set_each("setlinkvalue", links, [EN.EN_ROUGHNESS] * len(links), roughness[changed].tolist())
        self._roughness = roughness.copy()

    def open_links(self) -> Mask:
        """As last solved."""
        return self.project.link_values(EN.EN_STATUS) > 0

    def tank_levels(self, tanks: Ints) -> Floats:
        heads = [self.project.call("getnodevalue", tank + 1, EN.EN_HEAD) for tank in tanks.tolist()]
        return np.array(heads) * self.project.units.length - self.network.elevation[tanks]

    def set_tank_levels(self, tanks: Ints, levels: Floats, tolerance: float = 0.0) -> None:
        """Each is kept within its tank's limits. A full or empty tank stays so if the change is within `tolerance`."""
        unit = self.project.units.length
        for tank, level in zip((tanks + 1).tolist(), (levels / unit).tolist(), strict=True):
            low, high = (self.project.call("getnodevalue", tank, limit) for limit in (EN.EN_MINLEVEL, EN.EN_MAXLEVEL))
            now = self.tank_levels(np.array([tank - 1]))[0] / unit
            if abs(now - level) > 1e-10 + tolerance / unit * (min(high - now, now - low) < 1e-6):
                self.project.call("setnodevalue", tank, EN.EN_TANKLEVEL, min(max(level, low + 1e-9), high - 1e-9))
                if not low + 1e-10 < level < high - 1e-10:  # only exactly at a limit is it full or empty
                    nearest = low if level < (low + high) / 2 else high
                    with suppress(InputError):  # which rounding may put out of range
                        self.project.call("setnodevalue", tank, EN.EN_TANKLEVEL, nearest)

    def take_warnings(self) -> list[str]:
        warnings, self.warnings, self._unbalanced = self.warnings, [], []
        return warnings

    def solve_again(self) -> None:
        """After a small change to a solved state. One Newton step past this accuracy is far below a millimetre."""
        if not self.project.balance(1e-5, 8):
            self.solve()

    def solve_to_a_millimetre(self) -> None:
        """As `solve_again`, but far quicker on a network that rounding keeps from its accuracy."""
        if not (self.project.balance(1e-5, 8) or self.project.balance(_ACCURACIES[0], 12)):
            self.solve()

    def solve_roughly(self) -> bool:
        """To about a centimetre, which does for a mean of many readings. Tells whether that converged."""
        balance = self.project.balance
        return balance(1e-3, 40) or balance(1e-2, 200) or (self._reopen_valves() and balance(1e-3, 200))

    def hold_controls(self) -> None:
        """Keep the links as the controls and patterns have them now, whatever is changed later."""
        self.solve()
        self._holds.drop_controls()

    def advance(self, seconds: int) -> int:
        """Run on to a later time, even past the model's duration, which is left unsolved. Returns the steps taken."""
        call = self.project.call
        step = call("gettimeparam", EN.EN_HYDSTEP)
        check_steps(seconds - call("gettimeparam", EN.EN_HTIME), step, f"Running the model to {format_time(seconds)}")
        call("settimeparam", EN.EN_DURATION, max(seconds, call("gettimeparam", EN.EN_DURATION)))
        unbalanced = self._unbalanced
        said_before = bool(unbalanced)
        steps_taken = 0
        while (now := call("gettimeparam", EN.EN_HTIME)) < seconds:
            if not self._converges():
                unbalanced.append(now)
            call("settimeparam", EN.EN_HYDSTEP, min(step, seconds - now))
            call("nextH")
            steps_taken += 1
        call("settimeparam", EN.EN_HYDSTEP, step)
        self.seconds = seconds
        if unbalanced and not said_before:
            self.warnings.append(
                Notice(
                    "unbalanced-step",
                    "The hydraulics did not converge at {failed}, on the way to {time}: tank levels may be off.",
                    failed=format_time(unbalanced[0]),
                    time=format_time(seconds),
                )
            )
        return steps_taken

    def _start(self) -> None:
        for option, value in (
            (EN.EN_UNBALANCED, 0),  # go on after a failed step; `_converges` tells
            (EN.EN_HEADERROR, 0),
            (EN.EN_FLOWCHANGE, 0),
        ):
            self.project.call("setoption", option, value)
        self.project.call("addpattern", _FLAT_PATTERN)
        self.project.call("initH", EN.EN_NOSAVE)

    def _remove_check_valve(self, link: int) -> None:
        """EPANET sets no status on a check valve, and changes a link's type only with its solver closed."""
        point = self.operating_point()
        self.project.call("closeH")
        self.project.call("setlinktype", link + 1, LinkKind.PIPE, EN.EN_UNCONDITIONAL)
        self.project.call("openH")
        self.project.call("initH", EN.EN_NOSAVE)  # which alone brings back the pipes' leakage
        self.resume(point)

    def _converges(self) -> bool:
        def at_some_accuracy() -> bool:
            return any(self.project.balance(accuracy, _TRIALS) for accuracy in _ACCURACIES)

        return at_some_accuracy() or (self._reopen_valves() and at_some_accuracy())

    def _reopen_valves(self) -> bool:
        """Those that the last state's pressures shut. Tells whether there were any.

        If they leave a zone with no feed in the new state, its equations are singular. EPANET then stops before it
        has looked at their statuses, and so would never open them.
        """
        is_shut = self.project.link_values(EN.EN_PUMP_STATE) == EN.EN_PUMP_CLOSED
        settings = self.project.link_values(EN.EN_SETTING)
        regulates = np.isin(self.network.link_kind, (LinkKind.PRV, LinkKind.PSV)) & (settings > 0)
        valves = np.flatnonzero(is_shut & regulates).tolist()
        for valve in valves:
            self.project.call("setlinkvalue", valve + 1, EN.EN_STATUS, 1)
            self.project.call("setlinkvalue", valve + 1, EN.EN_SETTING, settings[valve])
        return bool(valves)
