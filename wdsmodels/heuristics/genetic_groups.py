"""A GA for grouping, on pymoo, with the population and generations of Klapcsik's.

A chromosome is a key for each sensor. Groups are cut from their order, so every one is balanced.
"""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover

from wdsmodels.arrays import Floats
from wdsmodels.heuristics import genetic
from wdsmodels.heuristics.evolution import SameGenes, evolve, generations_for
from wdsmodels.problems.grouping import Grouping
from wdsmodels.problems.search import Search


def genetic_groups(
    problem: Grouping, search: Search, population: int = genetic.POPULATION, generations: int | None = None
) -> None:
    algorithm = GA(
        pop_size=population,
        sampling=search.rng.random((population, len(problem.ids))),
        selection=genetic.StochasticUniform(),
        crossover=UniformCrossover(prob=0.8),
        mutation=_SwapKeys(),
        eliminate_duplicates=SameGenes(),
    )
    generations = generations or generations_for(search, population, genetic.GENERATIONS)
    evolve(algorithm, _Keys(problem, search), search, generations)


class _Keys(Problem):
    """The sensors with the lowest keys make the first group, and so on."""

    def __init__(self, problem: Grouping, search: Search) -> None:
        super().__init__(n_var=len(problem.ids), n_obj=1, xl=0.0, xu=1.0)
        self._problem, self._search = problem, search

    def _evaluate(self, keys: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        labels = keys.argsort(axis=1).argsort(axis=1) * self._problem.groups // self.n_var
        scored = labels[: self._search.evaluations_left]
        out["F"] = np.full(len(labels), np.inf)
        out["F"][: len(scored)] = [self._problem.objective(each) for each in scored]
        self._search.evaluations += len(scored)
        self._search.offer(labels[out["F"].argmin()])


class _SwapKeys(Mutation):
    def _do(self, problem: Any, keys: Floats, *, random_state: Any, **_: Any) -> Floats:
        rows, (one, two) = np.arange(len(keys)), random_state.integers(problem.n_var, size=(2, len(keys)))
        swapped = keys.copy()
        swapped[rows, one], swapped[rows, two] = keys[rows, two], keys[rows, one]
        return swapped
