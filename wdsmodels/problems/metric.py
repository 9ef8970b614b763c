"""Distances from sensor sites to the junctions that they watch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra, floyd_warshall

from wdsmodels.arrays import Floats, Ints, require_memory
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.problems.options import Options, one_time

_ROUNDING = 1e-9  # m: a smaller head difference is the arithmetic's
_STILL = 1e-8  # m³/s: a link with less flow has no direction


class Metric(ABC):
    """A distance is infinite where there is no path; one beyond a `limit` may be given as infinite too."""

    shape: tuple[int, int]  # sites × junctions

    @abstractmethod
    def table(self, sites: Ints) -> Floats:
        """The matrix, of which at least the rows of `sites` are filled in."""

    def matrix(self) -> Floats:
        return self.table(np.arange(self.shape[0]))

    @abstractmethod
    def to_junctions(self, junctions: Ints, limit: float = np.inf) -> Floats:
        """Columns of the matrix, each as a row."""

    def nearest(self, sites: Ints, limit: float = np.inf) -> Floats:
        """Each junction's distance from the nearest of `sites`."""
        return self.table(sites)[sites].min(axis=0, initial=np.inf)

    def ranked(self, sites: Ints, count: int) -> Floats:
        """Each junction's distances from the `count` nearest of `sites`, in rising order: count × junctions."""
        if count == 1:
            return self.nearest(sites)[None]
        ranked = self.nearest(sites[:0])[None].repeat(count, axis=0)
        for place in range(len(sites)):
            distance = self.nearest(sites[place : place + 1])
            for rank in range(count):
                ranked[rank], distance = np.minimum(ranked[rank], distance), np.maximum(ranked[rank], distance)
        return ranked

    def all_pairs(self) -> Floats:
        """The matrix, the textbook's way."""
        return self.matrix()


class MatrixMetric(Metric):
    def __init__(self, distances: Floats) -> None:
        self._distances = distances
        self.shape = (distances.shape[0], distances.shape[1])

    def table(self, sites: Ints) -> Floats:
        return self._distances

    def to_junctions(self, junctions: Ints, limit: float = np.inf) -> Floats:
        return self._distances[:, junctions].T


class PathMetric(Metric):
    """Shortest paths in a graph whose first nodes are the junctions, found only when asked for."""

    def __init__(self, arcs: Ints, lengths: Floats, nodes: int, junctions: int) -> None:
        # Of parallel arcs only the shortest may stay: a sparse matrix would add them up.
        order = np.argsort(lengths)
        arcs, first = np.unique(arcs[order], axis=0, return_index=True)
        self.graph = csr_array((lengths[order][first], arcs.T.astype(np.int32)), shape=(nodes, nodes))
        self._reverse = self.graph.T.tocsr()
        self._table: Floats | None = None
        self._searches = 0
        self._filled = np.zeros(junctions, dtype=bool)
        self.shape = (junctions, junctions)
        #: Junctions that need no watching, and so are at 0 from everywhere. Set it before any row is kept.
        self.unwatched = np.zeros(junctions, dtype=bool)

    def table(self, sites: Ints) -> Floats:
        if self._table is None:
            self._require_room()
            self._table = np.empty(self.shape)
        if len(missing := sites[~self._filled[sites]]):
            self._table[missing] = self._of_junctions(dijkstra(self.graph, indices=missing))
            self._filled[missing] = True
        return self._table

    def to_junctions(self, junctions: Ints, limit: float = np.inf) -> Floats:
        columns = dijkstra(self._reverse, indices=junctions, limit=limit)[:, : self.shape[0]]
        columns[self.unwatched[junctions]] = 0
        return columns

    def nearest(self, sites: Ints, limit: float = np.inf) -> Floats:
        if not len(sites):
            return self._of_junctions(np.full(self.shape[1], np.inf))
        self._searches += 1
        # A heuristic asks so often that keeping the rows pays; the exact method does not.
        if self._table is not None or self.shape[0] <= 4 * self._searches <= 60_000:
            return super().nearest(sites)
        return self._of_junctions(dijkstra(self.graph, indices=sites, min_only=True, limit=limit))

    def all_pairs(self) -> Floats:
        self._require_room()
        return self._of_junctions(floyd_warshall(self.graph)[: self.shape[0]])

    def zones(self) -> Ints:
        """A label for each node, equal for those that reach each other."""
        return connected_components(self.graph, connection="strong")[1]

    def _of_junctions(self, to_nodes: Floats) -> Floats:
        distances = to_nodes[..., : self.shape[1]]
        distances[..., self.unwatched] = 0
        return distances

    def _require_room(self) -> None:
        nodes = self.graph.shape[0]
        require_memory(16 * nodes**2, f"The distances between {nodes:,} nodes", "pcenter's exact method needs none.")


def head_loss_metric(
    network: Network, options: Options, problem: str
) -> tuple[PathMetric, list[Snapshot], list[str], dict[str, Any]]:
    """The metric of Sousa et al. 2015, §2.5, the state that it is of, its warnings and its resolved options.

    An open link is as long as its head difference. A plain graph has its own lengths, or 1 for each edge.
    """
    if network.inp is None:
        ends, lengths = network.ends, np.nan_to_num(network.length, nan=1.0)
        forward, backward = np.ones(len(ends), dtype=bool), np.full(len(ends), not options.get("directed"))
        states, warnings, resolved = [], [], {}
    else:
        time = one_time(options, problem, default="night")
        state = snapshot(network, time, options.get("status"))
        ends, flow = network.ends[state.is_open], state.flow[state.is_open]
        lengths = np.abs(state.head[ends[:, 0]] - state.head[ends[:, 1]])
        lengths[lengths < _ROUNDING] = 0
        forward = (flow > -_STILL) | (not options.get("directed"))
        backward = (flow < _STILL) | (not options.get("directed"))
        states, warnings, resolved = [state], list(state.warnings), {"time": time, "model_times": [state.time]}
        if not lengths.any():
            warnings.append(
                Notice(
                    "no-head-loss",
                    "At {time}, no head is lost anywhere, so every layout is as good as another.",
                    time=state.time,
                )
            )
    arcs = np.concatenate((ends[forward], ends[backward, ::-1]))
    lengths = np.concatenate((lengths[forward], lengths[backward]))
    return PathMetric(arcs, lengths, len(network.node_ids), len(network.junction_ids)), states, warnings, resolved
