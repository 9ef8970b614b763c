"""A Gaussian over very many unknowns, conditioned in the space of the few readings."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.gaussian import Gaussian

_MOST_RANK = 120  # of what has been learnt. A step's work grows with it
_MOST_HELD = 400  # unknowns at their lower limit that are solved for exactly; any more are clipped
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Belief:
    """The covariance is P = diag(variance) + shared sharedᵀ − learned learnedᵀ, and is never formed.

    A `jacobian` is readings × unknowns, and `noise` is the covariance of the readings' own errors.
    """

    mean: Floats
    variance: Floats
    shared: Floats  # unknowns × causes: what some of them have in common
    learned: Floats  # unknowns × rank: what readings have taken away

    def times(self, columns: Floats) -> Floats:
        """P times a matrix."""
        return (
            self.variance[:, None] * columns
            + self.shared @ (self.shared.T @ columns)
            - self.learned @ (self.learned.T @ columns)
        )

    def deviation(self) -> Floats:
        learned = np.einsum("ij,ij->i", self.learned, self.learned)
        return np.sqrt(np.maximum(self.variance + np.square(self.shared).sum(axis=1) - learned, 0))

    def faded(self, memory: Floats) -> "Belief":
        """A step of a first-order autoregression: each unknown keeps this share of what was known of it."""
        learned = self.learned * memory[:, None]
        if learned.shape[1] > _MOST_RANK:  # dropping the weakest directions only makes it less sure
            directions = np.linalg.eigh(learned.T @ learned).eigenvectors
            learned = learned @ directions[:, -_MOST_RANK * 3 // 4 :]
        return replace(self, mean=self.mean * memory, learned=learned)

    def of_innovations(self, jacobian: Floats, noise: Floats) -> Gaussian:
        """How the readings scatter about those at the mean: JPJᵀ + noise."""
        return Gaussian(jacobian @ self.times(jacobian.T) + noise)

    def given(self, jacobian: Floats, innovation: Floats, noise: Floats, lowest: Floats) -> "Belief":
        """Kalman's update, after readings that differ by `innovation` from those at the mean.

        With LLᵀ = JPJᵀ + noise and G = PJᵀL⁻ᵀ, the mean moves by GL⁻¹ · innovation, and P loses GGᵀ. The mean is
        then moved to the mode above `lowest`.
        """
        if not len(innovation):
            return self._above(lowest)
        with_readings = self.times(jacobian.T)
        innovations = Gaussian(jacobian @ with_readings + noise)
        gain = innovations.whiten(with_readings)
        mean = self.mean + gain @ innovations.whiten(innovation)
        return replace(self, mean=mean, learned=np.hstack((self.learned, gain)))._above(lowest)

    def _above(self, lowest: Floats) -> "Belief":
        """The mode is mean + Pλ, where the dual prices λ ≥ 0 of the limits solve a non-negative least squares."""
        mode, held = self.mean, np.empty(0, dtype=np.int64)
        while len(held) < _MOST_HELD:
            under = np.setdiff1d(np.flatnonzero(mode < lowest - 100 * _ROUNDING), held)
            if not len(under):
                break
            lowest_first = under[np.argsort((mode - lowest)[under])]
            held = np.append(held, lowest_first[: _MOST_HELD - len(held)])
            columns = self._columns(held)
            among_held = Gaussian(columns[held] + _ROUNDING * np.eye(len(held)))
            shortfall = among_held.whiten((lowest - self.mean)[held])
            prices, _ = nnls(among_held.factor.T, shortfall, maxiter=50 * len(held))
            mode = self.mean + columns @ prices
        return replace(self, mean=np.maximum(mode, lowest))

    def _columns(self, unknowns: Ints) -> Floats:
        columns = self.shared @ self.shared[unknowns].T - self.learned @ self.learned[unknowns].T
        columns[unknowns, np.arange(len(unknowns))] += self.variance[unknowns]
        return columns
