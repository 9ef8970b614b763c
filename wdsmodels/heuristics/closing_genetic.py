"""A genetic algorithm with a bit for each boundary link, as is usual in the literature of sectorisation."""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem as PymooProblem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation

from wdsmodels.arrays import Mask
from wdsmodels.heuristics.closing import ClosureTrials
from wdsmodels.heuristics.evolution import SameGenes, evolve, generations_for
from wdsmodels.problems.search import Search
from wdsmodels.problems.sectorisation import Sectorisation

_POPULATION, _GENERATIONS = 50, 100  # round figures: 5,000 runs of EPANET
_WORST_LACK = 1e3  # m: that of a plan that cuts someone off


class _Plans(PymooProblem):
    """A plan that passes beats one that fails, and of two that fail, the one that lacks less head wins."""

    def __init__(self, choices: ClosureTrials) -> None:
        super().__init__(n_var=len(choices.boundary.free), n_obj=1, n_ieq_constr=1, xl=0, xu=1, vtype=bool)
        self._choices = choices

    def _evaluate(self, genes: Mask, out: dict[str, Any], *_: Any, **__: Any) -> None:
        choices, genes = self._choices, genes.astype(bool)
        spare = [-np.inf if choices.search.stopped else choices.spare(choice) for choice in genes]
        out["F"] = np.array([choices.boundary.cost(choice) for choice in genes])
        out["G"] = np.clip(np.negative(spare), 0, _WORST_LACK)


def genetic(
    problem: Sectorisation, search: Search, population: int = _POPULATION, generations: int | None = None
) -> None:
    """The first generation runs from nothing shut to nearly everything, so that some of it passes."""
    choices = ClosureTrials(problem, search)
    if not (links := len(problem.boundary.free)):
        return
    first = search.rng.random((population, links)) < np.linspace(0, 1, population, endpoint=False)[:, None]
    operators = {"crossover": UniformCrossover(), "mutation": BitflipMutation(), "eliminate_duplicates": SameGenes()}
    algorithm = GA(pop_size=population, sampling=first, **operators)
    evolve(algorithm, _Plans(choices), search, generations or generations_for(search, population, _GENERATIONS))
