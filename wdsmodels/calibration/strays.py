"""Loggers that follow no calibrated model: far from it, and by no constant. An offset would only hide that."""

from collections.abc import Iterator

import numpy as np

from wdsmodels.arrays import Mask, sum_by
from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.tuning import DIAGNOSIS
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.messages import Notice


def stray_loggers(fitted: Fit) -> Mask:
    """Among the sensors: those that are absurdly far off at times, and many of whose readings are outliers."""
    target = fitted.target
    is_predicted = target.replica.data.is_predicted
    outliers = sum_by(target.sensor_of, (fitted.covariance.outliers > 0).astype(float), len(is_predicted))
    is_erratic = outliers > DIAGNOSIS.stray_share * target.used.sum(axis=0)
    far_readings = sum_by(target.sensor_of, 1.0 * (np.abs(fitted.residuals) > DIAGNOSIS.absurd), len(is_predicted))
    return is_predicted & is_erratic & (far_readings > 0)


def about_strays(sensors: Sensors, is_stray: Mask) -> Iterator[Notice]:
    if is_stray.any():
        template = (
            "The logger {sensors} is metres from every model that was tried, and by no constant; left out of the fit "
            "and its validation. It may be failing, or at another node, or the mains near it are not as modelled."
        )
        yield Notice("stray-logger", template, sensors=sensors.names_of(is_stray))
