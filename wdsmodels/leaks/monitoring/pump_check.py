"""A pump's meter is believed when it says that the pump has started or stands still, unless the pressures deny it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from wdsmodels.arrays import Floats, Mask

_FEWEST, _RECENT = 72, 168  # hours, whose residuals are what the loggers should go on to show
_LEAST_MISFIT, _UNUSUAL = 1.0, 3.0  # m over all loggers, and times what those hours had
_CLEAR = 0.4  # of the misfit: what may be left of it with the pump in its other state
_DISTRUSTED, _FAIR = 2, 0.8  # recent hours in which a meter was denied, from which that share will do
_NOISE = 0.1  # m


class PumpCheck:
    def __init__(self, switches: int) -> None:
        self._running = np.full(switches, np.nan)
        self._recent = deque[Floats](maxlen=_RECENT)
        self._denials = deque[Mask]([np.zeros(switches, dtype=bool)], maxlen=_RECENT)

    def denied(self, running: Floats, residual_with: Callable[[Floats], Floats]) -> Mask:
        """The meters that are wrong in this hour. `residual_with` solves the model, and is last given what is true."""
        residual, is_denied = residual_with(running), np.zeros(len(running), dtype=bool)
        # One that runs on is not doubted, since its stopping could stand in for a burst.
        doubted = np.flatnonzero((running == 0) | (running > self._running)).tolist()
        is_distrusted = np.sum(self._denials, axis=0) >= _DISTRUSTED
        if doubted and (misfit := self._misfit_if_unusual(residual, 1.0 if is_distrusted.any() else _UNUSUAL)):
            to_beat = np.where(is_distrusted, _FAIR, _CLEAR) * misfit(residual)
            for switch in [*doubted, -1]:  # last of all, none
                is_denied = np.arange(len(running)) == switch
                if misfit(residual := residual_with(np.abs(running - is_denied))) < to_beat[switch]:
                    break
        self._running = np.abs(running - is_denied)
        self._recent.append(residual)
        self._denials.append(is_denied)
        return is_denied

    def _misfit_if_unusual(self, residual: Floats, times: float) -> Callable[[Floats], float] | None:
        """Weighed by the recent covariance, since demands can move the loggers as far as a pump does."""
        recent = np.array(self._recent).reshape(len(self._recent), len(residual))
        is_read = np.isfinite(residual) & (np.isfinite(recent).sum(axis=0) >= _FEWEST)
        if not is_read.any():
            return None
        usual = np.nanmean(recent[:, is_read], axis=0)
        if np.linalg.norm(residual[is_read] - usual) < _LEAST_MISFIT:
            return None
        earlier = np.nan_to_num(recent[:, is_read] - usual)
        precision = np.linalg.inv(earlier.T @ earlier / len(earlier) + _NOISE**2 * np.eye(len(usual)))

        def misfit(other: Floats) -> float:
            return float(np.sqrt((deviation := other[is_read] - usual) @ precision @ deviation))

        typical = np.sqrt(np.median((earlier @ precision * earlier).sum(axis=1)))
        return misfit if misfit(residual) > times * typical else None
