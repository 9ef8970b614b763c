"""p-center: the assignment model, and the set cover that the scalable method bisects with."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Floats
from wdsmodels.formulations.layout import sensor_model
from wdsmodels.problems.sites import Sites


def p_center(distance: Floats, sites: Sites, unit: float = 0.0) -> pyo.ConcreteModel:
    """Assign each junction to a placed sensor, so that the longest assignment is shortest.

    min r  such that  Σ_i x_ij = 1,  x_ij ≤ y_i,  Σ_i d_ij x_ij ≤ r

    The constraints count in `unit`: by default the longest distance, which should then be near the radius.
    """
    m = sensor_model("p-center", sites)
    row = {site: index for index, site in enumerate(sites.ids) if site in m.sites}
    # Head losses can be micrometres, which a solver would take for zero.
    unit = unit or float(distance[np.isfinite(distance)].max()) or 1.0
    reach = [
        {site: column[index] / unit for site, index in row.items() if column[index] < np.inf}
        for column in distance.T.tolist()
    ]

    m.junctions = pyo.Set(initialize=range(len(reach)))
    m.pairs = pyo.Set(dimen=2, initialize=[(site, j) for j in m.junctions for site in reach[j]])
    m.assigned = pyo.Var(m.pairs, bounds=(0, 1))
    m.relative_radius = pyo.Var(domain=pyo.NonNegativeReals)

    @m.Constraint(m.junctions)
    def assigned_once(m, junction):
        return sum(m.assigned[site, junction] for site in reach[junction]) == 1

    @m.Constraint(m.pairs)
    def only_to_sensors(m, site, junction):
        return m.assigned[site, junction] <= m.placed[site]

    @m.Constraint(m.junctions)
    def within_radius(m, junction):
        return sum(d * m.assigned[site, junction] for site, d in reach[junction].items()) <= m.relative_radius

    m.radius = pyo.Objective(expr=unit * m.relative_radius, sense=pyo.minimize)
    return m


def set_cover(
    covers: Sequence[Sequence[int]], cost: Mapping[int, float], limit: float, needed: Sequence[int]
) -> pyo.ConcreteModel:
    """The cheapest sites, at `limit` or less, that give each junction as many as `needed` from its list in `covers`."""
    m = pyo.ConcreteModel("set cover")
    m.junctions = pyo.Set(initialize=range(len(covers)))
    m.sites = pyo.Set(initialize=list(cost))
    m.placed = pyo.Var(m.sites, domain=pyo.Binary)
    total = pyo.quicksum(cost[site] * m.placed[site] for site in m.sites)

    @m.Constraint(m.junctions)
    def within_reach(m, junction):
        return sum(m.placed[site] for site in covers[junction]) >= needed[junction]

    m.affordable = pyo.Constraint(expr=total <= limit)
    m.cost = pyo.Objective(expr=total, sense=pyo.minimize)
    return m
