"""Every heuristic beside the exact method."""

import statistics
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from wdsmodels.errors import InputError, SolverError
from wdsmodels.methods.registry import EXACT, SEEDLESS, heuristics_for
from wdsmodels.methods.result import Result, Status
from wdsmodels.methods.running import Settings, Task, Watch, run
from wdsmodels.methods.workers import run_all
from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import OPTIMAL_GAP, relative_gap


@dataclass(frozen=True)
class Standing:
    """One method's runs on one problem. Gaps are against the exact bound."""

    problem: str
    method: str
    runs: int
    best_objective: float
    best_gap: float | None
    median_gap: float | None
    worst_gap: float | None
    hits: int | None  # runs that reached the optimum; None where that is not proved
    median_seconds: float


def compare_tasks(
    tasks: Sequence[Task],
    settings: Settings,
    seeds: int,
    workers: int | None,
    watch: Watch,
    announce: Callable[[str], None] = lambda _: None,
) -> tuple[list[Result], list[str]]:
    """The results, each problem's exact one first, and a message for each run that failed.

    Times leave out building the problem, which all of its runs share.
    """
    if seeds < 1:
        raise InputError(f"The number of seeds must be at least 1, not {seeds}.")
    tasks = [replace(task, seconds=0.0) for task in tasks]
    runs = [(index, each) for index, task in enumerate(tasks) for each in heuristic_runs(task.problem, settings, seeds)]
    outcomes: dict[tuple[int, Settings], Result | Exception] = {}
    exact = replace(settings, method=EXACT, seed=None)
    for index, task in enumerate(tasks):
        if not (outcomes and watch.interrupt.is_set()):
            announce(task.problem.name)
            try:
                outcomes[index, exact] = run(task, exact, watch)
            except SolverError as failure:
                outcomes[index, exact] = failure
    announce(f"heuristics, 0 of {len(runs)} runs done")
    for done, (key, outcome) in enumerate(run_all(_run_one, tasks, runs, workers, watch.interrupt), start=1):
        outcomes[key] = outcome
        announce(f"heuristics, {done} of {len(runs)} runs done")

    results, failures = [], []
    for index, task in enumerate(tasks):
        proof = outcomes.get((index, exact))
        for key in [(index, exact), *(key for key in runs if key[0] == index)]:
            if isinstance(outcome := outcomes.get(key), Exception):
                seed = "" if key[1].seed is None else f" with seed {key[1].seed}"
                failures.append(f"{key[1].method} on {task.problem.name}{seed} failed: {outcome}")
            elif outcome is not None:
                outcome = replace(outcome, network=task.network)
                results.append(against(proof, outcome) if isinstance(proof, Result) else outcome)
    if skipped := len(tasks) + len(runs) - len(outcomes):
        failures.append(f"Interrupted with {skipped} runs not started.")
    return results, failures


def heuristic_runs(problem: Problem, settings: Settings, seeds: int) -> Iterator[Settings]:
    first = settings.seed or 0
    for method in heuristics_for(problem):
        for seed in range(first, first + (1 if method in SEEDLESS else seeds)):
            yield Settings(method, time_limit=settings.time_limit, seed=seed)


def against(exact: Result, result: Result) -> Result:
    """With the exact method's bound. The status stays: a heuristic has proved nothing."""
    if result is exact or exact.bound is None:
        return result
    gap = relative_gap(result.objective, exact.bound)
    if (result.objective > exact.bound) == (result.sense == "max") and (gap or 0) > OPTIMAL_GAP:
        raise SolverError(f"{result.method} scores beyond the bound on {result.problem}, so that bound is wrong.")
    return replace(result, bound=exact.bound, gap=gap)


def standings(results: Sequence[Result]) -> list[Standing]:
    optimum = {each.problem: each.objective for each in results if each.status == Status.OPTIMAL}
    rows = []
    for (problem, method), group in groupby(results, key=lambda each: (each.problem, each.method)):
        runs = list(group)
        gaps = [each.gap for each in runs if each.gap is not None]
        best, median, worst = (min(gaps), statistics.median(gaps), max(gaps)) if len(gaps) == len(runs) else (None,) * 3
        hits = None
        if problem in optimum:
            hits = sum(abs(each.objective - optimum[problem]) <= OPTIMAL_GAP * abs(optimum[problem]) for each in runs)
        objective = (max if runs[0].sense == "max" else min)(each.objective for each in runs)
        seconds = statistics.median(each.seconds for each in runs)
        rows.append(Standing(problem, method, len(runs), objective, best, median, worst, hits, seconds))
    return rows


def _run_one(tasks: Sequence[Task], which: tuple[int, Settings], stop: threading.Event) -> Result:
    return replace(run(tasks[which[0]], which[1], Watch(stop)), network=None)  # which need not travel back
