"""Stamps that are spread over several columns."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from wdsmodels.arrays import Ints
from wdsmodels.tables.sheets import texts_of
from wdsmodels.tables.timestamps import DAY
from wdsmodels.tables.workbooks import with_late_hours


def joined_stamps(cells: pd.DataFrame, time: Sequence[int], suffixes: Sequence[int]) -> tuple[Ints, list[str]]:
    """As `texts_of`, with the parts of a stamp joined."""
    stamps = _date_and_clock(cells, time)
    if not suffixes:
        return stamps
    combined, parts = _combinations([stamps, *(texts_of(cells[column]) for column in suffixes)])
    return combined, [" ".join(each).strip() if each[0] else "" for each in zip(*parts, strict=True)]


def _combinations(columns: Sequence[tuple[Ints, list[str]]]) -> tuple[Ints, list[list[str]]]:
    """Each row's place among the distinct combinations of texts, and each column's text in those."""
    combined = np.zeros(len(columns[0][0]), dtype=np.int64)
    for codes, texts in columns:
        combined = pd.factorize(combined * len(texts) + codes)[0]
    first = np.unique(combined, return_index=True)[1]
    return combined, [[texts[code] for code in codes[first].tolist()] for codes, texts in columns]


def _date_and_clock(cells: pd.DataFrame, time: Sequence[int]) -> tuple[Ints, list[str]]:
    """A date that is left blank is that of the row above."""
    columns = [texts_of(cells[column]) for column in time]
    if len(columns) == 1:
        return columns[0][0], with_late_hours(columns[0][1])
    codes, texts = columns[0]
    is_filled = np.array([bool(text) for text in texts])[codes]
    columns[0] = codes[np.maximum.accumulate(np.where(is_filled, np.arange(len(codes)), 0))], texts
    combined, parts = _combinations(columns)
    if len(parts) > 3 or (len(parts) == 3 and all(re.fullmatch(r"\d{4}|", each) for each in parts[0])):
        parts[:3] = [["-".join(each) for each in zip(*parts[:3], strict=True)]]
    if len(parts) == 1:
        return combined, parts[0]
    days = {text: _day_text(text) for text in set(parts[0])}
    clocks = [f"{hour}:{minute:0>2}" for hour, minute in zip(*parts[1:], strict=True)] if len(parts) == 3 else parts[1]
    clocks = _with_midnights(parts[0], clocks)
    clock = dict(_clock_texts(set(clocks)))
    return combined, [f"{days[day]} {clock[each]}" if each else "" for day, each in zip(parts[0], clocks, strict=True)]


def _with_midnights(days: list[str], clocks: list[str]) -> list[str]:
    """Excel gives 24:00 as a date. It ends the day of the evening above it, or starts the day that is new beside it."""
    mended = list(clocks)
    for row, clock in enumerate(clocks):
        if re.fullmatch(r"1900-01-01( 00:00:00)?", clock):
            ends_the_day = row > 0 and days[row - 1] == days[row] and re.match(r"1[2-9]:|2[0-3]:", clocks[row - 1])
            mended[row] = "24:00" if ends_the_day else "00:00"
    return mended


def _day_text(text: str) -> str:
    if re.fullmatch(r"[3-6]\d{4}([.,]0*)?", text, re.ASCII):
        return str(date(1899, 12, 30) + timedelta(int(text[:5])))
    return re.sub(r"[ T]0?0:00(:00)?$", "", text)


def _clock_texts(texts: set[str]) -> Iterator[tuple[str, str]]:
    """Beside a date, a number is a fraction of the day, an hour, or HHMM."""
    numbers = {
        text: float(text.replace(",", ".")) for text in texts if re.fullmatch(r"\d{1,6}([.,]\d+)?", text, re.ASCII)
    }
    largest = max(numbers.values(), default=0)
    is_fraction = largest <= 1 and not all(number.is_integer() for number in numbers.values())
    for text in texts:
        if text not in numbers:
            yield text, re.sub(r"^(1899-12-3[01]|1900-01-01)[ T]", "", text)
        elif largest > 24:
            digits = text.zfill(6 if largest > 2400 else 4)
            yield text, ":".join(re.findall("..", digits))
        else:
            minutes = round(numbers[text] * (DAY if is_fraction else 3600) / 60)
            yield text, f"{minutes // 60:02}:{minutes % 60:02}"
