"""The Leiden algorithm (Traag, Waltman and van Eck 2019), with a free or a fixed number of communities."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.compiled import kernel_in_place
from wdsmodels.graphs import row_lists
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.search import Search

_GAIN = 1e-10  # less than this is rounding


@dataclass(frozen=True)
class WeightedGraph:
    """A partition's value is, for each part, its inner edges' weight − curvature × (its nodes' weight)²."""

    adjacency: csr_array  # symmetric, with an empty diagonal
    weight: Floats
    curvature: float

    @classmethod
    def of(cls, problem: Modularity) -> "WeightedGraph":
        """Its value is m·Q."""
        return cls(problem.adjacency(), problem.degree.astype(float), 1 / (4 * len(problem.edges)))

    def merged(self, labels: Ints) -> "WeightedGraph":
        """One node for each label, which must run from 0 without gaps."""
        adjacency, size = self.adjacency, labels.max() + 1
        start, end = labels.repeat(np.diff(adjacency.indptr)), labels[adjacency.indices]
        pairs, pair_of = np.unique((start * size + end)[start != end], return_inverse=True)
        rows = (
            sum_by(pair_of, adjacency.data[start != end]),
            pairs % size,
            pairs.searchsorted(np.arange(size + 1) * size),
        )
        return WeightedGraph(csr_array(rows, shape=(size, size)), sum_by(labels, self.weight), self.curvature)

    def arrays(self) -> tuple[Ints, Ints, Floats, Floats, float]:
        return *row_lists(self.adjacency), self.adjacency.data, self.weight, self.curvature


def leiden(problem: Modularity, search: Search) -> None:
    """One run, repeated on its own result until it changes nothing."""
    search.offer(find_partition(WeightedGraph.of(problem), search, problem.communities))


def find_partition(graph: WeightedGraph, search: Search, count: int | None = None) -> Ints:
    singletons = np.arange(len(graph.weight))
    labels = refine_partition(graph, search, singletons)
    if count is None:
        return labels
    # Find at least `count` communities, merge the surplus, and go on with the number held.
    finer = graph
    while labels.max() + 1 < count:
        if finer.curvature * graph.weight.min() ** 2 > graph.adjacency.max() or graph.weight.min() == 0:
            labels = singletons
        else:
            finer = replace(finer, curvature=finer.curvature * search.rng.uniform(1.1, 1.6))
            labels = refine_partition(finer, search, labels)
    return refine_partition(graph, search, _merge_down(graph, labels, count, search.rng), hold_count=True)


def refine_partition(graph: WeightedGraph, search: Search, labels: Ints, hold_count: bool = False) -> Ints:
    """Leiden iterations from the given partition, until two in a row gain nothing."""
    idle = 0
    while idle < 2:
        labels, gain = _iterate(graph, search, consecutive(labels), hold_count)
        idle = 0 if gain > _GAIN else idle + 1
        if search.stopped:
            break
    return consecutive(labels)


def consecutive(labels: Ints) -> Ints:
    labels = labels - labels.min()
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _iterate(graph: WeightedGraph, search: Search, labels: Ints, hold_count: bool) -> tuple[Ints, float]:
    """Move nodes, split each community into well-knit pieces, make each piece a node, and repeat."""
    node_of = np.arange(len(labels))
    total = 0.0
    while True:
        arrays, size = graph.arrays(), len(labels)
        members = np.bincount(labels, minlength=size)
        vacant = np.argsort(members > 0, kind="stable")  # a stack, with the free labels at its bottom
        communities = sum_by(labels, graph.weight, size), members, vacant, int(np.count_nonzero(members))
        scratch = np.zeros(size), np.ones(size, dtype=bool)
        queue, allowed = search.rng.permutation(size), search.evaluations_left
        gain, tried = _move_nodes(*arrays, labels, *communities, queue, allowed, hold_count, *scratch)
        total += gain
        search.evaluations += tried
        draws = search.rng.random(len(arrays[1]))
        pieces, scratch = np.arange(size), (np.zeros(size), np.ones(size, dtype=bool))
        _knit(*arrays, labels, search.rng.permutation(size), draws, pieces, graph.weight.copy(), *scratch)
        pieces = consecutive(pieces)
        if pieces.max() + 1 == size:
            return labels[node_of], total
        piece_labels = np.empty(pieces.max() + 1, dtype=np.int64)
        piece_labels[pieces] = labels
        graph, labels, node_of = graph.merged(pieces), consecutive(piece_labels), pieces[node_of]


def _merge_down(graph: WeightedGraph, labels: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Merge the two communities that lose least, with some random noise, until `count` are left."""
    while (size := labels.max() + 1) > count:
        coarse = graph.merged(labels)
        edges = coarse.adjacency.tocoo()
        lightest = np.argsort(coarse.weight)[:2]  # the best pair that no edge joins
        first, second = np.append(edges.coords[0], lightest[0]), np.append(edges.coords[1], lightest[1])
        penalty = 2 * coarse.curvature * coarse.weight[first] * coarse.weight[second]
        best = (np.append(edges.data, 0) - penalty * rng.uniform(0.6, 1.4, len(first))).argmax()
        renumber = np.arange(size)
        renumber[second[best]] = first[best]
        labels = consecutive(renumber)[labels]
    return labels


@kernel_in_place
def _move_nodes(
    indptr: Ints,
    indices: Ints,
    strength: Floats,
    weight: Floats,
    curvature: float,
    labels: Ints,
    load: Floats,
    members: Ints,
    vacant: Ints,
    in_use: int,
    queue: Ints,
    allowed: int,
    hold_count: bool,
    tie: Floats,
    waiting: Mask,
) -> tuple[float, int]:
    """Give each node its best community, and look again at the neighbours of one that moves."""
    size = len(labels)
    head, tail, total = 0, size, 0.0
    while head < tail and head < allowed:
        node = queue[head % size]
        head += 1
        waiting[node] = False
        own, price = labels[node], 2 * curvature * weight[node]
        if hold_count and members[own] == 1:
            continue
        load[own] -= weight[node]
        members[own] -= 1
        for edge in range(indptr[node], indptr[node + 1]):
            tie[labels[indices[edge]]] += strength[edge]
        stay = tie[own] - price * load[own]
        best, most = own, stay + _GAIN
        if hold_count:  # a community need not be connected, so the lightest is always a choice
            lightest = 0
            for label in range(in_use):
                lightest = label if load[label] < load[lightest] else lightest
            if -price * load[lightest] > most:
                best, most = lightest, tie[lightest] - price * load[lightest]
        elif members[own] > 0 and most < 0:
            best, most = vacant[size - in_use - 1], 0.0
        for edge in range(indptr[node], indptr[node + 1]):
            label = labels[indices[edge]]
            if tie[label] - price * load[label] > most:
                best, most = label, tie[label] - price * load[label]
        for edge in range(indptr[node], indptr[node + 1]):
            tie[labels[indices[edge]]] = 0.0
        if best != own:
            total += most - stay
            if members[best] == 0:
                in_use += 1
            if members[own] == 0:
                vacant[size - in_use] = own
                in_use -= 1
            for neighbour in indices[indptr[node] : indptr[node + 1]]:
                if labels[neighbour] != best and not waiting[neighbour]:
                    waiting[neighbour] = True
                    queue[tail % size] = neighbour
                    tail += 1
        labels[node] = best
        load[best] += weight[node]
        members[best] += 1
    return total, head


@kernel_in_place
def _knit(
    indptr: Ints,
    indices: Ints,
    strength: Floats,
    weight: Floats,
    curvature: float,
    labels: Ints,
    order: Ints,
    draws: Floats,
    pieces: Ints,
    load: Floats,
    tie: Floats,
    alone: Mask,
) -> None:
    """Let each node that is still alone join a piece of its community, drawn with a bias to gain."""
    for node in order:
        if not alone[node]:
            continue
        for edge in range(indptr[node], indptr[node + 1]):
            if labels[indices[edge]] == labels[node]:
                tie[pieces[indices[edge]]] += strength[edge]
        best, most = node, 0.0
        for edge in range(indptr[node], indptr[node + 1]):
            piece = pieces[indices[edge]]
            draw = (tie[piece] - 2 * curvature * weight[node] * load[piece]) * (1 + draws[edge])
            tie[piece] = 0.0
            if draw > most:
                best, most = piece, draw
        if best != node:
            pieces[node] = best
            load[best] += weight[node]
            alone[node] = alone[best] = False
