"""L-Town in three districts, each of whose demands follows the real inflow of an Italian district."""

from functools import cache

import numpy as np
import pandas as pd
from commands import DATA
from monitoring_cases import town

from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import town_series

STEP, WEEKS = 1800, 5
MOST_MISSING = 0.01  # of a series' hours. They are filled from the week before or after
NETWORK, SENSORS = town("L-Town")[0], [*town("L-Town")[1], "flow:PRV-3"]


@cache
def districts() -> DistrictBalances:
    with Replay(NETWORK) as replay:
        return DistrictBalances.of(Sensors.named(NETWORK, SENSORS).as_evidence(), replay.never_open)


@cache
def _inflows() -> pd.DataFrame:
    table = pd.read_csv(DATA / "inflows/ten-districts.csv", index_col=0, parse_dates=True, dayfirst=True)
    return table[~table.index.duplicated()].asfreq("h")


def _factors(seed: int) -> np.ndarray:
    """Hours × districts, with a mean of 1: of the same weeks in three of the real districts, from a Monday."""
    rng, table = np.random.default_rng([seed, 3]), _inflows()
    mondays = np.flatnonzero((table.index.dayofweek == 0) & (table.index.hour == 0))[: -WEEKS - 1]
    for first in rng.permutation(mondays):
        weeks = table.iloc[first : first + WEEKS * 168]
        if len(whole := weeks.columns[weeks.isna().mean() <= MOST_MISSING]) >= len(districts()):
            chosen = weeks[rng.choice(whole, len(districts()), replace=False)]
            chosen = chosen.fillna(chosen.shift(168)).fillna(chosen.shift(-168))
            return (chosen / chosen.mean()).to_numpy()
    raise ValueError("No weeks are whole in enough districts.")


def series(seed: int, days: int, leaks: tuple[PlantedLeak, ...] = ()) -> pd.DataFrame:
    """Each junction keeps its mean demand. Those that are in no district have none."""
    factors = _factors(seed) @ districts().members()
    with Replay(NETWORK) as replay:
        means = replay.demands_at(np.arange(168) * 3600).mean(axis=0) / 1e3

    def patterns(rows: np.ndarray) -> np.ndarray:
        return means * factors[rows * STEP // 3600 % len(factors)]

    return town_series(NETWORK, SENSORS, days, seed, leaks, STEP, common=0.0, patterns=patterns)


def balances(rows: pd.DataFrame) -> pd.DataFrame:
    """Of each district, in L/s, with the tank's inflow from its levels."""
    with Replay(NETWORK) as replay:
        (area,) = replay.tanks_at(replay.tanks).area
    flows = rows.assign(T1=rows["T1"].diff().shift(-1) * area * 1e3 / STEP)
    return pd.DataFrame([flows.loc[:, signs != 0] @ signs[signs != 0] for signs in districts().inflows]).T


def district_of(pipe: str) -> int:
    return int(districts().shares_of_pipes(NETWORK)[:, NETWORK.pipe_ids.index(pipe)].argmax())
