"""One solved hydraulic state."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from wdsmodels.arrays import Floats, Ints, Mask, freeze
from wdsmodels.hydraulics.clock import format_time
from wdsmodels.hydraulics.link_slopes import LinkSlopes
from wdsmodels.hydraulics.outflow_slopes import OutflowSlopes
from wdsmodels.network.model import Network


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Heads and flows in SI, and the slope of every element's law at them."""

    network: Network
    seconds: int
    head: Floats  # m, at every node
    flow: Floats  # m³/s, from a link's start to its end
    demand: Floats  # m³/s that each junction asks for
    is_open: Mask
    links: LinkSlopes
    outflows: OutflowSlopes
    warnings: tuple[str, ...]

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def time(self) -> str:
        return format_time(self.seconds)

    @property
    def is_still(self) -> bool:
        """Whether all flow is the solver's rounding, which must not be scaled up into a result."""
        return bool(np.abs(self.flow).max() < 1e-7)

    @property
    def pressure(self) -> Floats:
        """In metres, at each junction."""
        return (self.head - self.network.elevation)[: len(self.demand)]


def reached(ends: Ints, sources: Mask) -> Mask:
    """The nodes that the links with these ends join to a source."""
    zone = components(ends, len(sources))
    has_source = np.zeros(len(sources), dtype=bool)
    has_source[zone[sources]] = True
    return has_source[zone]


def downstream(ends: Ints, is_one_way: Mask, sources: Mask) -> Mask:
    """As `reached`, where some of the links pass water only from their start to their end."""
    origin = len(sources)
    feeds = np.column_stack((np.full(sources.sum(), origin), np.flatnonzero(sources)))
    arcs = np.vstack((ends, ends[~is_one_way, ::-1], feeds))
    graph = coo_array((np.ones(len(arcs)), arcs.T), shape=(origin + 1, origin + 1)).tocsr()
    return np.isin(np.arange(origin), breadth_first_order(graph, origin, return_predecessors=False))


def components(ends: Ints, nodes: int) -> Ints:
    """For each node, the number of the area that the links with these ends join it to."""
    return _components(np.asarray(ends, dtype=np.int64).tobytes(), nodes)


@lru_cache(maxsize=8)  # from one state to the next, the same links are mostly open
def _components(ends: bytes, nodes: int) -> Ints:
    pairs = np.frombuffer(ends, dtype=np.int64).reshape(-1, 2)
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), shape=(nodes, nodes)), directed=False)[1]
