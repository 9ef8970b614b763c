"""Pressure DMAs and segmentation, by the weight-based indices."""

from itertools import combinations, permutations
from typing import Any

import pyomo.environ as pyo

from wdsmodels.formulations.layout import sensor_model
from wdsmodels.problems.indices import Index
from wdsmodels.problems.sites import Sites


def districts(index: Index, sites: Sites) -> pyo.ConcreteModel:
    """Eqs. 1, 2, 5 and 10 of Simone et al. 2016. The squared weight of a module is a sum over its pairs.

    max 1 − u Σ c_j y_j − Σ w_a w_b z_ab  such that  z_aa = 1,  z_ac ≥ z_ab − y_j  if j holds b and c
    """
    m = sensor_model("districts", sites)
    holds = {site: index.items_of(joint).tolist() for joint, site in enumerate(sites.ids)}
    opened = {site: m.placed[site] if site in m.sites else 0 for site in holds}
    weight = index.value.tolist()

    m.links = pyo.Set(initialize=range(index.links))
    m.parts = pyo.Set(initialize=range(len(weight)))
    m.steps = pyo.Set(dimen=3, initialize=[(j, b, c) for j, held in holds.items() for b, c in permutations(held, 2)])
    m.joined = pyo.Var(m.links, m.parts, bounds=(0, 1))

    @m.Constraint(m.links)
    def with_itself(m, a):
        return m.joined[a, a] == 1

    @m.Constraint(m.links, m.steps)
    def through_shut_joints(m, a, j, b, c):
        return m.joined[a, c] >= m.joined[a, b] - opened[j]

    spent = sum(price * opened[site] for site, price in zip(sites.ids, index.price.tolist(), strict=True))
    if index.counts_modules:
        spent -= _long_modules(m, index, holds, opened) - 1
    squares = pyo.quicksum(weight[a] * weight[b] * m.joined[a, b] for a in m.links for b in m.links)
    m.modularity = pyo.Objective(expr=1 - index.unit * spent - squares, sense=pyo.maximize)
    return m


def _long_modules(m: pyo.ConcreteModel, index: Index, holds: dict[str, list[int]], opened: dict) -> Any:
    """Their number (eq. 9): each has one leading link, to which enough length flows through shut joints."""
    length = (index.length / (index.least_length or 1)).clip(max=1).tolist()  # in minimum lengths
    m.arms = pyo.Set(dimen=2, initialize=[(j, part) for j, held in holds.items() for part in held])
    m.leads = pyo.Var(m.links, domain=pyo.Binary)
    m.flow = pyo.Var(m.arms, bounds=(-1, 1))  # from a joint into a part
    joints_of = {part: [j for j, held in holds.items() if part in held] for part in m.parts}

    @m.Constraint(list(combinations(m.links, 2)))
    def one_leader(m, a, b):
        return m.leads[a] + m.leads[b] + m.joined[a, b] <= 2

    @m.Constraint(m.arms, [-1, 1])
    def no_flow_when_open(m, j, part, sign):
        return sign * m.flow[j, part] <= 1 - opened[j]

    @m.Constraint(list(holds))
    def joint_balance(m, j):
        return sum(m.flow[j, part] for part in holds[j]) == 0

    @m.Constraint(m.parts)
    def gathers_enough(m, part):
        needed = m.leads[part] if part in m.links and index.least_length else 0
        return length[part] + sum(m.flow[j, part] for j in joints_of[part]) >= needed

    return pyo.quicksum(m.leads.values())
