"""From whatever the user has to a Network."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from wdsmodels.errors import InputError, unknown
from wdsmodels.messages import Notice
from wdsmodels.network.catalogue import CatalogueEntry, catalogue
from wdsmodels.network.graphs import from_networkx, read_edge_list
from wdsmodels.network.inp import read_inp
from wdsmodels.network.model import Network
from wdsmodels.tables.sources import FilePath
from wdsmodels.tables.text import read_bytes

_EDGE_LIST_SUFFIXES = (".csv", ".tsv", ".xlsx")


class _WntrModel(Protocol):
    @property
    def junction_name_list(self) -> Any: ...


class _NetworkxGraph(Protocol):
    def is_directed(self) -> bool: ...


NetworkSource = Network | FilePath | _WntrModel | _NetworkxGraph


def load(source: NetworkSource) -> Network:
    """Read a network once, to use it in many calls.

    Args:
        source: A catalogue name, the path of an `.inp` file or of an edge list, a WNTR model or a networkx graph.

    Example:
        >>> wdsmodels.load("net3")
        <Network net3: 97 nodes, 119 links>
    """
    if isinstance(source, Network):
        return source
    if isinstance(source, str) and source.casefold() in catalogue():
        return _from_catalogue(catalogue()[source.casefold()])
    if isinstance(source, str | os.PathLike):
        return _from_path(Path(source))
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "wntr" in libraries:
        return _from_wntr(source)
    if "networkx" in libraries:
        return from_networkx(source)
    raise InputError(f"Cannot load a {type(source).__name__}: give a name, a path, a WNTR model or a networkx graph.")


def _from_catalogue(entry: CatalogueEntry) -> Network:
    network = read_inp(read_bytes(entry.path()), entry.name)
    if network.sha256 == entry.sha256:
        return network
    changed = Notice(
        "changed-instance",
        "The installed file of {network} is not the catalogue's: published values may not apply.",
        network=entry.name,
    )
    return replace(network, warnings=(*network.warnings, changed))


def _from_path(path: Path) -> Network:
    if not path.suffix and len(path.parts) <= 1 and not path.exists():
        advice = "Give the path of an .inp file or an edge list, or a name from `wdsmodels instances`."
        raise unknown("instance", str(path), catalogue(), advice)
    if path.suffix.lower() in _EDGE_LIST_SUFFIXES:
        return read_edge_list(path)
    if path.suffix.lower() == ".net":
        raise InputError(f"{path} is EPANET's binary format. Use File > Export > Network to get an .inp file.")
    return read_inp(read_bytes(path), str(path))


def _from_wntr(model: Any) -> Network:
    from wntr.network import write_inpfile

    with tempfile.TemporaryDirectory(prefix="wdsmodels-") as folder:
        path = Path(folder, "model.inp")
        write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        data = path.read_bytes()
    # WNTR starts with a comment that holds the time of writing, which would change the hash.
    network = read_inp(data[data.index(b"[TITLE]") :], Path(model.name or "WNTR model").name)
    scale = 1.0
    if model.options.hydraulic.headloss == "D-W" and len(network.pipes):  # WNTR has ε in metres
        scale = float(network.roughness[network.pipes[0]] / model.get_link(network.pipe_ids[0]).roughness)
    return replace(network, roughness_scale=scale, warnings=(*network.warnings, *_lost_from_wntr(model)))


def _lost_from_wntr(model: Any) -> Iterator[str]:
    """What WNTR's own simulator knows, and an EPANET model has no place for."""
    if leaking := [name for name, node in model.nodes() if getattr(node, "_leak", False)]:
        yield Notice(
            "wntr-leak-left-out",
            "EPANET has no add_leak, so the leak at {nodes} is left out. An emitter would be kept.",
            nodes=leaking,
        )
    options = model.options.hydraulic
    for setting in ("required_pressure", "minimum_pressure", "pressure_exponent"):
        shared = getattr(options, setting)
        own = [name for name, junction in model.junctions() if getattr(junction, setting) not in (None, shared)]
        if own and options.demand_model in ("PDD", "PDA"):
            yield Notice(
                "wntr-setting-left-out",
                "EPANET has one {setting} for all junctions, {value:g}, so that of {junctions} is left out.",
                setting=setting,
                value=shared,
                junctions=own,
            )


def load_if_given(source: NetworkSource | None) -> Network | None:
    return None if source is None else load(source)
