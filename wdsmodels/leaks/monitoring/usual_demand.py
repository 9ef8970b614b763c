"""The demand that the twin runs under: the model's own, or else that which the districts' meters showed while learning.

A model with twice the real demand has four times the head loss, and so has every leak's effect wrong. It is the
usual day that is imposed and never the hour's own balance, which would swallow a leak.
"""

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.gaussian import TINY, mean_of
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.leaks.monitoring.tuning import RESIDUALS


class UsualDemand:
    def __init__(self, replay: Replay, sensors: Sensors, seconds: Ints, rows: Floats) -> None:
        """From the first stretch's rows × sensors, at these times of the model's run."""
        self._replay = replay
        factors, own = np.ones((24, len(sensors.network.junction_ids))), np.zeros((24, len(replay.own_demand())))
        for hour in np.unique(seconds % DAY // HOUR).tolist():
            is_then = seconds % DAY // HOUR == hour
            means, own[hour] = mean_of(rows[is_then]), replay.demands_at(seconds[is_then]).mean(axis=0)
            districts = DistrictBalances.of(sensors, replay.never_open, ~np.isnan(means))
            factors[hour] = districts.factors(means, own[hour], known=np.zeros(own.shape[1]))
        districts = DistrictBalances.of(sensors, replay.never_open)
        #: Whether each junction's demand is another than the model's.
        self.is_scaled: Mask = np.isin(districts.of_junction, np.flatnonzero(_are_far_off(districts, own, factors)))
        self._factors = np.where(self.is_scaled, factors, 1.0)

    def at(self, seconds: Ints) -> Floats:
        """Times × junctions, in L/s."""
        own = self._replay.demands_at(seconds)
        return own * self._factors[seconds % DAY // HOUR] if self.is_scaled.any() else own


def _are_far_off(districts: DistrictBalances, own: Floats, factors: Floats) -> Mask:
    """The districts whose usual day is far from the model's, by the root mean square over its hours."""
    modelled, metered = (each @ districts.members().T for each in (own, own * factors))
    return np.linalg.norm(metered - modelled, axis=0) > RESIDUALS.wrong_demand * np.linalg.norm(modelled, axis=0) + TINY
