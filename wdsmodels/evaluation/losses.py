"""What the loss of each sensor would cost a layout."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.problems.failures import WithFailures
from wdsmodels.problems.sensors import SensorProblem

_KEY_SHARE = 0.25  # of the sensors: few enough for a crew to give them more care


@dataclass(frozen=True)
class Losses:
    """A layout's value with all of its sensors at work, and with each one lost. None where it then has no value."""

    sign: int  # 1 where more is better
    intact: float | None
    without: Mapping[str, float | None]

    @classmethod
    def of(cls, problem: SensorProblem, sensors: Ints, stopped: Callable[[], bool] = lambda: False) -> "Losses | None":
        """An existing sensor can be lost too, and no other fails beside it. None if stopped on the way."""
        plain = copy.copy(problem)
        plain.sites = replace(problem.sites, existing=sensors[:0])
        if isinstance(plain, WithFailures):
            plain.failures = 0
        without = {}
        for place, sensor in enumerate(sensors.tolist()):
            if stopped():
                return None
            without[problem.ids[sensor]] = value_if_any(plain, np.delete(sensors, place))
        return cls(problem.sign, value_if_any(plain, sensors), without)

    def share(self, sensor: str) -> float:
        """Of the intact value, by which this loss makes it worse. Infinite where it leaves none, or where that is 0."""
        if self.intact is None or (value := self.without[sensor]) == self.intact:
            return 0.0
        if value is None or not self.intact:
            return math.inf
        return round(self.sign * (self.intact - value) / abs(self.intact), 12) + 0.0

    @property
    def key_sensors(self) -> list[str]:
        """The quarter whose loss costs most, the dearest first, and any that tie with those. None that is free."""
        ranked = sorted((each for each in self.without if self.share(each) > 0), key=self.share, reverse=True)
        dearest = ranked[: math.ceil(_KEY_SHARE * len(self.without))]
        return [each for each in ranked if self.share(each) >= self.share(dearest[-1])]


def value_if_any(problem: SensorProblem, layout: Ints) -> float | None:
    """Nobody asked for this layout, so that an objective fails on it must not lose the result."""
    try:
        return None if problem.why_unscored(layout) else problem.objective(layout)
    except Exception:
        return None
