"""`locate`: from logger files to a ranking of pipes."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wdsmodels.arrays import Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.boundaries.finding import listed
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.estimation.observations import observe
from wdsmodels.estimation.probe import Leaks
from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
from wdsmodels.hydraulics.clock import Moment, format_time
from wdsmodels.leaks.loadings import Loadings
from wdsmodels.leaks.methods import METHODS, LeakSettings
from wdsmodels.leaks.window import Window, open_window
from wdsmodels.limits import check_counts
from wdsmodels.methods.result import Result, Status, versions
from wdsmodels.methods.running import cut_short
from wdsmodels.methods.settings import DEFAULT_TIME_LIMIT
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.reading_settings import LoggerSource, ReadingSettings, ReadingSource, Stamp
from wdsmodels.problems.search import OPTIMAL_GAP, Clock, checked_time_limit, relative_gap
from wdsmodels.problems.solutions import LeakRanking


def locate(
    network: NetworkSource,
    readings: ReadingSource,
    *,
    baseline: "ReadingSource | None" = None,
    method: str = "bayes",
    leak_flow: float | None = None,
    leaks: int | None = None,
    pressure_unit: str | None = None,
    time: Moment | None = None,
    status: Mapping[str, str] | None = None,
    noise: float | None = None,
    offset: float | None = None,
    flow_noise: float | None = None,
    demand_error: float | None = None,
    roughness_error: float | None = None,
    level_error: float | None = None,
    units: int | None = None,
    seeds: int = 20,
    seed: int = 0,
    workers: int | None = None,
    time_limit: float | None = None,
    loggers: "LoggerSource | None" = None,
    start: Stamp | None = None,
    until: Stamp | None = None,
    model_start: Stamp | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    flow_unit: str | None = None,
) -> Result:
    """Rank the pipes that could be leaking.

    Args:
        network: Anything that `load` takes.
        readings: A logger file, a DataFrame, a Series, or a pressure for each junction ID; or a list of these.
            Plain numbers are in `pressure_unit`: psi for a US model, unless given. The result is in metres and L/s.
        baseline: The same from before the leak. The fit is then to the change between the two.
        method: "bayes", "sa" or "milp".
        leak_flow: Of all leaks together, in L/s. Estimated unless given.
        leaks: The most leaking pipes: 1, and for "sa" as many as there are `units`.
        pressure_unit: Where a column has none: m, ft, psi, kPa, bar, head-m or head-ft. The model's unless given.
        time: Of a short file: "H:MM" in the model's own run, "night", "peak" or a Timestamp. By default, each row is
            at its own stamp, and readings without one are at 0:00.
        status: "open" or "closed" by link ID, whatever the controls say.
        noise: A logger's standard deviation, in metres. docs/estimation.md has the default of each error.
        offset: That of its constant error, in metres. A baseline cancels it.
        flow_noise: A flow meter's standard deviation, in L/s.
        demand_error: The fraction by which each demand may be off, and all of them together.
        roughness_error: The same for roughness.
        level_error: How far a tank whose level is not read may be off, in metres.
        units: "sa" and "milp": the number of parts that the leak flow is split in. Of 0.5 L/s each, unless given.
        seeds: "sa": the number of runs that vote.
        seed: The first of their seeds.
        workers: The number of processes: one for each core, unless given.
        time_limit: In seconds: 300.
        loggers: The node or link of each of your own names: a dictionary, or a table of logger, id, unit, elevation.
        start: The first stamp of the readings to use, or a time of day for every day.
        until: The last.
        model_start: The date or the weekday on which the model's run starts: Monday, if its patterns last a week.
        timezone: The network's own, such as "Europe/Lisbon". Stamps in UTC or another zone are converted to it.
        time_format: Where stamps are ambiguous: "dmy", "mdy", "ymd", "seconds", "minutes", "hours" or "days".
        flow_unit: Where a column has none: L/s, m3/h, gpm and so on. The model's unless given.

    Example:
        >>> before = {"11": 83.89, "13": 83.48, "22": 83.54, "31": 81.50, "32": 77.93}
        >>> after = {"11": 83.68, "13": 83.32, "22": 83.17, "31": 78.70, "32": 74.67}
        >>> wdsmodels.locate("net1", after, baseline=before, pressure_unit="m").solution["leak_detected"]
        True
    """
    errors = DEFAULT_ERRORS["locate"].but(
        noise=noise,
        offset=offset,
        flow_noise=flow_noise,
        demand_error=demand_error,
        roughness_error=roughness_error,
        level_error=level_error,
    )
    settings = LeakSettings(leak_method(method), leak_flow, leaks, units, seeds, seed, workers, errors)
    check_counts(seeds=seeds, units=units, leaks=leaks, workers=workers)
    clock = leak_clock(time_limit)
    network = load(network)
    reading = ReadingSettings(loggers, start, until, model_start, timezone, time_format, pressure_unit, flow_unit)
    after, before = observe(readings, network, reading, at=time, status=status), None
    if baseline is not None:
        middle = int(after.seconds[len(after.seconds) // 2])
        whole = replace(reading, start=None, until=None)
        before = observe(baseline, network, whole, at=time, untimed=middle, status=status)
    with stopping_on_ctrl_c(clock.interrupt), ExitStack() as probes:
        window = open_window(after, before, status, errors, lambda: clock.stopped, probes)
        found = METHODS[settings.method](window.loadings, window.residuals, settings, clock)
        residuals = _residuals(window, found.best)
    gap = relative_gap(found.misfit, found.bound)
    proved = settings.method == "milp" and gap is not None and gap <= OPTIMAL_GAP
    if not np.isfinite(found.misfit):
        raise InputError(f"The hydraulics of {network.name} do not converge with such a leak. Check its flow.")
    warnings = [*network.warnings, *window.warnings, *found.warnings]
    if stopped_by := None if proved else clock.stopped_by:
        warnings.append(cut_short(settings.method, clock))
    given = vars(reading) | {"time": time or format_time(int(after.seconds[0]))}
    recorded: dict[str, Any] = {name: None if value is None else str(value) for name, value in given.items()}
    recorded |= {
        "pressure_unit": after.pressure_unit,
        "status": status and dict(status),
        "leak_flow": leak_flow,
        "leaks": leaks,
        "readings": _identity(readings),
        "baseline": _identity(baseline),
        "loggers": _identity(loggers),
    }
    if settings.method == "bayes":  # a meter's default error is more than a `flow_noise`, so that stands only if given
        recorded |= errors.by_name() | {"flow_noise": flow_noise}
    else:
        recorded["units"] = units or found.details["units"]
    return Result(
        problem="leak-location",
        method=settings.method,
        status=Status.OPTIMAL if proved else Status.FEASIBLE,
        sense="min",
        objective=found.misfit,
        bound=found.bound,
        gap=gap,
        seconds=clock.seconds,
        seed=seed if settings.method == "sa" else None,
        solution={
            "ranking": found.ranking,
            "leaks": {network.pipe_ids[pipe]: flow for pipe, flow in found.best.items()},
            **found.extra,
        },
        solution_kind=LeakRanking.kind,
        stopped_by=stopped_by,
        details={
            **found.details,
            "loggers": window.loadings.sensors.names_of(_in_order(window.loadings, window.loadings.is_pressure)),
            "boundaries": listed(window.loadings.sensors),
            "residuals": residuals,
            "clock": after.clock,
            "rows": window.rows,
            "loadings": len(window.loadings.each),
            "level_changes": window.steps,
        },
        instance=network.name,
        input_sha256=network.sha256,
        options={name: value for name, value in recorded.items() if value is not None},
        versions=dict(versions()),
        warnings=list(dict.fromkeys(warnings)),
        network=network,
    )


def leak_method(name: str) -> str:
    return "milp" if name.lower() in ("exact", "minlp") else name.lower()


def leak_clock(time_limit: float | None) -> Clock:
    return Clock(time_limit=checked_time_limit(time_limit, DEFAULT_TIME_LIMIT))


def _residuals(window: Window, leaks: Leaks) -> list[dict[str, Any]]:
    """Each sensor's mean over the loadings, before and after the effect of the fitted leaks is taken from it."""
    loadings = window.loadings
    left = window.residuals - loadings.change(leaks)
    return [
        {
            "sensor": loadings.sensors[column].name,
            "unit": loadings.sensors[column].unit,
            "before": float(window.residuals[loadings.sensor_of == column].mean()),
            "after": float(left[loadings.sensor_of == column].mean()),
        }
        for column in _in_order(loadings, np.ones(len(left), dtype=bool)).tolist()
    ]


def _in_order(loadings: Loadings, residuals: Mask) -> Ints:
    """The sensors that have any of these residuals, in the network's order."""
    columns = np.unique(loadings.sensor_of[residuals])
    return columns[np.argsort(loadings.sensors.numbers[columns])]


def _identity(source: Any) -> Any:
    """What a result records of an input."""
    if isinstance(source, list | tuple):
        return _identity(source[0]) if len(source) == 1 else [_identity(each) for each in source]
    if isinstance(source, str | os.PathLike):
        return {"file": os.fspath(source), "sha256": hashlib.sha256(Path(source).read_bytes()).hexdigest()}
    if isinstance(source, Mapping) and not any(map(np.ndim, source.values())):
        return {
            str(name): value if isinstance(value, str | None) else float(value) if np.isfinite(value) else None
            for name, value in source.items()
        }
    if isinstance(source, Mapping):
        return {str(name): _identity(series) for name, series in source.items()}
    return (
        None
        if source is None
        else {"rows": len(source), "sha256": hashlib.sha256(source.to_csv().encode()).hexdigest()}
    )
