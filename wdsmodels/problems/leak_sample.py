"""A fixed sample of leaks that stands for every metre of pipe."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from wdsmodels.arrays import Floats, Ints
from wdsmodels.network.model import Network
from wdsmodels.problems.pipe_distances import PipeDistances
from wdsmodels.problems.survey import Survey

MOST_LEAKS = 300  # twice as many take four times as long, and gave no better layouts of 10 sensors


@dataclass(frozen=True, eq=False)
class LeakSample:
    pipes: Ints
    share: Floats  # of the network's length, that each stands for
    distance: Floats  # m along the links, from middle to middle
    responses: Floats  # places × loadings × leaks

    @classmethod
    def of(cls, survey: Survey, leak_flow: float, weights: Floats | None = None) -> Self:
        """Every pipe that can leak; or where those are many, one at equal steps of length along a walk of them all.

        A pipe's weight, if they are given, stands in for its length.
        """
        network, length = survey.network, survey.leaky_length if weights is None else weights
        pipes = np.flatnonzero(length)
        share = length[pipes] / length.sum()
        if len(pipes) > MOST_LEAKS:
            walk = _depth_first(network)
            steps = (np.arange(MOST_LEAKS) + 0.5) / MOST_LEAKS * length.sum()
            pipes, hits = np.unique(walk[np.searchsorted(length[walk].cumsum(), steps)], return_counts=True)
            share = hits / MOST_LEAKS
        distance = np.ascontiguousarray(PipeDistances(network).capped(pipes)[:, pipes])
        return cls(pipes, share, distance, leak_flow * survey.leak_responses(pipes))


def _depth_first(network: Network) -> Ints:
    """The pipes, in an order that keeps neighbours together."""
    root = len(network.node_ids)  # leads to every node, so that no separate part is missed
    arcs = np.vstack((network.ends, network.ends[:, ::-1], np.column_stack((np.full(root, root), np.arange(root)))))
    graph = csr_array((np.ones(len(arcs)), arcs.T.astype(np.int32)), shape=(root + 1, root + 1))
    reached_at = np.argsort(depth_first_order(graph, root, return_predecessors=False))
    return np.argsort(reached_at[network.ends[network.pipes]].max(axis=1), kind="stable")
