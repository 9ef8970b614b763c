"""Timestamps as loggers and spreadsheets write them, as seconds on the local clock."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError, unknown
from wdsmodels.messages import Message
from wdsmodels.tables.dates import DAY_OR_MONTH, NAMESAKES, ORDERS, ZONE_OFFSETS, DateError, day_of, days_of
from wdsmodels.tables.vocabulary import TIME_UNITS, TIME_WORDS, words_of

DAY = 86400
_SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": DAY}
TIME_FORMATS = (*ORDERS, *_SECONDS_IN)
_EXCEL_1970 = 25569  # its number for that day
_EXCEL_DAYS = (30000, 70000)  # 1982 to 2091
_CLOCK = re.compile(r"(?<![0-9+])(?<!GMT-|UTC-)[0-9]{1,6}:[0-5][0-9](?::[0-5][0-9](?:[.,:][0-9]+)?)?(?![0-9])")
_COMPACT = re.compile(r"^(\d{8})[T _-]?(\d\d)(\d\d)(\d\d)?(?!\d)")
_OTHER_CLOCK = re.compile(
    r"(?:(?<=[\sT_日])|^(?=\d+h))(\d\d?)[.h时時-](\d\d)(?:[.m分-](?:(\d\d)(?:\.\d+)?)?秒?)?(?=\s*([ap]m|Z|Uhr)?$)", re.I
)
_SAS_DATE = re.compile(r"^(\d\d[A-Za-z]{3}\d{2,4}):")
_HOUR_ALONE = re.compile(r"(?:(?<=\s)|^)(\d\d?)(?=\s*[ap]m$)", re.IGNORECASE)
_HOUR_AFTER_DATE = re.compile(r"^(\d{1,4}([-/.])\w{1,9}\2\d{1,4},?[ T_]+\d\d?)(?: ?h)?(?=Z?$| [A-Z]{3})")
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.?\s?m\b\.?|(上午|午前|오전)|(下午|午後|오후)", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT|^|(?<=\s))\s*([-+−])(\d\d?):?(\d\d)?(?!\d)")
_ZONE_NAME = re.compile(r"\b([A-Z][a-z]+/[A-Za-z_/]+|Z|UTC|[A-Z]{1,3}[TZK])\b")
_DAYS_BEFORE = re.compile(r"(\d{1,4})\s*(days?,?|d|\.)")  # of a duration


class Axis(Enum):
    """What the times of a file count from."""

    DATED = "dates"  # 1970
    CLOCK = "times of day"  # the first midnight
    ELAPSED = "elapsed times"  # the start of the model's run
    NONE = "no times"


@dataclass(frozen=True)
class TimeSettings:
    timezone: str | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in TIME_FORMATS:
            raise unknown("time format", self.format, TIME_FORMATS)
        if self.timezone is not None and _offset_in(self.timezone) is None:
            _zone(self.timezone)


@dataclass(frozen=True)
class Times:
    seconds: Ints
    axis: Axis
    clock: str = "local time, as written"
    as_written: bool = True  # whether the file's own text tells a reader the local time
    ambiguity: str | None = None  # the refusal, should the date turn out to matter
    warning: Message | None = None  # the end of a sentence about the file, without its full stop


Blame = Callable[[int, str], InputError]  # from a stamp's position and the cause, which may be a `Message`


def is_time(text: str) -> bool:
    """Whether a cell is a date or a time, and no mere number."""
    return len(text) < 64 and any(has_date_and_clock(text)) and not re.fullmatch(r"[-+]?\d*[.,]?\d*", text)


def qualifies_a_time(text: str) -> bool:
    """Whether a cell is only a half of the day or a zone, which belongs to the stamp in another column."""
    is_zone = text in ZONE_OFFSETS or text.startswith(_CONTINENTS) or (_OFFSET.fullmatch(text) and len(text) > 4)
    return bool((is_zone and re.search("[:A-Z]", text) and text != "Z") or _HALF_DAY.fullmatch(text))


@lru_cache(maxsize=4096)
def has_date_and_clock(text: str) -> tuple[bool, bool]:
    before, clock, after = _split(text)
    date = _surroundings(before, after)[0]
    dated = any(day_of(date, order) is not None for order in ORDERS)
    return dated, bool(clock) and (dated or not re.search(r"[^\W\d]{5}", date))


def read_times(texts: Sequence[str], heading: str, settings: TimeSettings, blame: Blame) -> Times:
    """Of distinct stamps. The heading may name a zone or a unit."""
    if re.fullmatch(r"[-+]?\d*[.,]?\d+(e\+?\d+)?", texts[0], re.I) and not re.fullmatch(
        r"(19|20)\d{6}(\d{4}|\d{6})?", texts[0]
    ):
        numbers = pd.to_numeric(pd.Series(texts, dtype=object).str.replace(",", "."), errors="coerce").to_numpy(float)
        if not (valid := (numbers >= 0) & (numbers < 1e19)).all():
            raise blame(int(valid.argmin()), "is not a date and time")
        return _of_numbers(numbers, heading, settings, blame)

    clocks: dict[str, int] = {}
    frames: dict[tuple[str, str], int] = {}
    parts = list(map(_split, texts))
    clock_of = np.array([clocks.setdefault(clock, len(clocks)) for _, clock, _ in parts])
    frame_of = np.array([frames.setdefault((before, after), len(frames)) for before, _, after in parts])
    del parts
    dates, halves, zones = zip(*(_surroundings(*frame) for frame in frames), strict=True)
    seconds = np.array([_seconds_of(clock) for clock in clocks])[clock_of]
    half = np.array(halves)[frame_of]
    seconds = np.where(half >= 0, seconds % (DAY // 2) + half * (DAY // 2), seconds)

    days_before = [_DAYS_BEFORE.fullmatch(date) for date in dates]
    if all(match or not date for match, date in zip(days_before, dates, strict=True)) and "" not in clocks:
        seconds += DAY * np.array([int(match[1]) if match else 0 for match in days_before])[frame_of]
        elapsed = any(days_before) or {"elapsed", "duration"} & set(words_of(heading))
        return Times(seconds, Axis.ELAPSED if elapsed else Axis.CLOCK)
    distinct = list(dict.fromkeys(dates))
    try:
        days, guessed = days_of(distinct, settings.format if settings.format in ORDERS else None, max(halves) >= 0)
    except DateError as error:
        raise blame(int((frame_of == dates.index(error.text)).argmax()), error.cause) from None
    if seconds.max() > DAY:
        raise blame(int(seconds.argmax()), "is not a date and time")
    day = dict(zip(distinct, days, strict=True))
    seconds += DAY * np.array([day[date] for date in dates])[frame_of]
    stated = zone_in(heading)
    times = _on_local_clock(seconds, [zone or stated for zone in zones], frame_of, settings.timezone, blame)
    return replace(times, ambiguity=blame(0, DAY_OR_MONTH).message if guessed else None)


def past_midnight(seconds: Ints) -> Ints:
    """Times of day in the order of their rows, which may be the newest first."""
    steps = np.diff(seconds)
    if not len(steps) or seconds.max() > DAY:
        return seconds
    if (steps < 0).sum() > max((steps > 0).sum(), 1):
        return past_midnight(seconds[::-1])[::-1]
    return seconds + DAY * np.append(0, np.cumsum(steps < -DAY / 2))


def zone_in(text: str) -> str | None:
    if offset := _OFFSET.search(text):
        return f"UTC{offset[1].replace('−', '-')}{int(offset[2]):02}:{offset[3] or '00'}"
    names = [word for word in _ZONE_NAME.findall(text) if word in ZONE_OFFSETS or word.startswith(_CONTINENTS)]
    return names[0] if names else "UTC" if {"utc", "gmt"} & set(words_of(text)) else None


_CONTINENTS = ("Europe/", "America/", "Asia/", "Africa/", "Australia/", "Pacific/", "Atlantic/", "Indian/")


def _split(text: str) -> tuple[str, str, str]:
    """What stands before the time of day, that time, and what follows."""
    if len(text) in (16, 19) and text[10] in " T" and text[13] == ":" and _CLOCK.fullmatch(text, 11):
        return text[:10], text[11:], ""
    if text[:8].isdigit():
        text = _COMPACT.sub(lambda parts: f"{parts[1]} {parts[2]}:{parts[3]}:{parts[4] or '00'}", text)
    text = _SAS_DATE.sub(r"\1 ", text)
    if ":" not in text:
        text = _OTHER_CLOCK.sub(lambda parts: f"{parts[1]}:{parts[2]}:{parts[3] or '00'}", text)
        text = text if ":" in text else _HOUR_ALONE.sub(r"\1:00", text)
        text = _HOUR_AFTER_DATE.sub(r"\1:00", text)
    clock = _CLOCK.search(text)
    return (text[: clock.start()], clock[0], text[clock.end() :]) if clock else (text, "", "")


def _surroundings(before: str, after: str) -> tuple[str, int, str | None]:
    """The date, the half of the day (-1 on a clock of 24 hours) and the zone."""
    half = _HALF_DAY.search(after) or _HALF_DAY.search(before)
    is_afternoon = -1 if half is None else int(bool(half[3]) or (half[1] or "").lower() == "p")
    before, after = _HALF_DAY.sub("", before), _HALF_DAY.sub("", after)
    name = _ZONE_NAME.search(after)
    zone = zone_in(after) or (name[0] if name else None)
    rest = _ZONE_NAME.sub("", _OFFSET.sub("", after)).replace("Uhr", "")
    return f"{before} {rest}".strip(" T,_-[]()h"), is_afternoon, zone


def _seconds_of(clock: str) -> int:
    hours, minutes, seconds, fraction = (*re.split("[:.,]", clock or "0:00"), "0", "0")[:4]
    return 3600 * int(hours) + 60 * int(minutes) + round(float(f"{seconds}.{fraction}"))


def _of_numbers(numbers: Floats, heading: str, settings: TimeSettings, blame: Blame) -> Times:
    words, ordered = words_of(heading), np.unique(numbers)
    unit = settings.format if settings.format in _SECONDS_IN else None
    unit = unit or next((TIME_UNITS[word] for word in reversed(words) if word in TIME_UNITS), None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if ordered[0] / per_second > 3e8 and ordered[-1] / per_second < 5e9:  # 1979 to 2128
            seconds = (numbers / per_second).round().astype(np.int64)
            times = _on_local_clock(seconds, ["UTC"], np.zeros_like(seconds), settings.timezone, blame)
            return replace(times, as_written=False)
    step = float(np.median(np.diff(ordered))) if len(ordered) > 1 else 0.0
    if unit in (None, "days") and _EXCEL_DAYS[0] < ordered[0] <= ordered[-1] < _EXCEL_DAYS[1] and step <= 7:
        seconds = _whole_seconds((numbers - _EXCEL_1970) * DAY)
        times = _on_local_clock(seconds, [zone_in(heading)], np.zeros_like(seconds), settings.timezone, blame)
        return replace(times, as_written=False)
    if ordered[-1] * _SECONDS_IN[unit or "seconds"] > 3e9:
        raise blame(int(numbers.argmax()), "is not a date and time")
    warning, is_time = None, bool(TIME_WORDS & set(words))
    if unit is None and ((step >= 300 and step % 60 == 0) or not ordered[-1]):
        unit = "seconds"
    elif unit is None and is_time and 0 < step < 0.05 and abs(step * 60 - round(step * 60)) > 0.01:
        return Times(_whole_seconds(numbers * DAY), Axis.CLOCK, as_written=False)  # Excel's fractions of a day
    elif unit is None and is_time and 0 < step <= 4:
        unit = "hours"
        warning = Message("has times without a unit, which are read as hours, as in EPANET. See {--time-format}")
    elif unit is None:
        cause = Message("is not a date, and has no unit. Give one with {--time-format:seconds|minutes|hours|days}")
        raise blame(0, cause)
    return Times(_whole_seconds(numbers * _SECONDS_IN[unit]), Axis.ELAPSED, as_written=False, warning=warning)


def _whole_seconds(seconds: Floats) -> Ints:
    """Fractions are written with few decimals, and 8:59:59 would meet the pattern's step before."""
    minutes = (seconds / 60).round() * 60
    return (minutes if np.abs(minutes - seconds).max() < 5 else seconds.round()).astype(np.int64)


def _on_local_clock(
    seconds: Ints, zones: Sequence[str | None], zone_of: Ints, local: str | None, blame: Blame
) -> Times:
    """People draw water by the clock on the wall, so a stamp's own offset matters only to convert it."""
    named = list(dict.fromkeys(filter(None, zones)))
    if not named:
        unused = Message("names no zone, so its times are taken as local already, and {--timezone} does not move them")
        return Times(seconds, Axis.DATED, warning=unused if local else None)
    offsets = [_offset_in(zone) for zone in named]
    if local is None:
        if set(offsets) == {0}:
            advice = Message("is in UTC, which is taken as the model's local time. If it is not, give {--timezone}")
            return Times(seconds, Axis.DATED, "UTC", warning=advice)
        if np.ptp([offset for offset in offsets if offset is not None] or [0]) > 3600:
            first_other = int((np.array(zones)[zone_of] != named[0]).argmax())
            raise blame(first_other, Message("is in another zone. Give {--timezone}"))
        return Times(seconds, Axis.DATED, f"local time, as written ({', '.join(named)})")
    converted = seconds.copy()
    own = _own_offsets(local, int(seconds[0]))
    for zone, usual in zip(named, offsets, strict=True):
        offset = None if usual is None else own.get(zone, usual)
        rows = np.array([each == zone for each in zones])[zone_of]
        if offset is None and ("/" not in zone or zone == local):
            continue  # an abbreviation of several zones is taken for the local one
        moments = pd.to_datetime(seconds[rows] - (offset or 0), unit="s")
        summer = np.ones(len(moments), dtype=bool)
        moments = moments.tz_localize(_zone(zone if offset is None else "UTC"), summer, "shift_forward")
        if (ahead := _offset_in(local)) is not None and local not in ("CET", "EET", "WET"):
            converted[rows] = moments.as_unit("s").asi8 + ahead
        else:
            converted[rows] = moments.tz_convert(_zone(local)).tz_localize(None).as_unit("s").asi8
    return Times(converted, Axis.DATED, f"{local}, converted from {', '.join(named)}", as_written=False)


def _own_offsets(local: str, seconds: int) -> dict[str, int]:
    """What abbreviations mean in the user's own zone, in the year from then: PST is Manila's too."""
    if _offset_in(local) is not None:
        return {}
    zone, first = _zone(local), datetime(1970, 1, 1) + timedelta(seconds=seconds)
    seasons = [first + timedelta(days=days) for days in (270, 180, 90, 0)]
    ahead = {zone.tzname(each) or "": int((zone.utcoffset(each) or timedelta()).total_seconds()) for each in seasons}
    return ahead | {name: min(ahead.values()) for name, places in NAMESAKES.items() if local.startswith(places)}


def _offset_in(zone: str) -> int | None:
    if offset := _OFFSET.fullmatch(zone):
        return (1 if offset[1] == "+" else -1) * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    return 3600 * ZONE_OFFSETS[zone] if zone in ZONE_OFFSETS else None


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"Unknown time zone '{name}'. Give one such as Europe/Lisbon, or +01:00.") from None
