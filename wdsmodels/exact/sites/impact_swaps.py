"""Good layouts for the mean impact. One look at a site's entries scores its swap with every sensor."""

import copy
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel_in_place, subroutine
from wdsmodels.heuristics.greedy import complete, improve
from wdsmodels.heuristics.sampling import in_order_of
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.search import Search

_SAMPLED = 200  # sites, for each sensor that a layout lacks
_SITES_A_LOOK = 2000  # between two looks at the clock


def polished(problem: Impact, search: Search, sites: Ints, layout: Ints) -> Ints:
    """A partial layout, filled from these sites and then swapped among them until no swap lowers the mean."""
    narrowed = copy.copy(problem)
    narrowed.sites = replace(problem.sites, candidates=np.sort(sites))
    if problem.sites.rules:
        layout = in_order_of(narrowed, layout, search.rng)
    if problem.sites.rules or problem.sites.count is None:  # not every swap is allowed
        return improve(narrowed, search, complete(narrowed, search, layout))
    while len(options := narrowed.sites.additions(layout)):  # the swaps make up for trying only a sample
        options = search.rng.permutation(options)[:_SAMPLED]
        layout = np.append(layout, options[problem.score_additions(layout, options).argmin()])
    table, sensors, existing = problem.table, problem.sensors(layout).copy(), len(problem.sites.existing)
    arrays = table.start, table.scenario, table.impact, table.weight, table.unseen
    ranks = (problem.failures + 3, table.shape[1])
    scratch = np.empty(ranks), np.empty(ranks, dtype=np.int64), np.empty((2, len(sensors) + 1))
    place = idle = 0
    while len(layout) and idle < len(sites) and not search.stopped:
        place, idle = _swap(*arrays, sites.astype(np.int64), sensors, existing, place, idle, *scratch)
    return sensors[existing:]


@kernel_in_place
def _swap(
    start: Ints,
    scenario: Ints,
    impact: Floats,
    weight: Floats,
    unseen: Floats,
    sites: Ints,
    sensors: Ints,
    existing: int,
    place: int,
    idle: int,
    least: Floats,
    holder: Ints,
    losses: Floats,
) -> tuple[int, int]:
    """Try the sites from `place` on, round and round. Returns the next place, and how many in a row were no use."""
    counted, alone, loss = len(least) - 2, losses[0], losses[1]
    total = _rank(start, scenario, impact, weight, unseen, sensors, least, holder, alone)
    for _ in range(_SITES_A_LOOK):
        if idle >= len(sites):
            break
        site, place, idle = sites[place], (place + 1) % len(sites), idle + 1
        gain, is_placed = 0.0, False
        for sensor in range(len(sensors)):
            loss[sensor], is_placed = alone[sensor], is_placed or sensors[sensor] == site
        for entry in range(start[site], start[site + (not is_placed)]):
            seen, own = scenario[entry], impact[entry]
            if own >= least[counted + 1, seen]:
                continue
            saved = max(least[counted, seen] - max(own, least[counted - 1, seen]), 0.0)
            gain += weight[seen] * saved
            for rank in range(1, counted + 1):  # with that sensor gone, the new one saves more
                floor = least[counted - (rank == counted), seen]
                loss[holder[rank, seen]] -= weight[seen] * (least[counted + 1, seen] - max(own, floor) - saved)
        leaving = existing
        for sensor in range(existing, len(sensors)):
            leaving = sensor if loss[sensor] < loss[leaving] else leaving
        if gain - loss[leaving] > 1e-12 * (abs(total) + alone[leaving]):
            sensors[leaving], idle = site, 0
            total = _rank(start, scenario, impact, weight, unseen, sensors, least, holder, alone)
    return place, idle


@subroutine
def _rank(
    start: Ints,
    scenario: Ints,
    impact: Floats,
    weight: Floats,
    unseen: Floats,
    sensors: Ints,
    least: Floats,
    holder: Ints,
    alone: Floats,
) -> float:
    """Fill in each scenario's least impacts from row 1 on, their sensors, and what each sensor's loss costs `alone`.

    Returns the mean.
    """
    counted, total = len(least) - 2, 0.0
    for rank in range(len(least)):
        for seen in range(len(unseen)):
            least[rank, seen], holder[rank, seen] = unseen[seen] if rank else -np.inf, len(sensors)
    for sensor in range(len(sensors)):
        alone[sensor] = 0.0
        for entry in range(start[sensors[sensor]], start[sensors[sensor] + 1]):
            seen, value, owner = scenario[entry], impact[entry], sensor
            for rank in range(1, len(least)):
                if value < least[rank, seen]:
                    least[rank, seen], value = value, least[rank, seen]
                    holder[rank, seen], owner = owner, holder[rank, seen]
    for seen in range(len(unseen)):
        total += weight[seen] * least[counted, seen]
        for rank in range(1, counted + 1):
            alone[holder[rank, seen]] += weight[seen] * (least[counted + 1, seen] - least[counted, seen])
    return total
