"""Any of pymoo's algorithms as it is, on any problem, by random keys (Bean 1994).

An individual has a key from 0 to 1 for each choice, and the highest keys win. So every individual is a feasible
solution, and real, binary and permutation operators all work.
"""

import copy
from typing import Any, cast

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

import wdsmodels.heuristics.evolution  # noqa: F401 (it keeps pymoo from printing)
from wdsmodels.arrays import Floats, Ints
from wdsmodels.problems.base import Problem
from wdsmodels.problems.grouping import Grouping
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.refereeing import RefereedSearch
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites

_WORST = 1e30  # for an infinite loss, which pymoo could not normalise


def run_algorithm(problem: Problem, search: RefereedSearch, algorithm: Any, objectives: int) -> None:
    """To its own end; or under a budget, until that is spent."""
    algorithm = copy.deepcopy(algorithm)
    if search.max_evaluations:
        algorithm.termination = None
    ending = {"termination": ("n_eval", search.max_evaluations)} if search.max_evaluations else {}
    algorithm.setup(_KeyedSolutions(problem, search, objectives), seed=search.seed, verbose=False, **ending)
    while algorithm.has_next() and not (search.stopped and search.evaluations):
        algorithm.next()


class _KeyedSolutions(ElementwiseProblem):
    """The first objective is the problem's, to be minimised. The second is the count."""

    def __init__(self, problem: Problem, search: RefereedSearch, objectives: int) -> None:
        super().__init__(n_var=max(_choices(problem), 1), n_obj=objectives, xl=0.0, xu=1.0)
        self._problem, self._search, self._counts = problem, search, np.array(search.counts)
        # Uniform keys then pass the threshold as often as the middle count asks for.
        self._threshold = 1 - min(self._counts.mean() / self.n_var, 1) if len(self._counts) else 0.5
        self._count_sign = -1 if problem.wants_a_high_count else 1

    def _evaluate(self, genes: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
        keys = np.asarray(genes, dtype=float)
        count, passing = None, int(np.count_nonzero(keys > self._threshold))
        if len(self._counts):
            count = int(self._counts[np.abs(self._counts - passing).argmin()])
        solution = _decoded(self._search.problem_at(count), keys, passing)
        loss = -self._problem.sign * self._problem.objective(solution)
        self._search.offer(solution)
        # Too many keys count in full, or nothing would lead back into the range.
        cost = len(solution) if count is None else self._count_sign * count + max(passing - self._counts[-1], 0)
        out["F"] = [min(loss, _WORST), cost][: self.n_obj]


def _choices(problem: Problem) -> int:
    if isinstance(problem, Modularity):
        return len(problem.edges)
    return len(problem.candidates) if isinstance(problem, SensorProblem) else len(cast(Grouping, problem).ids)


def _decoded(problem: Problem, keys: Floats, passing: int) -> Ints:
    """`passing` keys are high enough to be taken, where the count is free."""
    order = np.argsort(-keys, kind="stable")
    if isinstance(problem, Modularity):
        return _communities(problem, order, passing)
    if isinstance(problem, Grouping):
        return order.argsort() * problem.groups // len(order)
    sites = cast(SensorProblem, problem).sites
    wishes = sites.candidates[order[: len(sites.candidates)]]
    return sites.repaired(wishes[:passing]) if problem.count_is_free else _layout(sites, wishes)


def _layout(sites: Sites, wishes: Ints) -> Ints:
    """The first sites that the count, the budget and the rules allow."""
    if sites.count is not None and not sites.rules:
        return wishes[: sites.count]
    layout = wishes[:0]
    while len(options := sites.additions(layout)):
        layout = np.append(layout, wishes[np.isin(wishes, options).argmax()])
    return sites.repaired(layout)


def _communities(problem: Modularity, order: Ints, passing: int) -> Ints:
    """Single linkage: edges join their ends in this order, down to the count or as far as their keys pass."""
    nodes, ends = len(problem.ids), problem.edges[order].astype(np.int32)
    places = coo_array((np.arange(1.0, len(order) + 1), ends.T), shape=(nodes, nodes))
    joining = np.sort(minimum_spanning_tree(places).data).astype(np.int64) - 1
    joining = joining[joining < passing] if problem.communities is None else joining[: nodes - problem.communities]
    forest = coo_array((np.ones(len(joining)), ends[joining].T), shape=(nodes, nodes))
    labels = connected_components(forest, directed=False)[1].astype(np.int64)
    return labels % (problem.communities or nodes)  # the graph may be in more pieces than that
