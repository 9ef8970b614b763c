"""The closed pipes of the calibration trial."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.errors import InputError
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.state import reached
from wdsmodels.network.model import LinkKind, Network, NodeKind


def telling_closures(
    network: Network,
    loggers: np.ndarray,
    count: int,
    rng: np.random.Generator,
    least: float = 0.5,
    first: Sequence[str] = (),
) -> dict[str, float]:
    """Random pipes whose closing cuts nobody off, and moves a logger by `least` m at some hour; with that move.

    Tanks and pumps stay as they are for this, since a survey measures them. The pipes that are `first` are tried first.
    """
    sources, found, points = network.node_kind != NodeKind.JUNCTION, dict[str, float](), []
    with Simulation(network) as simulation:
        for hour in range(24):
            simulation.advance(3600 * hour)
            simulation.solve()
            points.append((simulation.operating_point(), simulation.everywhere()[loggers], simulation.open_links()))
        controlled, is_open = simulation.controlled_links(), np.all([point[2] for point in points], axis=0)
        simulation.stand_at(points[0][0])
        fed = reached(network.ends[is_open], sources).sum()
        pipes = rng.permutation(np.flatnonzero((network.link_kind == LinkKind.PIPE) & is_open)).tolist()
        for link in sorted(pipes, key=lambda each: network.link_ids[each] not in first):
            others = is_open & (np.arange(len(is_open)) != link)
            if len(found) == count or link in controlled or reached(network.ends[others], sources).sum() < fed:
                continue
            move, name = 0.0, network.link_ids[link]
            with suppress(InputError):
                for point, usual, _ in points:
                    simulation.resume(point)
                    simulation.project.call("setlinkvalue", link + 1, EN.EN_STATUS, 0)
                    simulation.solve_again()
                    move = max(move, np.abs(simulation.everywhere()[loggers] - usual).max())
                if move >= least:
                    found[name] = float(move)
    return found


def named_links(done) -> set[str]:
    return {link for each in done.suspects for link in (each["link"], *each["alike"])}
