"""Steps and ramps in a series: where one fits best, and how well."""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.tuning import CHANGES

_NO_RANK = 1e-8  # a singular value below this is rounding


class Scan(NamedTuple):
    """A change that begins at each row in turn, fitted by least squares beside some regressors.

    With M the projection that removes the regressors, a change of the shape s has the score sᵀMy and the information
    sᵀMs. Its size is their quotient, and it takes score² / information off the sum of squares.
    """

    score: Floats
    information: Floats

    @property
    def sizes(self) -> Floats:
        return self.score / self.information

    @property
    def gains(self) -> Floats:
        return self.score**2 / self.information


class Series:
    """Values in order, with what some regressors explain taken out. Unless they are given, that is the mean."""

    def __init__(self, values: Floats, regressors: Floats | None = None) -> None:
        """`regressors` is rows × regressors."""
        if regressors is None:
            self._basis = np.full((len(values), 1), len(values) ** -0.5)
        else:
            basis, singular_values, _ = np.linalg.svd(regressors, full_matrices=False)
            self._basis = basis[:, singular_values > _NO_RANK]
        self.residuals = self.without_regressors(values)
        #: The degrees of freedom that are left once a change is fitted too.
        self.freedom = len(values) - self._basis.shape[1] - 1
        self._later = np.arange(len(values), 0, -1.0)  # rows, from each one on

    def without_regressors(self, values: Floats) -> Floats:
        return values - self._basis @ (self._basis.T @ values)

    def steps(self) -> Scan:
        """Of the shape 0, ..., 0, 1, 1, 1, ..., whose first 1 is at the row."""
        return self._scan(_tails(self.residuals), _tails(self._basis), self._later)

    def ramps(self) -> Scan:
        """Of the shape 0, ..., 0, 1, 2, 3, ..., whose last 0 is at the row."""
        later = self._later
        square_sums = (later - 1) * later * (2 * later - 1) / 6
        return self._scan(_moments(self.residuals), _moments(self._basis), square_sums)

    def _scan(self, score: Floats, overlaps: Floats, square_sums: Floats) -> Scan:
        information = square_sums - np.square(overlaps).sum(axis=1)
        return Scan(score, np.maximum(information, _NO_RANK))


def _tails(values: Floats) -> Floats:
    """Σ values[i] over i ≥ k, for each k."""
    return values[::-1].cumsum(axis=0)[::-1]


def _moments(values: Floats) -> Floats:
    """Σ (i − k) · values[i] over i ≥ k, for each k."""
    tails = _tails(values)
    return _tails(tails) - tails


class Onset(NamedTuple):
    """When a rise began, and whether it came at once or by degrees."""

    step: int
    """The first row at the new level."""
    ramp: int
    """The row from which it would have grown evenly."""
    lead_over_slow_ramp: float
    """The χ² by which the step fits better than that ramp."""
    lead_over_any_ramp: float
    """The same against ramps however short, since a leak that grows within days begins like a step."""

    @property
    def is_sudden(self) -> bool:
        return self.lead_over_any_ramp > CHANGES.sudden

    @property
    def is_gradual(self) -> bool:
        return self.lead_over_slow_ramp < 0


def onset_of(hourly: Floats, earliest: int) -> Onset:
    """Of a series that rises, at the row `earliest` or later.

    A gain in the sum of squares becomes a χ² by the variance of what the better shape leaves, times the hours for
    which that stays correlated.
    """
    series, hours = Series(hourly), np.arange(len(hourly))
    steps, ramps = series.steps(), series.ramps()
    by_step = steps.gains * (steps.score > 0)
    by_ramp = ramps.gains * (ramps.score > 0)
    by_slow_ramp = by_ramp * (len(hours) - hours >= CHANGES.shortest_ramp)
    step = earliest + int(by_step[earliest:].argmax())
    ramp = earliest + int(by_slow_ramp[earliest:].argmax())
    if by_step[step] >= by_slow_ramp[ramp]:
        fitted = steps.sizes[step] * (hours >= step)
    else:
        fitted = ramps.sizes[ramp] * np.maximum(hours - ramp, 0)
    left = series.without_regressors(hourly - fitted)
    variance = left.var() * correlation_times(left[:, None])[0] + TINY
    return Onset(
        step,
        ramp,
        lead_over_slow_ramp=float((by_step[step] - by_slow_ramp[ramp]) / variance),
        lead_over_any_ramp=float((by_step[step] - by_ramp.max()) / variance),
    )


class Step(NamedTuple):
    t_statistic: float
    row: int


def clear_step(values: Floats, regressors: Floats) -> Step | None:
    """The step of either sign that fits some pressures best beside the regressors, if it is large and clear."""
    series = Series(values, regressors)
    if series.freedom < CHANGES.fewest_freedom:
        return None
    steps, rows = series.steps(), np.arange(len(values))
    has_two_rows_each_side = (rows >= 2) & (rows <= len(rows) - 2)
    is_distinct = steps.information > 0.5  # from the regressors. A step with two rows on each side has 1 or more
    gains = np.where(has_two_rows_each_side & is_distinct, steps.gains, 0)
    row = int(gains.argmax())
    if not gains[row]:
        return None
    size = steps.sizes[row]
    square_sum = series.residuals @ series.residuals - gains[row]
    deviation = np.sqrt(max(square_sum, _NO_RANK**2) / series.freedom)
    t_statistic = np.sqrt(gains[row]) / deviation
    widening = 1 + CHANGES.few_rows / series.freedom
    is_large = abs(size) > max(CHANGES.least_step, CHANGES.step_over_scatter * widening * deviation)
    return Step(float(t_statistic), row) if is_large and t_statistic > CHANGES.least_t else None


def has_passed(rise: Floats) -> bool:
    """Whether a rise is a pulse, which is over in the last quarter of its rows."""
    latest = rise[-max(len(rise) // 4, 2) :].mean()
    return bool(latest < CHANGES.lasting_end * rise.mean())


def correlation_times(series: Floats) -> Floats:
    """Of each column, 1 + 2 Σ ρ(lag): so many rows count as one. The sum ends where ρ has faded."""
    power = np.square(series).sum(axis=0) + TINY
    lags = range(1, min(CHANGES.longest_lag, len(series) // 2))
    correlations = np.array([(series[lag:] * series[:-lag]).sum(axis=0) / power for lag in lags])
    has_not_faded = np.minimum.accumulate(correlations > CHANGES.faded)
    return 1 + 2 * (correlations * has_not_faded).sum(axis=0)
