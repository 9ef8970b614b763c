"""Heads and settings that the readings so far give no cause to move.

A valve that holds its setting is known far better from the model than from one noisy reading, which would shake every
pressure behind it. So a filter keeps the model's value until the readings reject it.
"""

from collections import defaultdict

import numpy as np
from scipy.special import chdtrc

from wdsmodels.arrays import Floats, Mask
from wdsmodels.estimation.boundaries.kinds import PressureSetting, SourceHead
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import BOUNDARIES


class AsSet:
    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self._misses: dict[str, list[float]] = defaultdict(list)  # the latest of each sensor, in its deviations
        self._has_moved: set[str] = set()

    def still_hold(self, sensors: Sensors, values: Floats, noise: Floats) -> Mask:
        """After one more row: the sensors whose boundary is still as the model has it. Once moved, it stays so."""
        holds = np.array([isinstance(each.shows, PressureSetting | SourceHead) for each in sensors], dtype=bool)
        holds &= ~np.isin(sensors.names, list(self._has_moved))
        if not (holds & ~np.isnan(values)).any() or not self._replay.solve_roughly():
            return holds
        misses = (values - sensors.read(self._replay)) / noise
        for column in np.flatnonzero(holds & ~np.isnan(misses)).tolist():
            latest = self._misses[sensors[column].name]
            latest[:] = [*latest[-BOUNDARIES.tested_rows :], float(misses[column])]
            if _are_no_noise(np.array(latest)):
                self._has_moved.add(sensors[column].name)
                holds[column] = False
        return holds


def _are_no_noise(misses: Floats) -> bool:
    """By χ² tests of the last miss, of their mean, and of their scatter."""
    chi_squares = [misses[-1] ** 2, misses.sum() ** 2 / len(misses), misses @ misses]
    return bool(chdtrc([1, 1, len(misses)], chi_squares).min() < BOUNDARIES.by_chance)
