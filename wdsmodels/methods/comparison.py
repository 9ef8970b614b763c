"""Every heuristic beside the exact method."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from wdsmodels.errors import InputError, SolverError, message_of
from wdsmodels.heuristics.traits import Heuristic
from wdsmodels.limits import check_counts
from wdsmodels.messages import Notice, restated
from wdsmodels.methods.races import Race, with_one_bound
from wdsmodels.methods.registry import EXACT, Method, find_problem, obstacle
from wdsmodels.methods.result import GAP_TO_BEST, Result, Results
from wdsmodels.methods.running import Watch, check_rules, run, with_advice
from wdsmodels.methods.settings import Settings
from wdsmodels.methods.workers import run_all
from wdsmodels.problems.base import Problem


class _Run(NamedTuple):
    problem: int
    method: str
    settings: Settings


def compare_methods(
    problems: Sequence[Problem],
    methods: Sequence[Method] | None,
    settings: Settings,
    seeds: int,
    workers: int | None,
    watch: Watch,
    announce: Callable[[str], None] = lambda _: None,
) -> tuple[Results, list[str]]:
    """The results, each problem's exact one first, and a message for each run that failed.

    Times leave out building the problem, which all of its runs share.
    """
    if seeds < 1:
        raise InputError(f"The number of seeds must be at least 1, not {seeds}.")
    check_counts(seeds=seeds, workers=workers)
    for problem in problems:
        check_rules(problem)
    rivals = [_rivals(problem, methods) for problem in problems]
    failures = settings.unused([None, *(heuristic for own in rivals for heuristic in own.values())])
    first, exact = settings.seed or 0, replace(settings, method=EXACT, seed=None)
    runs = [
        _Run(index, heuristic.name, replace(settings, method=method, seed=seed))
        for index, own in enumerate(rivals)
        for method, heuristic in own.items()
        for seed in range(first, first + (seeds if heuristic.seeded else 1))
    ]
    proofs: list[Result | Exception] = []
    for problem in problems:
        if not (proofs and watch.interrupt.is_set()):
            announce(problem.name)
            try:
                proofs.append(with_advice(problem, run(problem, exact, watch)))
            except (InputError, SolverError) as failure:
                proofs.append(failure)
    announce(f"heuristics, 0 of {len(runs)} runs done")
    outcomes: dict[int, Result | Exception] = {}
    for number, outcome in run_all(_run_one, (problems, runs), range(len(runs)), workers, watch.interrupt):
        outcomes[number] = outcome
        announce(f"heuristics, {len(outcomes)} of {len(runs)} runs done")
    results = Results()
    for index, (problem, proof) in enumerate(zip(problems, proofs, strict=False)):
        own = [(runs[number], outcomes[number]) for number in sorted(outcomes) if runs[number].problem == index]
        failed: dict[tuple[str, str], list[int | None]] = {}
        for each, outcome in [(_Run(index, EXACT, exact), proof), *own]:
            if isinstance(outcome, Exception):
                failed.setdefault((each.method, message_of(outcome)), []).append(each.settings.seed)
        if done := [each for each in (proof, *(outcome for _, outcome in own)) if isinstance(each, Result)]:
            results += _measured([replace(each, network=problem.network) for each in done])
        failures += [_failure(problem.name, method, cause, own_seeds) for (method, cause), own_seeds in failed.items()]
    if skipped := len(problems) + len(runs) - len(proofs) - len(outcomes):
        failures.append(Notice("runs-not-started", "Interrupted with {count} runs not started.", count=skipped))
    if not results:
        raise next(proof for proof in proofs if isinstance(proof, Exception))
    return results, failures


def _failure(problem: str, method: str, cause: str, seeds: list[int | None]) -> Notice:
    cause = restated(cause, run="it")  # the sentence has named it already
    if method == EXACT:
        return Notice(
            "run-failed", "{method} on {problem} failed: {cause}", method=method, problem=problem, seeds=[], cause=cause
        )
    return Notice(
        "run-failed",
        "{method} on {problem} with seed {seeds} failed: {cause}",
        method=method,
        problem=problem,
        seeds=seeds,
        cause=cause,
    )


def _rivals(problem: Problem, methods: Sequence[Method] | None) -> dict[Method, Heuristic]:
    """Those asked for, or all of ours that fit."""
    entry = find_problem(type(problem))
    if methods is None:
        return {each.name: each for each in entry.heuristics if not obstacle(problem, each)}
    rivals = {method: heuristic for method in methods if (heuristic := entry.heuristic(method))}
    names = [heuristic.name for heuristic in rivals.values()]
    if len(set(names)) < len(names):
        raise InputError(
            f"Two methods are called {max(names, key=names.count)}, so their runs could not be told apart."
        )
    return rivals


def _measured(results: Sequence[Result]) -> list[Result]:
    """The runs on one problem, with the exact bound; or where there is none, with their gaps to the best found."""
    race = Race("", with_one_bound(results))
    if race.gap_to != "best found":
        return list(race.results)
    return [replace(each, details={GAP_TO_BEST: race.gap_of(each)}) for each in race.results]


def _run_one(shared: tuple[Sequence[Problem], Sequence[_Run]], number: int, stop: threading.Event) -> Result:
    problems, runs = shared
    result = run(problems[runs[number].problem], runs[number].settings, Watch(stop))
    return replace(result, network=None)  # which need not travel back
