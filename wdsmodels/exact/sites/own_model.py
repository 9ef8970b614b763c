"""The exact method of a user's own problem that has a model: check that against the objective, and solve it."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError, SolverError
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.solvers import BY_MODEL, HIGHS, LINEAR_SOLVERS, find_solver
from wdsmodels.exact.engines.textbook import solve_sensor_model
from wdsmodels.exact.sites import enumeration
from wdsmodels.exact.sites.model_checks import DisagreementError, ModelCheck, badly_scaled_row, layouts_to_check
from wdsmodels.formulations.own import nonlinear_part, objective_of, own_model
from wdsmodels.heuristics.greedy import head_start, improve
from wdsmodels.messages import Message, Notice
from wdsmodels.problems.search import ONLY_LAYOUT, OPTIMAL_GAP, SIMPLE_BOUND, Abandoned, Clock, Search
from wdsmodels.problems.sensors import SensorProblem

PROOF, solve_scalable, textbook_model = enumeration.PROOF, enumeration.solve_scalable, own_model

DISAGREES = "model-disagrees"  # the code of that warning

# Round figures, which leave most of the time to the solver.
_SHARE = 0.2  # of the time left: for the first layout, and then for the checks
_FEWEST_CHECKED = 4  # layouts, which are checked whatever share that takes
_LAST_SECONDS = 2.0  # past the time limit or Ctrl-C, for the checks of the answer
_RESTARTS = 3  # of the swap search that tries to beat the bound


def solve_textbook(problem: SensorProblem, search: Search, solver: str) -> None:
    _start(problem, search)
    with abandonable(search):
        model = own_model(problem)
        nonlinear, wide = nonlinear_part(model), badly_scaled_row(model)
    search.solver = solver = _solver_for(problem, nonlinear, solver)
    if wide:
        template = (
            "In the model of {problem}, the coefficients of {constraint} differ by a factor of {ratio:.0e}. Solvers "
            "can be wrong on such a model: take a smaller big-M, or other units."
        )
        search.warnings.append(Notice("model-badly-scaled", template, problem=problem.name, **wide._asdict()))
    if not len(problem.candidates):
        search.prove(search.objective, by=ONLY_LAYOUT)
        return
    try:
        with abandonable(search):
            checks = ModelCheck(problem, model, search, solver if nonlinear else None)
        if _agrees_at_first(problem, model, search, checks):
            _solve(problem, model, search, checks)
    except DisagreementError as found:
        search.bound = None
        search.warnings.append(disagreement(problem.name, found.cause))


def disagreement(problem: str, cause: str) -> Notice:
    template = "The model of {problem} disagrees with its objective, so nothing is proved: {cause}."
    return Notice(DISAGREES, template, problem=problem, cause=cause)


def _solver_for(problem: SensorProblem, nonlinear: str | None, asked: str) -> str:
    if asked == BY_MODEL:
        return find_solver("scip") if nonlinear else HIGHS
    if nonlinear and asked.split("_")[0] in LINEAR_SOLVERS:
        template = "{solver} takes linear models, and in that of {problem}, {part} is not. Use {--solver:scip}."
        raise InputError(Message(template, solver=asked, problem=problem.name, part=nonlinear))
    return asked


def _start(problem: SensorProblem, search: Search) -> None:
    first = Search(problem, time_limit=_SHARE * search.remaining, interrupt=search.interrupt)
    first.previous = search.previous
    head_start(problem, first)
    if first.solution is not None:
        search.offer(first.best)


def _agrees_at_first(problem: SensorProblem, model: pyo.ConcreteModel, search: Search, checks: ModelCheck) -> bool:
    """False if the time ran out."""
    until = search.seconds + _SHARE * search.remaining
    for layout in layouts_to_check(problem, model, search):
        if search.seconds > until and len(checks.agreed) >= _FEWEST_CHECKED:
            break
        if not problem.why_infeasible(layout):
            search.offer(layout)
            if not checks.check(layout, search):
                return False
    return True


def _solve(problem: SensorProblem, model: pyo.ConcreteModel, search: Search, checks: ModelCheck) -> None:
    assert search.solver is not None
    search.prover = prover = f"its own Pyomo model, solved by {search.solver}"
    checks.leave_sizes()
    last: Ints | None = None
    try:
        with suppress(Abandoned):
            _prove_by_ranges(model, search)
            last = solve_sensor_model(problem, search, search.solver, lambda: model)
        _try_to_beat_the_bound(problem, search, checks)
    except SolverError:
        if search.bound is None or not problem.sign * (search.objective - search.bound) > 0:
            raise
        template = "the model allows nothing better than {bound:.9g}, and sensors at {sensors:12} give {objective:.9g}"
        sensors = problem.describe(search.best)["sensors"]
        raise DisagreementError(
            Message(template, bound=search.bound, sensors=sensors, objective=search.objective)
        ) from None
    clock = Clock(time_limit=max(search.remaining, _LAST_SECONDS))
    answers = [each for each in (search.solution, last) if each is not None and not problem.why_infeasible(each)]
    if not all(checks.check(layout, clock) for layout in answers):
        search.bound = None
        template = "There was no time to check the model of {problem} at the answer, so nothing is proved."
        search.warnings.append(Notice("model-not-checked", template, problem=problem.name))
    elif not search.stopped and (search.gap is None or search.gap > max(search.target_gap, OPTIMAL_GAP)):
        template = "{solver} ended without proving {problem}. Try another solver, or give the variables tighter bounds."
        search.warnings.append(Notice("solver-gave-up", template, solver=search.solver, problem=problem.name))
    if search.proved_by in (prover, SIMPLE_BOUND):
        search.proved_by += f"; the model agreed with the objective on {len(checks.agreed)} layouts"


def _prove_by_ranges(model: pyo.ConcreteModel, search: Search) -> None:
    """What the variables' own bounds allow. It has no tolerance in it, so it can prove an optimum of 0."""
    if objective_of(model).expr.polynomial_degree() in (0, 1):
        least, most = compute_bounds_on_expr(objective_of(model).expr)
        if (bound := most if search.problem.sense == "max" else least) is not None:
            search.prove(bound, by=SIMPLE_BOUND)


def _try_to_beat_the_bound(problem: SensorProblem, search: Search, checks: ModelCheck) -> None:
    """By swaps on the objective itself, since a model may be wrong only among the best layouts."""
    if search.bound is None or search.solution is None:
        return
    swaps = Search(problem, time_limit=max(search.remaining, _LAST_SECONDS), interrupt=search.interrupt)
    others = [np.array(layout, dtype=np.int64) for layout in sorted(map(sorted, checks.agreed))[:_RESTARTS]]
    for layout in (search.best, *others):
        search.offer(improve(problem, swaps, layout))
    if swaps.stopped:
        template = (
            "The swap search that tries to beat the bound of {problem} was cut short, so its model is less tested "
            "than usual. Give it more time."
        )
        search.warnings.append(Notice("model-partly-checked", template, problem=problem.name))
