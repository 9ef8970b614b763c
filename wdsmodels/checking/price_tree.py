"""The walk down a tree of branch-and-price, for an objective that is a sum over the modules of a partition."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.checking import reading
from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.pricing import Term, best_sets

Decisions = Sequence[tuple[int, int, bool]]  # two nodes, and whether they are in one module
_ROUNDING = 1e-14  # of the sizes of all terms, which are added a few hundred at a time


class PriceTree(ABC):
    """Each node of the tree keeps some pairs together and some apart. A leaf has prices that bound its partitions."""

    weight: Floats  # of each node of the graph. Every partition has all of it
    fixed_count: int | None = None  # of the modules. Otherwise some best partition has only connected ones

    def __init__(self, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        self.certificate, self.claim = certificate, claim

    @abstractmethod
    def reduced_costs(self, node: Mapping[str, Any], decisions: Decisions) -> tuple[float, list[Term], float]:
        """A constant, terms, and a value for each module, such that a partition's objective is at most

        the constant + Σ over its modules of (their terms + that value − their weight²).
        """

    @abstractmethod
    def may_branch_on(self, first: int, second: int) -> bool: ...

    def is_infeasible(self, decisions: Decisions) -> bool:
        return False

    def walk(self) -> None:
        nodes, waiting = self.certificate["nodes"], [(0, list[tuple[int, int, bool]]())]
        while waiting:
            number, decisions = waiting.pop()
            node = nodes[number]
            if self.is_infeasible(decisions):
                continue
            if "prices" in node and not self.claim.is_beaten_by(self._bound(node, decisions)):
                continue
            if "split" not in node:
                raise NotShown(f"the prices of node {number} of its tree leave room for a better solution")
            first, second = reading.indices(node["split"], len(self.weight)).tolist()
            if not self.may_branch_on(first, second):
                raise NotShown("it branches on two nodes that are not joined")
            for together in (False, True):
                if (below := node["children"].get(str(int(together)))) is None:
                    raise NotShown(f"node {number} of its tree lacks a branch")
                if not below > number:
                    raise ValueError("a tree with a circle")
                waiting.append((below, [*decisions, (first, second, together)]))

    def _bound(self, node: Mapping[str, Any], decisions: Decisions) -> float:
        """Weight is charged at any rate, and paid back. Disjoint connected sets have different last nodes."""
        size, rate = len(self.weight), reading.number(node["rate"])
        constant, terms, for_each = self.reduced_costs(node, decisions)
        terms += [Term([each], [], -rate * weight) for each, weight in enumerate(self.weight.tolist())]
        for first, second, together in decisions:
            apart = [Term([first, second], [], -np.inf)]
            terms += [Term([first], [second], -np.inf), Term([second], [first], -np.inf)] if together else apart
        if len(order := reading.indices(node.get("order", self.certificate["order"]), size)) < size:
            raise NotShown("its order leaves out a node")
        best = best_sets(order, self.weight, 1.0, terms, self.fixed_count is None, self.claim)
        if self.fixed_count is None:
            modules = np.maximum(best + for_each, 0).sum()
        else:  # a set of several parts beats each of them only if it is worth more than the empty one
            modules = self.fixed_count * (max(best[:-1].max(), best[-1] if best[-1] > 0 else -np.inf) + for_each)
        doubt = _ROUNDING * (abs(constant) + sum(abs(term.value) for term in terms if term.value > -np.inf))
        return constant + rate * self.weight.sum() + modules + doubt
