"""Exact p-center: bisect on the radius, with a set cover over only the junctions that prove hard."""

import contextlib
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.sites.feasibility import any_layout, any_ruled_layout, undominated
from wdsmodels.exact.sites.priced_rules import known_cliques
from wdsmodels.formulations.impact import constraints_of, least_worst
from wdsmodels.formulations.pcenter import p_center, set_cover
from wdsmodels.heuristics.cover_search import search_cover
from wdsmodels.problems.impact_table import ImpactTable
from wdsmodels.problems.metric import PathMetric
from wdsmodels.problems.pcenter import PCenter
from wdsmodels.problems.search import SIMPLE_BOUND, Abandoned, Search

PROOF = "set covers (Pyomo and HiGHS) that rule out any smaller radius"
_ROUNDING = 1 + 1e-12  # a path's length depends, in its last bits, on the end that it is summed from

# Water networks are mostly done before any of these is reached. They share out the effort, and no bound rests on them.
_LARGE_COVER = 1200  # entries, from which HiGHS slows down, and the local search has its first turn
_MOST_SEARCHED = 5e6  # hard junctions × sites: it sets these out anew for each radius
_FIRST_NODES, _FIRST_WORK = 20, 5e8  # of HiGHS for one cover, and of that search: about a second each
_ANY_NODES = 2**31 - 1
_NEAR = 1.01  # with a bound this close, one refusal of the next radius down is the shortest way to a proof


def textbook_model(problem: PCenter) -> pyo.ConcreteModel:
    _require_room(problem)
    distance, search = problem.metric.all_pairs(), Search(problem)
    _start(problem, search)
    if problem.failures:
        return _with_failures(problem, distance, search.objective)
    # No cut-off, which a user's own constraint could make wrong. This unit splits the range of sizes evenly.
    return p_center(distance, problem.sites, math.sqrt(search.objective * distance[np.isfinite(distance)].max()))


def solve_textbook(problem: PCenter, search: Search, solver: str) -> None:
    _start(problem, search)
    _require_room(problem)
    with abandonable(search):
        distance = problem.metric.all_pairs()

    def build() -> pyo.ConcreteModel:
        """Without the assignments that are longer than the incumbent's, so that the radius is near its unit."""
        short = np.where(distance <= search.objective * _ROUNDING, distance, np.inf)
        return _with_failures(problem, short, search.objective) if problem.failures else p_center(short, problem.sites)

    solve_sensor_model(problem, search, solver, build, distance)


def solve_scalable(problem: PCenter, search: Search) -> None:
    bisect_radius(problem, search)


def bisect_radius(problem: PCenter, search: Search) -> None:
    """The search may be of another problem with the same objective."""
    search.prover = PROOF
    bisection = _Bisection(problem, search)
    with contextlib.suppress(Abandoned):
        bisection.solve()
    search.certificate = bisection.certificate()


def _start(problem: PCenter, search: Search) -> None:
    bisection = _Bisection(problem, search)
    if search.solution is None:  # the rules keep the first layout out of some zone
        bisection.solve()


def first_layout(problem: PCenter, search: Search) -> Ints:
    """Partial: the last point's of a front, or a sensor for each zone."""
    return problem.required_start() if search.previous is None else search.previous


def _with_failures(problem: PCenter, distance: Floats, radius: float) -> pyo.ConcreteModel:
    """The model of the worst impact, in which no junction may go unseen."""
    table = ImpactTable.of_matrix(distance, unseen=np.inf)
    require_room(constraints_of(table, problem.failures), problem)
    return least_worst(table, problem.sites, problem.failures, radius or 1.0)


def _require_room(problem: PCenter) -> None:
    require_room(len(problem.sensors(problem.sites.candidates)) * problem.metric.shape[1], problem)


def _why_none(problem: PCenter) -> str:
    layout = "layout that keeps the siting rules" if problem.sites.rules else "layout"
    if problem.failures:
        return f"No {layout} has a path to every junction from {problem.failures + 1} sensors. Place more."
    return f"No {layout} has a path to every junction."


def _undominated_for(lacking: int, covers: Mask, cost: Floats, rank: Floats) -> Ints:
    """The sites that some cheapest cover keeps to, where a junction may lack several sensors.

    The undominated sites are peeled off as many times as the most that one lacks. Any other site has so many kept ones
    that dominate it: a cover that has them all does not need it, and one that does not can swap it for one of them.
    """
    kept, left = np.empty(0, dtype=np.int64), np.arange(covers.shape[1])
    for _ in range(lacking):
        layer = left[undominated(covers[:, left], cost[left], rank[left])]
        kept, left = np.append(kept, layer), np.setdiff1d(left, layer)
    return kept


class _HardJunctions(list[int]):
    """Those that some layout left uncovered. They are hard at any count."""


class _Bisection:
    """A radius that cannot cover the hard junctions cannot cover them all."""

    def __init__(self, problem: PCenter, search: Search) -> None:
        self._problem, self._search = problem, search
        self._candidates = problem.sites.candidates
        self._needed = problem.failures + 1  # sensors within the radius of each junction
        self._existing = problem.metric.ranked(problem.sites.existing, self._needed)
        self._already = self._existing[-1]
        self._hard: list[int] = search.carried_over(_HardJunctions)
        # Hard junctions × candidates.
        self._distance = problem.metric.to_junctions(np.array(self._hard, dtype=np.int64))[:, self._candidates]
        everywhere = problem.sensors(self._candidates if problem.sites.most else self._candidates[:0])
        # On a network, the second nearest of all sites would take a search from each. The nearest is a bound too.
        reach = problem.metric.ranked(everywhere, 1 if isinstance(problem.metric, PathMetric) else self._needed)[-1]
        self._remotest, self._least = int(reach.argmax()), float(reach.max())
        self._cover_size = 0  # of the last one
        self._complete(first_layout(problem, search), radius=0.0)
        search.prove(self._least, by=SIMPLE_BOUND)

    def solve(self) -> None:
        """Whenever HiGHS finds a cover too hard, the local search has a turn, and then both get more effort."""
        search, nodes, work, has_descended = self._search, _FIRST_NODES, _FIRST_WORK, False
        while not search.finished:
            sites = self._problem.sites
            is_plain = sites.count and not sites.rules and self._needed == 1
            may_descend = is_plain and self._distance.size <= _MOST_SEARCHED
            if may_descend and not has_descended and self._cover_size >= _LARGE_COVER:
                self._descend(work)
                has_descended = True
                continue
            if not len(radii := self._open_radii()):
                if search.solution is None:
                    raise InputError(_why_none(self._problem))
                search.prove(search.objective)
                return
            is_near = has_descended and search.objective < _NEAR * self._least
            limit = nodes if may_descend and has_descended else _ANY_NODES
            try:
                self._decide(radii[-1 if is_near else len(radii) // 2], limit)
            except Abandoned:
                if search.stopped or limit == _ANY_NODES:
                    raise
                self._descend(work)
                nodes, work = min(8 * nodes, _ANY_NODES), 3 * work

    def _decide(self, radius: float, nodes: int) -> None:
        """Find a layout within this radius of the hard junctions, or raise the bound past it."""
        layout = self._cover(radius * _ROUNDING, nodes)
        if layout is not None and self._problem.sites.rules:
            layout = self._ruled_cover(layout, radius * _ROUNDING)
        if layout is not None:
            self._complete(layout, radius)
            return
        larger = self._radii()
        self._least = larger[larger > radius * _ROUNDING].min(initial=self._search.objective)
        self._search.prove_unless_best(self._least)
        self._least = max(self._least, radius * _ROUNDING**3)

    def _descend(self, work: float) -> None:
        """Cover the hard junctions within the next radius down, again and again, until `work` gains nothing."""
        search, weight, left = self._search, np.ones(0, dtype=np.int64), work
        if search.solution is None:
            return
        layout = np.searchsorted(self._candidates, search.best)
        while left > 0 and not search.finished and len(radii := self._open_radii()):
            radius, before = radii[-1], search.objective
            covers = (self._distance <= radius * _ROUNDING) | (self._already[self._hard] <= radius * _ROUNDING)[:, None]
            if not covers.any(axis=1).all() or covers.size > _MOST_SEARCHED:
                return
            weight = np.pad(weight, (0, len(covers) - len(weight)), constant_values=1)
            found, done = search_cover(covers, layout, weight, int(left), search.rng, lambda: search.stopped)
            if found:
                self._complete(self._candidates[layout], radius)
            left = work if search.objective < before else left - done
            if search.objective < before:
                weight[:] = 1

    def _open_radii(self) -> Floats:
        radii = self._radii()
        return radii[(radii * _ROUNDING >= self._least) & (radii * _ROUNDING < self._search.objective)]

    def certificate(self) -> dict[str, Any]:
        ids, hard = self._problem.point_ids, sorted({self._remotest, *self._hard})
        return {"hard_junctions": [ids[each] for each in hard]} | known_cliques(self._problem.sites)

    def _radii(self) -> Floats:
        """The values from the bound to the best so far that the hard junctions' radius can take."""
        distance = self._distance
        open_values = distance[(distance * _ROUNDING >= self._least) & (distance <= self._search.objective)]
        return np.unique(np.concatenate((open_values, self._existing[:, self._hard].ravel(), [self._least])))

    def _cover(self, radius: float, nodes: int) -> Ints | None:
        """A layout, perhaps partial, that has every hard junction within `radius`. None if there is none."""
        sites = self._problem.sites
        covers, lacking = self._unserved(radius)
        if not len(covers):
            return self._candidates[:0]
        if (covers.sum(axis=1) < lacking).any():
            return None
        cost = sites.cost[self._candidates]
        # Of sites that cover the same junctions, the one with most room to spare is the likeliest to serve.
        spare = self._distance.max(axis=0, where=self._distance <= radius, initial=0)
        useful = _undominated_for(lacking.max(), covers, cost, spare)
        useful = useful[covers[:, useful].any(axis=0)]
        self._cover_size = int(covers[:, useful].sum())
        limit, scale = (sites.count, 1.0) if sites.count is not None else (sites.budget, cost.max() or 1.0)
        model = set_cover(
            [useful[row].tolist() for row in covers[:, useful]],
            dict(zip(useful.tolist(), (cost[useful] / scale).tolist(), strict=True)),
            limit / scale,
            lacking.tolist(),
        )
        options = {"mip_max_nodes": nodes, "mip_heuristic_run_feasibility_jump": False}
        return any_layout(model, self._search, sites, self._candidates[useful], **options)

    def _ruled_cover(self, cover: Ints, radius: float) -> Ints | None:
        """A whole layout that keeps the siting rules too. No site dominates another here, so `cover` is tried first."""
        sites = self._problem.sites
        if not sites.why_refused(layout := self._filled(cover)):
            return layout
        covers, lacking = self._unserved(radius)
        some_of = [(self._candidates[row], count) for row, count in zip(covers, lacking.tolist(), strict=True)]
        return any_ruled_layout(sites, self._search, some_of)

    def _unserved(self, radius: float) -> tuple[Mask, Ints]:
        """For each hard junction that lacks sensors within the radius: the candidates there, and how many it lacks."""
        lacking = (self._existing[:, self._hard] > radius).sum(axis=0)
        return (self._distance <= radius)[lacking > 0], lacking[lacking > 0]

    def _complete(self, layout: Ints, radius: float) -> None:
        """Note the junctions that a layout leaves beyond `radius`, fill it and offer it."""
        problem = self._problem
        self._note_hard(problem.distances(layout), radius, most=max(len(layout), 1))
        self._search.offer(problem.sites.repaired(self._filled(layout)))

    def _filled(self, layout: Ints) -> Ints:
        """Farthest first."""
        problem = self._problem
        nearest = problem.distances(layout)
        while len(options := problem.sites.additions(layout)):
            reach = problem.metric.to_junctions(np.array([nearest.argmax()]), nearest.max())[0]
            layout = np.append(layout, options[reach[options].argmin()])
            if problem.failures:
                nearest = problem.distances(layout)
            else:
                nearest = np.minimum(nearest, problem.metric.nearest(layout[-1:], nearest.max()))
        return layout

    def _note_hard(self, nearest: Floats, radius: float, most: int) -> None:
        """The farthest junctions, skipping each that is close to one just taken."""
        nearest[self._hard] = -np.inf
        rows = [self._distance]
        while len(rows) <= most and nearest[junction := int(nearest.argmax())] > radius * _ROUNDING:
            reach = self._problem.metric.to_junctions(np.array([junction]), self._search.objective * _ROUNDING)[0]
            self._hard.append(junction)
            rows.append(reach[self._candidates][None])
            nearest[junction] = -np.inf
            if len(reach) == len(nearest):
                nearest[reach <= radius] = -np.inf
        self._distance = np.concatenate(rows)
