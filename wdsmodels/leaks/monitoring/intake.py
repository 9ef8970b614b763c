"""Batches of readings in, whole hours out. Nothing that is decided about a row depends on a later hour."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.flatlines import without_open_air
from wdsmodels.estimation.readings import Readings, read_readings
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.screening import Screening
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.strays import without_strays
from wdsmodels.estimation.timeline import WindowEnd, by_stamps, rows_until, within_window
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.hydraulics.clock import DAY, HOUR, WEEK, format_time
from wdsmodels.leaks.monitoring.tuning import LEARNING, RESIDUALS
from wdsmodels.leaks.monitoring.weekday import days_ahead
from wdsmodels.messages import Message, Notice, joined
from wdsmodels.network.model import Network
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource, Stamp
from wdsmodels.tables.timestamps import Axis

_LEAST_LARGEST_FLOW = 5.0  # L/s, where the meters read next to nothing while learning


class HourOfRows(NamedTuple):
    wall: Ints
    values: Floats
    known_at: int
    """The wall time of the row that showed the hour to be over."""
    progress: float
    """The share of the rows in hand that is done."""


class _Plausible(NamedTuple):
    """For each sensor."""

    least: Floats
    most: Floats
    blank: Floats
    """What it writes when it has nothing, or NaN."""
    may_be_dry: Mask


class Intake:
    """`observe` screens a series as a whole. Here the first stretch is screened, and sets limits for the rest."""

    def __init__(self, network: Network, settings: ReadingSettings, learn_until: Stamp | None) -> None:
        self._network, self._settings, self._learn_until = network, settings, learn_until
        self._waiting: Readings | None = None  # the rows that are not yet handed out
        self._plausible: _Plausible | None = None
        self._handed_out: int | None = None  # the wall time of the last row that was
        self._warnings: dict[str, None] = {}
        self._of_files: dict[str, None] = {}  # the warnings from reading them
        self._unlearnt: dict[str, None] = {}
        self._screened_out: list[str] = []
        self._impossible = Counter[str]()
        self._empty_rows = 0  # since the last that had a reading
        self._dry: list[tuple[int, int]] = []  # the wall time of each hour, and its seconds without any supply
        self._stamps = self._assumption = ""
        self.gaps: list[tuple[int, int]] = []
        #: Wall times: of the first row and the last, of the model's 0:00, and of the end of the first stretch.
        self.first = self.last = self.origin = self.learnt_until = 0
        self.learnt_hours, self.is_dated = 0, False
        #: Its seconds, unless the user has given its end.
        self.first_stretch = WEEK

    def __getstate__(self) -> dict[str, object]:
        """For a checkpoint. What was amiss in a file is said by the job that read it."""
        return vars(self) | {"_of_files": {}}

    @property
    def clock(self) -> str:
        """How the stamps were read, in sentences."""
        start = format_time(self.first - self.origin)
        return f"Clock: {self._stamps}. The first row is at {start} in the model's run{self._assumption}"

    @property
    def unused(self) -> list[str]:
        """The sensors that were given, and are left out."""
        return [*self._unlearnt, *self._screened_out]

    def stamp(self, wall: int) -> str:
        """In ISO 8601, or as H:MM where the readings have no dates."""
        return (datetime(1970, 1, 1) + timedelta(seconds=wall)).isoformat() if self.is_dated else format_time(wall)

    def read(self, sources: ReadingSource, start: Stamp | None, until: Stamp | None) -> Readings | None:
        """None for a live feed that has nothing for a while."""
        if isinstance(sources, DataFrame) and self._waiting is not None:
            if sources.isna().all(axis=None):
                self._empty_rows += len(sources)
                return None
            sources = sources.dropna(axis=1, how="all")  # a logger that stays silent gets its event
        settings = replace(self._settings, start=start, until=until)
        new = within_window(read_readings(sources, self._network, settings), settings)
        if new.axis is Axis.NONE:
            raise InputError(f"{new.source} has no times. Monitoring needs a series of more than a week.")
        if new.ambiguity:
            raise InputError(new.ambiguity)
        return without_strays(new, RESIDUALS.stray_hours * HOUR)

    def add(self, new: Readings) -> Readings | None:
        """Gives the rows that it took."""
        self._of_files |= dict.fromkeys(new.warnings)
        if not len(new.wall):
            return None
        self._impossible += new.placeholders
        is_read = np.asarray(np.isfinite(new.values).any(axis=1))
        if not is_read.any():
            self._empty_rows += len(new.wall)
            return None
        self._empty_rows = int(is_read[::-1].argmax())
        new = self._following_on(new.of_rows(is_read))
        if not len(new.wall):
            return None
        new = replace(new, warnings=(), stamps={})
        self._waiting, self.last = self._joined(new), int(new.wall[-1])
        return new

    def learning(self) -> Readings | None:
        """The first stretch, once it has all come. It is screened, and its sensors are those of all that follows."""
        if (waiting := self._waiting) is None:
            return None
        self.learnt_until = self._last_to_learn(waiting) // HOUR * HOUR + HOUR
        if self.last < self.learnt_until:
            return None
        rows = waiting.wall < self.learnt_until
        hours = waiting.wall[rows] // HOUR
        self.learnt_hours = len(np.unique(hours))
        hours_read = np.array([len(np.unique(hours[~np.isnan(column)])) for column in waiting.values[rows].T])
        usable = hours_read >= min(LEARNING.fewest_sensor_hours, self.learnt_hours // 2)
        self._unlearnt |= dict.fromkeys(waiting.sensors.names_of(~usable))
        learning = waiting.of_rows(rows).of_sensors(usable)
        if usable.any():
            self._find_weekday(learning)
            learning = self._screened(learning)
        if not len(learning.sensors):
            raise InputError(joined(["No usable logger is left.", *self.warnings()]))
        self._waiting = waiting.of_sensors(np.isin(waiting.sensors.numbers, learning.sensors.numbers))
        self._waiting.values[rows] = learning.values
        return learning

    def hours(self, until: int | None = None) -> Iterator[HourOfRows]:
        """Each whole hour that has a reading, once. Rows in which all loggers are dry are passed over."""
        assert self._waiting is not None and self._plausible is not None
        waiting, plausible = self._waiting, self._plausible
        is_all_intermittent = plausible.may_be_dry.any() and plausible.may_be_dry[waiting.sensors.is_pressure].all()
        ends = np.flatnonzero(np.diff(waiting.wall // HOUR)) + 1
        for first, end in pairwise([0, *ends.tolist()]):
            if until is not None and waiting.wall[first] >= until:
                return
            self._waiting = replace(waiting, wall=waiting.wall[end:], values=waiting.values[end:])
            values = waiting.values[first:end]
            values = np.where(plausible.may_be_dry & (np.abs(values) < SCREENING.dry), np.nan, values)
            impossible = (values < plausible.least) | (values > plausible.most) | (values == plausible.blank)
            if impossible.any():
                values = np.where(impossible, np.nan, values)
                self._impossible.update(waiting.sensors.names_of(impossible.nonzero()[1]))
            is_read = ~np.isnan(values).all(axis=1)
            if is_all_intermittent:
                is_read = ~np.isnan(values[:, plausible.may_be_dry]).all(axis=1)
                seconds = np.diff(waiting.wall[first : end + 1])
                self._dry.append((int(waiting.wall[first]), int(seconds[~is_read].sum())))
            if not is_read.any():
                continue
            wall = waiting.wall[first:end][is_read]
            if self._handed_out is not None and wall[0] - self._handed_out >= DAY:
                self.gaps.append((self._handed_out, int(wall[0])))
            self._handed_out = int(wall[-1])
            yield HourOfRows(wall, values[is_read], int(waiting.wall[end]), end / len(waiting.wall))

    def supplied_seconds(self, walls: Sequence[int]) -> Floats:
        """Between each of these wall times and the next. A leak loses nothing while the supply is off."""
        hours, dry = np.reshape(self._dry, (-1, 2)).T
        dry_before = np.append(0, dry.cumsum())[np.searchsorted(hours // HOUR, np.array(walls) // HOUR)]
        return np.maximum(np.diff(walls) - np.diff(dry_before), 0)

    def warnings(self) -> Iterator[str]:
        yield from self._of_files
        yield from self._warnings
        if self._unlearnt:
            template = "Nothing usable was learnt of {sensors} in the first stretch; left out."
            yield Notice("sensor-not-learnt", template, sensors=list(self._unlearnt))
        if self._impossible:
            template = "{count:# reading} of {sensors} cannot be right; skipped."
            yield Notice("impossible-readings", template, count=self._impossible.total(), sensors=[*self._impossible])
        if self._empty_rows:
            template = (
                "No sensor has a reading in the {rows:# row} after {last}, so nothing was watched since. The feed may "
                "be down."
            )
            yield Notice("feed-down", template, rows=self._empty_rows, last=self.stamp(self.last))
        for first, last in self.gaps:
            template = "There are no readings from {first} to {last} ({days:.1f} days); passed over."
            yield Notice(
                "long-gap", template, first=self.stamp(first), last=self.stamp(last), days=(last - first) / DAY
            )

    def too_short(self) -> InputError:
        hours = (self.last - self.first) / HOUR
        learnt = "The first week is" if self._learn_until is None else "All up to {--learn-until} is"
        advice = ", or an earlier {--learn-until} (two days at least)" if hours > LEARNING.fewest_first_hours else ""
        template = (
            f"The series is too short: it covers {{days:.1f}} days. {learnt} used to learn what is normal, and nothing "
            f"is left to watch. Give more{advice}."
        )
        return InputError(Message(template, days=hours / 24))

    def _following_on(self, new: Readings) -> Readings:
        """The rows of a batch that come after all before. The first batch sets the clock."""
        if self._waiting is None:
            self._set_clock(new)
        elif new.axis is not self._waiting.axis:
            raise InputError(f"{new.source} has {new.axis.value}, and those before had {self._waiting.axis.value}.")
        elif self.last - HOUR < new.wall[0] <= self.last:
            template = "Some rows repeat the hour before, as when the clocks go back; the first are kept."
            self._warnings[Notice("repeated-hour", template)] = None
            return new.of_rows(new.wall > self.last)
        elif new.wall[0] <= self.last:
            raise InputError(
                f"The readings begin at {self.stamp(int(new.wall[0]))}, and those up to {self.stamp(self.last)} are "
                "already taken. Give each row once, in order."
            )
        return new

    def _set_clock(self, readings: Readings) -> None:
        with Replay(self._network) as replay:
            timeline = by_stamps(readings, replay.clock, self._settings)
        self.first, self.is_dated = int(readings.wall[0]), readings.axis is Axis.DATED
        self.origin = self.first - int(timeline.seconds[0])
        self._stamps = readings.clock if self.is_dated else readings.axis.value
        self._assumption = f". {timeline.assumption}" if timeline.assumption else "."

    def _joined(self, new: Readings) -> Readings:
        """The sensors are in the network's order, whatever that of a batch. After learning, they are fixed."""
        old = new.of_rows(np.zeros(len(new.wall), dtype=bool)) if self._waiting is None else self._waiting
        sensors = old.sensors
        if self._plausible is None:
            sensors = Sensors(self._network, np.union1d(old.sensors.numbers, new.sensors.numbers))
        others = new.sensors.names_of(~np.isin(new.sensors.numbers, sensors.numbers))
        self._unlearnt |= dict.fromkeys(name for name in others if name not in self._screened_out)
        values = np.full((len(old.wall) + len(new.wall), len(sensors)), np.nan)
        conversions = {}
        for part, rows in ((old, slice(len(old.wall))), (new, slice(len(old.wall), None))):
            for column, number in enumerate(part.sensors.numbers.tolist()):
                conversions[number] = part.conversions[column]
                values[rows, sensors.numbers == number] = part.values[:, column, None]
        in_order = tuple(conversions[number] for number in sensors.numbers.tolist())
        return replace(new, sensors=sensors, values=values, wall=np.append(old.wall, new.wall), conversions=in_order)

    def _last_to_learn(self, waiting: Readings) -> int:
        if self._learn_until is None:
            return self.first + self.first_stretch - 1
        is_learnt = rows_until(waiting, self._settings, WindowEnd(self._learn_until, Message("{--learn-until}")))
        if not is_learnt[: is_learnt.sum()].all():  # as with a time of day, which holds on every day
            template = "{--learn-until} takes a date, or hours from the start, not '{given}'."
            raise InputError(Message(template, given=str(self._learn_until)))
        return int(waiting.wall[is_learnt][-1])

    def _find_weekday(self, learning: Readings) -> None:
        if self._settings.model_start is not None:
            return
        with Replay(self._network) as replay:
            days = days_ahead(replay.demands_at, learning.wall - self.origin, learning.values)
        if days:
            self.origin = self.first - (self.first - self.origin + days * DAY) % WEEK
            self._assumption = (
                ", since the readings fit that day of its week best. Give --model-start if you know better."
            )

    def _screened(self, learning: Readings) -> Readings:
        """And with that, what later readings are plausible."""
        screening = Screening(learning, learning.wall - self.origin)
        learning = without_open_air(learning, learning.wall, among=~screening.is_intermittent)
        screened, lost = screening.screened(learning, unit_was_given=self._settings.pressure_unit is not None)
        self._impossible += lost
        self._warnings |= dict.fromkeys(screened.warnings)
        sensors = screened.sensors
        is_kept = np.isin(learning.sensors.numbers, sensors.numbers)
        self._screened_out = learning.sensors.names_of(~is_kept)
        least, most = screening.possible[:, is_kept]
        low, high = np.fmin.reduce(screened.values), np.fmax.reduce(screened.values)
        largest_flow = np.abs([low, high])[:, sensors.is_flow].max(initial=_LEAST_LARGEST_FLOW)
        reach = np.where(sensors.is_flow, RESIDUALS.most_flow * largest_flow, RESIDUALS.far_off)
        zeros = [each.shift for each in screened.conversions]
        blank = np.where(sensors.is_pressure & (low > SCREENING.never_zero), zeros, np.nan)
        least, most = np.maximum(low - reach, least), np.minimum(high + reach, most)
        self._plausible = _Plausible(least, most, blank, screening.is_intermittent[is_kept])
        return screened
