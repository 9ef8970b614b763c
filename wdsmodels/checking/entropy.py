"""Coverage with entropy. f depends only on F1 = Σ a_j and T = −Σ a_j ln a_j, and each step is a line in their plane."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import entr

from wdsmodels.arrays import Floats
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.site_tree import SiteTree, Step
from wdsmodels.problems.entropy import CoverageEntropy

Line = tuple[float, float, float]  # a·F1 + b·T ≤ limit, with b ≥ 0
_LEAST_WEIGHT = 1e-3  # of a line, in all. Any line can be scaled to that
_PARTS, _MOST_CELLS = 8, 300_000  # into which a range of F1 is cut each time; and after which that is given up


class EntropyTree(SiteTree):
    more_is_never_worse = False

    def __init__(self, problem: CoverageEntropy, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        super().__init__(problem, certificate, claim)
        self._response, self._ideal = problem.response, problem.ideal
        self._existing = self._response[problem.sites.existing].max(axis=0, initial=0)
        totals = self._response.sum(axis=1)[problem.sensors(problem.candidates)]
        self._least = totals[totals > 0].min()  # a layout that responds to nothing has the worst f there is

    def narrowed(self, step: Step, layouts: Layouts) -> Layouts | None:
        """a·F1 + b·T sums a·s − b·s ln s over each parameter's strongest response s, which is that of some sensor.

        So for any level u, a parameter's term is at most u + Σ_i max(site i's term − u, 0).
        """
        if self._is_closed(layouts):
            return None
        a, b = reading.number(step["coverage"]), float(reading.prices([step["entropy"]])[0])
        if not _LEAST_WEIGHT <= abs(a) + b <= 1 / _LEAST_WEIGHT:
            raise NotShown("the weights of one of its lines are out of scale")
        floor, existing, response = self._span(layouts)[0], self._existing, self._response[layouts.sites]
        levels = reading.numbers(step["levels"], len(floor))
        if not layouts.fewest.any():  # with no new sensor, the existing ones' own term counts
            levels = np.maximum(levels, a * existing + b * entr(existing))
        raised = np.maximum(response, existing)
        # A response that is under the floor cannot be the strongest.
        gain = (np.maximum(a * raised + b * entr(raised) - levels, 0) * (raised >= floor)).sum(axis=1)
        base = levels.sum() + ROUNDING * np.abs(levels).sum()
        left: Layouts | None = layouts
        if (passed := step.get("passed")) is not None:  # by every layout that is better
            if not self._is_closed(layouts, (a, b, passed := reading.number(passed))):
                raise NotShown("it rules out sites by a line that a better layout need not pass")
            left = layouts.above(gain, passed - base)
        return left and replace(
            left, known=(*layouts.known, (a, b, base + layouts.ceiling(gain) + ROUNDING * (abs(a) + b)))
        )

    def after_steps(self, node: Step, layouts: Layouts) -> Layouts | None:
        left = super().after_steps(node, layouts)
        return None if left is None or self._is_closed(left) else left

    def _span(self, layouts: Layouts) -> tuple[Floats, Floats]:
        """The least and the most that each parameter's strongest response can be."""
        response = self._response[layouts.sites]
        weakest = [response[layouts.group == group].min(axis=0) for group in np.flatnonzero(layouts.fewest)]
        return np.max([self._existing, *weakest], axis=0), np.maximum(response.max(axis=0, initial=0), self._existing)

    def _is_closed(self, layouts: Layouts, *more: Line) -> bool:
        """Whether no point under the lines beats the bound. The range of F1 is cut finer wherever one still may."""
        floor, ceiling = self._span(layouts)
        low, high = (
            np.array([max(floor.sum(), self._least) * (1 - ROUNDING)]),
            np.array([ceiling.sum() * (1 + ROUNDING)]),
        )
        lines = [*layouts.known, *more]
        most_entropy = np.log(np.count_nonzero(ceiling) or 1)
        if low[0] > high[0]:
            return True
        while len(low):
            edges = np.geomspace(low, high, _PARTS + 1)
            if len(low) > _MOST_CELLS or (self._least_f(edges, edges, lines, most_entropy) < self.claim.limit).any():
                return False
            low, high = edges[:-1].ravel(), edges[1:].ravel()
            is_open = self._least_f(low, high, lines, most_entropy) < self.claim.limit
            low, high = low[is_open], high[is_open]
            self.claim.seconds_left()
        return True

    def _least_f(self, low: Floats, high: Floats, lines: Sequence[Line], most_entropy: float) -> Floats:
        """With F1 from `low` to `high`. Under a line, F2 ≤ ln F1 + (limit / F1 − a) / b, which peaks at an end."""
        entropy, is_possible = np.full(low.shape, most_entropy), np.ones(low.shape, dtype=bool)
        for a, b, limit in lines:
            if b:
                at_ends = (np.log(end) + (limit / end - a + ROUNDING * abs(a)) / b for end in (low, high))
                entropy = np.minimum(entropy, np.maximum(*at_ends))
            else:
                is_possible &= np.minimum(a * low, a * high) <= limit
        ideal = self._ideal
        least = ideal.distance(np.minimum(high, ideal.coverage), np.minimum(entropy + ROUNDING, ideal.entropy))
        return np.where(is_possible, least, np.inf)
