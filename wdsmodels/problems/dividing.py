"""Connected districts of balanced demand, drawn by cutting spanning trees.

Taking one link out of a spanning tree leaves two connected parts. The trees are drawn at random and favour the links
with the most flow, so a boundary crosses one main and otherwise links that carry little. To move a boundary, two
neighbours are merged and cut again: the recombination of DeFord, Duchin and Solomon's work on electoral districts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.hydraulics.state import components
from wdsmodels.problems.link_rules import LinkRules
from wdsmodels.problems.service import Service


@dataclass(frozen=True)
class Drawing:
    """Round figures, which set only how good the districts are. `benchmarks/sectorisation.py` measures the outcome."""

    attempts: int = 60
    """At a first division, before the limits are called too tight."""
    trees: int = 6
    """That are drawn for one cut, before it is given up."""
    cuts: int = 12
    """Of one tree, whose prices are compared."""
    moves: int = 60
    """For each district, that lower the price of the first division."""
    main_share: float = 0.5
    """Of a district's mean demand. A link that carries so much is priced as sure to need a meter."""
    nuisance: float = 0.02
    """Of the dearest link's price, added to each: of two boundaries that cost the same, the shorter is better."""


DRAWING = Drawing()


class Divider:
    """Divides a network into `count` districts, each with a demand from `least` to `most`, in m³/s."""

    def __init__(self, service: Service, rules: LinkRules, count: int, least: float, most: float) -> None:
        network = service.network
        self._count, self._least, self._most = count, max(least, 1e-15), most
        self._demand = np.maximum(network.base_demand, 0) * service.is_served
        links = np.flatnonzero(self._usable(network.ends, ~service.circuit.never_open))
        self._ends, self._flow = network.ends[links], service.usual_flow[links] + 1e-9
        main = DRAWING.main_share * np.maximum(service.loadings[0].demand, 0).sum() / count + 1e-9
        chance = np.where(rules.may_shut[links], np.sqrt(np.minimum(self._flow / main, 1)), 1.0)
        meter, valve = rules.meter_cost[links], np.minimum(rules.valve_cost, rules.meter_cost)[links]
        price = (chance * meter + (1 - chance) * valve) * ~service.circuit.never_open[links]
        #: A guess at what each link costs on a boundary: a meter by its chance of needing one, or else a valve.
        self._price = price + DRAWING.nuisance * (np.median(meter) or 1.0)

    def first(self, is_allowed: Callable[[Ints], bool]) -> Ints | None:
        """Each node's district, at a low price and always the same; None if no division is found."""
        rng = np.random.default_rng(0)
        attempts = (self._divided(rng) for _ in range(DRAWING.attempts))
        labels = next((each for each in attempts if each is not None and is_allowed(each)), None)
        if labels is None:
            return None
        for _ in range(DRAWING.moves * self._count):
            moved = self.moved(labels, rng)
            if moved is not None and self.price(moved) < self.price(labels) and is_allowed(moved):
                labels = moved
        return labels

    def price(self, labels: Ints) -> float:
        return float(self._price @ (labels[self._ends[:, 0]] != labels[self._ends[:, 1]]))

    def moved(self, labels: Ints, rng: np.random.Generator) -> Ints | None:
        """With the boundary between two neighbours drawn anew."""
        sides = labels[self._ends]
        if not len(pairs := sides[sides[:, 0] != sides[:, 1]]):
            return None
        one, other = pairs[rng.integers(len(pairs))]
        nodes = np.flatnonzero((labels == one) | (labels == other))
        if (cut := self._cut(nodes, 2, rng)) is None:
            return None
        labels = labels.copy()
        labels[nodes] = np.where(cut[0], one, other)
        return labels

    def _usable(self, ends: Ints, is_open: Mask) -> Mask:
        """The open links, and closed ones only to tie on a part that is too small to be a district."""
        usable, part = is_open.copy(), components(ends[is_open], len(self._demand)).copy()
        demand = sum_by(part, self._demand, part.max() + 1)
        for link in np.flatnonzero(~is_open).tolist():
            one, other = part[ends[link]]
            if one != other and min(demand[one], demand[other]) < self._least:
                usable[link] = True
                demand[one] += demand[other]
                part[part == other] = one
        return usable

    def _divided(self, rng: np.random.Generator) -> Ints | None:
        """Each separate part gets districts by its demand, and is cut in two again and again."""
        part = components(self._ends, len(self._demand))
        demand = sum_by(part, self._demand, part.max() + 1)
        counts = np.ones(len(demand), dtype=np.int64)
        for _ in range(self._count - len(demand)):
            counts[(demand / (counts + 0.5)).argmax()] += 1
        if counts.sum() > self._count or not self._fits(demand, counts).all():
            return None
        waiting = [(np.flatnonzero(part == each), count) for each, count in enumerate(counts.tolist())]
        labels, done = np.empty(len(part), dtype=np.int64), 0
        while waiting:
            nodes, count = waiting.pop()
            if count == 1:
                labels[nodes] = done
                done += 1
            elif cut := self._cut(nodes, count, rng):
                inside, share = cut
                waiting += [(nodes[inside], share), (nodes[~inside], count - share)]
            else:
                return None
        return labels

    def _fits(self, demand: Floats, count: Ints) -> Mask:
        return (count * self._least <= demand) & (demand <= count * self._most)

    def _cut(self, nodes: Ints, count: int, rng: np.random.Generator) -> tuple[Mask, int] | None:
        """Of connected nodes that are to be `count` districts: one side of a cheap cut, and how many go there."""
        local = np.full(len(self._demand), -1)
        local[nodes] = np.arange(len(nodes))
        links = np.flatnonzero((local[self._ends] >= 0).all(axis=1))
        ends, demand = local[self._ends[links]], self._demand[nodes]
        for _ in range(DRAWING.trees):
            weight = rng.lognormal(sigma=rng.uniform(0.2, 2), size=len(links)) / self._flow[links]
            rank, size = _spanning_tree(ends, weight, len(nodes))
            running = np.append(0, demand[np.argsort(rank)].cumsum())
            below, total = running[rank + size] - running[rank], running[-1]
            share = np.clip(np.rint(count * below / total), 1, count - 1).astype(np.int64)
            tops = np.flatnonzero(self._fits(below, share) & self._fits(total - below, count - share) & (rank > 0))
            if len(tops):
                tops = rng.permutation(tops)[: DRAWING.cuts]
                sides = (rank[tops, None] <= rank) & (rank < (rank + size)[tops, None])
                best = ((sides[:, ends[:, 0]] != sides[:, ends[:, 1]]) @ self._price[links]).argmin()
                return sides[best], int(share[tops[best]])
        return None


def _spanning_tree(ends: Ints, weight: Floats, nodes: int) -> tuple[Ints, Ints]:
    """Of the lightest one: each node's rank in a depth-first walk, and the size of its subtree, whose ranks follow."""
    tree = minimum_spanning_tree(coo_array((weight, ends.T.astype(np.int32)), shape=(nodes, nodes)))
    order, parent = depth_first_order(tree, 0, directed=False)
    size, parents = [1] * nodes, parent.tolist()
    for node in order[:0:-1].tolist():
        size[parents[node]] += size[node]
    return np.argsort(order), np.array(size)
