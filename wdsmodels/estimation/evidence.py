"""The evidence for a cause: the likelihood of the residuals, with the cause's size and the errors' integrated out."""

from collections.abc import Sequence
from copy import copy
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.gaussian import bayes_factor
from wdsmodels.estimation.tuning import EVIDENCE

_UNDERFLOW = -50  # the log of a term that adds nothing to 1. Far lower ones make `exp` slow


class Fits(NamedTuple):
    """Of some causes, each alone."""

    log_evidence: Floats
    sizes: Floats
    """The likeliest size of each."""
    inflations: Ints
    """The inflation of the errors at which it has that size."""

    def of(self, causes: Ints) -> "Fits":
        return Fits(*(each[causes] for each in self))  # type: ignore[arg-type]

    def update(self, causes: Ints, theirs: "Fits") -> None:
        for own, new in zip(self, theirs, strict=True):
            own[causes] = new


class Evidence:
    """The residuals are r = Σ size · signature + error, where the error has the covariance a² N + b² D.

    N comes through the network, and D is the sensors' own. An *inflation* is a pair (a, b). In the generalised
    eigenvectors of N and D, both are diagonal. So each inflation costs only one weighted sum.

    All evidence is a logarithm, with the same constant left out.
    """

    def __init__(
        self, residuals: Floats, of_network: Floats, of_sensors: Floats, adaptive: bool, noise: float | None = None
    ) -> None:
        """Unless `adaptive`, the one inflation is (1, 1).

        Given a logger's `noise`, b inflates that alone, and never takes it below the rounding of a reading.

        `residuals` may have a row for each of several cases, for `of_each` to weigh at once.
        """
        strengths, self._basis = eigh(of_network, of_sensors)
        self.residuals = self.rotated(residuals)
        inflations = list(product(EVIDENCE.network_inflations, EVIDENCE.sensor_inflations)) if adaptive else [(1, 1)]
        self.network_inflations, sensor_inflations = np.array(inflations, dtype=float).T
        variances = np.outer(self.network_inflations**2, np.maximum(strengths, 0))
        if noise is not None:
            sensor_inflations = np.maximum(sensor_inflations * noise, EVIDENCE.rounding) / max(noise, EVIDENCE.rounding)
        variances += sensor_inflations[:, None] ** 2
        #: Inflations × rotated readings.
        self.precisions = 1 / variances
        # A Cauchy prior on ln a and on ln b: the stated errors weigh most, and none is ruled out.
        log_priors = -np.log1p(np.log(inflations) ** 2).sum(axis=1)
        deviances = np.log(variances).sum(axis=1) + self.residuals**2 @ self.precisions.T
        #: Each inflation's prior times its likelihood with no cause.
        self.of_inflations = log_priors - deviances / 2

    @property
    def of_nothing(self) -> float:
        return float(logsumexp(self.of_inflations))

    def of_case(self, case: int) -> "Evidence":
        """Where the residuals have a row for each of several."""
        own = copy(self)
        own.residuals, own.of_inflations = self.residuals[case], self.of_inflations[case]
        return own

    def rotated(self, signatures: Floats) -> Floats:
        """In the basis in which the errors are independent."""
        return (signatures.reshape(-1, len(self._basis)) @ self._basis).reshape(signatures.shape)

    def of_each(self, signatures: Floats, scales: Sequence[float] | Floats, positive: bool = False) -> Fits:
        """For each cause alone. Its size is normal a priori, at one of these scales, which are equally likely."""
        scores, information = self._scores(self.rotated(signatures))
        # The last three axes are inflations × scales × causes.
        scale = np.reshape(scales, (-1, 1))
        scores, information = scores[..., None, :], information[:, None, :]
        terms = self.of_inflations[..., None, None] + bayes_factor(scores, information, scale, positive)
        sizes = scores / (information + scale**-2.0)

        # Inflations and scales become one axis, which is summed over.
        merged = (*terms.shape[:-3], -1, len(signatures))
        terms, sizes = terms.reshape(merged), sizes.reshape(merged)
        likeliest = terms.argmax(axis=-2, keepdims=True)
        sizes = np.take_along_axis(sizes, likeliest, axis=-2)[..., 0, :]
        return Fits(
            log_evidence=_log_sum(terms) - np.log(len(scale)),
            sizes=np.maximum(sizes, 0) if positive else sizes,
            inflations=likeliest[..., 0, :] // len(scale),
        )

    def of_all(self, signatures: Floats) -> float:
        """For all these causes at once, each of a standard normal size.

        With the scores u and the posterior precision A = SC⁻¹Sᵀ + I, the Bayes factor is exp(uᵀA⁻¹u / 2) / √det A.
        """
        rotated, terms = self.rotated(signatures), []
        for of_inflation, precision in zip(self.of_inflations, self.precisions, strict=True):
            weighted = rotated * precision
            factor = np.linalg.cholesky(weighted @ rotated.T + np.eye(len(rotated)))
            standard = np.linalg.solve(factor, weighted @ self.residuals)
            terms.append(of_inflation + standard @ standard / 2 - np.log(factor.diagonal()).sum())
        return float(logsumexp(terms))

    def of_each_beside(self, signatures: Floats, others: Floats, log_priors: Floats, scale: float) -> Fits:
        """For each cause, of a standard normal size, together with one of the `others`, of a positive size.

        The cause is integrated out first. That leaves each other cause the part of its score and of its information
        that the first cannot take. Its size is at the `scale`, and counts only where it comes out positive.
        """
        rotated, others = self.rotated(signatures), self.rotated(others)
        log_priors = (log_priors - logsumexp(log_priors))[:, None]
        scores, information = self._scores(rotated)
        other_scores, other_information = self._scores(others)
        alone = self.of_inflations[:, None] + bayes_factor(scores, information, 1.0)
        terms, sizes, causes = np.empty_like(alone), np.empty_like(alone), np.arange(len(rotated))
        for inflation, precision in enumerate(self.precisions):
            own_precision = information[inflation] + 1
            taken = (others * precision) @ rotated.T / own_precision  # others × causes: a size for each unit of size
            score_left = np.maximum(other_scores[inflation][:, None] - taken * scores[inflation], 0)
            information_left = np.maximum(other_information[inflation][:, None] - taken**2 * own_precision, 0)
            gains = log_priors + bayes_factor(score_left, information_left, scale)
            terms[inflation] = alone[inflation] + _log_sum(gains)
            best = gains.argmax(axis=0), causes
            other_size = score_left[best] / (information_left[best] + scale**-2)
            sizes[inflation] = scores[inflation] / own_precision - taken[best] * other_size
        inflations = terms.argmax(axis=0)
        return Fits(_log_sum(terms), sizes[inflations, causes], inflations)

    def _scores(self, rotated: Floats) -> tuple[Floats, Floats]:
        """Inflations × causes: the score sᵀC⁻¹r, and the information sᵀC⁻¹s."""
        weighted = self.precisions * self.residuals[..., None, :]
        return weighted @ rotated.T, self.precisions @ np.square(rotated).T


def _log_sum(terms: Floats) -> Floats:
    """ln Σ exp, down the columns. SciPy's takes several times as long."""
    largest = terms.max(axis=-2, keepdims=True)
    return largest[..., 0, :] + np.log(np.exp(np.maximum(terms - largest, _UNDERFLOW)).sum(axis=-2))
