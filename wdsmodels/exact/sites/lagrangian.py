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
from wdsmodels.problems.search import Clock

# Set by trial on the catalogue's networks. Any levels give a valid bound, so these only change how fast it falls.
_PATIENCE = 8  # steps without a better bound, after which the step shrinks
_SHRINK = 0.7
_MOMENTUM = 0.7  # the last direction's share in the next


# The rows of a table of multipliers, which has a column for each level and then for each rule.
_NOW, _BEST, _DIRECTION, _SLOPE, _FLOOR, _CEILING, _LEAST_SCALE = range(7)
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
        self._multipliers = np.zeros((7, self._columns))
        self._multipliers[[_NOW, _BEST]] = np.clip(levels, floor, ceiling)
        self._multipliers[[_FLOOR, _CEILING, _LEAST_SCALE]] = floor, ceiling, 0.01 * (ceiling - floor)
        self.step, self._best_bound, self._idle_steps = float(step), np.inf, 0
        self._rules, self._limits = np.zeros((0, 0)), np.zeros(0)

    @property
    def levels(self) -> Floats:
        """Those of the best bound."""
        return self._multipliers[_BEST, : self._columns]

    def price(self, rules: Floats, limits: Floats) -> None:
        """Take in more rows over all sites, each with a largest entry of 1."""
        self._rules = np.vstack((self._rules, rules)) if len(self._limits) else np.ascontiguousarray(rules)
        self._limits = np.append(self._limits, limits)
        self._multipliers = np.pad(self._multipliers, ((0, 0), (0, len(limits))))
        self._multipliers[_CEILING, self._columns :] = np.inf
        self.step = max(self.step, 0.3)

    def descend(self, matrix: Floats, rows: Ints, choices: Choices, target: float, steps: int) -> tuple[float, Pick]:
        """Aim at `target`, a value that the bound is hoped to reach. `rows` are the sites' in the matrix."""
        # A sensor's mean share of the objective is the scale of a rule's multiplier.
        self._multipliers[_LEAST_SCALE, self._columns :] = 0.01 * abs(target) / max(choices.most.sum(), 1)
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
        now = self._multipliers[_NOW]
        pick = best_pick(choices, _sparse_excess(matrix.indptr, matrix.indices.view(np.uint32), matrix.data, now))
        bound, picked = float(now.sum() + pick.total), matrix[np.flatnonzero(pick.share)]
        self._best_bound, self.step, self._idle_steps = _take_stock(
            self._multipliers, bound, self._best_bound, self.step, self._idle_steps
        )
        share = pick.share[pick.share > 0].repeat(np.diff(picked.indptr))
        self._multipliers[_SLOPE] = sum_by(picked.indices, share * (picked.data > now[picked.indices]), len(now)) - 1
        _move_once(self._multipliers, self.step * max(bound - target, 0.0))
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
        bound = _bound_at(relaxation, choices, multipliers[_NOW])[0]
        best_bound, step, idle_steps = _take_stock(multipliers, bound, best_bound, step, idle_steps)
        if bound <= target:
            break
        _find_slope(relaxation, choices.sites)
        if not _move(multipliers, step * (bound - target)):
            break
    best_bound, total = _bound_at(relaxation, choices, multipliers[_BEST])
    return best_bound, step, idle_steps, total


@kernel_in_place
def _take_stock(
    multipliers: Floats, bound: float, best_bound: float, step: float, idle_steps: int
) -> tuple[float, float, int]:
    """Keep the multipliers of a better bound, or in time shrink the step. Returns the last three arguments anew."""
    if bound < best_bound:
        for column in range(multipliers.shape[1]):
            multipliers[_BEST, column] = multipliers[_NOW, column]
        return bound, step, 0
    if idle_steps + 1 >= _PATIENCE:
        return best_bound, _SHRINK * step, 0
    return best_bound, step, idle_steps + 1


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
    columns, levels, slope = matrix.shape[1], multipliers[_NOW], multipliers[_SLOPE]
    for column in range(len(slope)):
        slope[column] = -1.0 if column < columns else -limits[column - columns]
    for index in range(len(rows)):
        row, share = matrix[rows[index]], by_site[_SHARE, index]
        if share > 0:
            for column in range(columns):
                slope[column] += share * (row[column] > levels[column])
            for rule in range(len(limits)):
                slope[columns + rule] += share * rules[rule, sites[index]]


@subroutine
def _move(multipliers: Floats, fall: float) -> bool:
    """Step for the bound to `fall` by so much. False where the multipliers are the best there are."""
    now, direction, floor = multipliers[_NOW], multipliers[_DIRECTION], multipliers[_FLOOR]
    stride = multipliers[_SLOPE]  # takes the slope's place
    length = raw_length = 1e-300
    for column in range(len(now)):
        slope = max(stride[column], 0.0) if now[column] <= floor[column] else stride[column]
        direction[column] = _MOMENTUM * direction[column] + (1 - _MOMENTUM) * slope
        # Columns differ by orders of magnitude, so each moves on its own scale.
        scale = multipliers[_BEST, column] - floor[column] + multipliers[_LEAST_SCALE, column]
        stride[column] = scale * direction[column]
        length += stride[column] * direction[column]
        raw_length += scale * slope * slope
    if raw_length <= 1e-300:
        return False
    factor = fall / max(length, 0.05 * raw_length)
    for column in range(len(now)):
        now[column] = min(max(now[column] + factor * stride[column], floor[column]), multipliers[_CEILING, column])
    return True


@kernel_in_place
def _move_once(multipliers: Floats, fall: float) -> None:
    _move(multipliers, fall)


@kernel
def _sparse_excess(start: Ints, column: Ints, value: Floats, levels: Floats) -> Floats:
    totals = np.empty(len(start) - 1)
    for row in range(len(totals)):
        columns, values, total = column[start[row] : start[row + 1]], value[start[row] : start[row + 1]], 0.0
        for entry in range(len(values)):
            total += max(values[entry] - levels[columns[entry]], 0.0)
        totals[row] = total
    return totals
