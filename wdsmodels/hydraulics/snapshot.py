"""Taking a snapshot of a simulation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import sum_by
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import format_time, total_demand
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.link_slopes import link_slopes
from wdsmodels.hydraulics.outflow_slopes import outflow_slopes
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.state import Snapshot, reached
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network, NodeKind
from wdsmodels.network.toolkit import Project
from wdsmodels.network.units import FOOT

_CLOSED_CONDUCTANCE = 1e-8  # ft³/s per ft: EPANET lets this much through a closed link
_MOSTLY_SUPPLIED = 0.8  # of the demand. Any model has a few junctions behind closed valves


def snapshot(network: Network, time: str = "0:00", status: Mapping[str, str] | None = None) -> Snapshot:
    with Simulation(network, time, status) as simulation:
        return capture(simulation)


def supplied_snapshot(network: Network, time: str, status: Mapping[str, str] | None, is_given: bool) -> Snapshot:
    """Where supply is intermittent, "night" and "peak" are among the times at which the most consumers have it.

    Any other time stays if it `is_given` by the user, and otherwise gives way to that night.
    """
    state = snapshot(network, time, status)
    word, sources = time.strip().lower(), network.node_kind != NodeKind.JUNCTION
    consumers = np.maximum(network.base_demand, 0)
    is_fed = reached(network.ends[state.is_open], sources)
    if (is_given and word not in ("night", "peak")) or consumers @ is_fed >= _MOSTLY_SUPPLIED * consumers.sum():
        return state
    with Simulation(network, status=status) as simulation:
        project, supplied = simulation.project, []
        times, demand = total_demand(project, project.call("gettimeparam", EN.EN_DURATION))
        for seconds in times.tolist():
            simulation.advance(seconds)
            simulation.solve_roughly()
            supplied.append(consumers @ reached(network.ends[simulation.open_links()], sources))
    is_best = np.isclose(supplied, max(supplied))
    place = demand[is_best].argmax() if word == "peak" else demand[is_best].argmin()
    return snapshot(network, format_time(int(times[is_best][place])), status)


def capture(simulation: Simulation, quick: bool = False) -> Snapshot:
    """Solve a simulation as it stands. `quick` leaves in the heads what EPANET's rounding does: under 1 mm."""
    if quick:
        simulation.solve_to_a_millimetre()
    else:
        simulation.solve()
    network, project = simulation.network, simulation.project
    junctions = len(network.junction_ids)
    head = project.node_values(EN.EN_HEAD) * project.units.length
    flow = project.link_values(EN.EN_FLOW) * project.units.flow
    is_open = project.link_values(EN.EN_STATUS) > 0
    pressure = (head - network.elevation)[:junctions]
    fed = reached(network.ends[is_open], network.node_kind != NodeKind.JUNCTION)[:junctions]
    warnings = list(simulation.warnings)
    time = format_time(simulation.seconds)
    if not fed.all():
        names = [network.junction_ids[junction] for junction in np.flatnonzero(~fed)]
        warnings.append(
            Notice(
                "cut-off-junctions",
                "{when}, closed links cut {junctions:# junction} off from every source "
                "({junctions}). Their pressures mean nothing, and their sensitivities are taken as 0.",
                when=f"At {time}",
                time=time,
                junctions=names,
            )
        )
    if len(negative := np.flatnonzero(fed & (pressure < -1e-6))):
        lowest = negative[pressure[negative].argmin()]
        warnings.append(
            Notice(
                "negative-pressure",
                "{when}, the pressure is negative at {count:# junction}; "
                "the lowest is {pressure:.3g head}, at {junction}.",
                when=f"At {time}",
                time=time,
                count=len(negative),
                pressure=pressure[lowest],
                junction=network.junction_ids[lowest],
            )
        )
    state = Snapshot(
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
    return state if quick else _balanced(state, project)


def _balanced(state: Snapshot, project: Project) -> Snapshot:
    """One more Newton step, where rounding has left EPANET's flows out of balance.

    EPANET finds the flow in an idle pipe from a difference of large heads. That can put errors of 0.01 L/s
    in the flows and 0.4 mm in the heads, which is much on a network that loses millimetres.
    """
    network, junctions = state.network, len(state.demand)
    start, end = network.ends.T
    seeping = (state.head[start] - state.head[end]) / FOOT * _CLOSED_CONDUCTANCE * project.units.cfs
    flow = np.where(state.is_open, state.flow, seeping)
    inflow = sum_by(end, flow, len(state.head)) - sum_by(start, flow, len(state.head))
    shortfall = (project.node_values(EN.EN_DEMAND) * project.units.flow - inflow)[:junctions]
    if np.abs(shortfall).max() <= 1e-9 * np.abs(flow).max():
        return state
    try:
        head_change, flow_change = Linearisation(state).respond(outflow=shortfall[:, None] / LITRE)
    except InputError:  # the state stands, though it has no derivative
        return state
    head, flow = state.head + head_change[:, 0], state.flow + flow_change[:, 0] * LITRE
    return replace(state, head=head, flow=flow, links=link_slopes(network, project, head, flow))
