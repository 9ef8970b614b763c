"""The user's table of known work: `id,start,end,what`."""

import re
from collections.abc import Container
from typing import Any, NamedTuple

from wdsmodels.errors import InputError
from wdsmodels.estimation.readings import loggers_of
from wdsmodels.estimation.sensors.kinds import sensor_names, sensor_numbered
from wdsmodels.hydraulics.clock import DAY, parse_clock
from wdsmodels.network.model import Network
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.tables.cells import Row, Table
from wdsmodels.tables.loggers import table_of
from wdsmodels.tables.timestamps import Axis, TimeSettings, has_date_and_clock, read_times

_REQUIRED = {"id": ("id", "asset", "element"), "start": ("start", "from", "date")}
_OPTIONAL = {"end": ("end", "until", "to"), "what": ("what", "work", "description", "note")}
_EVENT = re.compile(r"(?:event|alarm)\s*#?(\d+)", re.IGNORECASE)
_CLOCK = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:\d\d)?")
_REPAIR = re.compile(r"repair|fixed|mended", re.IGNORECASE)
_DISMISSAL = re.compile(r"dismiss|false alarm", re.IGNORECASE)


class LoggedWork(NamedTuple):
    id: str
    what: str
    start: int | None
    """The wall time. Only a dismissal of an event by its number needs none."""
    until: int | None
    """The last at which the work may have gone on: its end, or else the end of a day that is given without a time."""
    has_end: bool
    is_dated: bool
    node: int | None = None
    link: int | None = None
    event: int | None = None

    @property
    def is_dismissal(self) -> bool:
        return (self.event is not None and not self.what) or _DISMISSAL.search(self.what) is not None

    @property
    def is_repair(self) -> bool:
        """Which ends a leak, and so never explains the start of one."""
        return _REPAIR.search(self.what) is not None

    @property
    def is_anywhere(self) -> bool:
        return not self.id


def read_work(source: Any, network: Network, settings: ReadingSettings) -> tuple[list[LoggedWork], list[str]]:
    """From a file or a DataFrame, with a warning of the columns that are not used."""
    whole = table_of(source, "the log", _REQUIRED)
    if not (found := whole.under_header(_REQUIRED, _OPTIONAL)):
        raise InputError(f"{whole.path} needs the header 'id,start,end,what'.")
    table, columns = found
    names, work = sensor_names(network, loggers_of(network, settings)[0]), []
    times = _times(table, [columns[name] for name in ("start", "end") if name in columns], settings)
    for row in table.rows:
        name, start, end, what = (row[columns[each]] if each in columns else "" for each in (*_REQUIRED, *_OPTIONAL))
        place = _place(name, what, network, names.heading(name).sensor if name else None)
        if place is None:
            raise table.error(row, f"'{name}' is no node, link or logger of the model. For an alarm, write 'event 3'")
        if not start and "event" not in place:
            raise table.error(row, "the start is missing")
        first = times.first[start] if start else None
        last = times.last[end or start] if start else None
        if first is not None and end in times.of_the_day:
            last = first + (times.last[end] - first) % DAY
        if first is not None and last is not None and last < first:
            raise table.error(row, "the work ends before it starts")
        work.append(LoggedWork(name, what, first, last, bool(end), times.are_dated, **place))
    return work, table.unused_columns(columns.values(), "id, start, end and what")


def _place(name: str, what: str, network: Network, sensor: int | None) -> dict[str, int] | None:
    """A node and a link may share an ID, and then it may be either. A dismissal's bare number is an event's."""
    if event := _EVENT.fullmatch(name) or (_DISMISSAL.search(what) and re.fullmatch(r"#?(\d+)", name)):
        return {"event": int(event[1])}
    place = {
        kind: ids.index(name) for kind, ids in (("node", network.node_ids), ("link", network.link_ids)) if name in ids
    }
    if place or not name:
        return place
    if sensor is None:
        return None
    return {"node" if sensor < len(network.node_ids) else "link": sensor_numbered(network, sensor).element}


class _WallTimes(NamedTuple):
    """By the text of each stamp. A date alone lasts all day."""

    first: dict[str, int]
    last: dict[str, int]
    are_dated: bool
    of_the_day: Container[str] = ()
    """The ends that have no date, and so are the next such time after their start."""


def _times(table: Table, columns: list[int], settings: ReadingSettings) -> _WallTimes:
    rows: dict[str, Row] = {row[column]: row for row in table.rows for column in columns if row[column]}
    texts = list(rows)

    def blame(position: int, cause: str) -> InputError:
        return table.error(rows[texts[position]], f"'{texts[position]}' {cause}" if type(cause) is str else cause)

    if all(re.fullmatch(r"\d{1,5}(:\d\d){0,2}", text) for text in texts):  # as where the readings have no dates
        hours = {text: parse_clock(text) for text in texts}
        return _WallTimes(hours, hours, are_dated=False)
    starts = {row[columns[0]] for row in table.rows}
    of_the_day = {text: parse_clock(text) for text in texts if _CLOCK.fullmatch(text) and text not in starts}
    texts = [text for text in texts if text not in of_the_day]
    for position, text in enumerate(texts):
        if not has_date_and_clock(text)[0]:
            raise blame(position, "is not a date")
    times = read_times(texts, "", TimeSettings(settings.timezone, settings.time_format), blame)
    if times.ambiguity:
        raise InputError(times.ambiguity)
    first = dict(zip(texts, times.seconds.tolist(), strict=True))
    last = {text: wall + (0 if has_date_and_clock(text)[1] else DAY - 1) for text, wall in first.items()}
    return _WallTimes(first, last | of_the_day, times.axis is Axis.DATED, of_the_day)
