"""The exact method of a user's own problem, of which nothing is known but its objective: score every layout."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError, NoProofError
from wdsmodels.exact.engines.proofs import every_layout_scored
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites

PROOF = "scoring every layout"
_TIMED = 51  # layouts, from which the time for all is estimated
_MOST_SECONDS = 86400  # where there is no time limit


def textbook_model(problem: SensorProblem) -> NoReturn:
    raise InputError(f"{problem.name} has an objective and no Pyomo model. Define `formulate` to give it one.")


def solve_textbook(problem: SensorProblem, search: Search, solver: str) -> None:
    textbook_model(problem)


def solve_scalable(problem: SensorProblem, search: Search) -> None:
    """Refuses at once where the time limit is plainly too short."""
    timings: list[float] | None = []
    for layout in _layouts(problem.sites):
        started = search.seconds
        if problem.sign * problem.objective(layout) > problem.sign * search.objective:
            search.offer(layout)
        if search.stopped and search.solution is not None:
            return
        if timings is not None:
            timings.append(search.seconds - started)
            if len(timings) == _TIMED:  # by the median, since the first call may gather the objective's data
                _require_time(problem, statistics.median(timings), min(search.time_limit, _MOST_SECONDS))
                timings = None
    search.prove(search.objective)
    search.certificate = every_layout_scored(problem.sites)


def _layouts(sites: Sites) -> Iterator[Ints]:
    if sites.count is not None:
        return (np.array(each, dtype=np.int64) for each in itertools.combinations(sites.candidates, sites.count))
    cheapest_first = sites.candidates[np.argsort(sites.cost[sites.candidates], kind="stable")].tolist()
    costs = sites.cost[cheapest_first].tolist()

    def extensions(layout: list[int], first: int, left: float) -> Iterator[Ints]:
        if len(layout) >= sites.fewest:
            yield np.array(layout, dtype=np.int64)
        for place in range(first, len(costs)):
            if costs[place] > left:
                return
            yield from extensions([*layout, cheapest_first[place]], place + 1, left - costs[place])

    return extensions([], 0, sites.budget)


def _require_time(problem: SensorProblem, seconds_each: float, allowed: float) -> None:
    """Under a budget, only those layouts are counted that the cheapest sites surely afford."""
    sites = problem.sites
    costs, counts = np.sort(sites.cost[sites.candidates]), range(max(sites.fewest, 1), sites.most + 1)
    affordable = (int(np.searchsorted(costs, sites.budget / count, side="right")) for count in counts)
    if (layouts := sum(map(math.comb, affordable, counts))) > allowed / max(seconds_each, 1e-7):
        many = f"{layouts:,}" if layouts < 10**9 else f"about 10^{math.log10(layouts):.0f}"
        raise NoProofError(
            f"{problem.name} can only be proved by scoring every layout, and {many} of them at "
            f"{1e3 * seconds_each:.2g} ms each do not fit in {allowed:g} s. "
            "Use a heuristic such as sa, or fewer candidates; or give it a model with `formulate`."
        )
