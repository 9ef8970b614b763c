"""Where a network's nodes and links are drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components, laplacian, shortest_path
from scipy.sparse.linalg import splu

from wdsmodels.arrays import Floats, Mask
from wdsmodels.network.model import Network
from wdsmodels.network.toolkit import Project

_PIVOTS = 40
_MOST_FOR_STRESS = 400  # nodes


@dataclass(frozen=True)
class Geometry:
    nodes: Floats  # nodes × 2
    computed: Mask  # the nodes whose place the source does not give
    paths: list[Floats]  # of each link, from its start node by way of its vertices


def has_coordinates(network: Network) -> bool:
    given = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
    return len(given) > 1 and bool(np.ptp(given, axis=0).any())


def geometry(network: Network) -> Geometry:
    size, (start, end) = len(network.node_ids), network.ends.T
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(size, size)).tocsr()
    graph = graph + graph.T
    if not has_coordinates(network):
        nodes = _layout(graph)
        return Geometry(nodes, np.ones(size, bool), list(nodes[network.ends]))
    missing = np.isnan(network.coordinates.sum(axis=1))
    nodes = _between_neighbours(graph, network.coordinates, missing) if missing.any() else network.coordinates
    paths = list(nodes[network.ends])
    for link, vertices in _vertices(network).items():
        paths[link] = np.array([paths[link][0], *vertices, paths[link][1]])
    return Geometry(nodes, missing, paths)


def _vertices(network: Network) -> dict[int, list[list[float]]]:
    if network.inp is None:
        return {}
    with Project(network.inp, network.name) as project:
        return {
            link: [project.call("getvertex", link + 1, vertex + 1) for vertex in range(count)]
            for link in range(len(network.link_ids))
            if (count := project.call("getvertexcount", link + 1))
        }


def _between_neighbours(graph: csr_array, given: Floats, missing: Mask) -> Floats:
    """Each missing node at the mean of its neighbours. A faint spring centres the parts with no known node."""
    nodes, rows, spring = given.copy(), csr_array(laplacian(graph))[missing], 1e-6
    right = spring * given[~missing].mean(axis=0) - rows[:, ~missing] @ given[~missing]
    nodes[missing] = splu((rows[:, missing] + spring * eye_array(missing.sum())).tocsc()).solve(right)
    return nodes


def _layout(graph: csr_array) -> Floats:
    """Each connected part by itself, set out in rows with the largest first."""
    part = connected_components(graph, directed=False)[1]
    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    nodes, left, top, row_height, row_width = np.zeros((len(part), 2)), 0.0, 0.0, 0.0, 0.0
    for indices in sorted(members, key=len, reverse=True):
        drawn = _by_hops(graph[indices][:, indices])
        width, height = np.ptp(drawn, axis=0) + 1
        row_width = row_width or max(1.5 * width, 2 * np.sqrt(len(part)))
        if left + width > row_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        nodes[indices] = drawn - [drawn[:, 0].min(), drawn[:, 1].max()] + [left, top]
        left, row_height = left + width, max(row_height, height)
    return nodes


def _by_hops(graph: csr_array) -> Floats:
    """Pivot MDS (Brandes and Pich 2006), then on a small graph networkx's Kamada-Kawai, which parts twin nodes.

    Kamada-Kawai alone takes 5 s on 785 nodes and a minute on 1,893, where pivot MDS takes under 0.1 s.
    """
    size = graph.shape[0]
    if size < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:size]
    hops = [shortest_path(graph, unweighted=True, indices=0)]
    while len(hops) < min(_PIVOTS, size):
        hops.append(shortest_path(graph, unweighted=True, indices=np.min(hops, axis=0).argmax()))
    squared = np.array(hops).T ** 2
    squared -= squared.mean(axis=0)
    vectors, values, _ = np.linalg.svd(squared - squared.mean(axis=1, keepdims=True), full_matrices=False)
    nodes = vectors[:, :2] * np.sqrt(values[:2])
    nodes *= np.max(hops) / np.ptp(nodes[:, 0])
    nodes += np.random.default_rng(0).normal(0, 0.1, nodes.shape)
    if size > _MOST_FOR_STRESS:
        return nodes
    import networkx as nx  # which a network with coordinates does not wait for

    places = nx.kamada_kawai_layout(nx.Graph(graph), pos=dict(enumerate(nodes)), weight=None)
    nodes, (start, end) = np.array([places[node] for node in range(size)]), graph.nonzero()
    return nodes / np.linalg.norm(nodes[start] - nodes[end], axis=1).mean()
