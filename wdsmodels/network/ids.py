"""The user's IDs, from a list, a comma-separated string or a file, as indices."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError, unknown
from wdsmodels.network.tables import read_table

IdSource = str | os.PathLike[str] | Iterable[str | int]

ID_HEADINGS = (
    *("sensor", "sensors", "sensorid", "junction", "junctions", "junctionid", "node", "nodes", "nodeid"),
    *("site", "sites", "candidate", "candidates", "existing", "exclude", "excluded", "id", "ids", "name"),
)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def read_ids(source: IdSource, known: Sequence[str]) -> list[str]:
    """The IDs in `source`. A string is a file only where it is not itself an ID."""
    if isinstance(source, int | np.integer):
        return [str(source)]
    if isinstance(source, os.PathLike):
        return _ids_in_file(Path(source), known)
    if not isinstance(source, str):
        return [str(name) for name in source]
    if source in known:
        return [source]
    if os.path.isfile(source) or source.lower().endswith(_TABLE_SUFFIXES):  # noqa: PTH113 (Path raises on long text)
        return _ids_in_file(Path(source), known)
    return [name.strip(" ") for name in source.split(",") if name.strip(" ")]


def _ids_in_file(path: Path, known: Sequence[str]) -> list[str]:
    table = read_table(path)
    headings = [word for word in ID_HEADINGS if word not in known]
    if found := table.under_header({"id": headings}):
        body, columns = found
        return [row[columns["id"]] for row in body.rows if row[columns["id"]]]
    if len(table.rows) > 1 and any(len(row.cells) > 1 for row in table.rows):
        raise InputError(f"{path} has several columns. Head the one that holds the IDs with 'id'.")
    return [cell for row in table.rows for cell in row.cells if cell]


def indices_of(names: Iterable[str], known: Sequence[str], kind: str) -> Ints:
    position = {name: index for index, name in enumerate(known)}
    try:
        return np.array([position[name] for name in names], dtype=np.int64)
    except KeyError as missing:
        raise unknown(kind, missing.args[0], known) from None
