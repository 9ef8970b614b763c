"""Elimination orders: how a graph of small treewidth is taken apart, one node at a time."""

import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Ints
from wdsmodels.exact.partitions.reordering import reordered

_CORE = 600  # the last nodes, whose order is searched. In a town of 11,000 nodes, 900 gave no fewer rows


class Plan(NamedTuple):
    """A node's separator is its neighbours at the time that it is eliminated.

    Its bag is itself (bit 0) and then its separator. It hands its table to its parent, the first of its
    separator to go, whose bag holds that whole separator. One extra node, the last, is every root's parent.
    The `*_start` arrays slice the arrays after them by node.
    """

    order: Ints
    separator_start: Ints
    separators: Ints
    bit_in_parent: Ints
    child_start: Ints
    children: Ints
    edge_start: Ints
    edges: Ints  # an edge belongs to the end that goes first
    edge_bit: Ints  # the bit of its other end
    edge_side: Ints  # 0 or 1: which of its ends the node is
    penalty_start: Ints
    penalty_mask: Ints  # the bits of the bag that a penalised pattern names
    penalty_match: Ints  # and those of them that it has inside

    @property
    def rows(self) -> float:
        """The number of table rows in one pass, which its time and memory follow."""
        return float((2.0 ** np.diff(self.separator_start)).sum())


def plan_elimination(
    nodes: int,
    edges: Ints,
    rng: np.random.Generator,
    widest: int,
    stopped: Callable[[], bool],
    patterns: csr_array | None = None,
) -> Plan | None:
    """A min-fill order, or None if it needs a separator of more than `widest` nodes or time runs out."""
    signed = _signed_rows(patterns)
    neighbours = _neighbours(nodes, edges, signed)
    tie_break = rng.random(nodes).tolist()

    def key(node: int) -> tuple[float, int, float, int]:
        around = neighbours[node]
        if len(around) > widest:
            return np.inf, len(around), tie_break[node], node
        fill = sum(len(around - neighbours[other]) - 1 for other in around)
        return fill, len(around), tie_break[node], node

    keys = {node: key(node) for node in range(nodes)}
    heap = sorted(keys.values())
    order: list[int] = []
    while heap:
        entry = heapq.heappop(heap)
        fill, *_, node = entry
        if keys.get(node) != entry:
            continue
        if fill == np.inf or (len(order) % 4096 == 4095 and stopped()):
            return None
        del keys[node]
        order.append(node)
        _eliminate(neighbours, node)
        affected = set(neighbours[node])
        if fill:
            affected.update(*(neighbours[other] for other in neighbours[node]))
        for other in affected:
            if (fresh := key(other)) != keys[other]:
                keys[other] = fresh
                heapq.heappush(heap, fresh)
    return _plan([*order, nodes], [*neighbours, set()], edges, signed)


def improved_plan(
    plan: Plan,
    edges: Ints,
    trials: int,
    rng: np.random.Generator,
    stopped: Callable[[], bool],
    patterns: csr_array | None = None,
) -> Plan:
    """For the plan's own edges or a part of them, with no more rows than it has."""
    order, signed = _widest_last(plan), _signed_rows(patterns)
    nodes = len(order)
    neighbours = _neighbours(nodes, edges, signed)
    for node in order[:-_CORE]:
        _eliminate(neighbours, node)
    core = reordered(order[-_CORE:], neighbours, trials, rng, stopped)
    for node in core:
        _eliminate(neighbours, node)
    return _plan([*order[:-_CORE], *core, nodes], [*neighbours, set()], edges, signed)


def _widest_last(plan: Plan) -> list[int]:
    """By the widest separator at or below each node. Children stay before parents, so no separator changes."""
    order, starts, separators = plan.order[:-1].tolist(), plan.separator_start.tolist(), plan.separators.tolist()
    widest = np.diff(starts).tolist()
    for node in order:
        if starts[node] < starts[node + 1]:
            parent = separators[starts[node]]
            widest[parent] = max(widest[parent], widest[node])
    return sorted(order, key=widest.__getitem__)


def _neighbours(nodes: int, edges: Ints, signed: list[dict[int, float]]) -> list[set[int]]:
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for scope in (*edges.tolist(), *signed):
        for node in scope:
            neighbours[node].update(scope)
            neighbours[node].remove(node)
    return neighbours


def _eliminate(neighbours: list[set[int]], node: int) -> None:
    """Its neighbours are joined to each other, and stay behind as its separator."""
    for other in neighbours[node]:
        neighbours[other] |= neighbours[node]
        neighbours[other] -= {other, node}


def _plan(order: list[int], separators: list[set[int]], edges: Ints, signed: list[dict[int, float]]) -> Plan:
    position = {node: step for step, node in enumerate(order)}
    root = order[-1]
    bags = [[node, *sorted(separator, key=position.__getitem__)] for node, separator in enumerate(separators)]
    children: list[list[int]] = [[] for _ in order]
    parents = [bag[1] if len(bag) > 1 else root for bag in bags]
    bit_in_parent = [
        [bags[parent].index(other) for other in bag[1:]] for bag, parent in zip(bags, parents, strict=True)
    ]
    for node in sorted(order[:-1], key=lambda node: len(bags[node])):  # small tables are the cheaper to join first
        children[parents[node]].append(node)
    owned: list[list[tuple[int, int, int]]] = [[] for _ in order]
    for edge, ends in enumerate(edges.tolist()):
        side = int(position[ends[1]] < position[ends[0]])
        owned[ends[side]].append((edge, bags[ends[side]].index(ends[1 - side]), side))
    edge_start, edge_rows = _flatten(owned)
    edge_ids, bit, sides = edge_rows.reshape(-1, 3).T.copy()
    penalised: list[list[tuple[int, int]]] = [[] for _ in order]
    for signs in signed:
        bag = bags[min(signs, key=position.__getitem__)]
        named = {1 << bag.index(node): sign for node, sign in signs.items()}
        penalised[bag[0]].append((sum(named), sum(value for value, sign in named.items() if sign > 0)))
    penalty_start, penalty_rows = _flatten(penalised)
    separator_start, separator_nodes = _flatten([bag[1:] for bag in bags])
    bits = _flatten(bit_in_parent)[1]
    return Plan(
        np.array(order),
        separator_start,
        separator_nodes,
        bits,
        *_flatten(children),
        edge_start,
        edge_ids,
        bit,
        sides,
        penalty_start,
        *penalty_rows.reshape(-1, 2).T.copy(),
    )


def _signed_rows(patterns: csr_array | None) -> list[dict[int, float]]:
    if patterns is None:
        return []
    nodes, signs = patterns.indices.tolist(), patterns.data.tolist()
    return [
        dict(zip(nodes[first:last], signs[first:last], strict=True))
        for first, last in pairwise(patterns.indptr.tolist())
    ]


def _flatten(lists: list) -> tuple[Ints, Ints]:
    starts = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return starts, np.array([item for items in lists for item in items], dtype=np.int64)
