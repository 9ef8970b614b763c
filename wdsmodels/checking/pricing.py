"""One pricing pass: the best set of nodes, where a set is worth a sum of terms less a curvature × its weight².

The nodes are taken in a given order, and any order is valid. A node's *separator* is the later nodes that it is tied
to, through a term or through earlier nodes. For each way in which a set can meet the separator, the node's table lists
the set's possible parts up to this node, as points (weight, value). If the rest of the set weighs X, a part loses a
further 2 × curvature × X × its weight. That is linear, so only the rising part of their upper hull can be best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking.claim import BoundClaim, NotSettled
from wdsmodels.compiled import kernel

_WIDEST = 24  # nodes of a separator: a table of more would not fit in memory


class Term(NamedTuple):
    """A set gains `value` if it has all of `inside`, which is not empty, and none of `outside`. -inf forbids that."""

    inside: Sequence[int]
    outside: Sequence[int]
    value: float


class _Table(NamedTuple):
    separator: list[int]
    start: Ints  # row r has `points[start[r]:start[r + 1]]`. Its bit b says whether `separator[b]` is in the set
    points: Floats


def best_sets(
    order: Ints, weight: Floats, curvature: float, terms: Sequence[Term], connected: bool, claim: BoundClaim
) -> Floats:
    """For each node, the most that a set is worth whose last node it is. Weights must be 0 or more.

    If the sets are `connected` through their terms, that is all. Otherwise a set may also span the subtrees of several
    nodes, and one more entry has the most that any set is worth, the empty one included.
    """
    place = dict(zip(order.tolist(), range(len(order)), strict=True))
    root = place[len(order)] = len(order)  # one more node, which no set has
    own: list[list[Term]] = [[] for _ in place]
    below: list[list[_Table]] = [[] for _ in place]
    for term in terms:
        own[min((*term.inside, *term.outside), key=place.__getitem__)].append(term)
    own[root].append(Term([root], [], -np.inf))
    best = np.empty(len(place))
    for node in place:
        claim.seconds_left()
        tied = {other for term in own[node] for other in (*term.inside, *term.outside)}
        tied.update(*(table.separator for table in below[node]))
        bag = [node, *sorted(tied - {node}, key=place.__getitem__)]
        if len(bag) > _WIDEST:
            raise NotSettled
        start, points = _own_points(bag, own[node], weight[node] if node != root else 0.0, curvature)
        for table in sorted(below[node], key=lambda table: len(table.points)):
            bits = np.array([bag.index(other) for other in table.separator], dtype=np.int64)
            start, points = _joined(start, points, table.start, table.points, bits, curvature, connected)
        first = int(node != root)  # the row with this node and none of its separator
        best[node], below[node] = points[start[first] : start[first + 1], 1].max(initial=-np.inf), []
        if node != root:
            below[bag[1] if len(bag) > 1 else root].append(_Table(bag[1:], *_either_way(start, points)))
    return best[: len(order) + (not connected)]


def _own_points(bag: list[int], terms: Sequence[Term], weight: float, curvature: float) -> tuple[Ints, Floats]:
    """For each way in which a set can meet the bag, one point for the node alone; or none, where that is forbidden."""
    rows, bit = np.arange(2 ** len(bag)), {node: 1 << place for place, node in enumerate(bag)}
    weights = weight * (rows & 1)
    values = -curvature * weights**2
    for inside, outside, value in terms:
        held = sum(bit[node] for node in inside)
        values[rows & (held + sum(bit[node] for node in outside)) == held] += value
    is_allowed = values > -np.inf
    return np.append(0, is_allowed.cumsum()), np.column_stack((weights, values))[is_allowed]


@kernel
def _joined(
    start: Ints, points: Floats, child_start: Ints, child: Floats, bits: Ints, curvature: float, connected: bool
) -> tuple[Ints, Floats]:
    """Each part so far with each of a child's. A connected set has nothing below a separator that it misses."""
    ends, joined = np.zeros(len(start), np.int64), np.empty((len(points) + 64, 2))
    for row in range(len(start) - 1):
        child_row = 0
        for place, bit in enumerate(bits):
            child_row |= (row >> bit & 1) << place
        ones, others = points[start[row] : start[row + 1]], child[child_start[child_row] : child_start[child_row + 1]]
        if connected and child_row == 0:
            others = np.zeros((1, 2))
        if len(ones) > len(others):
            ones, others = others, ones
        hull = ones[:0]
        for one in range(len(ones)):
            hull = _upper_hull(hull, others, ones[one, 0], ones[one, 1], curvature)
        ends[row + 1] = ends[row] + len(hull)
        joined = _stored(joined, ends[row], hull)
    return ends, joined[: ends[-1]]


@kernel
def _either_way(start: Ints, points: Floats) -> tuple[Ints, Floats]:
    """The table over the separator alone: the parts without the node, and those with it."""
    ends, merged = np.zeros(len(start) // 2 + 1, np.int64), np.empty((len(points), 2))
    for row in range(len(ends) - 1):
        first, middle, last = start[2 * row], start[2 * row + 1], start[2 * row + 2]
        hull = _upper_hull(points[first:middle], points[middle:last], 0.0, 0.0, 0.0)
        ends[row + 1] = ends[row] + len(hull)
        merged = _stored(merged, ends[row], hull)
    return ends, merged[: ends[-1]]


@kernel
def _upper_hull(points: Floats, others: Floats, weight: float, value: float, curvature: float) -> Floats:
    """The rising part of that of `points`, and of `others` joined with one more part. Both are sorted by weight."""
    hull, size, one, other = np.empty((len(points) + len(others), 2)), 0, 0, 0
    while one < len(points) or other < len(others):
        if other == len(others) or (one < len(points) and points[one, 0] <= others[other, 0] + weight):
            x, y, one = points[one, 0], points[one, 1], one + 1
        else:
            x, y = others[other, 0] + weight, others[other, 1] + value - 2 * curvature * weight * others[other, 0]
            other += 1
        if size and y <= hull[size - 1, 1]:  # no lighter, and worth no more
            continue
        while size and (x <= hull[size - 1, 0] or (size > 1 and _is_under_chord(hull, size - 1, x, y))):
            size -= 1
        hull[size, 0], hull[size, 1], size = x, y, size + 1
    return hull[:size]


@kernel
def _is_under_chord(hull: Floats, last: int, x: float, y: float) -> bool:
    """Whether a point is at or under the line from the one before it to (x, y)."""
    base_x, base_y = hull[last - 1, 0], hull[last - 1, 1]
    return (hull[last, 1] - base_y) * (x - base_x) <= (y - base_y) * (hull[last, 0] - base_x)


@kernel
def _stored(store: Floats, at: int, points: Floats) -> Floats:
    """With these points from row `at` on. It is replaced by a larger one if they do not fit."""
    if at + len(points) > len(store):
        store = np.concatenate((store, np.empty((len(store) + len(points), 2))))
    for point in range(len(points)):
        store[at + point, 0], store[at + point, 1] = points[point, 0], points[point, 1]
    return store
