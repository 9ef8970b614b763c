"""Exact modularity: branch-and-price, or clique partitioning with triangles added as they are violated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import triu

from wdsmodels.arrays import Ints, sum_by
from wdsmodels.exact.engines.proofs import short
from wdsmodels.exact.engines.solvers import HIGHS
from wdsmodels.exact.engines.textbook import has_room, require_room
from wdsmodels.exact.partitions import branch_and_price
from wdsmodels.exact.partitions.branch_and_price import BranchAndPrice
from wdsmodels.exact.partitions.column_generation import Priced
from wdsmodels.exact.partitions.modules import Modules, Tally
from wdsmodels.exact.partitions.narrowing import exact_pricer, solve_relaxations
from wdsmodels.exact.partitions.triangles import solve_with_triangles
from wdsmodels.formulations.modularity import clique_partitioning
from wdsmodels.heuristics.leiden import WeightedGraph, consecutive, find_partition, refine_partition
from wdsmodels.messages import Notice
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.search import SIMPLE_BOUND, Search

PROOF = branch_and_price.PROOF
_FIRST_STARTS = 3  # exact pricing finds the rest sooner than more runs of Leiden would
_STARTS = 12
_ROUND_EVERY = 4  # rounds of pricing: refining a partition is cheap, and a proof waits for the optimum
_MOST_TEXTBOOK_NODES = 400  # beyond this, a relaxed pricing proves more in any reasonable time
_MOST_DENSE_NODES = 1500  # where no relaxation is narrow enough; its textbook model is some 3 GB


def solve_scalable(problem: Modularity, search: Search) -> None:
    node_of = _leaves_merged(problem) if problem.communities is None else np.arange(len(problem.ids))
    graph = WeightedGraph.of(problem).merged(node_of)
    starts = _start(problem, search, graph, node_of, _FIRST_STARTS)
    search.certificate = {"simple": True}
    if search.finished:
        return

    def offer(labels: Ints) -> Ints | None:
        labels = consecutive(labels)
        if problem.communities not in (None, labels.max() + 1):
            return None
        labels = refine_partition(graph, search, labels, hold_count=problem.communities is not None)
        search.offer(labels[node_of])
        return labels

    modules, wording = _as_modules(problem, graph, node_of), _ModularityWording(problem, node_of)
    if pricer := exact_pricer(modules, search):
        BranchAndPrice(search, offer, wording, round_every=_ROUND_EVERY).run(modules, pricer, starts)
        return
    starts = _start(problem, search, graph, node_of, _STARTS, starts)
    solve_root = BranchAndPrice(search, offer, wording, may_branch=False, round_every=_ROUND_EVERY).run
    nodes = len(problem.ids)
    if nodes > _MOST_TEXTBOOK_NODES and solve_relaxations(modules, search, starts, solve_root):
        return
    if nodes <= _MOST_DENSE_NODES and has_room(nodes**2):
        triangles = solve_with_triangles(problem, search, HIGHS)
        if search.proved_by != SIMPLE_BOUND:  # with a fixed count, the model has more to it than triangles
            search.certificate = {"triangles": triangles} if problem.communities is None else None
        return
    first, second = starts[0][modules.edges.T]  # with no edge between two communities, only they need be narrow
    if not solve_relaxations(modules.without_edges(first != second), search, starts, solve_root):
        search.warnings.append(
            Notice(
                "dense-graph",
                "The graph is too dense for pricing and too large for the textbook model: its bound is a loose one.",
            )
        )


def textbook_model(problem: Modularity) -> pyo.ConcreteModel:
    require_room(len(problem.ids) ** 3 / 2, problem)
    return clique_partitioning(problem.ids, problem.edges, problem.communities)


def solve_textbook(problem: Modularity, search: Search, solver: str) -> None:
    _start(problem, search, WeightedGraph.of(problem), np.arange(len(problem.ids)), _STARTS)
    solve_with_triangles(problem, search, solver)


def _start(
    problem: Modularity, search: Search, graph: WeightedGraph, node_of: Ints, count: int, known: Sequence[Ints] = ()
) -> list[Ints]:
    """`count` good partitions, the best first, and the bound in which every edge lies inside a community."""
    starts = list(known)
    while not starts or (len(starts) < count and not search.stopped):
        labels = find_partition(graph, search, problem.communities)
        starts.insert(0 if search.offer(labels[node_of]) else len(starts), labels)
    least_squares = float(problem.degree @ problem.degree) / (2 * len(problem.edges)) ** 2
    search.prove(1 - max(least_squares, 1 / (problem.communities or np.inf)), by=SIMPLE_BOUND)
    return starts


def _leaves_merged(problem: Modularity) -> Ints:
    """With the count free, some optimum has every leaf in its neighbour's community."""
    node_of = np.arange(len(problem.ids))
    first, second = problem.edges.T
    first_is_leaf = problem.degree[first] == 1
    second_is_leaf = (problem.degree[second] == 1) & ~first_is_leaf
    node_of[first[first_is_leaf]] = second[first_is_leaf]
    node_of[second[second_is_leaf]] = first[second_is_leaf]
    return consecutive(node_of)


class _ModularityWording:
    """In the network's own nodes, of which a leaf's neighbour stands for both, and in the unit of Q."""

    def __init__(self, problem: Modularity, node_of: Ints) -> None:
        self._edges, self._node_of, self._twice_edges = problem.edges, node_of, 2 * len(problem.edges)
        by_degree = np.argsort(-problem.degree, kind="stable")
        self._leaders = by_degree[np.unique(node_of[by_degree], return_index=True)[1]]

    def of_graph(self, modules: Modules, order: Ints) -> dict[str, Any]:
        kept, ends = set(map(tuple, modules.edges.tolist())), np.sort(self._node_of[self._edges], axis=1).tolist()
        relaxed = self._edges[[first != second and (first, second) not in kept for first, second in ends]]
        leaves = np.setdiff1d(np.arange(len(self._node_of)), self._leaders)
        return {"order": np.append(leaves, self._leaders[order])} | ({"relaxed": relaxed} if len(relaxed) else {})

    def of_prices(self, modules: Modules, priced: Priced) -> dict[str, Any]:
        """With a fixed count, the price of a community is the same for each, and cancels."""
        prices = sum_by(self._leaders, modules.unit * priced.dual_prices[:-1], len(self._node_of))
        return {"prices": short(prices, 12), "rate": priced.rate * modules.unit * self._twice_edges}

    def of_nodes(self, nodes: Ints) -> Ints:
        return self._leaders[nodes]


def _as_modules(problem: Modularity, graph: WeightedGraph, node_of: Ints) -> Modules:
    """A community's value is its inner edges − (its degree)² / 4m, and Q is the total over m."""
    edges = np.column_stack(triu(graph.adjacency).tocoo().coords).astype(np.int64)
    size = len(graph.weight)
    first, second = node_of[problem.edges.T]
    return Modules(
        edges=edges,
        weight=graph.weight,
        required=np.ones(size, dtype=bool),
        value=Tally.of(size, len(edges), node=sum_by(first, first == second, size), inner_edge=1),
        curvature=graph.curvature,
        unit=1 / len(problem.edges),
        count=None if problem.communities is None else Tally.of(size, len(edges), constant=1),
        total=problem.communities or 0,
        connected=problem.communities is None,
    )
