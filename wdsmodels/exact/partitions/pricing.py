"""The best sets of nodes, by dynamic programming along an elimination order.

A set's value is a sum over its nodes and edges, less curvature × (its nodes' weight)².
For each in/out pattern of a node's separator, a table keeps the partial sets below the node as points
(weight, value). If the rest of a set weighs X, a point's value falls by 2·curvature·X·weight, which is linear
in its weight. So only the rising part of the points' upper hull can ever win, and all else is dropped.
Nothing is rounded, and the lists stay short. See docs/methods/branch-and-price.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel, kernel_in_place, subroutine
from wdsmodels.exact.partitions.elimination import Plan

# A point's columns. LEFT and RIGHT are the two points that it was made of, or NOTHING, or ~node - 1.
_WEIGHT, _VALUE, _LEFT, _RIGHT = range(4)
_NOTHING = -1
_OF_POINTS, _OF_SCRATCH = -1, -2  # a shortage
_TIE = 1e-9  # rates as near as this are equal, so that rounding drops no union
_POINTS_PER_ROW = 48  # seldom outgrown, and room that is never written takes no memory
BYTES_PER_ROW = 32 * _POINTS_PER_ROW
_STAGE_ROWS = 50_000  # table rows between two looks at the clock


class Terms(NamedTuple):
    """An edge's three columns apply when the set holds its first end only, its second only, or both.

    A value of -inf forbids.
    """

    node_value: Floats
    node_weight: Floats
    edge_value: Floats
    curvature: float
    penalty: float = 0.0  # for each of the plan's patterns that the set matches


class Found(NamedTuple):
    """Sets that are not empty. For any price of weight ≥ 0, the best of all sets is among them."""

    point: Ints
    top: Ints  # the node at which the set was completed; no two disjoint connected sets share one
    weight: Floats
    value: Floats


class Pricer:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._points = np.empty((_POINTS_PER_ROW * int(plan.rows) + 4096, 4))
        self._scratch = np.empty((2, 512, 4))
        rows = 1 << np.diff(plan.separator_start)
        self._table_start = np.append(0, rows.cumsum())
        self._tables = np.zeros((self._table_start[-1], 2), np.int64)  # each row's range of points
        self._stages = np.split(plan.order, np.flatnonzero(np.diff(rows[plan.order].cumsum() // _STAGE_ROWS)) + 1)

    def price(self, terms: Terms, connected: bool, stopped: Callable[[], bool] = lambda: False) -> Found | None:
        """None if time runs out. With `connected`, sets that are not may be left out, which is much faster."""
        complete, used = np.empty((len(self.plan.order), 2, 2), np.int64), 0
        for nodes in self._stages:
            if used and stopped():
                return None
            used = self._fill(nodes, terms, connected, used, complete)
        return self._found(complete[self.plan.order])

    def _fill(self, nodes: Ints, terms: Terms, connected: bool, used: int, complete: Ints) -> int:
        """Make these nodes' tables, with more room for as long as they lack it."""
        while True:
            storage = self._table_start, self._tables, self._points, self._scratch
            end = _tabulate(self.plan, nodes, terms, connected, *storage, used, complete)
            if end == _OF_POINTS:
                filled, self._points = self._points[:used], np.empty((2 * len(self._points), 4))
                self._points[:used] = filled
            elif end == _OF_SCRATCH:
                self._scratch = np.empty((2, 4 * self._scratch.shape[1], 4))
            else:
                return end

    def _found(self, ranges: Ints) -> Found:
        first, sizes = ranges[..., 0].ravel(), (ranges[..., 1] - ranges[..., 0]).ravel()
        point = np.arange(sizes.sum()) + (first + sizes - sizes.cumsum()).repeat(sizes)
        weight, value = self._points[point, _WEIGHT], self._points[point, _VALUE]
        holds_top = np.tile([True, False], len(ranges)).repeat(sizes)
        filled = holds_top | (weight != 0) | (value != 0)
        return Found(point[filled], self.plan.order.repeat(2).repeat(sizes)[filled], weight[filled], value[filled])

    def members(self, points: Ints) -> tuple[Ints, Ints]:
        """Where each set of the last pass starts, and the nodes of all of them."""
        return _trace(self._points, points, len(self.plan.order))


@kernel_in_place
def _tabulate(
    plan: Plan,
    nodes: Ints,
    terms: Terms,
    connected: bool,
    table_start: Ints,
    tables: Ints,
    points: Floats,
    scratch: Floats,
    used: int,
    complete: Ints,
) -> int:
    """Fills `complete` with the ranges of the sets that end at each node, with it and without.

    Returns how many points are now used, or a shortage.
    """
    longest = scratch.shape[1] // 2
    for node in nodes:
        children = plan.children[plan.child_start[node] : plan.child_start[node + 1]]
        for row in range(table_start[node + 1] - table_start[node]):
            out_first = out_last = first = last = 0
            for inside in range(2):
                pattern = 2 * row + inside
                weight, value = _own_terms(plan, terms, node, pattern)
                out_first, out_last, first, last = first, last, used, used
                if value == -np.inf:
                    continue
                if used + (len(children) + 8) * longest > len(points):
                    return _OF_POINTS
                _put(points, used, weight, value, ~node - 1 if inside else _NOTHING, _NOTHING)
                last = used = used + 1
                for child in children:
                    child_row = 0
                    for slot in range(plan.separator_start[child + 1] - plan.separator_start[child]):
                        child_row |= (pattern >> plan.bit_in_parent[plan.separator_start[child] + slot] & 1) << slot
                    if child_row or not connected:
                        other_first, other_last = tables[table_start[child] + child_row]
                        # The last unions are only copied into the row's hull, so they go to spare room at the end.
                        passing = row > 0 and child == children[-1]
                        to = len(points) - 2 * longest * (1 + inside) if passing else used
                        size = _combine(points, first, last, other_first, other_last, terms.curvature, to, scratch)
                        if size < 0:
                            return _OF_SCRATCH
                        first, last = to, to + size
                        used += 0 if passing else size
            if row == 0:  # nothing above can join these sets
                complete[node, 0, 0], complete[node, 0, 1] = first, last
                complete[node, 1, 0], complete[node, 1, 1] = out_first, out_last
            size = _upper_hull(points, out_first, out_last, points, first, last, points, used)
            if size > longest:
                return _OF_SCRATCH
            tables[table_start[node] + row, 0], tables[table_start[node] + row, 1] = used, used + size
            used += size
    return used


@subroutine
def _own_terms(plan: Plan, terms: Terms, node: int, pattern: int) -> tuple[float, float]:
    """The weight and value of the node and of the edges that belong to it."""
    inside = pattern & 1
    weight = value = 0.0
    if inside:
        if node == len(terms.node_value):  # the extra root
            return 0.0, -np.inf
        weight, value = terms.node_weight[node], terms.node_value[node]
    for slot in range(plan.edge_start[node], plan.edge_start[node + 1]):
        side = plan.edge_side[slot]
        ends_held = inside << side | (pattern >> plan.edge_bit[slot] & 1) << (1 - side)
        if ends_held:
            value += terms.edge_value[plan.edges[slot], ends_held - 1]
    for slot in range(plan.penalty_start[node], plan.penalty_start[node + 1]):
        if pattern & plan.penalty_mask[slot] == plan.penalty_match[slot]:
            value -= terms.penalty
    return weight, value - terms.curvature * weight**2


@subroutine
def _combine(
    points: Floats, first: int, last: int, other_first: int, other_last: int, curvature: float, to: int, scratch: Floats
) -> int:
    """Write at `to` the hull of the unions of a point from each range; return its size, or -1 if too long.

    In a union that can win, each point is the best of its range given the other. So they share a rate, as few do.
    """
    if last - first > other_last - other_first:
        first, last, other_first, other_last = other_first, other_last, first, last
    count, unions, rates = 0, scratch[0], scratch[1]
    for other in range(other_first, other_last):
        rates[other - other_first, 0], rates[other - other_first, 1] = (
            _winning_rates(points, other, other_first, other_last, curvature) if last - first > 1 else (0.0, np.inf)
        )
    for one in range(first, last):
        weight, value = points[one, _WEIGHT], points[one, _VALUE]
        least, most = _winning_rates(points, one, first, last, curvature)
        for other in range(other_first, other_last):
            if rates[other - other_first, 0] > most or rates[other - other_first, 1] < least:
                continue
            if count == len(unions):
                return -1
            other_weight, at = points[other, _WEIGHT], count
            while at and unions[at - 1, _WEIGHT] > weight + other_weight:
                at -= 1
                _put(unions, at + 1, unions[at, _WEIGHT], unions[at, _VALUE], unions[at, _LEFT], unions[at, _RIGHT])
            union_value = value + points[other, _VALUE] - 2 * curvature * weight * other_weight
            _put(unions, at, weight + other_weight, union_value, one, other)
            count += 1
    size = _upper_hull(unions, 0, count, unions, 0, 0, points, to)
    return -1 if 2 * size > len(unions) else size


@subroutine
def _winning_rates(points: Floats, point: int, first: int, last: int, curvature: float) -> tuple[float, float]:
    """The least and the most that a whole set's last unit of weight can cost, if this point is its best part here."""
    weight, value = points[point, _WEIGHT], points[point, _VALUE]
    least, most = 0.0, np.inf
    if point + 1 < last:
        least = (points[point + 1, _VALUE] - value) / (points[point + 1, _WEIGHT] - weight)
    if point > first:
        most = (value - points[point - 1, _VALUE]) / (weight - points[point - 1, _WEIGHT])
    return least + 2 * curvature * weight, (most + 2 * curvature * weight) * (1 + _TIE)


@subroutine
def _upper_hull(a: Floats, i: int, a_last: int, b: Floats, j: int, b_last: int, out: Floats, to: int) -> int:
    """Merge two lists sorted by weight into the rising part of their upper hull; return its size."""
    end = to
    while i < a_last or j < b_last:
        if j == b_last or (i < a_last and a[i, _WEIGHT] <= b[j, _WEIGHT]):
            weight, value, left, right = a[i, _WEIGHT], a[i, _VALUE], a[i, _LEFT], a[i, _RIGHT]
            i += 1
        else:
            weight, value, left, right = b[j, _WEIGHT], b[j, _VALUE], b[j, _LEFT], b[j, _RIGHT]
            j += 1
        if end > to:
            if value <= out[end - 1, _VALUE]:
                continue
            if weight <= out[end - 1, _WEIGHT]:
                end -= 1
        while end > to + 1:
            base_weight, base_value = out[end - 2, _WEIGHT], out[end - 2, _VALUE]
            above_chord = (out[end - 1, _VALUE] - base_value) * (weight - base_weight) > (value - base_value) * (
                out[end - 1, _WEIGHT] - base_weight
            )
            if above_chord:
                break
            end -= 1
        _put(out, end, weight, value, left, right)
        end += 1
    return end - to


@subroutine
def _put(points: Floats, at: int, weight: float, value: float, left: float, right: float) -> None:
    points[at, _WEIGHT], points[at, _VALUE], points[at, _LEFT], points[at, _RIGHT] = (weight, value, left, right)


@kernel
def _trace(points: Floats, wanted: Ints, nodes: int) -> tuple[Ints, Ints]:
    starts, members = np.zeros(len(wanted) + 1, np.int64), [0][:0]
    stack = np.empty(2 * nodes + 2, np.int64)
    for index, point in enumerate(wanted):
        stack[0], depth = point, 1
        while depth:
            depth -= 1
            top = stack[depth]
            if top >= 0:
                stack[depth], stack[depth + 1] = points[top, _LEFT], points[top, _RIGHT]
                depth += 2
            elif top != _NOTHING:
                members.append(~(top + 1))
        starts[index + 1] = len(members)
    return starts, np.array(members)
