"""A sweep over a small network's joints, as a machine with few states.

The items that have met some of their joints and not all are the *frontier*. A state says which of them hold together
so far, in *pieces*. That is all that the rest of the sweep depends on, but for the pieces' weights and lengths.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from wdsmodels.arrays import Ints
from wdsmodels.problems.indices import Index
from wdsmodels.problems.sites import Sites

_MOST_JOINTS, _MOST_STATES = 200, 40_000  # it takes about a second to list so many
SHUT, OPEN = 0, 1


class Sweep(NamedTuple):
    """At each joint the *slots* are the state's pieces, and then the items that are new there. State 0 is the first."""

    joints: Ints  # in the order of the sweep
    entering: Ints  # joints × items that are new there, padded with -1
    pieces: Ints  # of each state
    following: Ints  # states × (shut, open): the next state, or -1 if that is not allowed
    target: Ints  # states × (shut, open) × slots: the next state's piece; or past those, a module that is complete
    most_modules: Ints  # states × new devices still to come: how many modules can still be completed; negative if none


class _State(NamedTuple):
    piece: tuple[int, ...]  # of each item of the frontier
    has_link: tuple[bool, ...]  # of each piece. A module of nodes alone has no weight, so it takes no share


def plan_sweep(index: Index, sites: Sites) -> Sweep | None:
    """None where the states would be too many."""
    if len(sites.ids) > _MOST_JOINTS:
        return None
    joints = _narrow_order(index)
    last_step = {item: step for step, joint in enumerate(joints) for item in index.items_of(joint).tolist()}
    frontier, states = list[int](), {_State((), ()): 0}
    entering, pieces, following, targets, completed = [], [0], [], [], []
    for step, joint in enumerate(joints):
        held = index.items_of(joint).tolist()
        entering.append([item for item in held if item not in frontier])
        items = frontier + entering[-1]
        frontier, later = [item for item in items if last_step[item] > step], dict[_State, int]()
        choices = {SHUT: joint not in sites.existing, OPEN: joint in sites.existing or joint in sites.candidates}
        for state in states:
            has_link = [*state.has_link, *(item < index.links for item in entering[-1])]
            slot_of = dict(zip(items, (*state.piece, *range(len(state.has_link), len(has_link))), strict=True))
            for choice, is_allowed in choices.items():
                joined = {slot_of[item] for item in held} if choice == SHUT else set()
                next_state, target, modules = _after(has_link, joined, [slot_of[item] for item in frontier])
                if is_allowed and next_state not in later:
                    later[next_state] = len(pieces)
                    pieces.append(len(next_state.has_link))
                following.append(later[next_state] if is_allowed else -1)
                targets.append(target)
                completed.append(modules)
        states = later
        if len(pieces) > _MOST_STATES:
            return None
    moves, slots = np.reshape(following, (-1, 2)), _padded(targets).reshape(len(pieces) - 1, 2, -1)
    most = _most_modules(moves, np.reshape(completed, (-1, 2)), joints, sites)
    return Sweep(np.array(joints), _padded(entering), np.array(pieces), moves, slots, most)


def _after(has_link: list[bool], joined: set[int], staying: list[int]) -> tuple[_State, list[int], int]:
    """The next state, each slot's target, and how many modules with a link are complete."""
    leader = [min(joined) if slot in joined else slot for slot in range(len(has_link))]
    number: dict[int, int] = {}
    for slot in (*staying, *range(len(leader))):
        number.setdefault(leader[slot], len(number))
    target, piece = [number[each] for each in leader], tuple(number[leader[slot]] for slot in staying)
    linked = {own for own, is_linked in zip(target, has_link, strict=True) if is_linked}
    stay = range(len(set(piece)))
    return _State(piece, tuple(each in linked for each in stay)), target, len(linked - set(stay))


def _most_modules(following: Ints, completed: Ints, joints: list[int], sites: Sites) -> Ints:
    """Backwards from the last state. Each state leads only to those of the next joint."""
    step = np.zeros(len(following) + 1, dtype=np.int64)
    for state, moves in enumerate(following.tolist()):
        step[[each for each in moves if each >= 0]] = step[state] + 1
    never = -int(completed.max() * len(joints) + 1)
    most = np.full((len(step), sites.most + 1), never)
    most[-1, 0] = 0
    for place, joint in reversed(list(enumerate(joints))):
        for choice in (SHUT, OPEN):
            states = np.flatnonzero((step[:-1] == place) & (following[:, choice] >= 0))
            after = most[following[states, choice]] + completed[states, choice, None]
            if choice == OPEN and joint not in sites.existing:
                after = np.column_stack((np.full(len(states), never), after[:, :-1]))
            most[states] = np.maximum(most[states], after)
    return most


def _narrow_order(index: Index) -> list[int]:
    """Of the orders in which a search from each joint meets the others, that with the smallest frontiers."""
    joints, size = len(index.price), len(index.around_start) - 1
    graph = csr_array((np.ones(len(index.around)), index.around.astype(np.int32), index.around_start.astype(np.int32)))
    holder = np.arange(joints).repeat(np.diff(index.start))

    def order_from(start: int) -> Ints:
        met = breadth_first_order(graph, start, return_predecessors=False)
        met = np.append(met, np.setdiff1d(np.arange(size), met))
        return met[met < joints]

    def states(order: Ints) -> float:
        step = np.argsort(order)[holder]
        first, last = np.full(len(index.value), joints), np.zeros(len(index.value), dtype=np.int64)
        np.minimum.at(first, index.held, step)
        np.maximum.at(last, index.held, step)
        widths = (np.bincount(first, minlength=joints) - np.bincount(last, minlength=joints)).cumsum()
        return float((3.0**widths).sum())

    return min(map(order_from, range(joints)), key=states).tolist()


def _padded(lists: list[list[int]]) -> Ints:
    longest = max(map(len, lists))
    return np.array([each + [-1] * (longest - len(each)) for each in lists], dtype=np.int64)
