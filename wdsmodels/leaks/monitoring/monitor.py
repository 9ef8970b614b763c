"""`Monitor` takes readings as they come, and `monitor` takes a whole series."""

import copy
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints, on_one_thread
from wdsmodels.errors import InputError
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.hydraulics.clock import DAY
from wdsmodels.hydraulics.uncertainty import ErrorModel
from wdsmodels.leaks.monitoring.caveats import caveats
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.detector import Detector
from wdsmodels.leaks.monitoring.events import Event, Leak
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.intake import FEWEST_LEARNT_HOURS, Intake
from wdsmodels.leaks.monitoring.loggers import LoggerWatch
from wdsmodels.leaks.monitoring.twin import HOUR, Hour, Twin
from wdsmodels.messages import counted, some
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.model import require_hydraulics, sensor_name
from wdsmodels.network.reading_settings import LoggerSource, ReadingSettings, ReadingSource, Stamp

_FLOW_RANGE, _DEVIATIONS = (0.05, 0.95), 1.645  # quantiles, and the same of a normal distribution


class Monitor:
    """Finds leaks, repairs and logger faults in readings as they come. How they are cut into batches changes nothing.

    Args:
        network: Anything that `load` takes.
        learn_until: The last stamp of the stretch that is taken as normal: the first week, unless given.
        demand_error: The fraction by which each demand may be off, and all of them together.
        roughness_error: The same for roughness.
        loggers: The node or link of each of your own names: a dictionary, or a table of logger, id, unit, elevation.
        model_start: The date or the weekday on which the model's run starts: Monday, if its patterns last a week.
        timezone: The network's own, such as "Europe/Lisbon". Stamps in UTC or another zone are converted to it.
        time_format: Where stamps leave a doubt: "dmy", "mdy", "ymd", "seconds", "minutes", "hours" or "days".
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
        >>> [(event["kind"], event["fault"]) for event in live.update(log[200:])]
        [('logger', 'silent')]
    """

    def __init__(
        self,
        network: NetworkSource,
        *,
        learn_until: Stamp | None = None,
        demand_error: float = 0.1,
        roughness_error: float = 0.1,
        loggers: "LoggerSource | None" = None,
        model_start: Stamp | None = None,
        timezone: str | None = None,
        time_format: str | None = None,
        pressure_unit: str | None = None,
        flow_unit: str | None = None,
    ) -> None:
        self.network = load(network)
        require_hydraulics(self.network, "Monitoring")
        if not len(self.network.pipes):
            raise InputError(f"{self.network.name} has no pipes to leak.")
        self._errors = ErrorModel(demand=demand_error, roughness=roughness_error)
        if not demand_error:
            raise InputError("The demand error must be more than 0: no network's demands stand still.")
        settings = ReadingSettings(loggers, None, None, model_start, timezone, time_format, pressure_unit, flow_unit)
        self._intake = Intake(self.network, settings, learn_until)
        self._events: list[Event] = []
        self._starts: list[int] = []  # the wall time of each hour's first row
        self._known: list[int] = []  # and that of the row which showed it to be over
        self._unsolved: dict[str, list[int]] = {}  # the hours that could not be compared, by the cause
        self._history: History | None = None
        self._learnt, self._is_interrupted = 0, False

    def update(self, readings: ReadingSource) -> list[dict[str, Any]]:
        """Take rows that are later than all before, as a file or a DataFrame, and give the events that they raise."""
        known = len(self._events)
        self._intake.add(readings, None, None)
        self._is_interrupted = False
        with on_one_thread():
            for _ in self._watch():
                pass
        return [self._described(event) for event in self._events[known:]]

    @property
    def events(self) -> list[dict[str, Any]]:
        """All so far, in the order of their alarms, with today's flows and rankings."""
        return [self._described(event) for event in self._events]

    @property
    def warnings(self) -> list[str]:
        """About the network and the readings: what was left out, and the gaps."""
        warnings = [*self.network.warnings, *self._intake.warnings()]
        for cause, walls in self._unsolved.items():
            stamps = some([self._intake.stamp(wall) for wall in walls], 2)
            warnings.append(f"In {counted(len(walls), 'hour')} ({stamps}), {cause}; passed over.")
        for (tank, limit), hours in self._twin.hours_at_limit.items() if self._history else ():
            warnings.append(
                f"In {counted(hours, 'hour')}, the tank {tank} is {limit}, as was not usual while learning; "
                "the sensors that depend on it are passed over."
            )
        warnings += caveats(self._history, self._events, self._intake, self._starts) if self._history else []
        if self._is_interrupted:
            warnings.append(
                f"Interrupted: the readings after {self._intake.stamp(self._known[-1])} were not looked at."
            )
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
            "until": intake.stamp(self._known[-1]),
            "gaps": [list(map(intake.stamp, gap)) for gap in intake.gaps],
            "sensors": [sensor_name(self.network, sensor) for sensor in intake.sensors.tolist()],
            "least_flow": self._least_flows[0],
            "least_flow_90": self._least_flows[1] if self._least_flows[1] < self._twin.usual_demand else None,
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

    def _watch(self) -> Iterator[float]:
        if self._history is None and (learning := self._intake.learning_rows()) is not None:
            self._learn(learning)
        if self._history is not None:
            for wall, values, known, share in self._intake.hours():
                if (hour := self._compared(wall, values, known)) is not None:
                    self._history.add(hour)
                    self._detector.look()
                    for event in (event for event in self._events if not event.slopes.size):
                        event.slopes = self._history.normal.slopes[:, event.sensors]
                yield share

    def _learn(self, rows: Floats) -> None:
        intake = self._intake
        if (count := intake.learnt_hours) < FEWEST_LEARNT_HOURS:
            raise InputError(
                f"There are readings in {counted(count, 'hour')} up to {intake.stamp(intake.learnt_until)}, and it "
                f"takes {FEWEST_LEARNT_HOURS} to learn what is normal. Give a later --learn-until."
            )
        self._twin = Twin(self.network, intake.sensors, rows, self._errors)
        weakref.finalize(self, self._twin.close)
        self._loggers = LoggerWatch(self._twin, self._events)
        compared = [self._compared(*hour[:3]) for hour in intake.hours(intake.learnt_until)]
        if len(hours := [hour for hour in compared if hour is not None]) < FEWEST_LEARNT_HOURS // 2:
            raise InputError(f"The hydraulics of {self.network.name} do not converge in most hours of the readings.")
        self._history, self._learnt = History(self._twin, hours), len(hours)
        last_day = range(max(len(hours) - 24, len(hours) // 2), len(hours))
        least = Change(self._history, range(last_day.start), last_day).least_flows()
        length = self.network.length[self.network.pipes]
        self._least_flows = np.quantile(least, (0.5, 0.9), weights=length, method="inverted_cdf").tolist()
        self._detector = Detector(self._history, self._loggers, self._events)

    def _compared(self, wall: Ints, values: Floats, known: int) -> Hour | None:
        is_weekend = self._intake.is_dated and (wall[0] // DAY + 3) % 7 >= 5
        usable = self._loggers.screened(values, len(self._starts), self._history)
        try:
            hour = self._twin.compare(wall - self._intake.origin, usable, bool(is_weekend))
        except InputError as cause:
            self._unsolved.setdefault(str(cause).rstrip("."), []).append(int(wall[0]))
            if self._history is None:
                return None
            hour = self._history.blank()
        self._starts.append(int(wall[0]))
        self._known.append(known)
        return hour

    def _described(self, event: Event) -> dict[str, Any]:
        stamp = self._intake.stamp
        names = [sensor_name(self.network, int(self._twin.sensors[sensor])) for sensor in event.sensors]
        described: dict[str, Any] = {
            "id": self._events.index(event) + 1,
            "kind": event.kind,
            "start": stamp(self._starts[event.start]),
            "detected": stamp(self._known[event.detected]),
            "end": None if event.end is None else stamp(self._starts[event.end]),
        }
        described |= {"sensor": names[0]} if event.kind == "logger" else {"seen_at": names}
        if event.kind == "repair":
            described["leak"] = event.leak and self._events.index(event.leak.event) + 1
        for leak in self._history.leaks if self._history else ():
            if leak.event is event:
                flows = leak.flow_at(np.arange(event.start, len(self._starts)))
                seconds = np.diff([*self._starts[event.start :], self._known[-1]])
                described["flow"] = float(leak.flow if event.end is None else leak.flow_at(event.end - 1))
                described["volume"] = float(flows @ seconds / 1e3)
                described["flow_range"] = [described["flow"] * ratio for ratio in _flow_ratios(leak)]
        return described | copy.deepcopy(event.facts)

    def _timeline(self) -> dict[str, Any]:
        """For the page, in hours from the first row."""
        assert self._history is not None
        intake = self._intake
        starts, known = ((np.array(each) - intake.first) / HOUR for each in (self._starts, self._known))
        return {
            "origin": intake.first / HOUR,
            "dated": intake.is_dated,
            "hours": known[-1],
            "learnt": (intake.learnt_until - intake.first) / HOUR,
            "gaps": [[(end - intake.first) / HOUR for end in gap] for gap in intake.gaps],
            "events": [
                {
                    "start": starts[event.start],
                    "detected": known[event.detected],
                    "end": event.end and starts[event.end],
                    "traces": {"hours": starts[event.around(len(starts))].round(2).tolist()}
                    | {"series": self._history.traces(event)},
                }
                for event in self._events
            ],
        }


def _flow_ratios(leak: Leak) -> tuple[float, float]:
    """How much less and more it may lose: on other pipes than the likeliest, and by the doubt of its fit."""
    flows, chances = np.array([(row["flow"], row["probability"]) for row in leak.event.facts["ranking"]]).T
    by_place = np.quantile(flows / (flows[0] or 1), _FLOW_RANGE, weights=chances, method="inverted_cdf")
    less, more = np.hypot(np.maximum((by_place - 1) * (-1, 1), 0), _DEVIATIONS * leak.flow_error).tolist()
    return max(1 - less, 0.0), 1 + more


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
        >>> [(event["fault"], event["start"]) for event in wdsmodels.monitor("eight-node", log).events]
        [('slip', '2024-01-09T08:00:00')]
    """
    watching, interrupt = Monitor(network, **settings), threading.Event()
    with stopping_on_ctrl_c(interrupt):
        watching._take_all(readings, start, until, lambda share: interrupt.is_set())
    return watching
