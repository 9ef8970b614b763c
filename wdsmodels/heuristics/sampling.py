"""Random layouts: the floor that any method must beat."""

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem

_DRAWS = 25_000  # as many as the GA evaluates


def random_search(problem: SensorProblem, search: Search) -> None:
    """The best of many uniform draws."""
    required = problem.required_start()
    while search.evaluations < _DRAWS and (search.evaluations == 0 or not search.stopped):
        layout = fill_at_random(problem, required, search.rng)
        search.evaluations += 1
        if problem.sign * problem.objective(layout) > problem.sign * search.objective:
            search.offer(layout)


def fill_at_random(problem: SensorProblem, layout: Ints, rng: np.random.Generator) -> Ints:
    sites = problem.sites
    if sites.budget == np.inf:
        return np.append(layout, rng.choice(sites.additions(layout), sites.most - len(layout), replace=False))
    while len(options := sites.additions(layout)):
        layout = np.append(layout, options[rng.integers(len(options))])
    return layout
