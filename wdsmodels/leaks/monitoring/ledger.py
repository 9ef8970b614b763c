"""The known leaks: each is placed, placed again as hours come, followed while it grows, and ended."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.leaks.monitoring.causes import MISJUDGED, SURE, Causes
from wdsmodels.leaks.monitoring.change import Change, middle
from wdsmodels.leaks.monitoring.events import Event, Leak
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.loggers import LoggerWatch
from wdsmodels.leaks.monitoring.onset import onset_of
from wdsmodels.leaks.monitoring.placing import Place
from wdsmodels.leaks.monitoring.windows import LEAST_BASELINE, Windows

_REFITS = (8, 46)  # hours after an alarm
_GONE = 0.5  # of its flow, below which a leak is taken to have ended
_GROWN = 3.5  # deviations, at which a leak that was no clear burst is taken to grow
_DAILY = (-0.15, 0.5)  # of its flow: how far a growing leak is followed in a day. More is an event
_OUTGROWN, _FORTNIGHT = 1.3, 336  # a growing leak is placed again at this multiple of its last fit, or so many hours on
_SETTLED, _STILL = 21 * 24, 1.03  # hours with less growth than this ratio, after which a leak is no longer followed


class Ledger:
    def __init__(self, history: History, windows: Windows, loggers: LoggerWatch) -> None:
        self._history, self._windows, self._loggers = history, windows, loggers
        self._baselines: dict[Leak, range] = {}  # of the leaks that came last, and can still be placed better

    def add(self, change: Change, event: Event, is_gradual: bool, is_burst: bool) -> None:
        leak = Leak(event, [event.start - 1.0], [0.0], is_burst=is_burst)
        event.kind, event.facts = "leak", {"growing": False}
        if is_gradual:
            leak.grows(event.detected)
        self._place(leak, change, Causes(change).place())
        event.facts["first_pipe"] = event.facts["pipe"]
        if not is_gradual:
            self.break_at(change.after.start, change.misfit_of(leak))
        self._baselines[leak] = change.before
        self._history.leaks.append(leak)

    def revise(self, leak: Leak, change: Change, event: Event, is_gradual: bool) -> bool:
        """After an alarm that a known leak explains. Tells whether it has ended, and the event is its repair."""
        flow, misfit = leak.flow + change.flows_of([leak])[0], change.misfit_of(leak)
        has_grown, has_ended = flow > leak.flow, flow < _GONE * leak.flow
        if has_ended:
            event.kind, event.leak, leak.event.end, leak.growing_since = "repair", leak, event.start, None
            event.facts = {key: leak.event.facts[key] for key in ("pipe", "ranking", "search_area")}
            event.facts["flow"] = leak.flow
        elif has_grown:
            leak.grows(event.detected)
        until = middle(change.after) if has_grown and is_gradual else event.start
        leak.reaches(0.0 if has_ended else flow, event.start - 1, until)
        if not (has_grown and leak in self._baselines):
            self.break_at(change.after.start, None if is_gradual else misfit)
        return has_ended

    def break_at(self, hour: int, misfit: Floats | None = None) -> None:
        """As `History.break_at`. Only a growing leak is placed again across such a change."""
        self._history.break_at(hour, misfit)
        self._baselines = {
            leak: hours
            for leak, hours in self._baselines.items()
            if misfit is not None and leak.growing_since is not None
        }

    def refit(self) -> None:
        for leak in list(self._baselines):
            if self._history.count - 1 - leak.event.detected in _REFITS and leak.growing_since is None:
                self._place_again(leak)

    def _place(self, leak: Leak, change: Change, found: Place) -> None:
        """From a baseline before it began."""
        leak.place(found.probability, found.bend, found.facts, flow := found.flow)
        by_scatter = change.deviation_of(leak) / (flow or np.inf)
        leak.flow_error = np.hypot(by_scatter, self._history.twin.errors.roughness)  # a pipe's flow goes with its C
        if leak.growing_since is None:
            leak.hours, leak.flows = [leak.event.start - 1.0, float(leak.event.start)], [0.0, flow]
        elif (held := leak.flow_at(middle(change.after))) > 0:  # its course stays, at the size that its new place gives
            leak.flows = [each * flow / held for each in leak.flows]
        else:
            leak.reaches(flow, leak.event.start, middle(change.after))

    def _place_again(self, leak: Leak) -> None:
        """A burst by all its hours, and a growing leak by the last quarter of its days, four at most."""
        history, now, start = self._history, self._history.count, leak.event.start
        is_steady, days = leak.growing_since is None, min(max((now - start) // 24 // 4, 1), 4)
        change = Change(history, self._baselines[leak], range(start + 1 if is_steady else now - 24 * days, now), leak)
        if not change.kept.any() or change.flows_of([leak])[0] <= _GONE * leak.flow:
            return
        found = Causes(change).place()
        # A logger that slips within hours of a burst is in no baseline, and shows only as the burst's misfit.
        if is_steady and (causes := Causes(change, found)).chances(True)["both"] > SURE:
            sensor, offset, _ = causes.suspect(with_leak=True)
            self._loggers.is_off(history, sensor, start, "slip", offset)
            change = Change(history, change.before, change.after, leak)
            found = Causes(change).place()
        self._place(leak, change, found)
        history.refresh()
        if is_steady and now - start > _REFITS[-1]:  # a few hours cannot tell a step from a ramp
            leak.is_burst |= onset_of(change.course_of(leak), LEAST_BASELINE).is_sudden

    def notice_growth(self) -> None:
        """The first litres of a growing leak look like a small burst. It takes no new alarm to follow it."""
        history, now = self._history, self._history.count
        doubtful = [leak for leak in history.leaks if leak.flow and not leak.is_burst and leak.growing_since is None]
        for leak in doubtful if now - history.steady_since >= 24 else ():
            since = max(leak.event.start + 1, int(leak.hours[-1]), history.oldest)
            if since + 48 > now or not len(before := self._windows.latest(since + 24)) or before.start < since:
                continue
            if not (change := Change(history, before, range(now - 24, now))).kept.any():
                continue
            more, deviation = change.flows_of([leak])[0], change.deviation_of(leak)
            if more > max(_GROWN * deviation, 2 * MISJUDGED * leak.flow):
                chances = Causes(change).chances(False)
                if chances[leak] == max(chances.values()):
                    leak.reaches(leak.flow + more, middle(before), middle(change.after))
                    leak.grows(now)
                    history.refresh()

    def follow_growth(self) -> None:
        history, now = self._history, self._history.count
        growing = [leak for leak in history.leaks if leak.growing_since is not None]
        if not growing or now - history.steady_since < 48:
            return
        if not (change := Change(history, self._windows.earliest(now - 24), range(now - 24, now))).kept.any():
            return
        # Each one's own doubt is in the covariance, which leaves the estimate of its flow as it is.
        for leak, more in zip(growing, change.flows_of(growing), strict=True):
            noon = middle(change.after)
            flow = leak.flow_at(noon) + np.clip(more, *np.multiply(_DAILY, leak.flow))
            leak.reaches(flow, min(leak.hours[-1], noon - 1), noon)
        history.refresh()
        for leak in growing:
            if leak in self._baselines and self._baselines[leak].start >= history.oldest:
                if leak.flow > _OUTGROWN * leak.placed_by or now % _FORTNIGHT == 0:
                    self._place_again(leak)
            elif (grown := leak.flow - leak.flow_at(middle(change.before))) > _OUTGROWN * leak.placed_by:
                found = Causes(Change(history, change.before, change.after, leak)).place()
                leak.place(found.probability, found.bend, found.facts, grown)
                history.refresh()
            if now - (leak.growing_since or now) > _SETTLED and leak.flow < _STILL * leak.flow_at(now - _SETTLED):
                leak.growing_since = None
                self._baselines.pop(leak, None)
