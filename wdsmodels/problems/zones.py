"""Pressure zones: found from the model, or given."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.network.model import Network
from wdsmodels.problems.installable import controls_pressure
from wdsmodels.tables.ids import ID_HEADINGS, indices_of, read_pairs
from wdsmodels.tables.sources import FilePath

Zones = dict[str, Ints]  # each one's nodes, by its name


def model_zones(network: Network, states: Sequence[Snapshot]) -> Zones:
    """Between pumps, control valves and links that are closed in every state. Named for their first junctions."""
    joins = ~controls_pressure(network) & (np.any([state.is_open for state in states], axis=0) if states else True)
    graph = coo_array((np.ones(joins.sum()), network.ends[joins].T), shape=(len(network.node_ids),) * 2)
    zone = connected_components(graph, directed=False)[1][: len(network.junction_ids)]
    order = np.argsort(zone, kind="stable")
    return {
        f"junction {network.node_ids[each[0]]}'s zone": each
        for each in np.split(order, np.flatnonzero(np.diff(zone[order])) + 1)
    }


def zone_table(path: Path) -> dict[str, str]:
    """Each ID's zone, as it is written."""
    table, names, column = read_pairs(path, ID_HEADINGS, ("zone", "pressurezone", "dma", "district", "group"))
    return {name: row[column] for name, row in zip(names, table.rows, strict=True)}


def given_zones(network: Network, source: FilePath | Mapping[str, str]) -> Zones:
    if not isinstance(source, Mapping):
        source = zone_table(Path(source))
    members: dict[str, list[str]] = {}
    for node, zone in source.items():
        if zone not in (None, ""):
            members.setdefault(str(zone), []).append(node)
    if not members:
        raise InputError("No junction is given a zone.")
    return {zone: indices_of(nodes, network.node_ids, "junction") for zone, nodes in members.items()}
