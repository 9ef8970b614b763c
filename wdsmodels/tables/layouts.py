"""What the rows and columns of a sheet of readings are, judged by what its first rows hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise

from wdsmodels.tables.cells import Row, bare_number, decimal_mark, heading
from wdsmodels.tables.ids import ID_HEADINGS
from wdsmodels.tables.sensor_names import Channel, SensorNames, described, says_what_is_measured
from wdsmodels.tables.sheets import Sheet
from wdsmodels.tables.timestamps import has_date_and_clock, is_time, qualifies_a_time, zone_in
from wdsmodels.tables.vocabulary import HANDLING, TIME_UNITS, TIME_WORDS, is_gap, plain, unit_named, words_of

_KEY_HEADINGS = (*ID_HEADINGS, "logger", "loggerid", "tag", "tagname", "location", "siteid", "station", "device")
_NO_YEARS = ("1899", "1900")  # Excel's date for a time of day, and for one past midnight
_CALENDAR = (
    "year jahr annee ano",
    "month monat mois mes",
    "day tag jour dia",
    "hour stunde heure hora",
    "minute min minuto",
)


class _Cell(Enum):
    GAP = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


@lru_cache(maxsize=8192)
def _kind(cell: str) -> _Cell:
    if is_gap(cell):
        return _Cell.GAP
    if re.fullmatch(r"[-+]?[.,]?\d+(([.,]\d{3})*[.,]\d*)?(e[-+]?\d+)?", bare_number(cell), re.I) and not is_time(cell):
        return _Cell.NUMBER
    if (marked := re.fullmatch(r"[-+−]?[\d.,]+\s*(\D.*)", cell)) and unit_named(marked[1]):
        return _Cell.NUMBER
    return _Cell.TIME if is_time(cell) else _Cell.WORD


@dataclass(frozen=True)
class SheetLayout:
    first_line: int
    header: tuple[Row, ...]  # the row with the IDs comes first
    preamble: str
    time: tuple[int, ...]  # the columns that make up a stamp, the date first
    key: int | None  # in a long table, the column of IDs
    channels: dict[int, Channel]  # by column: all but the time and the key
    worded: frozenset[int]  # the columns whose first rows hold no number
    decimal: str
    suffixes: tuple[int, ...]  # the columns of AM and PM, or of the zone
    zone: str  # what the rows above the table say of it

    def heading(self, column: int) -> str:
        return " ".join(row[column] for row in self.header if row[column])

    @property
    def width(self) -> int | None:
        return max((len(row.cells) for row in self.header), default=None)


def find_layouts(sheet: Sheet, names: SensorNames) -> list[SheetLayout]:
    """One, or where loggers stand side by side with their own times, one for each."""
    start = _first_data_row(sheet.head, names)
    rows, (header, preamble) = sheet.head[start:], _header(sheet.head[:start], names)
    width = max(len(row.cells) for row in (*rows, *header))
    cells = {column: [row[column] for row in rows if not is_gap(row[column])] for column in range(width)}
    kinds = {column: [_kind(cell) for cell in each] for column, each in cells.items()}
    channels = _channels(header, width, names)
    labels = {column: " ".join(row[column] for row in header) for column in cells}

    stamped = [column for column, each in kinds.items() if 2 * each.count(_Cell.TIME) >= max(len(each), 1)]
    suffixes = tuple(column for column, each in cells.items() if each and all(map(qualifies_a_time, each)))
    suffixes = tuple(column for column in suffixes if not any(map(names.knows, cells[column])))
    stamped = [column for column in stamped if column not in suffixes]
    worded = {column for column, each in kinds.items() if each and _Cell.NUMBER not in each}
    is_wide = any(channels[column].is_named and _Cell.NUMBER in kinds[column] for column in cells)
    key = _key(cells, kinds, labels, stamped, names, is_wide)
    spare = [
        column for column in cells if column != key and _Cell.NUMBER in kinds[column] and not channels[column].is_named
    ]
    time = _time_columns(cells, labels, stamped, spare, is_wide)
    time = time or _unreadable_time(cells, labels, sorted(worded - {key}))
    suffixes = suffixes if time else ()
    channels = {column: each for column, each in channels.items() if column not in (key, *time, *suffixes)}
    worded |= {column for column in stamped if column in channels}
    if key is not None:  # there an ID in a heading is a coincidence, such as `P`
        channels = {column: described(Channel(labels[column].strip()), [labels[column]]) for column in channels}
    elif not is_wide and (logger := _logger_of(sheet, sheet.head[:start], names)):
        channels = {
            column: described(Channel(f"{logger.name} {labels[column].strip()}", *_place(logger)), [labels[column]])
            for column in channels
        }
    if says_what_is_measured(sheet.subject) and not names.knows(sheet.subject):
        channels = {
            column: each if each.quantity else described(each, [sheet.subject]) for column, each in channels.items()
        }
    numbers = [bare_number(cell) for column in channels for cell in cells[column] if _kind(cell) is _Cell.NUMBER]
    # Loggers write three decimals, and no thousands separators.
    decimal = decimal_mark(numbers, sheet.delimiter) or ("," if any("," in each for each in numbers) else ".")
    first_line = rows[0].line if rows else sheet.head[-1].line + 1
    above = "\n".join(" ".join(row.cells) for row in sheet.head[:start] if row not in header or len(row.cells) == 2)
    zone = re.search(r"(?i:zone|times?(tamps)? (are )?in)[^\w+-]+(.+)", above)
    layout = SheetLayout(
        first_line, header, preamble, time, key, channels, frozenset(worded), decimal, suffixes, zone[3] if zone else ""
    )
    return (_side_by_side(layout, cells, labels, stamped) if is_wide and key is None else []) or [layout]


def _side_by_side(
    layout: SheetLayout, cells: dict[int, list[str]], labels: dict[int, str], stamped: list[int]
) -> list[SheetLayout]:
    """Where every run of time columns has sensors after it, those are its own."""
    starts, blocks = [column for column in stamped if column - 1 not in stamped], []
    for start, end in pairwise([*starts, len(cells)]):
        own = {column: each for column, each in layout.channels.items() if start < column < end}
        own = {column: each for column, each in own.items() if column not in stamped}
        time = _time_columns(cells, labels, [column for column in stamped if start <= column < end], [], True)
        suffixes = tuple(column for column in layout.suffixes if start < column < end)
        blocks.append(replace(layout, time=time, channels=own, suffixes=suffixes))
    sensors = [sum(each.sensor is not None for each in block.channels.values()) for block in (layout, *blocks)]
    return blocks if len(blocks) > 1 and all(sensors) and sensors[0] == sum(sensors[1:]) else []


def _unreadable_time(cells: dict[int, list[str]], labels: dict[int, str], worded: list[int]) -> tuple[int, ...]:
    """Stamps in an unknown form are to be refused: without them, the rows would be averaged."""
    for column in worded:
        numbers = len(re.findall(r"\d+", cells[column][0]))
        if len(set(cells[column])) > 1 and numbers >= (1 if _is_time_heading(labels[column]) else 4):
            return (column,)
    return ()


def _place(logger: Channel) -> tuple:
    return logger.node, logger.link, logger.unit, logger.quantity, logger.elevation, logger.offset


def _first_data_row(head: Sequence[Row], names: SensorNames) -> int:
    kinds = [[_kind(cell) for cell in row.cells] for row in head]
    fullest = max(reversed(kinds), key=lambda row: row.count(_Cell.NUMBER) + 1.5 * (_Cell.TIME in row))
    if _Cell.NUMBER not in fullest:
        return next((place for place, row in enumerate(kinds) if _Cell.TIME in row), len(head))
    if _Cell.TIME in fullest:
        column = fullest.index(_Cell.TIME)
        timed = [row[column : column + 1] == [_Cell.TIME] for row in kinds]
        start = next(place for place, row in enumerate(kinds) if timed[place] and _Cell.NUMBER in row)
        while start and timed[start - 1] and len(kinds[start - 1]) > 2 * (column > 0):
            start -= 1
        return start
    numeric = [column for column, kind in enumerate(fullest) if kind is _Cell.NUMBER]

    def is_data(place: int) -> bool:
        row, below = head[place], head[min(place + 1, len(head) - 1)]
        if (
            all(names.knows(cell) for cell in row.cells if cell)
            and not place
            and not names.knows(below[0] if row[0] else "")
        ):
            return False  # a header of IDs that are numbers
        words = [row[column] for column in numeric if _kind(row[column]) is _Cell.WORD]
        return any(_kind(row[column]) is _Cell.NUMBER for column in numeric) and all(map(names.knows, words))

    data = [place for place in range(len(head)) if is_data(place)]
    headed = [place for place in data if place and place - 1 not in data and len(kinds[place - 1]) > 1]
    start = headed[0] if headed and not (data[0] == 0 and names.knows(head[0][0])) else min(data, default=len(head))
    while start and names.knows(head[start - 1][0]) and all(map(is_gap, head[start - 1].cells[1:])):
        start -= 1
    return start


def _header(above: Sequence[Row], names: SensorNames) -> tuple[tuple[Row, ...], str]:
    """The rows that describe columns, and the text of those that describe the file."""
    if not above:
        return (), ""
    widest = max(len(row.cells) for row in above[-3:])
    wide = [row for row in above if len(row.cells) >= max(widest / 2, min(widest, 2))]
    main = max(reversed(wide), key=lambda row: (sum(map(names.knows, row.cells)), len(row.cells)))
    others = [row for row in above if row.line > main.line or (row is not main and len(row.cells) >= max(widest, 2))]
    others = [row for row in others if row[0] != "TOA5"]  # Campbell's first row is about the logger, not its columns
    header = (main, *others)
    return header, " ".join(cell for row in above if row not in header for cell in row.cells)


def _channels(header: Sequence[Row], width: int, names: SensorNames) -> dict[int, Channel]:
    channels, above = {}, ""
    for column in range(width):
        own, *rest = [row[column] for row in header] or [""]
        above = own or (above if any(rest) and names.knows(above) else "")  # merged cells span several columns
        found = described(names.heading(above), rest)
        channels[column] = replace(found, name=" ".join(filter(None, (above, *rest))))
    return channels


def _key(
    cells: dict[int, list[str]],
    kinds: dict[int, list[_Cell]],
    labels: dict[int, str],
    stamped: list[int],
    names: SensorNames,
    is_wide: bool,
) -> int | None:
    """The column that holds the most IDs. Whole numbers can be IDs by chance, so words and headings count first."""
    scores = {}
    for column, each in cells.items():
        is_worded, is_headed = _Cell.WORD in kinds[column], heading(labels[column]) in _KEY_HEADINGS
        if not each or column in stamped or (is_wide and not is_worded) or all(map(says_what_is_measured, set(each))):
            continue
        share = sum(map(names.knows, each)) / len(each)
        if is_wide and share <= 0.5:
            continue
        if is_headed or (is_worded and share) or (share > 0.5 and not _is_time_heading(labels[column])):
            scores[column] = 2 * share + is_headed + is_worded / 2
    return max(scores, key=scores.__getitem__, default=None)


def _is_time_heading(label: str) -> bool:
    words = words_of(label)
    return bool(TIME_WORDS & set(words)) or (len(words) == 1 and words[0] in TIME_UNITS)


def _time_columns(
    cells: dict[int, list[str]], labels: dict[int, str], stamped: list[int], numeric: list[int], is_wide: bool
) -> tuple[int, ...]:
    def best(columns: list[int]) -> list[int]:
        """A stamp of export stands still, and of two clocks it is the local one that the patterns follow."""
        return sorted(
            columns,
            key=lambda each: (
                len(set(cells[each])) == 1,
                HANDLING.search(plain(labels[each])) is not None,
                zone_in(labels[each]) is not None,
            ),
        )[:1]

    def numbers(column: int) -> list[float]:
        return [float(cell.replace(",", ".")) for cell in cells[column] if re.fullmatch(r"\d+([.,]\d+)?", cell)] or [-1]

    parts = {column: [has_date_and_clock(cell) for cell in cells[column] if is_time(cell)] for column in stamped}
    dated = [
        column
        for column in stamped
        if any(has_date_and_clock(cell)[0] for cell in cells[column] if is_time(cell) and cell[:4] not in _NO_YEARS)
    ]
    clocks = [column for column in stamped if column not in dated]
    whole = [
        column
        for column in dated
        if any(clock for _, clock in parts[column])
        and not all(re.search(r"[ T]0?0:00(:00)?$", each) for each in cells[column])
    ]
    if whole and (len(set(cells[best(whole)[0]])) > 1 or not clocks):
        return tuple(best(whole))
    days = [column for column in numeric if all(3e4 < each < 7e4 or 19e6 < each < 21e6 for each in numbers(column))]
    dates = best([column for column in dated if column not in whole]) or days[:1]
    headed = [column for column in numeric if _is_time_heading(labels[column]) and column not in dates]
    calendar = [next((each for each in numeric if heading(labels[each]) in words.split()), None) for words in _CALENDAR]
    if None not in calendar[:3] and not dated:
        return tuple(each for each in (*calendar[:3], *(best(clocks) or calendar[3:])) if each is not None)
    if clocks or dated:
        return (*dates, *(best(clocks) or [each for each in calendar[3:] if each is not None] or headed[:1]))
    if dates and dates[0] + 1 in numeric and all(0 <= each <= 1 for each in numbers(dates[0] + 1)):
        return dates[0], dates[0] + 1
    if dates and headed and all(each.is_integer() for each in numbers(dates[0])) and max(numbers(headed[0])) <= 240000:
        return dates[0], headed[0]
    counting = [column for column in numeric if min(numbers(column)) > 3e8]
    if (
        0 in numeric
        and is_wide
        and numbers(0) == sorted(set(numbers(0)))
        and numbers(0)[-1] >= 300 * (len(cells[0]) - 1) > 0
    ):
        counting.append(0)
    dates = [column for column in dates if column == 0 or _is_time_heading(labels[column])]
    return tuple((dates or [each for each in headed if each in counting] or headed or counting)[:1])


def _logger_of(sheet: Sheet, above: Sequence[Row], names: SensorNames) -> Channel | None:
    """A file for one logger names it above the table, or in the name of the sheet or of the file."""
    for texts in ([cell for row in above for cell in row.cells], *([title] for title in sheet.titles)):
        whole = [
            names.heading(text)
            for text in texts
            if text in sheet.titles and names.knows(text) and above and len(above[-1].cells) > 1
        ]
        # A number among other words is more likely a part of a date than an ID.
        found = whole or [
            each for text in texts for each in names.within(text)[:1] if len(each.name) > 1 and not each.name.isdigit()
        ]
        if len({(each.node, each.link) for each in found}) == 1:
            return found[0]
    return None
