"""From an alarm to a verdict: when the change began, and what caused it."""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.changes import Onset, has_passed, onset_of
from wdsmodels.leaks.monitoring.causes import Cause, Causes, NewCause
from wdsmodels.leaks.monitoring.change import Change, middle
from wdsmodels.leaks.monitoring.events import KnownLeak
from wdsmodels.leaks.monitoring.tuning import ALARMS
from wdsmodels.leaks.monitoring.windows import Windows


class DatedChange(NamedTuple):
    change: Change
    """Between the hours that show it best."""
    start: int
    is_gradual: bool
    onset: Onset


class Judgement(NamedTuple):
    dated: DatedChange
    cause: Cause
    causes: Causes
    is_ambiguous: bool
    """Whether another cause fits too, which more hours may rule out."""


def dated(alarm: Change, windows: Windows) -> DatedChange | None:
    """None for a change that is too new to judge, or that has passed as a fire flow does."""
    history = alarm.history
    now, steady = history.count, history.steady_since
    first = min(alarm.before.start, steady)
    series = _course(alarm, first)
    onset = onset_of(series, ALARMS.least_baseline)
    step, ramp = first + onset.step, first + onset.ramp
    is_long_ramp = onset.is_gradual and now - ramp >= ALARMS.least_ramp
    is_too_early = step < steady + ALARMS.least_baseline  # a step so soon after the last would have been seen by now
    is_gradual = is_long_ramp or is_too_early
    start = ramp if is_gradual else step
    if now - start < ALARMS.least_hours:
        return None

    last_third = 24 * max((now - start) // 24 // 3, 1)
    after = range(max(now - last_third, steady) if is_gradual else start + 1, now)
    change = max(windows.changes(windows.latest(start - 1), after), key=lambda each: each.statistic)
    is_weak = is_gradual or change.statistic < ALARMS.threshold
    if is_weak and len(alarm.after) >= 24 and change.statistic < alarm.statistic:  # the alarm's own days show it better
        change, is_gradual = alarm, True
        start = int(np.clip(step if onset.is_sudden else ramp, middle(alarm.before), alarm.after.start))

    level = series[max(change.before.start - first, 0) : change.before.stop - first].mean()
    rise = series[change.after.start - first :] - level
    if has_passed(rise) or (len(rise) < ALARMS.patience and rise[-1] < ALARMS.still_running * np.median(rise[:-1])):
        return None
    return DatedChange(change, start, is_gradual, onset)


def _course(alarm: Change, first: int) -> Floats:
    """The output of the alarm's own filter, in each hour from the first."""
    history = alarm.history
    series = history.without_steps(first) @ alarm.direction
    if history.is_stranded[alarm.rows].any():
        return series
    sound = np.flatnonzero(~history.is_stranded[first : history.count])  # the others cannot show it, and are bridged
    return np.interp(np.arange(len(series)), sound, series[sound])


def judged(found: DatedChange) -> Judgement | None:
    """None while the change is too weak or too young to say."""
    change, is_sudden = found.change, found.onset.is_sudden
    is_clear = change.statistic > ALARMS.clear
    may_wait = not is_clear if found.is_gradual else change.history.count - found.start < ALARMS.patience
    if may_wait and not found.is_gradual:
        needed = ALARMS.clear
    else:
        needed = ALARMS.threshold if is_sudden else ALARMS.slow_threshold
    if change.statistic < needed:
        return None

    causes = Causes(change)
    chances = causes.chances(is_sudden)
    cause = max(chances, key=chances.__getitem__)
    is_unlike_a_leak = cause in (NewCause.UNEXPLAINED, NewCause.LOGGER, NewCause.BOTH)
    if is_clear and is_unlike_a_leak:
        causes = Causes(change, causes.place())  # a large leak may fit only on full hydraulics
        chances = causes.chances(is_sudden)
    if chances[NewCause.BOTH] < ALARMS.sure:  # whichever of the two is clearer comes first
        clearer = max(NewCause.LEAK, NewCause.LOGGER, key=chances.__getitem__)
        chances[clearer] += chances.pop(NewCause.BOTH)
    cause = max(chances, key=chances.__getitem__)

    if may_wait and chances[cause] < ALARMS.sure:
        return None
    if cause is NewCause.UNEXPLAINED and (may_wait or not is_clear):
        return None
    return Judgement(found, cause, causes, _is_ambiguous(change, cause, chances, causes))


def _is_ambiguous(change: Change, cause: Cause, chances: dict[Cause, float], causes: Causes) -> bool:
    culprit = causes.culprit()
    if cause is NewCause.LOGGER:
        return (chances[cause] + chances[NewCause.UNEXPLAINED]) * culprit.probability < ALARMS.sure
    # A leak that only the meters see would never become clearer, and loses water all the while.
    if chances[NewCause.LOGGER] > 1 - ALARMS.sure and change.sensors.is_pressure[culprit.column]:
        return True
    has_grown = isinstance(cause, KnownLeak) and change.flows_of([cause])[0] > 0
    loses_water = has_grown or cause in (NewCause.LEAK, NewCause.BOTH)
    return chances[cause] < ALARMS.sure and not loses_water
