"""`Monitor` takes readings as they come, and `monitor` takes a whole series."""

import threading
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from wdsmodels.arrays import Floats, on_one_thread
from wdsmodels.errors import InputError
from wdsmodels.estimation.boundaries.finding import listed
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.estimation.findings import Events
from wdsmodels.estimation.probe import require_pipes
from wdsmodels.estimation.readings import Readings
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.hydraulics.clock import DAY
from wdsmodels.leaks.monitoring.accounts import Accounts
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
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.model import require_hydraulics
from wdsmodels.network.reading_settings import LoggerSource, ReadingSettings, ReadingSource, Stamp

if TYPE_CHECKING:
    from pandas import DataFrame

_SATURDAY_AND_SUNDAY = (2, 3)  # days of the week, from Thursday 1 January 1970


class Monitor:
    """Finds leaks, repairs and logger faults in readings as they come. How they are cut into batches changes nothing.

    Args:
        network: Anything that `load` takes.
        learn_until: The last stamp of the stretch that is taken as normal: the first week, unless given.
        noise: The least standard deviation of a logger, in metres. The rest is learnt. docs/estimation.md has the
            default of each error.
        offset: That of its constant error, in metres. It counts only where an unmetered pump or an unread tank has to
            be read off the pressures.
        flow_noise: The least standard deviation of a flow meter, in L/s.
        demand_error: The fraction by which each demand may be off, and all of them together.
        roughness_error: The same for roughness.
        level_error: How far a tank whose level is not read may be off, in metres.
        loggers: The node or link of each of your own names: a dictionary, or a table of logger, id, unit, elevation.
        model_start: The date or the weekday on which the model's run starts: Monday, if its patterns last a week.
        timezone: The network's own, such as "Europe/Lisbon". Stamps in UTC or another zone are converted to it.
        time_format: Where stamps are ambiguous: "dmy", "mdy", "ymd", "seconds", "minutes", "hours" or "days".
        pressure_unit: Where a column has none: m, ft, psi, kPa, bar, head-m or head-ft. The model's unless given.
        flow_unit: Where a column has none: L/s, m3/h, gpm and so on. The model's unless given.

    Example:
        >>> import numpy as np, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=240, freq="h")
        >>> pressures = np.random.default_rng(0).normal([37.4, 37.3, 43.3, 47.9], 0.02, (240, 4))
        >>> log = pd.DataFrame(pressures, times, ["2", "4", "6", "8"])
        >>> log.iloc[200:, 1] = np.nan
        >>> live = wdsmodels.Monitor("eight-node")
        >>> live.update(log[:200])
        []
        >>> [(event.kind, event.fault) for event in live.update(log[200:])]
        [('logger', 'silent')]
    """

    def __init__(
        self,
        network: NetworkSource,
        *,
        learn_until: Stamp | None = None,
        noise: float | None = None,
        offset: float | None = None,
        flow_noise: float | None = None,
        demand_error: float | None = None,
        roughness_error: float | None = None,
        level_error: float | None = None,
        loggers: "LoggerSource | None" = None,
        model_start: Stamp | None = None,
        timezone: str | None = None,
        time_format: str | None = None,
        pressure_unit: str | None = None,
        flow_unit: str | None = None,
    ) -> None:
        self.network = load(network)
        require_hydraulics(self.network, "Monitoring")
        require_pipes(self.network)
        self._errors = DEFAULT_ERRORS["monitor"].but(
            noise=noise,
            offset=offset,
            flow_noise=flow_noise,
            demand_error=demand_error,
            roughness_error=roughness_error,
            level_error=level_error,
        )
        if not self._errors.demand_error:
            raise InputError(Message("{--demand-error} must be more than 0: no network's demands stand still."))
        if not self._errors.noise:
            raise InputError(Message("{--noise} must be more than 0: no logger is exact."))
        settings = ReadingSettings(loggers, None, None, model_start, timezone, time_format, pressure_unit, flow_unit)
        self._intake = Intake(self.network, settings, learn_until)
        self._incidents: list[Incident] = []
        self._starts: list[int] = []  # the wall time of each hour's first row
        self._known_at: list[int] = []  # and that of the row which showed it to be over
        self._unsolved: list[int] = []  # the wall times of the hours that could not be compared
        self._history: History | None = None
        self._learnt, self._is_interrupted = 0, False

    def update(self, readings: ReadingSource) -> Events:
        """Give the events that some more rows raise.

        Args:
            readings: A file or a DataFrame of rows that are later than all before.
        """
        known = len(self._incidents)
        self._intake.add(readings, None, None)
        self._is_interrupted = False
        with on_one_thread():
            for _ in self._watch():
                pass
        return self._events_from(known)

    @property
    def events(self) -> Events:
        """All so far, in the order of their alarms, with today's flows and rankings."""
        return self._events_from(0)

    def to_frame(self) -> "DataFrame":
        """The events, a row each."""
        return self.events.to_frame()

    @property
    def warnings(self) -> list[str]:
        """About the network and the readings: what was left out, and the gaps. Each has a `code` and `quantities`."""
        stamp, warnings = self._intake.stamp, [*self.network.warnings, *self._intake.warnings()]
        if stamps := [stamp(wall) for wall in self._unsolved]:
            template = "In {hours:# hour} ({stamps:2}), the model has no solution; passed over."
            warnings.append(Notice("hours-unsolved", template, hours=len(stamps), stamps=stamps))
        if self._history:
            warnings += caveats(self._history, self._incidents, self._intake, self._starts)
            warnings += pending(self._detector.state, self._intake, self._starts)
        if self._is_interrupted:
            template = "Interrupted: the readings after {stamp} were not looked at."
            warnings.append(Notice("cut-short", template, stamp=stamp(self._known_at[-1])))
        return list(dict.fromkeys(warnings))

    @property
    def span(self) -> dict[str, Any]:
        """What was watched, and how closely: the JSON's `monitoring`."""
        intake = self._intake
        if self._history is None:
            return {}
        return {
            "from": intake.stamp(intake.first),
            "learnt_until": intake.stamp(intake.learnt_until),
            "until": intake.stamp(self._known_at[-1]),
            "gaps": [list(map(intake.stamp, gap)) for gap in intake.gaps],
            "sensors": list(self._twin.sensors.names),
            "boundaries": listed(self._twin.sensors),
            "least_flow": self._least_flows[0],
            "least_flow_90": self._least_flows[1] if self._least_flows[1] < self._twin.usual_demand else None,
            "errors": self._errors.by_name(),
            "clock": intake.clock,
            "stopped_by": "interrupt" if self._is_interrupted else None,
        }

    def _take_all(
        self, readings: ReadingSource, start: Stamp | None, until: Stamp | None, stopped: Callable[[float], bool]
    ) -> None:
        """A whole series. `stopped` is told after each hour what share of it is done."""
        self._intake.add(readings, start, until)
        with on_one_thread():
            self._is_interrupted = any(map(stopped, self._watch()))
        if self._history is None or len(self._starts) <= self._learnt:
            raise self._intake.too_short()

    def _accounts(self) -> Accounts:
        assert self._history is not None
        return Accounts(self._history, self._incidents, self._intake, self._starts, self._known_at)

    def _events_from(self, first: int) -> Events:
        return Events(self._accounts().event(incident) for incident in self._incidents[first:])

    def _watch(self) -> Iterator[float]:
        """Look at each whole hour that is in hand, and tell what share of them is done."""
        if self._history is None and (learning := self._intake.learning()) is not None:
            self._learn(learning)
        if (history := self._history) is None:
            return
        for rows in self._intake.hours():
            history.add(self._compared(rows) or history.blank())
            self._count(rows)
            self._detector.look()
            for incident in self._incidents:
                if incident.slopes is None:
                    incident.slopes = history.normal.slopes[:, incident.columns]
            yield rows.progress

    def _learn(self, learning: Readings) -> None:
        intake, errors = self._intake, self._errors
        if intake.learnt_hours < LEARNING.fewest_first_hours:
            template = (
                "There are readings in {hours:# hour} up to {until}, and it takes {fewest} to learn what is normal. "
                "Give a later {--learn-until}."
            )
            until, fewest = intake.stamp(intake.learnt_until), LEARNING.fewest_first_hours
            raise InputError(Message(template, hours=intake.learnt_hours, until=until, fewest=fewest))
        self._twin = Twin(learning.sensors, learning.values, errors)
        weakref.finalize(self, self._twin.close)
        self._loggers = LoggerWatch(self._twin, self._incidents)
        hours = []
        for rows in intake.hours(intake.learnt_until):
            if hour := self._compared(rows):
                self._count(rows)
                hours.append(hour)
        if len(hours) < LEARNING.fewest_first_hours // 2:
            raise InputError(f"The hydraulics of {self.network.name} do not converge in most hours of the readings.")

        self._history, self._learnt = History(self._twin, hours, self._least_noise(learning)), len(hours)
        last_day = range(max(len(hours) - 24, len(hours) // 2), len(hours))
        least = Change(self._history, range(last_day.start), last_day).least_flows()
        length = self.network.length[self.network.pipes]
        self._least_flows = np.quantile(least, (0.5, 0.9), weights=length, method="inverted_cdf").tolist()
        self._detector = Detector(self._history, self._loggers, self._incidents)

    def _least_noise(self, learning: Readings) -> Floats:
        """Of each sensor's hourly mean."""
        averaging = np.sqrt(len(learning.wall) / self._intake.learnt_hours)
        of_flows = max(self._errors.flow_noise / averaging, LEARNING.least_flow_noise * self._twin.usual_demand)
        return np.where(self._twin.sensors.is_flow, of_flows, self._errors.noise / averaging)

    def _compared(self, rows: HourOfRows) -> Hour | None:
        """None where the model cannot be solved."""
        is_weekend = self._intake.is_dated and rows.wall[0] // DAY % 7 in _SATURDAY_AND_SUNDAY
        usable = self._loggers.screened(rows.values, len(self._starts), is_learning=self._history is None)
        try:
            return self._twin.compare(rows.wall - self._intake.origin, usable, bool(is_weekend))
        except InputError:
            self._unsolved.append(int(rows.wall[0]))
            return None

    def _count(self, rows: HourOfRows) -> None:
        self._starts.append(int(rows.wall[0]))
        self._known_at.append(rows.known_at)


def monitor(
    network: NetworkSource,
    readings: ReadingSource,
    *,
    start: Stamp | None = None,
    until: Stamp | None = None,
    **settings: Any,
) -> Monitor:
    """Find the leaks, repairs and logger faults in a long series. They are the `events` of what is returned.

    Args:
        network: Anything that `load` takes.
        readings: A logger file or a DataFrame, or a list of these.
        start: The first stamp of the readings to use.
        until: The last.
        **settings: Those of `Monitor`, such as `learn_until`.

    Example:
        >>> import numpy as np, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=240, freq="h")
        >>> pressures = np.random.default_rng(0).normal([37.4, 37.3, 43.3, 47.9], 0.02, (240, 4))
        >>> log = pd.DataFrame(pressures, times, ["2", "4", "6", "8"])
        >>> log.iloc[200:, 1] += 0.5
        >>> [(event.fault, event.start) for event in wdsmodels.monitor("eight-node", log).events]
        [('slip', '2024-01-09T08:00:00')]
    """
    watching, interrupt = Monitor(network, **settings), threading.Event()
    with stopping_on_ctrl_c(interrupt):
        watching._take_all(readings, start, until, lambda share: interrupt.is_set())
    return watching
