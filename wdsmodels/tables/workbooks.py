"""The cells of a workbook."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

from wdsmodels.errors import InputError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FIRST_DAYS = re.compile(r"(1900-(?:01-[0-2]\d|01-3[01]|02-[01]\d))(?<!-00)(?:[ T](\d\d)(:\d\d.*))?")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_LARGEST_EMPTY_AREA = 2e7  # cells: the reader holds a sheet's whole rectangle, at 32 bytes each


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(path: Path, data: bytes) -> dict[str, list[list[object]]]:
    """The rows of each sheet that holds anything, from its first line."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _refuse_stray_cells(path, data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
        rows = {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items() if sheet.height}
    except (CalamineError, zipfile.BadZipFile, OSError):
        raise InputError(f"{path} is not a readable workbook. Save it as .xlsx or CSV.") from None
    return {
        name: list(map(list, each)) for name, each in rows.items() if any(cell != "" for row in each for cell in row)
    }


def _refuse_stray_cells(path: Path, data: bytes) -> None:
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if "worksheets/" not in name or not name.endswith(".xml"):
                continue
            columns, row, count = set(), b"0", 0
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                columns.add(cell[1])
                row, count = cell[2], count + 1
            column = max(columns, key=lambda letters: (len(letters), letters), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(column)))
            if width * int(row) > _LARGEST_EMPTY_AREA + 10 * count:
                far = f"column {column.decode()}, line {row.decode()}"
                raise InputError(f"{path} has a value far from its table, which reaches {far}. Delete it.")


def cell_text(value: object) -> str:
    """As a CSV file would have it."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def with_late_hours(texts: Sequence[str]) -> list[str]:
    """In a column of times, Excel gives 24:00 and later as dates in 1900. Here they are hours again."""
    if not any(_FIRST_DAYS.fullmatch(text) for text in texts) or not any(_CLOCK.fullmatch(text) for text in texts):
        return list(texts)
    return [_in_hours(late) if (late := _FIRST_DAYS.fullmatch(text)) else text for text in texts]


def _in_hours(late: re.Match[str]) -> str:
    days = (date.fromisoformat(late[1]) - date(1899, 12, 31)).days
    return f"{24 * days + int(late[2] or 0)}{late[3] or ':00:00'}"
