"""How some sensors respond to each thing that could differ from the model, to first order."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.link_slopes import Law
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.network.model import LinkKind, NodeKind

_REGULATORS = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)


class Jacobian:
    """Each array is causes × sensors, in the sensors' own units.

    The hydraulic equations F(x) = 0 have one row for each node and one for each link, and the sensors read Wx. One
    solve with (∂F/∂x)ᵀ for each sensor gives its response to a disturbance of every equation. All else is a sum of
    those.
    """

    def __init__(self, linear: Linearisation, sensors: Sensors, precision: DTypeLike = np.float64) -> None:
        """A lower `precision` halves the memory, where many are kept."""
        self.state = linear.state
        self.network = linear.state.network
        self.sensors = sensors
        self.warnings = linear.warnings
        #: The nodes whose heads the equations determine.
        self.determined: Mask = linear.determined
        unknowns, weights = sensors.weights()
        by_equation = np.asarray((weights @ linear.influence(unknowns).T).T, dtype=precision)
        junctions, nodes = len(self.network.junction_ids), len(self.network.node_ids)
        self._by_node = by_equation[:nodes]
        #: For each L/s that leaves a junction.
        self.by_outflow: Floats = by_equation[:junctions]
        self.by_outflow *= self.determined[:junctions, None]
        #: For each metre more of loss along a link; or if it is shut, for each L/s through it.
        self.by_link: Floats = by_equation[nodes:]

    @classmethod
    def at(cls, state: Snapshot, sensors: Sensors, precision: DTypeLike = np.float64) -> Self:
        """Raises InputError if the state has no derivative."""
        return cls(Linearisation(state), sensors, precision)

    @property
    def total_demand(self) -> float:
        """In L/s, of the consumers in this state."""
        return float(np.maximum(self.state.demand, 0).sum() / LITRE)

    def by_demand(self) -> Floats:
        """For each L/s that a junction asks for. Where demand depends on pressure, it gets less."""
        return self.by_outflow * self.state.outflows.by_demand[:, None]

    def by_demand_share(self, demand: Floats | None = None) -> Floats:
        """For a junction's whole demand once more. That is the state's own, unless given in m³/s."""
        demand = self.state.demand if demand is None else demand
        return self.by_outflow * (demand * self.state.outflows.by_demand / LITRE)[:, None]

    def by_roughness_share(self) -> Floats:
        """For each unit of the logarithm of a link's roughness."""
        return self.by_link * self.state.links.by_log_roughness[:, None]

    def by_level(self, sources: Ints) -> Floats:
        """For a metre more in each of these tanks or reservoirs."""
        return self._by_node[sources]

    def by_setting(self, valves: Ints) -> Floats:
        """For a metre more in the setting of each of these pressure valves. It acts only while they regulate."""
        law = self.state.links.law[valves]
        signs = np.select([law == Law.FIXED_END_HEAD, law == Law.FIXED_START_HEAD], [-1, 1])
        return self.by_link[valves] * signs[:, None]

    @cached_property
    def by_leak(self) -> Floats:
        """For each L/s that leaks from a pipe, half at each end. A tank or a reservoir feeds its own half."""
        at_start, at_end = self._by_pipe_ends()
        return ((at_start + at_end) / 2).astype(self.by_link.dtype, copy=False)

    def by_leak_position(self) -> Floats:
        """For each L/s of a leak that moves from its pipe's start to its end."""
        at_start, at_end = self._by_pipe_ends()
        return at_end - at_start

    @cached_property
    def by_head(self) -> Floats:
        """For a metre more at each reservoir and tank, in the order of the nodes, and then at each pressure valve."""
        sources = np.flatnonzero(self.network.node_kind != NodeKind.JUNCTION)
        valves = np.flatnonzero(np.isin(self.network.link_kind, _REGULATORS))
        return np.vstack((self.by_level(sources), self.by_setting(valves)))

    @cached_property
    def by_boundary(self) -> Floats:
        """For a large change of each of the sensors' boundaries. It is 0 for a pump that stands still."""
        signatures = [boundary.signature(self) for boundary in self.sensors.boundaries.values()]
        return np.array(signatures, dtype=float).reshape(len(signatures), len(self.sensors))

    def _by_pipe_ends(self) -> tuple[Floats, Floats]:
        by_node = np.zeros(self._by_node.shape)
        by_node[: len(self.by_outflow)] = self.by_demand()
        starts, ends = self.network.ends[self.network.pipes].T
        return by_node[starts], by_node[ends]
