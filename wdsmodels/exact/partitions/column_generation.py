"""The linear relaxation of set partitioning, by proximal column generation.

This master is so degenerate that a solver's duals jump about for hundreds of rounds. So each round only
moves the prices a bounded way: it minimises the dual objective plus |prices − last prices|² / 2·step. That
is a least-squares problem in the columns' shares, which a few sweeps of coordinate descent solve well
enough. Nothing rests on how well: the bound comes from the pricing, and holds for any prices.
See docs/methods/branch-and-price.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.compiled import kernel_in_place
from wdsmodels.exact.partitions.modules import BOTH, Modules
from wdsmodels.exact.partitions.pricing import Found, Pricer
from wdsmodels.problems.search import Search
from wdsmodels.random_states import below, next_state

# Set by trial on the catalogue's networks. They change the number of rounds, and never a bound's validity.
_STEP = 0.2  # of a price, for a node that is used once too often; an edge has the value 1
_SWEEPS = 400
_IDLE_ROUNDS = 8  # a column that is unattractive for this long is dropped
_NEW_COLUMNS = 400  # in one round
_NO_PROFIT = 1e-13  # near rounding, since an optimum of 0 is proved only by a bound of 0


class Priced(NamedTuple):
    """A bound on the objective, and what gave it."""

    bound: float
    dual_prices: Floats
    rate: float  # of weight


@dataclass(frozen=True, eq=False)
class Master:
    """The columns, their shares in the fractional solution, and the prices: the nodes', then the count's."""

    sets: csr_array
    value: Floats
    count: Floats
    share: Floats
    idle: Ints
    dual_prices: Floats

    @classmethod
    def starting(cls, modules: Modules, best: csr_array, others: csr_array) -> "Master":
        """Each module of the best known partition shares its value out among its nodes."""
        value, count = modules.measure(best)
        prices = _shared_out(modules, best, np.nan_to_num(value, neginf=0))
        ones = np.ones(len(value))
        return cls(best, value, count, ones, 0 * ones.astype(np.int64), np.append(prices, 0)).adding(modules, others)

    def adding(self, modules: Modules, sets: csr_array) -> "Master":
        """With those of `sets` that are new."""
        keys = _fingerprints(sets)
        first = np.unique(keys, return_index=True)[1]
        sets = sets[first[~np.isin(keys[first], _fingerprints(self.sets))]]
        value, count = modules.measure(sets)
        grown = Master(
            vstack((self.sets, sets), format="csr"),
            np.append(self.value, value),
            np.append(self.count, count),
            np.pad(self.share, (0, len(value))),
            np.pad(self.idle, (0, len(value))),
            self.dual_prices,
        )
        return grown.keeping(np.flatnonzero(grown.value > -np.inf))

    def under(self, modules: Modules) -> "Master":
        """With only the columns that `modules` allows, at their value there."""
        value, count = modules.measure(self.sets)
        return replace(self, value=value, count=count).keeping(np.flatnonzero(value > -np.inf))

    def keeping(self, kept: Ints) -> "Master":
        return Master(
            self.sets[kept], self.value[kept], self.count[kept], self.share[kept], self.idle[kept], self.dual_prices
        )

    def reduced_cost(self) -> Floats:
        return self.value - self.sets @ self.dual_prices[:-1] - self.count * self.dual_prices[-1]


def _shared_out(modules: Modules, sets: csr_array, value: Floats) -> Floats:
    """Prices that add up to each module's value: what a node brings, and the rest by weight.

    A node brings its own value and half that of its edges; one that is not required hands its share on.
    """
    first, second = modules.edges.T
    halves = np.nan_to_num(modules.value.edge[:, BOTH], neginf=0).repeat(2) / 2
    brings = np.nan_to_num(modules.value.node, neginf=0) + sum_by(modules.edges.ravel(), halves, modules.size)
    handed = ~modules.required * brings / np.maximum(np.bincount(first, minlength=modules.size), 1)
    prices = modules.required * (brings + sum_by(second, handed[first], modules.size))
    stake = modules.required * (modules.weight + 0.01 * modules.weight.mean())
    return prices + stake * (sets.T @ ((value - sets @ prices) / np.maximum(sets @ stake, 1e-300)))


def next_round(modules: Modules, pricer: Pricer, master: Master, search: Search) -> tuple[Master, Priced]:
    """Move the prices, then add the columns that pay at them. Returns a bound on the objective too."""
    master = _move_prices(modules, master, search.rng)
    terms, constant = modules.reduced(master.dual_prices[:-1], master.dual_prices[-1])
    if (found := pricer.price(terms, modules.connected, lambda: search.stopped)) is None:
        return master, Priced(np.inf, master.dual_prices, 0.0)
    found = found._replace(value=found.value + constant)
    paid = master.dual_prices[:-1].sum() + master.dual_prices[-1] * modules.total
    profit, rate = _most_profit(modules, found)
    bound = Priced(modules.offset + modules.unit * (paid + profit), master.dual_prices, rate)

    best_at_top = np.zeros(modules.size + 1)
    np.maximum.at(best_at_top, found.top, found.value)
    paying = np.flatnonzero((found.value > _NO_PROFIT) & (found.value == best_at_top[found.top]))
    paying = paying[np.argsort(-found.value[paying])[:_NEW_COLUMNS]]
    starts, members = pricer.members(found.point[paying])
    sets = csr_array((np.ones(len(members)), members, starts), shape=(len(paying), modules.size))
    sets.sort_indices()
    return master.adding(modules, sets), bound


def _most_profit(modules: Modules, found: Found) -> tuple[float, float]:
    """A bound on the reduced cost of any partition, and the rate that gives it.

    Every partition has the same weight, so weight can be charged at any rate and the charge paid back.
    """
    if not len(found.value):
        return -np.inf, 0.0
    heavy = found.weight > 0
    highest_rate = (found.value[heavy] / found.weight[heavy]).max(initial=0)
    profits = []
    for rate in highest_rate * np.array([0, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 1]):
        charged = found.value - rate * found.weight
        if modules.connected:  # at most one module is completed at each node
            best_at_top = np.zeros(modules.size + 1)
            np.maximum.at(best_at_top, found.top, charged)
            profit = best_at_top.sum()
        else:  # the count is the number of modules
            profit = modules.total * charged.max()
        profits.append((float(profit + rate * modules.weight.sum()), float(rate)))
    return min(profits)


def _move_prices(modules: Modules, master: Master, rng: np.random.Generator) -> Master:
    """The new prices are the old + step × (use − supply), at the shares for which no column pays any more."""
    required = master.sets.multiply(modules.required).tocsr()
    overlap = (required @ required.T).tocsr()
    # The count's step makes it as stiff, for a typical column, as all of that column's nodes together.
    count_step = _STEP * overlap.trace() / max(master.count @ master.count, 1.0) if modules.count else 0.0

    def at(share: Floats) -> Master:
        node_excess, count_excess = (required.T @ share - modules.required, master.count @ share - modules.total)
        return replace(
            master,
            share=share,
            dual_prices=master.dual_prices + np.append(_STEP * node_excess, count_step * count_excess),
        )

    share = master.share.copy()
    coupling = overlap.indptr.astype(np.int64), overlap.indices.astype(np.uint32), _STEP * overlap.data
    stiffness = _STEP * overlap.diagonal() + count_step * master.count**2 + 1e-12
    order = rng.permutation(len(share))
    _descend(*coupling, master.count, count_step, stiffness, order, share, at(share).reduced_cost())
    master = at(share)
    idle = np.where((share == 0) & (master.reduced_cost() < -0.02), master.idle + 1, 0)
    return replace(master, idle=idle).keeping(np.flatnonzero(idle < _IDLE_ROUNDS))


def _fingerprints(sets: csr_array) -> Ints:
    """Equal for equal sets. A clash would only keep a column out, never spoil a bound."""
    keys = np.random.default_rng(0).integers(2**40, size=sets.shape[1])
    return sets.astype(np.int64) @ keys


@kernel_in_place
def _descend(
    start: Ints,
    other: Ints,
    coupling: Floats,
    count: Floats,
    count_step: float,
    stiffness: Floats,
    order: Ints,
    share: Floats,
    profit: Floats,
) -> None:
    """Set each column's share in turn so that it just pays. More of one makes those it overlaps pay less."""
    count_price, random_state = 0.0, 1
    for _ in range(_SWEEPS):
        for index in range(len(order) - 1, 0, -1):  # a fixed order converges far more slowly
            random_state = next_state(random_state)
            swap = below(random_state, index + 1)
            order[index], order[swap] = order[swap], order[index]
        largest = 0.0
        for column in order:
            change = max((profit[column] - count_price * count[column]) / stiffness[column], -share[column])
            if change != 0:
                share[column] += change
                count_price += count_step * count[column] * change
                largest = max(largest, abs(change) * stiffness[column])
                for entry in range(start[column], start[column + 1]):
                    profit[other[entry]] -= change * coupling[entry]
        if largest < _NO_PROFIT:
            return
