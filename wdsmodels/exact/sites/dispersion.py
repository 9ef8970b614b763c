"""Exact dispersion: bisect on the separation, with a packing whose constraints are found as they are needed."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.sites.feasibility import any_layout, any_ruled_layout, undominated
from wdsmodels.exact.sites.priced_rules import known_cliques
from wdsmodels.formulations.dispersion import p_dispersion, set_packing
from wdsmodels.heuristics.greedy import head_start, improve
from wdsmodels.messages import Notice
from wdsmodels.problems.dispersion import Dispersion
from wdsmodels.problems.search import SIMPLE_BOUND, Abandoned, Search

PROOF = "packings (Pyomo and HiGHS) that rule out any wider separation"
_MOST_CENTRES = 200  # each costs a search of the network
_ROUNDING = 1 + 1e-13  # a path's length depends, in its last bits, on the end that it is summed from


def textbook_model(problem: Dispersion) -> pyo.ConcreteModel:
    """Distances are cut at a bound, which holds whatever constraint is added."""
    return p_dispersion(np.minimum(_distances(problem), _simple_bound(problem)), problem.sites)


def solve_textbook(problem: Dispersion, search: Search, solver: str) -> None:
    _start(problem, search)
    with abandonable(search):
        distance = _distances(problem)

    def build() -> pyo.ConcreteModel:
        return p_dispersion(np.minimum(distance, search.bound or 0.0), problem.sites)

    solve_sensor_model(problem, search, solver, build, distance * _ROUNDING)


def _distances(problem: Dispersion) -> Floats:
    require_room(len(problem.sensors(problem.sites.candidates)) ** 2 / 2, problem)
    return problem.metric.all_pairs()


def solve_scalable(problem: Dispersion, search: Search) -> None:
    _start(problem, search)
    packing = _Packing(problem, search)
    with contextlib.suppress(Abandoned):
        _bisect(problem, search, packing)
    whole_network = [{"nodes": [centre], "distances": [0.0]} for centre in _centres(problem)[0].tolist()]
    balls = whole_network if search.proved_by == SIMPLE_BOUND else packing.centres
    search.certificate = {"balls": balls} | known_cliques(problem.sites)


def _bisect(problem: Dispersion, search: Search, packing: "_Packing") -> None:
    while not search.finished:
        assert search.bound is not None
        # Once close, ask whether the best can be beaten at all: one refusal then ends the search.
        separation = (search.objective + search.bound) / 2
        if search.bound < 1.02 * search.objective or separation < search.cutoff:
            separation = search.cutoff
        if (layout := packing.decide(separation)) is not None:
            search.offer(layout)
            if search.objective * _ROUNDING**3 < separation or separation == 0:
                return  # what is left is rounding
            improve(problem, search, layout)


def _start(problem: Dispersion, search: Search) -> None:
    head_start(problem, search)
    search.prove(_simple_bound(problem), by=SIMPLE_BOUND)
    if problem.sites.most and problem.objective(problem.sites.existing) <= search.objective:
        search.warnings.append(
            Notice("tied-layouts", "Two existing sensors are the closest pair, so many layouts tie for the best.")
        )


def _simple_bound(problem: Dispersion) -> float:
    """With one centre fewer than there are sensors, two sensors share one, and lie within twice its reach."""
    return min(2 * _centres(problem)[1] * _ROUNDING, problem.objective(problem.sites.existing))


def _centres(problem: Dispersion) -> tuple[Ints, float]:
    """And their reach. They are taken farthest first, from one in each zone.

    With no fewer zones than sensors, some two share a zone.
    """
    anywhere = problem.sensors(problem.sites.candidates)
    centres = anywhere[np.unique(problem.metric.zones()[anywhere], return_index=True)[1]]
    reach = problem.metric.nearest(centres)[anywhere]
    for _ in range(min(len(problem.sites.existing) + problem.sites.most - 1 - len(centres), _MOST_CENTRES)):
        centres = np.append(centres, anywhere[reach.argmax()])
        reach = np.minimum(reach, problem.metric.nearest(centres[-1:])[anywhere])
    return centres, float(reach.max())


class _Packing:
    """Any two sites within half the separation of one point are too close, so such a ball holds one sensor at most.

    A packing that has only some of the balls is a relaxation. The others are found midway between its sensors.
    """

    def __init__(self, problem: Dispersion, search: Search) -> None:
        self._problem, self._search, self._candidates = problem, search, problem.sites.candidates
        self._room = problem.metric.nearest(problem.sites.existing)[self._candidates]
        self._reach = np.empty((0, len(self._candidates)))  # from each ball's centre
        self.centres: list[dict[str, Any]] = []  # of those, for the certificate

    def decide(self, separation: float) -> Ints | None:
        """A layout whose sensors are all this far apart. If there is none, the bound falls below it."""
        while (layout := self._relaxed(separation)) is not None:
            if not self._add_balls(layout, separation):
                return layout
            self._search.offer(layout)
        inside = np.where(2 * self._reach < separation, self._reach, -np.inf)
        widest = np.sort(np.pad(inside, ((0, 0), (0, 1)), constant_values=-np.inf))[:, -2:].sum(axis=1)
        too_short = np.append(widest, self._room[self._room < separation])
        self._search.prove_unless_best(too_short.max(initial=0) * _ROUNDING)
        return None

    def _relaxed(self, separation: float) -> Ints | None:
        sites, allowed = self._problem.sites, np.flatnonzero(self._room >= separation)
        reach, open_sites = self._reach[:, allowed], self._candidates[allowed]
        balls, cost = 2 * reach < separation, sites.cost[open_sites]
        # Sites in no ball are all alike here, so a few of them stand for the others.
        free = self._search.rng.permutation(np.flatnonzero(~balls.any(axis=0)))
        free = free[np.argsort(cost[free], kind="stable")[: sites.most]]
        held = np.flatnonzero(balls.any(axis=0))
        # Of sites in the same balls, the one that lies farthest from the other balls is the likeliest to serve.
        nearness = -reach[:, held].min(axis=0, where=~balls[:, held], initial=np.inf)
        kept = np.append(free, held[undominated(~balls[:, held], cost[held], nearness)])
        if len(kept) < sites.most:
            return None
        cliques = [np.flatnonzero(ball).tolist() for ball in np.unique(balls[:, kept], axis=0) if ball.sum() > 1]
        model = set_packing(cliques, dict(enumerate(cost[kept].tolist())), sites.most, sites.budget)
        if (layout := any_layout(model, self._search, sites, open_sites[kept])) is None:
            return None
        if not sites.why_refused(layout := layout[: sites.most]):
            return layout
        # Under siting rules, no site dominates another.
        one_of = [open_sites[ball] for ball in balls if ball.sum() > 1]
        return any_ruled_layout(replace(sites, candidates=open_sites), self._search, one_of=one_of)

    def _add_balls(self, layout: Ints, separation: float) -> bool:
        """One for each pair that is too close, unless a new ball holds it already. Says whether there was any."""
        graph, places = self._problem.metric.graph, np.searchsorted(self._candidates, layout)
        distance, before = dijkstra(graph, indices=layout, limit=separation, return_predecessors=True)
        # A pair that misses by rounding alone would be in no ball.
        close = np.argwhere(np.triu(distance[:, layout] * _ROUNDING**2 < separation, 1))
        fresh: list[Floats] = []
        for first, second in close[np.argsort(-distance[close[:, 0], layout[close[:, 1]]])]:
            if any(2 * reach[places[[first, second]]].max() < separation for reach in fresh):
                continue
            along, far = distance[first], layout[second]
            half = along[far] / 2
            while along[near := before[first, far]] > half:
                far = near
            offsets = np.array([[half - along[near]], [along[far] - half]])
            self.centres.append({"nodes": [int(near), int(far)], "distances": np.maximum(offsets[:, 0], 0).tolist()})
            fresh.append((dijkstra(graph, indices=[near, far])[:, self._candidates] + offsets).min(axis=0))
        self._reach = np.vstack((self._reach, *fresh))
        return bool(fresh)
