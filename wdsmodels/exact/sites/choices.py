"""Sets of layouts: so many sensors from each of some groups of sites."""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.compiled import kernel, subroutine
from wdsmodels.problems.sites import Sites


class Choices(NamedTuple):
    """Group g is `sites[start[g]:start[g + 1]]`, and holds from `fewest[g]` to `most[g]` new sensors.

    Arrays that go with a Choices have one entry for each of its `sites`.
    """

    sites: Ints
    cost: Floats
    start: Ints
    fewest: Ints
    most: Ints
    budget: float

    @classmethod
    def of(cls, sites: Sites) -> "Choices":
        """Every layout."""
        start, fewest, most = (np.array([0, len(sites.candidates)]), np.array([sites.fewest]), np.array([sites.most]))
        return cls(sites.candidates.copy(), sites.cost[sites.candidates], start, fewest, most, float(sites.budget))

    @property
    def sizes(self) -> Ints:
        return self.start[1:] - self.start[:-1]

    def group(self, index: int) -> Ints:
        return self.sites[self.start[index] : self.start[index + 1]]

    def keeping(self, kept: Mask) -> "Choices | None":
        """With only these sites; None if no layout is left."""
        start = np.append(0, kept.cumsum())[self.start]
        most = np.minimum(self.most, np.diff(start))
        fewer = Choices(self.sites[kept], self.cost[kept], start, self.fewest, most, self.budget)
        return fewer if fewer.is_possible() else None

    def is_possible(self) -> bool:
        if (self.fewest > self.most).any():
            return False
        if self.budget == np.inf:
            return True
        spans = zip(self.start[:-1], self.start[1:], self.fewest, strict=True)
        return sum(np.sort(self.cost[first:last])[:count].sum() for first, last, count in spans) <= self.budget


class Pick(NamedTuple):
    total: float  # no layout gains more
    share: Floats  # 0 or 1, but for where the budget runs out
    regret: Floats  # a layout with this site gains at most total − regret


@kernel
def best_pick(choices: Choices, gain: Floats) -> Pick:
    """The sites of largest total gain. A budget is priced, at the least price that keeps within it."""
    share, regret = np.empty(len(gain)), np.empty(len(gain))
    return Pick(fill_pick(choices, gain, share, regret, np.empty(len(gain))), share, regret)


@subroutine
def fill_pick(choices: Choices, gain: Floats, share: Floats, regret: Floats, scratch: Floats) -> float:
    """As `best_pick`, into the caller's arrays. Returns the total."""
    total, spent = _pick_at(choices, gain, 0.0, share, regret)
    if spent <= choices.budget:
        return total
    largest_gain, largest_cost = 1e-300, 0.0
    for site in range(len(gain)):
        largest_gain, largest_cost = max(largest_gain, abs(gain[site])), max(largest_cost, choices.cost[site])
    low, high = 0.0, largest_gain / largest_cost
    for _ in range(60):
        if _pick_at(choices, gain, high, share, regret)[1] <= choices.budget:
            break
        high *= 4
    for _ in range(32):
        middle = (low + high) / 2
        if _pick_at(choices, gain, middle, share, regret)[1] > choices.budget:
            low = middle
        else:
            high = middle
    # The picks on either side of that price are blended, to spend the budget exactly.
    overspent = _pick_at(choices, gain, low, scratch, regret)[1]
    total, spent = _pick_at(choices, gain, high, share, regret)
    blend = max(choices.budget - spent, 0.0) / max(overspent - spent, 1e-300)
    for site in range(len(gain)):
        share[site] += blend * (scratch[site] - share[site])
    return total + high * choices.budget


@subroutine
def _pick_at(choices: Choices, gain: Floats, price: float, share: Floats, regret: Floats) -> tuple[float, float]:
    """The total of the gains less the price of their cost, and that cost."""
    net, total, spent = regret, 0.0, 0.0
    for site in range(len(gain)):
        share[site], net[site] = 0.0, gain[site] - price * choices.cost[site]
    for group in range(len(choices.most)):
        first, last = choices.start[group], choices.start[group + 1]
        displaced = np.inf  # what a site that is forced in would push out
        for taken in range(choices.most[group]):
            best, most = first, -np.inf
            for site in range(first, last):
                if net[site] > most and share[site] == 0:
                    best, most = site, net[site]
            if taken >= choices.fewest[group] and most <= 0:
                displaced = min(displaced, 0.0)
                break
            share[best], displaced = 1.0, most
            total, spent = total + most, spent + choices.cost[best]
        for site in range(first, last):
            regret[site] = max(displaced - net[site], 0.0)
    return total, spent
