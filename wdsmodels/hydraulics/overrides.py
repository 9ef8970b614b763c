"""Links held open or closed, whatever the model's controls say, and let go again."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import pattern_factors
from wdsmodels.network.model import LinkKind, Network
from wdsmodels.network.toolkit import Project
from wdsmodels.network.units import PRESSURE_UNITS
from wdsmodels.tables.ids import indices_of

_NEVER = 2e9  # seconds: the last that EPANET's clock can count on every system
_Call = tuple[Any, ...]  # a toolkit function and its arguments


def parse_overrides(network: Network, status: Mapping[str, str]) -> dict[int, bool]:
    """Whether each named link is to be open, by link index."""
    if not status:
        return {}
    for link, word in status.items():
        if str(word).lower() not in ("open", "closed"):
            raise InputError(f"The status of link {link} must be open or closed, not '{word}'.")
    links = indices_of(map(str, status), network.link_ids, "link")
    return {int(link): word.lower() == "open" for link, word in zip(links, status.values(), strict=True)}


class Control(NamedTuple):
    """As EPANET gives it. Its links and nodes count from 1."""

    kind: int
    link: int
    setting: float
    node: int
    level: float


def _acting_controls(project: Project) -> dict[int, Control]:
    """EPANET obeys a control on a junction's pressure even if it is disabled."""
    acting = {}
    for number in project.indices(EN.EN_CONTROLCOUNT):
        control = Control(*project.call("getcontrol", number))
        is_on_pressure = control.node and project.call("getnodetype", control.node) == EN.EN_JUNCTION
        if is_on_pressure or project.call("getcontrolenabled", number):
            acting[number] = control
    return acting


class Holds:
    """Silences the controls, rules and patterns that would undo a link's state, and remembers how to wake them.

    A pump that is held open is only kept from stopping: whatever sets its speed goes on doing so.
    """

    def __init__(self, project: Project, inp: str) -> None:
        self._project, self._inp = project, inp
        self._undo: dict[int, list[_Call]] = {}
        self._last_speed: dict[int, float] = {}
        self._without_stops: dict[int, int] = {}
        #: Those that act, as the model has them, by their numbers. Setting a disabled one would enable it.
        self.controls = _acting_controls(project)

    def hold(self, link: int, is_open: bool, setting: float | None = None) -> None:
        """A `setting` is a valve's, in metres or the file's unit of flow, or a pump's speed. It is then held too."""
        self.release(link)
        call, index = self._project.call, link + 1
        is_pump = call("getlinktype", index) == LinkKind.PUMP
        speed = call("getlinkvalue", index, EN.EN_SETTING) if is_pump else 0.0
        if speed and call("getlinkvalue", index, EN.EN_PUMP_STATE) != EN.EN_PUMP_CLOSED:
            self._last_speed[link] = speed
        runs = is_pump and is_open and setting is None
        changes = [
            *self._controls(index, runs),
            *self._rules(index, is_open, runs, setting),
            *self._pattern(index, runs),
        ]
        for change, _ in changes:
            call(*change)
        self._undo[link] = [undo for _, undo in changes]
        if setting is not None:
            call("setlinkvalue", index, EN.EN_SETTING, setting)
        elif runs:
            call("setlinkvalue", index, EN.EN_SETTING, self._last_speed.get(link) or [*self.settings_of(link), 1.0][0])
        else:
            call("setlinkvalue", index, EN.EN_STATUS, int(is_open))

    def release(self, link: int) -> None:
        """The link stays as it is until something acts on it."""
        for undo in self._undo.pop(link, ()):
            self._project.call(*undo)

    def drop_controls(self) -> None:
        """Take all links out of the hands of controls and patterns for good. Rules act only between time steps."""
        project = self._project
        release_links(project, range(project.call("getcount", EN.EN_LINKCOUNT)))
        self.controls, self._undo = {}, {}

    def controlled(self) -> set[int]:
        return {link - 1 for link, _ in self._orders}

    def settings_of(self, link: int) -> list[float]:
        """All that the model's controls and rules give it, and last the one that it starts with."""
        first = self._project.call("getlinkvalue", link + 1, EN.EN_INITSETTING)
        return self.ordered_settings(link) + [first] * (0 < first < EN.EN_SET_OPEN)

    def ordered_settings(self, link: int) -> list[float]:
        """Those that its controls and rules give it."""
        return [setting for index, setting in self._orders if index == link + 1 and 0 < setting < EN.EN_SET_OPEN]

    @cached_property
    def _orders(self) -> list[tuple[int, float]]:
        """The link and the setting of each control and each action of a rule."""
        of_controls = [(control.link, control.setting) for control in self.controls.values()]
        return of_controls + [(link, setting) for *_, (link, _, setting) in self._actions]

    def _controls(self, index: int, only_stops: bool) -> Iterator[tuple[_Call, _Call]]:
        for number, own in self.controls.items():
            if own.link == index and not (only_stops and own.setting > 0):
                # A disabled pressure control still acts, so it is put off instead.
                put_off = ("setcontrol", number, EN.EN_TIMER, index, own.setting, 0, _NEVER)
                yield put_off, ("setcontrol", number, *own)

    def _rules(
        self, index: int, is_open: bool, only_stops: bool, held_setting: float | None
    ) -> Iterator[tuple[_Call, _Call]]:
        held = (index, EN.EN_R_IS_OPEN if is_open else EN.EN_R_IS_CLOSED, EN.EN_MISSING)
        if held_setting is not None:
            held = (index, -1, held_setting)
        for branch, rule, action, (link, status, setting) in self._actions:
            if link == index and not (only_stops and (status == EN.EN_R_IS_OPEN or setting > 0)):
                yield (f"set{branch}", rule, action, *held), (f"set{branch}", rule, action, link, status, setting)

    @cached_property
    def _actions(self) -> list[tuple[str, int, int, tuple[int, int, float]]]:
        """As the model has them. The binding cuts the setting of a THEN to a whole number, so the text is read."""
        call, written, actions = self._project.call, _then_values(self._inp), []
        for rule in self._project.indices(EN.EN_RULECOUNT):
            for branch, count in zip(("thenaction", "elseaction"), call("getrule", rule)[1:3], strict=True):
                for action in range(1, count + 1):
                    link, status, setting = call(f"get{branch}", rule, action)
                    if branch == "thenaction":
                        word = next(written)
                        setting = float(word) * self.per_written(link) if status < 0 else EN.EN_MISSING
                    if call("getruleenabled", rule):
                        actions.append((branch, rule, action, (link, status, setting)))
        return actions

    def per_written(self, index: int) -> float:
        """A pressure valve's setting is written in the file's unit, and the project has it in metres."""
        project = self._project
        if not LinkKind.PRV <= project.call("getlinktype", index) <= LinkKind.PBV:
            return 1.0
        is_head = project.own_pressure_unit in ("m", "ft")
        gravity = 1.0 if is_head else project.call("getoption", EN.EN_SP_GRAVITY)
        return PRESSURE_UNITS[project.own_pressure_unit] / gravity

    def _pattern(self, index: int, only_stops: bool) -> Iterator[tuple[_Call, _Call]]:
        call = self._project.call
        if call("getlinktype", index) == LinkKind.PUMP and (own := int(call("getlinkvalue", index, EN.EN_LINKPATTERN))):
            other = self._running_pattern(own) if only_stops else 0
            yield ("setlinkvalue", index, EN.EN_LINKPATTERN, other), ("setlinkvalue", index, EN.EN_LINKPATTERN, own)

    def _running_pattern(self, pattern: int) -> int:
        """A copy in which each stop has the speed that came before it."""
        speeds, call = pattern_factors(self._project, pattern), self._project.call
        if not len(running := np.flatnonzero(speeds > 0)):
            return 0
        if pattern not in self._without_stops:
            filled = speeds[running[np.searchsorted(running, np.arange(len(speeds)), side="right") - 1]]
            call("addpattern", f"~wdsmodels-running-{pattern}")
            self._without_stops[pattern] = call("getcount", EN.EN_PATCOUNT)
            call("setpattern", self._without_stops[pattern], filled.tolist(), len(filled))
        return self._without_stops[pattern]


def _then_values(inp: str) -> Iterator[str]:
    """The last word of each THEN action, in order."""
    section, clause = "", ""
    for line in inp.upper().split("\n"):
        if not (words := line.split(";")[0].split()):
            continue
        section = words[0] if words[0].startswith("[") else section
        clause = clause if words[0].startswith("AND") else words[0]
        if section.startswith("[RULE") and clause.startswith("THEN"):
            yield words[min(5, len(words) - 1)]


def release_links(project: Project, links: Collection[int]) -> None:
    """Take links out of the hands of controls and patterns for good. Rules act only between time steps."""
    for control in reversed(project.indices(EN.EN_CONTROLCOUNT)):
        if project.call("getcontrol", control)[1] - 1 in links:
            project.call("deletecontrol", control)  # a disabled pressure control still acts
    for link in links:
        project.call("setlinkvalue", link + 1, EN.EN_LINKPATTERN, 0)


def set_links(project: Project, network: Network, statuses: Floats, settings: Floats) -> None:
    """Give every link the status and the setting that it has in another run."""
    own_statuses = project.link_values(EN.EN_PUMP_STATE)
    # A TCV with a setting is the same open as active, and once opened it cannot be made active again.
    throttles = (network.link_kind == LinkKind.TCV) & (settings > 0)
    throttles &= np.minimum(own_statuses, statuses) >= EN.EN_PUMP_OPEN
    differs = (own_statuses != statuses) & ~throttles
    has_setting = network.link_kind > LinkKind.PIPE  # that of a pipe is its roughness
    differs |= has_setting & (project.link_values(EN.EN_SETTING) != settings)
    for link in (np.flatnonzero(differs) + 1).tolist():
        status, setting = statuses[link - 1], settings[link - 1]
        kind = project.call("getlinktype", link)
        # A link that the hydraulics shut, as against a control, may open again in the new state.
        is_open = status != EN.EN_PUMP_CLOSED
        regulates = kind > LinkKind.PUMP and kind != LinkKind.GPV and (setting or status > EN.EN_PUMP_OPEN)
        if regulates or (kind == LinkKind.PUMP and is_open):
            project.call("setlinkvalue", link, EN.EN_SETTING, setting)
        elif kind != LinkKind.CHECK_VALVE_PIPE:
            project.call("setlinkvalue", link, EN.EN_STATUS, int(is_open))
