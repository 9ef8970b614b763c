"""A CSV file, a worksheet or a DataFrame as a sheet: its first rows as text, and then its columns in bulk."""

import io
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.messages import Message
from wdsmodels.tables.cells import Row, bare_number, decimal_mark, delimited, rows_of, text_lines, to_number, trimmed
from wdsmodels.tables.epanet_calibration import HEADINGS, calibration_rows
from wdsmodels.tables.text import decode, read_bytes
from wdsmodels.tables.vocabulary import is_gap, unit_named
from wdsmodels.tables.workbooks import cell_text, is_workbook, read_workbook

HEAD_LINES = 200
_HEAD_BYTES = 2**21
_MEMORY_A_BYTE = 8
_NUMBER_AND_UNIT = re.compile(r"([-+−]?[\d.,]+)\s*([^\d\s.,].*)")
# What loggers and historians write when they have nothing.
_LOW_SENTINELS = (-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -32768, -32767)
_SENTINELS = (*_LOW_SENTINELS, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 65535)


@dataclass(frozen=True)
class Sheet:
    name: str  # for messages
    titles: tuple[str, ...]  # the sheet's name and the file's, either of which may be its logger's
    head: tuple[Row, ...]
    delimiter: str | None
    #: From the first line, the columns of numbers and the decimal mark: the cells, with their lines as the index.
    body: Callable[[int, Collection[int], str], pd.DataFrame]
    subject: str = ""  # the title of one of several worksheets, which may say what all its columns measure

    def error(self, line: int, cause: str) -> InputError:
        return InputError(Message("{file}, line {line}: {cause}.", file=self.name, line=line, cause=cause))


def sheets_of(source: Any) -> Iterator[Sheet]:
    if isinstance(source, pd.Series) and isinstance(source.name, datetime | time | timedelta):
        source = source.to_frame().T  # one row of a table
    if isinstance(source, pd.DataFrame | pd.Series):
        yield _of_frame(source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source)
        return
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read readings from a {type(source).__name__}: give a file, a DataFrame or a dictionary."
        )
    data = read_bytes(path := Path(source), _MEMORY_A_BYTE)
    if not is_workbook(data):
        sheet = _of_epanet(path, data) or _of_text(path, data)
        del data
        yield sheet
        return
    if not (worksheets := read_workbook(path, data)):
        raise InputError(f"{path} is empty.")
    for title, rows in worksheets.items():
        sheet = _of_cells(str(path), (title, path.stem), [], pd.DataFrame(rows, dtype=object))
        yield replace(sheet, name=f"{path}, sheet {title}", subject=title) if len(worksheets) > 1 else sheet


def _of_frame(frame: pd.DataFrame) -> Sheet:
    headings = [list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)]
    columns = [frame.iloc[:, place].reset_index(drop=True) for place in range(frame.shape[1])]
    if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        columns = [*map(pd.Series, levels), *columns]
        headings = [[*(level.name for level in levels), *row] for row in headings]
    for place, column in enumerate(columns):
        if column.dtype.kind == "m":
            headings[0][place] = "elapsed"
    return _of_cells("the table", (), headings, pd.DataFrame(dict(enumerate(columns))))


def _of_cells(name: str, titles: tuple[str, ...], headings: list[list[Any]], cells: pd.DataFrame) -> Sheet:
    cells.index = pd.RangeIndex(len(headings) + 1, len(headings) + 1 + len(cells))
    first = [*headings, *cells.head(HEAD_LINES).astype(object).where(lambda each: each.notna(), None).values.tolist()]
    head = rows_of((line, list(map(cell_text, row))) for line, row in enumerate(first, start=1))
    return Sheet(name, titles, head, None, lambda line, *_: cells.loc[line:].copy())


def _of_epanet(path: Path, data: bytes) -> Sheet | None:
    """If it is a calibration file. Its start is tried first, so that no other file is decoded whole."""
    start = decode(data[: data.rfind(b"\n", 0, _HEAD_BYTES) + 1])[0] if len(data) > _HEAD_BYTES else None
    if (start and not calibration_rows(start)) or not (rows := calibration_rows(decode(data)[0])):
        return None
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object)
    head = (Row(0, HEADINGS), *rows_of(islice(rows.items(), HEAD_LINES)))
    return Sheet(str(path), (path.stem,), head, "\t", lambda line, *_: cells.loc[line:].copy())


def _of_text(path: Path, data: bytes) -> Sheet:
    is_plain = data.isascii() and b"\0" not in data and b"\r\r" not in data and b"\x1a" not in data[-2:]
    if is_on_disk := is_plain and len(data) > 2 * _HEAD_BYTES and path.is_file():
        data = data[: 2 * _HEAD_BYTES]  # pandas reads the rest itself, so that the file is not held twice
    elif not is_plain:
        data = decode(data)[0].encode(errors="replace")
    start, delimiter = delimited(
        decode(data[: data.rfind(b"\n", 0, _HEAD_BYTES) if len(data) > _HEAD_BYTES else None])[0]
    )
    lines = list(islice(text_lines(path, start, delimiter), HEAD_LINES))
    if not (head := rows_of(lines)):
        raise InputError(f"{path} is empty.")

    def body(line: int, numeric: Collection[int], decimal: str) -> pd.DataFrame:
        width = max(len(cells) for _, cells in lines) + 1
        as_text = "category" if len(numeric) < 4 and width > len(numeric) + 2 else object  # a long table repeats itself
        # pandas may turn categories that all look like numbers into numbers, and so the ID 007 into 7.
        worded = {
            column
            for row in head
            for column, cell in enumerate(row.cells)
            if row.line >= line and cell and to_number(cell, decimal) is None
        } | {width - 1}
        stream = path.open("rb") if is_on_disk else io.BytesIO(data)
        above = max((each for each, _ in lines if each < line), default=0)
        stream.seek(max((end.end() for end in islice(re.finditer(rb"\r\n|\r|\n", data), above)), default=0))
        try:
            with stream, warnings.catch_warnings(action="ignore"):  # of columns with both words and numbers
                cells = pd.read_csv(
                    stream,
                    sep=delimiter,
                    names=range(width),
                    index_col=False,
                    dtype={each: as_text if each in worded else object for each in range(width) if each not in numeric},
                    decimal="." if decimal == delimiter else decimal,
                    keep_default_na=False,
                    na_values={column: ["", "NaN", "nan", "No Data", "#N/A", "NULL"] for column in numeric},
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    encoding_errors="replace",
                )
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            if excess := re.search(r"fields in line (\d+)", str(error)):
                raise sheet.error(above + int(excess[1]), "the row has more cells than the header") from None
            raise InputError(
                f"{path} cannot be read as a table: look for a quotation mark that is not closed."
            ) from None
        cells.index += above + 1
        return cells

    sheet = Sheet(str(path), (path.stem,), head, delimiter, body)
    return sheet


def texts_of(column: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's place among the column's distinct texts, and those texts."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, distinct = pd.factorize(column)
    cells = distinct.astype(str).tolist() if isinstance(distinct, pd.DatetimeIndex) else distinct.tolist()
    texts = [trimmed(cell if isinstance(cell, str) else cell_text(cell)) for cell in cells]
    merged, unique = pd.factorize(np.array([*texts, ""], dtype=object))  # a missing cell has the code -1
    return merged.astype(np.int32)[codes], unique.tolist()


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN for a gap and for what is no number; infinite for a placeholder, such as -9999
    unread: Mapping[str, Ints]  # the rows of each text that is neither
    unit: str | None = None  # where the cells carry one


def numbers_of(column: pd.Series, decimal: str) -> Numbers:
    unread, units = dict[str, Ints](), set[str]()
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(column)
        cells = [trimmed(cell) if isinstance(cell, str) else cell for cell in distinct.tolist()]
        decimal = decimal_mark([bare_number(cell) for cell in cells if isinstance(cell, str)], ";") or decimal
        numbers = np.full(len(cells) + 1, np.nan)
        for place, cell in enumerate(cells):
            if isinstance(cell, int | float) and not isinstance(cell, bool):
                numbers[place] = cell
            elif not is_gap(text := cell_text(cell)):
                if (marked := _NUMBER_AND_UNIT.fullmatch(text)) and (unit := unit_named(marked[2])):
                    units.add(unit)
                    text = marked[1]
                if (number := to_number(bare_number(text), decimal)) is not None and len(units) < 2:
                    numbers[place] = number
                elif len(unread) < 100:
                    unread[cell_text(cell)] = np.flatnonzero(codes == place)
        values = numbers[codes]
    if (void := np.isin(values, _SENTINELS) | (np.abs(values) > 1e20)).any():
        values = np.where(void, np.inf, values)
    return Numbers(values, unread, next(iter(units), None))
