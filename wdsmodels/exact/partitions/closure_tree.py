"""Branch and bound over the boundary links of given districts. docs/methods/head-ceilings.md says why it is valid.

A node is a word, with a letter for each free link that is decided, in the boundary's order: `m` for a meter and `s` for
shut. A plan that fails bars only itself. A whole node is barred only by a ceiling on its heads.
"""

import heapq
import math
from typing import Any

import numpy as np

from wdsmodels.arrays import Mask
from wdsmodels.exact.engines.proofs import TOO_LARGE
from wdsmodels.exact.partitions.feeding import FeedingBound
from wdsmodels.hydraulics.ceilings import Ceilings
from wdsmodels.problems.search import Search
from wdsmodels.problems.sectorisation import Sectorisation

_WORTH_A_CEILING = 12  # states of EPANET that a node must stand for. A ceiling takes as long as four to eight
_MOST_WAITING = 2_000_000  # nodes, which take about 500 MB
_MOST_LETTERS = 10_000_000  # of a certificate


class ClosureTree:
    """The node with the least bound is taken first, and of equals the deepest. So the first plan to pass is optimal."""

    def __init__(self, problem: Sectorisation, search: Search) -> None:
        self._problem, self._search, self._boundary = problem, search, problem.boundary
        service = problem.service
        self._least_cost = FeedingBound(problem.boundary, problem.feeds)
        loadings = service.loadings if service.circuit.limits_heads else []
        self._ceilings = [Ceilings(service.circuit, loading) for loading in loadings]
        self._dearer = float(np.abs(self._boundary.saving).mean()) if len(self._boundary.free) else 0.0
        self._waiting = [(self._least_cost(""), 0, "")]
        self._failed: list[str] = []
        self._too_low: list[tuple[str, int]] = []
        self._prove()

    def grow(self, until: float = math.inf) -> None:
        """Until the best plan is proved, or the search has run for so many seconds. It can be taken up again."""
        search, waiting = self._search, self._waiting
        while 0 < len(waiting) < _MOST_WAITING and not search.finished and search.seconds < until:
            bound, _, word = heapq.heappop(waiting)
            if not self._is_barred(word):
                self._branch(word, bound)
            self._prove()

    def certificate(self) -> dict[str, Any]:
        if (len(self._failed) + len(self._too_low)) * len(self._boundary.free) > _MOST_LETTERS:
            return dict(TOO_LARGE)
        links = [self._problem.network.link_ids[link] for link in self._boundary.free]
        return {"links": links, "failed": list(self._failed), "too_low": list(map(list, self._too_low))}

    def _prove(self) -> None:
        self._search.prove_unless_best(self._waiting[0][0] if self._waiting else math.inf)

    def _branch(self, word: str, bound: float) -> None:
        if len(word) == len(self._boundary.free):
            self._try(word)
            return
        for child in (word + "m", word + "s"):
            if (own := max(self._least_cost(child), bound)) < self._search.objective:
                heapq.heappush(self._waiting, (own, -len(child), child))

    def _try(self, word: str) -> None:
        choice = _is_shut(word)
        feeds = self._problem.feeds  # the bound takes every meter for a feed, and some are none
        lacks_feeds = feeds > 1 and len(self._boundary.short_of_feeds(choice, feeds))
        if lacks_feeds or self._problem.service.verdict(self._boundary.free[choice]).fault:
            self._failed.append(word)
        else:
            self._search.offer(self._boundary.plan(choice))

    def _is_barred(self, word: str) -> bool:
        """Whether some junction's head is too low however the undecided links are set."""
        if not self._ceilings or not self._is_worth_a_ceiling(word):
            return False
        free = self._boundary.free
        is_shut, is_undecided = np.zeros((2, len(self._problem.network.link_ids)), dtype=bool)
        is_shut[free[: len(word)]] = _is_shut(word)
        is_undecided[free[len(word) :]] = True
        for number, ceilings in enumerate(self._ceilings):
            if ceilings.below_need(is_shut, is_undecided):
                self._too_low.append((word, number))
                return True
        return False

    def _is_worth_a_ceiling(self, word: str) -> bool:
        """By a rough count of the node's plans that are cheaper than the best. It sets only the speed."""
        undecided, steps = len(self._boundary.free) - len(word), self._problem.service.step_count / len(self._ceilings)
        if not undecided:
            return steps >= _WORTH_A_CEILING
        room = self._search.objective - self._least_cost.without_feeding(word)
        meters = min(math.ceil(room / (self._dearer or 1.0) - 1e-9) - 1, undecided // 2)
        return meters > 0 and math.comb(undecided, meters) >= _WORTH_A_CEILING / steps


def _is_shut(word: str) -> Mask:
    return np.frombuffer(word.encode(), dtype=np.uint8) == ord("s")
