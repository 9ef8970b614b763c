"""The two rules that `monitor` is set beside. Each gives a score over time, to be set against a threshold."""

from itertools import pairwise

import numpy as np
import pandas as pd

NIGHTS_BEFORE = 4
USUAL_THRESHOLD = 4.0  # of the night-flow rule, in deviations
APART = pd.Timedelta(hours=48)  # two crossings of a threshold that are closer are one alarm


def night_flow_scores(balances: pd.DataFrame, since: pd.Timestamp) -> pd.DataFrame:
    """Of each district, at 4:00: how far its median balance from 1:00, in one night or two, is above the four before.

    That is in deviations of the difference. Four nights show their own scatter badly, so it is taken from all the
    district's earlier nights, and is never less than the districts' median for a flow of its size.
    """
    small_hours = balances.between_time("1:00", "3:59")
    nights = small_hours.groupby(small_hours.index.normalize() + pd.Timedelta(hours=4)).median()
    scores = []
    for count in (1, 2):
        before = nights.shift(count).rolling(NIGHTS_BEFORE, min_periods=2).mean()
        own = (nights.shift(count).diff() ** 2 / 2).expanding(2).mean() ** 0.5
        size = before.abs() ** 0.5
        deviation = np.fmax(own, size.mul((own / size).median(axis=1), axis=0))
        scores.append((nights.rolling(count).mean() - before) / deviation / np.sqrt(1 / count + 1 / NIGHTS_BEFORE))
    return np.fmax(*scores)[since:]


def pair_scores(pressures: pd.DataFrame, inflow: pd.Series, since: pd.Timestamp) -> pd.DataFrame:
    """One score an hour: the largest fall of any logger against what the others say, after the idea of LILA.

    Each logger is regressed on each other one and on the square of the inflow, in the hours before `since`. Its
    residual is the median over the others, averaged over the last day, in deviations of its hours while learning.
    """
    hourly, squares = pressures.resample("h").mean(), inflow.resample("h").mean() ** 2
    is_learnt, residuals = hourly.index < since, {}
    for name, own in hourly.items():
        misses = []
        for other in hourly.columns.drop(name):
            regressors = np.column_stack((np.ones(len(own)), hourly[other], squares))
            fitted = is_learnt & np.isfinite(regressors).all(axis=1) & own.notna().to_numpy()
            if fitted.sum() >= 24:
                misses.append(own - regressors @ np.linalg.lstsq(regressors[fitted], own[fitted])[0])
        if misses:
            residuals[name] = pd.concat(misses, axis=1).median(axis=1)
    table = pd.DataFrame(residuals)
    falls = -table.rolling(24, min_periods=12).mean() / table[is_learnt].std()
    return falls.max(axis=1)[since:].to_frame()


def alarms(scores: pd.DataFrame, threshold: float) -> list[tuple[int, pd.Timestamp]]:
    """The column and the time of each."""
    found = []
    for column, (_, series) in enumerate(scores.items()):
        times = series.index[series > threshold].to_series()
        found += [(column, time) for time in times[~(times.diff() <= APART)]]
    return found


def threshold_for(leak_free: list[pd.DataFrame], allowed: int) -> float:
    """The lowest down to which these scores raise no more than so many alarms."""
    tried = np.unique(np.concatenate([each.to_numpy().ravel() for each in leak_free]))
    tried = tried[np.isfinite(tried)][::-1]
    for above, threshold in pairwise(tried):
        if sum(len(alarms(each, threshold)) for each in leak_free) > allowed:
            return float(above)
    return float(tried[-1])


def is_found(
    scores: pd.DataFrame, without: pd.DataFrame, threshold: float, column: int, hours: tuple[pd.Timestamp, pd.Timestamp]
) -> bool:
    """Whether the threshold is passed in those hours, at a time at which it is not `without` the burst."""
    has_passed = (scores.iloc[:, column] > threshold) & ~(without.iloc[:, column].reindex(scores.index) > threshold)
    return bool(has_passed[hours[0] : hours[1]].any())
