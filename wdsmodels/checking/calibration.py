"""Calibration: the tangent of the sum of the pressures' posterior variances."""

from functools import cached_property

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, NotShown
from wdsmodels.checking.inference import InferenceTree, weighted_solve
from wdsmodels.checking.site_tree import Step
from wdsmodels.problems.calibration import Calibration

_CANCELLING = 1e-15  # of terms that nearly cancel: an allowance of about four machine epsilons
_SPARE, _PASSES = 120, 4  # directions beyond the rank, and rounds of subspace iteration. Any number is valid


class CalibrationTree(InferenceTree):
    """K is the prior covariance of all that can be read, and O = K_·J K_J· for the pressures J."""

    problem: Calibration

    def tangent(self, step: Step, places: Ints, weight: Floats, sites: Ints) -> tuple[float, Floats]:
        """The readings S remove tr(Σ⁻¹ O_SS). More weight at a site removes the square of its whitened innovation."""
        problem, covariance = self.problem, self.problem.covariance
        if "rank_price" in step:
            return self._with_rank_limit(step, places, weight, sites)
        overlap, through = problem.overlap.square(places), covariance.of_network.between(places, sites)
        removed = np.trace(weighted_solve(covariance, places, weight, overlap))
        known = weighted_solve(covariance, places, weight, through.reshape(len(through), -1 if len(through) else 0))
        known = known.reshape(through.shape)  # what predicts each site's readings from those of S
        shared = np.tensordot(overlap, known, 1) - 2 * problem.overlap.between(places, sites)
        new = problem.own_overlap[sites] + np.einsum("rit,riu->itu", known, shared)
        precision = np.linalg.inv(problem.survey.own_error[sites])
        # What is new is a small difference of large terms, and each sensor of a layout brings that doubt.
        doubt = _CANCELLING * np.einsum("itu,itu->i", np.abs(precision), np.abs(problem.own_overlap[sites])).max(
            initial=0
        )
        return self._lead(removed) - 2 * problem.sites.most * doubt, np.einsum("itu,itu->i", precision, new)

    def _lead(self, removed: float) -> float:
        problem = self.problem
        return problem.prior * (1 - ROUNDING) - removed - max(self.claim.limit, 0) ** 2 * problem.pressures

    def _with_rank_limit(self, step: Step, places: Ints, weight: Floats, sites: Ints) -> tuple[float, Floats]:
        """r readings remove at most r λ + tr(Z R), for any Z ⪰ 0 with Z ⪰ W − λ. docs/problems/calibration.md has this.

        Z comes from the eigenvectors x with μ > 0 of (O − λK) x = μ Σ x, if W has no more eigenvalues above λ.
        """
        problem, covariance = self.problem, self.problem.covariance
        price = float(reading.prices([step["rank_price"]])[0])
        surplus, axes = np.zeros(0), np.zeros((len(places) * covariance.loadings, 0))
        if len(places):
            whitener = np.linalg.inv(np.linalg.cholesky(covariance.among(places, weight)))
            shifted = problem.overlap.square(places) - price * covariance.of_network.square(places)
            surplus, axes = np.linalg.eigh(whitener @ shifted @ whitener.T)
            surplus, axes = surplus[surplus > 1e-7 * price], whitener.T @ axes[:, surplus > 1e-7 * price]
        if self._eigenvalue_ceilings[min(len(surplus), self._rank)] > price:
            raise NotShown("its price of a direction is too low")
        pull = np.tensordot(problem.overlap.between(places, sites), axes, (0, 0))
        pull -= np.tensordot(covariance.of_network.between(places, sites), axes * (price + surplus), (0, 0))
        gain = np.einsum("itx,itu,iux->i", pull / surplus, np.linalg.inv(problem.survey.own_error[sites]), pull)
        return self._lead(self._rank * price + surplus.sum()), gain

    @property
    def _rank(self) -> int:
        """The most readings that there are, once some sensors have failed."""
        problem = self.problem
        return (len(self.always) + max(problem.sites.most - problem.failures, 1)) * problem.covariance.loadings

    @cached_property
    def _eigenvalue_ceilings(self) -> Floats:
        """W's are those of K_JJ. Each is at least its Ritz value on any subspace, and their squares' sum is known."""
        watched, spread = self.problem.survey.determined, self.problem.survey.spread
        image = np.random.default_rng(1).normal(size=(watched.size, min(self._rank + _SPARE, watched.size)))
        for _ in range(_PASSES + 1):
            basis = np.linalg.qr(image)[0]
            image = spread.times(basis.reshape(*watched.shape, -1) * watched[:, :, None]) * watched[:, :, None]
            image = image.reshape(basis.shape)
        ritz = np.maximum(np.linalg.eigvalsh(basis.T @ image)[::-1], 0)
        squares = np.einsum("itt,it->", self.problem.own_overlap, watched)
        return np.sqrt(np.pad(ritz, (0, self._rank + 1)) ** 2 + max(squares - ritz @ ritz, 0) + 1e-14 * squares)
