"""`calibrate`: from a model and its loggers' readings to a calibrated model."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Mask, on_one_thread
from wdsmodels.calibration.accounts import account_of
from wdsmodels.calibration.diagnosis import ImplausibleError
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.hydrants import HydrantSource, hydrant_flows
from wdsmodels.calibration.materials import RangeSource
from wdsmodels.calibration.procedure import calibrated
from wdsmodels.calibration.replica import Replica
from wdsmodels.calibration.result import CalibrationResult
from wdsmodels.calibration.settings import Assumptions
from wdsmodels.calibration.tuning import DIAGNOSIS, PRIORS
from wdsmodels.errors import InputError
from wdsmodels.estimation.observations import Observations, observe
from wdsmodels.estimation.readings import Readings, loggers_of
from wdsmodels.estimation.timeline import WindowEnd, rows_until
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.hydraulics.clock import Moment
from wdsmodels.messages import Message, Notice, as_notice, code_of, joined, some
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.network.model import require_hydraulics
from wdsmodels.network.reading_settings import LoggerSource, ReadingSettings, ReadingSource, Stamp
from wdsmodels.problems.search import Clock
from wdsmodels.tables.ids import read_ids
from wdsmodels.tables.sources import FilePath, IdSource


def calibrate(
    network: NetworkSource,
    readings: ReadingSource,
    *,
    pipe_groups: FilePath | Mapping[str, str] | None = None,
    roughness_ranges: "RangeSource | None" = None,
    fit_demand: bool = False,
    zones: FilePath | Mapping[str, str] | None = None,
    hydrants: "HydrantSource | None" = None,
    suspects: int = 3,
    validate: IdSource | None = None,
    fit_until: Stamp | None = None,
    status: Mapping[str, str] | None = None,
    time: Moment | None = None,
    roughness_error: float | None = None,
    group_error: float | None = None,
    zone_error: float = PRIORS.zone_error,
    noise: float | None = None,
    offset: float | None = None,
    demand_error: float | None = None,
    level_error: float | None = None,
    flow_noise: float | None = None,
    ga: float | None = None,
    seed: int = 0,
    loggers: "LoggerSource | None" = None,
    start: Stamp | None = None,
    until: Stamp | None = None,
    model_start: Stamp | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    pressure_unit: str | None = None,
    flow_unit: str | None = None,
    progress: Callable[[str], None] = lambda stage: None,
    interrupt: threading.Event | None = None,
) -> CalibrationResult:
    """Fit roughness and the loggers' offsets to readings, and find the links that are in a wrong state.

    Args:
        network: Anything that `load` takes.
        readings: A logger file, a DataFrame, or a pressure for each junction ID; or a list of these.
        pipe_groups: "roughness", "diameter", "diameter:N", "tag", a file, or a group for each pipe ID.
        roughness_ranges: The least and the most roughness of some groups, in the file's unit: a file of group, low
            and high, or a pair for each group. A group that is named for a material has a range by default.
        fit_demand: Whether to fit a factor on the demand of each pressure zone, in place of the meters' balances.
        zones: Your own zones for that: a file, or a zone for each junction ID.
        hydrants: Known extra demands: a file, a DataFrame or a list of dictionaries, with id, start, end and flow.
        suspects: The most links to name as shut, throttled or open. With 0, none is looked for.
        validate: Sensors to hold out of the fit.
        fit_until: The last stamp to fit. Later readings only validate.
        status: "open" or "closed" by link ID, throughout the readings.
        time: The model's time at the first reading: "H:MM", "night" or "peak". By default, that of its stamp.
        roughness_error: The fraction by which each pipe's roughness may be off, and all together: 0.3, or 1.2 for ε.
            With 0, only the groups are fitted.
        group_error: The same for each group: 0.2, or 0.8 for ε.
        zone_error: The same for each zone's demand.
        noise: A reading's standard deviation, in metres: 0.15, or more if the residuals show it.
        offset: That of a logger's constant error, in metres: 0.3. With 0, none is fitted.
        demand_error: The fraction by which each demand, and all together, may be off anew at each time. By
            default, what the residuals show.
        level_error: How far a tank whose level is not read may be off, in metres: 1.
        flow_noise: A flow reading's standard deviation, in L/s: 0.05 and 2% of the flow, or more.
        ga: Seconds for which to run a genetic algorithm on the same objective, as a comparator.
        seed: Of that algorithm.
        loggers: Your names for the loggers: a file or a DataFrame of logger and id, or a dictionary.
        start: The first stamp of the readings to use.
        until: The last.
        model_start: The date or the weekday on which the model's run starts.
        timezone: The network's own, such as "Europe/Lisbon".
        time_format: Where stamps are ambiguous: dmy, mdy, ymd, seconds, minutes, hours or days.
        pressure_unit: Where a column has none. The model's unless given.
        flow_unit: The same for flows, also those of hydrants.
        progress: Is told each stage as it begins.
        interrupt: Once this is set, the fit so far is validated and returned.

    Example:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"13": [116.9, 117.9], "23": [119.9, 120.4], "31": [111.5, 110.3]}, ["0:00", "2:00"])
        >>> done = wdsmodels.calibrate("net1", log.rename_axis("time"), pressure_unit="psi")
        >>> sorted(done.offsets), done.validation.fitted.helps
        (['13', '23', '31'], True)
    """
    require_hydraulics(network := load(network), "Calibrating")
    if suspects < 0 or (ga is not None and not 0 < ga < np.inf) or seed < 0:
        raise InputError("The number of suspects and the seed must be 0 or more, and the GA's seconds positive.")
    given = {
        "noise": noise,
        "offset": offset,
        "flow_noise": flow_noise,
        "demand_error": demand_error,
        "roughness_error": roughness_error,
        "level_error": level_error,
    }
    assumptions = Assumptions(given, group_error, zone_error, pipe_groups, fit_demand, zones, roughness_ranges)
    reading = ReadingSettings(loggers, start, until, model_start, timezone, time_format, pressure_unit, flow_unit)
    progress("reading the loggers")
    observed = observe(readings, network, reading, first=time, status=status)
    drawn, warnings = hydrant_flows(hydrants, observed, reading)
    seen_rows = rows_until(observed.readings, reading, WindowEnd(fit_until, Message("{--fit-until}")))
    clock = Clock(interrupt=interrupt or threading.Event())
    if fit_until is not None and seen_rows.all():
        template = "No reading comes after {--fit-until}, so all are fitted: the last is {last}."
        warnings.append(Notice("nothing-to-validate", template, last=observed.readings.stamp(-1)))

    def attempt(observed: Observations) -> CalibrationResult:
        observed = _with_fitted_boundaries(observed, seen_rows)
        data = FieldData(observed, drawn, status, uses_balances=not fit_demand and zones is None)
        with on_one_thread(), Replica(_holding_out(data, validate)) as replica:
            outcome = calibrated(replica, assumptions, seen_rows, suspects, clock, progress)
            done = account_of(outcome, loggers_of(network, reading)[0])
            if ga is not None:
                from wdsmodels.calibration.genetic import compare_genetic  # pymoo takes long to load

                progress("running the genetic algorithm")
                done = replace(done, genetic=compare_genetic(outcome.fit, outcome.fit_seconds, ga, seed))
        withdrawn = ("wrong-unit", "far-from-model") if _is_explained(done) else ()
        said = [each for each in observed.warnings if code_of(each) not in withdrawn]
        return replace(done, warnings=[*network.warnings, *said, *warnings, *done.warnings])

    if (far := observed.readings.far) is not None and _may_be_behind_a_valve(observed, far):
        said = tuple(each for each in observed.warnings if code_of(each) != "far-logger")
        names = far.sensors.names
        with suppress(ImplausibleError):
            done = attempt(replace(observed, readings=observed.readings.with_far_loggers(), warnings=said))
            # A fit that was cut short has not yet put anything into the offsets.
            is_judged = not clock.stopped or _is_explained(done)
            if is_judged and all(abs(done.offsets.get(name, 0)) < DIAGNOSIS.absurd for name in names):
                return done
        progress(f"starting again without {some(names)}")
    return attempt(observed)


def _with_fitted_boundaries(observed: Observations, seen_rows: Mask) -> Observations:
    """A logger with no reading to fit gets no offset. As a boundary, it would pass its own on to all behind it."""
    sensors = observed.sensors
    is_late = sensors.is_boundary & sensors.is_pressure & np.isnan(observed.readings.values[seen_rows]).all(axis=0)
    if not is_late.any():
        return observed
    template = "No reading of {sensors} comes by {--fit-until}, so its height is unknown, and it sets no boundary."
    notice = Notice("late-boundary", template, sensors=sensors.names_of(is_late))
    readings = replace(observed.readings, sensors=sensors.showing_only(~is_late))
    return replace(observed, readings=readings, warnings=(*observed.warnings, notice))


def _may_be_behind_a_valve(observed: Observations, far: Readings) -> bool:
    """Whether a shut valve could explain the far loggers. It drains no main for good, and raises no logger alone."""
    notices = map(as_notice, observed.warnings)
    (misses,) = (np.array(each.quantities["misses"]) for each in notices if each.code == "far-logger")
    is_alive = np.nanquantile(np.abs(far.values), DIAGNOSIS.quiet_hours, axis=0) > SCREENING.dry
    return bool((misses[is_alive] < 0).any() or (misses[is_alive] > 0).sum() > 1)


def _is_explained(done: CalibrationResult) -> bool:
    """Whether a suspect accounts for nearly all that lay between the readings and the model."""
    check = done.validation.fitted
    return bool(done.suspects and check and check.after.rmse < DIAGNOSIS.left_by_a_suspect * check.before.rmse)


def _holding_out(data: FieldData, validate: IdSource | None) -> FieldData:
    held_out = read_ids([] if validate is None else validate, data.sensors.names)
    if absent := [name for name in held_out if name not in data.sensors.names]:
        raise InputError(f"{data.observed.readings.source} has no usable pressure or flow of {some(absent)}.")
    if not (data := replace(data, held_out=held_out)).is_seen.any():
        raise InputError(joined(["No pressure logger or flow meter is left to fit.", *data.observed.warnings]))
    return data
