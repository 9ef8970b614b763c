"""The table that says where each of a utility's loggers is."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from wdsmodels.errors import InputError
from wdsmodels.tables.cells import BRACKETS, Row, Table, heading, read_table, rows_of
from wdsmodels.tables.lengths import METRES, length_unit_named, with_length_units
from wdsmodels.tables.sensor_names import Logger, SensorNames
from wdsmodels.tables.spellings import as_seen
from wdsmodels.tables.vocabulary import unit_named
from wdsmodels.tables.workbooks import cell_text

_NAME: tuple[str, ...] = (
    "logger",
    "loggerid",
    "loggername",
    "name",
    "tag",
    "tagname",
    "sensor",
    "sensorid",
    "channel",
    "column",
)
_NAME += ("serial", "serialnumber", "device", "deviceid")
_TARGET = ("node", "nodeid", "junction", "junctionid", "modelid", "element", "target", "id", "tank")
_LINK = ("link", "linkid", "pipe", "pipeid", "pump")
_UNIT = ("unit", "units")
_ELEVATION = with_length_units("elevation", "elev", "height", "altitude") | {"z": None}
_OFFSET = with_length_units("offset")
_SHOWS = ("shows",)
_NO_IDS = (*_ELEVATION, *_OFFSET, *_SHOWS)  # of the loggers' own places
_NOTHING = ("none", "no", "nothing", "-")


def read_loggers(source: Any, names: SensorNames, length_unit: float) -> tuple[dict[str, Logger], list[str]]:
    """From a file, a DataFrame or a mapping, with a warning of the columns that are not used.

    Lengths are in `length_unit` metres, unless their heading has a unit.
    """
    table = table_of(source, "the loggers", {"id": (*_TARGET, *_LINK)})
    header, body, name, targets = _columns(table, names)
    headings = [heading(cell) for cell in header.cells]
    unit, elevation, offset, shows = (
        next((column for column, word in enumerate(headings) if word in words), None)
        for words in (_UNIT, _ELEVATION, _OFFSET, _SHOWS)
    )
    elevations = _metres(table, header, body, elevation, "elevation", length_unit)
    offsets = _metres(table, header, body, offset, "offset", length_unit)
    loggers: dict[str, Logger] = {}
    looks: set[str] = set()
    for row in body:
        target = next((prefix + row[column] for column, prefix in targets.items() if row[column]), "")
        if not row[name] or as_seen(row[name]) in looks:
            raise table.error(row, f"{row[name]} is there already" if row[name] else "the logger's name is missing")
        looks.add(as_seen(row[name]))
        if target and not names.of_model(target).is_named:
            raise table.error(row, f"the model has no node or link '{target}'")
        own = None if unit is None or not row[unit] else unit_named(row[unit])
        if unit is not None and row[unit] and target and own in (None, "other"):
            raise table.error(row, f"'{row[unit]}' is no unit of pressure, level or flow")
        shown = None if shows is None else _shown(row[shows])
        loggers[row[name]] = Logger(target, own, elevations.get(row.line), offsets.get(row.line, 0.0), shown)
        if loggers[row[name]].offset and target and names.of_model(target).node is None:
            raise table.error(row, "an offset is for a pressure or a level, and this is a flow")
    filled = Table(table.path, tuple(body), table.delimiter, header)
    used = {name, *targets, unit, elevation, offset, shows}
    return loggers, filled.unused_columns(used, "logger, id, unit, elevation, offset and shows")


def _shown(cell: str) -> str | None:
    return "" if cell.lower() in _NOTHING else cell or None


def _metres(
    table: Table, header: Row, body: list[Row], column: int | None, noun: str, length_unit: float
) -> dict[int, float]:
    """By line."""
    if column is None:
        return {}
    stated = ["", *BRACKETS.findall(header[column])][-1].strip()
    unit = (_ELEVATION | _OFFSET)[heading(header[column])] or _before_datum(stated)
    if stated and unit is None:
        raise table.error(header, f"give the {noun} in m or ft, not in '{stated}'")
    scale = METRES[unit] if unit else length_unit
    given = Table(table.path, tuple(row for row in body if row[column]), table.delimiter)
    return {row.line: each * scale for row, each in zip(given.rows, given.numbers(column, noun), strict=True)}


def _before_datum(stated: str) -> str | None:
    """The unit of length, also of `m AOD` or `ft above sea level`."""
    words = (unit_named(stated) or stated).removeprefix("head-")
    return length_unit_named(words) or length_unit_named(words.partition(" ")[0])


def table_of(source: Any, noun: str, required: Mapping[str, Collection[str]]) -> Table:
    """Of a file, a DataFrame or a mapping. Messages call the last two by the `noun`."""
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source), required)
    if hasattr(source, "columns"):
        frame = source if source.index.dtype.kind == "i" and source.index.name is None else source.reset_index()
        rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).values.tolist()]
    elif isinstance(source, Mapping) or hasattr(source, "items"):
        rows = [["logger", "id"], *map(list, source.items())]
    else:
        raise InputError(f"Give {noun} as a file, a DataFrame or a dictionary.")
    return Table(Path(noun), rows_of((line, list(map(cell_text, row))) for line, row in enumerate(rows, 1)), None)


def _columns(table: Table, names: SensorNames) -> tuple[Row, list[Row], int, dict[int, str]]:
    """The header, the rows under it, the column of names, and those of IDs with what goes before an ID."""
    start = next((place for place, row in enumerate(table.rows) if len(row.cells) > 1), 0)
    header, *body = table.rows[start:]
    if not any(heading(cell) in (*_NAME, *_TARGET) for cell in header.cells) and names.knows(header[1]):
        header, body = Row(0, ("logger", "id", "unit", "elevation")), [header, *body]
    headings = [heading(cell) for cell in header.cells]
    name = next((headings.index(word) for word in _NAME if word in headings), 0)
    others = [column for column, word in enumerate(headings) if column != name and word not in _NO_IDS]
    known = {column: sum(names.of_model(row[column]).is_named for row in body) for column in others}
    links = [column for column in others if headings[column] in _LINK]
    nodes = [column for column in others if headings[column] in _TARGET]
    nodes = nodes or [column for column in others if known[column] and column not in links]
    if not nodes and not links:
        raise InputError(f"{table.path} needs the header 'logger,id', and may add 'unit', 'elevation' and 'offset'.")
    targets = dict.fromkeys(sorted(nodes, key=lambda column: -known[column])[:1], "") | dict.fromkeys(links, "flow:")
    return header, body, name, targets
