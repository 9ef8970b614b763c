"""Exact p-center: bisect on the radius, with a set cover over only the junctions that prove hard."""

import contextlib
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.sites.feasibility import any_layout, any_ruled_layout, undominated
from wdsmodels.formulations.pcenter import p_center, set_cover
from wdsmodels.heuristics.cover_search import search_cover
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
    # No cut-off, which a user's own constraint could make wrong. This unit splits the range of sizes evenly.
    return p_center(distance, problem.sites, math.sqrt(search.objective * distance[np.isfinite(distance)].max()))


def solve_textbook(problem: PCenter, search: Search, solver: str) -> None:
    _start(problem, search)
    _require_room(problem)
    with abandonable(search):
        distance = problem.metric.all_pairs()

    def build() -> pyo.ConcreteModel:
        """Without the assignments that are longer than the incumbent's, so that the radius is near its unit."""
        return p_center(np.where(distance <= search.objective * _ROUNDING, distance, np.inf), problem.sites)

    solve_sensor_model(problem, search, solver, build, distance)


def solve_scalable(problem: PCenter, search: Search) -> None:
    bisection = _Bisection(problem, search)
    with contextlib.suppress(Abandoned):
        bisection.solve()
    search.certificate = None if bisection.needed_the_rules else bisection.certificate()


def _start(problem: PCenter, search: Search) -> None:
    bisection = _Bisection(problem, search)
    if search.solution is None:  # the rules keep the first layout out of some zone
        bisection.solve()


def first_layout(problem: PCenter, search: Search) -> Ints:
    """Partial: the last point's of a front, or a sensor for each zone."""
    return problem.required_start() if search.previous is None else search.previous


def _require_room(problem: PCenter) -> None:
    require_room(len(problem.sensors(problem.sites.candidates)) * problem.metric.shape[1], problem)


class _HardJunctions(list[int]):
    """Those that some layout left uncovered. They are hard at any count."""


class _Bisection:
    """A radius that cannot cover the hard junctions cannot cover them all."""

    def __init__(self, problem: PCenter, search: Search) -> None:
        self._problem, self._search = problem, search
        self._candidates = problem.sites.candidates
        self._already = problem.metric.nearest(problem.sites.existing)
        self._hard: list[int] = search.carried_over(_HardJunctions)
        # Hard junctions × candidates.
        self._distance = problem.metric.to_junctions(np.array(self._hard, dtype=np.int64))[:, self._candidates]
        reach = problem.metric.nearest(
            problem.sensors(self._candidates if problem.sites.most else self._candidates[:0])
        )
        self._remotest, self._least = int(reach.argmax()), float(reach.max())
        self._cover_size = 0  # of the last one
        self.needed_the_rules = False  # for its bound
        self._complete(first_layout(problem, search), radius=0.0)
        search.prove(self._least, by=SIMPLE_BOUND)

    def solve(self) -> None:
        """Whenever HiGHS finds a cover too hard, the local search has a turn, and then both get more effort."""
        search, nodes, work, has_descended = self._search, _FIRST_NODES, _FIRST_WORK, False
        while not search.finished:
            sites = self._problem.sites
            may_descend = sites.count and not sites.rules and self._distance.size <= _MOST_SEARCHED
            if may_descend and not has_descended and self._cover_size >= _LARGE_COVER:
                self._descend(work)
                has_descended = True
                continue
            if not len(radii := self._open_radii()):
                if search.solution is None:
                    raise InputError("No layout that keeps the siting rules has a path to every junction.")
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
        return {"hard_junctions": [self._problem.point_ids[each] for each in sorted({self._remotest, *self._hard})]}

    def _radii(self) -> Floats:
        """The values from the bound to the best so far that the hard junctions' radius can take."""
        distance = self._distance
        open_values = distance[(distance * _ROUNDING >= self._least) & (distance <= self._search.objective)]
        return np.unique(np.concatenate((open_values, self._already[self._hard], [self._least])))

    def _cover(self, radius: float, nodes: int) -> Ints | None:
        """A layout, perhaps partial, that has every hard junction within `radius`. None if there is none."""
        sites = self._problem.sites
        unserved = self._already[self._hard] > radius
        covers = (self._distance <= radius)[unserved]
        if not len(covers):
            return self._candidates[:0]
        if not covers.any(axis=1).all():
            return None
        cost = sites.cost[self._candidates]
        # Of sites that cover the same junctions, the one with most room to spare is the likeliest to serve.
        useful = undominated(covers, cost, self._distance.max(axis=0, where=self._distance <= radius, initial=0))
        useful = useful[covers[:, useful].any(axis=0)]
        self._cover_size = int(covers[:, useful].sum())
        limit, scale = (sites.count, 1.0) if sites.count is not None else (sites.budget, cost.max() or 1.0)
        model = set_cover(
            [useful[row].tolist() for row in covers[:, useful]],
            dict(zip(useful.tolist(), (cost[useful] / scale).tolist(), strict=True)),
            limit / scale,
        )
        options = {"mip_max_nodes": nodes, "mip_heuristic_run_feasibility_jump": False}
        return any_layout(model, self._search, sites, self._candidates[useful], **options)

    def _ruled_cover(self, cover: Ints, radius: float) -> Ints | None:
        """A whole layout that keeps the siting rules too. No site dominates another here, so `cover` is tried first."""
        sites = self._problem.sites
        if not sites.why_refused(layout := self._filled(cover)):
            return layout
        covers = (self._distance <= radius)[self._already[self._hard] > radius]
        ruled = any_ruled_layout(sites, self._search, some_of=[self._candidates[row] for row in covers])
        self.needed_the_rules |= ruled is None
        return ruled

    def _complete(self, layout: Ints, radius: float) -> None:
        """Note the junctions that a layout leaves beyond `radius`, fill it and offer it."""
        problem = self._problem
        self._note_hard(problem.metric.nearest(problem.sensors(layout)), radius, most=max(len(layout), 1))
        self._search.offer(problem.sites.repaired(self._filled(layout)))

    def _filled(self, layout: Ints) -> Ints:
        """Farthest first."""
        problem = self._problem
        nearest = problem.metric.nearest(problem.sensors(layout))
        while len(options := problem.sites.additions(layout)):
            reach = problem.metric.to_junctions(np.array([nearest.argmax()]), nearest.max())[0]
            layout = np.append(layout, options[reach[options].argmin()])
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
