"""The part that every sensor model shares."""

import math

import pyomo.environ as pyo

from wdsmodels.problems.sites import Sites


def sensor_model(name: str, sites: Sites) -> pyo.ConcreteModel:
    """A model with `placed[site]`, by the user's IDs: the existing sensors, and those allowed anew."""
    cost = {sites.ids[site]: float(sites.cost[site]) for site in sites.candidates}

    m = pyo.ConcreteModel(name)
    m.existing = pyo.Set(initialize=[sites.ids[site] for site in sites.existing])
    m.candidates = pyo.Set(initialize=list(cost))
    m.sites = pyo.Set(initialize=[*m.existing, *m.candidates])
    m.placed = pyo.Var(m.sites, domain=pyo.Binary)

    @m.Constraint(m.existing)
    def stays(m, site):
        return m.placed[site] == 1

    if cost:
        new_sensors = sum(m.placed[site] for site in m.candidates)
        m.sensor_count = pyo.Constraint(
            expr=new_sensors >= sites.fewest if sites.count is None else new_sensors == sites.count
        )
    if 0 < sites.budget < math.inf:
        m.within_budget = pyo.Constraint(
            expr=sum(cost[site] / sites.budget * m.placed[site] for site in m.candidates) <= 1
        )
    return m
