"""The walk down a tree over sets of layouts, which most problems of sensors share.

Each step of a node gives a sum over sites that every better layout passes. That rules out some sites, or all layouts.
What is left is split by the number of sensors in a part, or is scored.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.rules import SitingRows
from wdsmodels.problems.sensors import SensorProblem

Step = Mapping[str, Any]
_MOST_SCORED = 5_000_000  # layouts of one node, which are held at once
_BATCH = 100_000  # of those, between two looks at the clock


class SiteTree:
    more_is_never_worse = True  # whether a further sensor cannot make the objective worse

    def __init__(self, problem: SensorProblem, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        self.problem, self.claim, self._nodes = problem, claim, certificate["nodes"]
        self.rules = SitingRows(problem.sites, certificate)

    @classmethod
    def check(cls, problem: Any, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        cls(problem, certificate, claim).walk()

    def inequality(self, step: Step, layouts: Layouts) -> tuple[Floats, float]:
        """Gains for the sites, and a threshold that their sum passes in each of these layouts that beats the bound."""
        raise NotShown("it has a step, and nothing is known of this objective but its values")

    def narrowed(self, step: Step, layouts: Layouts) -> Layouts | None:
        """At least those of the layouts that keep the rules and beat the bound, by one step."""
        gain, threshold = self.inequality(step, layouts)
        allowance, use = self.rules.priced(step)
        return layouts.above(gain - use[layouts.sites], threshold - allowance - ROUNDING * abs(allowance))

    def walk(self, root: int = 0) -> None:
        waiting = [(root, Layouts.all_of(self.problem.sites))]
        while waiting:
            number, layouts = waiting.pop()
            node = self._nodes[number]
            if (left := self.after_steps(node, layouts)) is None:
                continue
            if "split" not in node:
                self.settle(node, left)
                continue
            for count, child in left.split(reading.indices(node["split"], len(self.problem.ids))):
                if (below := node["children"].get(str(count))) is None:
                    raise NotShown(f"node {number} of its tree lacks a branch")
                if not below > number:
                    raise ValueError("a tree with a circle")
                waiting.append((below, child))

    def after_steps(self, node: Step, layouts: Layouts) -> Layouts | None:
        left = self.rules.narrowing(layouts)
        self.claim.seconds_left()
        for step in node.get("steps", ()):
            left = left and self.narrowed(step, left)
        return left

    def settle(self, node: Step, layouts: Layouts) -> None:
        """A leaf holds no better layout if none is when scored, or if all of its sites together are not better."""
        if layouts.count() <= (_MOST_SCORED if node.get("scored") else 1):
            for table in layouts.listed():
                is_affordable = self.problem.sites.cost[table].sum(axis=1) <= layouts.budget * (1 + ROUNDING)
                for first in range(0, len(table), _BATCH):
                    self.claim.seconds_left()
                    self._refute(self.suspects(table[first : first + _BATCH][is_affordable[first : first + _BATCH]]))
        elif not self.more_is_never_worse or self.claim.is_beaten_by(self.with_all(layouts.sites)):
            raise NotShown("a leaf of its tree may hold a better layout")

    def with_all(self, sites: Ints) -> float:
        """No layout of these sites is better."""
        return self.problem.objective(sites)

    def suspects(self, table: Ints) -> Ints:
        """At least those of these layouts that beat the bound, by the problem's own scores."""
        if not table.size:
            return table
        last = int(np.argmax([len(np.unique(column)) for column in table.T]))
        others, which = np.unique(np.delete(table, last, axis=1), axis=0, return_inverse=True)
        is_suspect = np.zeros(len(table), dtype=bool)
        for place, layout in enumerate(others):
            self.claim.seconds_left()
            rows = np.flatnonzero(which.ravel() == place)
            scores = self.problem.score_additions(layout, table[rows, last])
            is_suspect[rows] = ~(self.claim.sign * scores <= self.claim.sign * self.claim.limit)
        return table[is_suspect]

    def _refute(self, suspects: Ints) -> None:
        for layout in suspects:
            self.claim.seconds_left()
            if not self.problem.why_infeasible(layout) and self.claim.is_beaten_by(self.problem.objective(layout)):
                raise NotShown("a leaf of its tree holds a better layout")


class ScoredTree(SiteTree):
    """For an objective of which nothing is known, such as a user's own: every layout is scored by its definition."""

    more_is_never_worse = False

    def suspects(self, table: Ints) -> Ints:
        return table
