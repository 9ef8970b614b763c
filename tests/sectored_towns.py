"""Small seeded towns in districts, and every plan of them by hydraulics that owe nothing to EPANET or to wdsmodels."""

import itertools

import networkx as nx
import numpy as np
from support import network


def town(seed, side=4):
    """A grid with a reservoir at two corners, and three districts that lie side by side or round a corner."""
    rng = np.random.default_rng(seed)
    grid = nx.grid_2d_graph(3, side)
    name = {node: f"J{node[0]}{node[1]}" for node in grid}
    zones = {name[row, column]: "west" if column < 2 else "north" if row == 0 else "south" for row, column in grid}
    lines = ["[JUNCTIONS]", *(f"{each} {rng.uniform(0, 15):.1f} {rng.uniform(1, 6):.1f}" for each in name.values())]
    lines += ["[RESERVOIRS]", "R 60", f"S {rng.uniform(40, 60):.1f}", "[PIPES]"]
    lines += ["PR R J00 300 200 120", f"PS S J2{side - 1} 600 150 120"]
    for number, (start, end) in enumerate([*grid.edges, ((0, 1), (1, 2)), ((1, 1), (0, 2))]):
        lines.append(f"P{number} {name[start]} {name[end]} {rng.integers(200, 900)} {rng.choice([80, 100, 150])} 110")
    return "\n".join([*lines, "[OPTIONS]", "Units LPS", ""]), zones | {"R": "west", "S": "south"}


def pressures(net, is_open, extra=0.0):
    """By Newton's method on Hazen-Williams. None if a junction is cut off."""
    junctions, ends = len(net.junction_ids), net.ends[is_open]
    graph = nx.Graph([*map(tuple, np.minimum(ends, junctions).tolist())])
    if len(graph) <= junctions or not nx.is_connected(graph):
        return None
    incidence = np.eye(len(net.node_ids))[ends[:, 0]] - np.eye(len(net.node_ids))[ends[:, 1]]
    inner, drive = incidence[:, :junctions], incidence[:, junctions:] @ net.elevation[junctions:]
    resistance = (10.6668 * net.length / net.roughness**1.852 / net.diameter**4.871)[is_open]
    flow, demand = np.full(len(ends), 0.01), net.base_demand[:junctions] + extra
    for _ in range(15):
        per_flow = resistance * np.abs(flow) ** 0.852
        weight = 1 / (1.852 * per_flow + 1e-6)
        base = flow + weight * (drive - per_flow * flow)
        head = np.linalg.solve(inner.T @ (weight[:, None] * inner), -demand - inner.T @ base)
        flow = base + weight * (inner @ head)
    return head - net.elevation[:junctions]


def every_plan(text, zones, min_pressure, fire=None):
    """The boundary links, and whether each set of them may be shut. A fire is a junction, L/s and a pressure."""
    net = network(text)
    sides = np.array([zones[node] for node in net.node_ids])[net.ends]
    links = [net.link_ids[link] for link in np.flatnonzero(sides[:, 0] != sides[:, 1])]
    states = [(0.0, min_pressure)]
    if fire:
        states.append((1e-3 * fire[1] * (np.array(net.junction_ids) == fire[0]), fire[2]))
    before = [pressures(net, np.ones(len(sides), dtype=bool), extra) for extra, _ in states]
    needs = [np.where(own < least, own - 1, least) for own, (_, least) in zip(before, states, strict=True)]
    passes = {}
    for shut in (frozenset(each) for size in range(len(links) + 1) for each in itertools.combinations(links, size)):
        after = [pressures(net, ~np.isin(net.link_ids, list(shut)), extra) for extra, _ in states]
        passes[shut] = all(own is not None and (own >= need).all() for own, need in zip(after, needs, strict=True))
    return links, passes


def tight_pressure(text):
    """Two metres under the lowest with nothing shut."""
    net = network(text)
    return round(float(pressures(net, np.ones(len(net.link_ids), dtype=bool)).min()) - 2, 1)
