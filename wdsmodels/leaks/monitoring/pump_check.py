"""A pump's meter is believed when it says that the pump has started or stands still, unless the pressures deny it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.gaussian import Gaussian, gram
from wdsmodels.leaks.monitoring.tuning import SENSOR_FAULTS as RULES


class PumpCheck:
    def __init__(self, switches: int) -> None:
        self._running = np.full(switches, np.nan)
        self._residuals = deque[Floats](maxlen=RULES.recent_hours)

    def denied(self, running: Floats, residuals_denying: Callable[[int | None], Floats]) -> int | None:
        """The switch whose meter is wrong in this hour, if any.

        `residuals_denying` solves the model with one switch against its meter, or none. It is last given the answer.
        """
        denied, residuals = None, residuals_denying(None)
        # One that runs on is not questioned, since its stopping could stand in for a burst.
        questioned = np.flatnonzero((running == 0) | (running > self._running)).tolist()
        if questioned and (misfit := self._misfit_if_unusual(residuals)):
            as_read = misfit(residuals)
            for switch in questioned:
                if misfit(residuals := residuals_denying(switch)) < RULES.misfit_left * as_read:
                    denied = switch
                    break
            else:
                residuals = residuals_denying(None)
        self._running = np.where(np.arange(len(running)) == denied, 1 - running, running)
        self._residuals.append(residuals)
        return denied

    def _misfit_if_unusual(self, residuals: Floats) -> Callable[[Floats], float] | None:
        """The Mahalanobis distance from the recent hours, since demands can move the loggers as far as a pump does.

        None unless these residuals are much further than the median hour.
        """
        recent = np.reshape(self._residuals, (len(self._residuals), len(residuals)))
        is_read = np.isfinite(residuals) & (np.isfinite(recent).sum(axis=0) >= RULES.fewest_recent_hours)
        if not is_read.any():
            return None
        usual = np.nanmean(recent[:, is_read], axis=0)
        if np.linalg.norm(residuals[is_read] - usual) < RULES.least_misfit:
            return None
        earlier = np.nan_to_num(recent[:, is_read] - usual)
        errors = Gaussian(gram(earlier) / len(earlier) + RULES.pump_check_noise**2 * np.eye(len(usual)))

        def misfit(other: Floats) -> float:
            return float(np.sqrt(errors.chi_square(other[is_read] - usual)))

        typical = np.median(np.linalg.norm(errors.whiten(earlier), axis=1))
        return misfit if misfit(residuals) > RULES.unusual_misfit * typical else None
