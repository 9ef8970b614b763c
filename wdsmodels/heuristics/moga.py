"""The multi-objective GA of Simone et al. 2016, eq. 8: NSGA-II on pymoo, over the index and the device count.

The paper does not give its operators. Good selections are sparse and their devices work in local groups, so
crossover exchanges a region, and mutation adds, removes or shifts a few devices.
"""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.selection.rnd import RandomSelection

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.compiled import kernel
from wdsmodels.heuristics.evolution import SameGenes, evolve, generations_for
from wdsmodels.heuristics.neighbours import adjacent_sites
from wdsmodels.heuristics.toggling import to_count
from wdsmodels.problems.districts import Districts
from wdsmodels.problems.indices import score_each
from wdsmodels.problems.search import Search

POPULATION = 100
MOST_GENERATIONS = 8000


class _Front(dict[int, Ints]):
    """The best layout found for each count."""


def moga(problem: Districts, search: Search, population: int = POPULATION, generations: int | None = None) -> None:
    """One run finds a layout for every count, so along a front it is made once."""
    if not (found := search.carried_over(_Front)):
        usual = min(200 + 20 * len(problem.sites.candidates), MOST_GENERATIONS)
        generations = generations or generations_for(search, population, usual)
        found.update(_best_by_count(problem, search, population, generations))
    if (count := problem.sites.count) is not None:
        # Past its own peak a front is dominated, and the layouts seen there are poor: grow the best smaller one too.
        nearest = found[min(found, key=lambda other: abs(other - count))]
        smaller = max((layout for other, layout in found.items() if other <= count), key=problem.objective)
        for start in (nearest, smaller):
            search.offer(problem.sites.repaired(to_count(problem, search, start)))
    elif problem.sites.rules:
        for layout in found.values():
            search.offer(problem.sites.repaired(layout))


def _best_by_count(problem: Districts, search: Search, population: int, generations: int) -> dict[int, Ints]:
    candidates = problem.sites.candidates
    selections = _Selections(problem, search)
    selections.note(np.zeros((1, len(problem.sites.ids)), dtype=bool))
    if len(candidates):
        neighbours = adjacent_sites(problem, search.rng)
        first = np.zeros((population, len(problem.sites.ids)), dtype=bool)
        density = np.geomspace(1 / len(candidates), 0.4, population)
        first[1:, candidates] = search.rng.random((population - 1, len(candidates))) < density[1:, None]
        algorithm = NSGA2(
            pop_size=population,
            sampling=first,
            selection=RandomSelection(),  # nearly all are on the front, so a tournament would be a draw
            crossover=_RegionExchange(neighbours, candidates),
            mutation=_LocalChange(neighbours, candidates),
            eliminate_duplicates=SameGenes(),
        )
        evolve(algorithm, selections, search, generations)
    return {count: layout for count, (_, layout) in selections.best.items()}


class _Selections(Problem):
    def __init__(self, problem: Districts, search: Search) -> None:
        super().__init__(n_var=len(problem.sites.ids), n_obj=2, xl=0, xu=1, vtype=bool)
        self._problem, self._search = problem, search
        self._existing = problem.opened(problem.sites.existing[:0])
        self.best: dict[int, tuple[float, Ints]] = {}

    def _evaluate(self, population: Mask, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.note(population.astype(bool))

    def note(self, population: Mask) -> Floats:
        """Both objectives, to be minimised. Keeps the best selection of each count."""
        scored, counts = population[: self._search.evaluations_left], population.sum(axis=1)
        scores = np.zeros(len(population))  # as of no device, for those that the budget leaves out
        scores[: len(scored)] = score_each(self._problem.index, scored | self._existing)
        self._search.evaluations += len(scored)
        for selection, value, count in zip(scored, scores.tolist(), counts.tolist(), strict=False):
            if count not in self.best or value > self.best[count][0]:
                self.best[count] = value, np.flatnonzero(selection)
                if value > self._search.objective:
                    self._search.offer(self.best[count][1])
        return np.column_stack((-scores, counts))


class _RegionExchange(Crossover):
    def __init__(self, neighbours: tuple[Ints, Ints], candidates: Ints) -> None:
        super().__init__(n_parents=2, n_offsprings=2, prob=0.5)
        self._neighbours, self._candidates = neighbours, candidates

    def _do(self, _: Any, parents: Mask, *, random_state: Any, **__: Any) -> Mask:
        matings = parents.shape[1]
        sizes = (len(self._candidates) ** random_state.uniform(0.3, 0.95, matings)).astype(np.int64)
        region = _regions(*self._neighbours, random_state.choice(self._candidates, matings), sizes)
        return np.where(region, parents[::-1], parents)


class _LocalChange(Mutation):
    def __init__(self, neighbours: tuple[Ints, Ints], candidates: Ints) -> None:
        super().__init__()
        self._neighbours, self._candidates = neighbours, candidates

    def _do(self, _: Any, population: Mask, *, random_state: Any, **__: Any) -> Mask:
        changed = population.astype(bool)
        _mutate(*self._neighbours, self._candidates, changed, random_state.random((len(changed), 3, 12)))
        return changed


@kernel
def _regions(start: Ints, adjacent: Ints, centres: Ints, sizes: Ints) -> Mask:
    """For each centre, about so many of the sites nearest to it."""
    inside, queue = np.zeros((len(centres), len(start) - 1), np.bool_), np.empty(len(start), np.int64)
    for row, centre in enumerate(centres):
        queue[0], inside[row, centre], head, tail = centre, True, 0, 1
        while head < tail < sizes[row] + 1:
            for other in adjacent[start[queue[head]] : start[queue[head] + 1]]:
                if not inside[row, other]:
                    queue[tail], inside[row, other] = other, True
                    tail += 1
            head += 1
    return inside


@kernel
def _mutate(start: Ints, adjacent: Ints, candidates: Ints, population: Mask, uniform: Floats) -> None:
    """Up to three changes each: remove a device, shift one by a short walk, or add one near or far."""
    for row, selection in enumerate(population):
        for draws in uniform[row]:
            kind, devices = draws[0], np.flatnonzero(selection)
            site = candidates[int(draws[1] * len(candidates))]
            if len(devices) and kind < 0.8:
                site = devices[int(draws[1] * len(devices))]
                selection[site] = kind >= 0.7
                for draw in draws[4 : 5 + int(draws[2] ** 2 * 8)]:
                    if start[site + 1] > start[site]:
                        site = adjacent[start[site] + int(draw * (start[site + 1] - start[site]))]
            if kind >= 0.2 or not len(devices):
                selection[site] = True
            if draws[3] < 0.6:
                break
