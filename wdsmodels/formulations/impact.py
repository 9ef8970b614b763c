"""Impact: the assignment model of Berry et al. 2006, with the three measures of risk and with sensors that fail."""

import math

import numpy as np
import pyomo.environ as pyo

from wdsmodels.formulations.layout import sensor_model
from wdsmodels.problems.impact_table import ImpactTable
from wdsmodels.problems.sites import Sites


def least_mean(table: ImpactTable, sites: Sites, failures: int, sense: str = "min") -> pyo.ConcreteModel:
    """min Σ_a w_a v_a, or with the sense "max" the most of minus that."""
    m = _impacts("mean impact", table, sites, failures)
    mean = pyo.quicksum(weight * m.impact[a] for a, weight in enumerate(table.weight.tolist()))
    m.mean = pyo.Objective(expr=mean) if sense == "min" else pyo.Objective(expr=-mean, sense=pyo.maximize)
    return m


def least_worst(table: ImpactTable, sites: Sites, failures: int, unit: float) -> pyo.ConcreteModel:
    """min r  such that  v_a ≤ r. The constraints count in `unit`, which should be near r."""
    m = _impacts("worst impact", table, sites, failures)
    m.relative_worst = pyo.Var(domain=pyo.NonNegativeReals)

    @m.Constraint(m.scenarios)
    def no_worse(m, scenario):
        return m.impact[scenario] / unit <= m.relative_worst

    m.worst = pyo.Objective(expr=unit * m.relative_worst)
    return m


def least_cvar(table: ImpactTable, sites: Sites, failures: int, tail: float, unit: float) -> pyo.ConcreteModel:
    """min t + Σ_a w_a e_a / tail  such that  e_a ≥ v_a − t,  e_a ≥ 0 (Rockafellar and Uryasev 2000).

    At the optimum t is the value at risk. It and the excesses e count in `unit`, which should be near it.
    """
    m = _impacts("CVaR of impact", table, sites, failures)
    m.threshold = pyo.Var(domain=pyo.NonNegativeReals)
    m.excess = pyo.Var(m.scenarios, domain=pyo.NonNegativeReals)

    @m.Constraint(m.scenarios)
    def over_threshold(m, scenario):
        return m.excess[scenario] >= m.impact[scenario] / unit - m.threshold

    mean_excess = pyo.quicksum(weight * m.excess[a] for a, weight in enumerate(table.weight.tolist()))
    m.cvar = pyo.Objective(expr=unit * (m.threshold + mean_excess / tail))
    return m


def constraints_of(table: ImpactTable, failures: int) -> float:
    """Roughly. With failures, a scenario of n sites has n more of about n terms, and thirty terms weigh as one."""
    sites = np.bincount(table.scenario).astype(float)
    return float(sites.sum() + (sites @ sites / 30 if failures else 0))


def _impacts(name: str, table: ImpactTable, sites: Sites, failures: int) -> pyo.ConcreteModel:
    """Each scenario is credited to one placed sensor, or is missed. That gives its impact v_a.

    v_a = Σ_i d_ai x_ai + u_a z_a,  Σ_i x_ai + z_a = 1,  x_ai ≤ y_i

    With N failures x is binary, and the sensor that counts must have N placed ones before it in the order of impact:

    (N + 1) Σ_{j ≤ i} x_aj ≤ Σ_{j ≤ i} y_j
    """
    m = sensor_model(name, sites)
    unseen = table.unseen.tolist()
    seen_by: list[dict[str, float]] = [{} for _ in unseen]  # each scenario's sites, the least impact first
    entries = zip(table.impact.tolist(), table.scenario.tolist(), table.site.tolist(), strict=True)
    for value, scenario, site in sorted(entries):
        if sites.ids[site] in m.sites and value < unseen[scenario]:
            seen_by[scenario][sites.ids[site]] = value

    m.scenarios = pyo.Set(initialize=range(len(unseen)))
    m.pairs = pyo.Set(dimen=2, initialize=[(a, site) for a in m.scenarios for site in seen_by[a]])
    m.credited = pyo.Var(m.pairs, domain=pyo.Binary if failures else pyo.UnitInterval)
    m.missed = pyo.Var(m.scenarios, bounds=lambda m, a: (0, int(math.isfinite(unseen[a]))))

    @m.Constraint(m.scenarios)
    def credited_once(m, scenario):
        return sum(m.credited[scenario, site] for site in seen_by[scenario]) + m.missed[scenario] == 1

    @m.Constraint(m.pairs)
    def only_to_sensors(m, scenario, site):
        return m.credited[scenario, site] <= m.placed[site]

    @m.Constraint(m.pairs if failures else [])
    def backed_up(m, scenario, site):
        order = list(seen_by[scenario])
        so_far = order[: order.index(site) + 1]
        return (failures + 1) * sum(m.credited[scenario, j] for j in so_far) <= sum(m.placed[j] for j in so_far)

    @m.Expression(m.scenarios)
    def impact(m, scenario):
        seen = sum(d * m.credited[scenario, site] for site, d in seen_by[scenario].items())
        return seen + unseen[scenario] * m.missed[scenario] if math.isfinite(unseen[scenario]) else seen

    return m
