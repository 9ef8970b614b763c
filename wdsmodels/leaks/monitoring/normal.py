"""What is normal: how the residuals follow the demand, the pumps, the tanks and the clock, and how they scatter."""

from collections.abc import Mapping

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.changes import correlation_times
from wdsmodels.estimation.covariance import CovarianceModel
from wdsmodels.estimation.gaussian import TINY, Gaussian, gram
from wdsmodels.leaks.monitoring.tuning import LEARNING


class Normal:
    """A ridge regression of the hourly residuals on the features, and the covariance of what that leaves.

    The hours come in blocks, and each block has a level of its own, so that no event is learnt as scatter. An hour's
    covariance has these parts: each sensor's own noise, the model's response to demands at fitted sizes, and the excess
    that was seen beyond those, such as that of a pump which no meter watches.
    """

    def __init__(
        self,
        residuals: Floats,
        features: Floats,
        blocks: Ints,
        present: Mask,
        of_demands: Mapping[str, Floats],
        least_noise: Floats,
    ) -> None:
        """`of_demands` has the covariance from each error of demand, at its stated size."""
        is_member = np.equal.outer(np.unique(blocks), blocks)
        levels = is_member.T / np.sqrt(is_member.sum(axis=1))  # hours × blocks, orthonormal
        residuals = residuals - levels @ (levels.T @ residuals)
        features = features - levels @ (levels.T @ features)
        self._slope_covariance = np.linalg.inv(gram(features) + LEARNING.ridge * np.eye(features.shape[1]))
        #: Features × sensors.
        self.slopes = self._slope_covariance @ features.T @ residuals
        fitted_shapes = np.hstack((features @ np.linalg.cholesky(self._slope_covariance), levels))
        leverage = np.square(fitted_shapes).sum(axis=1)
        left = residuals - features @ self.slopes
        left /= np.sqrt(np.maximum(1 - leverage, LEARNING.least_shown))[:, None]

        model = _variance_components(left, of_demands, least_noise)
        #: Each sensor's own variance. A gap was filled without any.
        self.noise = np.square(model.scale("noise")) / np.maximum(present.mean(axis=0), LEARNING.least_shown)
        #: Of each junction's error of demand, as a multiple of the stated one.
        self.demand_scale = float(model.scale("demand"))
        model = model.rescaled({"noise": np.sqrt(self.noise)})
        self._model = model.with_parts({"excess": _excess(left, model.matrix())})
        self.covariance = self._model.matrix()
        self.hourly = Gaussian(self.covariance)

        # The network's scatter lasts for hours and a logger's does not, so each direction has its own memory.
        strengths, self._directions = eigh(self.covariance, np.diag(self.noise))
        self._to_sensors = np.linalg.inv(self._directions)
        series, network_shares = left @ self._directions, 1 - 1 / np.maximum(strengths, 1)
        shared = _shared_correlation_times(series, network_shares, fitted_shapes)
        self._correlation_times = np.maximum(correlation_times(series), shared)

    def of_mean(self, hours: int, of_demands: Mapping[str, Floats] | None = None) -> Floats:
        """The covariance of a mean over so many hours, in states with these covariances from demand.

        Along a direction with the correlation time τ, it is τ / (hours + τ − 1) of one hour's.
        """
        hourly = self.covariance if of_demands is None else self._model.with_parts(of_demands).matrix()
        return self._scaled(hourly, self._correlation_times / (hours + self._correlation_times - 1))

    def of_slopes(self, difference: Floats) -> Floats:
        """The covariance of what the fitted slopes make of a difference in the features."""
        return difference @ self._slope_covariance @ difference * self._scaled(self.covariance, self._correlation_times)

    def daily_wander(self, differences: Floats, of_demand: Floats) -> float:
        """The multiple of `of_demand` by which days that lie apart differ, beyond what their hours lead one to expect.

        Demands that wander for days move every direction, and a leak only a few, so the median direction is taken.
        """
        if not len(differences):
            return 0.0
        strengths, directions = eigh(of_demand, self.of_mean(24))
        is_telling = strengths > max(LEARNING.telling_direction * strengths[-1], 1e-9)
        if is_telling.sum() < LEARNING.fewest_directions:
            return 0.0
        variances = np.square(differences @ directions[:, is_telling]).mean(axis=0) / 2
        return max(float(np.median((variances - LEARNING.wander_by_chance) / strengths[is_telling])), 0.0)

    def _scaled(self, covariance: Floats, factors: Floats) -> Floats:
        """With the variance along each direction multiplied by its factor."""
        scaling = (self._directions * np.sqrt(factors)) @ self._to_sensors
        return scaling.T @ covariance @ scaling


def _variance_components(hours: Floats, of_demands: Mapping[str, Floats], least_noise: Floats) -> CovarianceModel:
    """The likeliest noise of each sensor, and scale of each error of demand."""
    triangle = np.linalg.qr(hours, mode="r")
    samples = triangle * np.sqrt(len(triangle) / len(hours))  # a few rows with the same covariance
    first_noise = np.maximum(np.sqrt(np.square(hours).mean(axis=0) / 2), least_noise)
    model = CovarianceModel({"noise": np.ones(len(least_noise)), **of_demands}, {"noise": first_noise})
    limits = {"noise": (least_noise, np.inf)} | dict.fromkeys(of_demands, (0.0, np.inf))
    for _ in range(LEARNING.rounds):
        model = model.rescaled(model.likelier_scales(samples, limits))
    return model


def _excess(hours: Floats, fitted: Floats) -> Floats:
    """The covariance along those directions in which the hours scatter more than chance would make of the fitted."""
    ratios, directions = eigh(gram(hours) / len(hours), fitted)
    by_chance = 1 + LEARNING.excess_by_chance * np.sqrt(len(fitted) / len(hours))
    shapes = fitted @ directions
    return (shapes * np.maximum(ratios - by_chance, 0)) @ shapes.T


def _shared_correlation_times(series: Floats, network_shares: Floats, fitted_shapes: Floats) -> Floats:
    """Of each column, if the network's share of its scatter is an AR(1) process with one memory in all columns.

    That memory maximises Whittle's likelihood. One column alone may show a third of its memory, and the search for a
    leak would find just that one. The shapes that were fitted have taken much of the slow scatter with them, so each
    frequency counts by what they left of it.
    """
    power = dct(series, axis=0, norm="ortho") ** 2
    spared = np.maximum(1 - np.square(dct(fitted_shapes, axis=0, norm="ortho")).sum(axis=1), 0)
    cosines = np.cos(np.pi * np.arange(len(series)) / len(series))[:, None]
    costs, times = [], []
    for memory in np.geomspace(*LEARNING.memories):
        correlation = (memory - 1) / (memory + 1)  # from one hour to the next
        of_network = (1 - correlation**2) / (1 + correlation**2 - 2 * correlation * cosines)
        spectrum = 1 - network_shares + network_shares * of_network
        scales = (power / spectrum).sum(axis=0) + TINY
        costs.append((spared @ np.log(scales * spectrum)).sum())
        times.append(spectrum[0] * scales / (power.sum(axis=0) + TINY))
    return times[np.argmin(costs)]
