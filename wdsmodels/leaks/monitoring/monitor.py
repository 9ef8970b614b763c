"""`Monitor` takes readings as they come, and `monitor` takes a whole series."""

import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wdsmodels.arrays import on_one_thread
from wdsmodels.errors import InputError
from wdsmodels.estimation.boundaries.finding import listed
from wdsmodels.estimation.errors import DEFAULT_ERRORS, NAMES, ErrorModel
from wdsmodels.estimation.findings import Event, Events, Health, WatchedDistricts
from wdsmodels.estimation.probe import require_pipes
from wdsmodels.estimation.readings import Readings
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.leaks.monitoring.accounts import Accounts
from wdsmodels.leaks.monitoring.events import Incident
from wdsmodels.leaks.monitoring.forecast import least_flows
from wdsmodels.leaks.monitoring.intake import Intake
from wdsmodels.leaks.monitoring.known_work import explained
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.leaks.monitoring.state_file import StateFile
from wdsmodels.leaks.monitoring.work_log import LoggedWork, read_work
from wdsmodels.messages import Message, Notice
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.model import require_hydraulics
from wdsmodels.network.reading_settings import LoggerSource, ReadingSettings, ReadingSource, Stamp
from wdsmodels.tables.sources import FilePath
from wdsmodels.tables.timestamps import Axis

if TYPE_CHECKING:
    from pandas import DataFrame


class Monitor:
    """Finds leaks, repairs and logger faults in readings as they come. How they are cut into batches changes nothing.

    Args:
        network: Anything that `load` takes.
        learn_until: The last stamp of the stretch that is taken as normal: the first week, unless given.
        state: A file to go on from, if it exists, and for `save` to write. With one, batches may overlap.
        log: Known work, which explains a change and raises no alarm: a file or a DataFrame of id, start, end, what.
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
        state: FilePath | None = None,
        log: "FilePath | DataFrame | None" = None,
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
        errors = (noise, offset, flow_noise, demand_error, roughness_error, level_error)
        lasting: dict[str, Any] = dict(zip(NAMES, errors, strict=True))
        _errors(lasting)  # which refuses bad ones, before they are set against a state's
        self._state = None
        if state is not None:
            stamps = {"learn_until": learn_until, "model_start": model_start}
            lasting |= {name: None if stamp is None else str(stamp) for name, stamp in stamps.items()}
            self._state = StateFile.open(Path(state), self.network, lasting)
            lasting = self._state.settings
            learn_until, model_start = lasting["learn_until"], lasting["model_start"]
        settings = ReadingSettings(loggers, None, None, model_start, timezone, time_format, pressure_unit, flow_unit)
        self._log, self._about_log = ([], []) if log is None else read_work(log, self.network, settings)
        self._unstored = {"network": self.network, "settings": settings}
        self._is_interrupted = False
        self._reported = list(self._state.reported) if self._state else []
        left = self._state.run(self._unstored) if self._state else None
        self._run = left or MonitorRun(Intake(self.network, settings, learn_until), _errors(lasting))
        weakref.finalize(self, self._run.close)
        if self._state and not left:
            for batch in self._state.archive.batches:
                self._run.intake.add(batch)
            self._watch(lambda share: False)

    def update(self, readings: ReadingSource) -> Events:
        """Give the events that some more rows raise.

        Args:
            readings: A file or a DataFrame of rows that are later than all before.
        """
        known = len(self._run.incidents)
        self._take(readings, None, None)
        self._watch(lambda share: False)
        raised = self._run.incidents[known:]
        return self._events_of([each for each in self._alarms if each in raised])

    def save(self) -> None:
        """Replace the file that was given as `state`, whole or not at all."""
        if self._state is None:
            raise InputError(Message("This monitor was given no {--state} to be saved to."))
        self._state.reported = list(map(_mark_of, self.events))
        self._state.save(self._run, self._unstored)

    @property
    def events(self) -> Events:
        """All so far that no known work explains, in the order of their alarms, with today's flows and rankings."""
        return self._events_of(self._alarms)

    def to_frame(self) -> "DataFrame":
        """The events, a row each."""
        return self.events.to_frame()

    @property
    def districts(self) -> WatchedDistricts:
        """Those that the flow meters enclose, each with its night flows."""
        return Accounts(self._run).districts() if self._run.history else WatchedDistricts()

    @property
    def health(self) -> Health:
        """A line for each sensor."""
        if self._run.history is None:
            return Health()
        faults = [each for each in self._run.incidents if each.kind == "logger"]
        return Accounts(self._run).health(self._events_of(faults))

    @property
    def known_work(self) -> list[dict[str, Any]]:
        """Each row of the log: its `id`, `start`, `end` and `what`, and the `events` that it explains."""
        causes, stamp = explained(self._run, self._log), self._run.intake.stamp

        def listed_work(work: LoggedWork) -> dict[str, Any]:
            start = None if work.start is None else stamp(work.start)
            end = stamp(work.until) if work.has_end and work.until is not None else None
            events = self._events_of([incident for incident, cause in causes.items() if cause is work])
            return {"id": work.id, "start": start, "end": end, "what": work.what, "events": events}

        return list(map(listed_work, self._log))

    @property
    def warnings(self) -> list[str]:
        """About the network and the readings: what was left out, and the gaps. Each has a `code` and `quantities`."""
        run = self._run
        warnings = [*self.network.warnings, *self._about_log, *run.warnings(self._alarms)]
        if numbers := [work.event for work in self._log if work.event and work.event > len(run.incidents)]:
            warnings.append(
                Notice("no-such-event", "The log dismisses event {events}, which is not there.", events=numbers)
            )
        if self._is_interrupted:
            template = "Interrupted: the readings after {stamp} were not looked at."
            warnings.append(Notice("cut-short", template, stamp=run.intake.stamp(run.known_at[-1])))
        return list(dict.fromkeys(warnings))

    @property
    def span(self) -> dict[str, Any]:
        """What was watched, and how closely: the JSON's `monitoring`."""
        run, intake = self._run, self._run.intake
        if run.history is None:
            return {}
        twin, length = run.history.twin, self.network.length[self.network.pipes]
        half, most = np.quantile(least_flows(run), (0.5, 0.9), weights=length, method="inverted_cdf").tolist()
        return {
            "from": intake.stamp(intake.first),
            "learnt_until": intake.stamp(intake.learnt_until),
            "until": intake.stamp(run.known_at[-1]),
            "gaps": [list(map(intake.stamp, gap)) for gap in intake.gaps],
            "sensors": list(twin.sensors.names),
            "boundaries": listed(twin.sensors),
            "least_flow": half,
            "least_flow_90": most if most < twin.usual_demand else None,
            "errors": run.errors.by_name(),
            "clock": intake.clock,
            "stopped_by": "interrupt" if self._is_interrupted else None,
        } | (self._news() if self._state else {})

    def _news(self) -> dict[str, list[int]]:
        """Since the state was last saved: the events that were raised, and the older ones that have ended."""
        ends = {tuple(mark[:-1]): mark[-1] for mark in self._reported}
        marks = {event.id: _mark_of(event) for event in self.events}
        new = [number for number, mark in marks.items() if tuple(mark[:-1]) not in ends]
        ended = [number for number, mark in marks.items() if mark[-1] and not ends.get(tuple(mark[:-1]), True)]
        return {"new_events": new, "ended_events": ended}

    @property
    def _alarms(self) -> list[Incident]:
        causes = explained(self._run, self._log)
        return [incident for incident in self._run.incidents if incident not in causes]

    def _events_of(self, incidents: list[Incident]) -> Events:
        with on_one_thread():
            return Events(Accounts(self._run).event(incident) for incident in incidents)

    def _take_all(
        self,
        readings: "ReadingSource | None",
        start: Stamp | None,
        until: Stamp | None,
        stopped: Callable[[float], bool],
    ) -> None:
        """A whole series, or with a state its next part. `stopped` is told after each hour what share is done."""
        if readings is not None:
            self._take(readings, start, until)
        self._watch(stopped)
        if not (self._run.has_watched or self._state):
            raise self._run.intake.too_short()

    def _take(self, sources: ReadingSource, start: Stamp | None, until: Stamp | None) -> None:
        intake = self._run.intake
        if (readings := intake.read(sources, start, until)) is None:
            return
        _check_clocks(self._log, readings)
        taken = intake.add(self._state.archive.unseen(readings) if self._state else readings)
        if self._state and taken:
            self._state.archive.batches.append(taken)

    def _watch(self, stopped: Callable[[float], bool]) -> None:
        with on_one_thread():
            self._is_interrupted = any(map(stopped, self._run.watch()))


def _errors(given: dict[str, Any]) -> ErrorModel:
    errors = DEFAULT_ERRORS["monitor"].but(**{name: given[name] for name in NAMES})
    if not errors.demand_error:
        raise InputError(Message("{--demand-error} must be more than 0: no network's demands stand still."))
    if not errors.noise:
        raise InputError(Message("{--noise} must be more than 0: no logger is exact."))
    return errors


def _check_clocks(log: list[LoggedWork], readings: Readings) -> None:
    if any(work.start is not None and work.is_dated != (readings.axis is Axis.DATED) for work in log):
        template = "{source} has {axis}. Give the times of {--log} in the same way."
        raise InputError(Message(template, source=readings.source, axis=readings.axis.value))


def _mark_of(event: Event) -> list[Any]:
    """What tells an event from all others, and last its end."""
    return [event.kind, event.start, event.sensor, event.end]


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
        **settings: Those of `Monitor`, such as `learn_until`. A `state` is saved once the series is done.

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
    if settings.get("state") is not None:
        watching.save()
    return watching
