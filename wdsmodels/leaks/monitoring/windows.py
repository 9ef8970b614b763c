"""Which stretches of hours are compared, and whether any two differ enough for an alarm."""

from bisect import bisect
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from wdsmodels.arrays import Floats
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.tuning import ALARMS


class _KeptFilters(NamedTuple):
    hour: int
    filters: Floats


class Windows:
    def __init__(self, history: History) -> None:
        self._history = history
        self._kept: dict[tuple[int, int, bool, bytes], _KeptFilters] = {}

    def alarm(self) -> Change | None:
        """The strongest of the changes that are looked at in this hour, if it passes the threshold."""
        strongest = max(filter(self._may_pass, self._due()), key=lambda change: change.statistic, default=None)
        return strongest if strongest and strongest.statistic > ALARMS.threshold else None

    def latest(self, until: int) -> range:
        """A baseline with no sudden change in it, since the last change across which no hours are compared."""
        history = self._history
        return self._baseline(until, history.horizon, history.oldest)

    def before(self, start: int) -> range:
        """The baseline of a change that began in this hour, whatever has come since, and however far back."""
        return self._baseline(start - 1, horizon=0, oldest=0)

    def earliest(self, until: int) -> range:
        """As long as the latest, but from the last sudden change on."""
        first = self._history.steady_since
        return range(first, first + len(self.latest(until)))

    def changes(self, before: range, after: range) -> Iterator[Change]:
        """From that baseline, and also from the last day while a leak grows.

        Over a longer baseline, the error of that growth can hide a burst near it.
        """
        yield Change(self._history, before, after)
        if len(before) > 24 >= len(after) and any(leak.is_growing for leak in self._history.leaks):
            last_day = self.latest(max(before.stop, after.start - ALARMS.changing))[-24:]
            yield Change(self._history, last_day, after)

    def _baseline(self, until: int, horizon: int, oldest: int) -> range:
        """Of whole days, if there is one. Where too few hours follow a sudden change, it is taken before that."""
        breaks = self._history.breaks
        until = max(until, horizon + 1)
        later = bisect(breaks, max(until - ALARMS.least_baseline + 1, horizon))
        if later < len(breaks):
            until = min(until, breaks[later] - ALARMS.changing)
        hours = min(until - max(breaks[later - 1], oldest), ALARMS.baseline)
        return range(until - (hours if hours < 24 else hours // 24 * 24), until)

    def _due(self) -> Iterator[Change]:
        history = self._history
        now, steady = history.count, history.count - history.steady_since
        for hours, every in ALARMS.windows:
            if now % every == 0 and steady - hours >= max(ALARMS.least_baseline, hours // 2):
                baseline = self.latest if hours < 24 else self.earliest
                yield from self.changes(baseline(now - hours), range(now - hours, now))
        if now % 24 == 0 and steady >= 24:  # a leak may have grown all through the last sudden changes
            after = range(now - min(steady // 24, ALARMS.days_across_steps) * 24, now)
            yield from (Change(history, before, after) for before in self._older_baselines())

    def _older_baselines(self) -> Iterator[range]:
        """One from the start of each of the last stretches between sudden changes."""
        history = self._history
        for start, stop in pairwise(history.breaks[-ALARMS.steps_looked_across - 1 :]):
            first = max(start, history.oldest)
            if (days := min(stop - ALARMS.changing - first, ALARMS.baseline) // 24) > 0:
                yield range(first, first + 24 * days)

    def _may_pass(self, change: Change) -> bool:
        """A first test, by the filters of a like change. Most looks end here, at the cost of one product."""
        now, since = self._history.count, self._history.steady_since
        if not change.kept.any():
            return False
        if change.before.start < since:
            return True
        loggers = (change.kept & change.sensors.is_pressure).tobytes()
        likeness = len(change.after), now % 24 // ALARMS.like_hours, len(change.before) > 24, loggers
        kept = self._kept.get(likeness)
        is_fresh = kept and now - kept.hour < min(ALARMS.fresh_filters, kept.hour - since)
        if kept and is_fresh and change.statistic_by(kept.filters) < ALARMS.threshold / 2:
            return False
        self._kept = {each: kept for each, kept in self._kept.items() if now - kept.hour < ALARMS.fresh_filters}
        self._kept[likeness] = _KeptFilters(now, change.filters)
        return True
