"""Modularity as clique partitioning."""

from collections.abc import Sequence
from itertools import combinations

import pyomo.environ as pyo

from wdsmodels.arrays import Ints


def clique_partitioning(
    ids: Sequence[str], edges: Ints, communities: int | None = None, triangles: bool = True
) -> pyo.ConcreteModel:
    """Choose the pairs of nodes that share a community (eq. 1 of Klapcsik et al. 2018).

    max (Σ_ij∈E x_ij − Σ_i<j k_i k_j x_ij / 2m − Σ_i k_i² / 4m) / m  such that  x_ij + x_jk − x_ik ≤ 1

    Without `triangles`, the caller adds those inequalities as they are violated.
    """
    linked = {(ids[i], ids[j]) for i, j in edges.tolist()}
    degree = dict.fromkeys(ids, 0)
    for node in edges.ravel().tolist():
        degree[ids[node]] += 1
    size = len(linked)

    m = pyo.ConcreteModel("modularity")
    m.nodes = pyo.Set(initialize=ids)
    m.pairs = pyo.Set(dimen=2, initialize=list(combinations(ids, 2)))
    m.together = pyo.Var(m.pairs, domain=pyo.Binary)

    if triangles:
        m.triples = pyo.Set(dimen=3, initialize=list(combinations(ids, 3)))

        @m.Constraint(m.triples, [0, 1, 2])
        def transitive(m, i, j, k, implied):
            sides = m.together[i, j], m.together[j, k], m.together[i, k]
            return sides[implied - 1] + sides[implied - 2] - sides[implied] <= 1

    if communities is not None:
        # Communities are counted by their first nodes.
        m.leads = pyo.Var(m.nodes, bounds=(0, 1))
        m.community_count = pyo.Constraint(expr=pyo.quicksum(m.leads.values()) == communities)

        @m.Constraint(m.pairs)
        def follower_does_not_lead(m, earlier, node):
            return m.leads[node] + m.together[earlier, node] <= 1

        @m.Constraint(m.nodes)
        def first_leads(m, node):
            return m.leads[node] + sum(m.together[earlier, node] for earlier in ids[: ids.index(node)]) >= 1

    gain = pyo.quicksum(
        (((i, j) in linked) - degree[i] * degree[j] / (2 * size)) / size * m.together[i, j] for i, j in m.pairs
    )
    m.modularity = pyo.Objective(expr=gain - sum(k**2 for k in degree.values()) / (4 * size**2), sense=pyo.maximize)
    return m
