"""Plain graphs as networks: edge lists and networkx graphs."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wdsmodels.errors import InputError
from wdsmodels.messages import Notice
from wdsmodels.network.model import LinkKind, Network, NodeKind
from wdsmodels.tables.cells import Table, heading, read_table
from wdsmodels.tables.lengths import METRES, length_unit_named, with_length_units
from wdsmodels.tables.remarks import collecting_remarks
from wdsmodels.tables.spellings import first_spellings
from wdsmodels.tables.text import decode, guess_warnings, read_bytes

_ENDS = {
    "from": ("from", "source", "start", "fromnode", "startnode", "node1"),
    "to": ("to", "target", "end", "tonode", "endnode", "node2"),
}
_LENGTH = with_length_units("length", "len", "distance") | {"weight": None}


def read_edge_list(path: Path) -> Network:
    with collecting_remarks() as remarks:
        network = _of_edge_list(path)
    return replace(network, warnings=(*remarks, *network.warnings))


def _of_edge_list(path: Path) -> Network:
    found = read_table(path, _ENDS).under_header(_ENDS, {"length": _LENGTH})
    if found is None:
        raise InputError(f"{path} is not an edge list: it needs the header 'from,to' or 'from,to,length'.")
    table, column = found
    edges = [(row[column["from"]], row[column["to"]]) for row in table.rows]
    spelling = first_spellings(path, (node for edge in edges for node in edge), distinct=edges)
    edges = [(spelling[start], spelling[end]) for start, end in edges]
    lengths, warnings = _lengths(table, column["length"]) if "length" in column else ([np.nan] * len(edges), [])
    warnings += table.unused_columns(column.values(), "from, to and length")
    for row, edge, length in zip(table.rows, edges, lengths, strict=True):
        if not all(edge):
            raise table.error(row, "an edge needs both of its nodes")
        if length < 0:
            raise table.error(row, "the length is negative")
    nodes = list(dict.fromkeys(node for edge in edges for node in edge))
    data = read_bytes(path)
    code_page = decode(data)[1] if table.delimiter else None
    warnings += guess_warnings(str(path), code_page, nodes)
    return replace(_network(str(path), data, nodes, edges, lengths), warnings=tuple(warnings))


def _lengths(table: Table, column: int) -> tuple[list[float], list[str]]:
    """In metres, with a warning if the heading has some other unit than those known."""
    stated, lengths = table.stated_unit(column), table.numbers(column, "length")
    if unit := _LENGTH[heading(table.header[column])] or length_unit_named(stated or "m"):
        return [length * METRES[unit] for length in lengths], []
    warning = Notice(
        "unknown-length-unit",
        "In {file}, the lengths are taken as metres: '{unit}' is none of {known:all}.",
        file=str(table.path),
        unit=stated,
        known=list(METRES),
    )
    return lengths, [warning]


def from_networkx(graph: Any) -> Network:
    """Takes each edge's `length` where every edge has one."""
    nodes = [str(node) for node in graph]
    if len(set(nodes)) < len(nodes):
        raise InputError("Two nodes of the graph have the same name when written as text.")
    edges = [(str(start), str(end)) for start, end in graph.edges()]
    lengths = np.array([length for *_, length in graph.edges(data="length", default=np.nan)], dtype=float)
    if not np.isnan(lengths).all() and not ((lengths >= 0) & np.isfinite(lengths)).all():
        raise InputError("Give every edge of the graph a finite length of 0 or more, or give none a length.")
    content = repr((nodes, edges, lengths.tolist())).encode()
    return _network(graph.name or "graph", content, nodes, edges, lengths.tolist())


def _network(
    name: str, content: bytes, nodes: Sequence[str], edges: Sequence[tuple[str, str]], lengths: Sequence[float]
) -> Network:
    if not edges:
        raise InputError(f"{name} has no edges.")
    index = {node: position for position, node in enumerate(nodes)}
    return Network(
        name=name,
        sha256=hashlib.sha256(content).hexdigest(),
        node_ids=tuple(nodes),
        node_kind=np.full(len(nodes), NodeKind.JUNCTION),
        elevation=np.full(len(nodes), np.nan),
        base_demand=np.full(len(nodes), np.nan),
        coordinates=np.full((len(nodes), 2), np.nan),
        link_ids=tuple(str(number) for number in range(1, len(edges) + 1)),
        link_kind=np.full(len(edges), LinkKind.PIPE),
        link_tags=("",) * len(edges),
        ends=np.array([(index[start], index[end]) for start, end in edges]),
        length=np.array(lengths, dtype=float),
        diameter=np.full(len(edges), np.nan),
        roughness=np.full(len(edges), np.nan),
    )
