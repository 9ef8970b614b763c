"""The one flow: a network becomes a problem, a method runs on it, and a result comes out."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import pyomo.environ as pyo

from wdsmodels.errors import ExtensionError, InputError, SolverError
from wdsmodels.exact.engines.solvers import BY_MODEL, HIGHS
from wdsmodels.exact.sites.conflicts import with_fallback
from wdsmodels.heuristics.traits import Heuristic
from wdsmodels.messages import Message, Notice, joined, option
from wdsmodels.methods.extensions import blamed, imported
from wdsmodels.methods.overheads import gather_data, off_the_clock
from wdsmodels.methods.registry import EXACT, REGISTRY, Entry, find_problem, obstacle
from wdsmodels.methods.result import Result, Status, versions
from wdsmodels.methods.settings import Settings
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.problems.base import Problem
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.options import (
    CandidateOptions,
    FailureOptions,
    InstallableOptions,
    Options,
    SensitivityOptions,
    SiteOptions,
    StateOptions,
    declared,
)
from wdsmodels.problems.refereeing import RefereedSearch
from wdsmodels.problems.search import OPTIMAL_GAP, OUT_OF_EVALUATIONS, Abandoned, Clock, Search
from wdsmodels.problems.solutions import SectorPlan
from wdsmodels.signals import with_no_answer_yet
from wdsmodels.tables.sources import SeveralSources


@dataclass(frozen=True)
class Watch:
    """The user's end of a run: a way to stop it, and a view of it."""

    interrupt: threading.Event = field(default_factory=threading.Event)
    on_change: Callable[[Search], None] | None = None


@with_no_answer_yet()
def build(network: Network | None, entry: Entry, options: Options) -> Problem:
    started, kind = time.perf_counter(), entry.problem
    if network and kind.needs_hydraulics:
        require_hydraulics(network, kind.name)
    used = {name: value for name, value in options.items() if name in declared(*kind.takes)}
    if isinstance(path := used.get("constraints"), str):
        used["constraints"] = imported(path)
    problem = kind.from_network(network, cast(Options, used)) if network else kind.without_network(cast(Options, used))
    problem.network, problem.resolved_options = network, used | problem.resolved_options
    if network and network.inp is None and kind.name in REGISTRY:
        problem.warnings += _void_on_a_plain_graph(network, kind, used)
    problem.build_seconds = time.perf_counter() - started
    return problem


def _void_on_a_plain_graph(network: Network, kind: type[Problem], used: dict[str, Any]) -> list[str]:
    """A warning of the options that the problem reads only on an EPANET model."""
    groups: list[type] = [StateOptions, SensitivityOptions, InstallableOptions]
    if issubclass(kind, Modularity):  # which then places no sensors
        groups.append(CandidateOptions)
    if void := [name for name in declared(*groups) if name in used and used[name] is not False]:
        return [
            Notice(
                "options-need-hydraulics",
                "{problem} ignores {flags:and}, since {network} is a plain graph.",
                problem=kind.name,
                options=void,
                flags=[option(name) for name in void],
                network=network.name,
            )
        ]
    return []


def check_rules(problem: Problem, advise: bool = True) -> None:
    """Find a layout that keeps the siting rules, for every method to fall back on; or say why there is none."""
    problem.resolve_rules(partial(with_fallback, advise=advise))


def with_advice(problem: Problem, result: Result) -> Result:
    noun = "plan" if result.solution_kind == SectorPlan.kind else "layout"
    layout = f"optimal {noun}" if result.status == Status.OPTIMAL else noun
    advice = [
        Notice(
            each.code,
            "The {layout} for {problem} " + each.template,
            layout=layout,
            problem=problem.name,
            **each.quantities,
        )
        for each in problem.weaknesses(problem.read(result.solution))
    ]
    return replace(result, warnings=[*result.warnings, *advice])


def unused_options(options: Options, entries: Sequence[Entry]) -> list[str]:
    """A warning for each option that none of the problems reads."""
    used = declared(*(group for entry in entries for group in entry.problem.takes))
    names = [entry.problem.name for entry in entries]
    warnings: list[str] = [
        Notice(
            "unused-option",
            "The option '{option}' does not apply to {problems:or}, and is ignored.",
            option=name,
            problems=names,
        )
        for name in options
        if name not in used
    ]
    siting = [name for name in options if name in used and name in declared(SiteOptions, FailureOptions)]
    for entry in entries:  # a layout that ignores these must not pass for one that keeps them
        if ignored := [name for name in siting if name not in declared(*entry.problem.takes)]:
            warnings.append(
                Notice(
                    "ignored-siting-rules",
                    "{problem} ignores {flags:and}, which the other problems keep to.",
                    problem=entry.problem.name,
                    options=ignored,
                    flags=[option(name) for name in ignored],
                )
            )
    return warnings


def run(
    problem: Problem,
    settings: Settings,
    watch: Watch,
    prepare: Callable[[Search], object] | None = None,
    spent: float = 0.0,
) -> Result:
    """`prepare` may give the search what is known already. `spent` seconds count towards the time limit."""
    entry = find_problem(type(problem))
    settings, heuristic = settings.resolved_for(entry), entry.heuristic(settings.method)
    check_rules(problem)
    if heuristic and heuristic.is_users:
        return run_users([problem], heuristic, settings, watch, spent)[0]
    if heuristic:
        _get_ready(problem, heuristic)
    search = Search(problem, **_limits(settings, watch, spent))
    if prepare:
        prepare(search)
    name = heuristic.name if heuristic else EXACT
    with _attempting(name, search, is_users=False):
        if heuristic:
            heuristic.run(problem, search, **settings.tuning(heuristic))
        elif settings.formulation == "textbook":
            search.prover = f"the textbook Pyomo model, solved by {settings.solver}"
            entry.exact.solve_textbook(problem, search, settings.solver or HIGHS)
        else:
            search.prover = entry.exact.PROOF
            entry.exact.solve_scalable(problem, search)
    if search.solution is None:
        failure = f"{name} found no solution of {problem.name} with a finite objective."
        raise SolverError(joined([failure, *search.warnings]))
    return _result(name, settings, search)


def run_users(
    points: Sequence[Problem], heuristic: Heuristic, settings: Settings, watch: Watch, spent: float = 0.0
) -> list[Result]:
    """One run of a user's method. One of a whole front may get several points, and has a result for those it met."""
    for problem in points:
        _get_ready(problem, heuristic)
    search = RefereedSearch(
        points[-1], front=points if heuristic.whole_front else (), **_limits(settings, watch, spent)
    )
    with _attempting(heuristic.name, search, is_users=True):
        heuristic.run(search.problem, search)
    subject = f"{heuristic.name} on {search.problem.name}"
    warnings = [*search.warnings, *_about_conduct(subject, search)]
    records = [record for record in search.records if record.solution is not None]
    if not records:
        advice = "It must call search.offer() with a feasible solution whose objective is finite."
        raise ExtensionError(joined([*(warnings or [Message("{run} gave no solution.", run=subject)]), advice]))
    if missed := [record.problem.fixed_count for record in search.records if record.solution is None]:
        warnings.append(
            Notice("counts-not-met", "{run} gave no solution for k = {counts}.", run=subject, counts=missed)
        )
    records[0].warnings = warnings
    return [_result(heuristic.name, settings, record) for record in records]


def textbook_model(problem: Problem) -> pyo.ConcreteModel:
    with _blaming(f"The model of {problem.name}", problem, is_users=False):
        return find_problem(type(problem)).exact.textbook_model(problem)


def _get_ready(problem: Problem, heuristic: Heuristic) -> None:
    if need := obstacle(problem, heuristic):
        raise InputError(f"On this problem, {heuristic.name} needs {need}.")
    gather_data(problem)


def _limits(settings: Settings, watch: Watch, spent: float) -> dict[str, Any]:
    """A search's arguments. Its clock starts now."""
    return {
        "seed": settings.seed or 0,
        "on_change": watch.on_change,
        "time_limit": settings.time_limit,
        "max_evaluations": settings.evaluations,
        "target_gap": settings.gap or 0.0,
        "started": time.perf_counter() - spent,
        "interrupt": watch.interrupt,
    }


@contextmanager
def _attempting(method: str, search: Search, is_users: bool) -> Iterator[None]:
    subject = f"{method} on {search.problem.name}"
    with _blaming(subject, search.problem, is_users), suppress(Abandoned), off_the_clock(search):
        yield


@contextmanager
def _blaming(subject: str, problem: Problem, is_users: bool) -> Iterator[None]:
    """A failure of a user's method or problem is their input's, and is named with their own line."""
    try:
        yield
    except (Exception, SystemExit) as failure:
        if is_users or (problem.name not in REGISTRY and not isinstance(failure, InputError)):
            raise blamed(subject, failure) from failure
        raise


def _about_conduct(subject: str, search: Search) -> Iterator[Notice]:
    """Of a user's heuristic: what it offered in vain, and that it proves nothing."""
    if search.refusals:
        yield Notice(
            "infeasible-offers",
            "{run} offered {count:# infeasible solution}, such as one where {reason}.",
            run=subject,
            count=search.refusals.total(),
            reason=search.refusals.most_common(1)[0][0],
        )
    if search.bound is not None:
        template = (
            "{run} claimed a bound, which nothing can check, so it is not reported. For a proof, give the problem a "
            "model with `formulate`."
        )
        yield Notice("bound-not-taken", template, run=subject)


def _result(method: str, settings: Settings, search: Search) -> Result:
    problem, network, gap = search.problem, search.problem.network, search.gap
    proved = gap is not None and gap <= OPTIMAL_GAP
    warnings = [*(network.warnings if network else ()), *problem.warnings, *search.warnings]
    stopped_by = None if proved else search.stopped_by
    if stopped_by not in (None, OUT_OF_EVALUATIONS):
        warnings.append(cut_short(f"{method} on {problem.name}", search))
    how = {name: value for name, value in vars(settings).items() if name not in ("method", "seed")}
    if settings.solver == BY_MODEL:
        how["solver"] = search.solver
    recorded = {name: storable(value) for name, value in (problem.resolved_options | how).items()}
    return Result(
        problem=problem.name,
        method=method,
        status=Status.OPTIMAL if proved else Status.FEASIBLE,
        sense=problem.sense,
        objective=search.objective,
        bound=search.bound,
        gap=gap,
        seconds=search.seconds,
        seed=settings.seed,
        solution=problem.describe(search.best),
        solution_kind=problem.solution_type.kind,
        proved_by=None if search.bound is None else search.proved_by,
        certificate=search.certificate,
        stopped_by=stopped_by,
        evaluations=None if settings.method == EXACT else search.evaluations,
        history=[list(step) for step in search.history],
        history_evaluations=[] if settings.method == EXACT else search.history_evaluations,
        instance=network.name if network else None,
        input_sha256=network.sha256 if network else None,
        options={name: value for name, value in recorded.items() if value is not None},
        versions=dict(versions()),
        warnings=list(dict.fromkeys(warnings)),
        network=network,
    )


def cut_short(run: str, clock: Clock) -> Notice:
    if clock.interrupt.is_set():
        return Notice("interrupted", "{run} was interrupted: this is the best solution so far.", run=run)
    return Notice(
        "time-limit",
        "{run} reached the time limit of {seconds:g} s: this is the best solution so far.",
        run=run,
        seconds=clock.time_limit,
    )


def storable(value: Any) -> Any:
    if isinstance(value, SeveralSources):
        return list(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and math.isinf(value) else value
