"""Grouping, as a MILP."""

from collections.abc import Sequence
from itertools import combinations

import pyomo.environ as pyo

from wdsmodels.arrays import Floats


def balanced_groups(correlation: Floats, ids: Sequence[str], groups: int) -> pyo.ConcreteModel:
    """min Σ c_ij z_ij  such that  z_ij = 1 just where i and j share a group, and sizes differ by one at most."""
    smallest, largest = len(ids) // groups, -(-len(ids) // groups)
    cost = {(ids[i], ids[j]): float(correlation[i, j]) for i, j in combinations(range(len(ids)), 2)}

    m = pyo.ConcreteModel("grouping")
    m.sensors = pyo.Set(initialize=ids)
    m.groups = pyo.Set(initialize=range(groups))
    m.pairs = pyo.Set(dimen=2, initialize=list(cost))
    m.member = pyo.Var(m.sensors, m.groups, domain=pyo.Binary)
    m.together = pyo.Var(m.pairs, bounds=(0, 1))

    @m.Constraint(m.sensors)
    def in_one_group(m, i):
        return sum(m.member[i, g] for g in m.groups) == 1

    @m.Constraint(m.groups)
    def balanced(m, g):
        return (smallest, sum(m.member[i, g] for i in m.sensors), largest)

    @m.Constraint(m.pairs, m.groups)
    def together_if_both(m, i, j, g):
        return m.together[i, j] >= m.member[i, g] + m.member[j, g] - 1

    @m.Constraint(m.pairs, m.groups)
    def apart_if_one(m, i, j, g):
        return m.together[i, j] <= 1 - m.member[i, g] + m.member[j, g]

    @m.Constraint(m.sensors)
    def has_companions(m, i):
        """Implied for whole numbers, but without it the relaxation puts nobody together."""
        companions = [m.together[pair] for pair in m.pairs if i in pair]
        return (smallest - 1, sum(companions), largest - 1) if companions else pyo.Constraint.Skip

    @m.Constraint(m.sensors, m.groups)
    def groups_open_in_order(m, i, g):
        """Breaks the symmetry: a group's first sensor comes after that of the group before."""
        if g == 0:
            return pyo.Constraint.Skip
        return m.member[i, g] <= sum(m.member[earlier, g - 1] for earlier in ids[: ids.index(i)])

    m.correlation = pyo.Objective(
        expr=pyo.quicksum(cost[pair] * m.together[pair] for pair in m.pairs), sense=pyo.minimize
    )
    return m
