"""A covariance that adapts to its residuals: in each part's size, to outliers, and to loggers at a wrong height."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.estimation.covariance import CovarianceModel, Scale, ScaleLimits
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.tuning import ROBUSTNESS

MEDIAN_SIZE = 0.6745  # of a standard normal variable


class Adaptation(NamedTuple):
    """What some residuals have shown of their own errors."""

    scales: Mapping[str, Scale]
    outliers: Floats
    """The variance that each reading has beyond the others."""
    wrong_heights: Floats
    """The variance that each sensor's offset has beyond the stated one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustCovariance(CovarianceModel):
    """The named parts, plus the variances of an `Adaptation`. `sensor_of` is the sensor of each reading.

    Only a sensor that has a variance in the part "offset" can be found to stand at a wrong height.
    """

    sensor_of: Ints
    outliers: Floats
    wrong_heights: Floats

    @classmethod
    def of(cls, parts: Mapping[str, Floats], sensor_of: Ints, adaptation: Adaptation) -> Self:
        scales, outliers, wrong_heights = adaptation
        return cls(parts, scales, sensor_of=sensor_of, outliers=outliers, wrong_heights=wrong_heights)

    @property
    def adaptation(self) -> Adaptation:
        return Adaptation(self.scales, self.outliers, self.wrong_heights)

    def scale(self, name: str) -> float:
        return float(super().scale(name))

    def matrix(self, without: Collection[str] = ()) -> Floats:
        total = super().matrix(without)
        total[np.diag_indices_from(total)] += self.outliers
        for sensor in np.flatnonzero(self.wrong_heights).tolist():
            own = self.sensor_of == sensor
            total[np.ix_(own, own)] += self.wrong_heights[sensor]
        return total

    def only(self, readings: Mask) -> Self:
        return replace(super().only(readings), sensor_of=self.sensor_of[readings], outliers=self.outliers[readings])

    def with_usual_offsets(self) -> Self:
        return replace(self, wrong_heights=np.zeros_like(self.wrong_heights))

    def deviance(self, residuals: Floats) -> float:
        """−2 ln of their likelihood. Each term that is set aside pays what it would gain at its threshold."""
        price = np.count_nonzero(self.outliers) * _gain_at(ROBUSTNESS.outlier)
        price += np.count_nonzero(self.wrong_heights) * _gain_at(ROBUSTNESS.wrong_height)
        return self.gaussian.deviance(residuals) + float(price)

    def correlation_time(self, residuals: Floats) -> float:
        """How many readings in a row are worth one: (1 + ρ) / (1 − ρ), with ρ from each to its sensor's next."""
        order = np.argsort(self.sensor_of, kind="stable")
        series = self.gaussian.studentised(residuals)[order]
        has_next = np.diff(self.sensor_of[order]) == 0
        correlation = (series[1:] * series[:-1])[has_next].sum() / (series @ series + TINY)
        correlation = np.clip(correlation, 0, ROBUSTNESS.most_correlation)
        return float((1 + correlation) / (1 - correlation))

    def adapted(self, residuals: Floats, limits: ScaleLimits, sets_aside: bool = True) -> Self:
        """With the likeliest scales within the limits."""
        limits = {name: each for name, each in limits.items() if name in self.parts}
        current = self
        for _ in range(ROBUSTNESS.rounds):
            following = current.rescaled(current.likelier_scales(residuals, limits))
            if sets_aside:
                outliers = current._next_outliers(residuals)
                following = replace(following, outliers=outliers, wrong_heights=current._next_wrong_heights(residuals))
            if current._is_near(following):
                break
            current = following
        return current

    def _is_near(self, other: Self) -> bool:
        moves = [abs(np.log(other.scale(name) / self.scale(name))) for name in other.scales]
        pairs = (self.outliers, other.outliers), (self.wrong_heights, other.wrong_heights)
        is_settled = all(np.allclose(*pair, rtol=ROBUSTNESS.settled_variance, atol=0) for pair in pairs)
        return is_settled and max(moves, default=0) < ROBUSTNESS.settled_scale

    def _next_outliers(self, residuals: Floats) -> Floats:
        """Where all scatter more than the covariance says, the threshold widens with their median."""
        errors = self.gaussian
        widening = max(1.0, float(np.median(np.abs(errors.studentised(residuals)))) / MEDIAN_SIZE)
        threshold = ROBUSTNESS.outlier * widening
        return _excess(errors.weigh(residuals), errors.precision.diagonal(), self.outliers, threshold)

    def _next_wrong_heights(self, residuals: Floats) -> Floats:
        sensors = len(self.wrong_heights)
        signatures = (self.sensor_of == np.arange(sensors)[:, None]) & (self.parts["offset"].diagonal() > 0)
        information = ((signatures @ self.gaussian.precision) * signatures).sum(axis=1)
        scores = sum_by(self.sensor_of, self.gaussian.weigh(residuals), sensors)
        has_one, variances = information > 0, np.zeros(sensors)
        allowed = self.wrong_heights[has_one]
        variances[has_one] = _excess(scores[has_one], information[has_one], allowed, ROBUSTNESS.wrong_height)
        return variances


def _gain_at(deviations: float) -> float:
    """The deviance that a term at t deviations saves by getting a variance of its own: t² − 1 − ln t²."""
    return deviations**2 - 1 - np.log(deviations**2)


def _excess(scores: Floats, information: Floats, allowed: Floats, threshold: float) -> Floats:
    """The likeliest variance to add to each term that is beyond the threshold from what all else predicts of it.

    That distance is score / information, and its variance is 1 / information, less what the term is `allowed` already.
    """
    distances = scores / information
    variances = np.maximum(1 / information - allowed, TINY)
    return np.where(distances**2 > threshold**2 * variances, distances**2 - variances, 0.0)


def medians(table: Floats) -> Floats:
    """Of each row, without its gaps; NaN where it has nothing. NumPy's warns of that."""
    if not table.shape[1]:
        return np.full(len(table), np.nan)
    ordered, counts, rows = np.sort(table, axis=1), np.isfinite(table).sum(axis=1), np.arange(len(table))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
