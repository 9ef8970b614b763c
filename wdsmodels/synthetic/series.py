"""Weeks of a town's readings. Its errors are not those that any estimator assumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.network.model import Network
from wdsmodels.synthetic.scenario import PlantedLeak, Running, Scenario, places_of
from wdsmodels.synthetic.truth import simulate

FIRST_DAY = pd.Timestamp("2024-01-01")  # a Monday


@dataclass(frozen=True)
class TownErrors:
    """The first three are the most of a uniform share. The others are standard deviations."""

    roughness: float = 0.1
    diameter: float = 0.05
    base_demand: float = 0.1
    wander: float = 0.2
    """Of each demand."""
    seasons: float = 0.1
    """The amplitude of all demands, over a year."""
    memory: tuple[float, float] = (1, 8)
    """The least and the most hours for which demands wander one way."""
    noise: float = 0.02
    offset: float = 0.15
    level_noise: float = 0.01
    flow_share: float = 0.01


ERRORS = TownErrors()


def town_series(
    network: Network,
    sensors: Sequence[str],
    days: int,
    seed: int,
    leaks: Sequence[PlantedLeak] = (),
    step: int = 900,
    closed: Mapping[str, float] | None = None,
    hours: float | None = None,
    common: float = 0.05,
    patterns: Callable[[Ints], Floats] | None = None,
) -> pd.DataFrame:
    """What the loggers of a real network in SI units would read, in m and L/s. `closed` has the day of each closure.

    Demands wander as AR(1) processes with a memory of so many `hours`, and all together by the share `common`.
    They do so round the model's own, or round the `patterns`: from rows' numbers to rows × junctions, in m³/s.
    """
    rng, junctions = np.random.default_rng(seed), len(network.junction_ids)
    bias, season = rng.uniform(1 - ERRORS.base_demand, 1 + ERRORS.base_demand, junctions), rng.uniform(0, 2 * np.pi)
    wander = rng.normal(size=junctions + 1)  # in common, and then of each
    kept = np.exp(-step / HOUR / (hours or rng.uniform(*ERRORS.memory)))
    most = np.array([ERRORS.roughness, ERRORS.diameter])
    roughness, diameter = 1 + rng.uniform(-most, most, (len(network.pipes), 2)).T

    def demands(own: Floats, rows: Ints) -> Floats:
        angles = 2 * np.pi * rows * step / (365 * DAY) + season
        by_season = 1 + ERRORS.seasons * np.sin(angles)
        true = (patterns(rows) if patterns else own) * bias * by_season[:, None]
        for row in true:
            wander[:] = kept * wander + np.sqrt(1 - kept**2) * rng.normal(size=junctions + 1)
            row *= np.maximum(1 + ERRORS.wander * wander[1:], 0) * (1 + common * wander[0])
        return true

    scenario = Scenario(network, Running(step, leaks, closed or {}, diameter), days * DAY // step, demands, roughness)
    values = simulate(scenario, places_of(network, sensors)).values
    is_pressure, is_at_node = np.isin(sensors, network.junction_ids), np.isin(sensors, network.node_ids)
    noise = np.where(
        is_at_node, np.where(is_pressure, ERRORS.noise, ERRORS.level_noise), ERRORS.flow_share * abs(values)
    )
    values += noise * rng.normal(size=values.shape) + is_pressure * rng.normal(0, ERRORS.offset, len(sensors))
    times = pd.date_range(FIRST_DAY, periods=len(values), freq=f"{step}s", name="time")
    return pd.DataFrame(values.round(3), times, sensors)


def day_of(stamp: str) -> float:
    return (pd.Timestamp(stamp) - FIRST_DAY) / pd.Timedelta(days=1)
