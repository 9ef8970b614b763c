"""The Bristol Field Lab's weeks as they stand, and with a burst added to their readings."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from commands import DATA

import wdsmodels
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.synthetic.scenario import PlantedLeak, Running, Scenario, drawn_roughness, places_of
from wdsmodels.synthetic.truth import simulate

FOLDER = DATA / "bristol"
WEEKS = ("2024-02-27", "2024-03-22", "2024-05-23", "2024-06-07", "2024-08-20")
LEARNT, ALLOWED = pd.Timedelta(days=4), pd.Timedelta(hours=46)
ROWS_A_DAY = 96
ROUGHNESS_ERROR = 0.1  # of each pipe, and of all together


class Burst(NamedTuple):
    week: str
    pipe: str
    flow: float  # L/s
    start: pd.Timestamp
    is_metered: bool  # whether every meter round its district is alive all week
    seed: int


@cache
def model() -> wdsmodels.Network:
    return wdsmodels.load(FOLDER / "model.inp")


@cache
def loggers() -> pd.DataFrame:
    return pd.read_csv(FOLDER / "loggers.csv", index_col="logger")


@cache
def readings(week: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{week}.csv", index_col="time", parse_dates=True)


def learnt_until(week: str) -> pd.Timestamp:
    return pd.Timestamp(week) + LEARNT - pd.Timedelta(seconds=1)


@cache
def districts(week: str) -> DistrictBalances:
    """Their inflows are by the week's columns."""
    with Replay(model()) as replay:
        return DistrictBalances.of(Sensors.named(model(), loggers()["id"][readings(week).columns]), replay.never_open)


def district_of(week: str, pipe: str) -> int:
    """Or -1."""
    node = model().ends[model().link_ids.index(pipe)].min()
    return int(districts(week).of_junction[node])


def bursts(week: str, seeds: range) -> list[Burst]:
    """Of 1 and 2 L/s in turn, from a time on the fifth day, on pipes of the districts that are drawn by length."""
    network, found = model(), []
    length = network.length[network.pipes] * (districts(week).of_junction[network.ends[network.pipes].min(axis=1)] >= 0)
    is_dead = readings(week).isna().mean().to_numpy() > 0.1
    for seed in seeds:
        rng = np.random.default_rng([seed, WEEKS.index(week)])
        pipe = str(rng.choice(network.pipe_ids, p=length / length.sum()))
        start = readings(week).index[LEARNT.days * ROWS_A_DAY + rng.integers(ROWS_A_DAY)]
        is_metered = not districts(week).inflows[district_of(week, pipe), is_dead].any()
        found.append(Burst(week, pipe, 1.0 + seed % 2, start, is_metered, seed))
    return found


def balances(week: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Of each district, in L/s. It is NaN while one of its meters is silent."""
    return pd.DataFrame([rows.loc[:, signs != 0] @ signs[signs != 0] for signs in districts(week).inflows]).T


def usual_demands(week: str, own: np.ndarray) -> np.ndarray:
    """The model's day of demands, in m³/s, with each district's scaled to its mean day in that week."""
    metered = balances(week, readings(week))
    usual = metered.groupby(metered.index.time).mean().clip(lower=0).to_numpy() / 1e3
    members = districts(week).members()
    return own * (usual / (own @ members.T) @ members)


def with_burst(burst: Burst) -> pd.DataFrame:
    """The real readings, plus what the burst does in a day of a model whose roughness is not the monitor's."""
    network, rows = model(), readings(burst.week)
    places = places_of(network, loggers()["id"][rows.columns].tolist())
    roughness = drawn_roughness(np.random.default_rng(burst.seed), ROUGHNESS_ERROR, len(network.pipes))
    leak = PlantedLeak(burst.pipe, burst.flow, start=0, is_orifice=False)
    day = Scenario(network, Running(900), ROWS_A_DAY, lambda own, _: usual_demands(burst.week, own), roughness)
    without, leaking = (simulate(each, places).values for each in (day, replace(day, course=Running(900, [leak]))))
    effect = np.resize(leaking - without, rows.shape) * (rows.index >= burst.start)[:, None]
    return rows + effect
