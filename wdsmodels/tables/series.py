"""The one reader of time series: from a sheet in any layout to a pandas Series for each channel."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.messages import Message, Notice
from wdsmodels.tables.across import with_times_down
from wdsmodels.tables.layouts import SheetLayout, find_layouts
from wdsmodels.tables.sensor_names import Channel, SensorNames, described, says_what_is_measured
from wdsmodels.tables.sheets import Numbers, Sheet, numbers_of, texts_of
from wdsmodels.tables.stamp_columns import joined_stamps
from wdsmodels.tables.timestamps import DAY, Axis, Times, TimeSettings, is_time, past_midnight, read_times
from wdsmodels.tables.units_column import with_units_of_columns
from wdsmodels.tables.vocabulary import BAD_FLAGS, GOOD_FLAGS, plain, reports_a_fault, unit_named

_DIGIT = re.compile(r"\d")
_OPC_GOOD = 192  # and up: the quality codes of OPC DA, which most historians pass on


@dataclass
class Log:
    """What a sheet holds. Each series is in its file's unit, by seconds on the local clock, with NaN for a gap."""

    name: str
    series: list[tuple[Channel, pd.Series]] = field(default_factory=list)
    left_out: list[Channel] = field(default_factory=list)
    times: Times = field(default_factory=lambda: Times(np.zeros(1, dtype=np.int64), Axis.NONE))
    stamps: pd.Series | None = None  # as written, by seconds
    warnings: list[str] = field(default_factory=list)


def read_logs(sheet: Sheet, names: SensorNames, settings: TimeSettings) -> list[Log]:
    sheet = with_times_down(sheet)
    return [_read_log(sheet, layout, names, settings) for layout in find_layouts(sheet, names)]


def _read_log(sheet: Sheet, layout: SheetLayout, names: SensorNames, settings: TimeSettings) -> Log:
    log = Log(sheet.name)
    if not any(row.line >= layout.first_line for row in sheet.head):
        log.series = [
            (each, pd.Series([], dtype=float)) for each in layout.channels.values() if each.sensor is not None
        ]
        return log
    numeric = [column for column, each in layout.channels.items() if column not in layout.worded and not each.is_flag]
    cells = _without_remarks(sheet, layout, sheet.body(layout.first_line, numeric, layout.decimal), names, log)
    numbers = {column: numbers_of(cells[column], layout.decimal) for column in numeric}
    if layout.key is not None:  # there an empty column is no sensor's
        numeric = [
            each for each in numeric if numbers[each].unread or not np.isnan(numbers[each].values).all()
        ] or numeric
    worded = {column: texts_of(cells[column]) for column in layout.channels if column not in numeric}
    flags = _flags(sheet, layout, worded, log)
    groups, describing = _groups(sheet, layout, cells, names, worded)
    if layout.key is None:
        layout, describing = with_units_of_columns(sheet, layout, cells.index, worded)
    log.left_out += [
        layout.channels[each] for each in worded if each not in {*flags, *describing} and any(worded[each][1])
    ]

    chosen = []
    for key, rows in groups:
        channels = {column: _channel(key, layout, column, numbers[column]) for column in numeric}
        headed = {each.sensor for each in channels.values() if each.clarity}
        for column, channel in channels.items():
            # A column such as `dma_id` may hold anything, and so is not read as numbers.
            is_metadata = key is not None and not channel.clarity and channel.sensor in headed
            if channel.sensor is not None and not is_metadata:
                chosen.append((channel, column, rows))
            elif _holds_anything(numbers[column], rows, is_metadata) and (channel.name or column):
                log.left_out.append(replace(channel, name=channel.name or f"column {column + 1}"))
    if not chosen:
        return log
    has_value = np.zeros(len(cells), dtype=bool)
    for _, column, rows in chosen:
        has_value[rows] |= ~np.isnan(numbers[column].values[rows])
    seconds, is_timed = _seconds(sheet, layout, cells, has_value, settings, log)
    if log.times.axis is Axis.CLOCK:
        _run_past_midnight(seconds, is_timed, [rows for _, rows in groups], log)
    index = pd.Index(seconds[is_timed]) if layout.key is None else None
    for channel, column, rows in chosen:
        values = _readings(sheet, cells.index, channel, numbers[column], rows, log)
        for flag, is_bad in flags.items():
            if _flagged_column(layout, flag, numeric) in (None, column):
                values = np.where(is_bad[rows], np.nan, values)
        timed = is_timed[rows]
        own = pd.Index(seconds[rows][timed]) if index is None else index
        log.series.append((channel, pd.Series(values if timed.all() else values[timed], own, copy=False)))
    return log


Rows = Ints | slice


def _holds_anything(numbers: Numbers, rows: Rows, words_count: bool) -> bool:
    return not np.isnan(numbers.values[rows]).all() or (words_count and bool(numbers.unread))


def _without_remarks(
    sheet: Sheet, layout: SheetLayout, cells: pd.DataFrame, names: SensorNames, log: Log
) -> pd.DataFrame:
    """Without repeated headers, and without the totals and notes that stand where a stamp should."""
    column = layout.time[0] if layout.time else layout.key
    if column is not None and cells[column].dtype.kind not in "iufmM":
        codes, texts = texts_of(cells[column])
        headings = {row[column]: row for row in layout.header if row[column]}
        is_word = [text in headings or bool(layout.time and text and not _DIGIT.search(text)) for text in texts]
        is_remark = np.array(is_word)[codes]
        if layout.key is None and any(is_word):
            _refuse_a_second_logger(sheet, layout, cells, np.flatnonzero(is_remark)[:100], names)
        for row in np.flatnonzero(is_remark)[:1000].tolist():
            if header := headings.get(texts[codes[row]]):
                again = texts_of(cells.iloc[row].astype(object))
                if any(
                    header[place] not in ("", again[1][code]) for place, code in enumerate(again[0]) if again[1][code]
                ):
                    raise sheet.error(
                        cells.index[row], "the header is repeated with other columns. Give each part its own file"
                    )
        if notes := [text for text, word in zip(texts, is_word, strict=True) if word and text not in headings]:
            log.warnings.append(
                Notice(
                    "remark-rows",
                    "{file} has rows of {remarks:3}, where a time should be; left out.",
                    file=sheet.name,
                    remarks=notes,
                )
            )
        cells[column] = pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object))  # trimmed once
        cells = cells[~is_remark] if is_remark.any() else cells
    for column in cells.columns[layout.width or len(cells.columns) :]:
        codes, texts = texts_of(cells[column])
        if (is_filled := np.array([bool(re.search(r"\d", text)) for text in texts])[codes]).any():
            raise sheet.error(cells.index[is_filled.argmax()], "the row has more cells than the header")
    return cells


def _refuse_a_second_logger(
    sheet: Sheet, layout: SheetLayout, cells: pd.DataFrame, remarks: Ints, names: SensorNames
) -> None:
    """Its name would be at or just above a repeated header, and its readings would pass for those of the first."""
    own = {(each.node, each.link) for each in layout.channels.values()}
    for row in sorted({max(row - above, 0) for row in remarks.tolist() for above in range(4)}):
        for text in texts_of(cells.iloc[row].astype(object))[1]:
            for other in [] if is_time(text) else names.within(text):
                if (other.node, other.link) not in own and re.search(r"[^\W\d]", text) and text not in layout.preamble:
                    cause = f"another logger, {other.name}, begins here. Give each its own file or sheet"
                    raise sheet.error(cells.index[row], cause)


def _flags(sheet: Sheet, layout: SheetLayout, worded: dict[int, tuple[Ints, list[str]]], log: Log) -> dict[int, Mask]:
    """For each column of quality flags, the rows that it calls bad."""
    flags = {}
    for column, (codes, texts) in worded.items():
        channel, words = layout.channels[column], [plain(text) for text in texts]
        if channel.is_other or (channel.link is not None and channel.node is None and "status" in plain(channel.name)):
            continue  # a pump's status is no verdict on its meter
        if not channel.is_flag and not {"good", "valid"} & set(words):
            continue
        numbers = {word: float(word) for word in words if re.fullmatch(r"-?\d+(\.0*)?", word)}
        counts = dict(zip(words, np.bincount(codes, minlength=len(words)).tolist(), strict=True))
        if any(_OPC_GOOD <= number < 256 for number in numbers.values()):
            bad = {word for word, number in numbers.items() if not _OPC_GOOD <= number < 256}
        elif numbers:  # some call the good 0, some 1 and some 100
            bad = set(numbers) - {usual := max(numbers, key=counts.__getitem__)}
            if bad:
                log.warnings.append(
                    Notice(
                        "usual-quality-flag",
                        "In {file}, '{column}' is mostly {flag}, which is taken as good.",
                        file=sheet.name,
                        column=channel.name,
                        flag=usual,
                    )
                )
        else:
            bad = set()
        bad |= {word for word in words if word not in GOOD_FLAGS and BAD_FLAGS.search(word)}
        unknown = {
            word for word in words if word not in {"", *bad, *numbers, *GOOD_FLAGS} and not word.startswith("good")
        }
        commonest = max(set(words) - bad, key=lambda word: (counts[word], word), default="")
        for taken, verdict in ((unknown & {commonest}, "good"), (unknown - {commonest}, "bad")):
            if taken:
                log.warnings.append(
                    Notice(
                        "unknown-quality-flags",
                        "In {file}, the flag {flags:3} of '{column}' is taken as {verdict}.",
                        file=sheet.name,
                        flags=sorted(taken),
                        column=channel.name,
                        verdict=verdict,
                    )
                )
        bad |= unknown - {commonest}
        flags[column] = np.array([word in bad for word in words])[codes]
    return flags


def _flagged_column(layout: SheetLayout, flag: int, numeric: list[int]) -> int | None:
    """A flag is about the sensor that it names, or the column before it. A table's only flag is about its row."""
    own, channels = layout.channels[flag], layout.channels
    if own.is_named:
        same = [each for each in numeric if (channels[each].node, channels[each].link) == (own.node, own.link)]
        same = [each for each in same if channels[each].sensor is not None]
        return min(same, key=lambda each: abs(flag - each - 0.5), default=-1)
    if sum(each.is_flag for each in channels.values()) <= 1:
        return None
    return max((each for each in numeric if each < flag), default=-1)


def _groups(
    sheet: Sheet,
    layout: SheetLayout,
    cells: pd.DataFrame,
    names: SensorNames,
    worded: dict[int, tuple[Ints, list[str]]],
) -> tuple[list[tuple[Channel | None, Rows]], list[int]]:
    """The rows of each ID, parameter and unit of a long table, and the columns that say the last two."""
    if layout.key is None:
        return [(None, slice(None))], []
    describing = [
        column
        for column, (_, texts) in worded.items()
        if not layout.channels[column].is_flag and 0 < len(texts) < 100 and any(map(says_what_is_measured, texts))
    ]
    columns = [_named_once(*texts_of(cells[layout.key])), *(worded[column] for column in describing)]
    combined = columns[0][0]
    for codes, texts in columns[1:]:
        combined = pd.factorize(combined.astype(np.int64) * len(texts) + codes)[0]
    order = np.argsort(combined.astype(np.min_scalar_type(combined.max(initial=0))), kind="stable")
    groups: list[tuple[Channel | None, Rows]] = []
    for rows in filter(len, np.split(order, np.cumsum(np.bincount(combined)))):
        name, *rest = (texts[codes[rows[0]]] for codes, texts in columns)
        if name:
            groups.append((replace(described(names.heading(name), rest), name=" ".join([name, *rest]).strip()), rows))
        elif len(filled := [row for row in rows[:1000] if cells.iloc[row].astype(str).str.contains(r"\d").any()]):
            raise sheet.error(cells.index[filled[0]], "the sensor is missing")
    return groups, describing


def _named_once(codes: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """Where no sensor is named twice, as with merged cells, a blank stands for the sensor above it."""
    is_named = np.array([bool(name) for name in names])[codes]
    if is_named.all() or np.bincount(codes[is_named]).max(initial=0) > 1 or is_named.mean() > 0.5:
        return codes, names
    return codes[np.maximum.accumulate(np.where(is_named, np.arange(len(codes)), 0))], names


def _channel(key: Channel | None, layout: SheetLayout, column: int, numbers: Numbers) -> Channel:
    channel = layout.channels[column]
    if key is not None:
        alone = sum(each not in layout.worded for each in layout.channels) == 1
        channel = replace(described(key, [channel.name]), name=key.name if alone else f"{key.name} {channel.name}")
        if not layout.channels[column].clarity and any(
            each.clarity > 1 and not (each.is_other or each.is_flag)
            for place, each in layout.channels.items()
            if place not in layout.worded
        ):
            channel = replace(channel, clarity=0)  # another column is headed as the readings
    if numbers.unit:
        channel = replace(channel, is_other=True) if numbers.unit == "other" else replace(channel, unit=numbers.unit)
    if channel.unit is None and channel.quantity in (None, "pressure") and channel.node is not None:
        stated = {unit_named(word) for word in re.split(r"[\s:=,]+", layout.preamble)} & {"bar", "psi", "kPa", "MPa"}
        channel = replace(channel, unit=stated.pop()) if len(stated) == 1 else channel
    return channel


def _readings(sheet: Sheet, lines: pd.Index, channel: Channel, numbers: Numbers, rows: Rows, log: Log) -> Floats:
    """A stray word among numbers is a gap. A damaged number is not, since the others may be misread too."""
    values = numbers.values[rows]
    own = {
        text: where if isinstance(rows, slice) else np.intersect1d(where, rows)
        for text, where in numbers.unread.items()
    }
    own = {text: where for text, where in own.items() if len(where)}
    outnumbered = sum(map(len, own.values())) < np.count_nonzero(~np.isnan(values)) if own else True
    for text, where in own.items():
        if not outnumbered or (re.search(r"\d", text) and not reports_a_fault(text)):
            raise sheet.error(lines[where[0]], f"the reading of {channel.name} '{text}' is not a number")
    if own:
        log.warnings.append(
            Notice(
                "words-among-readings",
                "{file} has {words:3 quoted} among its readings; skipped.",
                file=sheet.name,
                words=list(own),
            )
        )
    return values


def _seconds(
    sheet: Sheet, layout: SheetLayout, cells: pd.DataFrame, has_value: Mask, settings: TimeSettings, log: Log
) -> tuple[Ints, Mask]:
    """Each row's time, and whether it has one. Only the stamps of rows with a reading need make sense."""
    if not layout.time or not has_value.any():
        return np.zeros(len(cells), dtype=np.int64), np.ones(len(cells), dtype=bool)
    codes, texts = joined_stamps(cells, layout.time, layout.suffixes)
    is_blank = np.array([not text for text in texts])
    if (untimed := has_value & is_blank[codes]).any():
        log.warnings.append(
            Notice(
                "rows-without-time",
                "{file} has {lines:# row} without a time (line {lines}); left out.",
                file=sheet.name,
                lines=cells.index[untimed],
            )
        )
    used = np.flatnonzero(np.bincount(codes[has_value], minlength=len(texts)).astype(bool) & ~is_blank)
    if not len(used):
        raise sheet.error(cells.index[has_value.argmax()], "the time is missing")
    stamps = [texts[place] for place in used.tolist()]
    heading = " ".join([*map(layout.heading, layout.time), layout.zone])

    def blame(place: int, cause: str) -> InputError:
        line = cells.index[(codes == used[place]).argmax()]
        return sheet.error(line, Message("'{stamp}' {cause}", stamp=stamps[place], cause=cause))

    log.times = read_times(stamps, heading, settings, blame)
    if log.times.as_written:
        log.stamps = pd.Series(stamps, log.times.seconds, dtype=object)
    seconds, is_timed = np.zeros(len(texts), dtype=np.int64), np.zeros(len(texts), dtype=bool)
    seconds[used], is_timed[used] = log.times.seconds, True
    return seconds[codes], is_timed[codes]


def _run_past_midnight(seconds: Ints, is_timed: Mask, groups: list[Rows], log: Log) -> None:
    """With no dates, the order of the rows says where midnight falls: of each sensor's, where they come in blocks."""
    rows = [np.arange(len(seconds))[each][is_timed[each]] for each in groups]
    in_blocks = all(np.ptp(each) < 2 * len(each) - 1 for each in rows if len(each) > 1)
    for each in rows if in_blocks else [np.flatnonzero(is_timed)]:
        seconds[each] = past_midnight(seconds[each])
    if log.stamps is not None and (seconds >= DAY).any():
        written, later = log.stamps[~log.stamps.index.duplicated()], np.unique(seconds[is_timed])
        log.stamps = pd.Series(
            written.reindex(np.where(np.isin(later, written.index), later, later % DAY)).array, later
        )
