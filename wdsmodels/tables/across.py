"""Sheets whose times run across the page: a row for each logger, or for each logger and day."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from wdsmodels.tables.cells import Row, rows_of
from wdsmodels.tables.sheets import HEAD_LINES, Sheet
from wdsmodels.tables.timestamps import is_time
from wdsmodels.tables.workbooks import cell_text, with_late_hours

_FEWEST_TIMES = 3  # two can be the ends of a period, in a title


def with_times_down(sheet: Sheet) -> Sheet:
    """Such a sheet as a long table, in which each reading keeps its line. Any other sheet is left as it is."""
    for place, (header, below) in enumerate(zip(sheet.head, sheet.head[1:], strict=False)):
        first = len(header.cells) - len(list(takewhile(is_time, reversed(header.cells))))
        times = header.cells[first:]
        if len(set(times)) >= _FEWEST_TIMES and below.cells[first:] and not any(map(is_time, below.cells[first:])):
            return _melted(sheet, place, first)
    return sheet


def _melted(sheet: Sheet, place: int, first: int) -> Sheet:
    header = sheet.head[place]
    times, wide = with_late_hours(header.cells[first:]), sheet.body(sheet.head[place + 1].line, (), ".")
    cells = wide.iloc[np.arange(len(wide)).repeat(len(times)), :first].astype(object)
    cells[first] = np.tile(np.array(times, dtype=object), len(wide))
    cells[first + 1] = wide.iloc[:, first : len(header.cells)].to_numpy(object).ravel()
    top = cells.head(HEAD_LINES).astype(object).where(lambda each: each.notna(), None)
    rows = rows_of((line, list(map(cell_text, row))) for line, *row in top.itertuples())
    head = (*sheet.head[:place], Row(header.line, (*header.cells[:first], "time", "value")), *rows)

    def body(line: int, *_: object) -> pd.DataFrame:
        return cells.loc[line:].copy()

    return replace(sheet, head=head, body=body)
