"""Loggers that fall silent, stick, slip, drift or jump about: each is named, and done without until it is sound."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.changes import onset_of
from wdsmodels.estimation.gaussian import mean_of
from wdsmodels.leaks.monitoring.causes import Culprit
from wdsmodels.leaks.monitoring.events import Fault, Incident
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.tuning import SENSOR_FAULTS as RULES
from wdsmodels.leaks.monitoring.twin import Twin


class _Runs:
    """For how many hours in a row each sensor has shown a fault that takes no model to see."""

    def __init__(self, fault: Fault, least_hours: int, sensors: int) -> None:
        self.fault, self.least_hours = fault, least_hours
        self.hours, self.longest_learnt = np.zeros((2, sensors), dtype=np.int64)
        self.open: dict[int, Incident] = {}


class LoggerWatch:
    def __init__(self, twin: Twin, incidents: list[Incident]) -> None:
        self._twin, self._incidents = twin, incidents
        count = len(twin.sensors)
        self._last = np.full(count, np.nan)
        self._silent, self._stuck = _Runs("silent", RULES.silent_hours, count), _Runs("stuck", RULES.stuck_hours, count)
        self._off: dict[int, Incident] = {}
        self._judged_at = np.zeros(count, dtype=np.int64)  # the hour at which each was set aside, or taken back
        self._scatter = np.zeros(count)  # of each about what the others say, when it was set aside

    def screened(self, values: Floats, hour: int, is_learning: bool) -> Floats:
        """An hour's rows, without the loggers that stand still."""
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        is_silent, is_constant = np.isnan(low), low == high
        is_idle = (self._twin.sensors.is_meter & (low == 0)) | self._twin.may_rest(low)
        is_idle |= self._twin.is_set_constant
        is_still = is_constant & (low == self._last) & ~is_idle
        self._last = np.where(is_silent, self._last, np.where(is_constant, low, values[-1]))
        self._silent.hours = (self._silent.hours + 1) * is_silent
        self._stuck.hours = np.where(is_silent, self._stuck.hours, (self._stuck.hours + 1) * is_still)
        for runs in (self._silent, self._stuck):
            if is_learning:
                runs.longest_learnt = np.maximum(runs.longest_learnt, runs.hours)
            else:
                self._follow(runs, hour)
        return np.where(self._stuck.hours > self._stuck.longest_learnt, np.nan, values)

    def is_off(self, history: History, culprit: Culprit, start: int, fault: Fault) -> None:
        now, column = history.count - 1, culprit.column
        earlier = self._off.get(column)
        is_relapse = earlier and earlier.end is None and now - self._judged_at[column] < RULES.relapse_hours
        if not (is_relapse and fault == "drift"):
            began_as_spike = not history.present[start - 1, column] and not np.isnan(history.reading[start - 1, column])
            self._off[column] = self._announce(column, start - began_as_spike, now, fault)
        self._off[column].offset = culprit.offset + float(self._twin.offset[column])
        self._judged_at[column] = now
        if not self._twin.sensors.is_tank[column]:  # a level is imposed still, and the baseline starts again
            self._twin.is_aside[column] = True
            self._scatter[column] = history.normal.hourly.conditional_deviations()[column]
            history.forget(column, max(start - 1, 1))

    def review(self, history: History) -> None:
        """Of the loggers that are set aside. One whose offset has settled is taken back, and corrected by it."""
        for column in np.flatnonzero(self._twin.is_aside).tolist():
            incident = self._off[column]
            since = max(history.count - RULES.steady_hours, incident.start)
            jumps = np.abs(np.diff(_offsets(history, column, since)))
            if np.count_nonzero(jumps > RULES.spike * np.sqrt(2) * self._scatter[column]) >= RULES.erratic_jumps:
                incident.fault, incident.offset = "erratic", None
                self._judged_at[column] = history.count
            elif history.count - self._judged_at[column] >= 2 * RULES.steady_hours:
                self._review_offset(history, column)

    def _review_offset(self, history: History, column: int) -> None:
        """By its means in the last two stretches."""
        incident, since = self._off[column], history.count - 2 * RULES.steady_hours
        offsets = _offsets(history, column, since).reshape(2, RULES.steady_hours)
        if (np.isnan(offsets).mean(axis=1) > 0.5).any():
            return
        earlier, later = mean_of(offsets.T).tolist()
        moved, scatter = abs(later - earlier), np.nanstd(offsets[1])
        if moved < RULES.settled_within * scatter:
            self._twin.is_aside[column], self._twin.offset[column] = False, later
            self._judged_at[column] = history.count
            if abs(later) < RULES.sound_within * scatter:
                incident.end = since
            else:
                incident.fault, incident.offset = "drift" if incident.fault == "drift" else "slip", later
        elif onset_of(np.sign(later - earlier) * offsets[~np.isnan(offsets)], earliest=1).is_sudden:
            return  # it has been put right, or has slipped again
        elif incident.fault == "drift" or moved > max(RULES.sound_within * scatter, RULES.drifted):
            incident.fault, incident.offset = "drift", later

    def _follow(self, runs: _Runs, hour: int) -> None:
        is_too_long = runs.hours >= np.maximum(RULES.times_the_longest * runs.longest_learnt, runs.least_hours)
        for column in np.flatnonzero(is_too_long).tolist():
            if column not in runs.open:
                runs.open[column] = self._announce(column, hour + 1 - int(runs.hours[column]), hour, runs.fault)
        for column in [column for column in runs.open if not runs.hours[column]]:
            runs.open.pop(column).end = hour

    def _announce(self, column: int, start: int, detected: int, fault: Fault) -> Incident:
        self._incidents.append(Incident("logger", start, detected, [column], fault=fault))
        return self._incidents[-1]


def _offsets(history: History, column: int, since: int) -> Floats:
    """Of a logger that is set aside, in each hour: its reading less what the others say."""
    return history.reading[since : history.count, column] - history.residual[since : history.count, column]
