"""Logger exports as one table of a network's sensors, in metres and L/s, on the local clock."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints, Mask, require_memory
from wdsmodels.errors import InputError, unknown
from wdsmodels.messages import counted, some
from wdsmodels.network.model import Network, sensor_name
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource
from wdsmodels.network.reading_units import Conversion, conversion, flow_unit_of, length_unit_of, pressure_unit_of
from wdsmodels.signals import with_no_answer_yet
from wdsmodels.tables.loggers import read_loggers
from wdsmodels.tables.sensor_names import Channel, Logger, SensorNames
from wdsmodels.tables.series import Log, read_logs
from wdsmodels.tables.sheets import sheets_of
from wdsmodels.tables.timestamps import DAY, Axis, TimeSettings


@dataclass(frozen=True, eq=False)
class Readings:
    """Distinct times in order × sensors, with NaN for a gap.

    A sensor is a node (its pressure, or a tank's level), or from the number of nodes on, a link (its flow).
    """

    source: str
    sensors: Ints
    values: Floats
    wall: Ints  # seconds on the local clock, from where `axis` says
    axis: Axis
    clock: str  # which clock that is, in words
    conversions: tuple[Conversion, ...]  # from each sensor's own unit
    stamps: pd.Series  # as written, by wall time, where that tells a reader the local time
    placeholders: dict[int, int]  # how often each sensor had one, such as -9999, which is now a gap
    doubt: str | None = None  # the refusal, should the dates turn out to matter
    warnings: tuple[str, ...] = ()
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
        return (
            "the readings"
            if self.axis is Axis.NONE
            else f"{wall // 3600}:{wall // 60 % 60:02}:{wall % 60:02}".removesuffix(":00")
        )

    def of_rows(self, rows: Mask) -> "Readings":
        return self if rows.all() else replace(self, values=self.values[rows], wall=self.wall[rows])

    def of_sensors(self, kept: Mask) -> "Readings":
        if kept.all():
            return self
        conversions = tuple(each for each, keep in zip(self.conversions, kept, strict=True) if keep)
        return replace(self, sensors=self.sensors[kept], values=self.values[:, kept], conversions=conversions)

    def with_far_loggers(self) -> "Readings":
        """For a use in which the model may be what is wrong."""
        if self.far is None:
            return self
        sensors, values = np.append(self.sensors, self.far.sensors), np.hstack((self.values, self.far.values))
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
    names = SensorNames(network.node_ids, network.link_ids, network.code_page, {})
    return read_loggers(settings.loggers, names, length_unit_of(network))


@with_no_answer_yet()
def read_readings(sources: ReadingSource, network: Network, settings: ReadingSettings | None = None) -> Readings:
    settings = settings or ReadingSettings()
    units = pressure_unit_of(network, settings.pressure_unit), flow_unit_of(network, settings.flow_unit)
    times = TimeSettings(settings.timezone, settings.time_format)
    loggers, warnings = loggers_of(network, settings)
    names, logs = SensorNames(network.node_ids, network.link_ids, network.code_page, loggers), []
    for source in each_source(sources):
        own = (
            [_of_mapping(source, names)]
            if isinstance(source, Mapping)
            else [log for sheet in sheets_of(source) for log in read_logs(sheet, names, times)]
        )
        for log in own:
            if log.series or not any(each.series for each in own):
                warnings += _choose_channels(log, names, network)
                logs.append(log)
            else:
                warnings.append(f"{log.name} has no pressure, level or flow of {network.name}; left out.")
    if not logs:
        raise InputError("Give at least one file of readings.")
    files = [os.fspath(each) if isinstance(each, str | os.PathLike) else "the table" for each in each_source(sources)]
    readings = _merged(some(list(dict.fromkeys(files)), 3), logs, network, units)
    notes = {log.times.warning: f"{readings.source} {log.times.warning}." for log in logs if log.times.warning}
    return replace(readings, warnings=tuple(dict.fromkeys([*warnings, *notes.values(), *readings.warnings])))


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
    clearest: dict[int | None, int] = {}
    for channel, _ in log.series:
        clearest[channel.sensor] = max(clearest.get(channel.sensor, 0), min(channel.clarity, 4))
    is_clearest = [min(channel.clarity, 4) == clearest[channel.sensor] for channel, _ in log.series]
    left_out = [
        *log.left_out,
        *(channel for (channel, _), keep in zip(log.series, is_clearest, strict=True) if not keep),
    ]
    log.series = [each for each, keep in zip(log.series, is_clearest, strict=True) if keep]
    seen: dict[int | None, pd.Series] = {}
    for channel, series in log.series:
        if (first := seen.setdefault(channel.sensor, series)) is not series and first.index.isin(series.index).any():
            raise InputError(
                f"{log.name} has the sensor {channel.name} twice. Leave one out, or name them in --loggers."
            )

    strangers = list(
        dict.fromkeys(
            each.name if names.knows(bare := each.name.split(" (")[0]) else bare
            for each in left_out
            if not (each.is_named or each.is_other or each.is_flag)
        )
    )
    renamed = {name: target for name in strangers[:50] if (target := names.renamed(name))}
    if names.has_loggers:  # whose names follow no rule, or there would be no need of that table
        advice = "Give each logger a row in the table of --loggers; an empty id leaves it out."
    else:
        guesses = some([f"{name},{target}" for name, target in renamed.items()], 4).replace(", ", "; ")
        advice = "Say which node or link each logger is with --loggers FILE, a table of logger,id."
        advice += f" By their names alone, it might be: {guesses}." * bool(renamed)
    if not log.series and not strangers:
        if others := [each.name for each in left_out if each.is_named and each.is_other]:
            raise InputError(f"{log.name} has only {some(others, 4)}: no gauge pressure, level or flow.")
        raise InputError(
            f"{log.name} names no sensor of {network.name}. Give a timestamp and then a column for each sensor, "
            "or the columns sensor,time,value, or sensor,value."
        )
    for name in strangers[:50]:
        if not log.series or get_close_matches(name, network.node_ids, 1, 0.6):
            raise unknown("sensor", name, network.node_ids, f"It is in {log.name}, and not in {network.name}. {advice}")
    if others := list(dict.fromkeys(each.name for each in left_out if not each.is_unwanted)):
        left = f"In {log.name}, {some(others, 8)}: no pressure, level or flow of the model; left out."
        return [*log.warnings, left + (f" {advice}" if renamed or (strangers and names.has_loggers) else "")]
    return log.warnings


def _merged(source: str, logs: Sequence[Log], network: Network, units: tuple[str, str]) -> Readings:
    if len(axes := {log.times.axis: log.name for log in logs}) > 1:
        raise InputError(f"{' and '.join(f'{name} has {axis.value}' for axis, name in axes.items())}: give them alike.")
    doubts = [log.times.doubt for log in logs if log.times.doubt]
    if doubts and (len(doubts) < len(logs) or len({log.times.seconds.min() // DAY for log in logs}) > 1):
        raise InputError(doubts[0])
    by_sensor: dict[int, list[tuple[Channel, pd.Series]]] = {}
    for channel, series in (each for log in logs for each in log.series):
        by_sensor.setdefault(channel.sensor or 0, []).append((channel, series))
    empty = [sensor for sensor, parts in by_sensor.items() if not any(series.count() for _, series in parts)]
    if len(empty) == len(by_sensor):
        raise InputError(f"{source} holds no readings.")
    warnings = (
        [f"{source} has no reading of {some([by_sensor.pop(each)[0][0].name for each in empty])}; left out."]
        if empty
        else []
    )

    wall = _union(series.index for parts in by_sensor.values() for _, series in parts)
    require_memory(16 * len(wall) * len(by_sensor), f"The readings of {source}", "Take a part of them.")
    values, conversions = np.empty((len(wall), len(by_sensor)), order="F"), []
    is_repeated, gaps, disordered = np.zeros(len(wall), dtype=bool), 0, False
    placeholders = {}
    for column, (sensor, parts) in enumerate(by_sensor.items()):
        own = [conversion(network, channel, *units) for channel, _ in parts]
        conversions.append(own[0])
        numbers = np.concatenate(
            [series.to_numpy() * each.scale + each.shift for each, (_, series) in zip(own, parts, strict=True)]
        )
        rows = np.concatenate([_rows(wall, series.index) for _, series in parts])
        present = np.isfinite(numbers)
        gaps += int(np.isnan(numbers).sum())
        placeholders[sensor] = int(np.isinf(numbers).sum())
        disordered |= any(
            not (series.index.is_monotonic_increasing or series.index.is_monotonic_decreasing) for _, series in parts
        )
        rows, numbers = rows[present], numbers[present]
        count = np.bincount(rows, minlength=len(wall))
        values[:, column] = np.bincount(rows, numbers, len(wall)) / np.where(count, count, np.nan)
        is_repeated |= count > 1
        apart = np.abs(numbers - values[rows, column]) > 0.03 * np.abs(values[rows, column]) + 0.1
        if 2 * apart.sum() > len(apart) and Axis.NONE not in axes:
            raise InputError(
                f"{source} has several different readings of {sensor_name(network, sensor)} at each time. Look for "
                "two channels under one name, or a missing time of day; --loggers FILE tells channels apart."
            )
    stamps = pd.concat([log.stamps for log in logs if log.stamps is not None] or [pd.Series([], dtype=object)])
    clock = "; ".join(dict.fromkeys(log.times.clock for log in logs))
    readings = Readings(
        source, np.array(list(by_sensor)), values, wall, next(iter(axes)), clock, tuple(conversions),
        stamps[~stamps.index.duplicated()], placeholders, next(iter(doubts), None),
    )  # fmt: skip
    if gaps:
        warnings.append(f"Skipped {counted(gaps, 'gap')} in {source}.")
    if disordered:
        warnings.append(f"The timestamps of {source} are out of order; they were sorted.")
    if Axis.NONE in axes and is_repeated.any():
        warnings.append(f"{source} has no times, so the readings of each sensor are averaged.")
    elif len(repeated := np.flatnonzero(is_repeated)):
        listed = ", ".join(readings.stamp(row) for row in repeated[:3]) + ", ..." * (len(repeated) > 3)
        warnings.append(
            f"{source} repeats {counted(len(repeated), 'timestamp')} of the local clock ({listed}); averaged."
        )
    return replace(readings, warnings=tuple(warnings))


def _union(indices: Iterable[pd.Index]) -> Ints:
    distinct: list[Ints] = []
    for index in indices:
        if not distinct or not np.array_equal(distinct[-1], index):
            distinct.append(index.to_numpy(np.int64))
    return np.sort(pd.unique(np.concatenate(distinct)))


def _rows(wall: Ints, index: pd.Index) -> Ints:
    return np.arange(len(wall)) if np.array_equal(wall, index) else np.searchsorted(wall, index)
