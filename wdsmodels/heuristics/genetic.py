"""The GA of Klapcsik et al. 2018, §2.5, on pymoo, for any sensor problem.

A gene is a sensor's position in the list of candidates.
"""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.selection import Selection
from pymoo.operators.crossover.ux import UniformCrossover

from wdsmodels.arrays import Floats, Ints
from wdsmodels.heuristics.evolution import SameGenes, evolve, generations_for
from wdsmodels.heuristics.sampling import fill_at_random, in_order_of
from wdsmodels.heuristics.selection import stochastic_uniform
from wdsmodels.problems.search import Search
from wdsmodels.problems.sensors import SensorProblem

POPULATION = 50
GENERATIONS = 500
_CROSSOVER = 0.8  # MATLAB's default, which the paper keeps


def genetic(
    problem: SensorProblem, search: Search, population: int = POPULATION, generations: int | None = None
) -> None:
    generations = generations or generations_for(search, population, GENERATIONS)
    sites, required = problem.sites, problem.required_start()
    if sites.most in (0, len(sites.candidates)) and sites.count is not None:
        search.offer(sites.candidates[: sites.most])  # the only layout
        return
    first = [
        np.searchsorted(sites.candidates, fill_at_random(problem, required, search.rng)) for _ in range(population)
    ]
    algorithm = GA(
        pop_size=population,
        sampling=np.array([np.resize(genes, sites.most) for genes in first]),
        selection=StochasticUniform(),
        crossover=UniformCrossover(prob=_CROSSOVER),
        mutation=_ShrinkingGaussian(generations, search),
        repair=_DistinctSites(),
        eliminate_duplicates=SameGenes(),
    )
    evolve(algorithm, _Layouts(problem, search), search, generations)


class _Layouts(Problem):
    def __init__(self, problem: SensorProblem, search: Search) -> None:
        super().__init__(n_var=problem.sites.most, n_obj=1, xl=0, xu=len(problem.sites.candidates) - 1, vtype=int)
        self._problem, self._search = problem, search

    def _evaluate(self, population: Ints, out: dict[str, Any], *_: Any, **__: Any) -> None:
        problem, search = self._problem, self._search
        layouts = [self._affordable(layout) for layout in problem.sites.candidates[population.astype(np.int64)]]
        losses = [np.inf] * len(layouts)
        for place, layout in enumerate(layouts[: search.evaluations_left]):
            if len(layout) >= problem.sites.fewest:
                losses[place] = -problem.sign * problem.objective(layout)
            search.evaluations += 1
            if losses[place] < np.inf and search.stopped:  # on a city, one generation can take seconds
                break
        if -min(losses) > problem.sign * search.objective:
            search.offer(layouts[int(np.argmin(losses))])
        out["F"] = np.array(losses)

    def _affordable(self, genes: Ints) -> Ints:
        """Under a budget or rules, sites are bought in the order of the genes, skipping those that no longer fit."""
        sites = self._problem.sites
        if sites.rules:
            return in_order_of(self._problem, genes, self._search.rng)
        if sites.budget == np.inf:
            return genes
        bought, left = [], sites.budget
        for site, cost in zip(genes.tolist(), sites.cost[genes].tolist(), strict=True):
            if cost <= left:
                bought.append(site)
                left -= cost
        return np.array(bought, dtype=np.int64)


class StochasticUniform(Selection):
    def _do(self, _: Any, population: Any, n_select: int, n_parents: int, *, random_state: Any, **__: Any) -> Ints:
        losses = np.array([individual.F[0] for individual in population])
        return stochastic_uniform(losses, n_select * n_parents, random_state).reshape(n_select, n_parents)


class _ShrinkingGaussian(Mutation):
    """Scale 1 and shrink 1: the deviation starts at the whole range, and falls evenly to nothing.

    It follows the generations or the evaluations, whichever run out faster.
    """

    def __init__(self, generations: int, search: Search) -> None:
        super().__init__()
        self._generations, self._search = generations, search

    def _do(self, problem: Any, genes: Floats, *, random_state: Any, algorithm: Any, **_: Any) -> Floats:
        size = problem.xu[0] + 1
        progress = max(algorithm.n_gen / self._generations, self._search.share_spent)
        deviation = max(size * (1 - progress), 1)
        steps = np.round(random_state.normal(0, deviation, genes.shape))
        return (genes + steps * (random_state.random(genes.shape) < 1 / problem.n_var)) % size


class _DistinctSites(Repair):
    """A gene that repeats another is drawn again."""

    def _do(self, problem: Any, population: Floats, *, random_state: Any, **_: Any) -> Ints:
        repaired = population.astype(np.int64)
        for row in np.flatnonzero((np.diff(np.sort(repaired), axis=1) == 0).any(axis=1)):
            genes = repaired[row]
            repeats = np.setdiff1d(np.arange(len(genes)), np.unique(genes, return_index=True)[1])
            unused = np.delete(np.arange(int(problem.xu[0]) + 1), genes)
            genes[repeats] = random_state.choice(unused, len(repeats), replace=False)
        return repaired
