"""Sensors that read well, but are not what the file says: reversed, in another unit, swapped, or on another clock."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.changes import Series
from wdsmodels.estimation.gaussian import mean_of
from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.tuning import CROSS_CHECKS as RULES
from wdsmodels.estimation.tuning import UNITS
from wdsmodels.hydraulics.clock import HOUR
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.messages import Message, Notice
from wdsmodels.network.model import LinkKind
from wdsmodels.network.units import FLOW_UNITS, FOOT

_METER_UNITS = ("L/s", "m3/h", "gpm", "L/min", "m3/d", "ML/d", "m3/s", "cfs", "mgd")
_OTHER_LENGTH = {"m": ("ft", FOOT), "ft": ("m", 1 / FOOT)}  # and the factor on a level that was read in the first
_LAGS = HOUR * np.array([-0.5, 0.5, *range(-11, 0), *range(1, 13)])


class _Replayed(NamedTuple):
    modelled: Floats
    """Rows × sensors. It is NaN where a sensor is imposed or cut off, and from the first row with no solution on."""
    is_pumping: Mask
    """Rows × pumps."""


def cross_checked(readings: Readings, seconds: Ints, status: Mapping[str, str] | None) -> Readings:
    """Against a replay of the first days. A sensor whose clock is off is left out, and the other faults are refused."""
    every = readings.with_far_loggers()  # two loggers that are swapped may both be far from the model
    first_days = np.flatnonzero(seconds < seconds[0] + RULES.hours * HOUR)
    rows = first_days[:: -(-len(first_days) // RULES.most_rows)]
    replayed = _replayed(every, every.values[rows], seconds[rows], status)
    modelled = replayed.modelled
    _check_meters(every, every.values[rows], modelled)
    _check_levels(every, rows, seconds, replayed, status)
    _check_swaps(every, every.values[rows], modelled)
    lags = _clock_lags(readings, seconds, rows, modelled[:, : len(readings.sensors)])
    template = (
        "In {source}, the clock of {sensor} looks {hours:g} h {side}: it follows the other sensors only when moved by "
        "that much. It is left out; correct its times to use it."
    )
    notices = [
        Notice(
            "sensor-clock",
            template,
            source=readings.source,
            sensor=name,
            hours=abs(lag) / HOUR,
            side="late" if lag > 0 else "early",
        )
        for name, lag in lags.items()
    ]
    kept = readings.of_sensors(~np.isin(readings.sensors.names, list(lags)))
    return replace(kept, warnings=(*readings.warnings, *notices))


def _replayed(readings: Readings, values: Floats, seconds: Ints, status: Mapping[str, str] | None) -> _Replayed:
    sensors, modelled = readings.sensors, np.full(values.shape, np.nan)
    is_pump = sensors.network.link_kind == LinkKind.PUMP
    is_pumping = np.zeros((len(values), is_pump.sum()), dtype=bool)
    is_in_question = sensors.is_boundary & sensors.is_flow  # imposed, such a meter would always fit
    is_predicted = sensors.is_compared & (~sensors.is_boundary | is_in_question)
    with Replay(sensors.network) as replay, suppress(InputError):  # which is for the caller to report
        for row, time in enumerate(seconds.tolist()):
            replay.move_to(time, status)
            replay.impose(sensors, np.where(is_in_question, np.nan, values[row]))
            if replay.solve_roughly():
                modelled[row] = np.where(is_predicted & sensors.are_within(replay.fed()), sensors.read(replay), np.nan)
                is_pumping[row] = replay.open_links()[is_pump]
    return _Replayed(modelled, is_pumping)


def _check_meters(readings: Readings, read: Floats, modelled: Floats) -> None:
    """Refuse a meter that follows the model's flow, but backwards or in another unit."""
    sensors = readings.sensors
    for column in np.flatnonzero(sensors.is_flow).tolist():
        ratio = _ratio_to_model(read[:, column], modelled[:, column])
        if ratio is None:
            continue
        if abs(ratio + 1) < UNITS.reversed_within:
            template = (
                "The meter {sensor} reads the model's flow with the opposite sign. A flow is positive from a link's "
                "first node to its second: change the sign of the readings, or leave the meter out with {--loggers}."
            )
            raise InputError(Message(template, sensor=sensors[column].name))
        if 1 / UNITS.nearest_flow_unit < ratio < UNITS.nearest_flow_unit:
            continue
        for unit in _METER_UNITS:
            ratio_in_that_unit = ratio * FLOW_UNITS[unit][0] / LITRE / readings.conversions[column].scale
            if abs(ratio_in_that_unit - 1) < UNITS.flow_unit_within:
                template = (
                    "The meter {sensor} reads {ratio:.3g} times the model's flow, so it looks like {unit}. "
                    "Say so in its heading or with {--flow-unit:{unit}}, or leave it out with {--loggers}."
                )
                raise InputError(Message(template, sensor=sensors[column].name, ratio=ratio, unit=unit))


def _ratio_to_model(read: Floats, modelled: Floats) -> float | None:
    """By least squares. None unless the meter is far from the model's flow, and yet rises and falls with it.

    A leak adds a constant, which leaves the slope of the one on the other at 1. A unit or a sign moves that too.
    """
    both = np.isfinite(read + modelled)
    read, modelled = read[both], modelled[both]
    if len(read) < UNITS.fewest_flows or not (read.std() and modelled.std()):
        return None
    is_far = np.abs(read - modelled).mean() >= UNITS.least_flow_miss
    follows = abs(np.corrcoef(read, modelled)[0, 1]) >= UNITS.least_correlation
    ratio = float(read @ modelled / (modelled @ modelled))
    slope = np.cov(read, modelled, bias=True)[0, 1] / modelled.var()
    is_scaled = abs(slope - ratio) < min(abs(slope - 1), UNITS.slope_within * abs(ratio))
    return ratio if is_far and follows and is_scaled else None


def _check_levels(
    readings: Readings, rows: Ints, seconds: Ints, replayed: _Replayed, status: Mapping[str, str] | None
) -> None:
    """Refuse levels with no unit of their own, where the pressures fit far better with feet for metres, or back.

    Rows in which the other level switches a pump do not count: the model may only have that pump in the wrong state.
    """
    sensors, read = readings.sensors, readings.values[rows]
    is_assumed = sensors.is_tank & [not each.is_stated for each in readings.conversions]

    def miss(modelled: Floats, among: Mask | slice = slice(None)) -> float:
        misses = np.abs(read - modelled)[among][:, sensors.is_pressure]
        return float(np.nanmedian(misses)) if np.isfinite(misses).any() else np.nan

    if not is_assumed.any() or not miss(replayed.modelled) > RULES.least_level_miss:
        return
    unit = readings.conversions[is_assumed.argmax()].unit
    other, factor = _OTHER_LENGTH[unit]
    converted = np.where(is_assumed, factor * read, read)
    with Replay(sensors.network) as replay:
        highest = replay.tanks_at(sensors.elements[is_assumed]).high
    if (mean_of(converted)[is_assumed] > highest).any():
        return
    rival = _replayed(readings, converted, seconds[rows], status)
    is_alike = (rival.is_pumping == replayed.is_pumping).all(axis=1)
    if miss(rival.modelled, is_alike) < miss(replayed.modelled, is_alike) / RULES.clearly_better:
        template = (
            "The level of {sensors} looks like {other}, and with no unit of its own it is read in the model's, {unit}. "
            "Say which it is in its heading, as in '{first} ({other})', or in {--loggers}."
        )
        names = sensors.names_of(is_assumed)
        raise InputError(Message(template, sensors=names, first=names[0], unit=unit, other=other))


def _check_swaps(readings: Readings, read: Floats, modelled: Floats) -> None:
    """Refuse two loggers that stand out, and each of which reads what the model has at the other.

    What all loggers miss in a row is the model's error, and is taken off first.
    """
    sensors = readings.sensors
    columns = np.flatnonzero(sensors.is_pressure & np.isfinite(read + modelled).any(axis=0))
    if len(columns) < RULES.fewest_loggers:
        return
    read, modelled = np.ma.masked_invalid(read[:, columns]), np.ma.masked_invalid(modelled[:, columns])
    modelled = modelled + np.ma.median(read - modelled, axis=1)[:, None]
    # Loggers × the places where they might stand.
    misses = np.sqrt(np.square(read[:, :, None] - modelled[:, None, :]).mean(axis=0)).filled(np.inf)
    own = misses.diagonal()
    stands_out = own > max(RULES.least_swap, RULES.stands_out * np.median(own))
    for one, other in combinations(np.flatnonzero(stands_out).tolist(), 2):
        if max(misses[one, other], misses[other, one]) < RULES.left_by_a_swap * min(own[one], own[other]):
            raise InputError(swapped(sensors.names_of(columns[[one, other]])))


def swapped(pair: list[str] | tuple[str, str]) -> Message:
    template = (
        "The loggers {pair[0]} and {pair[1]} look swapped: each reads what the model has at the other. Check where "
        "they stood; {--loggers:FILE} says which node each one is, or leaves one out."
    )
    return Message(template, pair=pair)


def _clock_lags(readings: Readings, seconds: Ints, rows: Ints, modelled: Floats) -> dict[str, float]:
    """The seconds by which each sensor's stamps are late. If most are, it is the model's clock that is off.

    Each is regressed on its own model, and on the two leading components of what the model misses at the others.
    """
    read, lags = readings.values[rows], {}
    is_known = np.isfinite(read + modelled) & ~readings.sensors.is_boundary
    columns = np.flatnonzero(is_known.sum(axis=0) >= RULES.fewest_rows)
    if len(columns) < RULES.fewest_sensors:
        return {}
    residuals = (read - modelled)[:, columns]
    residuals = np.nan_to_num(residuals - mean_of(residuals))
    residuals /= np.maximum(np.nanstd(read[:, columns], axis=0), RULES.least_gain)
    for place, column in enumerate(columns.tolist()):
        shared = np.linalg.svd(np.delete(residuals, place, axis=1), full_matrices=False).U[:, :2]
        regressors = np.column_stack((np.ones(len(rows)), modelled[:, column], shared))
        if lag := _lag_of(readings.values[:, column], seconds, seconds[rows], regressors):
            lags[readings.sensors[column].name] = lag
    return lags if len(lags) < len(columns) / 2 else {}


def _lag_of(values: Floats, seconds: Ints, times: Ints, regressors: Floats) -> float:
    """The lag at which the regressors, at their `times`, explain a series far better than as it stands; or 0."""
    is_near = ~np.isnan(values) & (seconds <= times[-1] + _LAGS.max())
    values, seconds = values[is_near], seconds[is_near]

    def left_at(lag: float) -> float:
        """The root mean square that is left, of the readings at those times."""
        places = np.minimum(np.searchsorted(seconds, times + lag), len(seconds) - 1)
        has_one = (np.abs(seconds[places] - times - lag) < RULES.same_time) & np.isfinite(regressors).all(axis=1)
        if has_one.sum() < RULES.fewest_rows:
            return np.nan
        series = Series(values[places[has_one]], regressors[has_one])
        return float(np.sqrt(series.residuals @ series.residuals / series.freedom))

    as_it_stands = left_at(0)
    if not as_it_stands > max(RULES.least_gain, RULES.least_share * values.std()):
        return 0.0
    left = np.nan_to_num([left_at(lag) for lag in _LAGS], nan=np.inf)
    is_clear = left.min() < min(as_it_stands / RULES.clearly_better, RULES.left_by_a_lag * values.std())
    return float(_LAGS[left.argmin()]) if is_clear else 0.0
