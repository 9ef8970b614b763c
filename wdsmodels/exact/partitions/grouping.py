"""Exact grouping, as a search for the closest point of a lattice.

With x_g the indicator of group g less 1/G, the objective is a constant + ½ Σ_g x_gᵀ C x_g. Adding a diagonal,
or a multiple of the all-ones matrix, to C changes only the constant. So C is made positive definite with as
large a constant as can be: that is the semidefinite bound. Then C = LLᵀ turns the rest into a sum of squares,
one more of which is known with each sensor placed, and a depth-first search cuts off at the best known.
"""

import itertools

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.proofs import TOO_LARGE
from wdsmodels.exact.engines.solvers import solve_model
from wdsmodels.exact.engines.textbook import require_room
from wdsmodels.formulations.grouping import balanced_groups
from wdsmodels.heuristics.grouping import anneal_groups
from wdsmodels.problems.grouping import Grouping
from wdsmodels.problems.modularity import numbered_from_one
from wdsmodels.problems.search import SIMPLE_BOUND, Search

PROOF = "our semidefinite bound and depth-first search, with no solver"
_NODES_AT_A_TIME = 1_000_000
_MOST_CHECKED_TURNS = 30  # of so many nodes: about a minute for the check


def textbook_model(problem: Grouping) -> pyo.ConcreteModel:
    require_room(len(problem.ids) ** 2 * problem.groups, problem)
    return balanced_groups(problem.correlation, problem.ids, problem.groups)


def solve_textbook(problem: Grouping, search: Search, solver: str) -> None:
    _start(problem, search)
    if search.finished:
        return
    with abandonable(search):
        model = textbook_model(problem)
    start = np.eye(problem.groups)[numbered_from_one(search.best) - 1].ravel()

    def offer(member: Floats) -> None:
        search.offer(member.reshape(-1, problem.groups).argmax(axis=1))

    solve_model(model, search, solver, list(model.member.values()), start, offer)


def solve_scalable(problem: Grouping, search: Search) -> None:
    _start(problem, search)
    search.certificate = {"simple": True}
    if search.finished:
        return
    shift, diagonal, constant = _convexified(problem, search)
    search.prove(constant)
    order = _telling_first(matrix := problem.correlation + shift + np.diag(diagonal))
    search.certificate = {"shift": shift, "diagonal": diagonal.tolist(), "order": order.tolist()}
    # Flipped, the factor's row t involves only the first t + 1 sensors of the order.
    factor = np.ascontiguousarray(np.linalg.cholesky(matrix[np.ix_(order[::-1], order[::-1])])[::-1, ::-1] / np.sqrt(2))
    # Each radius that holds no solution is a bound, so a search that cannot finish still proves more and more.
    for share in 0.85 ** np.arange(16, -1, -1):
        if not search.finished and _exhaust(problem, search, factor, order, constant, share):
            search.prove_unless_best(
                constant + share * (search.objective - constant) if share < 1 else search.objective
            )


def _start(problem: Grouping, search: Search) -> None:
    anneal_groups(problem, search)
    size, larger = divmod(len(problem.ids), problem.groups)
    pairs = problem.groups * size * (size - 1) // 2 + larger * size
    search.prove(
        float(np.sort(problem.correlation[np.triu_indices(len(problem.ids), 1)])[:pairs].sum()), by=SIMPLE_BOUND
    )


def _convexified(problem: Grouping, search: Search) -> tuple[float, Floats, float]:
    """A number and a diagonal that make the correlations positive definite, and their constant. By a barrier method."""
    sensors, groups = len(problem.ids), problem.groups
    imbalance = (sensors % groups) * (1 - sensors % groups / groups)  # Σ_g (size_g − mean size)²
    ones = 20.0 if imbalance == 0 else 0.0
    base = problem.correlation + ones
    diagonal = np.full(sensors, 1 - np.linalg.eigvalsh(base)[0])
    for barrier in 0.3 ** np.arange(9):
        for _ in range(0 if search.stopped else 30):
            inverse = np.linalg.inv(base + np.diag(diagonal))
            slope = inverse.diagonal() - 1 / barrier
            step = np.linalg.solve(inverse**2, slope)
            decrement = np.sqrt(max(step @ slope, 0))
            diagonal += step / (1 + decrement)  # damped, so that it stays inside
            if decrement < 0.1:
                break
    constant = problem.correlation.sum() / groups - diagonal.sum() * (1 - 1 / groups) - ones * imbalance
    return ones, diagonal, float(constant / 2)


def _telling_first(matrix: Floats) -> Ints:
    """An order in which each sensor's square is as large as it can be, so that the search cuts off early."""
    covariance, order = np.linalg.inv(matrix), []
    left = np.ones(len(matrix), dtype=bool)
    for _ in range(len(matrix)):
        order.append(sensor := int(np.where(left, covariance.diagonal(), np.inf).argmin()))
        covariance = covariance - np.outer(covariance[sensor], covariance[sensor]) / covariance[sensor, sensor]
        left[sensor] = False
    return np.array(order)


def _exhaust(problem: Grouping, search: Search, factor: Floats, order: Ints, constant: float, share: float) -> bool:
    """Visit every solution within a share of the best one's distance; say whether there was time."""
    sensors, groups = len(order), problem.groups
    labels, sums = np.full(sensors, -1), np.zeros((sensors + 1, groups, sensors))
    squares, sizes, depth = np.zeros(sensors + 1), np.zeros(groups, dtype=np.int64), 0
    sums[0] = -factor.sum(axis=0) / groups
    for turn in itertools.takewhile(lambda _: not search.stopped, itertools.count()):
        radius = share * (search.objective - constant) - 1e-13
        depth = _descend(factor, radius, labels, sums, squares, sizes, depth, _NODES_AT_A_TIME)
        if depth < 0:
            if turn > _MOST_CHECKED_TURNS:  # its check has to go over the same partial splits
                search.certificate = dict(TOO_LARGE)
            return True
        if depth == sensors:
            search.offer(labels[order.argsort()])
            depth -= 1
    return False


@kernel
def _descend(
    factor: Floats, radius: float, labels: Ints, sums: Floats, squares: Floats, sizes: Ints, depth: int, nodes: int
) -> int:
    """Go on with the search, and return its depth: -1 at its end, and the number of sensors at a solution.

    `sums[t, g, r]` is row r of the factor times group g's indicator, with the first t sensors placed.
    """
    sensors, groups = len(labels), len(sizes)
    smallest, larger_groups = sensors // groups, sensors % groups
    for _ in range(nodes):
        if depth < 0 or depth == sensors:
            break
        group = labels[depth]
        if group >= 0:
            sizes[group] -= 1
        here, pivot = sums[depth], factor[depth, depth]
        unplaced, larger = squares[depth] + pivot**2, 0
        for each in range(groups):
            unplaced += here[each, depth] ** 2
            larger += sizes[each] > smallest
        chosen = -1
        for each in range(group + 1, groups):
            if each and not sizes[each - 1]:  # groups open in order, which breaks their symmetry
                break
            has_room = sizes[each] < smallest or (sizes[each] == smallest and larger < larger_groups)
            if has_room and unplaced + 2 * pivot * here[each, depth] < radius:
                chosen = each
                break
        labels[depth] = chosen
        if chosen < 0:
            depth -= 1
            continue
        sizes[chosen] += 1
        squares[depth + 1] = unplaced + 2 * pivot * here[chosen, depth]
        for each in range(groups):
            for row in range(depth + 1, sensors):
                sums[depth + 1, each, row] = here[each, row] + (each == chosen) * factor[depth, row]
        depth += 1
    return depth
