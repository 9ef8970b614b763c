"""Any Pyomo solver, behind one call."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.repn import generate_standard_repn
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError, SolverError, message_of, unknown
from wdsmodels.exact.engines.highs import Program
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.silence import silenced
from wdsmodels.exact.engines.verdicts import Outcome, Scale, spans_of
from wdsmodels.messages import Message, Notice, joined
from wdsmodels.problems.search import Search

HIGHS = "highs"
BY_MODEL = "by model"  # HiGHS or SCIP, once it is known whether a user's own model is linear
LINEAR_SOLVERS = (HIGHS, "glpk", "cbc")
_ALIASES = {"appsi_highs": HIGHS, "scip": "scip_direct", "gurobi": "gurobi_direct", "xpress": "xpress_direct"}
_LOCAL_SOLVERS = ("ipopt", "cyipopt", "knitro", "conopt", "minos", "snopt", "bonmin")
_INSTALL = {
    "scip": "pip install pyscipopt",
    "gurobi": "pip install gurobipy",
    "xpress": "pip install xpress",
    "cplex": Message("pip install cplex, and use {--solver:cplex_direct}"),
    "mosek": "pip install mosek",
    "glpk": "conda install -c conda-forge glpk, or apt install glpk-utils",
    "cbc": "conda install -c conda-forge coincbc, or apt install coinor-cbc",
}
# Pyomo's older interfaces pass each solver's own name for the time limit, and its own options: no gap, relative or
# absolute, and the tolerances of `verdicts.py`.
_OLDER_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "glpk": ("tmlim", {"mipgap": 0}),
    "cbc": (
        "sec",
        {"ratioGap": 0, "allowableGap": 0, "increment": 1e-7, "primalTolerance": 1e-8, "timeMode": "elapsed"},
    ),
    "cplex": (
        "timelimit",
        {"mip_tolerances_mipgap": 0, "mip_tolerances_absmipgap": 0, "simplex_tolerances_feasibility": 1e-8},
    ),
    "mosek": ("dparam.optimizer_max_time", {"dparam.mio_tol_rel_gap": 0, "dparam.mio_tol_abs_gap": 0}),
}
_NEWER_OPTIONS = {"scip": {"numerics/feastol": 1e-8}, "gurobi": {"FeasibilityTol": 1e-8}}
_TRUSTED_ENDS = (
    TerminationCondition.convergenceCriteriaSatisfied,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.iterationLimit,
    TerminationCondition.interrupted,
)


class _InfeasibleError(Exception):
    pass


def find_solver(name: str) -> str:
    """Pyomo's name for a solver that is installed and can prove optimality."""
    name = _ALIASES.get(name.lower(), name.lower())
    if name == HIGHS:
        return name
    if name.removeprefix("appsi_").startswith(_LOCAL_SOLVERS):
        raise InputError(f"{name} is a local solver and proves no bound. Use highs, scip or another MIP solver.")
    family = name.split("_")[0]
    with silenced():
        solver = SolverFactory(name) if name in SolverFactory else pyo.SolverFactory(name)
        if solver.available() if name in SolverFactory else solver.available(exception_flag=False):
            return name
    if family in _INSTALL:
        cause = f"The solver {family} is not installed, or has no licence."
        raise InputError(joined([cause, "Install it:", _INSTALL[family]]))
    advice = "Install its program on the PATH, or its package with pip; highs is always there."
    if name in pyo.SolverFactory:
        raise InputError(f"The solver {name} is not installed. {advice}")
    raise unknown("solver", name, [HIGHS, *_INSTALL], advice)


def solve_model(
    model: pyo.ConcreteModel,
    search: Search,
    solver: str,
    decisions: Sequence[Any],
    start: Floats | None,
    on_solution: Callable[[Floats], None],
    prove: Callable[[float], None] | None = None,
) -> Outcome:
    """Solve a model whose bound holds for the problem, and report each solution's `decisions`.

    `start` is the incumbent's, if there is one. Bounds go to `prove`, and by default straight to the search.
    """
    prove = prove or search.prove
    if solver == HIGHS:
        with abandonable(search):
            program = Program(model, search, keep=decisions, expected=search.objective)
        columns = program.columns(decisions)
        outcome = program.solve(
            start=None if start is None else (columns, start),
            on_bound=prove,
            on_solution=lambda values: on_solution(values[columns]),
        )
        outcome = replace(outcome, values=None if outcome.values is None else outcome.values[columns])
    else:
        outcome = solve_elsewhere(model, search, solver, decisions)
    if outcome.infeasible and start is not None:
        raise SolverError(f"{solver} calls the model infeasible, although a solution is known.")
    if outcome.values is not None:
        on_solution(outcome.values)
    prove(outcome.bound)
    return outcome


def solve_elsewhere(model: pyo.ConcreteModel, search: Search, solver: str, decisions: Sequence[Any]) -> Outcome:
    """By any solver but HiGHS. The solution is loaded into the model too."""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    own, sense = objective.expr, objective.sense
    costs = generate_standard_repn(own, quadratic=False).linear_coefs
    spans = spans_of(list(model.component_data_objects(pyo.Var)))
    scale = Scale.of(solver, int(sense), np.array(costs, dtype=float), spans, search.objective)
    if search.stopped:
        return Outcome(None, scale.no_bound)
    objective.expr, objective.sense = own / scale.unit, pyo.minimize
    try:
        with silenced():
            found, claimed = (_solve_newer if solver in SolverFactory else _solve_older)(model, search, solver)
    except _InfeasibleError:
        return Outcome(None, -scale.no_bound, infeasible=True)
    except MemoryError:
        raise
    except Exception as failure:  # each solver's package has errors of its own, with no other base
        if search.stopped:  # Ctrl-C reaches a solver's own process too
            return Outcome(None, scale.no_bound)
        raise SolverError(joined([f"{solver} failed:", _in_one_line(failure)])) from failure
    finally:
        objective.expr, objective.sense = own, sense
    if not found:
        return Outcome(None, scale.bound(claimed))
    finished = None if claimed is None or search.stopped else claimed * scale.unit
    return Outcome(np.array([each.value or 0.0 for each in decisions]), scale.bound(claimed), objective=finished)


def _in_one_line(failure: Exception) -> str:
    message = message_of(failure)
    return " ".join(message.split()) if "\n" in message else message or type(failure).__name__


def _solve_newer(model: pyo.ConcreteModel, search: Search, solver: str) -> tuple[bool, float | None]:
    """Whether a solution was loaded, and the bound that the solver claims."""
    interface = SolverFactory(solver)
    settings: dict[str, Any] = {"rel_gap": search.tolerance / 2, "abs_gap": 0.0}
    settings["solver_options"] = _NEWER_OPTIONS.get(solver.split("_")[0], {})
    if math.isfinite(search.remaining):
        settings["time_limit"] = search.remaining
    results = interface.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **{name: value for name, value in settings.items() if name in interface.config},
    )
    end = results.termination_condition
    if end == TerminationCondition.provenInfeasible:
        raise _InfeasibleError
    if end not in _TRUSTED_ENDS:
        raise RuntimeError(f"it ended with '{end.name}'")
    if end == TerminationCondition.interrupted:
        search.interrupt.set()
    if found := results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
        results.solution_loader.load_vars()
    return found, results.objective_bound


def _solve_older(model: pyo.ConcreteModel, search: Search, solver: str) -> tuple[bool, float | None]:
    """These report bounds with unreliable signs, so only a finished solve with no gap claims one: its objective."""
    interface = pyo.SolverFactory(solver)
    if known := _OLDER_OPTIONS.get(solver.split("_")[0]):
        interface.options.update(known[1])
        if math.isfinite(search.remaining):
            interface.options[known[0]] = math.ceil(search.remaining)
    else:
        search.warnings.append(
            Notice(
                "unknown-solver-gap",
                "The gap at which {solver} stops is not known here, so it proves no bound.",
                solver=solver,
            )
        )
    if isinstance(interface, PersistentSolver):
        interface.set_instance(model)
    results = interface.solve(model, load_solutions=False)
    complete = pyo.check_optimal_termination(results)
    if found := len(results.solution) > 0:
        model.solutions.load_from(results)
    if not (complete and found and known):
        return found, None
    terms = generate_standard_repn(next(model.component_data_objects(pyo.Objective, active=True)).expr)
    return True, terms.constant + np.dot(terms.linear_coefs, [each.value for each in terms.linear_vars])
