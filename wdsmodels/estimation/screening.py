"""Readings checked against the model before anything is fitted to them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.as_modelled import run_as_modelled
from wdsmodels.estimation.boundaries.finding import Stated, with_boundaries
from wdsmodels.estimation.cross_checks import cross_checked
from wdsmodels.estimation.gaussian import mean_of
from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import SCREENING, UNITS
from wdsmodels.hydraulics.clock import DAY, WEEK
from wdsmodels.messages import Message, Notice, joined
from wdsmodels.network.reading_units import USUAL_PRESSURE_UNITS, of_pressure


class Screening:
    """What the model usually reads at some sensors, and what they could read at all."""

    def __init__(self, readings: Readings, seconds: Ints, status: Mapping[str, str] | None = None) -> None:
        """`seconds` are the times of the readings, in the model's run."""
        self._seconds, self._status, first_day, most_fed = seconds, status, [], -1
        with Replay(readings.sensors.network) as replay:
            self._sensors = sensors = with_boundaries(readings.sensors, replay, readings.stated)
            for read in _first_day(replay, sensors, seconds):
                first_day.append(read)
                if (fed := np.isfinite(read).sum()) > most_fed:
                    jacobian, most_fed = replay.jacobian(sensors), fed
                    ranges = [sensor.possible_range(replay) for sensor in sensors]
        #: The least and the most, of each sensor.
        self.possible: Floats = np.reshape(ranges, (-1, 2)).T
        self._is_fed = sensors.is_pressure & sensors.are_within(jacobian.determined)
        #: The loggers whose supply the model cuts for a part of the day.
        self.is_intermittent: Mask = self._is_fed & np.isnan(first_day).any(axis=0)
        self._expected = np.ma.median(np.ma.masked_invalid(first_day), axis=0).filled(np.nan)
        self._least = np.fmin.reduce(first_day) - SCREENING.model_error
        self._most = np.fmax.reduce(first_day) + SCREENING.model_error
        self._swings = np.abs(jacobian.by_demand_share().sum(axis=0))  # with all demands together
        self._by_boundary = jacobian.by_boundary
        self._check_stated(readings.stated)

    def _check_stated(self, stated: Stated) -> None:
        """Refuse a sensor that is said to show a boundary which moves other loggers, and not that sensor."""
        sensors = self._sensors
        for (column, boundary), effect in zip(sensors.boundaries.items(), np.abs(self._by_boundary), strict=True):
            least = SCREENING.least_influence * effect[sensors.is_pressure].max(initial=0)
            if sensors.numbers[column] in stated and self._is_fed[column] and effect[column] < least:
                template = "{--loggers} says that {sensor} shows {name}, which has next to no effect there."
                raise InputError(Message(template, sensor=sensors[column].name, name=boundary.ids[0]))

    def screened(self, readings: Readings, unit_was_given: bool) -> tuple[Readings, Counter[str]]:
        """Without the readings and the loggers that cannot be right; and how many readings each sensor lost.

        Its sensors know their boundaries. The values are changed in place, since a year of them is large.
        """
        readings, lost = self._without_impossible(readings, unit_was_given)
        if not len(readings.sensors):
            return readings, lost
        readings = self._with_boundaries(readings)
        checked = cross_checked(readings, self._seconds, self._status)
        return checked if len(checked.sensors) == len(readings.sensors) else self._with_boundaries(checked), lost

    def _with_boundaries(self, readings: Readings) -> Readings:
        """Where a sensor was left out, another may show its boundary."""
        if not self._sensors.boundaries:
            return readings
        with Replay(self._sensors.network, status=self._status) as replay:
            sensors = with_boundaries(readings.sensors, replay, readings.stated)
        found = sensors.showing_only(~np.isin(sensors.numbers, list(readings.stated)))
        rows = self._seconds < self._seconds[0] + WEEK
        with suppress(InputError):  # hydraulics that fail are for the caller to report
            plain = list(run_as_modelled(found, self._seconds[rows], readings.values[rows], self._status))
            sensors = sensors.showing_only(~np.isin(np.arange(len(sensors)), plain))
        return replace(readings, sensors=sensors)

    def _without_impossible(self, readings: Readings, unit_was_given: bool) -> tuple[Readings, Counter[str]]:
        sensors, values, source = self._sensors, readings.values, readings.source
        warnings = [*readings.warnings, *self._take_out_dry(readings)]
        typical = np.array([np.nan if np.isnan(column).all() else np.nanmedian(column) for column in values.T])
        compared = self._is_fed & ~np.isnan(typical)
        warnings += self._about_unit(readings, compared, typical, unit_was_given)
        self._follow_boundaries(compared, typical)

        lost = Counter[str]()
        for column, sensor in enumerate(sensors):
            impossible = self._impossible(readings, column, typical[column])
            # Where a live sensor is mostly impossible, its other readings are only the smallest of the wrong ones.
            is_read = np.isfinite(values[:, column])
            if (
                not sensors.is_pressure[column]
                and impossible.sum() > is_read.sum() / 2
                and np.ptp(values[impossible, column])
            ):
                impossible = is_read
                warnings.append(self._about_impossible(readings, column))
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

    def _take_out_dry(self, readings: Readings) -> Iterator[Notice]:
        """A pipe that has no supply drains, and its logger says nothing of the network."""
        for column in np.flatnonzero(self.is_intermittent).tolist():
            own = readings.values[:, column]
            own[np.abs(own) < SCREENING.dry] = np.nan
        if self.is_intermittent.any():
            template = "The model supplies {sensors} for a part of the day only, so just their wet readings are used."
            yield Notice("intermittent-supply", template, sensors=self._sensors.names_of(self.is_intermittent))

    def _follow_boundaries(self, compared: Mask, typical: Floats) -> None:
        """Expect what each boundary's own logger reads, to first order, if the other loggers bear that out."""
        for column, effect in zip(self._sensors.boundaries, self._by_boundary, strict=True):
            if not (compared[column] and effect[column]):
                continue
            misses = typical - self._expected
            rise = misses[column] * np.clip(effect / effect[column], -1, 1) * self._sensors.is_pressure
            others = compared & (np.arange(len(compared)) != column)
            if np.abs(misses - rise)[others].sum() < np.abs(misses)[others].sum():
                self._expected, self._least, self._most = (
                    each + rise for each in (self._expected, self._least, self._most)
                )

    def _about_impossible(self, readings: Readings, column: int) -> Notice:
        given = {"source": readings.source, "sensor": self._sensors[column].name}
        if self._sensors.is_tank[column]:
            template = "In {source}, the level of {sensor} does not fit its tank, and is left out: is it in {unit}?"
            return Notice("impossible-level", template, unit=readings.conversions[column].unit, **given)
        if self._sensors.is_speed[column]:
            template = "In {source}, {sensor} is left out: give it as a share of the speed of the pump's curve, as 0.9."
            return Notice("impossible-speed", template, **given)
        template = "In {source}, the meter {sensor} is left out: check its unit and its sign."
        return Notice("impossible-meter", template, **given)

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
            misses=(typical - self._expected)[is_far],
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


def _first_day(replay: Replay, sensors: Sensors, seconds: Ints) -> Iterator[Floats]:
    """What they read at some times of the readings' first day, since one state can be metres from usual.

    The replay stands at each in turn. A sensor that is cut off reads NaN.
    """
    times = seconds[seconds < seconds[0] + DAY]
    stride = -(-len(times) // SCREENING.first_day_samples)
    for number, time in enumerate(times[::stride].tolist()):
        try:
            replay.move_to(time)
            replay.solve_to_a_millimetre()
        except InputError:  # hydraulics that fail later on are for the caller to report
            if number:
                return
            raise
        yield np.where(sensors.are_within(replay.fed()), sensors.read(replay), np.nan)
