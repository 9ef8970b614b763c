"""The rule that no two sensors stand too close, along the links."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.network.model import Network
from wdsmodels.problems.metric import PathMetric


def along_links(network: Network) -> csr_array:
    """A graph for distances in metres. Every link counts, open or closed; in a graph without lengths, as 1."""
    arcs, lengths = np.vstack((network.ends, network.ends[:, ::-1])), np.nan_to_num(network.length, nan=1.0)
    return PathMetric(arcs, np.tile(lengths, 2), len(network.node_ids), 0).graph


class Spacing:
    """The pairs that are too close can be millions. So they are found as they are needed, and stated as cliques."""

    def __init__(self, network: Network, metres: float, nodes: Ints) -> None:
        """`nodes` has each site's."""
        self.network, self.metres, self.nodes = network, metres, nodes
        self._graph = along_links(network)
        self._near: dict[int, Mask] = {}
        self.cliques: list[Ints] = []  # those found so far, which the next model starts with

    def near(self, site: int) -> Mask:
        """The sites that are too close to this one, itself included."""
        if site not in self._near:
            distance = dijkstra(self._graph, indices=self.nodes[site], limit=self.metres)[self.nodes]
            self._near[site] = distance < self.metres * (1 - 1e-12)  # a sum's last bits depend on where it starts
        return self._near[site]

    def near_any(self, sites: Ints) -> Mask:
        return np.logical_or.reduce([np.zeros(len(self.nodes), bool), *map(self.near, sites.tolist())])

    def among(self, sites: Ints) -> Mask:
        """Which pairs of these are too close."""
        close = np.array([self.near(site)[sites] for site in sites.tolist()], dtype=bool).reshape(
            len(sites), len(sites)
        )
        np.fill_diagonal(close, False)
        return close

    def first_close_pair(self, sites: list[int]) -> tuple[int, int] | None:
        for place, site in enumerate(sites):
            near = self.near(site)
            for other in sites[place + 1 :]:
                if near[other]:
                    return site, other
        return None

    def broken_by(self, share: Floats) -> list[Ints]:
        """New cliques that hold more than one sensor of a layout, which may be fractional."""
        used, found = np.flatnonzero(share > 1e-6), []
        open_pairs = np.triu(self.among(used))
        for first, second in np.argwhere(open_pairs):
            if open_pairs[first, second]:
                clique = self._clique(int(used[first]), int(used[second]), share)
                inside = np.isin(used, clique)
                open_pairs[np.ix_(inside, inside)] = False
                found += [clique] * bool(share[clique].sum() > 1 + 1e-4)
        self.cliques += found
        return found

    def _clique(self, first: int, second: int, share: Floats) -> Ints:
        """A maximal one round a pair: the sites of most share join first, and then those that lie between the two."""
        fits = self.near(first) & self.near(second)
        farthest = dijkstra(self._graph, indices=self.nodes[[first, second]], limit=self.metres).max(axis=0)[self.nodes]
        options = np.flatnonzero(fits)
        for site in options[np.lexsort((farthest[options], -share[options]))].tolist():
            if fits[site]:
                fits &= self.near(site)
        return np.flatnonzero(fits)
