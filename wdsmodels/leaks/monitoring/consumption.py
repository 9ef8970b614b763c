"""A lasting rise that raised no alarm because all demands together can explain it. A leak may hide in it."""

from typing import NamedTuple

import numpy as np

from wdsmodels.estimation.changes import onset_of
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.tuning import CAVEATS


class DemandRise(NamedTuple):
    start: int  # the hour
    share: float  # of the usual demand


def rise_of_demand(history: History) -> DemandRise | None:
    """The clearest in the hours that may serve as a baseline, by Welch's t on the days' means before and after."""
    first, twin = history.oldest, history.twin
    if history.count - first < 2 * 24 * CAVEATS.rise_days:
        return None
    effect = twin.mean(lambda state: state.common_demand, history.state[first : history.count])
    shares = history.normal.hourly.size(effect / twin.errors.common_demand_error, history.without_steps(first))
    step = onset_of(shares, 24 * CAVEATS.rise_days).step
    days_after = (len(shares) - step) // 24
    if days_after < CAVEATS.rise_days:
        return None
    before = shares[step % 24 : step].reshape(-1, 24).mean(axis=1)
    after = shares[step : step + 24 * days_after].reshape(-1, 24).mean(axis=1)
    rise = after.mean() - before.mean()
    deviation = np.sqrt(before.var(ddof=1) / len(before) + after.var(ddof=1) / len(after))
    return (
        DemandRise(first + step, float(rise))
        if rise > max(CAVEATS.least_rise, CAVEATS.clear_rise * deviation)
        else None
    )
