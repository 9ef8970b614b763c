"""Logger exports as one table of a network's sensors, in metres and L/s, on the local clock."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints, Mask, require_memory
from wdsmodels.errors import InputError, unknown
from wdsmodels.estimation.sensors.kinds import Sensors, sensor_names
from wdsmodels.hydraulics.clock import format_time
from wdsmodels.messages import Message, Notice, joined, some
from wdsmodels.network.model import Network
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource
from wdsmodels.network.reading_units import Conversion, flow_unit_of, length_unit_of, pressure_unit_of
from wdsmodels.signals import with_no_answer_yet
from wdsmodels.tables.loggers import read_loggers
from wdsmodels.tables.sensor_names import Channel, Logger, SensorNames
from wdsmodels.tables.series import Log, read_logs
from wdsmodels.tables.sheets import sheets_of
from wdsmodels.tables.timestamps import DAY, Axis, TimeSettings

_MOST_STRANGERS = 50  # headings that are searched for a near ID, which is slow
_NAMES_ITS_QUANTITY = 4  # a channel's clarity, above which there is nothing to choose


@dataclass(frozen=True, eq=False)
class Readings:
    """Distinct times in order × sensors, with NaN for a gap."""

    source: str
    sensors: Sensors
    values: Floats
    wall: Ints  # seconds on the local clock, from where `axis` says
    axis: Axis
    clock: str  # which clock that is, in words
    conversions: tuple[Conversion, ...]  # from each sensor's own unit
    stamps: "pd.Series | dict[int, str]"  # as written, by wall time, where that tells a reader the local time
    placeholders: Counter[str]  # how often each sensor had one, such as -9999, which is now a gap
    ambiguity: str | None = None  # the refusal, should the dates turn out to matter
    warnings: tuple[str, ...] = ()
    stated: Mapping[int, str] = field(default_factory=dict)  # by sensor's number: the boundary that the user gives it
    far: "Readings | None" = None  # of the loggers that were left out for being far from the model

    def times(self) -> Ints:
        """Each row's seconds from the midnight before the first."""
        return self.wall - self.wall[0] // DAY * DAY

    def stamp(self, row: int) -> str:
        wall = int(self.wall[row])
        if isinstance(written := self.stamps.get(wall), str):
            return written
        if self.axis is Axis.DATED:
            return str(datetime(1970, 1, 1) + timedelta(seconds=wall)).removesuffix(":00")
        return "the readings" if self.axis is Axis.NONE else format_time(wall)

    def of_rows(self, rows: Mask) -> "Readings":
        return self if rows.all() else replace(self, values=self.values[rows], wall=self.wall[rows])

    def of_sensors(self, kept: Mask) -> "Readings":
        if kept.all():
            return self
        conversions = tuple(each for each, keep in zip(self.conversions, kept, strict=True) if keep)
        return replace(self, sensors=self.sensors.only(kept), values=self.values[:, kept], conversions=conversions)

    def with_far_loggers(self) -> "Readings":
        """For a use in which the model may be what is wrong."""
        if self.far is None:
            return self
        numbers = np.append(self.sensors.numbers, self.far.sensors.numbers)
        sensors = Sensors(self.sensors.network, numbers, [*self.sensors, *self.far.sensors])
        values = np.hstack((self.values, self.far.values))
        return replace(
            self, sensors=sensors, values=values, conversions=self.conversions + self.far.conversions, far=None
        )


def each_source(sources: ReadingSource) -> list[Any]:
    if isinstance(sources, Mapping) and sources and all(isinstance(each, pd.Series) for each in sources.values()):
        return [pd.Series(each, name=name) for name, each in sources.items()]
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def loggers_of(network: Network, settings: ReadingSettings) -> tuple[dict[str, Logger], list[str]]:
    """The user's table of loggers, by their names, and the warnings about it."""
    if settings.loggers is None:
        return {}, []
    return read_loggers(settings.loggers, sensor_names(network), length_unit_of(network))


@with_no_answer_yet()
def read_readings(sources: ReadingSource, network: Network, settings: ReadingSettings | None = None) -> Readings:
    settings = settings or ReadingSettings()
    units = pressure_unit_of(network, settings.pressure_unit), flow_unit_of(network, settings.flow_unit)
    times = TimeSettings(settings.timezone, settings.time_format)
    loggers, warnings = loggers_of(network, settings)
    names = sensor_names(network, loggers)
    logs = []
    for source in each_source(sources):
        if isinstance(source, Mapping):
            its_logs = [_of_mapping(source, names)]
        else:
            its_logs = [log for sheet in sheets_of(source) for log in read_logs(sheet, names, times)]
        for log in its_logs:
            if log.series or not any(each.series for each in its_logs):
                warnings += _choose_channels(log, names, network)
                logs.append(log)
            else:
                template = "{source} has no pressure, level or flow of {network}; left out."
                warnings.append(Notice("unused-sheet", template, source=log.name, network=network.name))
    if not logs:
        raise InputError("Give at least one file of readings.")
    files = [os.fspath(each) if isinstance(each, str | os.PathLike) else "the table" for each in each_source(sources)]
    readings = _merged(some(list(dict.fromkeys(files)), 3), logs, network, units)
    for remark in (log.times.warning for log in logs if log.times.warning):
        warnings.append(Notice("clock", "{source} {remark}.", source=readings.source, remark=remark))
    shown = ((names.heading(name).sensor, logger.shows) for name, logger in loggers.items())
    stated = {number: name for number, name in shown if number is not None and name is not None}
    return replace(readings, stated=stated, warnings=tuple(dict.fromkeys([*warnings, *readings.warnings])))


def _of_mapping(source: Mapping[Any, Any], names: SensorNames) -> Log:
    log = Log("the table")
    for name, value in source.items():
        if (channel := names.heading(str(name))).sensor is None and not channel.is_unwanted:
            raise unknown("sensor", str(name), names.nodes)
        try:
            log.series += (
                [] if channel.is_unwanted else [(channel, pd.Series([np.nan if value is None else float(value)]))]
            )
        except (TypeError, ValueError):
            raise InputError("Each reading must be a number.") from None
    return log


def _choose_channels(log: Log, names: SensorNames, network: Network) -> list[str]:
    """Keep one channel for each sensor, refuse what looks like a mistaken ID, and name all that is left out."""
    left_out = [*log.left_out, *_drop_less_clear(log)]
    _refuse_repeats(log, network)
    strangers = _strangers(left_out, names)
    renamed = {name: target for name in strangers[:_MOST_STRANGERS] if (target := names.renamed(name))}
    advice = _about_names(renamed, names.has_loggers)
    if not log.series and not strangers:
        if others := [each.name for each in left_out if each.is_named and each.is_other]:
            raise InputError(f"{log.name} has only {some(others, 4)}: no gauge pressure, level or flow.")
        raise InputError(
            f"{log.name} names no sensor of {network.name}. Give a timestamp and then a column for each sensor, "
            "or the columns sensor,time,value, or sensor,value."
        )
    for name in strangers[:_MOST_STRANGERS]:
        if not log.series or get_close_matches(name, network.node_ids, n=1):
            where = f"It is in {log.name}, and not in {network.name}."
            raise unknown("sensor", name, network.node_ids, joined([where, advice]))
    unused = list(dict.fromkeys(each.name for each in left_out if not each.is_unwanted))
    if not unused:
        return log.warnings
    may_be_sensors = renamed or (strangers and names.has_loggers)
    notice = Notice(
        "unused-columns",
        "In {source}, {columns:8}: no pressure, level or flow of the model; left out."
        + (" {advice}" if may_be_sensors else ""),
        source=log.name,
        columns=unused,
        advice=advice,
    )
    return [*log.warnings, notice]


def _drop_less_clear(log: Log) -> list[Channel]:
    """Of several channels of one sensor, keep those that say most plainly that they are its reading."""

    def clarity(channel: Channel) -> int:
        return min(channel.clarity, _NAMES_ITS_QUANTITY)

    clearest: dict[int | None, int] = {}
    for channel, _ in log.series:
        clearest[channel.sensor] = max(clearest.get(channel.sensor, 0), clarity(channel))
    dropped = [channel for channel, _ in log.series if clarity(channel) < clearest[channel.sensor]]
    log.series = [(channel, series) for channel, series in log.series if clarity(channel) == clearest[channel.sensor]]
    return dropped


def _refuse_repeats(log: Log, network: Network) -> None:
    seen: dict[int | None, tuple[Channel, pd.Series]] = {}
    for channel, series in log.series:
        first, its_series = seen.setdefault(channel.sensor, (channel, series))
        if its_series is series or not its_series.index.isin(series.index).any():
            continue
        if first.name != channel.name:
            raise _shared_place(log.name, [first.name, channel.name], Sensors(network, [channel.sensor or 0])[0].name)
        template = "{source} has the sensor {sensor} twice. Leave one out, or name them in {--loggers}."
        raise InputError(Message(template, source=log.name, sensor=channel.name))


def _shared_place(source: str, loggers: list[str], sensor: str) -> InputError:
    template = (
        "In {source}, {loggers:and} are read at the same place, {sensor}, and so the model has that sensor twice. In "
        "{--loggers}, give each its own ID, or an empty one to leave it out."
    )
    return InputError(Message(template, source=source, loggers=[f"'{name}'" for name in loggers], sensor=sensor))


def _strangers(left_out: Sequence[Channel], names: SensorNames) -> list[str]:
    """The headings that could be a sensor's, and name none of the model's. A unit in brackets is cut off."""
    strangers = []
    for channel in left_out:
        if not (channel.is_named or channel.is_other or channel.is_flag):
            bare = channel.name.split(" (")[0]
            strangers.append(channel.name if names.knows(bare) else bare)
    return list(dict.fromkeys(strangers))


def _about_names(renamed: Mapping[str, str], has_loggers: bool) -> Message:
    if has_loggers:  # whose names follow no rule, or there would be no need of that table
        return Message("Give each logger a row in the table of {--loggers}; an empty id leaves it out.")
    advice = Message("Say which node or link each logger is with {--loggers:FILE}, a table of logger,id.")
    if not renamed:
        return advice
    guesses = some([f"{name},{target}" for name, target in renamed.items()], 4, separator="; ")
    return joined([advice, f"By their names alone, it might be: {guesses}."])


def _merged(source: str, logs: Sequence[Log], network: Network, units: tuple[str, str]) -> Readings:
    axis, ambiguity = _common_axis(logs)
    by_sensor: dict[int, list[tuple[Channel, pd.Series]]] = {}
    for channel, series in (each for log in logs for each in log.series):
        by_sensor.setdefault(channel.sensor or 0, []).append((channel, series))
    empty = [number for number, parts in by_sensor.items() if not any(series.count() for _, series in parts)]
    if len(empty) == len(by_sensor):
        raise InputError(f"{source} holds no readings.")
    unread = [by_sensor.pop(number)[0][0].name for number in empty]

    sensors = Sensors(network, list(by_sensor))
    every_series = [series for parts in by_sensor.values() for _, series in parts]
    wall = _union(series.index for series in every_series)
    require_memory(16 * len(wall) * len(sensors), f"The readings of {source}", "Take a part of them.")
    values = np.empty((len(wall), len(sensors)), order="F")
    is_repeated = np.zeros(len(wall), dtype=bool)
    conversions, placeholders, gaps = [], Counter[str](), 0
    for column, (sensor, parts) in enumerate(zip(sensors, by_sensor.values(), strict=True)):
        own = [sensor.conversion(channel, *units) for channel, _ in parts]
        conversions.append(own[0])
        numbers = np.concatenate([each.of(series.to_numpy()) for each, (_, series) in zip(own, parts, strict=True)])
        rows = np.concatenate([_rows(wall, series.index) for _, series in parts])
        gaps += int(np.isnan(numbers).sum())
        placeholders[sensor.name] = int(np.isinf(numbers).sum())
        rows, numbers = rows[np.isfinite(numbers)], numbers[np.isfinite(numbers)]
        count = np.bincount(rows, minlength=len(wall))
        values[:, column] = np.bincount(rows, numbers, len(wall)) / np.where(count, count, np.nan)
        is_repeated |= count > 1
        if axis is not Axis.NONE and _mostly_differ(numbers, values[rows, column]):
            if len(loggers := list(dict.fromkeys(channel.name for channel, _ in parts))) > 1:
                raise _shared_place(source, loggers, sensor.name)
            template = (
                "{source} has several different readings of {sensor} at each time. Look for two channels under one "
                "name, or a missing time of day; {--loggers:FILE} tells channels apart."
            )
            raise InputError(Message(template, source=source, sensor=sensor.name))
    stamps = pd.concat([log.stamps for log in logs if log.stamps is not None] or [pd.Series([], dtype=object)])
    stamps = stamps[~stamps.index.duplicated()]
    clock = "; ".join(dict.fromkeys(log.times.clock for log in logs))
    readings = Readings(
        source, sensors, values, wall, axis, clock, tuple(conversions), stamps, +placeholders, ambiguity
    )
    indices = (series.index for series in every_series)
    is_ordered = all(index.is_monotonic_increasing or index.is_monotonic_decreasing for index in indices)
    return replace(readings, warnings=tuple(_about_merging(readings, unread, gaps, is_ordered, is_repeated)))


def _common_axis(logs: Sequence[Log]) -> tuple[Axis, str | None]:
    """And what is ambiguous of their dates. That matters at once where the files could then be in another order."""
    axes = {log.times.axis: log.name for log in logs}
    if len(axes) > 1:
        raise InputError(f"{' and '.join(f'{name} has {axis.value}' for axis, name in axes.items())}: give them alike.")
    ambiguities = [log.times.ambiguity for log in logs if log.times.ambiguity]
    first_days = {log.times.seconds.min() // DAY for log in logs} if ambiguities else ()
    if ambiguities and (len(ambiguities) < len(logs) or len(first_days) > 1):
        raise InputError(ambiguities[0])
    return next(iter(axes)), next(iter(ambiguities), None)


def _mostly_differ(numbers: Floats, means: Floats) -> bool:
    """Whether most readings are further from the mean at their time than repeats of one instrument would be."""
    return bool((~np.isclose(numbers, means, rtol=0.03, atol=0.1)).sum() > len(numbers) / 2)


def _about_merging(
    readings: Readings, unread: list[str], gaps: int, is_ordered: bool, is_repeated: Mask
) -> Iterator[Notice]:
    source = readings.source
    if unread:
        yield Notice("empty-column", "{source} has no reading of {sensors}; left out.", source=source, sensors=unread)
    if gaps:
        yield Notice("gaps", "Skipped {gaps:# gap} in {source}.", gaps=gaps, source=source)
    if not is_ordered:
        yield Notice("unordered", "The timestamps of {source} are out of order; they were sorted.", source=source)
    repeated = np.flatnonzero(is_repeated)
    if len(repeated) and readings.axis is Axis.NONE:
        yield Notice("averaged", "{source} has no times, so the readings of each sensor are averaged.", source=source)
    elif len(repeated):
        first = [readings.stamp(row) for row in repeated[:3]]
        yield Notice(
            "repeated-stamps",
            "{source} repeats {count:# timestamp} of the local clock ({first}{more}); averaged.",
            source=source,
            count=len(repeated),
            first=first,
            more=", ..." if len(repeated) > len(first) else "",
        )


def _union(indices: Iterable[pd.Index]) -> Ints:
    distinct: list[Ints] = []
    for index in indices:
        if not distinct or not np.array_equal(distinct[-1], index):
            distinct.append(index.to_numpy(np.int64))
    return np.sort(pd.unique(np.concatenate(distinct)))


def _rows(wall: Ints, index: pd.Index) -> Ints:
    return np.arange(len(wall)) if np.array_equal(wall, index) else np.searchsorted(wall, index)
