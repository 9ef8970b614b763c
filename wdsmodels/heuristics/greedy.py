"""Greedy construction and swap search, for any sensor problem."""

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem

_BATCH = 512


def greedy(problem: SensorProblem, search: Search) -> None:
    """Add the best site until the layout is full, then swap until no swap helps."""
    for layout in construct(problem, search):
        improve(problem, search, layout)


def head_start(problem: SensorProblem, search: Search) -> None:
    """A first layout for an exact method: greedy's, or the last one of a front, grown."""
    if search.previous is not None:
        layout = complete(problem, search, search.previous)
        search.offer(layout)
        improve(problem, search, layout)
    else:
        greedy(problem, search)


def construct(problem: SensorProblem, search: Search) -> list[Ints]:
    """Under a budget there are two layouts, since neither rule of `complete` is always the better one."""
    rules = (False, True) if problem.sites.count is None else (False,)
    layouts = [complete(problem, search, problem.required_start(), per_cost) for per_cost in rules]
    for layout in layouts:
        search.offer(layout)
    return layouts


def complete(problem: SensorProblem, search: Search, layout: Ints, per_cost: bool = False) -> Ints:
    """Fill a partial layout with the site that gains most, or most for its cost, each time."""
    sites = problem.sites
    while len(options := sites.additions(layout)):
        if not search.evaluations_left:  # an answer is owed, but not a good one
            layout = np.append(layout, options[len(layout) * len(options) // sites.most])
            continue
        if search.stopped:
            options = options[:: len(options) // 20 + 1]
        merit = merits(problem, search, layout, options)
        if sites.count is None:
            now = problem.sign * problem.objective(layout) if len(problem.sensors(layout)) else -np.inf
            if merit.max() < now:
                break
            if per_cost and np.isfinite(merit).all():
                gain = merit - (now if np.isfinite(now) else merit.min())
                merit = gain / np.maximum(sites.cost[options], 1e-9 * sites.budget + 1e-300)
        layout = np.append(layout, options[merit.argmax()])
    return sites.repaired(layout)


def improve(problem: SensorProblem, search: Search, layout: Ints) -> Ints:
    """Replace each sensor in turn by the best that fits, until a whole round changes nothing."""
    value = problem.sign * problem.objective(layout)
    unchanged = 0
    while unchanged < len(layout) and not search.stopped:
        others = layout[1:]
        options = problem.sites.additions(others, last=True)
        trial = (
            np.append(others, options[merits(problem, search, others, options).argmax()]) if len(options) else layout
        )
        trial = complete(problem, search, trial)
        trial_value = problem.sign * problem.objective(trial)
        if trial_value > value and not np.isclose(trial_value, value, rtol=1e-12, atol=0):
            layout, value, unchanged = trial, trial_value, 0
            search.offer(layout)
        else:
            layout, unchanged = np.roll(layout, -1), unchanged + 1
    return layout


def merits(problem: SensorProblem, search: Search, layout: Ints, options: Ints) -> Floats:
    """The objectives with each option added, signed so that more is better, and counted.

    Once the search has stopped, the options that are left get -inf.
    """
    merit = np.full(len(options), -np.inf)
    for start in range(0, len(options), _BATCH):
        batch = options[start : start + min(_BATCH, search.evaluations_left)]
        if not len(batch):
            break
        merit[start : start + len(batch)] = problem.sign * problem.score_additions(layout, batch)
        search.evaluations += len(batch)
        if search.stopped:
            break
    return merit
