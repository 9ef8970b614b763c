"""The least CVaR, by branching on the value at risk. See docs/methods/impact-tree.md.

Of the layouts whose value at risk lies from t to T, every scenario above T is in the tail, and the rest of the tail
is at t or more. So their CVaR is at least the mean of

    g(impact) = t + (impact − t) / tail  above T,  and t elsewhere.

That is a problem of the mean on another table. With t = T it is exact, and until then it errs only to second order.
"""

from dataclasses import dataclass, replace

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.exact.engines.proofs import Transcript
from wdsmodels.exact.engines.tree import Report, branch_and_bound
from wdsmodels.exact.sites.impact_tree import MeanTree, Node
from wdsmodels.exact.sites.priced_rules import PricedRules
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import value_at_risk
from wdsmodels.problems.search import Search


class _TooWide(Exception):
    """Some layout's mean of g beats the incumbent and its CVaR does not, so no tree could close this interval."""


@dataclass(frozen=True)
class _Interval:
    values: Floats  # that the value at risk can take in it, in rising order
    bounded: tuple[Node, Floats] | None = None  # its tree's root, once that has been bounded


class TailTree:
    def __init__(self, problem: Impact, search: Search, transcript: Transcript, rules: PricedRules) -> None:
        self._problem, self._search, self._transcript, self._rules = problem, search, transcript, rules
        self._tried: list[dict[str, float]] = []

    def solve(self) -> None:
        problem, table = self._problem, self._problem.table
        values = np.unique(np.append(table.impact, table.unseen))
        # With a sensor at every site, it is the least that it can be.
        least = value_at_risk(problem.impacts(problem.candidates), table.weight, min(problem.tail * (1 + 1e-9), 1))
        branch_and_bound(self._search, _Interval(values[values >= least]), explore=self._explore)

    def intervals(self) -> list[dict[str, float]]:
        """For the certificate, the last first. One that was split still stands for a half that was not tried."""
        return self._tried[::-1]

    def _explore(self, interval: _Interval, report: Report) -> list[_Interval] | None:
        """Each interval has its root bounded before any has its tree searched, for the bound's sake."""
        search, values = self._search, interval.values
        if report(values[0]):  # the CVaR is never below the value at risk
            return None

        def look_at(mean: float) -> None:
            if len(values) > 1 and not search.prunes(mean):
                raise _TooWide

        tree = MeanTree(self._of_interval(values[0], values[-1]), search, self._transcript, self._rules, look_at)
        try:
            if interval.bounded is None:
                root = tree.root()
                self._tried.append({"from": values[0], "to": values[-1], "root": root.number})
                return [replace(interval, bounded=bounded)] if (bounded := tree.bound(root, report)) else []
            if not (children := tree.split(*interval.bounded)):
                return []
            branch_and_bound(search, *children, explore=tree.explore, publish=report)
        except _TooWide:
            return [_Interval(half) for half in np.array_split(values, 2)]
        return None

    def _of_interval(self, lowest: float, highest: float) -> Impact:
        problem = self._problem
        table = problem.table.mapped(lambda impact: lowest + (impact > highest) * (impact - lowest) / problem.tail)
        return Impact(table, problem.sites, problem.failures)
