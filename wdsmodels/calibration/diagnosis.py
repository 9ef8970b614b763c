"""Readings that no plausible model fits, and their likely cause."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.fitting import Fit
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import DAY
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.screening import LOOKS_LIKE
from wdsmodels.messages import counted, some
from wdsmodels.network.units import FLOW_UNITS

ABSURD = 5.0  # m: of the typical logger's offset, or of the typical residual of a fit
_PINNED = 1e-3  # the slope of a roughness that is driven far past its limit
_ATMOSPHERE = 10.3  # m
_CLEAR_SWAP = 30.0  # of deviance that it saves
_SURE_SWAP, _LIKELY_SWAP = 0.25, 0.5  # a shut link between two loggers puts each off by half of their difference
_LEAST_SWAP = 0.5  # m between two loggers
_NEAREST_UNIT = 1.25  # no two units of pressure are closer: psi and m are 1.42 apart
_NEAREST_FLOW_UNIT = 2.0  # a smaller factor may as well be the model's error of demand
_METER_MISS, _STEADY_METER_MISS = 0.1, 0.03  # of its mean flow; the second where the miss is above its own scatter
_METER_UNITS = ("L/s", "m3/h", "gpm", "L/min", "m3/d", "ML/d", "m3/s", "cfs", "mgd")


class ImplausibleError(InputError):
    """No plausible values come near the readings."""


def check_meters(data: FieldData, modelled: Floats, flow_noise: float) -> None:
    """A meter that follows the model's flow, but backwards or in another unit."""
    for column in np.flatnonzero(~data.is_pressure):
        read, model = data.values[:, column], modelled[:, column]
        read, model = read[both := np.isfinite(read + model)], model[both]
        if len(read) < 6 or np.abs(read - model).mean() < 5 * flow_noise or not (read.std() and model.std()):
            continue
        ratio, name = float(read @ model / (model @ model)), data.names[column]
        if abs(np.corrcoef(read, model)[0, 1]) < 0.8:
            continue
        if abs(ratio + 1) < 0.2:
            raise InputError(
                f"The meter {name} reads the model's flow with the opposite sign. A flow is positive from a link's "
                "first node to its second: change the sign of the readings, or leave the meter out with --loggers."
            )
        for unit in _METER_UNITS if not 1 / _NEAREST_FLOW_UNIT < ratio < _NEAREST_FLOW_UNIT else ():
            if abs(ratio * FLOW_UNITS[unit][0] / LITRE / data.conversions[column].scale - 1) < 0.15:
                raise InputError(
                    f"The meter {name} reads {ratio:.3g} times the model's flow, so it looks like {unit}. "
                    f"Say so in its heading or with --flow-unit {unit}, or leave it out with --loggers."
                )


def check_swaps(fitted: Fit) -> None:
    if pair := _swapped(fitted, _SURE_SWAP):
        raise InputError(
            f"The loggers {pair} look swapped: each reads what the model has at the other. Check where they stood; "
            "--loggers FILE says which node each one is, or leaves one out."
        )


def _swapped(fitted: Fit, tolerance: float) -> str | None:
    """Two loggers each of which is off by what it differs from the other, within this share of that."""
    target, data = fitted.target, fitted.target.replica.data
    scatter = fitted.scatter.with_usual_offsets()
    weights, place = scatter.weigh(fitted.innovations), np.full(target.used.shape, -1)
    place[target.used] = np.arange(len(weights))
    swaps = {}
    for one, other in combinations(np.flatnonzero(data.is_pressure).tolist(), 2):
        both = np.flatnonzero(target.used[:, one] & target.used[:, other])
        readings = np.append(place[both, one], place[both, other])
        apart = target.measured[place[both, one]] - target.measured[place[both, other]]
        if not len(both) or np.abs(apart).mean() < _LEAST_SWAP:
            continue
        errors = np.kron(np.diag([1, -1]), apart)  # of each of the two, if they were swapped
        pull = errors @ weights[readings]
        information = errors @ scatter.precision[np.ix_(readings, readings)] @ errors.T
        shares, saved = np.linalg.solve(information, pull), 2 * pull.sum() - information.sum()
        if saved > _CLEAR_SWAP and np.abs(shares - 1).max() < tolerance:
            swaps[f"{data.names[one]} and {data.names[other]}"] = saved
    return max(swaps, key=swaps.__getitem__, default=None)


def check_plausible(fitted: Fit, modelled: Floats) -> None:
    """`modelled` is the run of the user's own model."""
    target, data = fitted.target, fitted.target.replica.data
    if not target.is_pressure.any():
        return
    offset = float(np.median(np.abs(fitted.offsets[np.unique(target.sensor[target.is_pressure])])))
    left = float(np.median(np.abs(fitted.residuals - fitted.offsets[target.sensor])[target.is_pressure]))
    at_limit = fitted.unknowns.at_limit(fitted.coordinates, _PINNED)
    if max(offset, left) > ABSURD or (at_limit.mean() > 0.5 and max(offset, left) > ABSURD / 5):
        source = data.observed.readings.source
        raise ImplausibleError(
            f"No plausible roughness fits {source}: the typical logger stays {max(offset, left):.3g} m from the model. "
            + " ".join(_causes(data, modelled))
        )


def _causes(data: FieldData, modelled: Floats) -> Iterator[str]:
    yield from (each for each in data.observed.warnings if LOOKS_LIKE in each)
    both = np.isfinite(data.values + modelled) & data.is_pressure
    level = np.where(both, modelled, 0).sum(axis=1) / np.maximum(both.sum(axis=1), 1)
    both &= (level >= np.quantile(level[both.any(axis=1)], 0.75))[:, None]  # when roughness matters least
    read, model = data.values[both], modelled[both]
    ratio, shift = float(read @ model / (model @ model)), float(np.median(read - model))
    by_ratio, by_shift, as_it_is = (np.median(np.abs(read - each)) for each in (ratio * model, model + shift, model))
    if clock := wrong_clock(data, modelled):
        yield clock
    if min(by_ratio, by_shift) > as_it_is / 3:
        yield "Check that the loggers are at the right nodes, and that pumps and valves were as the model has them."
    elif by_ratio < by_shift and not 1 / _NEAREST_UNIT < ratio < _NEAREST_UNIT:
        yield f"The readings are {ratio:.3g} times the model's: the likely cause is their unit (--pressure-unit)."
    else:
        absolute = " They may be absolute pressures." * (abs(shift - _ATMOSPHERE) < 1.5)
        yield (
            f"All read about {abs(shift):.3g} m {'above' if shift > 0 else 'below'} the model: the likely cause is "
            f"a source's head, a valve's setting, the datum of the elevations or the unit.{absolute}"
        )


def wrong_clock(data: FieldData, modelled: Floats) -> str | None:
    """Whether the pressures rise and fall as the model's do, but some hours apart."""
    rows = np.flatnonzero(np.isfinite(modelled[:, data.is_pressure]).all(axis=1) & ~data.is_test)
    seconds = data.observed.seconds[rows]
    if len(rows) < 12 or np.ptp(seconds) < DAY / 2:
        return None
    read, model = (each[rows][:, data.is_pressure] for each in (data.values, modelled))
    read, model = (each[:, np.isfinite(read).any(axis=0)] for each in (read, model))
    read, unexplained = read - np.nanmean(read, axis=0), {}
    for hours in range(-11, 13):
        moved = np.transpose([np.interp(seconds + 3600 * hours, seconds, each, period=DAY) for each in model.T])
        moved = np.where(np.isnan(read), 0, moved - moved.mean(axis=0))
        together = max(np.nansum(read * moved), 0)
        unexplained[hours] = 1 - together**2 / max(np.nansum(read**2) * (moved**2).sum(), 1e-12)
    best = min(unexplained, key=unexplained.__getitem__)
    if not best or unexplained[best] > min(unexplained[0] / 3, 0.3):
        return None
    return (
        f"The readings follow the model's day {counted(abs(best), 'hour')} {'early' if best > 0 else 'late'}: "
        "check the loggers' clock, --timezone and the model's start time."
    )


def doubts(fitted: Fit) -> Iterator[str]:
    """What the fit has had to set aside or to stretch."""
    target, data, allowance = fitted.target, fitted.target.replica.data, fitted.scatter.allowance
    names = np.array(data.names)
    if (outliers := allowance.outliers > 0).any():
        counts = np.bincount(target.sensor[outliers])
        culprits = [f"{names[each]} ({counts[each]})" for each in np.argsort(-counts) if counts[each]]
        yield f"The fit gives next to no weight to {counted(int(outliers.sum()), 'outlier')}: {some(culprits)}."
        in_tests = data.is_test[target.rows[target.place[outliers]]].sum()
        if in_tests > max(outliers.sum() / 2, 1):
            yield f"{in_tests} of the outliers are in hydrant tests: check the tests' flows, unit and times."
    if len(far := np.flatnonzero(allowance.datums)):
        listed = some([f"{names[each]} ({fitted.offsets[each]:+.2f} m)" for each in far])
        yield f"The offset of {listed} is more than --offset allows. Check the logger's height and its node."
        if pair := _swapped(fitted, _LIKELY_SWAP):
            yield f"The loggers {pair} may be swapped. If so, the fit is bent: say where they stood with --loggers."
    offsets = fitted.offsets[np.unique(target.sensor[target.is_pressure])]
    if len(offsets) > 2 and abs(offsets.mean()) > 3.5 * target.error.offset / np.sqrt(len(offsets)) > 0:
        yield (
            f"The offsets average {offsets.mean():+.2f} m, which is unlikely of loggers. "
            "Check the heads of the sources and the settings of the regulating valves."
        )
    if (scale := fitted.scatter.scale("noise")) > 2:
        yield (
            f"The readings scatter by {scale * target.error.noise:.2g} m about the calibrated model, and the "
            "deviations allow for that. Something other than roughness is off: demands, pumps, tanks or the clock."
        )
    left = fitted.residuals - fitted.offsets[target.sensor]
    if target.is_pressure.any() and "noise" not in target.limits and fitted.value > 4 * len(left) + 20:
        scatter = np.sqrt((left[target.is_pressure] ** 2).mean())
        yield f"The readings scatter by {scatter:.2g} m, far more than --noise allows: the deviations are too small."
    for sensor in np.unique(target.sensor[~target.is_pressure]):
        read, misses = target.measured[target.sensor == sensor], left[target.sensor == sensor]
        share = _STEADY_METER_MISS if abs(miss := misses.mean()) > misses.std() > 0 else _METER_MISS
        if abs(miss) > max(share * np.abs(read).mean(), 2 * target.error.flow_noise):
            advice = (
                "" if fitted.unknowns.zones else " A leak would do that, or demands that are off: give --fit-demand."
            )
            yield f"The meter {names[sensor]} stays {miss:+.3g} L/s from the calibrated model.{advice}"
