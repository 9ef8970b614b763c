"""Exact districts: branch-and-price and a search over regions, or enumeration for the attribute indices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from wdsmodels.arrays import Ints, sum_by
from wdsmodels.compiled import kernel
from wdsmodels.errors import InputError
from wdsmodels.exact.engines.proofs import every_layout_scored
from wdsmodels.exact.engines.solvers import HIGHS
from wdsmodels.exact.engines.textbook import require_room, solve_sensor_model
from wdsmodels.exact.partitions import branch_and_price, few_devices
from wdsmodels.exact.partitions.branch_and_price import BranchAndPrice
from wdsmodels.exact.partitions.district_wording import DistrictWording
from wdsmodels.exact.partitions.few_devices import FewDevices
from wdsmodels.exact.partitions.frontier import plan_sweep
from wdsmodels.exact.partitions.modules import Modules, Tally
from wdsmodels.exact.partitions.narrowing import exact_pricer, solve_relaxations
from wdsmodels.exact.partitions.pricing import Pricer
from wdsmodels.exact.partitions.rule_branching import RuleBranching
from wdsmodels.exact.partitions.short_modules import short_patterns
from wdsmodels.exact.partitions.sweeping import SweepSearch
from wdsmodels.exact.sites import enumeration
from wdsmodels.formulations.districts import districts
from wdsmodels.graphs import symmetric_adjacency
from wdsmodels.heuristics.leiden import WeightedGraph, find_partition
from wdsmodels.heuristics.toggling import descend, to_count
from wdsmodels.messages import Message, Notice
from wdsmodels.problems.districts import Districts
from wdsmodels.problems.indices import Index, modules_of, score
from wdsmodels.problems.search import OPTIMAL_GAP, SIMPLE_BOUND, Search

PROOF = branch_and_price.PROOF
_MOST_ENUMERATED = 3e9  # selections × items: about half a minute
_STARTS = 6
_MOST_RULED_LINKS = 150  # up to this size, the textbook model closes a gap that siting rules leave...
_RULED_NODES = 150  # ...after so many nodes of branch-and-price, whose pricing knows no rules
_FEW_DEVICES = 14  # each one more makes the search over regions about five times as long
_FIRST_STEPS = 1e7  # of that search, before any pricing: a quarter of a second
_STEPS_PER_ROW = 60  # of it for each table row that is priced, which gives the two about the same time
_STEPS_PER_ROUND = 200_000  # and for the master's part of a round, which on a small network is most of it
_CERTIFYING_SECONDS = 2.0  # at least. Networks of a few hundred nodes need half of that
_LONG_MODULE = 2  # mean links: with a longer minimum, the short modules are too many for pricing to know them all


def textbook_model(problem: Districts) -> pyo.ConcreteModel:
    if problem.index.by_attribute:
        raise InputError(Message("The attribute indices have no textbook model. Use q or iq, or {--method:moga}."))
    require_room(problem.index.links * (np.diff(problem.index.start) ** 2).sum(), problem)
    return districts(problem.index, problem.sites)


def solve_textbook(problem: Districts, search: Search, solver: str) -> None:
    if not problem.index.by_attribute:
        _Districting(problem, search).start()
    else:
        search.offer(problem.sites.repaired(problem.sites.candidates[: problem.sites.fewest]))
    solve_sensor_model(problem, search, solver, lambda: textbook_model(problem))


def solve_scalable(problem: Districts, search: Search) -> None:
    sites, search.certificate = problem.sites, {"simple": True}
    selections = 2 ** len(sites.candidates) if sites.count is None else math.comb(len(sites.candidates), sites.count)
    if problem.index.by_attribute or sites.most <= 1:
        search.prover = enumeration.PROOF
        if sites.most > 1 and selections > _MOST_ENUMERATED // len(problem.index.value):
            raise InputError(
                Message(
                    "An attribute index can only be proved by enumeration, and there are about "
                    "10^{exponent:.0f} selections. Use {--method:moga}, or fewer candidates.",
                    exponent=math.log10(selections),
                )
            )
        search.prove(_simple_bound(problem.index), by=SIMPLE_BOUND)
        (enumeration.solve_scalable if sites.rules else _enumerate)(problem, search)
        return
    _Districting(problem, search).solve()
    if _left_to_textbook(problem) and not search.finished:
        search.prover = f"the textbook Pyomo model, solved by {HIGHS}"
        solve_sensor_model(problem, search, HIGHS, lambda: textbook_model(problem))
    if search.proved_by not in (PROOF, SIMPLE_BOUND):  # those searches are too long to write down
        search.certificate = _proved_again_by_prices(problem, search) or every_layout_scored(sites)


def _proved_again_by_prices(problem: Districts, search: Search) -> dict[str, Any] | None:
    """The search over regions often ends first where branch-and-price would soon have. So that gets a little longer."""
    if search.proved_by != few_devices.PROOF or search.stopped:
        return None
    seconds = min(max(_CERTIFYING_SECONDS, search.seconds), search.remaining)
    again = Search(problem, search.seed, time_limit=seconds, interrupt=search.interrupt)
    again.follow(search)
    again.offer(search.best)
    again.prover, again.target_gap = PROOF, search.target_gap
    _Districting(problem, again).price()
    assert search.bound is not None
    is_as_tight = again.bound is not None and again.bound <= search.bound + OPTIMAL_GAP / 2 * abs(search.bound)
    return again.certificate if is_as_tight else None


def _left_to_textbook(problem: Districts) -> bool:
    return bool(problem.sites.rules) and problem.index.links <= _MOST_RULED_LINKS


def _most_counted(index: Index) -> float:
    """How many modules can have the minimum length."""
    return min(index.links, index.length.sum() // index.least_length if index.least_length else np.inf)


def _simple_bound(index: Index) -> float:
    """Every link is a module of its own, and the devices are free. One link's attribute has no spread."""
    bonus = index.unit * (_most_counted(index) - 1) * index.counts_modules
    return 1 + bonus - (0 if index.by_attribute else float(index.value @ index.value))


def _enumerate(problem: Districts, search: Search) -> None:
    sites, batch = problem.sites, int(2e7 // len(problem.index.value)) + 1
    for count in range(sites.fewest, sites.most + 1):
        picks, more = np.arange(count), True
        while more:
            if search.stopped and search.solution is not None:
                return
            best, more = _best_of_next(problem.index, problem.opened(picks[:0]), sites.candidates, picks, batch)
            search.offer(best)
    search.prove(search.objective)
    search.certificate = every_layout_scored(sites)


@kernel
def _best_of_next(index: Index, opened: np.ndarray, candidates: Ints, picks: Ints, batch: int) -> tuple[Ints, bool]:
    """The best of the next combinations from `picks`, which it advances, and whether more follow."""
    best, most, count = picks.copy(), -np.inf, len(picks)
    for _ in range(batch):
        for pick in picks:
            opened[candidates[pick]] = True
        value = score(index, opened)
        if value > most:
            best, most = picks.copy(), value
        for pick in picks:
            opened[candidates[pick]] = False
        last = count - 1
        while last >= 0 and picks[last] == len(candidates) - count + last:
            last -= 1
        if last < 0:
            return candidates[best], False
        picks[last] += 1
        for later in range(last + 1, count):
            picks[later] = picks[later - 1] + 1
    return candidates[best], True


@dataclass
class _Pricing:
    planned: bool = False
    found: tuple[csr_array | None, Pricer] | None = None  # with the patterns of the short modules that it knows


class _Districting:
    """The graph has a node for each joint and then each item. A joint inside a module has no device."""

    def __init__(self, problem: Districts, search: Search) -> None:
        self._problem, self._search = problem, search
        self._edges, self._size = problem.site_links()
        self._joints = len(problem.sites.ids)
        self._scale = float(problem.index.price.mean())  # so that a device costs about 1

    def start(self) -> list[Ints]:
        """Some good partitions, the best first, and a simple bound."""
        problem, search, index = self._problem, self._search, self._problem.index
        graph = WeightedGraph(
            symmetric_adjacency(self._edges, self._size),
            np.pad(index.value, (self._joints, 0)),
            1 / (index.unit * self._scale),
        )
        layouts = [] if search.previous is None else [search.previous]
        for _ in range(_STARTS - 4 * len(layouts)):
            if layouts and search.stopped:
                break
            layouts.append(self._layout_of(find_partition(graph, search)))
            if problem.sites.count:  # finer parts need more devices, roughly as the root of the curvature
                graph = replace(
                    graph, curvature=graph.curvature * ((problem.sites.count + 0.5) / (len(layouts[-1]) + 0.5)) ** 1.5
                )
        polished = sorted(map(self._polish, layouts), key=problem.objective, reverse=True)
        search.prove(_simple_bound(index), by=SIMPLE_BOUND)
        return [self._labels_of(layout) for layout in polished]

    def solve(self) -> None:
        starts = self.start()
        if (second := self._second_search()) is None:
            self._branch_and_price(starts, lambda rows: None)
            return
        second.advance(_FIRST_STEPS)
        self._branch_and_price(starts, lambda rows: second.advance(_STEPS_PER_ROW * rows + _STEPS_PER_ROUND))
        if not _left_to_textbook(self._problem):
            second.advance(math.inf)

    def price(self) -> None:
        """Branch-and-price alone, from the incumbent."""
        self._search.prove(_simple_bound(self._problem.index), by=SIMPLE_BOUND)
        self._branch_and_price([self._labels_of(self._search.best)], lambda rows: None)

    def _second_search(self) -> SweepSearch | FewDevices | None:
        """To take turns with branch-and-price, where that is weak: with long modules, or with few devices."""
        problem, index = self._problem, self._problem.index
        is_long = index.counts_modules and index.least_length > _LONG_MODULE * index.length.sum() / index.links
        if is_long and (sweep := plan_sweep(index, problem.sites)):
            return SweepSearch(problem, self._search, sweep, self._polish)
        if 0 < (problem.sites.count or 0) <= _FEW_DEVICES:
            return FewDevices(problem, self._search, self._polish)
        return None

    def _branch_and_price(self, starts: list[Ints], meanwhile: Callable[[float], None]) -> None:
        search = self._search
        if search.finished:
            return
        modules, further = self._modules()
        wording, sites = DistrictWording(self._problem, further), self._problem.sites
        solve_root = BranchAndPrice(search, self._offer, wording, False, meanwhile).run
        if self._is_length_scarce() and (pricer := exact_pricer(modules, search)):
            solve_root(self._with_bonus_paid(modules), pricer, starts)
        pricing = search.carried_over(_Pricing)
        if not pricing.planned:
            pricing.planned, pricing.found = True, self._pricer(modules)
        if pricing.found:
            patterns, pricer = pricing.found
            most_nodes = _RULED_NODES if _left_to_textbook(self._problem) else math.inf
            rules = RuleBranching(sites, most_nodes) if sites.rules else None
            tree = BranchAndPrice(search, self._offer, wording, meanwhile=meanwhile, rules=rules)
            tree.run(replace(modules, patterns=patterns), pricer, starts)
        elif self._problem.index.counts_modules or not solve_relaxations(modules, search, starts, solve_root):
            warning = Notice("no-pricing", "The treewidth is too large for pricing, so it gives no bound.")
            if not search.stopped:
                search.warnings.append(warning)

    def _is_length_scarce(self) -> bool:
        """Whether so few modules can count that granting them all costs less than the short ones that pass as long."""
        index = self._problem.index
        districts = len(np.unique(modules_of(index, self._problem.opened(self._search.best))))
        return index.counts_modules and _most_counted(index) <= 1.5 * districts

    def _with_bonus_paid(self, modules: Modules) -> Modules:
        """A relaxation: as many modules count as the network's length allows, whatever the layout."""
        index = self._problem.index
        offset = modules.offset + index.unit * _most_counted(index)
        return replace(modules, value=replace(modules.value, constant=0), offset=offset)

    def _pricer(self, modules: Modules) -> tuple[csr_array | None, Pricer] | None:
        """With as many of the short modules as the treewidth allows."""
        index = self._problem.index
        for widest in (16, 12, 10, 8, 6, 4, 0) if index.counts_modules else (0,):
            patterns = short_patterns(index, widest) if widest else None
            if pricer := exact_pricer(replace(modules, patterns=patterns), self._search):
                return patterns, pricer
            if self._search.stopped:
                break
        return None

    def _modules(self) -> tuple[Modules, float]:
        """Values count in what one more device gains: with few devices, so much `further` than its price."""
        index, sites, size, edges = self._problem.index, self._problem.sites, self._size, self._edges
        is_joint = np.arange(size) < self._joints
        unit, count, reward = index.unit * self._scale, None, index.unit * index.price
        offset, further = 1 - reward.sum() - index.unit * index.counts_modules, 0.0
        if sites.count is not None:
            devices = len(sites.existing) + sites.count
            shares = sum_by(modules_of(index, self._problem.opened(self._search.best)), index.value)
            # With the count fixed, any further reward for a shut joint adds a constant.
            further = max(float(shares @ shares) / devices - unit, 0)
            unit, reward, offset = (unit + further, reward + further, offset - further * (self._joints - devices))
            # A module counts its share of each device on its boundary.
            boundary = sum_by(edges[:, 1], 1 / np.diff(index.start)[edges[:, 0]], size) - is_joint
            count = Tally.of(size, len(edges), node=boundary)
        bonus = index.counts_modules * index.unit / unit
        value = Tally.of(size, len(edges), bonus, np.pad(reward / unit, (0, size - self._joints)))
        value.node[sites.existing] = -np.inf
        value.edge[:, 0] = -np.inf  # a joint takes all of its items with it
        value.edge[~np.isin(edges[:, 0], self._problem.sensors(sites.candidates)), 1] = -np.inf
        modules = Modules(
            edges=edges,
            weight=np.pad(index.value, (self._joints, 0)),
            required=~is_joint,
            value=value,
            curvature=1 / unit,
            unit=unit,
            offset=offset,
            count=count,
            total=len(sites.existing) + sites.most if count else 0,
            penalty=bonus,
        )
        return modules, further

    def _offer(self, labels: Ints) -> Ints:
        return self._labels_of(self._polish(self._layout_of(labels, by_joints=True)))

    def _layout_of(self, labels: Ints, by_joints: bool = False) -> Ints:
        """The joints whose items are in different modules; or also those that are in none of them."""
        start, held = self._problem.index.start[:-1], labels[self._edges[:, 1]]
        opened = np.minimum.reduceat(held, start) != np.maximum.reduceat(held, start)
        if by_joints:
            opened |= labels[: self._joints] != held[start]
        return np.intersect1d(np.flatnonzero(opened), self._problem.sites.candidates)

    def _polish(self, layout: Ints) -> Ints:
        sites = self._problem.sites
        layout = sites.repaired(to_count(self._problem, self._search, layout))
        self._search.offer(layout)
        layout = sites.repaired(descend(self._problem, self._search, layout))
        self._search.offer(layout)
        return layout

    def _labels_of(self, layout: Ints) -> Ints:
        index, opened = self._problem.index, self._problem.opened(layout)
        module = modules_of(index, opened)
        return np.concatenate((np.where(opened, -1, module[index.held[index.start[:-1]]]), module))
