"""Simulated annealing over the boundary links that are shut."""

import math

import numpy as np

from wdsmodels.arrays import Mask
from wdsmodels.heuristics.closing import ClosureTrials
from wdsmodels.heuristics.cooling import Cooling
from wdsmodels.problems.search import Search
from wdsmodels.problems.sectorisation import Sectorisation

_EFFORT_SHARE = 0.25  # of the schedule's moves for each link, since here each costs a run of EPANET


def annealing(problem: Sectorisation, search: Search, cooling: float | None = None) -> None:
    """From nothing shut, through plans that pass. A move that costs Δ more is taken with the chance exp(−Δ / T)."""
    choices, boundary = ClosureTrials(problem, search), problem.boundary
    choice = boundary.all_open
    if not len(choice) or not (cost := boundary.cost(choice)):
        return
    schedule = Cooling(cost, cooling)
    while not schedule.frozen:
        moves, changes, best = math.ceil(_EFFORT_SHARE * schedule.effort * len(choice)), 0, search.objective
        for _ in range(moves):
            if search.stopped:
                return
            schedule.keep_up_with(search.share_spent)
            trial = _neighbour(choice, search.rng)
            rise = boundary.cost(trial) - cost
            if rise <= schedule.temperature * search.rng.exponential() and choices.spare(trial) >= 0:
                choice, cost = trial, boundary.cost(trial)
                changes += rise != 0  # moves between equals go on at any temperature
        schedule.next_level(changes / moves, search.objective < best)


def _neighbour(choice: Mask, rng: np.random.Generator) -> Mask:
    """One link changes, and half of the time another changes the other way."""
    trial, link = choice.copy(), rng.integers(len(choice))
    trial[link] = not choice[link]
    if rng.random() < 0.5 and len(others := np.flatnonzero(choice != choice[link])):
        trial[rng.choice(others)] = choice[link]
    return trial
