"""Families of parameters that are scaled together by one factor r (Page, eq. 3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Mask
from wdsmodels.hydraulics.linearisation import LITRE, Linearisation
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import LinkKind, NodeKind


@dataclass(frozen=True)
class Family:
    unit: str
    values: Floats  # of its members, in that unit
    head_change: Floats  # ∂head/∂r at r = 1, at every node
    scale: Callable[[float], None]  # sets r in the simulation


def families(
    simulation: Simulation, linear: Linearisation, nodes: Mask, links: Mask, depth: float, tank_diameters: Floats
) -> dict[str, Family]:
    """Of the chosen nodes and links. EPANET knows a reservoir's head only, so its `depth` is given."""
    network, project, state = simulation.network, simulation.project, linear.state
    junctions = len(network.junction_ids)

    def of_links(kinds: Mask, unit: str, factor: float, quantity: int, by_log: Floats) -> Family:
        members = np.flatnonzero(links & kinds)
        own = project.link_values(quantity)[members]

        def scale(r: float) -> None:
            for link, value in zip(members.tolist(), own.tolist(), strict=True):
                project.call("setlinkvalue", link + 1, quantity, value * r)

        return Family(unit, own * factor, linear.respond(drop=(by_log * (links & kinds))[:, None])[0][:, 0], scale)

    demand = np.maximum(state.demand, 0) * nodes[:junctions]
    reservoirs = nodes & (network.node_kind == NodeKind.RESERVOIR)

    def scale_depth(r: float) -> None:
        for node in np.flatnonzero(reservoirs).tolist():
            project.call("setnodevalue", node + 1, EN.EN_PATTERN, 0)
            project.call(
                "setnodevalue", node + 1, EN.EN_ELEVATION, (state.head[node] + depth * (r - 1)) / project.units.length
            )

    pipes, slopes = network.link_kind <= LinkKind.PIPE, state.links
    running = (network.link_kind == LinkKind.PUMP) & state.is_open
    return {
        "demand": Family(
            "L/s",
            demand[demand > 0] / LITRE,
            linear.respond(outflow=(demand * state.outflows.by_demand / LITRE)[:, None])[0][:, 0],
            lambda r: simulation.set_extra_demand(demand * (r - 1)),
        ),
        "pump speed": of_links(running, "", 1.0, EN.EN_SETTING, slopes.by_log_speed),
        "pipe length": of_links(pipes, "m", project.units.length, EN.EN_LENGTH, slopes.by_log_length),
        "pipe diameter": of_links(pipes, "mm", 1e3 * project.units.diameter, EN.EN_DIAMETER, slopes.by_log_diameter),
        "pipe roughness": of_links(pipes, "", 1.0, EN.EN_ROUGHNESS, slopes.by_log_roughness),
        "reservoir depth": Family(
            "m",
            np.full(reservoirs.sum(), depth),
            linear.respond(rise=depth * reservoirs[junctions:, None])[0][:, 0],
            scale_depth,
        ),
        # A tank's diameter sets how fast its level moves, and stands in no equation of a single state.
        "tank diameter": Family("m", tank_diameters, np.zeros(len(nodes)), lambda r: None),
    }
