"""The Lagrangian bound on a mean impact, where each scenario counts its r-th best sensor.

Let F be the sensors that are certain, and take any level u_a at or below F's impact on scenario a. A layout's impact is
at most t only if it adds r − c(t) sensors with an impact of at most t, where c(t) counts those of F. So

    impact_a ≥ u_a − Σ_{i added} ∫ from d_ai to u_a of dt / (r − c(t)),

leaving out each t at which more sensors are needed than may be added. The right side is a sum over the added sites.
With r = 1 it is the bound of coverage, turned over. See docs/methods/impact-tree.md.
"""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel, kernel_in_place, subroutine
from wdsmodels.exact.sites.choices import Choices, Pick, fill_pick
from wdsmodels.exact.sites.subgradient import (
    BEST,
    CEILING,
    LEAST_SCALE,
    NOW,
    SLOPE,
    move,
    multiplier_table,
    take_stock,
    with_rule_prices,
)
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import weighted_sum

_GAIN, _SHARE, _REGRET, _SCRATCH, _MEAN_SHARE = range(5)  # the rows of a table that has a column for each site
_LEAST_STRIDE = 0.05  # of the mean scenario's stride, so that one at its floor can leave it. Set by trial
_ROUNDING = 1e-13
_HEADROOM = 100  # gaps, for a level. A huge impact of going unseen would otherwise drown the bound in rounding
_MEMORY = 0.9  # of the mean share, at each step


class _Terms(NamedTuple):
    """In heights: an impact of scenario a, or its level, as weight_a × (that − the least that a can have).

    The multipliers are the levels' heights, and then the rules' prices. The integrand is a sum of steps. Run
    `place × steps + step` of the entries has the scenarios that the site at that place can gain on in that step, and
    the height from which it does.
    """

    start: Ints
    scenario: np.ndarray
    height: Floats
    rises: Floats  # of the integrand, at each step
    rules: Floats
    limits: Floats
    multipliers: Floats
    by_site: Floats


class Ascent:
    """Subgradient steps on the levels, for one set of layouts."""

    def __init__(
        self,
        problem: Impact,
        choices: Choices,
        levels: Floats,
        rules: Floats,
        limits: Floats,
        prices: Floats,
        incumbent: float,
    ) -> None:
        """`rules` has a row over all sites for each of the `limits`, and the first of them have `prices` already."""
        table, rank, weight = problem.table, problem.failures + 1, problem.table.weight
        is_certain = (choices.sizes == choices.fewest).repeat(choices.sizes)
        certain = table.least(problem.sensors(choices.sites[is_certain]), rank)
        lowest = table.least(problem.sensors(choices.sites), 1)[0]
        room = int(choices.most.sum() - is_certain.sum())
        # The counts c of certain sensors, from which those that may be added can make up r.
        counts = np.arange(min(max(rank - room, 0), rank - 1), rank)
        onsets = weight * (np.vstack((lowest, certain))[counts] - lowest)
        headroom = _HEADROOM * max(incumbent - weighted_sum(weight, lowest), 0)
        ceiling = np.minimum(weight * (certain[-1] - lowest), headroom)
        multipliers = with_rule_prices(multiplier_table(0 * ceiling, ceiling, weight * (levels - lowest)), len(limits))
        multipliers[[NOW, BEST], len(lowest) : len(lowest) + len(prices)] = prices
        # The impact of going unseen may be far above all others, so the scales come from the levels alone.
        typical = multipliers[NOW, : len(lowest)].sum() or ceiling.sum()
        multipliers[LEAST_SCALE, : len(lowest)] = _LEAST_STRIDE * typical * weight / weight.sum()
        multipliers[LEAST_SCALE, len(lowest) :] = 0.01 * typical / max(room, 1)
        pairs = table.start, table.scenario, table.impact, weight, lowest
        entries = _entries(*pairs, np.where(is_certain, -1, choices.sites), onsets, ceiling)
        rises, by_site = np.diff(1 / (rank - counts), prepend=0), np.zeros((5, len(choices.sites)))
        self._terms = _Terms(*entries, rises, rules, limits, multipliers, by_site)
        self.certain = choices.sites[is_certain]
        self._weight, self._lowest, self._base = weight, lowest, weighted_sum(weight, lowest)
        self._choices, self._best, self._idle_steps = choices, np.inf, 0
        self.step = 1.0

    def ascend(self, target: float, enough: float, steps: int) -> tuple[float, Pick]:
        """Aim at `target`, until the bound is `enough`. Gives the best bound so far, and its pick."""
        aims = target - self._base, enough - self._base
        self._best, self.step, self._idle_steps, total = _ascend(
            self._terms, self._choices, *aims, steps, self._best, self.step, self._idle_steps
        )
        by_site = self._terms.by_site
        doubt = _ROUNDING * (abs(total) + abs(self._best))  # the bound is the difference of two sums of that size
        return self._base - self._best - doubt, Pick(total, by_site[_SHARE], by_site[_REGRET])

    @property
    def levels(self) -> Floats:
        """Those of the best bound."""
        heights = self._terms.multipliers[BEST, : len(self._weight)]
        return self._lowest + heights / np.where(self._weight > 0, self._weight, 1)

    @property
    def prices(self) -> Floats:
        return self._terms.multipliers[BEST, len(self._weight) :].copy()

    @property
    def mean_share(self) -> Floats:
        """Of each site in the last picks: near the solution of the linear relaxation."""
        return self._terms.by_site[_MEAN_SHARE]

    @property
    def gains(self) -> Floats:
        return self._terms.by_site[_GAIN]


@kernel
def _entries(
    start: Ints,
    scenario: Ints,
    impact: Floats,
    weight: Floats,
    lowest: Floats,
    sites: Ints,
    onsets: Floats,
    ceiling: Floats,
) -> tuple[Ints, np.ndarray, Floats]:
    """Those of a `_Terms`, less any that lie above every level. A site of -1 has none."""
    most = 0
    for site in sites:
        most += len(onsets) * (start[site + 1] - start[site]) if site >= 0 else 0
    first = np.zeros(len(sites) * len(onsets) + 1, np.int64)
    seen, height, count = np.empty(most, np.uint32), np.empty(most), 0
    for run in range(len(first) - 1):
        site, onset = sites[run // len(onsets)], onsets[run % len(onsets)]
        for entry in range(start[site], start[site + 1] if site >= 0 else 0):
            each = scenario[entry]
            seen[count], height[count] = each, max(weight[each] * (impact[entry] - lowest[each]), onset[each])
            count += height[count] < ceiling[each]
        first[run + 1] = count
    return first, seen[:count], height[:count]


@kernel_in_place
def _ascend(
    terms: _Terms,
    choices: Choices,
    target: float,
    enough: float,
    steps: int,
    best: float,
    step: float,
    idle_steps: int,
) -> tuple[float, float, int, float]:
    """`best` is minus the best bound. Returns the last three arguments as they are then, and its pick's total."""
    multipliers, by_site = terms.multipliers, terms.by_site
    for _ in range(steps):
        bound = _bound_at(terms, choices, multipliers[NOW])[0]
        best, step, idle_steps = take_stock(multipliers, -bound, best, step, idle_steps)
        for place in range(len(choices.sites)):
            by_site[_MEAN_SHARE, place] = _MEMORY * by_site[_MEAN_SHARE, place] + (1 - _MEMORY) * by_site[_SHARE, place]
        if bound >= enough:
            break
        _find_slope(terms, choices.sites)
        if not move(multipliers, step * (target - bound)):
            break
    bound, total = _bound_at(terms, choices, multipliers[BEST])
    return -bound, step, idle_steps, total


@subroutine
def _bound_at(terms: _Terms, choices: Choices, multipliers: Floats) -> tuple[float, float]:
    """As a height, and its pick's total. The pick is left in `by_site`."""
    start, scenario, height, rises, rules, limits, _, by_site = terms
    scenarios, constant = len(multipliers) - len(limits), 0.0
    for each in range(scenarios):
        constant += multipliers[each]
    for rule in range(len(limits)):
        constant -= multipliers[scenarios + rule] * limits[rule]
    for place in range(len(choices.sites)):
        gain = 0.0
        for step in range(len(rises)):
            first, last, saved = start[place * len(rises) + step], start[place * len(rises) + step + 1], 0.0
            seen, heights = scenario[first:last], height[first:last]
            for entry in range(len(seen)):
                saved += max(multipliers[seen[entry]] - heights[entry], 0.0)
            gain += rises[step] * saved
        for rule in range(len(limits)):
            gain -= multipliers[scenarios + rule] * rules[rule, choices.sites[place]]
        by_site[_GAIN, place] = gain
    total = fill_pick(choices, by_site[_GAIN], by_site[_SHARE], by_site[_REGRET], by_site[_SCRATCH])
    return constant - total, total


@subroutine
def _find_slope(terms: _Terms, sites: Ints) -> None:
    """How far the pick leaves each scenario unserved at its level, and overuses each rule."""
    start, scenario, height, rises, rules, limits, multipliers, by_site = terms
    levels, slope = multipliers[NOW], multipliers[SLOPE]
    scenarios = len(slope) - len(limits)
    for column in range(len(slope)):
        slope[column] = 1.0 if column < scenarios else -limits[column - scenarios]
    for place in range(len(sites)):
        share = by_site[_SHARE, place]
        if share == 0:
            continue
        for step in range(len(rises)):
            for entry in range(start[place * len(rises) + step], start[place * len(rises) + step + 1]):
                slope[scenario[entry]] -= share * rises[step] * (levels[scenario[entry]] > height[entry])
        for rule in range(len(limits)):
            slope[scenarios + rule] += share * rules[rule, sites[place]]
    for each in range(scenarios):  # a level that is at its ceiling cannot follow a slope that rises
        if levels[each] >= multipliers[CEILING, each]:
            slope[each] = min(slope[each], 0.0)
