"""What a sensor usually reads, for the times at which it is silent."""

from typing import NamedTuple

import numpy as np

from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.tuning import BOUNDARIES
from wdsmodels.hydraulics.clock import DAY, HOUR


class Expected(NamedTuple):
    reading: float
    deviation: float


class Habit:
    """A regression of one sensor's readings on the hour of the day and on a flow: y = aₕ + b · flow + error."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[float, float]] = {}  # the reading and the flow, by time

    def add(self, seconds: int, reading: float, flow: float) -> None:
        """The flow is NaN where there is none."""
        self._seen[seconds] = reading, flow
        if len(self._seen) > BOUNDARIES.remembered:
            del self._seen[next(iter(self._seen))]

    def expected(self, seconds: int, flow: float) -> Expected | None:
        """None before the first reading. An hour that was never seen has the mean of all, and their scatter."""
        if not self._seen:
            return None
        hours = np.fromiter(self._seen, dtype=np.int64) % DAY // HOUR
        readings, flows = np.array(list(self._seen.values())).T
        has_flow = ~np.isnan(flows) & ~np.isnan(flow)
        is_alike = hours == seconds % DAY // HOUR
        if (has_flow & is_alike).any():
            hours, readings, flows, is_alike = (each[has_flow] for each in (hours, readings, flows, is_alike))
        else:
            flows, flow = np.zeros(len(hours)), 0.0
        if not is_alike.any():
            return Expected(float(readings.mean()), float(readings.std()))

        counts = np.bincount(hours)[hours]
        left = readings - np.bincount(hours, readings)[hours] / counts
        flow_left = flows - np.bincount(hours, flows)[hours] / counts
        slope = flow_left @ left / (flow_left @ flow_left + TINY)
        known_flow = np.clip(flow, flows.min(), flows.max())
        reading = readings[is_alike].mean() + slope * (known_flow - flows[is_alike].mean())
        freedom = len(hours) - len(np.unique(hours)) - 1
        variance = np.square(left - slope * flow_left).sum() / freedom if freedom > 0 else readings.var()
        return Expected(float(reading), float(np.sqrt(variance)))
