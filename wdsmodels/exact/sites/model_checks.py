"""Whether a user's model says what their objective does. With its sites fixed, it must give that layout's value."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import SolverError
from wdsmodels.exact.engines.highs import Program
from wdsmodels.exact.engines.solvers import solve_elsewhere
from wdsmodels.exact.engines.verdicts import TOLERANCES, Outcome
from wdsmodels.formulations.layout import sensor_model
from wdsmodels.formulations.own import own_constraints
from wdsmodels.heuristics.sampling import fill_at_random, in_order_of
from wdsmodels.messages import Message
from wdsmodels.problems.search import OPTIMAL_GAP, Clock, Search
from wdsmodels.problems.sensors import SensorProblem

# Round figures: how many layouts of each kind are tried. Each takes a solve.
_ACROSS_THE_SITES, _NEIGHBOURS, _FORBIDDEN = 12, 4, 8
_ROUNDING = 1e-9  # of the largest value seen: what a solver may make of a value of 0


class DisagreementError(Exception):
    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


class ModelCheck:
    """Of one model. A linear one is compiled once and solved by HiGHS, and any other by the `nonlinear_solver`."""

    def __init__(
        self, problem: SensorProblem, model: pyo.ConcreteModel, search: Search, nonlinear_solver: str | None
    ) -> None:
        self._problem, self._model, self._search, self._solver = problem, model, search, nonlinear_solver
        self._placed = [model.placed[site] for site in model.candidates]
        self._variables = list(model.component_data_objects(pyo.Var))
        self._clock = Search(problem)  # with no gap, and time of its own
        self._program = None
        if nonlinear_solver is None:
            self._program = Program(model, self._clock, keep=self._variables, expected=search.objective)
            self._variables = self._program.variables
        self._sizes, self._largest = np.zeros(len(self._variables)), 1e-3
        #: The layouts on which the two agree.
        self.agreed: set[frozenset[int]] = set()

    def check(self, layout: Ints, clock: Clock) -> bool:
        """False if the clock ran out first. Raises DisagreementError."""
        if frozenset(layout.tolist()) in self.agreed:
            return True
        problem, objective = self._problem, self._problem.objective(layout)
        outcome = self._solved_at(layout, objective, clock)
        if outcome.objective is None and not outcome.infeasible:
            return False
        modelled = -problem.sign * math.inf if outcome.objective is None else outcome.objective
        if not self._are_equal(modelled, objective):
            raise DisagreementError(_difference(problem, layout, modelled, objective))
        self.agreed.add(frozenset(layout.tolist()))
        return True

    def leave_sizes(self) -> None:
        """Give each variable the largest size that it had, by which a solver's tolerances are allowed for."""
        for variable, size in zip(self._variables, self._sizes.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(size, skip_validation=True)

    def _are_equal(self, modelled: float, objective: float) -> bool:
        known = [abs(value) for value in (objective, self._search.objective) if math.isfinite(value)]
        self._largest = max([self._largest, *known])
        tolerance = OPTIMAL_GAP * max(known, default=0) + _ROUNDING * self._largest
        return modelled == objective or abs(modelled - objective) <= tolerance

    def _solved_at(self, layout: Ints, objective: float, clock: Clock) -> Outcome:
        own = self._clock
        own.time_limit, own.interrupt, own.objective = own.seconds + clock.remaining, clock.interrupt, objective
        marks = np.isin(self._problem.candidates, layout).astype(float)
        try:
            outcome = self._solved_with(marks)
        except SolverError as failure:  # such as a model that is unbounded
            template = (
                "it has no optimum with its sites fixed ({cause}). Check its bounds, and that `sense` is {sense!r}"
            )
            cause = Message(template, cause=failure.message.rstrip("."), sense=self._problem.sense)
            raise DisagreementError(cause) from failure
        if outcome.values is not None:
            self._sizes = np.maximum(self._sizes, np.abs(outcome.values))
        return outcome

    def _solved_with(self, marks: Floats) -> Outcome:
        if self._program:
            self._program.fix(self._program.columns(self._placed), marks)
            return self._program.solve()
        assert self._solver is not None
        try:
            for variable, mark in zip(self._placed, marks.tolist(), strict=True):
                variable.bounds = mark, mark
            return solve_elsewhere(self._model, self._clock, self._solver, self._variables)
        finally:
            for variable in self._placed:
                variable.bounds = 0, 1


def _difference(problem: SensorProblem, layout: Ints, modelled: float, objective: float) -> str:
    sensors = problem.describe(layout)["sensors"]
    if math.isfinite(modelled):
        template = "with sensors at {sensors:12}, the model gives {modelled:.9g} and `objective` {objective:.9g}"
    else:
        template = (
            "the model is infeasible with sensors at {sensors:12}, where `objective` gives {objective:.9g}. A bound or "
            "a big-M may be too small; and a rule on the sites belongs in `constraints`"
        )
    return Message(template, sensors=sensors, modelled=modelled, objective=objective)


class WideRow(NamedTuple):
    constraint: str
    ratio: float
    """Of its largest coefficient to its least."""


def badly_scaled_row(model: pyo.ConcreteModel) -> WideRow | None:
    """The first in which a solver's tolerance on one variable can outweigh a whole unit of another."""
    for constraint in own_constraints(model):
        sizes = [abs(a) for a in generate_standard_repn(constraint.body, quadratic=False).linear_coefs if a]
        if sizes and (ratio := max(sizes) / min(sizes)) * TOLERANCES["highs"].primal > 1:
            return WideRow(constraint.name, ratio)
    return None


def layouts_to_check(problem: SensorProblem, model: pyo.ConcreteModel, search: Search) -> Iterator[Ints]:
    """The incumbent; random layouts that use every site if they can; those that the model forbids; and good ones."""
    rng = np.random.default_rng(0)
    if search.solution is not None:
        yield search.best
    sites = problem.candidates[:0]
    for _ in range(_ACROSS_THE_SITES):
        if len(sites) < problem.k:
            sites = rng.permutation(problem.candidates)
        layout = in_order_of(problem, sites[: problem.k], rng)
        sites = sites[problem.k :]
        yield layout
    yield from _forbidden(problem, model, search)
    for _ in range(_NEIGHBOURS if search.solution is not None else 0):
        yield fill_at_random(problem, rng.permutation(search.best)[1:], rng)


def _forbidden(problem: SensorProblem, model: pyo.ConcreteModel, clock: Clock) -> Iterator[Ints]:
    """For a constraint on the sites alone, the layout that breaks it most. Random ones would seldom meet it."""
    for limit, coefficients in islice(_rows_on_sites(model), _FORBIDDEN):
        rules = sensor_model("breach", problem.sites, every_site=True)
        rules.total = pyo.Objective(expr=sum(a * rules.placed[site] for site, a in coefficients), sense=pyo.maximize)
        placed = [rules.placed[site] for site in rules.candidates]
        program = Program(rules, clock, keep=placed)
        outcome = program.solve()
        if outcome.values is not None and outcome.bound > limit + OPTIMAL_GAP:
            yield problem.candidates[outcome.values[program.columns(placed)] > 0.5]


def _rows_on_sites(model: pyo.ConcreteModel) -> Iterator[tuple[float, list[tuple[str, float]]]]:
    """Each as Σ a_i y_i ≤ b: its b, and its sites with their a."""
    for constraint in own_constraints(model):
        terms = generate_standard_repn(constraint.body, quadratic=False)
        if terms.is_linear() and all(each.parent_component() is model.placed for each in terms.linear_vars):
            sites = [each.index() for each in terms.linear_vars]
            for sign, limit in ((1, constraint.ub), (-1, constraint.lb)):
                if sites and limit is not None:
                    coefficients = [sign * a for a in terms.linear_coefs]
                    yield sign * (limit - terms.constant), list(zip(sites, coefficients, strict=True))
