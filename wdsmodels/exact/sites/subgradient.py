"""Polyak's subgradient steps on multipliers, each of which moves on a scale of its own."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.compiled import kernel_in_place, subroutine

# Set by trial on the catalogue's networks. Any levels give a valid bound, so these only change how fast it falls.
_PATIENCE = 8  # steps without a better bound, after which the step shrinks
_SHRINK = 0.7
_MOMENTUM = 0.7  # the last direction's share in the next

# The rows of a table of multipliers, which has a column for each level and then for each rule.
NOW, BEST, DIRECTION, SLOPE, FLOOR, CEILING, LEAST_SCALE = range(7)


def multiplier_table(floor: Floats, ceiling: Floats, start: Floats) -> Floats:
    """For multipliers that lie between these limits."""
    table = np.zeros((7, len(floor)))
    table[[NOW, BEST]] = np.clip(start, floor, ceiling)
    table[[FLOOR, CEILING, LEAST_SCALE]] = floor, ceiling, 0.01 * (ceiling - floor)
    return table


def with_rule_prices(table: Floats, count: int) -> Floats:
    """With so many more multipliers, which start at 0 and have no ceiling."""
    wider = np.pad(table, ((0, 0), (0, count)))
    wider[CEILING, table.shape[1] :] = np.inf
    return wider


@kernel_in_place
def take_stock(
    multipliers: Floats, bound: float, best_bound: float, step: float, idle_steps: int
) -> tuple[float, float, int]:
    """Keep the multipliers of a better bound, or in time shrink the step. Returns the last three arguments anew."""
    if bound < best_bound:
        for column in range(multipliers.shape[1]):
            multipliers[BEST, column] = multipliers[NOW, column]
        return bound, step, 0
    if idle_steps + 1 >= _PATIENCE:
        return best_bound, _SHRINK * step, 0
    return best_bound, step, idle_steps + 1


@subroutine
def move(multipliers: Floats, fall: float) -> bool:
    """Step for the bound to `fall` by so much. False where the multipliers are the best there are."""
    now, direction, floor = multipliers[NOW], multipliers[DIRECTION], multipliers[FLOOR]
    stride = multipliers[SLOPE]  # takes the slope's place
    length = raw_length = 1e-300
    for column in range(len(now)):
        slope = max(stride[column], 0.0) if now[column] <= floor[column] else stride[column]
        direction[column] = _MOMENTUM * direction[column] + (1 - _MOMENTUM) * slope
        # Columns differ by orders of magnitude, so each moves on its own scale.
        scale = multipliers[BEST, column] - floor[column] + multipliers[LEAST_SCALE, column]
        stride[column] = scale * direction[column]
        length += stride[column] * direction[column]
        raw_length += scale * slope * slope
    if raw_length <= 1e-300:
        return False
    factor = fall / max(length, 0.05 * raw_length)
    for column in range(len(now)):
        now[column] = min(max(now[column] + factor * stride[column], floor[column]), multipliers[CEILING, column])
    return True


@kernel_in_place
def move_once(multipliers: Floats, fall: float) -> None:
    move(multipliers, fall)
