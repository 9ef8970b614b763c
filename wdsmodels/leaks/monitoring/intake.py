"""Batches of readings in, whole hours out. Nothing that is decided about a row depends on a later hour."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from pandas import DataFrame

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import DAY, WEEK, ModelClock, PatternedDemand, format_time
from wdsmodels.hydraulics.linearisation import Linearisation
from wdsmodels.hydraulics.observations import first_day_values
from wdsmodels.hydraulics.screening import IMPOSSIBLE, possible_range, screen
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.timeline import by_stamps, within_window
from wdsmodels.leaks.monitoring.twin import HOUR
from wdsmodels.leaks.monitoring.weekday import days_ahead
from wdsmodels.messages import counted, some
from wdsmodels.network.model import Network, NodeKind, sensor_name
from wdsmodels.network.reading_settings import ReadingSettings, ReadingSource, Stamp
from wdsmodels.network.readings import Readings, read_readings
from wdsmodels.tables.timestamps import Axis

_FAR_OFF = 30.0  # m beyond all that a logger read while learning
_FEWEST_HOURS = 24  # in which a sensor must have been read while learning
FEWEST_LEARNT_HOURS = 48  # with readings, to learn from


class Intake:
    """`observe` screens a series as a whole. Here the first stretch is screened, and sets limits for the rest."""

    def __init__(self, network: Network, settings: ReadingSettings, learn_until: Stamp | None) -> None:
        self._network, self._settings, self._learn_until = network, settings, learn_until
        self._waiting: Readings | None = None  # the rows that are not yet handed out
        self._notes: dict[str, None] = {}
        self._strangers: dict[int, None] = {}
        self._limits: tuple[Floats, Floats, Floats] | None = None
        self._impossible = Counter[int]()
        self._handed_out: int | None = None
        self._empty_rows = 0  # since the last that had a reading
        self.gaps: list[tuple[int, int]] = []
        self.first = self.last = self.origin = self.learnt_until = self.learnt_hours = 0
        self.is_dated, self.sensors, self.clock = False, np.empty(0, dtype=np.int64), ""

    def add(self, sources: ReadingSource, start: Stamp | None, until: Stamp | None) -> None:
        if isinstance(sources, DataFrame) and self._waiting is not None:
            if sources.isna().all(axis=None):  # a live feed may have nothing for a while
                self._empty_rows += len(sources)
                return
            sources = sources.dropna(axis=1, how="all")  # a logger that stays silent gets its event
        settings = replace(self._settings, start=start, until=until)
        new = within_window(read_readings(sources, self._network, settings), settings)
        if new.axis is Axis.NONE:
            raise InputError(f"{new.source} has no times. Monitoring needs a series of more than a week.")
        if new.doubt:
            raise InputError(new.doubt)
        self._notes |= dict.fromkeys(new.warnings)
        self._impossible.update({sensor: count for sensor, count in new.placeholders.items() if count})
        is_read = np.asarray(np.isfinite(new.values).any(axis=1))
        if not len(read := np.flatnonzero(is_read)):
            self._empty_rows += len(new.wall)
            return
        self._empty_rows, new = len(new.wall) - 1 - int(read[-1]), new.of_rows(is_read)
        if self._waiting is None:
            self._set_clock(new)
        elif new.axis is not self._waiting.axis:
            raise InputError(f"{new.source} has {new.axis.value}, and those before had {self._waiting.axis.value}.")
        elif self.last - HOUR < new.wall[0] <= self.last:
            self._notes["Some rows repeat the hour before, as when the clocks go back; the first are kept."] = None
            if not len((new := new.of_rows(new.wall > self.last)).wall):
                return
        elif new.wall[0] <= self.last:
            raise InputError(
                f"The readings begin at {self.stamp(int(new.wall[0]))}, and those up to {self.stamp(self.last)} are "
                "already taken. Give each row once, in order."
            )
        self._waiting, self.last = self._joined(replace(new, warnings=())), int(new.wall[-1])

    def _set_clock(self, readings: Readings) -> None:
        with Simulation(self._network) as simulation:
            timeline = by_stamps(readings, ModelClock.of(simulation.project), self._settings)
        self.first, self.is_dated = int(readings.wall[0]), readings.axis is Axis.DATED
        self.origin = self.first - int(timeline.seconds[0])
        self.clock = (
            f"Clock: {readings.clock if self.is_dated else readings.axis.value}. The first row is at "
            f"{format_time(int(timeline.seconds[0]))} in the model's run. {timeline.assumption or ''}"
        ).strip()

    def _joined(self, new: Readings) -> Readings:
        """The sensors are in the network's order, whatever that of a batch. After learning, they are fixed."""
        old = new.of_rows(np.zeros(len(new.wall), dtype=bool)) if self._waiting is None else self._waiting
        sensors = np.union1d(old.sensors, new.sensors) if self._limits is None else old.sensors
        self._strangers |= dict.fromkeys(np.setdiff1d(new.sensors, sensors).tolist())
        values = np.full((len(old.wall) + len(new.wall), len(sensors)), np.nan)
        conversions = {}
        for part, rows in ((old, slice(len(old.wall))), (new, slice(len(old.wall), None))):
            for column, sensor in enumerate(part.sensors.tolist()):
                conversions[sensor] = part.conversions[column]
                values[rows, sensors == sensor] = part.values[:, column, None]
        return replace(
            new,
            sensors=sensors,
            values=values,
            wall=np.append(old.wall, new.wall),
            conversions=tuple(conversions[sensor] for sensor in sensors.tolist()),
            placeholders=dict.fromkeys(sensors.tolist(), 0),
        )

    def learning_rows(self) -> Floats | None:
        """Once they have all come, and are screened."""
        if self._waiting is None:
            return None
        waiting, network = self._waiting, self._network
        last = self.first + WEEK - 1
        if self._learn_until is not None:
            try:
                learnt = within_window(waiting, replace(self._settings, until=self._learn_until)).wall
            except InputError as error:
                message = str(error).replace("between --from and --until", "before --until")
                raise InputError(message.replace("--until", "--learn-until")) from None
            if (last := int(learnt[-1])) != waiting.wall[len(learnt) - 1]:
                raise InputError(f"--learn-until takes a date, or hours from the start, not '{self._learn_until}'.")
        self.learnt_until = last // HOUR * HOUR + HOUR
        if self.last < self.learnt_until:
            return None
        rows = waiting.wall < self.learnt_until
        hours = waiting.wall[rows] // HOUR
        self.learnt_hours = len(np.unique(hours))
        read = np.array([len(np.unique(hours[~np.isnan(column)])) for column in waiting.values[rows].T])
        usable = read >= min(_FEWEST_HOURS, self.learnt_hours // 2)
        usable &= ~np.isin(waiting.sensors, np.flatnonzero(network.node_kind == NodeKind.RESERVOIR))
        self._strangers |= dict.fromkeys(waiting.sensors[~usable].tolist())
        with Simulation(network) as simulation:
            if self._settings.model_start is None and usable.any():
                self._find_weekday(simulation, waiting.of_rows(rows).of_sensors(usable))
            simulation.advance(self.first - self.origin)
            learning, linear = waiting.of_rows(rows).of_sensors(usable), Linearisation(capture(simulation))
            possible = possible_range(simulation, linear)
            if usable.any():
                first_day = first_day_values(simulation, learning.wall - self.origin)[:, learning.sensors]
                learning = self._screened(learning, linear, first_day, possible)
        if not len(learning.sensors):
            raise InputError("No usable logger is left. " + " ".join(self.warnings()))
        self.sensors, self._waiting = learning.sensors, waiting.of_sensors(np.isin(waiting.sensors, learning.sensors))
        self._waiting.values[rows] = learning.values
        self._set_limits(learning, possible[:, self.sensors])
        return learning.values

    def _screened(self, learning: Readings, linear: Linearisation, first_day: Floats, possible: Floats) -> Readings:
        """What is impossible here is counted with what is so later."""
        was_read = ~np.isnan(learning.values)
        screened = screen(learning, linear, first_day, self._settings.pressure_unit is not None, possible)
        self._impossible.update(learning.sensors[(was_read & np.isnan(learning.values)).nonzero()[1]].tolist())
        self._notes |= dict.fromkeys(each for each in screened.warnings if IMPOSSIBLE not in each)
        return screened

    def _find_weekday(self, simulation: Simulation, learning: Readings) -> None:
        demands = PatternedDemand(simulation.project, len(self._network.junction_ids))
        if days := days_ahead(demands, learning.wall - self.origin, learning.values):
            self.origin = self.first - (self.first - self.origin + days * DAY) % WEEK
            self.clock = (
                f"{self.clock.partition(' The first row')[0]} The first row is at "
                f"{format_time(self.first - self.origin)} in the model's run, since the readings fit that day of its "
                "week best. Give --model-start if you know better."
            )

    def _set_limits(self, learning: Readings, possible: Floats) -> None:
        low, high, network = np.nanmin(learning.values, axis=0), np.nanmax(learning.values, axis=0), self._network
        is_pressure, is_flow = self.sensors < len(network.junction_ids), self.sensors >= len(network.node_ids)
        most_flow = np.abs([low[is_flow], high[is_flow]]).max(initial=5)
        reach = np.select((is_pressure, is_flow), (_FAR_OFF, 10 * most_flow), np.inf)
        # Loggers write 0 when they have nothing.
        blank = np.where(is_pressure & (low > 5), [each.shift for each in learning.conversions], np.nan)
        self._limits = np.maximum(low - reach, possible[0]), np.minimum(high + reach, possible[1]), blank

    def hours(self, until: int | None = None) -> Iterator[tuple[Ints, Floats, int, float]]:
        """Each whole hour's times and rows, the time of the row that ended it, and the share that is done."""
        assert self._waiting is not None and self._limits is not None
        waiting, (low, high, blank) = self._waiting, self._limits
        ends = np.flatnonzero(np.diff(waiting.wall // HOUR)) + 1
        for first, end in zip([0, *ends.tolist()], ends.tolist(), strict=False):
            if until is not None and waiting.wall[first] >= until:
                return
            self._waiting = replace(waiting, wall=waiting.wall[end:], values=waiting.values[end:])
            values = waiting.values[first:end]
            if (absurd := (values < low) | (values > high) | (values == blank)).any():
                values = np.where(absurd, np.nan, values)
                self._impossible.update(self.sensors[absurd.nonzero()[1]].tolist())
            if (read := ~np.isnan(values).all(axis=1)).any():
                wall = waiting.wall[first:end][read]
                if self._handed_out is not None and wall[0] - self._handed_out >= DAY:
                    self.gaps.append((self._handed_out, int(wall[0])))
                self._handed_out = int(wall[-1])
                yield wall, values[read], int(waiting.wall[end]), end / len(waiting.wall)

    def stamp(self, wall: int) -> str:
        """In ISO 8601, or as H:MM where the readings have no dates."""
        return (datetime(1970, 1, 1) + timedelta(seconds=wall)).isoformat() if self.is_dated else format_time(wall)

    def warnings(self) -> list[str]:
        def names(sensors: dict) -> str:
            return some([sensor_name(self._network, sensor) for sensor in sensors])

        warnings = list(self._notes)
        if self._strangers:
            warnings.append(f"Nothing usable was learnt of {names(self._strangers)} in the first stretch; left out.")
        if self._impossible:
            count = counted(sum(self._impossible.values()), "reading")
            warnings.append(f"{count} of {names(self._impossible)} cannot be right; skipped.")
        if self._empty_rows:
            warnings.append(
                f"No sensor has a reading in the {counted(self._empty_rows, 'row')} after {self.stamp(self.last)}, so "
                "nothing was watched since. The feed may be down."
            )
        return warnings + [
            f"There are no readings from {self.stamp(first)} to {self.stamp(last)} ({(last - first) / DAY:.1f} days); "
            "passed over."
            for first, last in self.gaps
        ]

    def too_short(self) -> InputError:
        learnt = "The first week is" if self._learn_until is None else "All up to --learn-until is"
        hours = (self.last - self.first) / HOUR
        advice = ", or an earlier --learn-until (two days at least)" if hours > FEWEST_LEARNT_HOURS else ""
        return InputError(
            f"The series is too short: it covers {hours / 24:.1f} days. {learnt} used to learn what is normal, and "
            f"nothing is left to watch. Give more{advice}."
        )
