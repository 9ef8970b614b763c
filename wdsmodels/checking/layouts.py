"""Sets of layouts, and the one argument that narrows them: the largest sum of gains is found by sorting."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.checking.claim import ROUNDING, NotShown
from wdsmodels.problems.sites import Sites

_BISECTIONS = 50  # for the price of a budget. Any price is valid


@dataclass(frozen=True)
class Layouts:
    """Those within the budget that have from `fewest[g]` to `most[g]` new sensors among the sites of each group g."""

    sites: Ints
    group: Ints  # of each of the sites
    cost: Floats  # of each of the sites
    fewest: Ints
    most: Ints
    budget: float
    known: tuple[Any, ...] = ()  # what a check has shown of those among them that beat the bound

    @classmethod
    def all_of(cls, sites: Sites) -> "Layouts":
        candidates, counts = sites.candidates, (np.array([sites.fewest]), np.array([sites.most]))
        return cls(candidates, np.zeros(len(candidates), np.int64), sites.cost[candidates], *counts, sites.budget)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.group, minlength=len(self.most))

    @property
    def certain(self) -> Ints:
        """The sites that all of the layouts have."""
        return self.sites[(self.sizes == self.fewest)[self.group]]

    def keeping(self, kept: Mask) -> "Layouts | None":
        """Those that have no other sites. None if there are none."""
        fewer = replace(self, sites=self.sites[kept], group=self.group[kept], cost=self.cost[kept])
        fewer = replace(fewer, most=np.minimum(self.most, fewer.sizes))
        if (fewer.fewest > fewer.most).any():
            return None
        cheapest = fewer.cost[fewer._ranks(-fewer.cost) < fewer.fewest[fewer.group]].sum()
        return fewer if cheapest <= self.budget * (1 + ROUNDING) else None

    def ceiling(self, gain: Floats) -> float:
        """No layout's gains add up to more.

        For any price p ≥ 0, a layout within the budget B gains at most pB + Σ (gain − p · cost) over its sites. That is
        largest at each group's best sites.
        """
        return self._pick(gain)[0]

    def above(self, gain: Floats, threshold: float) -> "Layouts | None":
        """At least those whose gains add up to more. A site that is not among the best takes the last one's place."""
        ceiling, net, is_taken = self._pick(gain)
        if math.isnan(threshold) or not math.isfinite(ceiling):
            raise NotShown("one of its bounds is not a number")
        if ceiling <= threshold:
            return None
        last = np.where(np.bincount(self.group, is_taken, len(self.most)) < self.most, 0.0, np.inf)
        np.minimum.at(last, self.group[is_taken], net[is_taken])
        return self.keeping(is_taken | (ceiling - last[self.group] + net > threshold))

    def split(self, part: Ints) -> Iterator[tuple[int, "Layouts"]]:
        """By the number of sensors in this part of one group."""
        in_part = np.isin(self.sites, part)
        if len(groups := np.unique(self.group[in_part])) > 1:
            raise NotShown("one of its splits spans two groups of sites")
        if not len(groups):
            yield 0, self
            return
        group, is_split = np.where(in_part, len(self.most), self.group), np.arange(len(self.most)) == groups[0]
        for count in range(min(self.most[groups[0]], in_part.sum()) + 1):
            fewest = np.append(np.maximum(self.fewest - count * is_split, 0), count)
            most = np.append(self.most - count * is_split, count)
            if child := replace(self, group=group, fewest=fewest, most=most).keeping(most[group] > 0):
                yield count, child

    def count(self) -> int:
        """Of the layouts, whatever they cost."""
        groups = zip(self.sizes.tolist(), self.fewest.tolist(), self.most.tolist(), strict=True)
        return math.prod(sum(math.comb(size, count) for count in range(low, high + 1)) for size, low, high in groups)

    def listed(self) -> Iterator[Ints]:
        """Every layout, whatever it costs: a table for each way to choose the groups' counts."""
        for counts in itertools.product(*map(range, self.fewest, self.most + 1)):
            table = np.empty((1, 0), dtype=np.int64)
            for group, count in enumerate(counts):
                picks = list(itertools.combinations(self.sites[self.group == group].tolist(), count))
                ways = np.array(picks, dtype=np.int64).reshape(len(picks), count)
                table = np.hstack((table.repeat(len(ways), axis=0), np.tile(ways, (len(table), 1))))
            yield table

    def _pick(self, gain: Floats) -> tuple[float, Floats, Mask]:
        """The ceiling, the gains less the price of their costs, and the best sites by those."""
        if not np.isfinite(gain).all():
            raise NotShown("one of its bounds is not a number")
        price = self._price_of_budget(gain)
        net, paid = gain - price * self.cost, price * self.budget if price else 0.0
        is_taken = self._best(net)
        return paid + net[is_taken].sum() + ROUNDING * (paid + np.abs(net[is_taken]).sum()), net, is_taken

    def _ranks(self, value: Floats) -> Ints:
        """Each site's place in its group, from 0 for the largest value."""
        order, ranks = np.lexsort((-value, self.group)), np.empty(len(value), dtype=np.int64)
        ranks[order] = np.arange(len(value)) - np.searchsorted(self.group[order], self.group[order])
        return ranks

    def _best(self, net: Floats) -> Mask:
        """The layout of the largest sum, with no regard to the budget."""
        ranks = self._ranks(net)
        return (ranks < self.fewest[self.group]) | ((ranks < self.most[self.group]) & (net > 0))

    def _price_of_budget(self, gain: Floats) -> float:
        """About the least at which the best layout keeps within it, since that gives the lowest ceiling."""

        def overspends(price: float) -> bool:
            return self.cost[self._best(gain - price * self.cost)].sum() > self.budget

        if self.budget == np.inf or not overspends(0.0):
            return 0.0
        low, high = 0.0, max(np.abs(gain).max(), 1e-300) / self.cost.max()
        for _ in range(_BISECTIONS):
            if not overspends(high):
                break
            low, high = high, 4 * high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if overspends(middle) else (low, middle)
        return high
