"""The seeded series of the monitoring trial. They are kept in the folder WDSMODELS_TRIAL_CACHE, if that is set."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from commands import DATA

import wdsmodels
from wdsmodels.network.model import LinkKind, NodeKind
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import FIRST_DAY, town_series

BATTLEDIM_LOGGERS = (
    *(1, 4, 31, 54, 105, 114, 163, 188, 215, 229, 288, 296, 332, 342, 410, 415, 429),
    *(458, 469, 495, 506, 516, 519, 549, 613, 636, 644, 679, 722, 726, 740, 752, 769),
)
DAYS = 42


def town(name: str) -> tuple[wdsmodels.Network, list[str]]:
    """A network and its sensors, the pressure loggers first."""
    if name == "L-Town":
        meters = ["T1", "flow:p227", "flow:p235", "flow:PUMP_1"]
        return wdsmodels.load("l-town"), [*(f"n{number}" for number in BATTLEDIM_LOGGERS), *meters]
    network = wdsmodels.load(DATA / "networks/CTOWN.INP")
    served = np.flatnonzero(network.base_demand > 0)
    loggers = np.array(network.node_ids)[np.random.default_rng(0).choice(served, 33, replace=False)].tolist()
    tanks = np.array(network.node_ids)[network.node_kind == NodeKind.TANK].tolist()
    metered = [*np.array(network.link_ids)[network.link_kind == LinkKind.PUMP], "V2"]
    return network, [*loggers, *tanks, *(f"flow:{link}" for link in metered)]


def series(name: str, label: str, days: int, seed: int, leaks=(), step: int = 900, **wander) -> pd.DataFrame:
    folder = os.environ.get("WDSMODELS_TRIAL_CACHE")
    if folder and (path := Path(folder, f"{name}-{label}-{days}-{seed}.pickle")).exists():
        return pd.read_pickle(path)
    readings = town_series(*town(name), days, seed, leaks, step, **wander)
    if folder:
        path.parent.mkdir(parents=True, exist_ok=True)
        readings.to_pickle(path)
    return readings


def planted_leaks(network: wdsmodels.Network, seed: int) -> list[PlantedLeak]:
    """Four bursts that pile up, of which one is repaired, and a growing leak: among them, or in even seeds after."""
    rng, length = np.random.default_rng([seed, 1]), network.length[network.pipes]
    pipes = rng.choice(network.pipe_ids, 5, replace=False, p=length / length.sum()).tolist()
    forms = [
        {"place": float(np.clip(rng.uniform(-0.25, 1.25), 0, 1)), "is_orifice": bool(rng.integers(2))} for _ in pipes
    ]
    if seed % 2:
        starts, repair, grows = np.array([12, 20, 28, 35]), 39.0, rng.uniform(7.2, 22)
    else:
        starts, repair, grows = np.array([7.1, 11, 15, 19]), 23.0, 26.0
    starts, flows = starts + rng.uniform(0, 2, 4), rng.uniform(4, 6, 4)
    ends = np.where(np.arange(4) == rng.integers(4), repair + rng.uniform(), np.inf)
    leaks = [PlantedLeak(pipes[n], flows[n], starts[n], end=ends[n], **forms[n]) for n in range(4)]
    return [*leaks, PlantedLeak(pipes[4], 5.0, grows, rng.uniform(10, 16), power=1 + seed // 2 % 2, **forms[4])]


def leaky(name: str, seed: int) -> tuple[pd.DataFrame, list[PlantedLeak], tuple[str, float]]:
    """With a logger that slips by 0.3 m, up or down."""
    (network, sensors), rng = town(name), np.random.default_rng([seed, 2])
    leaks = planted_leaks(network, seed)
    readings, logger, day = series(name, "mixed", DAYS, seed, leaks), sensors[rng.integers(33)], rng.uniform(8, 39)
    readings.loc[FIRST_DAY + pd.Timedelta(days=day) :, logger] += rng.choice([-0.3, 0.3])
    return readings, leaks, (logger, day)


def quiet(name: str, seed: int, days: int, **wander) -> pd.DataFrame:
    label = "".join(f"-{key}-{value}" for key, value in wander.items())
    return series(name, f"quiet{label}", days, 10_000 + seed, step=1800, **wander)


def leaky_year() -> pd.DataFrame:
    """Of L-Town: a new leak every five weeks, of which two grow. Each runs for 50 days."""
    pipes = np.random.default_rng(200).choice(town("L-Town")[0].pipe_ids, 10, replace=False).tolist()
    leaks = [PlantedLeak(pipe, 5.0, 20 + 35 * n, 30 * (n % 5 == 3), 70 + 35 * n) for n, pipe in enumerate(pipes)]
    return series("L-Town", "year", 365, 200, leaks, 1800)
