"""Coverage: lists of levels rule out most sites, and a small MILP on the others finds no better layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from wdsmodels.arrays import Floats
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotSettled, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.site_tree import SiteTree, Step
from wdsmodels.checking.small_milp import LayoutProgram
from wdsmodels.problems.coverage import Coverage, StreamedCoverage

_BATCH, _MOST_ENTRIES = 256, 1e8  # rows of the matrix at a time; and entries of the sites that are left
_SCALE = 1e4  # of the bound as the solver sees it: far above its absolute tolerances


class CoverageTree(SiteTree):
    """It has only a root. For any level u, a parameter is covered to at most u + Σ_i max(S_ij − u, 0) y_i."""

    def __init__(self, problem: Coverage | StreamedCoverage, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        prices = certificate.get("prices") or [{}] * len(certificate["levels"])
        steps = [{"levels": levels, **own} for levels, own in zip(certificate["levels"], prices, strict=True)]
        super().__init__(problem, {**certificate, "nodes": [{"steps": steps}]}, claim)
        self._rows = problem.response.__getitem__ if isinstance(problem, Coverage) else problem.stream.rows
        self._floor = self._levels = self._rows(problem.sites.existing).max(axis=0, initial=0)

    def inequality(self, step: Step, layouts: Layouts) -> tuple[Floats, float]:
        self._levels = np.maximum(reading.numbers(step["levels"], len(self._floor)), self._floor)
        gain = np.zeros(len(layouts.sites))
        for first in range(0, len(gain), _BATCH):
            self.claim.seconds_left()
            rows = self._rows(layouts.sites[first : first + _BATCH])
            gain[first : first + _BATCH] = np.maximum(rows - self._levels, 0).sum(axis=1)
        return gain, self.claim.limit - self._levels.sum() * (1 + ROUNDING)

    def settle(self, node: Step, layouts: Layouts) -> None:
        """That inequality is added for each parameter, at the levels of each layout that seems to beat the bound."""
        if len(layouts.sites) * len(self._floor) > _MOST_ENTRIES:
            raise NotSettled
        response, floor, levels = self._rows(layouts.sites), self._floor, self._levels
        ceiling = np.maximum(response.max(axis=0, initial=0), floor) + 1e-300
        if layouts.count() == 1 or not self.claim.is_beaten_by(ceiling.sum()):
            super().settle(node, layouts)
            return
        program = LayoutProgram(self.problem.sites, layouts.sites, self.rules, self.claim, more=len(floor))
        cost = np.append(np.zeros(len(response)), -_SCALE * ceiling / max(self.claim.limit, 1e-9 * ceiling.sum()))
        while True:
            passing = csr_array(np.maximum(response - levels, 0).T / ceiling[:, None])
            program.add(hstack((-passing, eye_array(len(floor)))), upper=levels / ceiling)
            if (best := program.minimise(cost)) is None:
                return
            reached = np.maximum(self._rows(best[0]).max(axis=0, initial=0), floor)
            if self.claim.is_beaten_by(reached.sum()):
                raise NotShown("a layout of the sites that it leaves is better")
            if -best[1] <= _SCALE:
                return
            if np.array_equal(reached, levels):
                raise NotSettled
            levels = reached
