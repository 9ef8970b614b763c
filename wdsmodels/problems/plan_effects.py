"""What shutting some links does to a network: its lowest pressures, its resilience and its dead ends."""

from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.hydraulics.closures import ClosureRuns
from wdsmodels.network.model import LinkKind
from wdsmodels.problems.service import Service


class Effects(NamedTuple):
    lowest: Floats  # m: each junction's lowest pressure while it has a need; infinite if it never has
    resilience: float | None  # at the largest demand


def effects_of(service: Service, shut: Ints) -> Effects:
    """Over the states that are checked, without the fires."""
    network, junctions = service.network, len(service.network.junction_ids)
    lowest, largest, resilience = np.full(junctions, np.inf), -np.inf, None
    for duty in (duty for duty in service.duties if duty.fire is None):
        runs = service.runs_of(duty)
        for seconds, _ in runs.steps(shut):
            is_needy = duty.need_at(seconds) > -np.inf
            pressure = (runs.heads() - network.elevation)[:junctions]
            lowest[is_needy] = np.minimum(lowest, pressure)[is_needy]
            if (demand := runs.simulation.patterned_demand.at(np.array([seconds]))[0] @ is_needy) > largest:
                largest, resilience = demand, _todini(service, runs, np.flatnonzero(is_needy))
    return Effects(lowest, resilience)


def _todini(service: Service, runs: ClosureRuns, consumers: Ints) -> float | None:
    """Todini's index: Σ q (h − h*) / (power put in − Σ q h*), over consumers that draw q and need the head h*.

    It is the share of the power to spare that reaches them. Sources, inflows and pumps put power in, and a tank that
    fills takes some out. None where there is none to spare.
    """
    network, head, outflow = service.network, runs.heads(), runs.outflows()
    pumps = np.flatnonzero(network.link_kind == LinkKind.PUMP)
    lift = head[network.ends[pumps, 1]] - head[network.ends[pumps, 0]]
    supplies = service.is_source | (outflow < 0)
    put_in = runs.flows()[pumps] @ lift - outflow[supplies] @ head[supplies]
    needed = outflow[consumers] @ (network.elevation[consumers] + service.standard.min_pressure)
    delivered = outflow[consumers] @ head[consumers]
    return float((delivered - needed) / (put_in - needed)) if len(consumers) and put_in > needed else None


def new_dead_ends(service: Service, shut: Ints) -> Ints:
    """The junctions that had several open links, and have one left."""
    network = service.network
    before = np.bincount(network.ends[~service.circuit.never_open].ravel(), minlength=len(network.node_ids))
    after = before - np.bincount(network.ends[shut].ravel(), minlength=len(before))
    return np.flatnonzero((before > 1) & (after == 1) & ~service.is_source)
