"""Files that are written whole or not at all, and in which users' text stays text."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from wdsmodels.errors import InputError
from wdsmodels.tables.listing import Listing
from wdsmodels.tables.writing import check_folder, replacing

if TYPE_CHECKING:
    from pandas import DataFrame

_FORMULA = re.compile(r"[=@\t\r]|[-+](?!\d+(\.\d+)?$)")


def check_file(path: Path, suffixes: Iterable[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell the format of {path}: end its name in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder.")
    check_folder(path.parent)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def write_csv(path: Path, frame: "DataFrame") -> None:
    write_bytes(path, csv_bytes(frame))


def csv_bytes(frame: "DataFrame") -> bytes:
    """Without its index."""
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            column = frame.iloc[:, place]
            frame.isetitem(place, column.mask(column.map(_is_formula), "'" + column.astype(str)))
    return frame.to_csv(header=list(map(as_text, frame.columns)), index=False, lineterminator="\r\n").encode()


def write_listing(path: Path, table: Listing) -> None:
    write_bytes(path, listing_bytes(table))


def listing_bytes(table: Listing) -> bytes:
    """As `csv_bytes` without pandas, which takes a minute over a column for each junction of a city."""
    text = io.StringIO()
    cells = (
        [None if cell != cell else f"'{cell}" if _is_formula(cell) else cell for cell in row] for row in table.rows
    )
    csv.writer(text).writerows([map(as_text, table.headings), *cells])
    return text.getvalue().encode()


def for_excel(data: bytes) -> bytes:
    """A CSV file with the mark that tells Excel of UTF-8, if it needs one."""
    return data if data.isascii() else codecs.BOM_UTF8 + data


def excel_copies(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Of the CSV files that need the mark. It cannot go in those: programs would take it for a part of a heading."""
    needing = {name: data for name, data in files.items() if name.endswith(".csv") and not data.isascii()}
    return {f"excel-{name}": for_excel(data) for name, data in needing.items()}


def as_text(cell: str) -> str:
    return f"'{cell}" if _is_formula(cell) else cell


def _is_formula(cell: object) -> bool:
    """A spreadsheet would run a cell that starts like one."""
    return isinstance(cell, str) and _FORMULA.match(cell) is not None
