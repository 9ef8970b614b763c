"""Simulated field data for L-Town, with the truth, so that the commands that take readings can be tried."""

import json
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from wdsmodels.evaluation.trials import Trials
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.methods.solving import solve
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.problems.pipe_distances import SEARCHED, distances_from
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import FIRST_DAY, town_series
from wdsmodels.tables.ids import indices_of

INSTANCE = "l-town"
FILES = ("town.inp", "survey.csv", "weeks.csv", "before.csv", "after.csv", "truth.json")
_METERS = ("T1", "flow:p227", "flow:p235", "flow:PUMP_1")  # its tank, its two inlets and its pump
_DAYS, _STEP = 21, 1800
_LEAK_DAY, _LEAK_FLOW = 15.25, 5.0  # L/s: a tenth of the demand
_TRIAL_LEAKS = 90
_WRONG_LEVEL = 1.5  # m
_MAINS = 0.05  # the share of the looped pipes, by flow, of which one is shut


@dataclass(frozen=True)
class Example:
    network: Network
    readings: pd.DataFrame
    truth: dict[str, Any]

    def files(self) -> dict[str, bytes]:
        """`after.csv` is the first whole day of the leak, and `before.csv` the same weekday a week earlier."""
        after = int(_LEAK_DAY) + 1
        tables = (self._days(0, 7), self._days(0, _DAYS), self._days(after - 7, 1), self._days(after, 1))
        texts = (require_hydraulics(self.network, "An example"), *tables, json.dumps(self.truth, indent=1) + "\n")
        return {name: text.encode() for name, text in zip(FILES, texts, strict=True)}

    def _days(self, first: int, count: int) -> str:
        day = (self.readings.index - FIRST_DAY).days
        rows = self.readings[(first <= day) & (day < first + count)]
        named = rows.rename(columns=lambda name: f"{name} ({'L/s' if name.startswith('flow:') else 'm'})")
        return named.to_csv(lineterminator="\n")


def planned_loggers(network: Network, count: int) -> list[str]:
    """For finding leaks of the example's size."""
    return solve(network, "localisation", method="greedy", k=count, leak_flow=_LEAK_FLOW).sensors


def make_example(network: Network, loggers: list[str], seed: int) -> Example:
    """The real town has a shut valve, a logger at the wrong level, and in the third week a leak."""
    rng = np.random.default_rng(seed)
    shut, wrong = str(rng.choice(_looped_mains(network))), str(rng.choice(loggers))
    pipes = [pipe for pipe in _typical_leaks(network, loggers) if pipe != shut]
    leak = PlantedLeak(str(rng.choice(pipes)), _LEAK_FLOW, _LEAK_DAY)
    readings = town_series(network, [*loggers, *_METERS], _DAYS, seed, [leak], _STEP, closed={shut: 0})
    readings[wrong] = (readings[wrong] + _WRONG_LEVEL).round(3)
    near = {pipe: round(metres) for pipe, metres in distances_from(network, leak.pipe).items() if metres <= SEARCHED}
    truth = {
        "schema": 1,
        "seed": seed,
        "loggers": loggers,
        "shut_pipe": shut,
        "wrong_logger": {"id": wrong, "offset": _WRONG_LEVEL},
        "leak": {
            "pipe": leak.pipe,
            "flow": leak.flow,
            "start": (FIRST_DAY + pd.Timedelta(days=leak.start)).isoformat(),
            "metres_to": dict(sorted(near.items(), key=lambda item: item[1])),
        },
    }
    return Example(network, readings, truth)


def _typical_leaks(network: Network, loggers: list[str]) -> list[str]:
    """The pipes of the middle third of some trial leaks, by the length to search. One leak is to stand for all."""
    trial = Trials(network, {"leak_flow": _LEAK_FLOW}, _TRIAL_LEAKS).giving("search-length")
    searched = trial.outcomes(indices_of(loggers, network.junction_ids, "junction"))["search-length"]
    middle = np.array_split(np.argsort(searched, kind="stable"), 3)[1]
    return [network.pipe_ids[pipe] for pipe in np.sort(trial.cases.pipes[middle])]


def _looped_mains(network: Network) -> list[str]:
    """The busiest pipes that can be shut without cutting anyone off."""
    bridges = {frozenset(ends) for ends in nx.bridges(nx.MultiGraph(network.ends.tolist()))}
    looped = np.array([pipe for pipe in network.pipes if frozenset(network.ends[pipe].tolist()) not in bridges])
    busiest = looped[np.argsort(-np.abs(snapshot(network).flow[looped]))[: round(_MAINS * len(looped))]]
    return [network.link_ids[pipe] for pipe in np.sort(busiest)]
