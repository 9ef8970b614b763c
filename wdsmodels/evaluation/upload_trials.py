"""What an upload schedule costs in accuracy (Yu et al. 2022, §3.1)."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from wdsmodels.arrays import Floats, Ints
from wdsmodels.assimilation.assimilator import Assimilator
from wdsmodels.errors import InputError, message_of
from wdsmodels.estimation.errors import DEFAULT_ERRORS, NAMES, ErrorModel
from wdsmodels.estimation.replay import Replay
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.messages import Notice
from wdsmodels.methods.running import Watch, run
from wdsmodels.methods.settings import Settings
from wdsmodels.methods.solving import build_problem
from wdsmodels.methods.workers import run_all
from wdsmodels.network.model import LinkKind, Network, NodeKind
from wdsmodels.problems.base import Problem
from wdsmodels.synthetic.scenario import Held, Running, Scenario, Truth, drawn_roughness
from wdsmodels.synthetic.truth import check_simulator, disagreement, simulate

# The true demands: lognormal, each with a lasting bias, a drift of its own, and one common to all.
_BIAS, _DRIFT, _COMMON, _DRIFT_HOURS = 0.25, 0.15, 0.15, 3.0
MEASURES = ("at_sensors", "elsewhere", "between_uploads", "demand_median", "demand_95")


@dataclass(frozen=True)
class UploadTrial:
    network: Network
    sensors: Ints
    groups: int = 2
    period: float = 30.0  # minutes
    hours: float = 24.0
    truth: str | None = None  # WNTR where it can: it lacks Darcy-Weisbach and some valves, and does not always converge
    settings: Mapping[str, Any] = field(default_factory=dict)  # of the Assimilator

    @property
    def step(self) -> int:
        return round(60 * self.period / self.groups)

    @property
    def errors(self) -> ErrorModel:
        """The readings and the pipes err as the estimator is told that they do."""
        return DEFAULT_ERRORS["assimilate"].but(**{name: self.settings.get(name) for name in NAMES})


def run_trials(
    trial: UploadTrial,
    seeds: range,
    workers: int | None,
    interrupt: threading.Event,
    announce: Callable[[str], None] = lambda _: None,
) -> tuple[dict[str, Any], list[str]]:
    """Each strategy's mean errors with their 95% confidence intervals over the seeds, and warnings."""
    if not seeds or seeds[0] < 0 or not trial.period / 60 <= trial.hours < math.inf or trial.step < 1:
        raise InputError("A trial needs at least 1 seed, from 0 up, and must last for at least one upload period.")
    ids = [trial.network.junction_ids[sensor] for sensor in trial.sensors]
    check_simulator(trial.truth or "wntr")
    grouping = build_problem(trial.network, "grouping", sensors=ids, groups=trial.groups, period=trial.period)
    Assimilator(trial.network, **trial.settings).close()  # bad settings show here, and not in each worker
    planned = {
        name: run(grouping, Settings(method, time_limit=30), Watch(interrupt))
        for name, method in (("clustered", "cluster"), ("exact", "milp"))
    }
    warnings = [warning for result in planned.values() for warning in result.warnings]
    groups = {name: result.solution["groups"] for name, result in planned.items()}
    errors: dict[int, dict[str, dict[str, float]]] = {}
    cause = "Interrupted before any seed was done."
    announce(f"0 of {len(seeds)} seeds done")
    for seed, outcome in run_all(_one_seed, (trial, grouping, groups), seeds, workers, interrupt):
        if isinstance(outcome, Exception):
            cause = message_of(outcome)
            warnings.append(Notice("seed-failed", "Seed {seed} failed: {cause}", seed=seed, cause=cause))
        else:
            errors[seed] = outcome[0]
            warnings += outcome[1]
        announce(f"{len(errors)} of {len(seeds)} seeds done")
    if not errors:
        raise InputError(cause)

    runs = [errors[seed] for seed in sorted(errors)]
    strategies = {
        name: {measure: interval([each[name][measure] for each in runs]) for measure in runs[0][name]}
        for name in runs[0]
    }
    gains = {
        name: interval([each["random"]["at_sensors"] - each[name]["at_sensors"] for each in runs]) for name in groups
    }
    return {
        "seeds": len(runs),
        "sensors": ids,
        "groups": groups,
        "strategies": strategies,
        "gain_over_random": gains,
    }, warnings


def interval(values: list[float]) -> dict[str, float | None]:
    """The mean, and half the width of its 95% confidence interval."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else None
    return {"mean": float(np.mean(values)), "half_width": None if half is None else float(half)}


def true_demands(pattern: Floats, step: int, rng: np.random.Generator) -> Floats:
    """From the model's own demands, a row for each step. Inflows stay as they are."""
    kept = math.exp(-step / (3600 * _DRIFT_HOURS))
    drift = rng.normal(size=(len(pattern), pattern.shape[1] + 1))
    for row in range(1, len(drift)):
        drift[row] = kept * drift[row - 1] + math.sqrt(1 - kept**2) * drift[row]
    exponent = _BIAS * rng.normal(size=pattern.shape[1]) + _DRIFT * drift[:, 1:] + _COMMON * drift[:, :1]
    return pattern * np.where(pattern > 0, np.exp(exponent - (_BIAS**2 + _DRIFT**2 + _COMMON**2) / 2), 1)


def _one_seed(shared: tuple[UploadTrial, Problem, dict], seed: int, stop: threading.Event) -> tuple[dict, list[str]]:
    trial, grouping, planned = shared
    network, rng, steps = trial.network, np.random.default_rng(seed), int(3600 * trial.hours) // trial.step
    with Replay(network) as replay:
        pattern = replay.demands_at(np.arange(steps) * trial.step) * LITRE
    demand = true_demands(pattern, trial.step, rng)
    truth, warnings = _truth(trial, demand, rng)
    feed = _Feed(trial, truth, rng)

    everyone = list(feed.pressures[0])
    schedules = {
        "no assimilation": [None] * trial.groups,
        "synchronous": [everyone] + [None] * (trial.groups - 1),
        "random": run(grouping, Settings("random", seed=seed), Watch()).solution["groups"],
        **planned,
    }
    true_pressure = truth.values[:, : len(network.junction_ids)]
    errors = {"raw readings": {"at_sensors": float(np.abs(feed.pressure_noise).mean())}}
    failed = 0
    for name, schedule in schedules.items():
        with Assimilator(network, **trial.settings) as assimilator:
            estimates = [
                assimilator.step(row * trial.step, *feed.at(row, schedule[row % trial.groups])) for row in range(steps)
            ]
        failed += sum(not estimate.converged for estimate in estimates)
        pressure, estimated = (np.array([getattr(each, part) for each in estimates]) for part in ("pressure", "demand"))
        uploads = np.arange(steps) % trial.groups == 0
        if name == "synchronous":
            stale = np.abs(pressure[uploads].repeat(trial.groups, axis=0)[:steps] - true_pressure)[~uploads]
            errors["synchronous, held"] = (
                {"between_uploads": float(stale[:, trial.sensors].mean())} if stale.size else {}
            )
        errors[name] = _errors(
            np.abs(pressure - true_pressure),
            np.abs(estimated - demand / LITRE)[pattern > 0],
            trial.sensors,
            uploads,
            name == "synchronous",
        )
    if failed:
        template = "With seed {seed}, {steps} steps did not converge and kept their prior."
        warnings.append(Notice("not-converged", template, seed=seed, steps=failed))
    return errors, warnings


def _truth(trial: UploadTrial, demand: Floats, rng: np.random.Generator) -> tuple[Truth, list[str]]:
    network, roughness_error = trial.network, trial.errors.roughness_error
    roughness = drawn_roughness(rng, roughness_error, len(network.pipes)) if roughness_error else 1.0
    scenario = Scenario(
        network, Running(trial.step), len(demand), lambda _, rows: demand[rows % len(demand)], roughness
    )
    by_epanet = simulate(scenario)
    if trial.truth == "epanet":
        return by_epanet, []
    try:
        by_wntr = simulate(scenario, simulator="wntr")
    except InputError as refusal:
        if trial.truth:
            raise
        cause: str | None = refusal.message
    else:
        if not (cause := disagreement(network, by_wntr, by_epanet)):
            return by_wntr, []
    template = "{cause} There the truth comes from EPANET, as the estimates do."
    return by_epanet, [Notice("truth-by-epanet", template, cause=cause)]


def _errors(
    pressure: Floats, demand: Floats, sensors: Ints, uploads: np.ndarray, at_uploads_only: bool
) -> dict[str, float]:
    """As in the paper, the synchronous estimate is judged when it is fresh; the time between has its own column."""
    fresh = pressure[uploads] if at_uploads_only else pressure
    parts = {
        "at_sensors": fresh[:, sensors],
        "elsewhere": np.delete(fresh, sensors, axis=1),
        "between_uploads": pressure[~uploads][:, sensors],
    }
    errors = {name: float(part.mean()) for name, part in parts.items() if part.size}
    if demand.size:
        errors["demand_median"], errors["demand_95"] = np.percentile(demand, [50, 95]).tolist()
    return errors


class _Feed:
    """The noisy readings. Every strategy sees the same, and all are told the true states of pumps and gates."""

    def __init__(self, trial: UploadTrial, truth: Truth, rng: np.random.Generator) -> None:
        network, steps = trial.network, len(truth.values)
        self.pressure_noise = rng.normal(0, trial.errors.noise, (steps, len(trial.sensors)))
        if trial.errors.offset:
            self.pressure_noise += rng.normal(0, trial.errors.offset, len(trial.sensors))
        pressures = truth.values[:, trial.sensors] + self.pressure_noise
        meters = source_links(network)
        flows = truth.values[:, len(network.node_ids) + meters] + rng.normal(
            0, trial.errors.flow_noise, (steps, len(meters))
        )
        gates = (network.link_kind == LinkKind.PIPE) & (truth.is_open != truth.is_open[0]).any(axis=0)
        gates[meters] = False  # a full tank shuts its own pipe
        switched = np.flatnonzero(gates | (network.link_kind == LinkKind.PUMP))
        self.pressures = _named(network.node_ids, trial.sensors, pressures)
        self._flows = _named(network.link_ids, meters, flows)
        self._status = _named(network.link_ids, switched, np.where(truth.is_open[:, switched], "open", "closed"))

    def at(self, row: int, reporting: list[str] | None) -> tuple[dict, dict, dict]:
        if reporting is None:
            return {}, {}, self._status[row]
        return {name: self.pressures[row][name] for name in reporting}, self._flows[row], self._status[row]


def _named(ids: tuple[str, ...], chosen: Ints, table: np.ndarray) -> list[dict]:
    return [dict(zip([ids[each] for each in chosen], row, strict=True)) for row in table.tolist()]


def source_links(network: Network) -> Ints:
    """Where the flow meters are: the links of every reservoir and tank."""
    return np.flatnonzero((network.node_kind[network.ends] != NodeKind.JUNCTION).any(axis=1))


def mean_pressure_error(
    network: Network, sensors: Ints, time: str, status: Mapping[str, str] | None, cases: int = 20
) -> float:
    """Over all junctions, after one step of the estimator. Every layout meets the same demands and the same noise."""
    rng, usual, meters = np.random.default_rng(0), DEFAULT_ERRORS["assimilate"], source_links(network)
    with Replay(network, time, status) as replay:
        seconds = replay.seconds

    def demands(own: Floats, _: Ints) -> Floats:
        return np.vstack([true_demands(row[None], 1, rng) for row in own])

    truth, errors = simulate(Scenario(network, Held(time, status), cases, demands)).values, []
    true_pressures, true_flows = truth[:, : len(network.junction_ids)], truth[:, len(network.node_ids) + meters]
    pressures = _named(network.node_ids, sensors, rng.normal(true_pressures, usual.noise)[:, sensors])
    flows = _named(network.link_ids, meters, rng.normal(true_flows, usual.flow_noise))
    for true, its_pressures, its_flows in zip(true_pressures, pressures, flows, strict=True):
        if np.isnan(true).any():
            raise InputError(f"With these demands, the hydraulics of {network.name} do not converge.")
        with Assimilator(network) as assimilator:
            estimate = assimilator.step(seconds, its_pressures, its_flows, status)
        errors.append(np.abs(estimate.pressure - true)[true > -1e3].mean())
    return float(np.mean(errors))
