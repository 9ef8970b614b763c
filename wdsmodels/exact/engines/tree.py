"""Best-first branch and bound, with a valid bound whenever it stops."""

import heapq
import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import TypeVar

from wdsmodels.problems.search import Search

Node = TypeVar("Node")
Report = Callable[[float], bool]


def branch_and_bound(
    search: Search,
    *roots: Node,
    explore: Callable[[Node, Report], Sequence[Node] | None],
    publish: Callable[[float], object] | None = None,
) -> None:
    """`explore` reports bounds on its node, and is told each time whether that prunes the node.

    It returns children that hold every solution of the node which could still matter. An empty list means
    that there is none; None, that the node cannot be split and its bound has to stand.

    `publish` takes the bounds of the whole tree, where that does not hold all of the search's solutions.
    """
    sign = search.problem.sign
    ticket = count()
    heap = sorted((-math.inf, -next(ticket), root) for root in roots)  # by merit, and of equals the newest first
    left_behind = merit = -math.inf  # merits are bounds, signed to be maximised

    def publish_bound() -> None:
        waiting = -heap[0][0] if heap else -math.inf
        (publish or search.prove_unless_best)(sign * max(left_behind, waiting, merit))

    def report(bound: float) -> bool:
        nonlocal merit
        merit = min(merit, sign * bound)
        publish_bound()
        return search.prunes(sign * merit)

    while heap and not search.finished:
        priority, _, node = heapq.heappop(heap)
        merit = -priority
        children = None if search.prunes(sign * merit) else explore(node, report)
        if children is None or search.prunes(sign * merit):
            left_behind = max(left_behind, merit)
        else:
            for child in children:
                heapq.heappush(heap, (-merit, -next(ticket), child))
        merit = -math.inf
        publish_bound()
