"""Sensors that die for a part of their readings. Once it has learnt, `monitor` has its own watch for that."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.hydraulics.clock import HOUR
from wdsmodels.hydraulics.state import reached
from wdsmodels.messages import Notice
from wdsmodels.network.model import NodeKind


def without_flatlines(readings: Readings, seconds: Ints, status: Mapping[str, str] | None) -> Readings:
    """They become gaps. A flow of 0 is real, unless the loggers show that water went through."""
    sensors, values, warnings = readings.sensors, readings.values.copy(), list(readings.warnings)
    for column in np.flatnonzero(sensors.is_pressure | sensors.is_meter).tolist():
        sensor = sensors[column]
        for rows in _flatlines(readings.values[:, column], seconds):
            is_idle = sensors.is_meter[column] and values[rows[0], column] == 0
            if is_idle and not _must_flow(readings, sensor.element, rows, status):
                continue
            values[rows, column] = np.nan
            warnings.append(
                Notice(
                    "flatline",
                    "In {source}, {sensor} is stuck at one value from {first} to {last}; those readings are left out.",
                    source=readings.source,
                    sensor=sensor.name,
                    first=readings.stamp(int(rows[0])),
                    last=readings.stamp(int(rows[-1])),
                )
            )
    return replace(readings, values=values, warnings=tuple(warnings))


def without_open_air(readings: Readings, seconds: Ints, among: Mask) -> Readings:
    """A logger that is taken off its hydrant goes on logging the air, and so does one on a drained main."""
    values, warnings = readings.values.copy(), list(readings.warnings)
    for column in np.flatnonzero(readings.sensors.is_pressure & among).tolist():
        rows = _in_open_air(values[:, column], readings.conversions[column].shift, seconds)
        if not len(rows):
            continue
        values[rows, column] = np.nan
        warnings.append(
            Notice(
                "open-air",
                "In {source}, {sensor} has next to no pressure in {count:# reading} from {first} to {last}; those are "
                "left out. It was taken off, or its main was drained.",
                source=readings.source,
                sensor=readings.sensors[column].name,
                count=len(rows),
                first=readings.stamp(int(rows[0])),
                last=readings.stamp(int(rows[-1])),
            )
        )
    return replace(readings, values=values, warnings=tuple(warnings))


def _in_open_air(pressures: Floats, shift: float, seconds: Ints) -> Ints:
    """The rows of the long runs near 0, if it is well above that otherwise. `shift` is what a logged 0 has become."""
    rows = np.flatnonzero(~np.isnan(pressures))
    is_dry = np.minimum(np.abs(pressures), np.abs(pressures - shift)) < SCREENING.dry
    wet = pressures[rows[~is_dry[rows]]]
    if len(wet) < SCREENING.stuck_rows or np.median(wet) < SCREENING.never_zero:
        return rows[:0]
    runs = np.split(rows, np.flatnonzero(np.diff(is_dry[rows])) + 1)
    dry_runs = [run for run in runs if is_dry[run[0]] and _lasts(run, seconds, SCREENING.dry_hours)]
    return np.concatenate([rows[:0], *dry_runs])


def _lasts(run: Ints, seconds: Ints, hours: float) -> bool:
    return bool(len(run) >= SCREENING.stuck_rows and np.ptp(seconds[run]) >= hours * HOUR)


def _flatlines(series: Floats, seconds: Ints) -> Iterator[Ints]:
    """The rows of each long run of equal readings, in a series that seldom repeats a reading otherwise."""
    rows = np.flatnonzero(~np.isnan(series))
    runs = np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1)
    is_long = [_lasts(run, seconds, SCREENING.flat_hours) for run in runs]
    lengths = [len(run) for run, long in zip(runs, is_long, strict=True) if not long]
    if len(lengths) >= SCREENING.stuck_rows and np.mean(lengths) < SCREENING.lively_run:
        yield from (run for run, long in zip(runs, is_long, strict=True) if long)


def _must_flow(readings: Readings, link: int, rows: Ints, status: Mapping[str, str] | None) -> bool:
    """Whether the link is the one feed of some consumers, and of a logger that has pressure in most of these rows."""
    sensors, network = readings.sensors, readings.sensors.network
    with Replay(network, status=status) as replay:
        others = ~replay.never_open
    others[link] = False
    is_fed = reached(network.ends[others], network.node_kind != NodeKind.JUNCTION)
    is_behind = sensors.is_pressure & ~sensors.are_within(is_fed)
    is_wet = np.median(np.nan_to_num(readings.values[rows][:, is_behind]), axis=0) > SCREENING.dry
    return bool((network.base_demand[~is_fed] > 0).any() and is_wet.any())
