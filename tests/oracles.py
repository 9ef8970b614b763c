"""Each objective written again from its definition, sharing no code with the problems."""

import itertools

import networkx as nx
import numpy as np
from scipy.stats import entropy
from support import all_layouts

import wdsmodels
from wdsmodels.hydraulics.snapshot import snapshot


def simple_graph(net):
    return nx.Graph((net.node_ids[start], net.node_ids[end]) for start, end in net.ends)


def distances(net, directed=False):
    state, graph = snapshot(net), nx.DiGraph()
    graph.add_nodes_from(range(len(net.node_ids)))
    for (start, end), flow in zip(net.ends[state.is_open], state.flow[state.is_open], strict=True):
        loss = abs(state.head[start] - state.head[end])
        if flow > 0 or not directed:
            graph.add_edge(start, end, weight=loss)
        if flow < 0 or not directed:
            graph.add_edge(end, start, weight=loss)
    junctions = len(net.junction_ids)
    return nx.floyd_warshall_numpy(graph)[:junctions, :junctions]


def responses(net, parameter="roughness", time="0:00"):
    matrix = np.abs(wdsmodels.sensitivity(net, parameter, time=time).matrix)
    return matrix / matrix.max()


def pcenter(net, directed=False):
    matrix = distances(net, directed)
    return lambda sensors: matrix[sensors].min(axis=0).max()


def coverage(net, parameter="roughness"):
    matrix = responses(net, parameter)
    return lambda sensors: matrix[sensors].max(axis=0).sum()


def dispersion(net):
    matrix = distances(net)
    return lambda sensors: min((matrix[pair] for pair in itertools.combinations(sensors, 2)), default=-np.inf)


def coverage_entropy(net, parameter="roughness", weights=(0.5, 0.5)):
    matrix = responses(net, parameter)
    outcomes = len(net.pipes if parameter == "roughness" else net.node_ids)

    def compromise(sensors):
        strongest = matrix[sensors].max(axis=0)
        shares = np.array([strongest.sum() / matrix.max(axis=0).sum(), entropy(strongest) / np.log(outcomes)])
        return np.sqrt(np.dot(weights, (shares - 1) ** 2))

    return compromise


SENSOR_ORACLES = {
    "pcenter": (pcenter, min),
    "dispersion": (dispersion, max),
    "coverage": (coverage, max),
    "coverage-entropy": (coverage_entropy, min),
}


def brute_force(net, problem, sites, **definition):
    oracle, best = SENSOR_ORACLES[problem]
    return best(map(oracle(net, **definition), all_layouts(net.junction_ids, **sites)))
