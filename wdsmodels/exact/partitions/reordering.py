"""Local search for an elimination order with fewer table rows than min-fill's.

Each trial takes a connected part of the elimination tree, where separators are wide, and orders its nodes anew by
min-fill with noise. That changes no other node's separator. A trial that is not much worse is the next one's start.
"""

from collections.abc import Callable, Sequence
from collections.abc import Set as AbstractSet
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.compiled import kernel

Adjacency = NDArray[np.int8]
Counts = NDArray[np.int32]

# Set by trial on a town of 11,000 nodes. They change a pass's time, and never a bound's validity.
_PART = (100, 400)  # nodes in one trial, at least and at most
_NOISE = 0.5  # the share by which a node's fill may be overrated
_BLUR = 6.0  # nodes of a separator, so that each trial takes another part
_TOLERANCE = 0.1  # the mean share by which an accepted trial may be worse


class _EliminationTree(NamedTuple):
    order: Ints
    widths: Floats  # of each node's separator
    parents: Ints  # -1 for a root


def reordered(
    core: Sequence[int],
    neighbours: Sequence[AbstractSet[int]],
    trials: int,
    rng: np.random.Generator,
    stopped: Callable[[], bool],
) -> list[int]:
    """The same nodes, in an order that is no worse. All others are eliminated already."""
    size, place = len(core), {node: index for index, node in enumerate(core)}
    graph = np.zeros((size, size), dtype=np.int8)
    for node, index in place.items():
        graph[index, [place[other] for other in neighbours[node]]] = 1
    best = tree = _eliminate(graph, np.arange(size), 0, 0, np.ones(size))
    for _ in range(trials):
        if stopped():
            break
        weight = np.exp2(tree.widths / 2)
        seed = rng.choice(size, p=weight / weight.sum())
        reach, is_above = _reach(tree, seed, tree.widths + _BLUR * rng.random(size))
        nearest = np.sort(reach)[-rng.integers(*_PART) :]
        in_part = (reach >= nearest[0]) & (reach >= 0)
        turn = np.where(in_part, 1, 2 * is_above)  # before the part, in it, or after it
        order = tree.order[np.argsort(turn[tree.order], kind="stable")]
        first, last = np.searchsorted(turn[order], (1, 2)).tolist()
        trial = _eliminate(graph, order, first, last, 1 + _NOISE * rng.random(size))
        if _rows(trial, in_part) <= _rows(tree, in_part) * (1 + rng.exponential(_TOLERANCE)):
            tree = trial
            best = min(best, tree, key=_rows)
    return [core[index] for index in best.order]


def _rows(tree: _EliminationTree, among: Mask | slice = slice(None)) -> float:
    return float(np.exp2(tree.widths[among]).sum())


@kernel
def _reach(tree: _EliminationTree, seed: int, widths: Floats) -> tuple[Floats, Mask]:
    """For each node, the least width on its way to the seed, or -1 with no way; and whether it is above the seed."""
    reach, is_above = np.full(len(widths), -1.0), np.zeros(len(widths), np.bool_)
    node, least = seed, np.inf
    while node >= 0:
        reach[node] = least = min(least, widths[node])
        is_above[node] = True
        node = tree.parents[node]
    for node in tree.order[::-1]:
        if not is_above[node] and tree.parents[node] >= 0:
            reach[node] = min(reach[tree.parents[node]], widths[node])
    return reach, is_above


@kernel
def _eliminate(graph: Adjacency, order: Ints, first: int, last: int, overrating: Floats) -> _EliminationTree:
    """In this order, but from step `first` to `last` always the node of those that has least fill per neighbour."""
    size, graph, order = len(graph), graph.copy(), order.copy()
    degree, fill = np.zeros(size, np.int32), np.zeros(size, np.int32)  # fill: its pairs of unjoined neighbours
    widths = np.zeros(size)
    for step in range(size):
        is_free = first <= step < last
        if step == first:
            _count_fill(graph, order[first:last], degree, fill)
        if is_free:
            chosen = step + _cheapest(order[step:last], degree, fill, overrating)
            order[step], order[chosen] = order[chosen], order[step]
        node = order[step]
        separator = np.flatnonzero(graph[node])
        widths[node] = len(separator)
        for one in separator:
            for other in separator:
                if one < other and not graph[one, other]:
                    if is_free:
                        _note_join(graph, degree, fill, int(one), int(other))
                    graph[one, other] = graph[other, one] = 1
        for other in separator:
            fill[other] -= degree[other] - len(separator)
            degree[other] -= 1
            graph[other, node] = 0  # its own row stays, as its separator
    return _EliminationTree(order, widths, _parents(graph, order))


@kernel
def _parents(separators: Adjacency, order: Ints) -> Ints:
    """The first of each node's separator to go."""
    parents = np.full(len(order), -1)
    for step, node in enumerate(order):
        for later in order[step + 1 :]:
            if separators[node, later]:
                parents[node] = later
                break
    return parents


@kernel
def _count_fill(graph: Adjacency, nodes: Ints, degree: Counts, fill: Counts) -> None:
    for node in nodes:
        around = np.flatnonzero(graph[node])
        degree[node], fill[node] = len(around), 0
        for one in around:
            for other in around:
                fill[node] += one < other and not graph[one, other]


@kernel
def _note_join(graph: Adjacency, degree: Counts, fill: Counts, one: int, other: int) -> None:
    """A new edge closes a pair at each neighbour of both ends, and opens one with each other neighbour of an end."""
    shared = 0
    for node in range(len(graph)):
        is_shared = graph[one, node] & graph[other, node]
        fill[node] -= is_shared
        shared += is_shared
    for end in (one, other):
        fill[end] += degree[end] - shared
        degree[end] += 1


@kernel
def _cheapest(nodes: Ints, degree: Counts, fill: Counts, overrating: Floats) -> int:
    """Its place among these. The degree breaks ties."""
    best, least = 0, np.inf
    for place, node in enumerate(nodes):
        cost = (fill[node] / (degree[node] + 1) + 0.005 * degree[node]) * overrating[node]
        if cost < least:
            best, least = place, cost
    return best
