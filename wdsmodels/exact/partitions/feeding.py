"""The least that it costs to feed every district, whatever the pressures."""

import math

import numpy as np

from wdsmodels.problems.boundary import BoundaryLinks
from wdsmodels.problems.sectorisation import LIMIT_SLACK, Sectorisation


class FeedingBound:
    """A bound on the cost of the plans that begin with a word of `m` (meter) and `s` (shut); ∞ if there are none.

    Each undecided link costs at least the cheaper of its meter and its valve. Keeping it open costs some *extra* on
    top, and enough must be kept open to join every needy area to a source, and to give each district its feeds.
    """

    def __init__(self, boundary: BoundaryLinks, feeds: int) -> None:
        rules, free = boundary.rules, boundary.free
        self._cost = {"m": rules.meter_cost[free].tolist(), "s": rules.valve_cost[free].tolist()}
        cheaper = np.minimum(rules.meter_cost[free], rules.valve_cost[free])
        self._rest = (np.append(cheaper[::-1].cumsum()[::-1], 0) + rules.meter_cost[boundary.fixed].sum()).tolist()
        self._extra = np.maximum(boundary.saving, 0).tolist()
        self._by_extra = np.argsort(self._extra, kind="stable").tolist()
        self._areas = boundary.area_ends.tolist()
        self._is_terminal = np.isin(np.arange(boundary.area.max() + 1), [0, *boundary.needy]).tolist()
        self._districts = boundary.district_ends.tolist()
        self._lacking = ((feeds - boundary.sure_feeds) * boundary.has_demand).tolist() if feeds > 1 else []

    def __call__(self, word: str) -> float:
        metered = [link for link, letter in enumerate(word) if letter == "m"]
        undecided = [link for link in self._by_extra if link >= len(word)]
        return self.without_feeding(word) + max(self._to_join(metered, undecided), self._to_feed(metered, undecided))

    def without_feeding(self, word: str) -> float:
        return self._rest[len(word)] + sum(self._cost[letter][link] for link, letter in enumerate(word))

    def _to_join(self, metered: list[int], undecided: list[int]) -> float:
        """Kruskal's algorithm, which pays only for a link that joins two parts with a source or a need in each."""
        parent, is_terminal = list(range(len(self._is_terminal))), self._is_terminal.copy()
        apart, extra = sum(is_terminal) - 1, 0.0
        for place, link in enumerate(metered + undecided):
            if not apart:
                break
            one, other = self._areas[link]
            while parent[one] != one:
                one = parent[one]
            while parent[other] != other:
                other = parent[other]
            if one != other and is_terminal[one] and is_terminal[other]:
                apart -= 1
                extra += self._extra[link] if place >= len(metered) else 0.0
            parent[other] = one
            is_terminal[one] |= is_terminal[other]
        return math.inf if apart else extra

    def _to_feed(self, metered: list[int], undecided: list[int]) -> float:
        """Each feed that a district lacks costs it half of a link's extra, since a link has two ends."""
        if not self._lacking:
            return 0.0
        lacking, extra = self._lacking.copy(), 0.0
        for place, link in enumerate(metered + undecided):
            for district in self._districts[link]:
                if lacking[district] > 0 and place >= len(metered):
                    extra += self._extra[link] / 2
                lacking[district] -= 1
        return math.inf if max(lacking) > 0 else extra


def least_for_any_boundaries(problem: Sectorisation) -> float:
    """N districts with demand that share S sources need N − S meters, and (F N − S) / 2 for F feeds each.

    A district with no demand needs none. Where the limits allow those, N is the fewest that can hold all the demand.
    """
    sources, (least, most) = int(problem.service.is_source.sum()), problem.limits
    needy = problem.count if least > 0 else math.ceil(problem.demand.sum() / (most * (1 + 2 * LIMIT_SLACK)))
    meters = max(needy - sources, math.ceil((problem.feeds * needy - sources) / 2), 0)
    return math.fsum(np.sort(problem.rules.meter_cost[~problem.service.circuit.never_open])[:meters].tolist())
