"""The continuous relaxation of localisation and calibration: a site may have any weight from 0 to 1.

The function is convex in the weights, so every tangent bounds every layout, however poor the weights that it was
taken at. They are improved by the multiplicative rule of optimal design, on a working set of sites.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.sites.choices import Choices, best_pick
from wdsmodels.problems.inference import Inference, Tangent

TangentAt = Callable[[Ints, Floats, Ints], Tangent]

_STEPS = 6  # on the working set, between two looks at all the sites
_STEP_POWER = 0.7  # a half is sure to converge, and 1 can cycle
_WORKING_READINGS = 500  # a step costs the cube of these
_FIRST, _JOINING = 100, 40  # sites
_LEAST_WEIGHT = 1e-4


class Bound(NamedTuple):
    """In the convex function's unit."""

    reached: float  # by some weights, so that no bound of this kind will be much higher
    value: float
    with_site: Floats  # for the layouts that have each free site
    sites: Ints  # that have a weight where the tangent was taken
    weights: Floats


def bounds(
    problem: Inference, tangent_at: TangentAt, layout: Ints, free: Ints, readings: int = _WORKING_READINGS
) -> Iterator[Bound]:
    """Without end, and mostly rising: bounds on the layouts that add some of the `free` sites to `layout`.

    Any sensors may be taken to fail. So the first of `layout` are, and if those are too few, some of the added ones.
    At most so many `readings` have a weight.
    """
    sites, alive = problem.sites, layout[problem.failures :]
    fixed = problem.places(alive)
    room, cost = min(max(sites.most - max(len(layout), problem.failures), 1), len(free)), sites.cost[free]
    budget = sites.budget - sites.cost[layout].sum()
    choices = Choices(free, cost, np.array([0, len(free)]), np.array([0]), np.array([room]), float(budget))
    price = np.maximum(1 / room, cost / max(budget, 1e-300))  # of all that can be spent, in sensors or in money
    most_working = max(readings // len(problem.survey.linears), room)
    weight = np.zeros(len(free))
    weight[:: len(free) // min(_FIRST, most_working) + 1] = 1

    def at(working: Ints, priced: Ints) -> Tangent:
        places = np.append(fixed, free[working])
        return tangent_at(places, np.append(np.ones(len(fixed)), weight[working]), free[priced])

    while True:
        working = np.flatnonzero(weight)
        weight[working] = _within_means(weight[working], price[working])
        for _ in range(_STEPS):
            worth = np.maximum(at(working, working).gain / price[working], 1e-300)
            weight[working] = _within_means(weight[working] * (worth / worth.max()) ** _STEP_POWER, price[working])
        value, gain = at(working, np.arange(len(free)))
        pick = best_pick(choices, gain)
        bound = value + float(gain @ weight) - pick.total
        yield Bound(
            value,
            bound,
            bound + pick.regret,
            np.append(alive, free[working]),
            np.append(np.ones(len(alive)), weight[working]),
        )
        joining = np.argsort(-gain / price)[:_JOINING]
        weight[np.argsort(-weight)[max(most_working - _JOINING, room) :]] = 0
        weight[joining] = np.maximum(weight[joining], 0.02 * (weight[joining] == 0))


def _within_means(weight: Floats, price: Floats) -> Floats:
    """Scaled to spend all that there is, as far as no weight may pass 1."""
    weight = np.maximum(weight, 1e-100)
    full = np.zeros(len(weight), dtype=bool)
    while not full.all():
        weight = np.where(full, 1, weight * max(1 - price[full].sum(), 1e-9) / (price @ (weight * ~full)))
        if weight.max() <= 1:
            break
        full |= weight >= 1
    return np.clip(weight, _LEAST_WEIGHT, 1)
