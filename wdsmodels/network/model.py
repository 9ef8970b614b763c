"""A network as frozen arrays, in SI units, under the user's IDs."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from wdsmodels.arrays import Floats, Ints, freeze
from wdsmodels.errors import InputError


class NodeKind(IntEnum):
    """Numbered as in EPANET."""

    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    """Numbered as in EPANET."""

    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class HeadLossFormula(IntEnum):
    """Numbered as in EPANET."""

    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A water network, or a plain graph, whose nodes all count as junctions.

    Junctions come first among the nodes, so a junction has the same index in both lists.
    What the source does not give is NaN. Get one from `load`; its arrays cannot be changed.

    Attributes:
        node_ids: With `junction_ids`, `link_ids` and `pipe_ids`: as the file writes them.
        ends: For each link, the index of its start node and of its end node.
        elevation: Of each node, in metres.
        base_demand: Of each node, in m³/s.
        coordinates: Of each node, in the file's own system.
        length: Of each link, in metres.
        diameter: Of each link, in metres.
        roughness: Of each link, as in the file: C, n, or ε in mm (millifeet with US units).

    Example:
        >>> network = wdsmodels.load("net1")
        >>> network.link_ids[0], round(network.length[0])
        ('10', 3210)
    """

    name: str
    sha256: str
    node_ids: tuple[str, ...]
    node_kind: Ints
    elevation: Floats  # m
    base_demand: Floats  # m³/s, over all demand categories
    coordinates: Floats  # nodes × 2, in the source's own system
    link_ids: tuple[str, ...]
    link_kind: Ints
    link_tags: tuple[str, ...]
    ends: Ints  # links × 2: the index of the start node and of the end node
    length: Floats  # m; 0 for pumps and valves
    diameter: Floats  # m
    roughness: Floats  # as in the file: C, n, or ε in mm (millifeet with US units)
    pressure_unit: str = "m"  # the file's own, which its user's readings are likely to be in
    flow_unit: str = "L/s"
    specific_gravity: float = 1.0
    inp: str | None = None  # the EPANET input, for the hydraulics
    code_page: str | None = None  # of its file, where that was not Unicode
    warnings: tuple[str, ...] = ()
    roughness_scale: float = 1.0  # units of `roughness` in one of the source's own, as where WNTR has ε in metres
    file: bytes | None = None  # as it was read, from which a changed copy is made

    def __post_init__(self) -> None:
        freeze(self)

    def __repr__(self) -> str:
        return f"<Network {self.name}: {len(self.node_ids):,} nodes, {len(self.link_ids):,} links>"

    @cached_property
    def junction_ids(self) -> tuple[str, ...]:
        return self.node_ids[: np.count_nonzero(self.node_kind == NodeKind.JUNCTION)]

    @cached_property
    def pipes(self) -> Ints:
        """The indices of the links that are pipes."""
        return np.flatnonzero(self.link_kind <= LinkKind.PIPE)

    @cached_property
    def pipe_ids(self) -> tuple[str, ...]:
        return tuple(self.link_ids[pipe] for pipe in self.pipes)


def require_hydraulics(network: Network, purpose: str) -> str:
    """The network's EPANET input, which a plain graph does not have."""
    if network.inp is None:
        raise InputError(f"{purpose} needs an EPANET model, and {network.name} is a plain graph.")
    return network.inp
