"""Readings that no plausible model fits, and their likely cause."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.tuning import DIAGNOSIS
from wdsmodels.errors import InputError
from wdsmodels.estimation.cross_checks import swapped
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.messages import Message, Notice, code_of, joined

_ATMOSPHERE = 10.3  # m
_OF_OFFSETS = {
    "height": "It is the same at high demand as at low, so check the logger's height and the ground level of its node.",
    "model": "It comes and goes, so it is no wrong height: check the logger, its node, and the valves near it.",
    "boundary": "It shows a boundary, so only other loggers tell of it: check its height, and whether it drifts.",
    "either": "Check the logger's height and its node. Pressures vary too little here to tell that from a wrong model.",
}


class ImplausibleError(InputError):
    """No plausible values come near the readings."""


def check_swaps(fitted: Fit) -> None:
    if pair := _swapped(fitted, DIAGNOSIS.sure_swap):
        raise InputError(swapped(pair))


def _swapped(fitted: Fit, tolerance: float) -> tuple[str, str] | None:
    """Two loggers each of which is off by what it differs from the other, within this share of that."""
    target, sensors = fitted.target, fitted.target.replica.data.sensors
    errors = fitted.covariance.with_usual_offsets().gaussian
    weights, reading_at = errors.weigh(fitted.innovations), np.full(target.used.shape, -1)
    reading_at[target.used] = np.arange(len(weights))
    savings = {}
    for one, other in combinations(np.flatnonzero(sensors.is_pressure).tolist(), 2):
        rows = np.flatnonzero(target.used[:, one] & target.used[:, other])
        apart = target.measured[reading_at[rows, one]] - target.measured[reading_at[rows, other]]
        if not len(rows) or np.abs(apart).mean() < DIAGNOSIS.least_swap:
            continue
        readings = np.append(reading_at[rows, one], reading_at[rows, other])
        signatures = np.kron(np.diag([1, -1]), apart)  # of each of the two, if they were swapped
        scores = signatures @ weights[readings]
        information = signatures @ errors.precision[np.ix_(readings, readings)] @ signatures.T
        sizes, saved = np.linalg.solve(information, scores), 2 * scores.sum() - information.sum()
        if saved > DIAGNOSIS.clear_swap and np.abs(sizes - 1).max() < tolerance:
            savings[sensors[one].name, sensors[other].name] = saved
    return max(savings, key=savings.__getitem__, default=None)


def check_plausible(fitted: Fit, modelled: Floats) -> None:
    """`modelled` is the run of the user's own model."""
    target, data = fitted.target, fitted.target.replica.data
    if not target.is_pressure.any():
        return
    offset = np.median(np.abs(_fitted_offsets(fitted)))
    miss = float(max(offset, np.median(np.abs(_left(fitted))[target.is_pressure])))
    if miss > DIAGNOSIS.absurd:
        template = "No plausible roughness fits {source}: the typical logger stays {miss:.3g pressure} from the model."
        refusal = Message(template, source=data.readings.source, miss=miss)
        raise ImplausibleError(joined([refusal, *_causes(data, modelled)]))


def _causes(data: FieldData, modelled: Floats) -> Iterator[str]:
    yield from (each for each in data.observed.warnings if code_of(each) == "wrong-unit")
    if clock := wrong_clock(data, modelled):
        yield clock
    compared = np.isfinite(data.values + modelled) & data.sensors.is_pressure
    mean_pressure = np.where(compared, modelled, 0).sum(axis=1) / np.maximum(compared.sum(axis=1), 1)
    is_quiet = mean_pressure >= np.quantile(mean_pressure[compared.any(axis=1)], DIAGNOSIS.quiet_hours)
    compared &= is_quiet[:, None]
    read, model = data.values[compared], modelled[compared]
    ratio = float(read @ model / (model @ model))
    shift = float(np.median(read - model))
    by_ratio, by_shift, as_it_is = np.median(np.abs(read - np.array([ratio * model, model + shift, model])), axis=1)
    if min(by_ratio, by_shift) > as_it_is / DIAGNOSIS.one_cause:
        yield "Check that the loggers are at the right nodes, and that pumps and valves were as the model has them."
    elif by_ratio < by_shift and not 1 / DIAGNOSIS.nearest_unit < ratio < DIAGNOSIS.nearest_unit:
        template = "The readings are {ratio:.3g} times the model's: the likely cause is their unit ({--pressure-unit})."
        yield Message(template, ratio=ratio)
    else:
        template = (
            "All read about {shift:.3g pressure} {side} the model: the likely cause is a source's head, a valve's "
            "setting, the datum of the elevations or the unit."
        )
        yield Message(template, shift=abs(shift), side="above" if shift > 0 else "below")
        if abs(shift - _ATMOSPHERE) < DIAGNOSIS.near_atmosphere:
            yield "They may be absolute pressures."


def wrong_clock(data: FieldData, modelled: Floats) -> Notice | None:
    """Whether the pressures rise and fall as the model's do, but some hours apart: by their correlation at each lag."""
    is_pressure = data.sensors.is_pressure
    rows = np.flatnonzero(np.isfinite(modelled[:, is_pressure]).all(axis=1) & ~data.is_test)
    seconds = data.observed.seconds[rows]
    if len(rows) < DIAGNOSIS.clock_rows or np.ptp(seconds) < DAY / 2:
        return None
    loggers = is_pressure & np.isfinite(data.values[rows]).any(axis=0)
    read, model = data.values[rows][:, loggers], modelled[rows][:, loggers]
    read = read - np.nanmean(read, axis=0)
    unexplained = {}
    for hours in range(-11, 13):
        moved = np.transpose([np.interp(seconds + HOUR * hours, seconds, each, period=DAY) for each in model.T])
        moved = np.where(np.isnan(read), 0, moved - moved.mean(axis=0))
        together = max(np.nansum(read * moved), 0)
        unexplained[hours] = 1 - together**2 / (np.nansum(read**2) * np.square(moved).sum() + TINY)
    best = min(unexplained, key=unexplained.__getitem__)
    if not best or unexplained[best] > min(unexplained[0] / DIAGNOSIS.one_cause, DIAGNOSIS.clock_misfit):
        return None
    template = (
        "The readings follow the model's day {hours:# hour} {side}: check the loggers' clock, {--timezone} and the "
        "model's start time."
    )
    return Notice("wrong-clock", template, hours=abs(best), side="early" if best > 0 else "late")


def strains(fitted: Fit) -> Iterator[Notice]:
    """What the fit has had to set aside or to stretch."""
    yield from _about_outliers(fitted)
    yield from _about_offsets(fitted)
    yield from _about_scatter(fitted)
    yield from _about_meters(fitted)


def _about_outliers(fitted: Fit) -> Iterator[Notice]:
    target, data = fitted.target, fitted.target.replica.data
    is_outlier = fitted.covariance.outliers > 0
    if not (count := int(is_outlier.sum())):
        return
    counts = np.bincount(target.sensor_of[is_outlier])
    listed = [f"{data.sensors[each].name} ({counts[each]})" for each in np.argsort(-counts) if counts[each]]
    yield Notice(
        "outliers", "The fit gives next to no weight to {count:# outlier}: {listed}.", count=count, listed=listed
    )
    in_tests = int(data.is_test[target.rows[target.row_of[is_outlier]]].sum())
    if in_tests > max(count / 2, 1):
        template = "{count} of the outliers are in hydrant tests: check the tests' flows, unit and times."
        yield Notice("outliers-in-tests", template, count=in_tests)


def _about_offsets(fitted: Fit) -> Iterator[Notice]:
    sensors = fitted.target.replica.data.sensors
    far = {sensors[each].name: float(fitted.offsets[each]) for each in np.flatnonzero(fitted.covariance.wrong_heights)}
    if far:
        yield from _about_large_offsets(fitted, far)
        if pair := _swapped(fitted, DIAGNOSIS.likely_swap):
            template = (
                "The loggers {sensors[0]} and {sensors[1]} may be swapped. If so, the fit is bent: say where they "
                "stood with {--loggers}."
            )
            yield Notice("swapped-loggers", template, sensors=pair)
    offsets, usual = _fitted_offsets(fitted), fitted.target.errors.offset
    if len(offsets) > 2 and usual and abs(offsets.mean()) > DIAGNOSIS.common_offset * usual / np.sqrt(len(offsets)):
        template = (
            "The offsets average {mean:+.2f pressure}, which is unlikely of loggers. Check the heads of the sources "
            "and the settings of the regulating valves."
        )
        yield Notice("common-offset", template, mean=float(offsets.mean()))


def _about_large_offsets(fitted: Fit, offsets: dict[str, float]) -> Iterator[Notice]:
    """A wrong height is the same at every demand. What a model gets wrong grows with the losses of head."""
    target, left = fitted.target, _left(fitted)
    sensors = target.replica.data.sensors
    swings = [
        np.ptp(target.measured[target.sensor_of == each]) for each in np.unique(target.sensor_of[target.is_pressure])
    ]
    by_cause = defaultdict[str, dict[str, float]](dict)
    for name, offset in offsets.items():
        scatter = left[target.sensor_of == sensors.names.index(name)].std()
        is_steady = scatter < min(DIAGNOSIS.steady_offset * abs(offset), DIAGNOSIS.steady_scatter)
        cause = "height" if is_steady else "model"
        if sensors.is_boundary[sensors.names.index(name)]:
            cause = "boundary"
        elif np.median(swings) <= DIAGNOSIS.least_swing:
            cause = "either"
        by_cause[cause][name] = offset
    for cause, own in by_cause.items():
        listed = [Message("{name} ({offset:+.2f pressure})", name=name, offset=each) for name, each in own.items()]
        template = "The offset of {listed} is more than {--offset} allows. " + _OF_OFFSETS[cause]
        yield Notice("large-offset", template, listed=listed, offsets=own, cause=cause)


def _about_scatter(fitted: Fit) -> Iterator[Notice]:
    target, scale = fitted.target, fitted.covariance.scale("noise")
    if scale > DIAGNOSIS.much_noise:
        template = (
            "The readings scatter by {scatter:.2g pressure} about the calibrated model, and the deviations allow for "
            "that. Something other than roughness is off: demands, pumps, tanks or the clock."
        )
        yield Notice("much-scatter", template, scatter=scale * target.errors.noise)
    allowed = DIAGNOSIS.much_noise**2 * (len(target.measured) + 5)  # with a few more, for a χ² of very few readings
    if target.is_pressure.any() and "noise" not in target.limits and fitted.value > allowed:
        template = (
            "The readings scatter by {scatter:.2g pressure}, far more than {--noise} allows: the deviations are too "
            "small."
        )
        misses = _left(fitted)[target.is_pressure]
        yield Notice("noise-too-small", template, scatter=float(np.sqrt(np.mean(misses**2))))


def _about_meters(fitted: Fit) -> Iterator[Notice]:
    target, sensors = fitted.target, fitted.target.replica.data.sensors
    template = "The meter {sensor} stays {miss:+.3g flow} from the calibrated model."
    if not (
        fitted.unknowns.zones or any(each.districts.has_balance.any() for each in target.replica.conditions.values())
    ):
        template += " A leak would do that, or demands that are off: give {--fit-demand}."
    for column in np.flatnonzero(sensors.is_flow & target.used.any(axis=0)).tolist():
        read, misses = target.measured[target.sensor_of == column], fitted.residuals[target.sensor_of == column]
        miss = float(misses.mean())
        by_noise = DIAGNOSIS.much_noise * target.errors.of_meters(read).mean()
        if abs(miss) > max(DIAGNOSIS.meter_miss * np.abs(read).mean(), by_noise):
            yield Notice("meter-miss", template, sensor=sensors[column].name, miss=miss)


def _fitted_offsets(fitted: Fit) -> Floats:
    target = fitted.target
    return fitted.offsets[np.unique(target.sensor_of[target.is_pressure])]


def _left(fitted: Fit) -> Floats:
    return fitted.residuals - fitted.offsets[fitted.target.sensor_of]
