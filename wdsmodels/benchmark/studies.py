"""The jobs that are not single solves: the papers' experiments, and scorecards."""

import csv
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from wdsmodels.estimation.probe import Probe
from wdsmodels.evaluation import leak_trials
from wdsmodels.evaluation.layouts import trial_sensors
from wdsmodels.evaluation.scorecard import score_layouts
from wdsmodels.evaluation.upload_trials import UploadTrial, run_trials
from wdsmodels.hydraulics.scaling import scaling
from wdsmodels.leaks.locating import locate
from wdsmodels.leaks.methods import LeakSettings
from wdsmodels.messages import code_of
from wdsmodels.methods import fronts
from wdsmodels.methods.registry import find_problem
from wdsmodels.methods.running import Watch, build, run
from wdsmodels.methods.settings import Settings
from wdsmodels.network.catalogue import resolve
from wdsmodels.network.loading import load
from wdsmodels.problems.options import Options
from wdsmodels.problems.pipe_distances import PipeDistances
from wdsmodels.problems.search import Clock

_EXACT_READINGS = leak_trials.USUAL_ERRORS.but(noise=0, demand_error=0)


def scorecard(watch: Watch, instance: str, k: int, problems: list[str], time_limit: float) -> dict[str, Any]:
    network, settings = load(resolve(instance)), Settings(time_limit=time_limit)
    layouts = []
    for problem in problems:
        found = run(build(network, find_problem(problem), Options(k=k, communities=k)), settings, watch).sensors
        layouts.append([name for name in found if name in network.junction_ids])
    card = score_layouts(network, layouts, None, {}, False, None, watch)
    problem_of = dict(zip(card.layouts, problems, strict=True))
    scores: dict[str, dict[str, Any]] = {}
    for result in card.results:
        row = scores.setdefault(result.problem, {"sense": result.sense, "values": {}})
        row["values"][problem_of[result.details["layout"]]] = result.objective
    return {"scores": scores, "layouts": dict(zip(problems, layouts, strict=True))}


def single_leaks(watch: Watch, instance: str, method: str, flow: float, cases: int, seeds: int) -> dict[str, Any]:
    """Sousa's protocol: 10 p-center sensors, exact readings cut to a millimetre, and the flow known."""
    with _probe(instance, 10) as model:
        planted = leak_trials.draw_pipes(model, 1, cases, np.random.default_rng(0))[0]
        return _planted(watch, model, [[pipe] for pipe in planted], _as_in_the_paper(method, flow, seeds))


def leak_pairs(watch: Watch, instance: str, method: str, seeds: int) -> dict[str, Any]:
    """Sousa's 11 pairs of 1 L/s each: four far apart, three adjacent, and four with one pipe between."""
    with _probe(instance, 10) as model:
        rng, distances, pairs = np.random.default_rng(0), PipeDistances(model.network), []
        kinds = ["far apart"] * 4 + ["adjacent"] * 3 + ["one pipe between"] * 4
        for kind, first in zip(kinds, leak_trials.draw_pipes(model, 1, len(kinds), rng)[0], strict=True):
            away = distances.of(first, hops=True)
            fitting = {"far apart": away >= 0.7 * away.max(), "adjacent": away == 1, "one pipe between": away == 2}[
                kind
            ]
            pairs.append([first, int(rng.choice(np.flatnonzero(fitting)))])
        settings = _as_in_the_paper(method, 2.0, seeds)
        return _planted(watch, model, pairs, settings) | {"kinds": kinds}


def _probe(instance: str, sensors: int) -> Probe:
    network = load(resolve(instance))
    return leak_trials.probe_at(network, trial_sensors(network, None, sensors))


def _as_in_the_paper(method: str, flow: float, seeds: int) -> LeakSettings:
    """Every method is told the flow and its units of 0.5 L/s, and none how many pipes leak."""
    units = max(round(flow / 0.5), 1)
    return LeakSettings(method, flow, leaks=units, units=units, seeds=seeds)


def _planted(watch: Watch, model: Probe, planted: list[list[int]], settings: LeakSettings) -> dict[str, Any]:
    settings = replace(settings, workers=1, errors=_EXACT_READINGS)
    clock, started = Clock(time_limit=300, interrupt=watch.interrupt), time.perf_counter()
    findings = leak_trials.run_trial(model, planted, settings.leak_flow or 0, settings, "epanet", clock)
    seconds = (time.perf_counter() - started) / len(planted)
    return {
        "summary": leak_trials.summarise(findings),
        "cases": [asdict(each) for each in findings],
        "seconds": seconds,
    }


def noisy_leaks(watch: Watch, instance: str, sensors: int, flow: float, cases: int, seed: int) -> dict[str, Any]:
    """The default fit under its own noise, with the flow unknown and the truth from WNTR."""
    with _probe(instance, sensors) as model:
        planted = leak_trials.draw_pipes(model, cases, 1, np.random.default_rng(seed))
        settings = LeakSettings(seed=seed, errors=leak_trials.USUAL_ERRORS)
        simulator, _ = leak_trials.usable_simulator(model, "wntr")
        findings = leak_trials.run_trial(model, planted, flow, settings, simulator, Clock(interrupt=watch.interrupt))
    return {"cases": [asdict(each) for each in findings]}


def bursts(_: Watch, instance: str, folder: str) -> dict[str, Any]:
    network, path, rows = load(resolve(instance)), Path(resolve(folder)), []
    distances = PipeDistances(network)
    for burst in csv.DictReader((path / "bursts.csv").read_text("utf-8").splitlines()):
        pipe, status = burst["pipe"], {name: word for name, word in burst.items() if name in network.link_ids}
        after, before = path / f"{pipe}_after.csv", path / f"{pipe}_before.csv"
        row: dict[str, Any] = {"pipe": pipe, "flow": float(burst["leak_flow_lps"])}
        for method in ("bayes", "milp"):
            given = None if method == "bayes" else row["flow"]
            found = locate(
                network, after, baseline=before, time=burst["model_time"], status=status, method=method, leak_flow=given
            )
            top, area = found.solution["ranking"][0], found.solution.get("search_area")
            miss = distances.of(network.pipe_ids.index(pipe))[network.pipe_ids.index(top["pipe"])]
            row[method] = top | {
                "miss": float(miss),
                "area": area and area["length"],
                "in_area": area and pipe in area["pipes"],
            }
        rows.append(row)
    return {"bursts": rows}


def assimilation(watch: Watch, instance: str, sensors: int, hours: float, seeds: int) -> dict[str, Any]:
    network = load(resolve(instance))
    trial = UploadTrial(network, trial_sensors(network, None, sensors), hours=hours, truth="wntr")
    outcome, warnings = run_trials(trial, range(seeds), 1, watch.interrupt)
    return outcome | {
        "nodes": len(network.node_ids),
        "warnings": [each for each in warnings if code_of(each) in ("seed-failed", "not-converged")],
    }


def district_front(watch: Watch, instance: str, method: str, peak: int, time_limit: float) -> dict[str, Any]:
    problem, started = build(load(resolve(instance)), find_problem("pressure-dma"), {}), time.perf_counter()
    points = fronts.by_count(problem, range(1, peak + 1))[0]
    results = fronts.trace(points, Settings(method, time_limit=None if method == "moga" else time_limit), watch)
    columns = {name: [getattr(result, name) for result in results] for name in ("objective", "bound", "gap")}
    return columns | {"seconds": time.perf_counter() - started}


def page(_: Watch, instance: str) -> dict[str, Any]:
    return asdict(scaling(resolve(instance)))


STUDIES: dict[str, Callable[..., dict[str, Any]]] = {
    study.__name__: study
    for study in (scorecard, single_leaks, leak_pairs, noisy_leaks, bursts, assimilation, district_front, page)
}
