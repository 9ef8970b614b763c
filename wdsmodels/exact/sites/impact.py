"""Exact impact. The mean has a tree of its own, the CVaR is a series of means, and the worst case is a p-center."""

import numpy as np
import pyomo.environ as pyo

from wdsmodels.exact.engines.proofs import Transcript
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.engines.tree import branch_and_bound
from wdsmodels.exact.sites.impact_swaps import polished
from wdsmodels.exact.sites.impact_tail import TailTree
from wdsmodels.exact.sites.impact_tree import MeanTree
from wdsmodels.exact.sites.pcenter import bisect_radius
from wdsmodels.exact.sites.priced_rules import PricedRules
from wdsmodels.formulations.impact import constraints_of, least_cvar, least_mean, least_worst
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import TableMetric
from wdsmodels.problems.pcenter import PCenter
from wdsmodels.problems.search import SIMPLE_BOUND, Search

PROOF = "our branch and bound on a Lagrangian bound, with no solver"


def textbook_model(problem: Impact) -> pyo.ConcreteModel:
    search = Search(problem)
    _start(problem, search)
    return _model(problem, search)


def solve_textbook(problem: Impact, search: Search, solver: str) -> None:
    _start(problem, search)
    table = problem.table
    attainable = np.append(table.impact, table.unseen) if problem.risk == "worst" else None
    solve_sensor_model(problem, search, solver, lambda: _model(problem, search), attainable)


def solve_scalable(problem: Impact, search: Search) -> None:
    _start(problem, search)
    if problem.risk == "worst":
        bisect_radius(PCenter(TableMetric(problem.table), problem.sites, problem.failures), search)
    elif problem.risk == "cvar":
        transcript, rules = Transcript(), PricedRules(problem.sites)
        tree = TailTree(problem, search, transcript, rules)
        tree.solve()
        search.certificate = transcript.certificate(intervals=tree.intervals(), **rules.cliques())
    else:
        least_mean_by_tree(problem, search)


def least_mean_by_tree(problem: Impact, search: Search) -> None:
    """The search may be of a maximum, whose objective is minus this problem's."""
    transcript, rules = Transcript(), PricedRules(problem.sites)
    tree = MeanTree(problem, search, transcript, rules)
    branch_and_bound(search, tree.root(), explore=tree.explore)
    search.certificate = transcript.certificate(**rules.cliques())


def _start(problem: Impact, search: Search) -> None:
    """From a layout for the mean: the other risks are flat under most swaps, and of those that tie it is a good one."""
    of_mean = Impact(problem.table, problem.sites, problem.failures)
    start = problem.required_start() if search.previous is None else search.previous
    search.offer(problem.sites.repaired(polished(of_mean, search, problem.candidates, start)))
    search.prove(problem.objective(problem.candidates), by=SIMPLE_BOUND)


def _model(problem: Impact, search: Search) -> pyo.ConcreteModel:
    require_room(constraints_of(problem.table, problem.failures), problem)
    data, unit = (problem.table, problem.sites, problem.failures), search.objective or 1.0
    if problem.risk == "worst":
        return least_worst(*data, unit)
    return least_cvar(*data, problem.tail, unit) if problem.risk == "cvar" else least_mean(*data)
