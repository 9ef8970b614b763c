"""Readings checked against the model before anything is fitted to them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.gaussian import mean_of
from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import SCREENING, UNITS
from wdsmodels.hydraulics.clock import DAY
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.messages import Message, Notice, joined
from wdsmodels.network.reading_units import USUAL_PRESSURE_UNITS, Conversion, of_pressure
from wdsmodels.network.units import FLOW_UNITS

_METER_UNITS = ("L/s", "m3/h", "gpm", "L/min", "m3/d", "ML/d", "m3/s", "cfs", "mgd")


class Screening:
    """What the model usually reads at some sensors, and what they could read at all."""

    def __init__(self, sensors: Sensors, seconds: Ints) -> None:
        """`seconds` are the times of the readings, in the model's run."""
        self._sensors = sensors
        with Replay(sensors.network) as replay:
            replay.move_to(int(seconds[0]))
            jacobian = replay.jacobian(sensors, polished=True)
            #: The least and the most, of each sensor.
            self.possible: Floats = np.reshape([sensor.possible_range(replay) for sensor in sensors], (-1, 2)).T
            first_day = _first_day(replay, sensors, seconds)
        self._expected = np.median(first_day, axis=0)
        self._least = first_day.min(axis=0) - SCREENING.model_error
        self._most = first_day.max(axis=0) + SCREENING.model_error
        self._is_fed = sensors.is_pressure & sensors.are_within(jacobian.determined)
        self._swings = np.abs(jacobian.by_demand_share().sum(axis=0))  # with all demands together

    def screened(self, readings: Readings, unit_was_given: bool) -> tuple[Readings, Counter[str]]:
        """Without the readings and the loggers that cannot be right; and how many readings each sensor lost.

        The values are changed in place, since a year of them is large.
        """
        sensors, values, source = self._sensors, readings.values, readings.source
        typical = np.array([np.nan if np.isnan(column).all() else np.nanmedian(column) for column in values.T])
        compared = self._is_fed & ~np.isnan(typical)
        warnings = [*readings.warnings, *self._about_unit(readings, compared, typical, unit_was_given)]

        lost = Counter[str]()
        for column, sensor in enumerate(sensors):
            impossible = self._impossible(readings, column, typical[column])
            # Where a live meter is mostly impossible, its other readings are only the smallest of the wrong ones.
            is_read = np.isfinite(values[:, column])
            if sensors.is_meter[column] and impossible.sum() > is_read.sum() / 2 and np.ptp(values[impossible, column]):
                impossible = is_read
                template = "In {source}, the meter {sensor} is left out: check its unit and its sign."
                warnings.append(Notice("impossible-meter", template, source=source, sensor=sensor.name))
            values[impossible, column] = np.nan
            lost[sensor.name] = int(impossible.sum())

        counts = np.array([np.count_nonzero(~np.isnan(column)) for column in values.T])
        compared &= counts > 0
        is_far, is_stuck = np.zeros((2, len(sensors)), dtype=bool)
        if compared.any():
            is_far, miss = self._far(values, compared)
            is_stuck = self._stuck(values, compared) & (counts >= SCREENING.stuck_rows) & ~is_far
            if miss > SCREENING.far_off:
                template = "{source} is {miss:.3g pressure} from the model. Check the time and the unit."
                warnings.append(Notice("far-from-model", template, source=source, miss=miss))
        if is_far.any():
            warnings.append(self._about_far_loggers(readings, is_far, typical))
        if is_stuck.any():
            template = "In {source}, the logger {sensors} is stuck at one value; left out."
            warnings.append(Notice("stuck-logger", template, source=source, sensors=sensors.names_of(is_stuck)))
        far = readings.of_sensors(is_far) if is_far.any() else None
        screened = replace(readings, warnings=tuple(warnings), far=far)
        return screened.of_sensors((counts > 0) & ~is_far & ~is_stuck), +lost

    def _impossible(self, readings: Readings, column: int, typical: float) -> Mask:
        values, (least, most) = readings.values[:, column], self.possible[:, column]
        if not self._sensors.is_pressure[column]:
            return (values < least) | (values > most)
        is_fed = self._is_fed[column]
        usual = self._expected[column] if is_fed else typical
        is_absurd = np.abs(values - usual) > SCREENING.absurd
        is_blank = (values == readings.conversions[column].shift) & (abs(usual) > SCREENING.never_zero)
        is_beyond_model = (values < self._least[column]) | (values > self._most[column]) | ~is_fed
        is_spike = np.abs(values - typical) > max(2 * SCREENING.far_off, usual)
        return is_absurd | is_blank | (is_beyond_model & is_spike)

    def _far(self, values: Floats, compared: Mask) -> tuple[Mask, float]:
        """The loggers whose mean is far from the model, and the median logger's distance from it."""
        means = np.array([mean_of(column) for column in values.T])
        distances = np.abs(means - self._expected)
        miss = float(np.median(distances[compared]))
        is_beyond_model = (means < self._least) | (means > self._most)
        stands_out = distances > max(SCREENING.far_off, SCREENING.far_over_median * miss)
        return compared & is_beyond_model & stands_out, miss

    def _stuck(self, values: Floats, compared: Mask) -> Mask:
        """Behind a regulating valve a pressure does stand still, so a logger is stuck only where the model moves."""
        ranges = np.fmax.reduce(values) - np.fmin.reduce(values)
        usual_range, usual_swing = np.median(ranges[compared]), np.median(self._swings[compared])
        would_move = usual_range * self._swings > SCREENING.least_movement * usual_swing
        return compared & (ranges == 0) & would_move

    def _about_unit(
        self, readings: Readings, compared: Mask, typical: Floats, unit_was_given: bool
    ) -> Iterator[Notice]:
        """A unit that was only assumed is refused where another fits far better."""
        read_in = [(each.unit, each.is_stated) for each in readings.conversions]
        for unit, is_stated in dict.fromkeys(read_in):
            alike = compared & [each == (unit, is_stated) for each in read_in]
            if not alike.any():
                continue
            miss = float(np.median(np.abs(typical - self._expected)[alike]))
            likeliest, its_miss = self._likeliest_unit(readings, alike, typical)
            is_off = miss > max(UNITS.least_miss, UNITS.least_miss_share * np.median(np.abs(self._expected[alike])))
            if not (is_off and its_miss < miss / UNITS.clearly_better):
                continue
            template = "{source} looks like {likeliest}: read as {unit}, it is {miss:.3g pressure} from the model."
            looks = Notice("wrong-unit", template, source=readings.source, likeliest=likeliest, unit=unit, miss=miss)
            option = Message("{--pressure-unit:{unit}}", unit=likeliest)
            if is_stated and likeliest == f"head-{unit}":
                raise InputError(
                    Message("{looks} If it holds heads, say so with {option}.", looks=looks, option=option)
                )
            if not (unit_was_given or is_stated):
                raise InputError(Message("{looks} Say which it is with {option}.", looks=looks, option=option))
            yield looks

    def _about_far_loggers(self, readings: Readings, is_far: Mask, typical: Floats) -> Notice:
        hints = []
        for column in np.flatnonzero(is_far).tolist():
            unit, miss = self._likeliest_unit(readings, np.arange(len(is_far)) == column, typical)
            if miss <= UNITS.one_logger_miss:
                template = " {sensor} would fit in {unit}: if so, give that in {--loggers}."
                hints.append(Message(template, sensor=self._sensors[column].name, unit=unit))
        return Notice(
            "far-logger",
            "In {source}, the logger {sensors} is far from the model's pressure; left out.{hints}",
            source=readings.source,
            sensors=self._sensors.names_of(is_far),
            hints=joined(hints, ""),
        )

    def _likeliest_unit(self, readings: Readings, among: Mask, typical: Floats) -> tuple[str, float]:
        """The usual unit in which these loggers would be nearest to the model, and their median miss in it."""
        columns, misses = np.flatnonzero(among).tolist(), {}
        for unit in USUAL_PRESSURE_UNITS:
            in_that_unit = []
            for column in columns:
                own = readings.conversions[column]
                other = of_pressure(self._sensors.network, self._sensors[column].element, unit)
                in_that_unit.append(other.of((typical[column] - own.shift) / own.scale))
            misses[unit] = float(np.median(np.abs(in_that_unit - self._expected[among])))
        return min(misses.items(), key=lambda item: item[1])


def _first_day(replay: Replay, sensors: Sensors, seconds: Ints) -> Floats:
    """Some times of the readings' first day × sensors, since the state at one time can be metres from usual."""
    times = seconds[seconds < seconds[0] + DAY]
    stride = -(-len(times) // SCREENING.first_day_samples)
    values = [sensors.read(replay)]
    with suppress(InputError):  # hydraulics that fail are for the caller to report
        for time in times[stride::stride].tolist():
            replay.move_to(time)
            replay.solve()
            values.append(sensors.read(replay))
    return np.array(values)


def check_meters(
    sensors: Sensors, conversions: Sequence[Conversion], read: Floats, modelled: Floats, flow_noise: float
) -> None:
    """Refuse a meter that follows the model's flow, but backwards or in another unit. Arrays are rows × sensors."""
    for column in np.flatnonzero(sensors.is_flow).tolist():
        ratio = _ratio_to_model(read[:, column], modelled[:, column], flow_noise)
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
            ratio_in_that_unit = ratio * FLOW_UNITS[unit][0] / LITRE / conversions[column].scale
            if abs(ratio_in_that_unit - 1) < UNITS.flow_unit_within:
                template = (
                    "The meter {sensor} reads {ratio:.3g} times the model's flow, so it looks like {unit}. "
                    "Say so in its heading or with {--flow-unit:{unit}}, or leave it out with {--loggers}."
                )
                raise InputError(Message(template, sensor=sensors[column].name, ratio=ratio, unit=unit))


def _ratio_to_model(read: Floats, modelled: Floats, flow_noise: float) -> float | None:
    """By least squares. None unless the meter is far from the model's flow, and yet rises and falls with it.

    A leak adds a constant, which leaves the slope of the one on the other at 1. A unit or a sign moves that too.
    """
    both = np.isfinite(read + modelled)
    read, modelled = read[both], modelled[both]
    if len(read) < UNITS.fewest_flows or not (read.std() and modelled.std()):
        return None
    is_far = np.abs(read - modelled).mean() >= UNITS.least_flow_miss * flow_noise
    follows = abs(np.corrcoef(read, modelled)[0, 1]) >= UNITS.least_correlation
    ratio = float(read @ modelled / (modelled @ modelled))
    slope = np.cov(read, modelled, bias=True)[0, 1] / modelled.var()
    is_scaled = abs(slope - ratio) < abs(slope - 1)
    return ratio if is_far and follows and is_scaled else None
