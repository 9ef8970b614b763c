"""Heads that no state can exceed, whichever of some links are shut. docs/methods/head-ceilings.md has the proof.

A *loose* link gives water to its lower end as if it were open, and takes none from its upper end as if it were shut.
The heads of that network are a ceiling on those of every network in which each loose link is open or shut.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array, eye_array
from scipy.sparse.linalg import splu

from wdsmodels.arrays import Floats, Mask, sum_by
from wdsmodels.hydraulics.circuit import Circuit
from wdsmodels.network.model import LinkKind

#: Metres by which a ceiling must miss a need. It is twenty times what EPANET's own heads err by.
MARGIN = 0.02
BALANCED = 1e-7  # m³/s: the imbalance, over all junctions together, that is taken for rounding
_STEPS = 25  # of Newton's method, which mostly takes five to eight
_LEAST_SLOPE = 1e-3  # m per m³/s, in the Jacobian only: an idle pipe has none
_TRACE = 1e-9  # of a flow that does not count at a node, in the Jacobian only: it keeps that from being singular


@dataclass(frozen=True, eq=False)
class DemandState:
    """One state in which junctions need some head. All is in metres and m³/s."""

    demand: Floats  # of each junction
    need: Floats  # the least head of each junction; −∞ where any will do
    head: Floats  # of each source, the most that it can have; of each junction, that with nothing shut
    flow: Floats  # with nothing shut
    may_shut_off: Mask  # the nodes that are tanks which may be full or empty, so that EPANET shuts their links


class Ceiling(NamedTuple):
    head: Floats
    flow: Floats


class Ceilings:
    """Newton's method for the network with loose links. Every solve starts from the loading's own state."""

    def __init__(self, circuit: Circuit, loading: DemandState) -> None:
        self._circuit, self._loading = circuit, loading
        network, self._size = circuit.network, len(loading.demand)
        self._start, self._end = network.ends.T
        at_tank = loading.may_shut_off[network.ends].any(axis=1)
        self._always_loose = (network.link_kind != LinkKind.PIPE) | circuit.is_controlled | at_tank
        self._lay_out_jacobian()

    def below_need(self, is_shut: Mask, is_undecided: Mask) -> Ceiling | None:
        """A ceiling that is under some junction's need, or None if none is found. The masks are of all links.

        A ceiling whose links miss their laws by e metres in all is out by at most e, so it must be that much lower.
        """
        circuit, loading, size = self._circuit, self._loading, self._size
        start, end, nodes = self._start, self._end, len(loading.head)
        passes = ~(is_shut | circuit.never_open)
        is_firm = passes & ~(self._always_loose | is_undecided)
        head, flow, moved = loading.head.copy(), loading.flow * passes, np.inf
        for _ in range(_STEPS):
            at_end = is_firm | (passes & (flow > 0))
            at_start = is_firm | (passes & (flow < 0) & ~circuit.is_one_way)
            surplus = (sum_by(end, flow * at_end, nodes) - sum_by(start, flow * at_start, nodes))[
                :size
            ] - loading.demand
            loss, slope = circuit.loss(flow)
            lifted = head[start] + circuit.gain
            error = (np.minimum(lifted, circuit.cap) - head[end] - loss) * passes
            spare = (head[:size] - loading.need).min()
            if np.maximum(surplus, 0).sum() <= BALANCED and spare + np.abs(error).sum() < -MARGIN:
                return Ceiling(head, flow)
            if spare + MARGIN > 2 * moved:  # it has all but settled, above every need
                return None
            conductance = np.where(passes, 1 / np.maximum(slope, _LEAST_SLOPE), _TRACE)
            by_start = conductance * (lifted < circuit.cap)
            into_end, out_of_start = np.maximum(at_end, _TRACE), np.maximum(at_start, _TRACE)
            pushed = conductance * error
            surplus += (sum_by(end, pushed * at_end, nodes) - sum_by(start, pushed * at_start, nodes))[:size]
            entries = out_of_start * by_start, -out_of_start * conductance, -into_end * by_start, into_end * conductance
            if (step := self._solve(np.concatenate(entries), surplus)) is None:
                return None
            head += step
            flow = (flow + pushed + by_start * step[start] - conductance * step[end]) * passes
            moved = np.abs(step).max()
        return None

    def _lay_out_jacobian(self) -> None:
        """Its pattern never changes, so an order that keeps its factors sparse is found once."""
        start, end, size = self._start, self._end, self._size
        rows, columns = np.concatenate((start, start, end, end)), np.concatenate((start, end, start, end))
        self._is_entry = (rows < size) & (columns < size)
        rows, columns = rows[self._is_entry], columns[self._is_entry]
        pattern = coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size)) + len(rows) * eye_array(size)
        self._place = splu(csc_array(pattern), permc_spec="MMD_AT_PLUS_A").perm_c.astype(np.int64)
        cells, self._cell = np.unique(self._place[columns] * size + self._place[rows], return_inverse=True)
        starts = np.searchsorted(cells, np.arange(size + 1) * size)
        self._jacobian = csc_array((np.ones(len(cells)), cells % size, starts), shape=(size, size))

    def _solve(self, entries: Floats, surplus: Floats) -> Floats | None:
        """The change of every node's head; None if the matrix is singular."""
        self._jacobian.data[:] = sum_by(self._cell, entries[self._is_entry], self._jacobian.nnz)
        ordered, step = np.empty(self._size), np.zeros(len(self._loading.head))
        ordered[self._place] = surplus
        try:
            factors = splu(self._jacobian, permc_spec="NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)
        except RuntimeError:
            return None
        step[: self._size] = factors.solve(ordered)[self._place]
        return step if np.abs(step).max() < 1e30 else None
