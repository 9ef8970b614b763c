"""Branch and bound along a sweep, for an infrastructure index whose modules must be long to count.

Pricing cannot tell a long module from a short one there. Here a module is scored as soon as it is complete. The rest
of the weight can fall into only so many modules, and each that is to count must take its share, so their squares add up
to no less than at the most even split. See docs/methods/few-devices.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel_in_place, subroutine
from wdsmodels.exact.partitions.frontier import OPEN, Sweep
from wdsmodels.problems.districts import Districts
from wdsmodels.problems.search import Search

PROOF = "our branch and bound along a sweep of the network, with no solver"
_TURN = 200_000  # steps between two looks at the clock: some milliseconds
_STEPS_OF_AN_OFFER = 2_000
_REMEMBERED = 1_000_003  # nodes, in about 100 MB. It is prime, for the hash
_SLACK = 1e-9  # of a minimum length, in the safe direction, since `score` adds the lengths in another order
_SAME = 1e-14  # sums of the same items, in another order
_WEIGHT, _CREDIT = range(2)  # a credit is a length as a share of the minimum


class _Index(NamedTuple):
    """The index, as the sweep meets it."""

    items: Floats  # × (weight, credit), and a last row of nothing
    ahead: Floats  # the same of all the items that have not entered before each step
    price: Floats  # of opening the joint of each step
    is_new: Ints  # whether that is a new device
    least_price: float
    bonus: float
    least_weight: float  # of a module that counts
    fewest: int
    most: int


class _Trail(NamedTuple):
    """From the first joint to the one at hand, with a row for each."""

    state: Ints
    tried: Ints  # choices
    devices: Ints
    value: Floats  # of the index, with only the complete modules and the devices so far
    pieces: Floats  # × pieces × (weight, credit)
    seen: Floats  # by a hash: the value, state, devices and pieces of the last node that had it


class SweepSearch:
    """It takes turns with branch-and-price, as `FewDevices` does."""

    def __init__(self, problem: Districts, search: Search, sweep: Sweep, improve: Callable[[Ints], object]) -> None:
        self._search, self._sweep, self._improve, self._index = search, sweep, improve, _as_met(problem, sweep)
        levels = len(sweep.joints) + 1
        state, tried, devices = np.zeros((3, levels), dtype=np.int64)
        value = np.full(levels, 1 - self._index.bonus)
        pieces = np.zeros((levels, sweep.target.shape[2], 2))
        # Under siting rules, the future of a node depends on its devices too.
        seen = np.zeros((0 if problem.sites.rules else _REMEMBERED, 3 + 2 * sweep.pieces.max()))
        self._trail = _Trail(state, tried, devices, value, pieces, seen)
        self._level, self._steps_left = 0, 0.0

    def advance(self, steps: float) -> None:
        search, sweep, trail = self._search, self._sweep, self._trail
        self._steps_left += steps
        while self._steps_left > 0 and not search.finished:
            self._level, taken, at_layout = _walk(self._index, sweep, trail, self._level, search.cutoff)
            self._steps_left -= taken + _STEPS_OF_AN_OFFER * at_layout
            if at_layout and search.offer(layout := sweep.joints[np.diff(trail.devices) > 0]):
                self._improve(layout)
            if self._level < 0:
                search.prove(search.cutoff, by=PROOF)
                return


def _as_met(problem: Districts, sweep: Sweep) -> _Index:
    index, sites = problem.index, problem.sites
    credit = index.length / index.least_length * (1 + _SLACK)
    items = np.vstack((np.column_stack((index.value, credit)), (0, 0)))
    ahead = np.vstack((items[sweep.entering].sum(axis=1)[::-1].cumsum(axis=0)[::-1], (0, 0)))
    least_weight = float((index.value[credit > 0] / credit[credit > 0]).min())
    price, is_new = index.unit * index.price[sweep.joints], ~np.isin(sweep.joints, sites.existing)
    counts = sites.fewest, sites.most
    return _Index(items, ahead, price, is_new.astype(np.int64), float(price.min()), index.unit, least_weight, *counts)


@kernel_in_place
def _walk(index: _Index, sweep: Sweep, trail: _Trail, level: int, aim: float) -> tuple[int, int, bool]:
    """Go on depth first, through the nodes that may beat `aim`, for one turn or to the next layout that may.

    Returns the level to go on from, which is -1 at the end; the steps taken; and whether the trail holds a layout.
    """
    for steps in range(_TURN):
        if level < 0:
            return level, steps, False
        choice = trail.tried[level]
        trail.tried[level] += 1
        if choice > OPEN:
            level -= 1
        elif sweep.following[trail.state[level], choice] >= 0:
            _decide(index, sweep, trail, level, choice)
            if _may_beat(index, sweep, trail, level + 1, aim) and not _was_seen(sweep, trail, level + 1):
                if level + 1 == len(sweep.joints):
                    return level, steps, True
                level += 1
    return level, _TURN, False


@subroutine
def _decide(index: _Index, sweep: Sweep, trail: _Trail, level: int, choice: int) -> None:
    """Fill in the next level."""
    state, before, after = trail.state[level], trail.pieces[level], trail.pieces[level + 1]
    target, next_state, old = sweep.target[state, choice], sweep.following[state, choice], sweep.pieces[state]
    for slot in range(len(target)):
        after[slot, _WEIGHT] = after[slot, _CREDIT] = 0.0
    for slot in range(len(target)):
        if target[slot] >= 0:
            source = before[slot] if slot < old else index.items[sweep.entering[level, slot - old]]
            after[target[slot], _WEIGHT] += source[_WEIGHT]
            after[target[slot], _CREDIT] += source[_CREDIT]
    value = trail.value[level] - choice * index.price[level]
    for module in range(sweep.pieces[next_state], len(target)):
        value += index.bonus * (after[module, _CREDIT] >= 1) - after[module, _WEIGHT] ** 2
    trail.state[level + 1], trail.tried[level + 1], trail.value[level + 1] = next_state, 0, value
    trail.devices[level + 1] = trail.devices[level] + choice * index.is_new[level]


@subroutine
def _may_beat(index: _Index, sweep: Sweep, trail: _Trail, level: int, aim: float) -> bool:
    """For any number of further devices, and of modules among those that they leave that count."""
    state, placed = trail.state[level], trail.devices[level]
    weight, credit, largest = index.ahead[level, _WEIGHT], index.ahead[level, _CREDIT], 0.0
    for piece in range(sweep.pieces[state]):
        weight, credit = weight + trail.pieces[level, piece, _WEIGHT], credit + trail.pieces[level, piece, _CREDIT]
        largest = max(largest, trail.pieces[level, piece, _WEIGHT])
    so_many = -1
    for devices in range(max(index.fewest - placed, 0), index.most - placed + 1):
        modules = sweep.most_modules[state, devices]
        if modules <= so_many:
            continue
        so_many, value = modules, trail.value[level] - devices * index.least_price
        if value + index.bonus * int(credit + _SLACK) <= aim:
            return False
        for counted in range(min(modules, int(credit + _SLACK)) + 1):
            if (
                value + index.bonus * counted - _least_squares(weight, modules, counted, index.least_weight, largest)
                > aim
            ):
                return True
    return False


@subroutine
def _was_seen(sweep: Sweep, trail: _Trail, level: int) -> bool:
    """Whether a node with the same pieces, and so the same future, had as high a value. If not, this one is kept."""
    if not len(trail.seen):
        return False
    state, devices, pieces = trail.state[level], trail.devices[level], trail.pieces[level]
    key = 64 * state + devices
    for piece in range(sweep.pieces[state]):
        key = (31 * key + int(1e12 * pieces[piece, _WEIGHT])) % (1 << 56)
    row = trail.seen[key % len(trail.seen)]
    is_same = row[1] == state and row[2] == devices
    for piece in range(sweep.pieces[state]):
        for column in (_WEIGHT, _CREDIT):
            is_same = is_same and abs(row[3 + 2 * piece + column] - pieces[piece, column]) <= _SAME
            row[3 + 2 * piece + column] = pieces[piece, column]
    if is_same and row[0] >= trail.value[level]:
        return True
    row[0], row[1], row[2] = trail.value[level], state, devices
    return False


@subroutine
def _least_squares(weight: float, modules: int, counted: int, least: float, largest: float) -> float:
    """Of so many shares of `weight`, where one is `largest` or more, and `counted` of them are `least` or more."""
    squares = 0.0
    for place in range(modules):
        floor = max(largest if place == 0 else 0.0, least if place < counted else 0.0)
        if floor * (modules - place) <= weight:
            return squares + weight**2 / (modules - place)
        squares, weight = squares + floor**2, max(weight - floor, 0.0)
    return squares
