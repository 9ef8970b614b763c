"""A layout as a crew installs it: in what order, what each sensor adds, and where to go if a site is unusable."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Floats, Ints
from wdsmodels.evaluation.losses import Losses, value_if_any
from wdsmodels.evaluation.site_facts import SiteFacts
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.messages import Notice
from wdsmodels.methods.result import Result, measure_of
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem
from wdsmodels.problems.installable import unfit_junctions
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.search import Clock
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.spacing import along_links
from wdsmodels.problems.words import Measure
from wdsmodels.problems.zones import Zones

STAND_INS = 3
NEARBY = 500.0  # m along the links: a few minutes' walk. Farther sites are tried only where there are too few
_MOST_TRIED = 20  # for each sensor
_SECONDS = 20.0  # for a sheet. Only a user's own slow objective should come near it


class StandIn(NamedTuple):
    node: int
    distance: float  # m along the links
    value: float | None  # of the whole layout with this one swap
    loss: float | None  # as a share of the layout's own value; negative for a gain


@dataclass
class Stop:
    """One sensor. Its `value` is that of the layout so far, and None while that has none."""

    node: int
    is_existing: bool = False
    order: int | None = None
    value: float | None = None
    adds: float | None = None  # positive for an improvement
    cost: float | None = None  # under a budget
    stand_ins: list[StandIn] = field(default_factory=list)


@dataclass
class FieldSheet:
    stops: list[Stop]
    zones: Zones
    unfit: Mapping[int, str]
    measure: Measure | None = None  # of the values; None where nothing puts the sensors in order
    loss_of: str = "that score"  # what a stand-in loses
    warnings: list[str] = field(default_factory=list)
    losses: Losses | None = None

    @classmethod
    def of_given(cls, network: Network, sensors: list[str], facts: SiteFacts, existing: list[str]) -> "FieldSheet":
        index = {name: node for node, name in enumerate(network.node_ids)}
        return cls([Stop(index[name], name in existing) for name in sensors], facts.zones, facts.unfit)


def field_sheet(problem: Problem, result: Result, facts: SiteFacts, seconds: float = _SECONDS) -> FieldSheet:
    """The existing sensors, and then the new ones in order. Each stand-in supposes that all other sensors stay."""
    network, clock = problem.network, Clock(time_limit=seconds)
    assert network is not None
    sheet = FieldSheet.of_given(network, result.sensors, facts, result.solution.get("existing", []))
    if isinstance(problem, SensorProblem):
        judge: _Judge = _ByObjective(problem, result, sheet)
    elif isinstance(problem, Modularity):
        judge = _ByCommunity(problem, result, sheet)
    else:
        return sheet
    stops, links = {stop.node: stop for stop in sheet.stops}, along_links(network)
    sheet.stops, last = [stop for stop in sheet.stops if stop.is_existing], judge.start
    for stop in sheet.stops:
        stop.value = last
    for order, (node, value) in enumerate(judge.order(), start=1):
        stop = stops[node]
        stop.order, stop.value, stop.cost = order, value, judge.cost(node)
        stop.adds, last = None if None in (value, last) else judge.sign * (value - last) + 0.0, value  # type: ignore[operator]
        sheet.stops.append(stop)
        if clock.stopped:
            break
    for stop in sheet.stops:
        if not (stop.is_existing or clock.stopped):
            allowed = np.setdiff1d(judge.allowed(stop.node), list(sheet.unfit))
            stop.stand_ins = judge.best(stop.node, *_nearby(dijkstra(links, indices=stop.node), allowed))
    if isinstance(problem, SensorProblem):
        sheet.losses = Losses.of(problem, problem.sensors(problem.read(result.solution)), lambda: clock.stopped)
    sheet.stops += [stop for stop in stops.values() if not (stop.is_existing or stop.order)]
    if clock.stopped:
        sheet.warnings.append(
            Notice(
                "field-sheet-cut-short",
                "The field sheet for {problem} was cut short after {seconds:g} s, and lacks orders or stand-ins.",
                problem=problem.name,
                seconds=seconds,
            )
        )
    return sheet


def _nearby(distance: Floats, allowed: Ints) -> tuple[Ints, Floats]:
    """The nearest first, with their distances."""
    allowed = allowed[np.isfinite(distance[allowed])]
    nearest = allowed[np.argsort(distance[allowed], kind="stable")[:_MOST_TRIED]]
    nearest = nearest[: max(np.count_nonzero(distance[nearest] <= NEARBY), STAND_INS)]
    return nearest, distance[nearest]


class _Judge(ABC):
    sign: int = 1
    start: float | None  # the value with no new sensor

    @abstractmethod
    def order(self) -> Iterator[tuple[int, float | None]]:
        """Each new sensor in turn, with the value once it is in."""

    @abstractmethod
    def allowed(self, node: int) -> Ints:
        """The sites that could take the place of a sensor."""

    @abstractmethod
    def best(self, node: int, sites: Ints, distances: Floats) -> list[StandIn]: ...

    def cost(self, node: int) -> float | None:
        return None


class _ByObjective(_Judge):
    """Next comes the sensor that improves the objective most, among those that do most for the unmet rules."""

    def __init__(self, problem: SensorProblem, result: Result, sheet: FieldSheet) -> None:
        assert problem.network is not None
        self.problem, self.sign, self.objective = problem, problem.sign, result.objective
        self.layout, sites = problem.read(result.solution), problem.sites
        self.start = self._value(self.layout[:0])
        self.keeps_rules = not problem.why_infeasible(self.layout)  # a layout that was given need not
        sheet.measure = measure_of(result)
        if sites.rules and sites.rules.zones:
            sheet.zones = sites.rules.zones
        if sites.states:
            sheet.unfit = unfit_junctions(problem.network, sites.states)

    def order(self) -> Iterator[tuple[int, float | None]]:
        placed, left = self.layout[:0], np.sort(self.layout)
        while len(left):
            options = self._most_due(placed, left)
            site = options[self._merits(placed, options).argmax()]
            placed, left = np.append(placed, site), left[left != site]
            yield int(site), self._value(placed)

    def allowed(self, node: int) -> Ints:
        if not self.keeps_rules:
            return np.setdiff1d(self.problem.candidates, self.layout)
        sites = self.problem.sites.additions(self.layout[self.layout != node], last=True)
        return sites[sites != node]

    def best(self, node: int, sites: Ints, distances: Floats) -> list[StandIn]:
        others, found = self.layout[self.layout != node], list[StandIn]()
        for place in np.argsort(-self._merits(others, sites), kind="stable") if len(sites) else ():
            swapped = np.append(others, sites[place])
            is_barred = self.keeps_rules and self.problem.why_infeasible(swapped)
            if not is_barred and (value := self._value(swapped)) is not None:
                loss = round(self.sign * (self.objective - value) / abs(self.objective), 12) if self.objective else None
                found.append(StandIn(int(sites[place]), float(distances[place]), value, loss))
            if len(found) == STAND_INS:
                break
        return found

    def cost(self, node: int) -> float | None:
        sites = self.problem.sites
        return float(sites.cost[node]) if math.isfinite(sites.budget) else None

    def _most_due(self, placed: Ints, left: Ints) -> Ints:
        """So that a crew that stops early has met as many of the rules as it could, and broken none that it need."""
        if not (rules := self.problem.sites.rules) or not len(rules.limits):
            return left
        excess = (rules.matrix @ rules.marks(placed) - rules.limits)[:, None] + rules.matrix[:, left].toarray()
        unmet = np.maximum(excess, 0).sum(axis=0)
        return left[unmet <= unmet.min() + 1e-9]

    def _merits(self, layout: Ints, sites: Ints) -> Floats:
        """More is better. They are rounded, so that of equals the first is taken."""
        values = None
        if np.isin(self.layout, self.problem.candidates).all():  # the short cut knows no other sites
            with contextlib.suppress(Exception):  # it may not fit in memory, and an objective may need a full layout
                values = self.problem.score_additions(layout, sites)
        if values is None:
            values = np.array([self._value(np.append(layout, site)) for site in sites], dtype=float)
        return np.array([-np.inf if np.isnan(value) else float(f"{self.sign * value:.11g}") for value in values])

    def _value(self, layout: Ints) -> float | None:
        return value_if_any(self.problem, layout)


class _ByCommunity(_Judge):
    """Modularity does not depend on the sensors. The largest community comes first, and has its own stand-ins."""

    start = 0.0

    def __init__(self, problem: Modularity, result: Result, sheet: FieldSheet) -> None:
        assert problem.network is not None and problem.sites_by_sensitivity is not None
        self.sites, self.community = problem.sites_by_sensitivity, problem.read(result.solution)
        self.sensors, options = [stop.node for stop in sheet.stops], result.options
        states = [snapshot(problem.network, time, options.get("status")) for time in options["model_times"]]
        self.loadings, self.parameter = [Linearisation(state) for state in states], options["parameter"]
        sheet.measure, sheet.loss_of = Measure("nodes in a community with a sensor", "share"), "sensitivity"
        sheet.unfit = unfit_junctions(problem.network, states)

    def order(self) -> Iterator[tuple[int, float | None]]:
        sizes = np.bincount(self.community)[self.community[self.sensors]]
        order = np.argsort(-sizes, kind="stable")
        shares = sizes[order].cumsum() / len(self.community)
        return zip(np.array(self.sensors)[order].tolist(), shares.tolist(), strict=True)

    def allowed(self, node: int) -> Ints:
        return self.sites[(self.community[self.sites] == self.community[node]) & (self.sites != node)]

    def best(self, node: int, sites: Ints, distances: Floats) -> list[StandIn]:
        """A loss is of the sum of the junction's absolute sensitivities, averaged over the loadings."""
        sums = np.array(
            [np.abs(each.rows(self.parameter, np.append(node, sites))).sum(axis=1) for each in self.loadings]
        )
        felt = sums[sums[:, 0] > 0]
        losses = np.round(1 - (felt[:, 1:] / felt[:, :1]).mean(axis=0), 9) if len(felt) else np.zeros(len(sites))
        return [
            StandIn(int(sites[place]), float(distances[place]), None, float(losses[place]))
            for place in np.argsort(losses, kind="stable")[:STAND_INS]
        ]
