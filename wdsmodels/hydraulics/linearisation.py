"""The hydraulic equations differentiated at a state (Klapcsik et al. 2018, eq. 10)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError, unknown
from wdsmodels.hydraulics.inverse_rows import InverseRows
from wdsmodels.hydraulics.link_slopes import Law
from wdsmodels.hydraulics.state import Snapshot, reached
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network, NodeKind

PARAMETERS = ("roughness", "demand")
LITRE = 1e-3  # m³


class Linearisation:
    """One sparse factorisation, from which any row or column of sensitivities is one solve.

    The unknowns are each node's change of head, then each link's change of flow in L/s. Keeping the
    flows, and not eliminating them as EPANET does, avoids dividing by the near-zero slopes of idle
    pipes, and lets a regulating valve be one plain equation.
    """

    def __init__(self, state: Snapshot) -> None:
        self.state = state
        network = state.network
        self._nodes, self._junctions = len(network.node_ids), len(network.junction_ids)
        self._size = self._nodes + len(network.link_ids)
        sources = network.node_kind != NodeKind.JUNCTION
        fed = reached(network.ends[state.is_open], sources)
        #: Whether the equations determine a node's head. Where they do not, it has no derivative.
        self.determined = fed & self._anchored(sources)
        self.warnings = list(state.warnings)
        if floating := [network.node_ids[node] for node in np.flatnonzero(fed & ~self.determined)]:
            self.warnings.append(
                Notice(
                    "undetermined-pressure",
                    "Regulating valves fix the flow to {junctions:# junction} and nothing fixes "
                    "the pressure there ({junctions}). Their sensitivities are taken as 0.",
                    junctions=floating,
                )
            )
        self._free = self.determined & ~sources
        try:
            self.factors = splu(self.jacobian().tocsc())
        except RuntimeError:
            raise InputError(
                f"The state of {network.name} has no derivative: its regulating valves contradict each other."
            ) from None

    def respond(
        self, outflow: Floats | None = None, drop: Floats | None = None, rise: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The changes of head (m) at the nodes and of flow (L/s) in the links, a column for each cause.

        A cause is an extra `outflow` (L/s) at each junction, an extra head `drop` (m) along each link, and
        a `rise` (m) of each tank and reservoir.
        """
        causes = next(part.shape[1] for part in (outflow, drop, rise) if part is not None)
        right = np.zeros((self._size, causes), order="F")
        if outflow is not None:
            right[: self._junctions] = outflow * self._free[: self._junctions, None]
        if rise is not None:
            right[self._junctions : self._nodes] = rise
        if drop is not None:
            right[self._nodes :] = drop
        change = self.solve(right)
        return change[: self._nodes], change[self._nodes :]

    def solve(self, disturbances: Floats) -> Floats:
        """The change of every unknown, for each column of disturbances of the equations."""
        return self.factors.solve(np.asfortranarray(disturbances))

    def influence(self, unknowns: Ints) -> Floats:
        """Of a unit disturbance of each equation on these unknowns: equations × unknowns."""
        right = np.zeros((self._size, len(unknowns)), order="F")
        right[unknowns, np.arange(len(unknowns))] = 1
        return self.factors.solve(right, trans="T")

    def rows(self, parameter: str, junctions: Ints | None = None) -> Floats:
        """∂pressure/∂parameter, in m per unit of roughness of each pipe or per L/s at each junction."""
        junctions = np.arange(self._junctions) if junctions is None else junctions
        matrix = np.empty((len(junctions), len(column_ids(self.state.network, parameter))))
        self.visit_rows(parameter, junctions, matrix.__setitem__)
        return matrix

    def by_outflow(self, unknowns: Ints) -> Floats:
        """Per L/s that leaves each node, or for a tank or reservoir per metre of its level: unknowns × nodes.

        An unknown is a node's head (m), or from the number of nodes on, a link's flow (L/s).
        """
        response: Floats = self.influence(unknowns)[: self._nodes].T
        response[:, : self._junctions] *= self._free[: self._junctions]
        return response

    def row_sizes(self, parameter: str) -> tuple[Floats, Floats]:
        """The sum and the largest of each junction's absolute sensitivities, without holding the matrix."""
        sums, largest = np.empty((2, self._junctions))

        def measure(place: slice, block: Floats) -> None:
            np.abs(block, out=block)
            sums[place], largest[place] = block.sum(axis=1), block.max(axis=1, initial=0)

        self.visit_rows(parameter, np.arange(self._junctions), measure)
        return sums, largest

    def visit_rows(
        self,
        parameter: str,
        junctions: Ints,
        use: Callable[[slice, Floats], None],
        stopped: Callable[[], bool] = lambda: False,
        factor: float = 1.0,
    ) -> bool:
        """As `InverseRows.visit`, over these junctions' sensitivities times `factor`."""
        network = self.state.network
        if parameter == "roughness":
            equations = self._nodes + network.pipes
            scale = self.state.links.by_log_roughness[network.pipes] / network.roughness[network.pipes]
        else:
            equations = np.arange(self._junctions)
            scale = self.state.outflows.by_demand * self._free[: self._junctions]
        return self._inverse.visit(junctions, equations, scale * factor, use, stopped)

    @cached_property
    def _inverse(self) -> InverseRows:
        return InverseRows(self.factors)

    def _anchored(self, sources: Mask) -> Mask:
        ends, law = self.state.network.ends, self.state.links.law
        anchors = sources.copy()
        anchors[ends[law == Law.FIXED_END_HEAD, 1]] = True
        anchors[ends[law == Law.FIXED_START_HEAD, 0]] = True
        anchors[: self._junctions] |= self.state.outflows.by_head > 0
        return reached(ends[law == Law.HEAD_LOSS], anchors)

    def jacobian(self) -> coo_array:
        state, free = self.state, self._free
        start, end = state.network.ends.T
        law = np.where(self.determined[start] | self.determined[end], state.links.law, Law.FIXED_FLOW)
        nodes, links = np.arange(self._nodes), np.arange(self._nodes, self._size)
        by_head = np.pad(state.outflows.by_head / LITRE, (0, self._nodes - self._junctions))
        loses = law == Law.HEAD_LOSS
        entries = (
            # At a free node, inflow - outflow - by_head × head = the extra outflow. Other heads stay.
            (nodes, nodes, np.where(free, -by_head, 1.0)),
            (start, links, -1.0 * free[start]),
            (end, links, 1.0 * free[end]),
            # Along a link, start head - end head - by_flow × flow = the extra drop. Or one of them stays.
            (links, start, 1.0 * (loses | (law == Law.FIXED_START_HEAD))),
            (links, end, -1.0 * (loses | (law == Law.FIXED_END_HEAD))),
            (links, links, np.where(loses, -state.links.by_flow * LITRE, 1.0 * (law == Law.FIXED_FLOW))),
        )
        row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
        kept = value != 0
        return coo_array((value[kept], (row[kept], column[kept])), shape=(self._size, self._size))


def column_ids(network: Network, parameter: str) -> tuple[str, ...]:
    if parameter not in PARAMETERS:
        raise unknown("parameter", parameter, PARAMETERS)
    return network.pipe_ids if parameter == "roughness" else network.junction_ids
