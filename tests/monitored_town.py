"""A small town and its simulated series, for the tests of `monitor`."""

import functools

import pandas as pd
import pytest
from support import network

import wdsmodels
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import FIRST_DAY, town_series


def grid(side=6):
    """Fed at one corner, with blocks of 150 m."""
    places = [(row, column) for row in range(side) for column in range(side)]
    lines = ["[RESERVOIRS]", "R 60", "[JUNCTIONS]", *(f"J{r}{c} {r + c} 0.5 day" for r, c in places)]
    lines += ["[PIPES]", "in R J00 200 250 120"]
    lines += [f"E{r}{c} J{r}{c} J{r}{c + 1} 150 100 110" for r, c in places if c + 1 < side]
    lines += [f"N{r}{c} J{r}{c} J{r + 1}{c} 150 100 110" for r, c in places if r + 1 < side]
    lines += ["[PATTERNS]", "day 0.4 0.3 0.8 1.5 1.2 1.1 1.5 0.9", "[TIMES]", "Pattern Timestep 3:00"]
    lines += ["[COORDINATES]", "R -200 0", *(f"J{r}{c} {150 * c} {150 * r}" for r, c in places)]
    return "\n".join([*lines, "[OPTIONS]", "Units LPS", ""])


TOWN = network(grid())
SENSORS = ("J02", "J05", "J20", "J22", "J25", "J33", "J41", "J50", "J53", "J55", "flow:in")
BURSTS = (PlantedLeak("E41", 3.0, 8.3, end=12.5), PlantedLeak("N14", 2.5, 10.6))
# Each is another town: other pipes, demands and offsets.
on_several_seeds = pytest.mark.parametrize(
    "seed", [7, 8, 9, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (10, 11, 12))]
)


@functools.cache
def _series(days, leaks, closed, seed):
    return town_series(TOWN, SENSORS, days, seed, leaks, 1800, dict(closed))


def series(days=12, leaks=(), closed=(), seed=7):
    return _series(days, leaks, closed, seed).copy()


def at(day):
    return FIRST_DAY + pd.Timedelta(days=day)


def kinds(events):
    return [event["kind"] for event in events]


@functools.cache
def burst_events(seed=7):
    return wdsmodels.monitor(TOWN, series(14, BURSTS, seed=seed)).events
