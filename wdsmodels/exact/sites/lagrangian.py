"""The Lagrangian bound on a sum of column maxima.

For any levels u, and any layout:  Σ_j max_i M_ij  ≤  Σ_j u_j + Σ_i Σ_j max(M_ij − u_j, 0).
The right side is a sum over the layout's sites, so its largest value is found by sorting. Siting rules
A y ≤ b are priced too: for any multipliers μ ≥ 0, adding μ·(b − A y) keeps it a bound.
See docs/methods/lagrangian-bound.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.compiled import kernel, kernel_in_place, subroutine
from wdsmodels.exact.sites.choices import Choices, Pick, best_pick, fill_pick
from wdsmodels.exact.sites.subgradient import (
    BEST,
    LEAST_SCALE,
    NOW,
    SLOPE,
    move,
    move_once,
    multiplier_table,
    take_stock,
    with_rule_prices,
)
from wdsmodels.problems.search import Clock

# The rows of a table that has a column for each site.
_GAIN, _SHARE, _REGRET, _SCRATCH = range(4)


class _Relaxation(NamedTuple):
    matrix: Floats
    rows: Ints  # of each of the choices' sites
    rules: Floats
    limits: Floats
    multipliers: Floats
    by_site: Floats


class Lagrangian:
    """Subgradient descent on the levels. `floor` is what each column reaches without any of the choices."""

    def __init__(self, floor: Floats, ceiling: Floats, levels: Floats, step: float = 1.0) -> None:
        self._columns, ceiling = len(floor), np.maximum(ceiling, floor)
        self._multipliers = multiplier_table(floor, ceiling, levels)
        self.step, self._best_bound, self._idle_steps = float(step), np.inf, 0
        self._rules, self._limits = np.zeros((0, 0)), np.zeros(0)

    @property
    def levels(self) -> Floats:
        """Those of the best bound."""
        return self._multipliers[BEST, : self._columns]

    @property
    def rule_prices(self) -> Floats:
        """Of the best bound, for the rows in the order in which they were taken in."""
        return self._multipliers[BEST, self._columns :]

    def price(self, rules: Floats, limits: Floats) -> None:
        """Take in more rows over all sites, each with a largest entry of 1."""
        self._rules = np.vstack((self._rules, rules)) if len(self._limits) else np.ascontiguousarray(rules)
        self._limits = np.append(self._limits, limits)
        self._multipliers = with_rule_prices(self._multipliers, len(limits))
        self.step = max(self.step, 0.3)

    def descend(self, matrix: Floats, rows: Ints, choices: Choices, target: float, steps: int) -> tuple[float, Pick]:
        """Aim at `target`, a value that the bound is hoped to reach. `rows` are the sites' in the matrix."""
        # A sensor's mean share of the objective is the scale of a rule's multiplier.
        self._multipliers[LEAST_SCALE, self._columns :] = 0.01 * abs(target) / max(choices.most.sum(), 1)
        by_site = np.empty((4, len(rows)))
        relaxation = _Relaxation(matrix, rows, self._rules, self._limits, self._multipliers, by_site)
        self._best_bound, self.step, self._idle_steps, total = _descend(
            relaxation, choices, float(target), steps, self._best_bound, self.step, self._idle_steps
        )
        return self._best_bound, Pick(total, by_site[_SHARE], by_site[_REGRET])

    def descend_sparse(
        self, matrix: csr_array, choices: Choices, target: float, steps: int, clock: Clock
    ) -> tuple[float, Pick, Mask]:
        """On a row for each site that lacks only entries under the floor. Also gives the sites that any step picked."""
        taken = [self._step_sparse(matrix, choices, target)]
        while len(taken) < steps and taken[-1][0] > target and not clock.stopped:
            taken.append(self._step_sparse(matrix, choices, target))
        return *min(taken, key=lambda step: step[0]), np.any([pick.share for _, pick in taken], axis=0)

    def _step_sparse(self, matrix: csr_array, choices: Choices, target: float) -> tuple[float, Pick]:
        now = self._multipliers[NOW]
        pick = best_pick(choices, _sparse_excess(matrix.indptr, matrix.indices.view(np.uint32), matrix.data, now))
        bound, picked = float(now.sum() + pick.total), matrix[np.flatnonzero(pick.share)]
        self._best_bound, self.step, self._idle_steps = take_stock(
            self._multipliers, bound, self._best_bound, self.step, self._idle_steps
        )
        share = pick.share[pick.share > 0].repeat(np.diff(picked.indptr))
        self._multipliers[SLOPE] = sum_by(picked.indices, share * (picked.data > now[picked.indices]), len(now)) - 1
        move_once(self._multipliers, self.step * max(bound - target, 0.0))
        return bound, pick


def starting_levels(matrix: Floats, floor: Floats) -> Floats:
    """Between each column's two largest entries: where the levels lie if this layout is provably best."""
    return np.sort(np.vstack((floor, matrix)), axis=0)[-2:].mean(axis=0)


@kernel_in_place
def _descend(
    relaxation: _Relaxation,
    choices: Choices,
    target: float,
    steps: int,
    best_bound: float,
    step: float,
    idle_steps: int,
) -> tuple[float, float, int, float]:
    """Polyak's steps. Returns the last three arguments as they are then, and the total of the best bound's pick."""
    multipliers = relaxation.multipliers
    for _ in range(steps):
        bound = _bound_at(relaxation, choices, multipliers[NOW])[0]
        best_bound, step, idle_steps = take_stock(multipliers, bound, best_bound, step, idle_steps)
        if bound <= target:
            break
        _find_slope(relaxation, choices.sites)
        if not move(multipliers, step * (bound - target)):
            break
    best_bound, total = _bound_at(relaxation, choices, multipliers[BEST])
    return best_bound, step, idle_steps, total


@subroutine
def _bound_at(relaxation: _Relaxation, choices: Choices, multipliers: Floats) -> tuple[float, float]:
    """And its pick's total. The pick is left in `by_site`."""
    matrix, rows, rules, limits, _, by_site = relaxation
    columns, constant = matrix.shape[1], 0.0
    for column in range(columns):
        constant += multipliers[column]
    for rule in range(len(limits)):
        constant += multipliers[columns + rule] * limits[rule]
    for index in range(len(rows)):
        row, gain = matrix[rows[index]], 0.0
        for column in range(columns):
            gain += max(row[column] - multipliers[column], 0.0)
        for rule in range(len(limits)):
            gain -= multipliers[columns + rule] * rules[rule, choices.sites[index]]
        by_site[_GAIN, index] = gain
    total = fill_pick(choices, by_site[_GAIN], by_site[_SHARE], by_site[_REGRET], by_site[_SCRATCH])
    return constant + total, total


@subroutine
def _find_slope(relaxation: _Relaxation, sites: Ints) -> None:
    """How far the pick overuses each column and each rule."""
    matrix, rows, rules, limits, multipliers, by_site = relaxation
    columns, levels, slope = matrix.shape[1], multipliers[NOW], multipliers[SLOPE]
    for column in range(len(slope)):
        slope[column] = -1.0 if column < columns else -limits[column - columns]
    for index in range(len(rows)):
        row, share = matrix[rows[index]], by_site[_SHARE, index]
        if share > 0:
            for column in range(columns):
                slope[column] += share * (row[column] > levels[column])
            for rule in range(len(limits)):
                slope[columns + rule] += share * rules[rule, sites[index]]


@kernel
def _sparse_excess(start: Ints, column: Ints, value: Floats, levels: Floats) -> Floats:
    totals = np.empty(len(start) - 1)
    for row in range(len(totals)):
        columns, values, total = column[start[row] : start[row + 1]], value[start[row] : start[row + 1]], 0.0
        for entry in range(len(values)):
            total += max(values[entry] - levels[columns[entry]], 0.0)
        totals[row] = total
    return totals
