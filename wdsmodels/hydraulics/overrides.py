"""Links held open or closed, whatever the model's controls say, and let go again."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import pattern_factors
from wdsmodels.network.model import LinkKind, Network
from wdsmodels.network.toolkit import Project
from wdsmodels.tables.ids import indices_of

_NEVER = 2e9  # seconds: the last that EPANET's clock can count on every system
_Call = tuple[Any, ...]  # a toolkit function and its arguments


def parse_overrides(network: Network, status: Mapping[str, str]) -> dict[int, bool]:
    """Whether each named link is to be open, by link index."""
    for link, word in status.items():
        if str(word).lower() not in ("open", "closed"):
            raise InputError(f"The status of link {link} must be open or closed, not '{word}'.")
    links = indices_of(map(str, status), network.link_ids, "link")
    return {int(link): word.lower() == "open" for link, word in zip(links, status.values(), strict=True)}


class Holds:
    """Silences the controls, rules and patterns that would undo a link's state, and remembers how to wake them.

    A pump that is held open is only kept from stopping: whatever sets its speed goes on doing so.
    """

    def __init__(self, project: Project, inp: str) -> None:
        self._project, self._inp = project, inp
        self._undo: dict[int, list[_Call]] = {}
        self._last_speed: dict[int, float] = {}
        self._without_stops: dict[int, int] = {}

    def hold(self, link: int, is_open: bool) -> None:
        self.release(link)
        call, index = self._project.call, link + 1
        is_pump = call("getlinktype", index) == LinkKind.PUMP
        speed = call("getlinkvalue", index, EN.EN_SETTING) if is_pump else 0.0
        if speed and call("getlinkvalue", index, EN.EN_PUMP_STATE) != EN.EN_PUMP_CLOSED:
            self._last_speed[link] = speed
        runs = is_pump and is_open
        changes = [*self._controls(index, runs), *self._rules(index, is_open, runs), *self._pattern(index, runs)]
        for change, _ in changes:
            call(*change)
        self._undo[link] = [undo for _, undo in changes]
        if runs:
            call("setlinkvalue", index, EN.EN_SETTING, self._last_speed.get(link) or self._usual_speed(index))
        else:
            call("setlinkvalue", index, EN.EN_STATUS, int(is_open))

    def release(self, link: int) -> None:
        """The link stays as it is until something acts on it."""
        for undo in self._undo.pop(link, ()):
            self._project.call(*undo)

    def controlled(self) -> set[int]:
        controls = (self._project.call("getcontrol", each) for each in self._project.indices(EN.EN_CONTROLCOUNT))
        return {control[1] - 1 for control in controls} | {link - 1 for *_, (link, _, _) in self._actions}

    def _controls(self, index: int, only_stops: bool) -> Iterator[tuple[_Call, _Call]]:
        call = self._project.call
        for control in self._project.indices(EN.EN_CONTROLCOUNT):
            own = call("getcontrol", control)
            if own[1] == index and not (only_stops and own[2] > 0):
                # A disabled pressure control still acts, so it is put off instead.
                yield ("setcontrol", control, EN.EN_TIMER, index, own[2], 0, _NEVER), ("setcontrol", control, *own)

    def _rules(self, index: int, is_open: bool, only_stops: bool) -> Iterator[tuple[_Call, _Call]]:
        held = (index, EN.EN_R_IS_OPEN if is_open else EN.EN_R_IS_CLOSED, EN.EN_MISSING)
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
                        setting = float(word) if status < 0 else EN.EN_MISSING
                    actions.append((branch, rule, action, (link, status, setting)))
        return actions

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

    def _usual_speed(self, index: int) -> float:
        """What the model itself would start the pump at."""
        call = self._project.call
        controls = (call("getcontrol", control) for control in self._project.indices(EN.EN_CONTROLCOUNT))
        speeds = [setting for _, link, setting, *_ in controls if link == index]
        speeds += [setting for *_, (link, _, setting) in self._actions if link == index]
        speeds.append(call("getlinkvalue", index, EN.EN_INITSETTING))
        return next((speed for speed in speeds if 0 < speed < EN.EN_SET_OPEN), 1.0)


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
    differs = project.link_values(EN.EN_PUMP_STATE) != statuses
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
