"""The user's IDs, from a list, a comma-separated string or a file, as indices."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wdsmodels.arrays import Ints
from wdsmodels.errors import InputError, unknown
from wdsmodels.tables.cells import Row, Table, heading, read_table
from wdsmodels.tables.sources import IdSource, SeveralSources
from wdsmodels.tables.spellings import as_seen, first_spellings
from wdsmodels.tables.text import decode, read_bytes

ID_HEADINGS = (
    *("sensor", "sensors", "sensorid", "junction", "junctions", "junctionid", "node", "nodes", "nodeid"),
    *("site", "sites", "candidate", "candidates", "existing", "exclude", "excluded", "id", "ids", "name"),
)
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json")


def read_ids(source: IdSource, known: Sequence[str]) -> list[str]:
    """The IDs in `source`. A string is a file only where it is not itself an ID."""
    if isinstance(source, SeveralSources):
        return [name for each in source for name in read_ids(each, known)]
    if isinstance(source, int | np.integer):
        return [str(source)]
    if isinstance(source, os.PathLike):
        return _ids_in_file(Path(source), known)
    if not isinstance(source, str):
        return [str(name) for name in source]
    if source in known:
        return [source]
    if os.path.exists(source) or source.lower().endswith(_FILE_SUFFIXES):  # noqa: PTH110 (Path raises on long text)
        return _ids_in_file(Path(source), known)
    return [name.strip(" ") for name in source.split(",") if name.strip(" ")]


def _ids_in_file(path: Path, known: Sequence[str]) -> list[str]:
    if path.is_dir() or path.suffix.lower() == ".json":
        return _sensors_of_result(path / "results.json" if path.is_dir() else path)
    headings = [word for word in ID_HEADINGS if word not in known]
    table = read_table(path, {"id": headings})
    if found := table.under_header({"id": headings}):
        body, columns = found
        return [row[columns["id"]] for row in body.rows if row[columns["id"]]]
    if len(table.rows) > 1 and any(len(row.cells) > 1 for row in table.rows):
        raise InputError(f"{path} has several columns. Head the one that holds the IDs with 'id'.")
    return [cell for row in table.rows for cell in row.cells if cell]


def _sensors_of_result(path: Path) -> list[str]:
    try:
        results = json.loads(decode(read_bytes(path))[0])["results"]
        layouts = {tuple(map(str, result["solution"].get("sensors", ()))) for result in results} - {()}
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a result file of wdsmodels.") from None
    if len(layouts) != 1:
        raise InputError(f"{path} holds {len(layouts)} layouts of sensors, and one is needed here.")
    return list(layouts.pop())


def indices_of(names: Iterable[str], known: Sequence[str], kind: str) -> Ints:
    position = {name: index for index, name in enumerate(known)}
    indices = [position[name] if name in position else _index_by_look(name, known, kind) for name in names]
    return np.array(indices, dtype=np.int64)


def _index_by_look(name: str, known: Sequence[str], kind: str) -> int:
    look = as_seen(name)
    alike = [index for index, each in enumerate(known) if as_seen(each) == look]
    if len(alike) != 1:
        raise unknown(kind, name, known)
    return alike[0]


def read_pairs(path: Path, id_headings: Sequence[str], headings: Sequence[str]) -> tuple[Table, list[str], int]:
    """A table with one row for each ID: its rows, the IDs, and the column that goes with them.

    That column may name zones or groups, so each of its values has one spelling.
    """
    required = {"id": id_headings, "value": headings}
    table = read_table(path, required)
    found = table.under_header(required)
    if found is None:
        if any(len(row.cells) != 2 for row in table.rows) or heading(table.rows[0][0]) in id_headings:
            raise InputError(f"{path} needs the header 'id,{headings[0]}'.")
        found = table, {"id": 0, "value": 1}
    body, column = found
    lines: dict[str, int] = {}
    for row in body.rows:
        name = row[column["id"]]
        if not name:
            raise body.error(row, "the ID is missing")
        if (line := lines.setdefault(as_seen(name), row.line)) != row.line:
            raise body.error(row, f"{name} is on line {line} already")
    names = [row[column["id"]] for row in body.rows]
    return _spelt_alike(body, column["value"]), names, column["value"]


def _spelt_alike(table: Table, column: int) -> Table:
    spelling = first_spellings(table.path, (row[column] for row in table.rows))
    rows = (Row(row.line, (*row.cells[:column], spelling[row[column]], *row.cells[column + 1 :])) for row in table.rows)
    return replace(table, rows=tuple(rows))


def read_values(path: Path, id_headings: Sequence[str], headings: Sequence[str]) -> dict[str, float]:
    """A number for each ID."""
    table, names, column = read_pairs(path, id_headings, headings)
    return dict(zip(names, table.numbers(column, headings[0]), strict=True))
