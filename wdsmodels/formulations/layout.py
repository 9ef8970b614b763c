"""The part that every sensor model shares."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdsmodels.arrays import Ints
from wdsmodels.problems.rules import Rules
from wdsmodels.problems.sites import Sites


def sensor_model(name: str, sites: Sites, every_pair: bool = True, every_site: bool = False) -> pyo.ConcreteModel:
    """A model with `placed[site]`, by the user's IDs: the existing sensors, and those allowed anew.

    Without `every_pair`, it has only the cliques of a spacing that are known, and the caller adds the others.
    With `every_site`, `placed` has those that may take no sensor too, fixed at 0.
    """
    cost = {sites.ids[site]: float(sites.cost[site]) for site in sites.candidates}

    m = pyo.ConcreteModel(name)
    m.existing = pyo.Set(initialize=[sites.ids[site] for site in sites.existing])
    m.candidates = pyo.Set(initialize=list(cost))
    m.sites = pyo.Set(initialize=[*m.existing, *m.candidates])
    m.placed = pyo.Var(sites.ids if every_site else m.sites, domain=pyo.Binary)
    for site in m.placed:
        if site not in m.sites:
            m.placed[site].fix(0)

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
    if sites.rules:
        _add_rules(m, sites.rules, {site: m.placed[sites.ids[site]] for site in sites.candidates.tolist()}, every_pair)
    return m


def _add_rules(m: pyo.ConcreteModel, rules: Rules, placed: dict[int, Any], every_pair: bool) -> None:
    """Σ_i a_ri y_i ≤ b_r for zones and the user's own constraints, and Σ y_i ≤ 1 over sites that are too close."""
    matrix, limits = rules.matrix, rules.limits.tolist()

    @m.Constraint(range(len(limits)))
    def siting_rule(m, row):
        entries = matrix[[row]]
        terms = [
            a * placed[site]
            for site, a in zip(entries.indices.tolist(), entries.data.tolist(), strict=True)
            if site in placed
        ]
        if not terms and limits[row] >= -1e-9:
            return pyo.Constraint.Skip
        return sum(terms) <= limits[row] if terms else m.placed[m.sites.first()] <= -1

    if rules.spacing and every_pair:
        sites = np.array(list(placed), dtype=np.int64)
        cliques = sites[np.argwhere(np.triu(rules.spacing.among(sites)))].tolist()
    else:
        known = rules.spacing.cliques if rules.spacing else ()
        cliques = [
            inside for clique in known if len(inside := [site for site in clique.tolist() if site in placed]) > 1
        ]

    @m.Constraint(range(len(cliques)))
    def spaced(m, clique):
        return sum(placed[site] for site in cliques[clique]) <= 1


def ruled_layout(
    sites: Sites, some_of: Sequence[tuple[Ints, int]] = (), one_of: Sequence[Ints] = ()
) -> pyo.ConcreteModel:
    """The cheapest layout with at least so many sites of each set in `some_of`, and at most one of each in `one_of`."""
    m = sensor_model("ruled layout", sites, every_pair=False)

    @m.Constraint(range(len(some_of)))
    def enough(m, row):
        members, count = some_of[row]
        return sum(m.placed[sites.ids[site]] for site in members.tolist()) >= count

    @m.Constraint(range(len(one_of)))
    def at_most_one(m, row):
        return sum(m.placed[sites.ids[site]] for site in one_of[row].tolist()) <= 1

    m.cost = pyo.Objective(expr=sum(sites.cost[site] * m.placed[sites.ids[site]] for site in sites.candidates.tolist()))
    return m
