"""One solved hydraulic state."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from wdsmodels.arrays import Floats, Ints, Mask, freeze
from wdsmodels.errors import counted, some
from wdsmodels.hydraulics.clock import format_time
from wdsmodels.hydraulics.link_slopes import LinkSlopes, link_slopes
from wdsmodels.hydraulics.outflow_slopes import OutflowSlopes, outflow_slopes
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import Network, NodeKind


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
    def pressure(self) -> Floats:
        """In metres, at each junction."""
        return (self.head - self.network.elevation)[: len(self.demand)]


def snapshot(network: Network, time: str = "0:00", status: Mapping[str, str] | None = None) -> Snapshot:
    with Simulation(network, time, status) as simulation:
        return capture(simulation)


def capture(simulation: Simulation) -> Snapshot:
    """Solve a simulation as it stands."""
    simulation.solve()
    network, project = simulation.network, simulation.project
    junctions = len(network.junction_ids)
    head = project.node_values(EN.EN_HEAD) * project.units.length
    flow = project.link_values(EN.EN_FLOW) * project.units.flow
    is_open = project.link_values(EN.EN_STATUS) > 0
    pressure = (head - network.elevation)[:junctions]
    fed = reached(network.ends[is_open], network.node_kind != NodeKind.JUNCTION)[:junctions]
    warnings = list(simulation.warnings)
    when = f"At {format_time(simulation.seconds)}"
    if not fed.all():
        names = [network.junction_ids[junction] for junction in np.flatnonzero(~fed)]
        warnings.append(
            f"{when}, closed links cut {counted(len(names), 'junction')} off from every source "
            f"({some(names)}). Their pressures mean nothing, and their sensitivities are taken as 0."
        )
    if len(negative := np.flatnonzero(fed & (pressure < -1e-6))):
        lowest = negative[pressure[negative].argmin()]
        warnings.append(
            f"{when}, the pressure is negative at {counted(len(negative), 'junction')}; "
            f"the lowest is {pressure[lowest]:.3g} m, at {network.junction_ids[lowest]}."
        )
    return Snapshot(
        network=network,
        seconds=simulation.seconds,
        head=head,
        flow=flow,
        demand=project.node_values(EN.EN_FULLDEMAND)[:junctions] * project.units.flow,
        is_open=is_open,
        links=link_slopes(network, project, head, flow),
        outflows=outflow_slopes(network, project, pressure),
        warnings=tuple(warnings),
    )


def reached(ends: Ints, sources: Mask) -> Mask:
    """The nodes that the links with these ends join to a source."""
    graph = coo_array((np.ones(len(ends)), ends.T), shape=(len(sources),) * 2)
    zone = connected_components(graph, directed=False)[1]
    return np.isin(zone, zone[sources])
