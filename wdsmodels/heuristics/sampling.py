"""Random layouts: the floor that any method must beat."""

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem

_DRAWS = 25_000  # as many as the GA evaluates


def random_search(problem: SensorProblem, search: Search) -> None:
    """The best of many uniform draws."""
    required = problem.required_start()
    while search.evaluations < (search.max_evaluations or _DRAWS) and (search.evaluations == 0 or not search.stopped):
        layout = fill_at_random(problem, required, search.rng)
        search.evaluations += 1
        if problem.sign * problem.objective(layout) > problem.sign * search.objective:
            search.offer(layout)


def fill_at_random(problem: SensorProblem, layout: Ints, rng: np.random.Generator) -> Ints:
    sites = problem.sites
    if sites.budget == np.inf and not sites.rules:
        return np.append(layout, rng.choice(sites.additions(layout), sites.most - len(layout), replace=False))
    while len(options := sites.additions(layout)):
        layout = np.append(layout, options[rng.integers(len(options))])
    return sites.repaired(layout)


def in_order_of(problem: SensorProblem, wishes: Ints, rng: np.random.Generator) -> Ints:
    """As many of these sites as the rules allow, the first ones first, and others at random for the rest."""
    if not problem.sites.why_refused(wishes):
        return wishes
    layout = wishes[:0]
    for site in wishes:
        if site in problem.sites.additions(layout):
            layout = np.append(layout, site)
    return fill_at_random(problem, layout, rng)
