"""All that a monitor has come to: rows go in, each whole hour is compared and looked at, and incidents come out."""

from collections.abc import Iterator

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.readings import Readings
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.leaks.monitoring.caveats import caveats, pending
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.detector import Detector
from wdsmodels.leaks.monitoring.events import Incident
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.intake import HourOfRows, Intake
from wdsmodels.leaks.monitoring.loggers import LoggerWatch
from wdsmodels.leaks.monitoring.tuning import LEARNING
from wdsmodels.leaks.monitoring.twin import Hour, Twin
from wdsmodels.messages import Message, Notice

_SATURDAY_AND_SUNDAY = (2, 3)  # days of the week, from Thursday 1 January 1970


class MonitorRun:
    def __init__(self, intake: Intake, errors: ErrorModel) -> None:
        self.intake, self.errors = intake, errors
        self.incidents: list[Incident] = []
        #: The wall time of each hour's first row, and that of the row which showed it to be over.
        self.starts: list[int] = []
        self.known_at: list[int] = []
        #: None while the first stretch is still coming in.
        self.history: History | None = None
        #: In L/s, on each pipe: the burst that would just raise an hourly alarm within a day.
        self.least_flows: Floats = np.empty(0)
        #: And the standard deviation of one night's rise in its district, which is infinite where that has no balance.
        self.night_deviations: Floats = np.empty(0)
        self._unsolved: list[int] = []  # the wall times of the hours that could not be compared
        self._learnt = 0

    @property
    def has_watched(self) -> bool:
        return self.history is not None and len(self.starts) > self._learnt

    def watch(self) -> Iterator[float]:
        """Look at each whole hour that is in hand, and tell what share of them is done."""
        if self.history is None and (learning := self.intake.learning()) is not None:
            self._learn(learning)
        if (history := self.history) is None:
            return
        for rows in self.intake.hours():
            history.add(self._compared(rows) or history.blank(int(rows.wall[0]) // HOUR))
            self._count(rows)
            self._detector.look()
            for incident in self.incidents:
                if incident.slopes is None:
                    incident.slopes = history.normal.slopes[:, incident.columns]
            yield rows.progress

    def warnings(self, shown: list[Incident]) -> Iterator[str]:
        """Of the incidents, only those that are `shown` get any."""
        yield from self.intake.warnings()
        if stamps := [self.intake.stamp(wall) for wall in self._unsolved]:
            template = "In {hours:# hour} ({stamps:2}), the model has no solution; passed over."
            yield Notice("hours-unsolved", template, hours=len(stamps), stamps=stamps)
        if self.history:
            numbered = {number: each for number, each in enumerate(self.incidents, 1) if each in shown}
            yield from caveats(self.history, numbered, self.intake, self.starts)
            yield from pending(self._detector.state, self.intake, self.starts)

    def close(self) -> None:
        if self.history:
            self.history.twin.close()

    def _learn(self, learning: Readings) -> None:
        intake = self.intake
        if intake.learnt_hours < LEARNING.fewest_first_hours:
            template = (
                "There are readings in {hours:# hour} up to {until}, and it takes {fewest} to learn what is normal. "
                "Give a later {--learn-until}."
            )
            until, fewest = intake.stamp(intake.learnt_until), LEARNING.fewest_first_hours
            raise InputError(Message(template, hours=intake.learnt_hours, until=until, fewest=fewest))
        self._twin = twin = Twin(learning.sensors, learning.wall - intake.origin, learning.values, self.errors)
        self._loggers = LoggerWatch(twin, self.incidents)
        hours = []
        for rows in intake.hours(intake.learnt_until):
            if hour := self._compared(rows):
                self._count(rows)
                hours.append(hour)
        if len(hours) < LEARNING.fewest_first_hours // 2:
            twin.close()
            raise InputError(f"The hydraulics of {twin.network.name} do not converge in most hours of the readings.")

        self.history, self._learnt = History(twin, hours, self._least_noise(learning)), len(hours)
        self.least_flows = self.a_days_change().least_flows()
        self.night_deviations = self.history.balances.night_deviations()
        self._detector = Detector(self.history, self._loggers, self.incidents)

    def a_days_change(self) -> Change:
        """From the first stretch to its last day. Its covariance is what a burst has to stand out from."""
        assert self.history is not None
        last_day = range(max(self._learnt - 24, self._learnt // 2), self._learnt)
        return Change(self.history, range(last_day.start), last_day)

    def _least_noise(self, learning: Readings) -> Floats:
        """Of each sensor's hourly mean."""
        averaging = np.sqrt(len(learning.wall) / self.intake.learnt_hours)
        of_flows = max(self.errors.flow_noise / averaging, LEARNING.least_flow_noise * self._twin.usual_demand)
        return np.where(self._twin.sensors.is_flow, of_flows, self.errors.noise / averaging)

    def _compared(self, rows: HourOfRows) -> Hour | None:
        """None where the model cannot be solved."""
        first = int(rows.wall[0])
        is_weekend = self.intake.is_dated and first // DAY % 7 in _SATURDAY_AND_SUNDAY
        usable = self._loggers.screened(rows.values, len(self.starts), is_learning=self.history is None)
        try:
            return self._twin.compare(rows.wall - self.intake.origin, usable, is_weekend, first // HOUR)
        except InputError:
            self._unsolved.append(first)
            return None

    def _count(self, rows: HourOfRows) -> None:
        self.starts.append(int(rows.wall[0]))
        self.known_at.append(rows.known_at)
