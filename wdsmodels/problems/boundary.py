"""The links between some districts, and what must hold of them before any hydraulics is solved."""

import numpy as np

from wdsmodels.arrays import Ints, Mask
from wdsmodels.hydraulics.state import components, downstream
from wdsmodels.problems.link_rules import LinkRules
from wdsmodels.problems.service import Service


class BoundaryLinks:
    """A *choice* is a mask of the `free` links that are shut. Every other link between two districts gets a meter.

    An *area* is a part of the network that stays joined whichever free links are shut. All those with a source are
    area 0, so a choice feeds everyone if its open links join each `needy` area to that one.
    """

    def __init__(self, labels: Ints, service: Service, rules: LinkRules) -> None:
        self.labels, self.rules = labels, rules
        network, is_open = service.network, ~service.circuit.never_open
        self._ends, self._is_source, self._is_open = network.ends, service.is_source, is_open
        self._is_one_way = service.circuit.is_one_way
        crosses = is_open & (labels[network.ends[:, 0]] != labels[network.ends[:, 1]])
        self.links = np.flatnonzero(crosses)
        self.fixed = np.flatnonzero(crosses & ~rules.may_shut)
        free = np.flatnonzero(crosses & rules.may_shut)
        #: In falling order of their flows.
        self.free = free[np.argsort(-service.usual_flow[free], kind="stable")]
        #: What shutting each of them saves.
        self.saving = rules.meter_cost[self.free] - rules.valve_cost[self.free]

        area = components(network.ends[is_open & ~(crosses & rules.may_shut)], len(labels)) + 1
        area[np.isin(area, area[service.is_source])] = 0
        self.area = area
        self.area_ends = area[network.ends[self.free]]
        self.needy = np.setdiff1d(area[service.is_served], [0])

        count, fixed_ends = labels.max() + 1, labels[network.ends[self.fixed]]
        backwards = fixed_ends[~service.circuit.is_one_way[self.fixed], 0]
        #: Of each district: its sources, and the fixed links that let water in. No more of those can be feeds.
        self.sure_feeds = np.bincount(np.r_[labels[service.is_source], fixed_ends[:, 1], backwards], minlength=count)
        self.has_demand = np.bincount(labels[service.is_served], minlength=count) > 0
        self.district_ends = labels[network.ends[self.free]]

    @property
    def all_open(self) -> Mask:
        return np.zeros(len(self.free), dtype=bool)

    def plan(self, choice: Mask) -> Ints:
        """As a solution of the problem."""
        return np.append(self.labels, np.sort(self.free[choice]))

    def cost(self, choice: Mask) -> float:
        return self.rules.cost(np.append(self.fixed, self.free[~choice]), self.free[choice])

    def feeds(self, choice: Mask) -> Ints:
        """Of each district: its sources, and the meters that let in water which has not been through it."""
        is_open = self._is_open.copy()
        is_open[self.free[choice]] = False
        meters = self.links[is_open[self.links]]
        # Each way in which water can pass a meter: from one node, to another.
        ways = np.vstack((self._ends[meters], self._ends[meters[~self._is_one_way[meters]], ::-1]))
        entered, sides = self.labels[ways[:, 1]], self.labels[self._ends]
        feeds = np.bincount(self.labels[self._is_source], minlength=len(self.has_demand))
        for district in np.unique(entered).tolist():
            outside = is_open & (sides != district).all(axis=1)
            sources = self._is_source & (self.labels != district)
            has_water = downstream(self._ends[outside], self._is_one_way[outside], sources)
            feeds[district] += np.count_nonzero(has_water[ways[entered == district, 0]])
        return feeds

    def short_of_feeds(self, choice: Mask, least: int) -> Ints:
        """The districts with demand that have fewer."""
        return np.flatnonzero(self.has_demand & (self.feeds(choice) < least))

    def cut_off(self, choice: Mask) -> list[int]:
        """The needy areas that no source reaches."""
        fed, pairs, known = {0}, self.area_ends[~choice].tolist(), 0
        while len(fed) > known:
            known = len(fed)
            for pair in pairs:
                if not fed.isdisjoint(pair):
                    fed.update(pair)
        return [area for area in self.needy.tolist() if area not in fed]
