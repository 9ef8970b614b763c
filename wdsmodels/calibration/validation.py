"""Errors before and after the fit, at times and at loggers that it did not see."""

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.calibration.fitting import OF_VALUES, Fit
from wdsmodels.estimation.findings import PressureErrors, ValidationCheck

BANDS = (0.5, 0.75, 2.0)  # m


def errors(residuals: Floats) -> PressureErrors:
    sizes = np.abs(residuals)
    within = {f"{band:g}": float((sizes <= band).mean()) for band in BANDS}
    return PressureErrors(rmse=float(np.sqrt((sizes**2).mean())), largest=float(sizes.max()), within=within)


def check(before: Floats, after: Floats, among: Mask) -> ValidationCheck | None:
    """Of the residuals that are `among` those asked for, and that both models have. None if there are none."""
    if not (both := among & np.isfinite(before) & np.isfinite(after)).any():
        return None
    old, new = errors(before[both]), errors(after[both])
    return ValidationCheck(readings=int(both.sum()), before=old, after=new, helps=new.rmse < old.rmse)


def left_out(fitted: Fit) -> Floats:
    """Rows × sensors: each logger's residuals, with no offset, had the values been fitted to the others alone.

    This is exact for the linearisation at the fit, and takes no further solve of the hydraulics. With P the
    precision and w = Pv, the weights without a logger's readings o are w − P[:, o] P[o, o]⁻¹ w[o].
    """
    target, covariance = fitted.target, fitted.covariance
    precision, weights = covariance.gaussian.precision, covariance.gaussian.weigh(fitted.innovations)
    residuals = np.full(len(weights), np.nan)
    for sensor in np.unique(target.sensor_of[target.replica.data.is_predicted[target.sensor_of]]):
        own = np.flatnonzero(target.sensor_of == sensor)
        without = weights - precision[:, own] @ np.linalg.solve(precision[np.ix_(own, own)], weights[own])
        explained = sum(part[own] @ without for name, part in covariance.parts.items() if name in OF_VALUES)
        residuals[own] = fitted.innovations[own] - explained
    table = np.full(target.replica.data.values.shape, np.nan)
    table[target.rows[target.row_of], target.sensor_of] = residuals
    return table
