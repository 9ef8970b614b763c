"""Loggers that fall silent, stick, slip, drift or jump about: each is named, and done without until it is sound."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.leaks.monitoring.events import Event
from wdsmodels.leaks.monitoring.history import SPIKE, History
from wdsmodels.leaks.monitoring.onset import onset_of
from wdsmodels.leaks.monitoring.twin import Twin, mean_of

_SILENT, _STUCK = 12, 4  # hours at the least, and three times as long as ever while learning
_STEADY = 72  # hours: a logger is taken back when its offset is the same in two such stretches
_DRIFTED = 0.1  # m between two such stretches, at which what began like a slip is a drift
_JUMPS = 6  # from one hour to the next in such a stretch, at which a logger is erratic
_RELAPSE = 60 * 24  # hours within which a drift of the same logger is the same fault


class LoggerWatch:
    def __init__(self, twin: Twin, events: list[Event]) -> None:
        self._twin, self._events = twin, events
        count = len(twin.sensors)
        self._last = np.full(count, np.nan)
        self._runs = {fault: np.zeros(count, dtype=np.int64) for fault in ("silent", "stuck")}
        self._usual = {fault: np.zeros(count, dtype=np.int64) for fault in self._runs}
        self._open: dict[tuple[int, str], Event] = {}
        self._off: dict[int, Event] = {}
        self._heeded = np.zeros(count, dtype=np.int64)  # the hour since which each has been set aside, or taken back
        self._scatter = np.zeros(count)  # of each about what the others say, when it was set aside

    def screened(self, values: Floats, hour: int, history: History | None) -> Floats:
        """An hour's rows, without the loggers that stand still. There is no history while learning."""
        twin, low, high = self._twin, np.fmin.reduce(values), np.fmax.reduce(values)
        silent = np.isnan(low)
        still = (low == high) & (low == self._last) & (twin.is_pressure | (low != 0))
        still &= ~twin.may_rest(low)
        self._last = np.where(silent, self._last, np.where(low == high, low, values[-1]))
        self._runs["silent"] = (self._runs["silent"] + 1) * silent
        self._runs["stuck"] = np.where(silent, self._runs["stuck"], (self._runs["stuck"] + 1) * still)
        for (fault, run), least in zip(self._runs.items(), (_SILENT, _STUCK), strict=True):
            if history is None:
                self._usual[fault] = np.maximum(self._usual[fault], run)
                continue
            for sensor in np.flatnonzero(run >= np.maximum(3 * self._usual[fault], least)).tolist():
                if (sensor, fault) not in self._open:
                    self._open[sensor, fault] = self._announce(sensor, hour + 1 - int(run[sensor]), hour, fault)
        for sensor, fault in [key for key in self._open if not self._runs[key[1]][key[0]]]:
            self._open.pop((sensor, fault)).end = hour
        return np.where(self._runs["stuck"] > self._usual["stuck"], np.nan, values)

    def is_off(self, history: History, sensor: int, start: int, fault: str, offset: float) -> None:
        now, earlier = history.count - 1, self._off.get(sensor)
        goes_on = earlier and earlier.end is None and fault == "drift" and now - self._heeded[sensor] < _RELAPSE
        if not goes_on:
            was_spike = not (history.present[start - 1, sensor] or np.isnan(history.reading[start - 1, sensor]))
            self._off[sensor] = self._announce(sensor, start - was_spike, now, fault)
        self._off[sensor].facts["offset"] = offset + float(history.offset[sensor])
        self._heeded[sensor] = now
        if not self._twin.is_level[sensor]:  # a level is imposed still, and the baseline starts again
            history.aside[sensor], self._scatter[sensor] = True, history.normal.precision[sensor, sensor] ** -0.5
            history.forget(sensor, max(start - 1, 1))

    def review(self, history: History) -> None:
        """A logger whose offset has settled is corrected by it."""
        now = history.count
        for sensor in np.flatnonzero(history.aside).tolist():
            if self._jumps(history, sensor) >= _JUMPS:
                self._off[sensor].facts, self._heeded[sensor] = {"fault": "erratic"}, now
        for sensor in np.flatnonzero(history.aside & (now - self._heeded >= 2 * _STEADY)).tolist():
            rows, event = slice(now - 2 * _STEADY, now), self._off[sensor]
            offsets = (history.reading[rows, sensor] - history.residual[rows, sensor]).reshape(2, _STEADY)
            if (np.isnan(offsets).mean(axis=1) > 0.5).any():
                continue
            earlier, later = mean_of(offsets.T)
            scatter, course = np.nanstd(offsets[1]), offsets[~np.isnan(offsets)]
            if abs(later - earlier) < 0.5 * scatter:
                history.aside[sensor], history.offset[sensor], self._heeded[sensor] = False, later, now
                if abs(later) < 2 * scatter:
                    event.end = now - 2 * _STEADY
                else:
                    event.facts |= {"fault": event.facts["fault"].replace("erratic", "slip"), "offset": float(later)}
            elif onset_of(np.sign(later - earlier) * course, 1).is_sudden:
                continue  # it has been put right, or has slipped again
            elif event.facts["fault"] == "drift" or abs(later - earlier) > max(2 * scatter, _DRIFTED):
                event.facts |= {"fault": "drift", "offset": float(later)}

    def _jumps(self, history: History, sensor: int) -> int:
        rows = slice(max(history.count - _STEADY, self._off[sensor].start), history.count)
        offsets = history.reading[rows, sensor] - history.residual[rows, sensor]
        return int(np.count_nonzero(np.abs(np.diff(offsets)) > SPIKE * np.sqrt(2) * self._scatter[sensor]))

    def _announce(self, sensor: int, start: int, detected: int, fault: str) -> Event:
        self._events.append(Event("logger", start, detected, facts={"fault": fault}, sensors=[sensor]))
        return self._events[-1]
