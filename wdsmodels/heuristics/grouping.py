"""Heuristics for grouping: the clustering of Yu et al. 2022, random groups, annealing and swaps."""

import numpy as np
import scipy

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.heuristics.cooling import Cooling
from wdsmodels.problems.grouping import Grouping
from wdsmodels.problems.search import Search

# Round figures.
_MOST_MOVES = 500_000  # in a level, for the memory that their draws take
_FEWEST_LEVELS = 50  # that a budget of evaluations is cut into


def cluster(problem: Grouping, search: Search) -> None:
    """Average linkage with the correlation as the distance (eq. 10), and then the paper's rebalancing.

    A group that is too large is clustered again, and the smaller piece joins the nearest other group. The paper
    does not say how this ends; here single sensors move once no piece fits.
    """
    labels, correlation = _clustered(problem.correlation, problem.groups), problem.correlation
    while np.ptp(sizes := np.bincount(labels, minlength=problem.groups)) > 1:
        members = np.flatnonzero(labels == sizes.argmax())
        halves = _clustered(correlation[np.ix_(members, members)], 2)
        pieces = [members[halves == np.bincount(halves).argmin()]]
        if sizes.min() + len(pieces[0]) >= sizes.max():
            pieces = list(members[:, None])
        moves = [
            (
                correlation[np.ix_(piece, labels == group)].mean() - correlation[np.ix_(piece, members)].mean(),
                index,
                group,
            )
            for index, piece in enumerate(pieces)
            for group in np.flatnonzero(sizes + len(piece) < sizes.max())
        ]
        _, index, group = min(moves)
        labels[pieces[index]] = group
    search.evaluations += 1  # it weighs correlations, and scores no split but its answer
    search.offer(labels)


def _clustered(correlation: Floats, groups: int) -> Ints:
    if groups == len(correlation):
        return np.arange(groups)
    # A shift changes no average's rank, and SciPy wants distances of 0 or more.
    tree = scipy.cluster.hierarchy.linkage(scipy.spatial.distance.squareform(correlation + 2, checks=False), "average")
    return scipy.cluster.hierarchy.cut_tree(tree, n_clusters=groups)[:, 0].astype(np.int64)


def random_groups(problem: Grouping, search: Search) -> None:
    """One draw, as the paper's baseline is; or the best of as many as a budget allows."""
    _draw(problem, search)
    while search.max_evaluations and not search.stopped:
        _draw(problem, search)


def _draw(problem: Grouping, search: Search) -> None:
    search.evaluations += 1
    search.offer(problem.dealt(search.rng.permutation(len(problem.ids))))


def anneal_groups(problem: Grouping, search: Search, cooling: float | None = None) -> None:
    """Sousa's schedule, with the number of pairs for that of pipes. A move swaps two sensors' groups."""
    _draw(problem, search)
    labels, schedule = search.best.copy(), Cooling(search.objective or 1.0, cooling)
    pairs = len(labels) * (len(labels) - 1) // 2 + 1
    longest_level = _MOST_MOVES
    if search.max_evaluations:
        longest_level = min(search.max_evaluations // _FEWEST_LEVELS + 1, _MOST_MOVES)
    while not schedule.frozen and not search.stopped:
        schedule.keep_up_with(search.share_spent)
        moves = min(schedule.effort * pairs, longest_level, search.evaluations_left)
        sensors = search.rng.integers(len(labels), size=(moves, 2))
        allowances = search.rng.exponential(schedule.temperature, moves)
        best, accepted = _swap(problem.correlation, labels, problem.groups, sensors, allowances)
        search.evaluations += moves
        before = search.objective
        search.offer(best)
        schedule.next_level(accepted / moves, search.objective < before - 1e-12)


@kernel
def _swap(correlation: Floats, labels: Ints, groups: int, sensors: Ints, allowances: Floats) -> tuple[Ints, int]:
    """Metropolis moves on `labels`. Returns the best seen, and how many moves changed the objective."""
    affinity, sizes = np.zeros((groups, len(labels))), np.zeros(groups, np.int64)
    for sensor, group in enumerate(labels):
        sizes[group] += 1
        for other in range(len(labels)):
            affinity[group, other] += correlation[sensor, other]
    best, value, least, accepted = labels.copy(), 0.0, 0.0, 0
    for move in range(len(sensors)):
        one, two = sensors[move, 0], sensors[move, 1]
        first, second = labels[one], labels[two]
        # From a larger group, a sensor may also go alone.
        swaps = 0 if sizes[first] > sizes[second] and move % 2 else 1
        rise = (
            affinity[second, one]
            - affinity[first, one]
            + swaps * (affinity[first, two] - affinity[second, two] - 2 * correlation[one, two])
        )
        if first == second or rise > allowances[move]:
            continue
        labels[one], labels[two] = second, first if swaps else second
        sizes[first], sizes[second] = sizes[first] - 1 + swaps, sizes[second] + 1 - swaps
        for other in range(len(labels)):
            change = swaps * correlation[two, other] - correlation[one, other]
            affinity[first, other] += change
            affinity[second, other] -= change
        value += rise
        accepted += abs(rise) > 1e-12
        if value < least - 1e-12:
            best, least = labels.copy(), value
    return best, accepted
