"""Sudden changes of level in the residuals, across which nothing may be averaged."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.changes import Step, clear_step
from wdsmodels.leaks.residuals import Residuals
from wdsmodels.leaks.tuning import WINDOWS


def steps_in(residuals: Residuals) -> list[int]:
    """The first row after each step, in order, by binary segmentation."""
    steps: list[int] = []
    parts = [(0, len(residuals.rows))]
    while parts and len(steps) < WINDOWS.most_steps:
        start, end = parts.pop()
        if step := _clearest_step(residuals.part(slice(start, end))):
            row = start + step.row
            steps.append(row)
            parts += [(start, row), (row, end)]
    return sorted(steps)


def _clearest_step(residuals: Residuals) -> Step | None:
    """In any logger, or in what it has apart from the others, since demand moves them all together."""
    series = residuals.values[:, residuals.sensors.is_pressure]
    if len(series) < WINDOWS.fewest_rows:
        return None
    if series.shape[1] > 2:
        levelled = np.ma.masked_invalid(series)
        levelled -= np.ma.median(levelled, axis=0).filled(0)
        common = np.ma.median(levelled, axis=1).filled(np.nan)
        series = np.column_stack((series, series - common[:, None]))
    regressors, found = _regressors(residuals), []
    for column in series.T:
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) >= WINDOWS.fewest_rows and (step := clear_step(column[rows], regressors[rows])):
            found.append(step._replace(row=int(rows[step.row])))
    return max(found, default=None)


def _regressors(residuals: Residuals) -> Floats:
    """A model's error changes with the pumps, and grows with the demand and its square."""
    regimes = residuals.regime[:, None] == np.unique(residuals.regime)
    demand = residuals.demand / (residuals.demand.max() or 1)
    affordable = len(demand) // WINDOWS.rows_for_a_trend if np.ptp(demand) > WINDOWS.least_swing else 0
    return np.column_stack([regimes, *[demand, demand**2][:affordable]]).astype(float)
