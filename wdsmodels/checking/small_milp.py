"""A small MILP over the layouts of some sites, by SciPy's own call."""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array, hstack

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking.claim import TOLERANCE, BoundClaim, NotSettled
from wdsmodels.checking.rules import SitingRows
from wdsmodels.problems.sites import Sites

_SOLVED, _INFEASIBLE = 0, 2  # SciPy's statuses


class LayoutProgram:
    """A binary for each site that is `left`, and then so many `more` columns from 0 to 1.

    Every layout of those sites is a solution. With `may_be_partial`, so is every part of one that has no rules.
    """

    def __init__(
        self, sites: Sites, left: Ints, rules: SitingRows, claim: BoundClaim, more: int = 0, may_be_partial: bool = True
    ) -> None:
        self._sites, self._left, self._spacing, self._claim = sites, left, rules.spacing, claim
        self._width, self._rows = len(left) + more, list[LinearConstraint]()
        self._fewest = 0 if may_be_partial and not sites.rules else sites.fewest
        self.add(np.ones((1, len(left))), self._fewest, sites.most)
        if 0 < sites.budget < np.inf:
            self.add(sites.cost[left][None] / sites.budget, upper=1)
        self.add(rules.matrix[:, left], upper=rules.limits)
        self.add(rules.cliques[:, left], upper=1)

    def add(self, matrix: Any, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> None:
        """Rows over the first so many columns."""
        if matrix.shape[0]:
            padding = csr_array((matrix.shape[0], self._width - matrix.shape[1]))
            self._rows.append(LinearConstraint(hstack((csr_array(matrix, dtype=float), padding)), lower, upper))

    def minimise(self, cost: Floats) -> tuple[Ints, float] | None:
        """The best solution's sites, and a bound on the cost. None if there is no solution."""
        while True:
            options = {"time_limit": self._claim.seconds_left(), "mip_rel_gap": TOLERANCE / 10}
            is_whole = np.arange(self._width) < len(self._left)
            best = milp(cost, integrality=is_whole, bounds=(0, 1), constraints=self._rows, options=options)
            if best.status == _INFEASIBLE:
                return None
            if best.status != _SOLVED:
                raise NotSettled
            is_taken = best.x[: len(self._left)] > 0.5
            if not self._cut_off_if_refused(is_taken):
                return self._left[is_taken], best.mip_dual_bound

    def _cut_off_if_refused(self, is_taken: np.ndarray) -> bool:
        """Sites that are too close are barred only as they appear. And the solver may pass a row by a little."""
        sites, layout = self._sites, self._left[is_taken]
        if self._spacing and len(close := np.argwhere(np.triu(self._spacing.among(layout)))):
            for site in np.unique(layout[close]).tolist():  # with a sensor at this site, there is none near it
                near = self._spacing.near(site)[self._left] * 1.0
                self.add(np.where(self._left == site, sites.most, near)[None], upper=sites.most)
            return True
        if sites.cost[layout].sum() <= sites.budget and not (sites.rules and sites.rules.why_broken(layout)):
            return False
        self.add(np.where(is_taken, 1.0, -1.0)[None], upper=len(layout) - 1)
        return True
