"""Local search for districts, one device at a time."""

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.heuristics.greedy import merits
from wdsmodels.problems.districts import Districts
from wdsmodels.problems.indices import score, score_each_toggle
from wdsmodels.problems.search import Search

_GAIN = 1e-12


def to_count(problem: Districts, search: Search, layout: Ints) -> Ints:
    """Add or remove the devices that matter least, until there are as many as the problem asks for."""
    count = problem.sites.count
    while count is not None and len(layout) != count:
        options = layout if len(layout) > count else np.setdiff1d(problem.sites.candidates, layout)
        # Far from the count, several go at once.
        step = abs(len(layout) - count) if search.stopped else (abs(len(layout) - count) + 3) // 4
        layout = np.setxor1d(layout, options[np.argsort(-merits(problem, search, layout, options))[:step]])
    return layout


def descend(problem: Districts, search: Search, layout: Ints, neighbours: tuple[Ints, Ints]) -> Ints:
    """Shift devices to adjacent sites while that gains; with a free count, remove them too."""
    start, adjacent = neighbours
    opened = problem.opened(layout)
    value, waiting = score(problem.index, opened), layout.tolist()
    while waiting and not search.stopped:
        if not opened[site := waiting.pop()]:
            continue
        opened[site] = False
        near = adjacent[start[site] : start[site + 1]]
        shut = near[~opened[near]]
        values = score_each_toggle(problem.index, opened, shut)
        without = score(problem.index, opened) if problem.sites.count is None else -np.inf
        if max(without, values.max(initial=-np.inf)) <= value + _GAIN:
            opened[site] = True
            continue
        value = max(without, values.max(initial=-np.inf))
        if without < value:
            opened[shut[values.argmax()]] = True
        waiting += near[opened[near]].tolist()
    return np.setdiff1d(np.flatnonzero(opened), problem.sites.existing)
