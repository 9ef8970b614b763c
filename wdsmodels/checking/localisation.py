"""Localisation: the tangent of the logarithm of the confusion."""

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking.claim import ROUNDING
from wdsmodels.checking.inference import InferenceTree, weighted_solve
from wdsmodels.checking.site_tree import Step
from wdsmodels.problems.localisation import ALIKE_WITHIN, POWER, SIZE_PRECISION, Localisation


class LocalisationTree(InferenceTree):
    problem: Localisation

    def tangent(self, step: Step, places: Ints, weight: Floats, sites: Ints) -> tuple[float, Floats]:
        """In each view, the leaks' responses R have the Gram matrix G = Rᵀ Σ⁻¹ R.

        More weight at a site adds to G the square of what is new in its responses, over its own error.
        """
        problem, responses = self.problem, self.problem.leaks.responses
        read = responses[places].reshape(-1, responses.shape[-1])
        value, gain = 0.0, np.zeros(len(sites))
        for view in problem.views:
            solved = weighted_solve(view, places, weight, read)
            confusion, slope = self._confusion(read.T @ solved)
            new = responses[sites] - np.tensordot(view.of_network.between(places, sites), solved, (0, 0))
            precision = np.linalg.inv(view.survey.own_error[sites])
            value += np.log(confusion) / len(problem.views)
            gain -= np.einsum("itp,itu,iup->i", new @ slope, precision, new) / confusion / len(problem.views)
        return value - ROUNDING - np.log(max(self.claim.limit, 1e-300)), gain

    def _confusion(self, gram: Floats) -> tuple[float, Floats]:
        """And its derivative by each entry of G.

        The separation of two leaks is the least, over their relative difference in size t, of
        |(1 − t/2) r_p − (1 + t/2) r_q|² + SIZE_PRECISION t². Its derivative is that of this square, at the best t.
        """
        leaks, size = self.problem.leaks, gram.diagonal()
        t = (size[:, None] - size) / 2 / ((size[:, None] + size + 2 * gram) / 4 + SIZE_PRECISION)
        own, other = 1 - t / 2, 1 + t / 2
        separation = own**2 * size[:, None] + other**2 * size - 2 * own * other * gram + SIZE_PRECISION * t**2
        root = 1 / (1 + separation / ALIKE_WITHIN)
        terms = leaks.distance * leaks.share * root**2
        look_alikes = terms.sum(axis=1) + 1e-300
        by_look_alikes = self.problem.emphasis * POWER * look_alikes ** (POWER - 1)
        by_separation = -2 / ALIKE_WITHIN * by_look_alikes[:, None] * terms * root
        on_diagonal = (by_separation * own**2).sum(axis=1) + (by_separation * other**2).sum(axis=0)
        slope = np.diag(on_diagonal) - (by_separation + by_separation.T) * own * other
        return float(self.problem.emphasis @ look_alikes**POWER) + 1e-300, slope
