"""Where each row of readings falls in a model's run."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.readings import Readings
from wdsmodels.hydraulics.clock import DAY, WEEK, ModelClock, format_time, parse_clock
from wdsmodels.messages import Message, Notice, joined
from wdsmodels.network.reading_settings import ReadingSettings, Stamp
from wdsmodels.tables.timestamps import Axis, Times, TimeSettings, has_date_and_clock, read_times

SHORT = 2 * 3600  # s: the longest file that one state of the model can stand for
_SLACK = 3600  # s: a baseline ends a little before the time that is given for its readings
_LONGEST_APPROACH = 35 * DAY  # by when tanks have forgotten their first levels, so whole periods can be skipped
_MODEL_START = Message("{--model-start}")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True, eq=False)
class Timeline:
    seconds: Ints  # of each row, in the model's run
    assumption: str | None = None
    warnings: tuple[str, ...] = ()


class EmptyWindowError(InputError):
    """No reading lies within the bounds."""


class WindowEnd(NamedTuple):
    """One end of a window of readings."""

    stamp: Stamp | None
    name: str
    """What messages call it."""


def within_window(readings: Readings, settings: ReadingSettings) -> Readings:
    start, until = WindowEnd(settings.start, Message("{--from}")), WindowEnd(settings.until, Message("{--until}"))
    return readings.of_rows(rows_between(readings, settings, start, until))


def rows_until(readings: Readings, settings: ReadingSettings, until: WindowEnd) -> Mask:
    return rows_between(readings, settings, None, until)


def rows_between(readings: Readings, settings: ReadingSettings, start: WindowEnd | None, until: WindowEnd) -> Mask:
    """Both ends count. A date alone is that whole day, and a time of day alone holds on every day."""
    inside = np.ones(len(readings.wall), dtype=bool)
    given = [(bound, sign) for bound, sign in ((start, 1), (until, -1)) if bound and bound.stamp is not None]
    if given and readings.axis is Axis.NONE:
        names = joined([bound.name for bound in (start, until) if bound], " or ")
        template = "{source} has no times for {names} to choose among."
        raise InputError(Message(template, source=readings.source, names=names))
    daily = {}
    for bound, sign in given:
        times = _stamp(bound, settings)
        seconds = int(times.seconds[0])
        if times.axis is Axis.DATED:
            _require_dates(readings, bound.name)
            is_date_alone = not seconds % DAY and not has_date_and_clock(str(bound.stamp))[1]
            if is_date_alone and bound is until:
                seconds += DAY - 1
            inside &= sign * (readings.wall - seconds) >= 0
        elif readings.axis is Axis.ELAPSED:
            inside &= sign * (readings.wall - seconds) >= 0
        elif seconds <= DAY:
            daily[sign] = seconds
        else:
            inside &= sign * (readings.times() - seconds) >= 0
    if daily:
        sides = [sign * (readings.wall % DAY - seconds) >= 0 for sign, seconds in daily.items()]
        passes_midnight = daily.get(1, 0) > daily.get(-1, DAY)
        inside &= np.any(sides, axis=0) if passes_midnight else np.all(sides, axis=0)
    if not inside.any():
        where = "between {start} and {until}" if start else "up to {until}"
        raise EmptyWindowError(
            Message(
                f"No reading lies {where}: {{source}} runs from {{first}} to {{last}}.",
                start=start and start.name,
                until=until.name,
                source=readings.source,
                first=readings.stamp(0),
                last=readings.stamp(-1),
            )
        )
    return inside


def by_stamps(readings: Readings, clock: ModelClock, settings: ReadingSettings) -> Timeline:
    """The first row falls on the model's first day, or on its own weekday where the patterns last a week."""
    wall, start = readings.wall, settings.model_start
    if start is not None:
        _require_dates(readings, _MODEL_START)
        seconds = wall - origin_of(int(wall[0]), clock, settings)
        if not 0 <= seconds[0] <= max(clock.duration, _LONGEST_APPROACH):
            if seconds[0] < 0 and clock.period > 2 * _LONGEST_APPROACH:
                template = "{source} begins at {stamp}, before {--model-start:{start}}."
                raise InputError(Message(template, source=readings.source, stamp=readings.stamp(0), start=str(start)))
            seconds -= seconds[0] // clock.period * clock.period
        return Timeline(seconds)
    if readings.axis in (Axis.NONE, Axis.ELAPSED):
        return Timeline(wall)
    if readings.axis is Axis.DATED and clock.is_weekly:
        _require_dates(readings, "The weekday")
        monday = "The model's week of patterns is taken to begin on a Monday; --model-start says otherwise."
        return Timeline(wall - clock.origin(int(wall[0])), monday)
    seconds = wall - wall[0] + (wall[0] - clock.start) % DAY
    if clock.longest_pattern < 2 * DAY:
        return Timeline(seconds)
    way_out = "--model-start DATE" if readings.axis is Axis.DATED else "--time"
    first_day = f"The readings are taken to begin on the first of the model's days; {way_out} says otherwise."
    return Timeline(seconds, first_day)


def origin_of(wall: int, clock: ModelClock, settings: ReadingSettings) -> int:
    """The wall time of the model's 0:00."""
    if (start := settings.model_start) is None:
        return clock.origin(wall)
    word = str(start).strip().title()
    if weekday := [day for day, name in enumerate(_WEEKDAYS) if len(word) > 2 and name.startswith(word)]:
        return clock.origin(wall, weekday[0])
    times = _stamp(WindowEnd(start, _MODEL_START), settings)
    if times.axis is not Axis.DATED:
        template = "{--model-start} takes a date, a date and time, or a weekday, not '{start}'."
        raise InputError(Message(template, start=str(start)))
    is_date = not has_date_and_clock(str(start))[1] or (isinstance(start, date) and not times.seconds[0] % DAY)
    return int(times.seconds[0]) + clock.start * is_date


def starting_at(seconds: int, own: Timeline, readings: Readings) -> Timeline:
    """The first row is at this time of the model, whatever its stamp says."""
    shift = seconds - int(own.seconds[0])
    if readings.axis is Axis.NONE or not shift % DAY:
        return Timeline(own.seconds + shift)
    return Timeline(
        own.seconds + shift, warnings=(_contradiction(seconds, own, readings, "The rows are moved to it."),)
    )


def around(seconds: int, own: Timeline, readings: Readings, clock: ModelClock) -> Timeline:
    """The rows' times, where the user has given `seconds` as the time of the file.

    If its time of day agrees with the stamps, it only picks their day in the model's run. If not, all rows of a short
    file are put at that time, and those of a long one stay at their stamps.
    """
    if readings.axis is Axis.NONE:
        return Timeline(own.seconds + seconds)
    first, span = int(own.seconds[0]), int(np.ptp(own.seconds))
    reach = span if span <= SHORT else 0
    days = round((seconds - first - reach / 2) / DAY) * DAY
    if -_SLACK <= seconds - first - days <= reach + _SLACK:
        return Timeline(own.seconds + days + (0 if first + days >= 0 else min(clock.period, WEEK)))
    if span <= SHORT:
        warning = _contradiction(seconds, own, readings, "That time is used; without it, the stamps would be.")
        return Timeline(np.full_like(own.seconds, seconds), warnings=(warning,))
    template = "{source} covers {hours:.3g} hours, so each row is at its own stamp, and not at {--time}."
    return replace(own, warnings=(Notice("time-unused", template, source=readings.source, hours=span / 3600),))


def _contradiction(seconds: int, own: Timeline, readings: Readings, outcome: str) -> Notice:
    return Notice(
        "time-against-stamps",
        "{source} begins at {stamp}, which is {own} in the model's run, and {--time} says {given}. {outcome}",
        source=readings.source,
        stamp=readings.stamp(0),
        own=format_time(int(own.seconds[0])),
        given=format_time(seconds),
        outcome=outcome,
    )


def _stamp(bound: WindowEnd, settings: ReadingSettings) -> Times:
    text = str(bound.stamp).strip()
    if isinstance(bound.stamp, timedelta):
        return Times(np.array([parse_clock(bound.stamp)]), Axis.CLOCK)
    if text.isdigit() and len(text) < len("YYMMDD"):  # so it is hours
        return Times(np.array([parse_clock(text)]), Axis.CLOCK)

    def refusal(_: int, cause: str) -> InputError:
        return InputError(Message("{name} '{text}' {cause}.", name=bound.name, text=text, cause=cause))

    times = read_times([text], "", TimeSettings(settings.timezone, settings.time_format), refusal)
    if times.ambiguity:
        raise InputError(times.ambiguity)
    return times


def _require_dates(readings: Readings, purpose: str) -> None:
    if readings.axis is not Axis.DATED:
        template = "{purpose} needs dates, and {source} has {axis}."
        raise InputError(Message(template, purpose=purpose, source=readings.source, axis=readings.axis.value))
    if readings.ambiguity:
        raise InputError(readings.ambiguity)
