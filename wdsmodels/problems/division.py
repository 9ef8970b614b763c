"""A division of all nodes into connected districts, from a table or from an earlier result."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.state import components
from wdsmodels.messages import Notice, counted, some
from wdsmodels.network.model import Network
from wdsmodels.problems.zones import zone_table
from wdsmodels.tables.ids import indices_of
from wdsmodels.tables.sources import FilePath
from wdsmodels.tables.text import decode, read_bytes


class Division(NamedTuple):
    labels: Ints  # each node's district, from 0 up
    names: list[str]  # of the districts


def read_division(network: Network, source: FilePath | Mapping[str, Any]) -> Division:
    """From a district by node ID, a table of those, or a result of modularity, segmentation or sectorisation."""
    if not isinstance(source, Mapping):
        path = Path(source)
        is_result = path.is_dir() or path.suffix.lower() == ".json"
        source = (
            _of_result(network, path / "results.json" if path.is_dir() else path) if is_result else zone_table(path)
        )
    given = {str(node): str(zone) for node, zone in source.items() if zone not in (None, "") and zone == zone}
    names = sorted(set(given.values()), key=lambda name: (len(name) if name.isdecimal() else np.inf, name))
    labels = np.full(len(network.node_ids), -1)
    labels[indices_of(given, network.node_ids, "node")] = indices_of(given.values(), names, "district")
    if missing := [network.node_ids[node] for node in np.flatnonzero(labels < 0)]:
        raise InputError(
            f"No district is given for {counted(len(missing), 'node')}: {some(missing)}. "
            "Every node needs one, tanks and reservoirs too."
        )
    return Division(labels, names)


def why_in_pieces(network: Network, division: Division) -> str | None:
    """The first district that its own links, open or closed, do not join up."""
    everywhere = np.ones(len(network.link_ids), dtype=bool), np.ones(len(network.node_ids), dtype=bool)
    for name, nodes in _pieces(network, division, *everywhere):
        return f"district {name} is not connected: it is in {len(nodes)} pieces, which hold the nodes {some(nodes)}"
    return None


def about_closed_links(network: Network, division: Division, is_open: Mask) -> list[Notice]:
    """The districts whose consumers are joined only through closed links, as the end of a sentence."""
    if not (names := [name for name, _ in _pieces(network, division, is_open, network.base_demand > 0)]):
        return []
    template = "has {districts:# district} that closed links part ({districts}), so `monitor` will count more."
    return [Notice("district-parted", template, districts=names)]


def _pieces(network: Network, division: Division, joins: Mask, counts: Mask) -> Iterator[tuple[str, list[str]]]:
    """Each district whose nodes that count are in several pieces, with a node of each piece."""
    sides = division.labels[network.ends]
    piece = components(network.ends[joins & (sides[:, 0] == sides[:, 1])], len(network.node_ids))
    firsts = np.flatnonzero(counts)[np.unique(piece[counts], return_index=True)[1]]
    for label in np.flatnonzero(np.bincount(division.labels[firsts]) > 1):
        yield division.names[label], [network.node_ids[node] for node in firsts[division.labels[firsts] == label]]


def _of_result(network: Network, path: Path) -> Mapping[str, Any]:
    text = decode(read_bytes(path))[0]
    try:
        divisions = [_of_solution(network, result["solution"]) for result in json.loads(text)["results"]]
        distinct = {json.dumps(each, sort_keys=True): dict(each) for each in divisions if each}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a result file of wdsmodels.") from None
    if len(distinct) != 1:
        raise InputError(
            f"{path} holds {len(distinct)} divisions of the nodes, and one is needed here: "
            "a result of modularity, segmentation or sectorisation."
        )
    return distinct.popitem()[1]


def _of_solution(network: Network, solution: Mapping[str, Any]) -> Mapping[str, Any] | None:
    if "cuts" not in solution:
        return solution.get("communities") or (solution["districts"] if "meters" in solution else None)
    ends = [
        f"{link}@{network.node_ids[node]}"
        for link, pair in zip(network.link_ids, network.ends, strict=True)
        for node in pair
    ]
    is_whole = np.ones(len(network.link_ids), dtype=bool)
    is_whole[indices_of(solution["cuts"], ends, "cut") // 2] = False
    numbers = components(network.ends[is_whole], len(network.node_ids)) + 1
    return dict(zip(network.node_ids, numbers.tolist(), strict=True))
