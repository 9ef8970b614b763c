"""Modularity by repeated bisection, in the three strengths of Klapcsik et al. 2018, §2.1.

A split is a vector of ±1 over one community's nodes. It adds s·B·s / 4m to Q, with B the modularity
matrix of that community (Newman 2006).
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.graphs import row_lists
from wdsmodels.heuristics.selection import stochastic_uniform
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.search import Search

_GAIN = 1e-9
_POPULATION, _GENERATIONS = 10, 100  # the paper's
_CROSSOVER, _MUTATION = 0.8, 0.01  # MATLAB's defaults, which the paper keeps
_MOST_GA_ROUNDS = 3


@dataclass(frozen=True)
class _Community:
    nodes: Ints
    adjacency: csr_array
    degree: Floats  # in the whole graph
    edges: int  # of the whole graph

    def gains(self, sides: Floats) -> Floats:
        """What each row of `sides` adds to m·Q; -inf for one that does not split."""
        cut = (self.adjacency.nnz - np.einsum("ij,ji->i", sides, self.adjacency @ sides.T)) / 4
        gain = (self.degree.sum() ** 2 - (sides @ self.degree) ** 2) / (8 * self.edges) - cut
        return np.where(np.abs(sides.sum(axis=1)) < len(self.nodes), gain, -np.inf)

    def gain(self, side: Floats) -> float:
        return float(self.gains(side[None])[0])


Splitter = Callable[[_Community, Search], Iterator[Floats]]  # yields better and better splits


def spectral(problem: Modularity, search: Search) -> None:
    """Split by the signs of the leading eigenvector."""
    _divide(problem, search, _spectral_split)


def kernighan_lin(problem: Modularity, search: Search) -> None:
    """Fine-tune each spectral split."""
    _divide(problem, search, _tuned_split)


def genetic_bisection(
    problem: Modularity, search: Search, population: int = _POPULATION, generations: int = _GENERATIONS
) -> None:
    """Improve each fine-tuned split with a GA, whose results are fine-tuned in turn."""
    _divide(problem, search, partial(_evolved_split, individuals=population, generations=generations))


def _divide(problem: Modularity, search: Search, splitter: Splitter) -> None:
    """Always split the community that gains most, until none gains or the count is reached."""
    adjacency, labels = problem.adjacency(), np.zeros(len(problem.ids), dtype=np.int64)
    splits: list[tuple[float, Ints, list[Floats]]] = []
    fresh = [np.arange(len(labels))]
    search.offer(labels)
    for label in range(1, problem.communities or len(labels)):
        if search.stopped and problem.communities is None:
            return
        for nodes in fresh:
            if len(nodes) > 1:
                community = _Community(
                    nodes, adjacency[nodes][:, nodes], problem.degree[nodes].astype(float), len(problem.edges)
                )
                stages = list(splitter(community, search))
                splits.append((community.gain(stages[-1]), nodes, stages))
        gain, nodes, stages = splits.pop(max(range(len(splits)), key=lambda index: splits[index][0]))
        if gain <= _GAIN and problem.communities is None:
            return
        whole = labels[nodes[0]]
        for side in stages:
            labels[nodes] = np.where(side > 0, label, whole)
            search.offer(labels)
        fresh = [nodes[stages[-1] > 0], nodes[stages[-1] < 0]]


def _spectral_split(community: _Community, search: Search) -> Iterator[Floats]:
    adjacency, degree, size = community.adjacency, community.degree, len(community.nodes)
    scaled = degree / (2 * community.edges)
    diagonal = adjacency.sum(axis=1) - scaled * degree.sum()
    leading = np.cos(np.arange(size))  # a fixed start, so that no seed is needed
    if size <= 200:
        leading = np.linalg.eigh(adjacency.toarray() - np.outer(scaled, degree) - np.diag(diagonal))[1][:, -1]
    elif not search.stopped:
        matrix = LinearOperator(
            (size, size), lambda x: adjacency @ x - scaled * (degree @ x) - diagonal * x, dtype=float
        )
        with contextlib.suppress(ArpackNoConvergence):
            leading = eigsh(matrix, k=1, which="LA", v0=leading, tol=1e-8, ncv=40)[1][:, 0]
    side = np.where(leading < 0, -1.0, 1.0)
    if abs(side.sum()) == size:  # nothing gains, but a fixed count may need a split all the same
        side[degree.argmin()] *= -1
    search.evaluations += min(search.evaluations_left, 1)
    yield side


def _tuned_split(community: _Community, search: Search) -> Iterator[Floats]:
    yield (side := next(_spectral_split(community, search)))
    yield from _fine_tuning(community, search, side)


def _fine_tuning(community: _Community, search: Search, side: Floats) -> Iterator[Floats]:
    """Kernighan-Lin passes until one gains nothing. Yields the split halfway through each, and at its end."""
    indptr, indices = row_lists(community.adjacency)
    while not search.stopped:
        allowed = search.evaluations_left
        moves, tried = _kernighan_lin_pass(indptr, indices, community.degree, community.edges, side.copy(), allowed)
        search.evaluations += tried
        if not len(moves):
            return
        for part in np.array_split(moves, 2):
            side = side.copy()
            side[part] *= -1
            yield side


def _evolved_split(community: _Community, search: Search, individuals: int, generations: int) -> Iterator[Floats]:
    for best in _tuned_split(community, search):
        yield best
    for _ in range(_MOST_GA_ROUNDS):
        for individual in _evolve(community, search, best, individuals, generations):
            *_, tuned = individual, *_fine_tuning(community, search, individual)
            if community.gain(tuned) > community.gain(best) + _GAIN:
                yield (best := tuned)
        if search.stopped or _is_two_regions(community, best):
            return


def _evolve(community: _Community, search: Search, best: Floats, individuals: int, generations: int) -> Floats:
    """The last generation. Of each, one individual is the elite, and the others are crossed or mutated."""
    rng, size = search.rng, len(best)
    population = np.vstack((best, rng.choice([-1.0, 1.0], (individuals - 1, size))))
    crossed = round(_CROSSOVER * (individuals - 1))
    for _ in range(0 if search.stopped else min(generations, search.evaluations_left // individuals)):
        losses = -community.gains(population)
        search.evaluations += individuals
        parents = population[stochastic_uniform(losses, individuals - 1 + crossed, rng)]
        mothers, fathers, mutants = np.split(parents, [crossed, 2 * crossed])
        children = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
        mutants = np.where(rng.random(mutants.shape) < _MUTATION, -mutants, mutants)
        population = np.vstack((population[losses.argmin()], children, mutants))
    return np.unique(population, axis=0)


def _is_two_regions(community: _Community, side: Floats) -> bool:
    halves = (np.flatnonzero(side == sign) for sign in (-1, 1))
    return all(connected_components(community.adjacency[half][:, half])[0] == 1 for half in halves)


@kernel
def _kernighan_lin_pass(
    indptr: Ints, indices: Ints, degree: Floats, edges: int, side: Floats, allowed: int
) -> tuple[Ints, int]:
    """Move the best boundary node, gain or lose, until each has moved once or the `allowed` moves were weighed.

    Returns the moves that lead to the best split on the way, and how many moves were weighed.
    """
    size = len(side)
    inner = indptr[1:] - indptr[:-1]
    across = np.zeros(size, np.int64)
    for node in range(size):
        for other in indices[indptr[node] : indptr[node + 1]]:
            across[node] += side[other] != side[node]
    boundary = [node for node in range(size) if across[node]]
    listed = across > 0
    surplus, balance = (side * degree).sum(), side.sum()
    moves, total, most, kept, tried = [0][:0], 0.0, _GAIN, 0, 0
    while boundary and tried + len(boundary) <= allowed:
        best, best_gain = -1, -np.inf
        for place, node in enumerate(boundary):
            gain = 2 * across[node] - inner[node] + degree[node] * (side[node] * surplus - degree[node]) / (2 * edges)
            if across[node] and gain > best_gain:
                best, best_gain = place, gain
        tried += len(boundary)
        if best < 0:
            break
        node = boundary[best]
        boundary[best] = boundary[-1]
        boundary.pop()
        side[node] = -side[node]
        surplus += 2 * side[node] * degree[node]
        balance += 2 * side[node]
        for other in indices[indptr[node] : indptr[node + 1]]:
            across[other] += 1 if side[other] != side[node] else -1
            if not listed[other]:
                listed[other] = True
                boundary.append(other)
        moves.append(node)
        total += best_gain
        if total > most and abs(balance) < size:
            most, kept = total + _GAIN, len(moves)
    return np.array(moves)[:kept], tried
