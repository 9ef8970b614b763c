"""A bound for calibration that knows that r readings can settle only r directions.

The plain relaxation spreads thin weights over many sites, and so settles every direction at once. In the space of the
errors, let W weigh them by their effect on the pressures, and R be the share of their covariance that the readings
remove. R has a trace of r at most. So for any price λ ≥ 0, and any Z ⪰ 0 with Z ⪰ W − λI,

    tr(W R) ≤ r λ + tr(Z R),

and tr(Z R) is concave in the weights. The best Z at given weights comes from the eigenvectors x with μ > 0 of

    (overlap − λ K) x = μ Σ x,

over the readings that have weight. That Z is valid only if W has no more eigenvalues above λ than there are such x.
"""

import numpy as np
from scipy.linalg import eigh

from wdsmodels.arrays import Floats, Ints
from wdsmodels.problems.calibration import Calibration
from wdsmodels.problems.inference import Tangent

_SPARE_DIRECTIONS = 100  # beyond the rank, so that the eigenvalues which are left out count for little
_PASSES = 3
_ROUNDING = 1e-13  # of a sum of squared eigenvalues


class RankLimit:
    def __init__(self, problem: Calibration) -> None:
        self._problem = problem
        sensors = len(problem.places(problem.sites.candidates[:0])) + max(problem.sites.most - problem.failures, 1)
        self._rank = sensors * problem.covariance.loadings
        self._prices = _prices(problem, self._rank)
        self.price = self._prices[0]  # of the last tangent

    def tangent(self, places: Ints, weight: Floats, sites: Ints) -> Tangent:
        problem, covariance = self._problem, self._problem.covariance
        overlap, spread = problem.overlap.square(places), covariance.of_network.square(places)
        readings, directions = covariance.among(places, weight), min(len(self._prices) - 1, len(spread))
        while directions:
            price, largest = self._prices[directions], (len(spread) - directions, len(spread) - 1)
            surplus, axes = eigh(overlap - price * spread, readings, subset_by_index=largest)
            if (found := int(np.count_nonzero(surplus > 1e-6 * price))) == directions:
                pull = np.tensordot(problem.overlap.between(places, sites), axes, (0, 0))
                pull -= np.tensordot(covariance.of_network.between(places, sites), axes * (price + surplus), (0, 0))
                gain = ((covariance.own_whitener(sites) @ pull) ** 2 / surplus).sum(axis=(1, 2))
                self.price = price
                return Tangent(problem.prior - self._rank * price - surplus.sum(), gain)
            directions = found
        self.price = self._prices[0]
        return Tangent(problem.prior - self._rank * self._prices[0], np.zeros(len(sites)))


def _prices(problem: Calibration, rank: int) -> Floats:
    """For each count up to the rank, a price that no more of W's eigenvalues can lie above.

    Those are the eigenvalues of the pressures' covariance. Each is at least its Ritz value on any subspace, and their
    squares have a known sum, which limits each from above as well.
    """
    watched, spread = problem.survey.determined, problem.survey.spread

    def times(basis: Floats) -> Floats:
        weights = basis.reshape(*watched.shape, -1) * watched[:, :, None]
        return (spread.times(weights) * watched[:, :, None]).reshape(watched.size, -1)

    image = np.random.default_rng(0).normal(size=(watched.size, min(rank + _SPARE_DIRECTIONS, watched.size)))
    for _ in range(_PASSES + 1):
        image = times(basis := np.linalg.qr(image)[0])
    ritz = np.maximum(np.linalg.eigvalsh(basis.T @ image)[::-1], 0)
    squares = float(np.einsum("itt,it->", problem.own_overlap, watched))
    unseen = max(squares - ritz @ ritz, 0) + _ROUNDING * squares
    return np.sqrt(np.append(ritz, 0)[: rank + 1] ** 2 + unseen)
