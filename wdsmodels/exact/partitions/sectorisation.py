"""Exact sectorisation: a tree over the boundary links, with EPANET as the test of every plan."""

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Mask
from wdsmodels.errors import InputError, SolverError
from wdsmodels.exact.engines.solvers import LINEAR_SOLVERS, solve_elsewhere
from wdsmodels.exact.partitions.closure_tree import ClosureTree
from wdsmodels.exact.partitions.feeding import FeedingBound, least_for_any_boundaries
from wdsmodels.exact.partitions.gravity import gravity_loadings
from wdsmodels.formulations.sectorisation import cheapest_plan
from wdsmodels.heuristics.closing import ClosureTrials, improve, shut_greedily
from wdsmodels.heuristics.redistricting import move_boundaries
from wdsmodels.messages import Message, Notice
from wdsmodels.problems.search import SIMPLE_BOUND, Search
from wdsmodels.problems.sectorisation import Sectorisation

PROOF = "our branch and bound over the boundary links, with EPANET as the test; it holds for these districts"
_FOR_ANY_BOUNDARIES = "a count of the feeds that the districts need; it holds for any boundaries"
_FEW_LINKS = 22  # up to here the tree mostly ends within a minute, and goes before the longer heuristics
_GREEDY_ROUNDS = 4  # greedy shuts one link a round, so with time for fewer it cannot catch up, and is left out
_KICKS = 10  # for each free link, in a row, that gain nothing
_SHARE_FOR_MOVING = 0.6  # of the time, for drawn districts. The rest is for the plan on the last boundaries
_SECONDS_FOR_DRAWN = 60.0  # of the tree on drawn districts, whose bound is not the result's


def textbook_model(problem: Sectorisation) -> pyo.ConcreteModel:
    return cheapest_plan(problem, gravity_loadings(problem))


def solve_textbook(problem: Sectorisation, search: Search, solver: str) -> None:
    """The model's needs are a little eased, so EPANET may refuse its plan. That plan alone is then cut off."""
    if solver in LINEAR_SOLVERS:
        raise InputError(Message("The textbook model of sectorisation is not linear. Use {--solver:scip}."))
    model, boundary = textbook_model(problem), problem.boundary
    search.offer(boundary.plan(boundary.all_open))
    search.prove(FeedingBound(boundary, problem.feeds).without_feeding(""), by=SIMPLE_BOUND)
    model.refused = pyo.ConstraintList()
    metered = list(model.metered.values())
    while not search.finished:
        outcome = solve_elsewhere(model, search, solver, metered)
        if outcome.infeasible:
            raise SolverError(f"{solver} calls the model infeasible, although a solution is known.")
        search.prove(outcome.bound)
        if outcome.values is None:
            return
        search.offer(plan := boundary.plan(outcome.values < 0.5))
        if problem.why_infeasible(plan) is None:
            return
        model.refused.add(sum(1 - y if was > 0.5 else y for y, was in zip(metered, outcome.values, strict=True)) >= 1)


def solve_scalable(problem: Sectorisation, search: Search) -> None:
    if problem.given:
        search.certificate = _solve_given(problem, search).certificate()
    else:
        _solve_drawn(problem, search)


def _solve_given(problem: Sectorisation, search: Search, seconds_for_tree: float = np.inf) -> ClosureTree:
    choices, boundary = ClosureTrials(problem, search), problem.boundary
    tree, links = ClosureTree(problem, search), len(boundary.free)

    def best_choice() -> Mask:
        return np.isin(boundary.free, problem.parts(search.best)[1])

    def half_way() -> float:
        return search.seconds + search.remaining / 2

    choices.shut_in_turn(best_choice(), choices.worth_shutting(best_choice()))
    if links <= _FEW_LINKS:
        improve(choices, best_choice(), _KICKS * links // problem.service.step_count, half_way())
        tree.grow(min(half_way(), search.seconds + seconds_for_tree))
    if not search.finished:
        if links * problem.service.seconds_a_plan < search.remaining / _GREEDY_ROUNDS:
            shut_greedily(choices)
        improve(choices, best_choice(), _KICKS * links, half_way())
        tree.grow(search.seconds + seconds_for_tree)
    return tree


def _solve_drawn(problem: Sectorisation, search: Search) -> None:
    """The result's bound is for any boundaries. That for the last ones, which is mostly higher, goes in a warning."""
    choices, all_open = ClosureTrials(problem, search), problem.boundary.all_open
    search.prove(least_for_any_boundaries(problem), by=_FOR_ANY_BOUNDARIES)
    search.certificate = {"any_boundaries": True}
    choices.shut_in_turn(all_open, choices.worth_shutting(all_open))
    if not search.finished and len(all_open) ** 2 * problem.service.seconds_a_plan < search.remaining:
        shut_greedily(choices)  # which tries at most half of that square of plans
    move_boundaries(problem, search, search.seconds + _SHARE_FOR_MOVING * search.remaining)
    if search.finished:
        return
    fixed = problem.within(problem.parts(search.best)[0])
    own = Search(
        fixed, search.seed, lambda own: _pass_on(own, search), time_limit=search.remaining, interrupt=search.interrupt
    )
    own.offer(search.best)
    _solve_given(fixed, own, _SECONDS_FOR_DRAWN)
    if not search.prunes(search.bound or 0.0):
        verdict = "the plan is proved the cheapest" if own.gap == 0 else "no plan costs less than {bound:g}"
        template = "For the {count} districts that were drawn, " + verdict + ". "
        template += "The result's bound, {overall:g}, is for any boundaries."
        figures = {"count": problem.count, "bound": own.bound, "overall": search.bound}
        search.warnings.append(Notice("bound-for-these-boundaries", template, **figures))


def _pass_on(own: Search, search: Search) -> None:
    if search.is_better(own.objective):
        search.offer(own.best)
