"""Modularity: Q sums each community's share of the edges, less the square of its share of the degrees."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array

from wdsmodels.checking import reading
from wdsmodels.checking.claim import TOLERANCE, BoundClaim, NotSettled, NotShown
from wdsmodels.checking.price_tree import Decisions, PriceTree
from wdsmodels.checking.pricing import Term
from wdsmodels.problems.modularity import Modularity

_NEARLY_ONE = 1 - 1e-7


def check_modularity(problem: Modularity, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    # With m edges, 2m²Q is a whole number. So a bound that falls short of the next one up is enough.
    steps = 2 * len(problem.edges) ** 2
    claim = replace(claim, limit=max(claim.limit, (math.floor(claim.limit * steps) + _NEARLY_ONE) / steps))
    shares = problem.degree / problem.degree.sum()
    if not claim.is_beaten_by(1 - max(shares @ shares, 1 / (problem.communities or np.inf))):  # with no edge cut
        return
    if "simple" in certificate:
        raise NotShown("the simple bound is not so low")
    if "triangles" in certificate:
        _check_triangles(problem, certificate, claim)
    else:
        _ModularityTree(problem, certificate, claim).walk()


class _ModularityTree(PriceTree):
    def __init__(self, problem: Modularity, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        super().__init__(certificate, claim)
        self.weight, self.fixed_count = problem.degree / problem.degree.sum(), problem.communities
        self._edges = set(map(tuple, problem.edges.tolist()))
        relaxed = {tuple(sorted(pair)) for pair in certificate.get("relaxed", ())}
        self._terms, share = list[Term](), 1 / len(self._edges)
        for first, second in problem.edges.tolist():
            if (first, second) in relaxed:  # it pays, together or not, which can only raise a partition's value
                self._terms += [Term([first], [], share / 2), Term([second], [], share / 2)]
                continue
            self._terms.append(Term([first, second], [], share))
            if problem.communities is None and 1 in problem.degree[[first, second]]:
                # A leaf that joins its neighbour gains 1/m, and loses less than that.
                self._terms += [Term([first], [second], -np.inf), Term([second], [first], -np.inf)]

    def reduced_costs(self, node: Mapping[str, Any], decisions: Decisions) -> tuple[float, list[Term], float]:
        """A partition holds each node once, so any prices can be charged to the modules and paid back."""
        prices = reading.numbers(node["prices"], len(self.weight))
        charges = [Term([each], [], -price) for each, price in enumerate(prices.tolist())]
        return prices.sum(), self._terms + charges, 0.0

    def may_branch_on(self, first: int, second: int) -> bool:
        return self.fixed_count is not None or (min(first, second), max(first, second)) in self._edges


def _check_triangles(problem: Modularity, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    """For a small dense graph, a MILP over the pairs. In each triangle, i is with k if both are with j."""
    nodes, degree, twice_edges = len(problem.ids), problem.degree, problem.degree.sum()
    triples = np.array([reading.indices(each, nodes) for each in certificate["triangles"]], np.int64).reshape(-1, 3)
    pair, (first, second) = np.zeros((nodes, nodes), dtype=np.int64), np.triu_indices(nodes, 1)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    gain = -degree[first] * degree[second]  # of two nodes together, in units of 2 / (2m)², in which it is whole
    gain[pair[*problem.edges.T]] += twice_edges
    columns = pair[triples[:, [0, 1, 0]], triples[:, [1, 2, 2]]].ravel()
    entries = np.tile([1.0, 1.0, -1.0], len(triples)), columns, 3 * np.arange(len(triples) + 1)
    rows = LinearConstraint(csr_array(entries, shape=(len(triples), len(gain))), ub=1)
    for is_whole in (0, 1):  # the relaxation is often enough
        options = {"time_limit": claim.seconds_left(), "mip_rel_gap": TOLERANCE / 10}
        best = milp(-gain, integrality=is_whole, bounds=(0, 1), constraints=rows, options=options)
        if not best.success:
            raise NotSettled
        most = np.floor(0.25 - (best.mip_dual_bound if is_whole else best.fun))  # a quarter is far above its tolerances
        if not claim.is_beaten_by((2 * most - degree @ degree) / twice_edges**2):
            return
    raise NotShown("its triangles leave room for a better partition")
