"""Sectorisation: districts that can be built, by shutting or metering each link between two of them."""

import copy
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.errors import CountError, InputError
from wdsmodels.hydraulics.clock import format_time
from wdsmodels.hydraulics.closures import COARSE_STEP
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.messages import Message, Notice, counted, option, some
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem, listed
from wdsmodels.problems.boundary import BoundaryLinks
from wdsmodels.problems.dividing import Divider
from wdsmodels.problems.division import Division, about_closed_links, read_division, why_in_pieces
from wdsmodels.problems.link_rules import LinkRules, amount
from wdsmodels.problems.options import FlowMeterOptions, Options, SectorOptions, StateOptions, ZoneOptions, times
from wdsmodels.problems.plan_description import described_plan, misstated
from wdsmodels.problems.service import Service, Standard
from wdsmodels.problems.solutions import SectorPlan
from wdsmodels.problems.whole_run import WholeRun, about_stranded_tanks
from wdsmodels.tables.ids import indices_of

USUAL_PRESSURE = 20.0  # m
USUAL_FIRE_PRESSURE = 14.0  # m: the 20 psi that is customary while a hydrant runs
USUAL_BALANCE = (0.5, 1.5)  # the least and the most demand of a district that is drawn, over the mean
LIMIT_SLACK = 1e-9  # the share by which rounding may take a district's demand past a limit


class Sectorisation(Problem):
    """Minimise the cost of the meters and the valves on the links between districts, such that the `service` holds.

    A solution is each node's district, from 0 up, and then the indices of the links that are shut. The districts are
    `given`, or else any `count` connected ones whose demands are within the `limits`.
    """

    name = "sectorisation"
    sense = "min"
    takes = (SectorOptions, ZoneOptions, FlowMeterOptions, StateOptions)
    solution_type = SectorPlan
    wants_a_high_count = True
    usual_time_limit = 240.0  # so that a city's plan is found and written within five minutes
    network: Network

    def __init__(self, service: Service, rules: LinkRules, feeds: int = 1) -> None:
        super().__init__(service.network)
        self.service, self.rules, self.feeds = service, rules, feeds
        self.given: Division | None = None
        self.count = 0
        self.limits = (0.0, math.inf)  # m³/s
        self.divider: Divider | None = None
        self._asked_limits: tuple[float | None, float | None] = (None, None)
        #: That of the given districts, or of a first drawing. With nothing shut, it is a solution.
        self.boundary: BoundaryLinks

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        zones, count, feeds = options.get("zones"), options.get("districts"), options.get("feeds")
        if (zones is None) == (count is None):
            template = (
                "sectorisation takes either your districts, with {--zones:FILE}, or their number, with {--districts}."
            )
            raise InputError(Message(template))
        if feeds is not None and feeds < 1:
            raise InputError(Message("{--feeds} must be at least 1, not {feeds}.", feeds=feeds))
        if zones is not None and (limits := [name for name in ("min_demand", "max_demand") if name in options]):
            raise InputError(Message("{flag} goes with {--districts}, and not with {--zones}.", flag=option(limits[0])))
        division = None if zones is None else read_division(network, zones)
        service = Service(network, _standard(network, options))
        problem = cls(service, LinkRules.of(service.circuit, options), feeds or 1)
        problem.noting(service.warnings, **_resolved(service, options))
        if division is not None:
            return problem._of_given(division)
        least, most = (
            amount(options, name, 0) * LITRE if name in options else None for name in ("min_demand", "max_demand")
        )
        problem._asked_limits = least, most
        return problem.with_count(count or 0)

    @property
    def fixed_count(self) -> int:
        return self.count

    def count_in(self, solution: Ints) -> int:
        return len(np.unique(self.parts(solution)[0]))

    @property
    def demand(self) -> Floats:
        """The base demand of each node that can be served, in m³/s. Districts are balanced by it."""
        return np.maximum(self.network.base_demand, 0) * self.service.is_served

    def with_count(self, count: int) -> Self:
        if self.given:
            raise InputError(Message("A front runs over the number of districts, so it takes no {--zones}."))
        consumers = np.count_nonzero(self.demand)
        if not 1 <= count <= consumers:
            raise CountError(
                f"There can be from 1 district to one for each of the {consumers:,} junctions with demand, not {count}."
            )
        mean, problem = self.demand.sum() / count, self._copy()
        least, most = (
            share * mean if asked is None else asked
            for asked, share in zip(self._asked_limits, USUAL_BALANCE, strict=True)
        )
        sizes = {"count": count, "least": least / LITRE, "most": most / LITRE, "total": count * mean / LITRE}
        if not least <= mean <= most:
            limit, advice = (
                ("at least {least:.4g}", "Lower {--min-demand}")
                if least > mean
                else ("at most {most:.4g}", "Raise {--max-demand}")
            )
            template = "{count:# district} of " + limit + " L/s cannot share a demand of {total:.4g} L/s. "
            template += advice + ", or change {--districts}."
            raise CountError(Message(template, **sizes))
        problem.count, problem.limits = count, (least, most)
        problem.divider = Divider(self.service, self.rules, count, least, most)
        if (labels := problem.divider.first(problem.has_enough_feeds)) is None:
            template = (
                "No division was found into {count:# connected district} of {least:.4g} to {most:.4g} L/s{feeds}. "
                "Widen {--min-demand} and {--max-demand}, or change {--districts}."
            )
            raise CountError(Message(template, **sizes, feeds=f", with {self.feeds} feeds each" * (self.feeds > 1)))
        problem.boundary = self.boundary_of(labels)
        return problem.noting([], districts=count)

    def within(self, labels: Ints) -> Self:
        """The same problem, with these districts given."""
        problem = self._copy()
        problem.given, problem.boundary, problem.divider = self.division(labels), self.boundary_of(labels), None
        return problem

    def boundary_of(self, labels: Ints) -> BoundaryLinks:
        if self.given and np.array_equal(labels, self.boundary.labels):
            return self.boundary
        return BoundaryLinks(labels, self.service, self.rules)

    def has_enough_feeds(self, labels: Ints) -> bool:
        """With nothing shut."""
        if self.feeds == 1:
            return True
        boundary = self.boundary_of(labels)
        return not len(boundary.short_of_feeds(boundary.all_open, self.feeds))

    def division(self, labels: Ints) -> Division:
        return Division(labels, self.given.names if self.given else [str(label + 1) for label in range(self.count)])

    def parts(self, solution: Ints) -> tuple[Ints, Ints]:
        """Each node's district, and the links that are shut."""
        solution = np.asarray(solution)
        return solution[: len(self.network.node_ids)], solution[len(self.network.node_ids) :]

    def objective(self, solution: Ints) -> float:
        labels, shut = self.parts(solution)
        return self.rules.cost(np.setdiff1d(self.boundary_of(labels).links, shut), shut)

    def why_infeasible(self, solution: Ints) -> str | None:
        labels, shut = self.parts(solution)
        if reason := self._why_not_its_districts(labels):
            return reason
        network, boundary = self.network, self.boundary_of(labels)
        choice = np.isin(boundary.free, shut)
        if choice.sum() != len(shut):
            return "it shuts a link twice, or one that must stay open or is not between two districts"
        if areas := boundary.cut_off(choice):
            junction = network.node_ids[(self.service.is_served & (boundary.area == areas[0])).argmax()]
            return f"junction {junction} is cut off from every source"
        if self.feeds > 1 and len(short := boundary.short_of_feeds(choice, self.feeds)):
            feeds = counted(int(boundary.feeds(choice)[short[0]]), "feed")
            return f"district {self.division(labels).names[short[0]]} has {feeds}, and needs {self.feeds}"
        return self.service.verdict(shut).fault

    def describe(self, solution: Ints) -> dict[str, Any]:
        labels, shut = self.parts(solution)
        return described_plan(self.service, self.boundary_of(labels), self.division(labels), shut)

    def read(self, described: Mapping[str, Any]) -> Ints:
        division = read_division(self.network, dict(described["districts"].items()))
        shut = indices_of(listed(described["valves"]), self.network.link_ids, "link")
        return np.append(division.labels, np.sort(shut))

    def misstatements(self, solution: Ints, described: Mapping[str, Any]) -> list[str]:
        labels, shut = self.parts(solution)
        meters = {self.network.link_ids[link] for link in np.setdiff1d(self.boundary_of(labels).links, shut)}
        wrong = sorted(meters.symmetric_difference(map(str, described.get("meters") or ())))
        faults = [f"Its meters are not the open links between its districts: see {some(wrong)}."] * bool(wrong)
        return faults + misstated(self.describe(solution), described)

    def weaknesses(self, solution: Ints) -> list[Notice]:
        labels, shut = self.parts(solution)
        notices = about_closed_links(self.network, self.division(labels), ~self.service.circuit.never_open)
        if self.service.is_coarse or self.service.verdict(shut).is_coarse:
            template = (
                "was checked in steps of up to {minutes} minutes for part of the day, since tanks or controls switch "
                "every few seconds there. The tank levels of EPANET's own, far longer run may differ."
            )
            notices.append(Notice("day-in-coarse-steps", template, minutes=COARSE_STEP // 60))
        return [*notices, *about_stranded_tanks(self.service, shut), *WholeRun(self.service).failures(shut)]

    def plain_data(self) -> dict[str, Any]:
        raise InputError("sectorisation has the hydraulics in it, so no table states it. Export its model instead.")

    def _copy(self) -> Self:
        problem = copy.copy(self)
        problem.resolved_options, problem.warnings = dict(self.resolved_options), list(self.warnings)
        return problem

    def _of_given(self, division: Division) -> Self:
        if reason := why_in_pieces(self.network, division):
            raise InputError(f"The districts cannot be built: {reason}.")
        self.boundary = boundary = self.boundary_of(division.labels)
        self.given, self.count = division, len(division.names)
        if reason := self.why_infeasible(boundary.plan(boundary.all_open)):
            raise InputError(f"No plan can do: even with nothing shut, {reason}.")
        is_named = self.rules.has_meter | self.rules.has_valve | self.rules.is_kept_open
        if inside := [self.network.link_ids[link] for link in np.setdiff1d(np.flatnonzero(is_named), boundary.links)]:
            template = "No boundary crosses {links}, or it is closed already: the plan leaves it as it is."
            self.warnings.append(Notice("links-not-on-a-boundary", template, links=inside))
        return self

    def _why_not_its_districts(self, labels: Ints) -> str | None:
        if self.given:
            return None if np.array_equal(labels, self.given.labels) else "its districts are not those that are given"
        if len(labels) != len(self.network.node_ids) or not np.array_equal(np.unique(labels), np.arange(self.count)):
            return f"it does not put every node in one of {counted(self.count, 'district')}"
        demand, (least, most) = sum_by(labels, self.demand, self.count), self.limits
        is_within = (demand >= least * (1 - LIMIT_SLACK)) & (demand <= most * (1 + LIMIT_SLACK))
        if not is_within[worst := is_within.argmin()]:
            return f"the demand of district {worst + 1}, {demand[worst] / LITRE:.4g} L/s, is outside its limits"
        return why_in_pieces(self.network, self.division(labels))


def _standard(network: Network, options: Options) -> Standard:
    fires: Any = options.get("fire_flow") or {}
    if not isinstance(fires, Mapping):
        raise InputError(f"fire_flow is a flow in L/s by junction ID, such as {{'J5': 20}}, not {fires!r}.")
    for junction, flow in fires.items():
        if not (isinstance(flow, Real) and 0 < float(flow) < math.inf):
            raise InputError(f"The fire flow at {junction} must be a number of L/s above 0, not {flow!r}.")
    if "fire_pressure" in options and not fires:
        raise InputError(Message("{--fire-pressure} goes with {--fire-flow}."))
    junctions = indices_of(fires, network.junction_ids, "junction").tolist()
    return Standard(
        min_pressure=amount(options, "min_pressure", USUAL_PRESSURE),
        times=times(options) if options.get("time") not in (None, []) else (),
        status=options.get("status"),
        fires={junction: flow * LITRE for junction, flow in zip(junctions, fires.values(), strict=True)},
        fire_pressure=amount(options, "fire_pressure", USUAL_FIRE_PRESSURE),
    )


def _resolved(service: Service, options: Options) -> dict[str, Any]:
    standard = service.standard
    resolved: dict[str, Any] = {"min_pressure": standard.min_pressure}
    resolved |= {"meter_cost": amount(options, "meter_cost", 1), "valve_cost": amount(options, "valve_cost", 0)}
    if standard.fires:
        resolved["fire_pressure"] = standard.fire_pressure
    if service.is_over_a_day:
        return resolved | {"checked_until": format_time(service.duties[0].seconds[-1])}
    return resolved | {"model_times": [format_time(duty.seconds[0]) for duty in service.duties if duty.fire is None]}
