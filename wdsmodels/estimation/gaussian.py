"""The algebra of normal errors. Causes run along the first axis of an array, and readings along the last."""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.special import log_ndtr, logsumexp

from wdsmodels.arrays import Floats, Mask

TINY = 1e-300
"""Keeps a quotient or a logarithm finite where its argument can be exactly 0."""

NINETY_PER_CENT = 1.6449
"""The standard deviations on either side of a mean that hold 90%."""


class Gaussian:
    """Errors with a mean of 0 and the covariance C = LLᵀ."""

    def __init__(self, covariance: Floats, overwrite: bool = False) -> None:
        """With `overwrite`, the factor takes the covariance's place in memory."""
        self.factor: Floats = cholesky(covariance.T, lower=True, overwrite_a=overwrite, check_finite=False)

    @cached_property
    def precision(self) -> Floats:
        """C⁻¹."""
        lower = lapack.dpotri(self.factor, lower=True)[0]
        lower[np.diag_indices_from(lower)] /= 2
        return np.add(lower, lower.T, order="C")

    def whiten(self, residuals: Floats) -> Floats:
        """L⁻¹r, of one r or of each row. Its entries are independent, with a variance of 1."""
        return solve_triangular(self.factor, residuals.T, lower=True, check_finite=False).T

    def weigh(self, residuals: Floats) -> Floats:
        """C⁻¹r, of one r or of each row."""
        return cho_solve((self.factor, True), residuals.T, check_finite=False).T

    def chi_square(self, residuals: Floats) -> float:
        """rᵀC⁻¹r."""
        return float(np.square(self.whiten(residuals)).sum())

    def deviance(self, residuals: Floats) -> float:
        """−2 ln of the likelihood, but for a constant: rᵀC⁻¹r + ln det C."""
        return self.chi_square(residuals) + 2 * float(np.log(self.factor.diagonal()).sum())

    def conditional_deviations(self) -> Floats:
        """The standard deviation of each entry given all the others: 1 / √(C⁻¹)ᵢᵢ."""
        return self.precision.diagonal() ** -0.5

    def studentised(self, residuals: Floats) -> Floats:
        """How far each entry is from what the others predict, in standard deviations: (C⁻¹r)ᵢ / √(C⁻¹)ᵢᵢ."""
        return self.precision @ residuals * self.conditional_deviations()

    def filled(self, residuals: Floats, present: Mask) -> Floats:
        """With each gap at its mean given the rest: r_gaps = −P_gaps,gaps⁻¹ P_gaps,rest r_rest, where P = C⁻¹."""
        filled = np.where(present, residuals, 0)
        if not present.all():
            of_gaps = self.precision[~present]
            filled[~present] = -np.linalg.solve(of_gaps[:, ~present], of_gaps @ filled)
        return filled

    def size(self, signature: Floats, residuals: Floats) -> Floats:
        """The generalised least-squares size of one cause in each row: sᵀC⁻¹r / sᵀC⁻¹s."""
        weights = self.weigh(signature)
        return residuals @ weights / (signature @ weights + TINY)


def gram(effects: Floats) -> Floats:
    """The covariance EᵀE that independent causes of standard normal size give, from each one's effect."""
    return effects.T @ effects


def across(signature: Floats, effects: Floats, errors: Gaussian) -> Floats:
    """Each effect less its least-squares multiple of a signature: what changes that signature's shape, not its size."""
    return effects - np.outer(errors.size(signature, effects), signature)


def bayes_factor(score: Floats, information: Floats, scale: float | Floats, positive: bool = False) -> Floats:
    """The log of how much likelier the readings are with a cause than without, where its size is not known.

    The cause has the score u = sᵀC⁻¹r and the information I = sᵀC⁻¹s, and its size is N(0, scale²) a priori. With
    the posterior precision p = I + 1/scale² and z = u/√p, the integral over all sizes is exp(z²/2) / (scale · √p).
    A size that must be `positive` has a half-normal prior, which multiplies that by 2Φ(z).
    """
    precision = information + 1 / np.square(scale)
    standard = score / np.sqrt(precision)
    either_sign = (standard**2 - np.log(precision * np.square(scale))) / 2
    return either_sign + np.log(2) + log_ndtr(standard) if positive else either_sign


def log_mean(log_values: Floats | list[float]) -> float:
    """The log evidence for one of several equally likely things, from the log evidence for each."""
    return float(logsumexp(log_values) - np.log(len(log_values)))


def mean_of(rows: Floats) -> Floats:
    """Of each column, without its gaps. It is NaN where there are only gaps."""
    present = ~np.isnan(rows)
    count = present.sum(axis=0)
    return np.where(present, rows, 0).sum(axis=0) / np.where(count, count, np.nan)
