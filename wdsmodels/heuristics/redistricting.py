"""Moving the boundaries of drawn districts to where they are cheap."""

import numpy as np

from wdsmodels.heuristics.closing import ClosureTrials
from wdsmodels.problems.search import Search
from wdsmodels.problems.sectorisation import Sectorisation

_PATIENCE = 100  # moves for each district, in a row, that gain nothing. A round figure: more only takes longer


def move_boundaries(problem: Sectorisation, search: Search, until: float) -> None:
    """Draw one boundary anew, keep the other valves, and shut what then can be. A plan that costs no more is kept.

    It starts from the search's plan, and ends when moves stop gaining or the search has run for `until` seconds.
    """
    assert problem.divider is not None
    labels, shut = problem.parts(search.best)
    cost, idle = search.objective, 0
    while idle < _PATIENCE * problem.count and not search.finished and search.seconds < until:
        idle += 1
        moved = problem.divider.moved(labels, search.rng)
        if moved is None or not problem.has_enough_feeds(moved):
            continue
        choices = ClosureTrials(problem, search, boundary := problem.boundary_of(moved))
        if choices.spare(choice := np.isin(boundary.free, shut)) < 0:
            continue
        links = choices.worth_shutting(choice)
        is_near = np.isin(boundary.district_ends[links], moved[moved != labels]).any(axis=1)
        choice = choices.shut_in_turn(choice, links[is_near])
        if boundary.cost(choice) < cost:
            idle = 0
        if boundary.cost(choice) <= cost:
            labels, shut, cost = moved, boundary.free[choice], boundary.cost(choice)
