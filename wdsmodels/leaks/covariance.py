"""The core's model of error, carried over several loadings."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.covariance import CovarianceModel, ErrorEffects, of_boundaries, sensor_noise
from wdsmodels.estimation.districts import of_districts
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import Gaussian, across, gram
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.probe import Leaks
from wdsmodels.estimation.tuning import EVIDENCE, OPERATION
from wdsmodels.leaks.loadings import Loadings
from wdsmodels.leaks.tuning import FITTING


def of_network(loadings: Loadings, errors: ErrorModel) -> CovarianceModel:
    """The covariance of the residuals through the network: all but the sensors' own errors.

    Each part is the Gram matrix of its effects, times the correlation of its cause between two residuals. Roughness
    is the same in all loadings. Of the other errors, a share λ lasts and the rest is new in each loading. What is new
    of demand averages away over a loading's hours, and comes twice where there is a baseline.
    """
    read_tanks = loadings.sensors.elements[loadings.sensors.is_tank]
    effects = [ErrorEffects.of(jacobian, errors, read_tanks) for jacobian in loadings.jacobians]
    roughness = [each.all_roughness for each in effects]
    for place, loading in enumerate(loadings.each):
        if loading.baseline:  # which cancels it, but for what differs between the two states
            roughness[place] -= ErrorEffects.of(loading.baseline.jacobian(), errors).all_roughness

    lasting = FITTING.lasting_share
    same_loading = loadings.loading_of[:, None] == loadings.loading_of
    correlation = lasting + (1 - lasting) * same_loading
    hours = np.array([loading.hours for loading in loadings.each])[loadings.loading_of]
    passing = (1 + loadings.has_baseline) * (1 - lasting) * same_loading / hours
    parts = {
        "roughness": gram(loadings.end_to_end(roughness)),
        "demand": gram(loadings.end_to_end([each.all_demand for each in effects])) * (lasting + passing),
        "levels": gram(loadings.end_to_end([each.levels for each in effects])) * correlation,
        "switches": gram(OPERATION.wrong_switch * loadings.lasting_switch_effects()) * correlation,
    }
    districts = [errors.demand_error * each for each in _of_districts(loadings)]
    parts["districts"] = gram(loadings.end_to_end(districts)) * (lasting + passing)
    if wander := [loading.wander for loading in loadings.each if loading.wander is not None]:
        parts["wander"] = gram(loadings.end_to_end(wander)) * same_loading
    return CovarianceModel(parts)


def _of_districts(loadings: Loadings) -> list[Floats]:
    """Districts × sensors, in each loading. A district ends at the links that are shut in all of them."""
    is_shut = ~np.any([jacobian.state.is_open for jacobian in loadings.jacobians], axis=0)
    return [of_districts(jacobian, is_shut) for jacobian in loadings.jacobians]


def of_sensors(loadings: Loadings, errors: ErrorModel) -> Floats:
    """The covariance of the sensors' own errors. The share λ of a sensor's noise lasts, and all of its offset.

    The boundaries are free in each loading. They stand here, since the readings may scale the network's errors to 0.
    """
    noise = [np.hypot(sensor_noise(each.probe.jacobian(), errors), each.standard_errors) for each in loadings.each]
    sizes = np.maximum(loadings.end_to_end(noise), EVIDENCE.rounding)
    same_sensor = loadings.sensor_of[:, None] == loadings.sensor_of
    correlation = FITTING.lasting_share * same_sensor + (1 - FITTING.lasting_share) * np.eye(len(sizes))
    offset = 0.0 if loadings.has_baseline else errors.offset
    own = np.outer(sizes, sizes) * correlation + offset**2 * (same_sensor & loadings.is_pressure)
    same_loading = loadings.loading_of[:, None] == loadings.loading_of
    return own + gram(loadings.combined(of_boundaries)) * same_loading


def of_distortion(loadings: Loadings, errors: ErrorModel, leaks: Leaks, others: Floats) -> Floats:
    """The covariance that wrong roughness puts in the effect of these leaks, which no baseline cancels.

    The part that only makes them look larger or smaller, under the `others` errors, is left out. As noise, it would
    explain them away.
    """
    signal = loadings.change(leaks) if errors.roughness_error else np.zeros(1)
    if not (np.isfinite(signal).all() and signal.any()):
        return np.zeros_like(others)
    with_leaks = loadings.combined(Jacobian.by_roughness_share, leaks)
    effects = errors.roughness_error * (with_leaks - loadings.combined(Jacobian.by_roughness_share))
    return gram(across(signal, effects, Gaussian(others)))
