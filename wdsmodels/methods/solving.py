"""`solve` and `formulate`."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from wdsmodels.errors import InputError
from wdsmodels.exact.interrupts import stopping_on_ctrl_c
from wdsmodels.methods.registry import EXACT, REGISTRY, find_problem
from wdsmodels.methods.result import Result
from wdsmodels.methods.running import Settings, Task, Watch, run, unused_options
from wdsmodels.network.loading import load
from wdsmodels.problems.base import Problem
from wdsmodels.problems.options import Options


def solve(
    network: Any,
    problem: str | None = None,
    method: str = EXACT,
    *,
    formulation: str | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    **options: Any,
) -> Result:
    """Solve a problem on a network, or on anything that `load` takes.

    `options` describe the problem, and are named as the command's flags are: `k`, `existing`, `time` and
    so on. A problem built from a matrix goes in place of `network`, with no name and no options.

    At `time_limit` (300 s unless given) or on Ctrl-C, the best solution so far is returned with its bound.
    """
    name = problem_name(network, problem)
    settings = Settings(method, formulation, solver, time_limit, gap, seed).checked(name)
    watch = Watch()
    with stopping_on_ctrl_c(watch.interrupt):
        result = run(make_task(network, name, options), settings, watch)
    return replace(result, warnings=unused_options(Options.of(options), [name]) + result.warnings)


def formulate(network: Any, problem: str | None = None, **options: Any) -> pyo.ConcreteModel:
    """The textbook Pyomo model, to read, extend, solve or export. Arguments are as for `solve`."""
    name = problem_name(network, problem)
    return find_problem(name).exact.textbook_model(make_task(network, name, options).problem)


def problem_name(network: Any, problem: str | None) -> str:
    if isinstance(network, Problem):
        if problem not in (None, network.name):
            raise InputError(f"This is a {network.name} problem, not {problem}.")
        return network.name
    if problem is None:
        raise InputError(f"Name the problem: one of {', '.join(REGISTRY)}.")
    return find_problem(problem).problem.name


def make_task(network: Any, name: str, options: dict[str, Any]) -> Task:
    if not isinstance(network, Problem):
        return Task.of(load(network), name, Options.of(options))
    if options:
        raise InputError(f"Give '{next(iter(options))}' when the problem is built, not when it is solved.")
    return Task(network)
