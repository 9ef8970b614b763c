"""Clique partitioning, with the triangle inequalities added only as they are violated."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.engines.highs import Program
from wdsmodels.exact.engines.interrupts import abandonable
from wdsmodels.exact.engines.solvers import HIGHS, solve_model
from wdsmodels.exact.engines.textbook import require_room
from wdsmodels.formulations.modularity import clique_partitioning
from wdsmodels.problems.modularity import Modularity
from wdsmodels.problems.search import Search


def solve_with_triangles(problem: Modularity, search: Search, solver: str) -> list[list[int]]:
    """The search must hold a partition already. Gives the triangles that were added, as three nodes each."""
    nodes = len(problem.ids)
    search.prover = f"the textbook Pyomo model with triangles added as they are violated, solved by {solver}"
    require_room(nodes**2, problem)
    with abandonable(search):
        model = clique_partitioning(problem.ids, problem.edges, problem.communities, triangles=False)
    first, second = np.triu_indices(nodes, 1)
    pair = np.zeros((nodes, nodes), dtype=np.int64)
    pair[first, second] = pair[second, first] = np.arange(len(first))

    def offer(together: Floats) -> None:
        joined = together > 0.5
        graph = coo_array((together[joined], (first[joined], second[joined])), shape=pair.shape)
        search.offer(connected_components(graph, directed=False)[1])

    def incumbent() -> Floats:
        return (search.best[first] == search.best[second]).astype(float)

    if solver == HIGHS:
        return _cut_in_highs(model, search, pair, offer, incumbent)
    variables = list(model.together.values())
    model.triangles, added = pyo.ConstraintList(), list[list[int]]()
    while not search.finished:
        together = solve_model(model, search, solver, variables, incumbent(), offer).values
        if together is None or not len(cuts := _violated_triangles(together, pair)):
            break
        added += cuts.tolist()
        for one, other, implied in _pairs_of(cuts, pair).tolist():
            model.triangles.add(variables[one] + variables[other] - variables[implied] <= 1)
    return added


def _cut_in_highs(
    model: pyo.ConcreteModel,
    search: Search,
    pair: Ints,
    offer: Callable[[Floats], None],
    incumbent: Callable[[], Floats],
) -> list[list[int]]:
    """The relaxation finds most of the triangles that matter, and cheaply, so it goes first."""
    with abandonable(search):
        program = Program(model, search, keep=model.together.values(), expected=search.objective)
    columns = program.columns(model.together.values())
    relax, added = True, list[list[int]]()
    while not search.finished:
        outcome = program.solve(
            relax=relax,
            start=None if relax else (columns, incumbent()),
            on_bound=search.prove,
            on_solution=lambda values: offer(values[columns]),
        )
        search.prove(outcome.bound)
        if outcome.values is None:
            break
        offer(outcome.values[columns])
        cuts = _violated_triangles(outcome.values[columns], pair)
        if search.finished or not (len(cuts) or relax):
            break
        added += cuts.tolist()
        relax = relax and len(cuts) > 0
        rows = (
            np.tile([1.0, 1.0, -1.0], len(cuts)),
            columns[_pairs_of(cuts, pair)].ravel(),
            3 * np.arange(len(cuts) + 1),
        )
        program.add_rows(csr_array(rows, shape=(len(cuts), program.width)), -np.inf, 1.0)
    return added


def _pairs_of(triangles: Ints, pair: Ints) -> Ints:
    """The two pairs that imply the third, and that."""
    return pair[triangles[:, [0, 1, 0]], triangles[:, [1, 2, 2]]]


def _violated_triangles(together: Floats, pair: Ints) -> Ints:
    """For each pair, its most violated triangle: its one node, a middle one, and its other."""
    x = together[pair]
    np.fill_diagonal(x, 0)
    cuts = []
    for node in range(len(x) - 1):
        others = np.arange(node + 1, len(x))
        through = x[node] + x[others]
        middle = through.argmax(axis=1)
        violated = through.max(axis=1) - x[node, others] > 1 + 1e-6
        middle, others = middle[violated], others[violated]
        cuts.append(np.column_stack((np.full(len(others), node), middle, others)))
    return np.concatenate(cuts)
