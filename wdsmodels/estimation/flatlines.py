"""Sensors that die for a part of their readings. Once it has learnt, `monitor` has its own watch for that."""

from collections.abc import Mapping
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
    dry_runs = [run for run in _long_runs(is_dry, rows, seconds, SCREENING.dry_hours) if is_dry[run[0]]]
    return np.concatenate([rows[:0], *dry_runs])


def _flatlines(series: Floats, seconds: Ints) -> list[Ints]:
    """The rows of each long run of equal readings, in a series that seldom repeats a reading otherwise."""
    rows = np.flatnonzero(~np.isnan(series))
    long_runs = _long_runs(series, rows, seconds, SCREENING.flat_hours)
    short_runs = 1 + np.count_nonzero(np.diff(series[rows])) - len(long_runs)
    rows_in_short_runs = len(rows) - sum(map(len, long_runs))
    is_lively = short_runs >= SCREENING.stuck_rows and rows_in_short_runs / short_runs < SCREENING.lively_run
    return long_runs if is_lively else []


def _long_runs(series: Floats | Mask, rows: Ints, seconds: Ints, hours: float) -> list[Ints]:
    """Among `rows`, those of each run of equal values that has several readings and lasts for `hours`."""
    edges = np.concatenate(([0], np.flatnonzero(np.diff(series[rows])) + 1, [len(rows)]))
    have_enough_rows = np.flatnonzero(np.diff(edges) >= SCREENING.stuck_rows)  # few of a year's 100,000 runs do
    runs = [rows[edges[run] : edges[run + 1]] for run in have_enough_rows]
    return [run for run in runs if np.ptp(seconds[run]) >= hours * HOUR]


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
