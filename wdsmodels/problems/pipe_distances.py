"""How far one pipe is from another, along the links."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Floats, Ints
from wdsmodels.network.model import Network
from wdsmodels.problems.spacing import along_links

SEARCHED = 300.0
"""Metres that a crew searches round a named pipe. BattLeDIM counts a leak within them as found."""


class PipeDistances:
    """Pipes are by their position among the pipes."""

    def __init__(self, network: Network) -> None:
        self._ends, self._length = network.ends[network.pipes], network.length[network.pipes]
        self._graph = along_links(network)

    def of(self, pipe: int, hops: bool = False, limit: float = np.inf) -> Floats:
        """To every pipe: in metres from middle to middle, or in pipes away.

        It is infinite where no path leads, and may be beyond the `limit`.
        """
        to_nodes = dijkstra(self._graph, indices=self._ends[pipe], min_only=True, unweighted=hops, limit=limit)
        reach = to_nodes[self._ends].min(axis=1)
        reach += 1 if hops else (self._length + self._length[pipe]) / 2
        reach[pipe] = 0
        return reach

    def within_reach(self, pipes: Ints) -> csr_array:
        """These pipes × all: whether a crew that starts at the one searches the other."""
        rows = [np.flatnonzero(self.of(pipe, limit=SEARCHED) <= SEARCHED) for pipe in pipes.tolist()]
        starts = np.cumsum([0, *map(len, rows)])
        return csr_array((np.ones(starts[-1]), np.concatenate(rows), starts), shape=(len(pipes), len(self._length)))

    def capped(self, pipes: Ints) -> Floats:
        """A row for each of these pipes. Where no path leads, it has the longest distance of those with one."""
        distance = np.array([self.of(pipe) for pipe in pipes])
        return np.minimum(distance, distance.max(where=np.isfinite(distance), initial=self._length.max()))


def distances_from(network: Network, pipe: str) -> dict[str, float]:
    """In metres along the links, from the middle of a pipe to the middle of each."""
    metres = PipeDistances(network).of(network.pipe_ids.index(pipe))
    return dict(zip(network.pipe_ids, metres.tolist(), strict=True))
