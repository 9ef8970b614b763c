"""On which day of the week the model's patterns begin. An EPANET file does not say."""

from collections.abc import Callable

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.changes import Series
from wdsmodels.estimation.gaussian import mean_of
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.leaks.monitoring.tuning import LEARNING

_HOURS_FOR_A_COMPONENT = 6  # of the readings, so that they cannot explain everything
_ROUNDING = 1e-6  # of a reading or a total demand


def days_ahead(demands_at: Callable[[Ints], Floats], seconds: Ints, values: Floats) -> int:
    """By how many days later in the model's week the readings are than their times say: 0 unless that is clear.

    It is the day whose total demand the readings' principal components explain best, once the mean of each hour of
    the day is taken out of both.
    """
    hours, first_rows = np.unique(seconds // HOUR, return_index=True)
    if len(hours) < LEARNING.weekday_hours:
        return 0
    times = np.split(seconds, first_rows[1:])
    totals = np.array([[demands_at(each + day * DAY).sum() / len(each) for day in range(7)] for each in times])
    readings = np.array([mean_of(rows) for rows in np.split(values, first_rows[1:])])
    readings = np.where(np.isnan(readings), np.nan_to_num(mean_of(readings)), readings)

    by_clock = Series(np.zeros(len(hours)), np.equal.outer(hours % 24, np.arange(24)).astype(float))
    totals, readings = by_clock.without_regressors(totals), by_clock.without_regressors(readings)
    square_sums = np.square(totals).sum(axis=0)
    if square_sums.min() < _ROUNDING:  # the model's days are all alike
        return 0
    components = np.linalg.svd(readings / (readings.std(axis=0) + _ROUNDING), full_matrices=False).U
    leading = components[:, : len(hours) // _HOURS_FOR_A_COMPONENT]
    misfits = 1 - np.square(leading.T @ totals).sum(axis=0) / square_sums
    return int(misfits.argmin()) if misfits.min() < LEARNING.weekday_misfit * misfits[0] else 0
