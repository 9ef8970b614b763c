"""Each objective written again from its definition, sharing no code with the problems."""

import networkx as nx
import numpy as np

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


SENSOR_ORACLES = {"pcenter": (pcenter, min), "coverage": (coverage, max)}
