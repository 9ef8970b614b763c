"""Sectorisation as a MINLP, for a network of pipes under gravity (compare Pecci, Abraham and Stoianov 2019)."""

import numpy as np
import pyomo.environ as pyo

from wdsmodels.hydraulics.ceilings import MARGIN, DemandState
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.problems.sectorisation import Sectorisation


def cheapest_plan(problem: Sectorisation, loadings: list[DemandState]) -> pyo.ConcreteModel:
    """The least cost of meters and valves, with y = 1 for a free link that is metered, and 0 for one that is shut.

    In each state, flows q (L/s) balance at each junction, heads h (m) are at least their needs, and each open pipe
    loses φ(q) = r q |q|^(n − 1) + m q |q|. On a free link, |q| ≤ Q y and |h_start − h_end − φ(q)| ≤ H (1 − y), where
    H is the range of all heads and φ(Q) ≥ H. The needs are eased by 2 cm, to cut off no plan that EPANET passes.
    A flow is a forward part less a backward one, of which a binary allows one, so that no |q| is needed.
    """
    network, circuit, boundary, rules = problem.network, problem.service.circuit, problem.boundary, problem.rules
    nodes, junctions = network.node_ids, len(network.junction_ids)
    link_of = {network.link_ids[link]: link for link in np.flatnonzero(~circuit.never_open).tolist()}
    node_of = {name: node for node, name in enumerate(nodes)}
    resistance, minor = circuit.resistance * LITRE**circuit.exponent, circuit.minor * LITRE**2
    # No head is above every source, or below every source and every consumer.
    top = max(loading.head[junctions:].max() for loading in loadings)
    heads = np.concatenate([np.append(loading.need, loading.head[junctions:]) for loading in loadings])
    bottom = heads[np.isfinite(heads)].min() - MARGIN
    span = float(top - bottom)
    most_flow = {name: float((span / resistance[link]) ** (1 / circuit.exponent)) for name, link in link_of.items()}
    at_node: dict[int, list[tuple[str, int]]] = {node: [] for node in range(len(nodes))}
    for name, link in link_of.items():
        at_node[network.ends[link, 0]].append((name, -1))
        at_node[network.ends[link, 1]].append((name, 1))

    def head_range(m, state, name):
        loading, node = loadings[state], node_of[name]
        if node >= junctions:
            return float(loading.head[node]), float(loading.head[node])
        return float(max(loading.need[node] - MARGIN, bottom)), float(top)

    def loss(link, flow):
        friction = float(resistance[link]) * flow**circuit.exponent
        return friction + float(minor[link]) * flow**2 if minor[link] else friction

    m = pyo.ConcreteModel("sectorisation")
    m.states = pyo.Set(initialize=range(len(loadings)))
    m.nodes = pyo.Set(initialize=nodes)
    m.junctions = pyo.Set(initialize=[name for node, name in enumerate(network.junction_ids) if at_node[node]])
    m.pipes = pyo.Set(initialize=list(link_of))
    m.free = pyo.Set(initialize=[network.link_ids[link] for link in boundary.free])
    m.metered = pyo.Var(m.free, domain=pyo.Binary)
    m.head = pyo.Var(m.states, m.nodes, bounds=head_range)
    m.forward = pyo.Var(m.states, m.pipes, bounds=lambda m, state, pipe: (0, most_flow[pipe]))
    m.backward = pyo.Var(m.states, m.pipes, bounds=lambda m, state, pipe: (0, most_flow[pipe]))
    m.runs_forward = pyo.Var(m.states, m.pipes, domain=pyo.Binary)

    @m.Expression(m.states, m.pipes)
    def flow(m, state, pipe):
        return m.forward[state, pipe] - m.backward[state, pipe]

    @m.Constraint(m.states, m.pipes)
    def only_forward(m, state, pipe):
        return m.backward[state, pipe] <= most_flow[pipe] * (1 - m.runs_forward[state, pipe])

    @m.Constraint(m.states, m.pipes)
    def only_backward(m, state, pipe):
        return m.forward[state, pipe] <= most_flow[pipe] * m.runs_forward[state, pipe]

    @m.Constraint(m.states, m.junctions)
    def continuity(m, state, junction):
        inflow = sum(sign * m.flow[state, pipe] for pipe, sign in at_node[node_of[junction]])
        return inflow == float(loadings[state].demand[node_of[junction]] / LITRE)

    @m.Expression(m.states, m.pipes)
    def unexplained_drop(m, state, pipe):
        link = link_of[pipe]
        start, end = (m.head[state, nodes[node]] for node in network.ends[link])
        return start - end - loss(link, m.forward[state, pipe]) + loss(link, m.backward[state, pipe])

    @m.Constraint(m.states, m.pipes - m.free)
    def head_loss(m, state, pipe):
        return m.unexplained_drop[state, pipe] == 0

    @m.Constraint(m.states, m.free, (-1, 1))
    def head_loss_if_open(m, state, pipe, sign):
        return sign * m.unexplained_drop[state, pipe] <= span * (1 - m.metered[pipe])

    @m.Constraint(m.states, m.free, (-1, 1))
    def no_flow_if_shut(m, state, pipe, sign):
        return sign * m.flow[state, pipe] <= most_flow[pipe] * m.metered[pipe]

    @m.Constraint(boundary.short_of_feeds(~boundary.all_open, problem.feeds).tolist())
    def enough_feeds(m, district):
        own = [m.metered[pipe] for pipe, ends in zip(m.free, boundary.district_ends, strict=True) if district in ends]
        return sum(own) >= problem.feeds - int(boundary.sure_feeds[district]) if own else pyo.Constraint.Skip

    all_shut = rules.cost(boundary.fixed, boundary.free)
    extra = pyo.quicksum(
        saving * m.metered[pipe] for pipe, saving in zip(m.free, boundary.saving.tolist(), strict=True)
    )
    m.cost = pyo.Objective(expr=all_shut + extra, sense=pyo.minimize)
    return m
