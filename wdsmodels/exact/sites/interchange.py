"""Good layouts for coverage, quickly: lazy greedy, and then swaps that are all scored in one pass over the matrix.

Knowing each column's two strongest sensors, one look at a site's row scores its swap with every sensor.
"""

from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel_in_place, subroutine
from wdsmodels.heuristics.greedy import complete, head_start, improve
from wdsmodels.heuristics.sampling import in_order_of
from wdsmodels.problems.coverage import Coverage, excess, strongest
from wdsmodels.problems.search import Search

_ENTRIES_A_LOOK = 50_000_000  # of the matrix, between two looks at the clock


def first_layout(problem: Coverage, search: Search) -> None:
    if _is_plain(problem):
        start = problem.sites.candidates[:0] if search.previous is None else search.previous
        polish(problem, search, problem.sites.candidates, start)
    else:
        head_start(problem, search)


def polish(problem: Coverage, search: Search, sites: Ints, layout: Ints) -> None:
    """Fill a partial layout from these sites, and swap among them until no swap helps."""
    if not _is_plain(problem):
        narrowed = Coverage(problem.response, replace(problem.sites, candidates=sites))
        layout = complete(
            narrowed, search, in_order_of(narrowed, layout, search.rng) if problem.sites.rules else layout
        )
        search.offer(layout)
        improve(narrowed, search, layout)
        return
    response, floor = problem.response, strongest(problem.response, problem.sites.existing)
    layout = _filled(response, floor, sites, layout, problem.sites.most, search)
    at_once, place, idle = _ENTRIES_A_LOOK // max(len(floor), 1) + 1, 0, 0
    scratch = (
        np.empty(len(floor)),
        np.empty(len(floor)),
        np.empty(len(floor), dtype=np.int64),
        np.empty(len(layout) + 1),
    )
    while len(layout) and idle < len(sites) and not search.stopped:
        place, idle = _swap(response, floor, sites.astype(np.int64), layout, place, idle, at_once, *scratch)
    search.offer(layout)


def _is_plain(problem: Coverage) -> bool:
    """Whether every swap is allowed, and only the strongest sensor counts."""
    sites = problem.sites
    return sites.count is not None and sites.budget == np.inf and not (sites.rules or problem.failures)


def _filled(response: Floats, floor: Floats, sites: Ints, layout: Ints, count: int, search: Search) -> Ints:
    """A site's gain only falls as others are taken, so only those that lead need scoring again."""
    taken, free = layout.tolist(), np.setdiff1d(sites, layout)
    covered, gain = np.maximum(floor, strongest(response, layout)), np.full(len(free), np.inf)
    while len(taken) < count and len(taken) < len(layout) + len(free):
        batch, best = 32, -1.0
        order, scored = np.argsort(-gain), 0
        while scored < len(order) and gain[order[scored]] > best and not (scored and search.stopped):
            some = order[scored : scored + batch]
            some = some[gain[some] >= 0]
            gain[some] = excess(response, free[some], covered)
            best, scored, batch = max(best, gain[some].max()), scored + batch, min(2 * batch, 512)
        leader = order[gain[order[:scored]].argmax()]
        taken.append(free[leader])
        covered, gain[leader] = np.maximum(covered, response[free[leader]]), -np.inf
    return np.array(taken, dtype=np.int64)


@kernel_in_place
def _swap(
    response: Floats,
    floor: Floats,
    sites: Ints,
    layout: Ints,
    place: int,
    idle: int,
    at_once: int,
    first: Floats,
    second: Floats,
    holder: Ints,
    loss: Floats,
) -> tuple[int, int]:
    """Try the sites from `place` on, round and round. Returns the next place, and how many in a row were no use."""
    total = _rank(response, floor, layout, first, second, holder)
    for _ in range(at_once):
        if idle >= len(sites):
            break
        site, place, idle = sites[place], (place + 1) % len(sites), idle + 1
        row, gain = response[site], 0.0
        for column in range(len(row)):
            gain += max(row[column] - first[column], 0.0)
        if gain <= 1e-12 * total:
            continue
        for sensor in range(len(loss)):
            loss[sensor] = 0.0
        for column in range(len(row)):
            loss[holder[column]] += max(first[column] - max(second[column], row[column]), 0.0)
        least = 0
        for sensor in range(len(layout)):
            least = sensor if loss[sensor] < loss[least] else least
        if gain - loss[least] > 1e-12 * total:
            layout[least], idle = site, 0
            total = _rank(response, floor, layout, first, second, holder)
    return place, idle


@subroutine
def _rank(response: Floats, floor: Floats, layout: Ints, first: Floats, second: Floats, holder: Ints) -> float:
    """Each column's two strongest responses, and the sensor of the first; returns the objective."""
    total = 0.0
    for column in range(len(floor)):
        first[column], second[column], holder[column] = floor[column], floor[column], len(layout)
    for sensor in range(len(layout)):
        row = response[layout[sensor]]
        for column in range(len(row)):
            holder[column] = sensor if row[column] > first[column] else holder[column]
            second[column] = max(second[column], min(first[column], row[column]))
            first[column] = max(first[column], row[column])
    for column in range(len(floor)):
        total += first[column]
    return total
