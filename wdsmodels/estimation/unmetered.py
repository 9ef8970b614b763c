"""Switches that no meter watches, read off the pressures. One that runs when the model's does not is like a leak."""

from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.covariance import ErrorEffects, of_boundaries, sensor_noise
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import TINY, Gaussian, gram
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import SWITCHING


class SwitchFinder:
    """A greedy search: switch the link whose other state explains a row best, while that is worth its price."""

    def __init__(self, replay: Replay, sensors: Sensors, errors: ErrorModel) -> None:
        self._replay, self._every_sensor = replay, sensors
        self._sensors = sensors.only(sensors.is_compared)
        self._errors = replace(
            errors,
            offset=max(errors.offset, SWITCHING.least_offset),
            flow_noise=max(errors.flow_noise, SWITCHING.least_flow_noise),
        )
        self._regime, self._linearised_at = b"", -np.inf
        self._covariance = self._by_leak = np.empty((0, 0))

    def settle(self, row: Floats, is_faulty: Mask | bool = False) -> list[tuple[int, bool]]:
        """Gives each link that it switched, and whether that is now open. The state must be solved, and stays so.

        A sensor that `is_faulty` is no evidence. If it is a switch's meter, it still says whether that runs.
        """
        replay, sensors = self._replay, self._every_sensor
        free = replay.switches.unwatched(sensors.only(~np.isnan(row))).tolist()
        values = np.where(is_faulty, np.nan, row)[sensors.is_compared]
        present = ~np.isnan(values)
        switched: list[tuple[int, bool]] = []
        while free and present.sum() > 1 and len(switched) < SWITCHING.most_switched:
            if (best := self._best_switch(free, values, present)) is None:
                break
            replay.switches.switch(*best)
            replay.solve_again()
            switched.append(best)
            free.remove(best[0])
        return switched

    def _best_switch(self, free: list[int], values: Floats, present: Mask) -> tuple[int, bool] | None:
        replay = self._replay
        self._linearise()
        errors = Gaussian(self._covariance[np.ix_(present, present)])

        def residuals() -> Floats:
            return (values - self._sensors.read(replay))[present]

        good_fit = SWITCHING.good_fit_of_few if len(free) <= SWITCHING.few else SWITCHING.good_fit_of_many
        if errors.chi_square(residuals()) < good_fit * present.sum():
            return None
        leaks = errors.whiten(self._by_leak[:, present])
        to_beat = _cost(residuals(), errors, leaks) - SWITCHING.switch_price
        best, is_open = None, replay.open_links()
        for link in free:
            with replay.switches.trying(link, not is_open[link]) as is_possible:
                if is_possible and (cost := _cost(residuals(), errors, leaks)) < to_beat:
                    best, to_beat = (link, not is_open[link]), cost
        replay.solve_again()
        return best

    def _linearise(self) -> None:
        """Anew for another regime, or when the last linearisation has grown old."""
        replay, regime = self._replay, self._replay.regime().tobytes()
        if regime == self._regime and replay.seconds - self._linearised_at < SWITCHING.fresh_seconds:
            return
        self._regime, self._linearised_at = regime, replay.seconds
        try:
            jacobian = replay.jacobian(self._sensors)
        except InputError:
            if self._covariance.size:  # the last one will do
                return
            raise
        read_tanks = self._every_sensor.elements[self._every_sensor.is_tank]
        own = sensor_noise(jacobian, self._errors) ** 2 + self._errors.offset**2 * self._sensors.is_pressure
        of_network = ErrorEffects.of(jacobian, self._errors, read_tanks).covariance() + gram(of_boundaries(jacobian))
        self._covariance = of_network + np.diag(own)
        self._by_leak = jacobian.by_leak


def _cost(residuals: Floats, errors: Gaussian, whitened_leaks: Floats) -> float:
    """−2 ln of the likelihood of a row under Student's t: (n + ν) ln(ν + χ²).

    The χ² may be lowered by the best single leak or by the worst logger, each at its price. Otherwise a switch
    would be taken to explain either.
    """
    whitened = errors.whiten(residuals)
    scores = np.maximum(whitened_leaks @ whitened, 0)
    by_leak = (scores**2 / (np.square(whitened_leaks).sum(axis=1) + TINY)).max(initial=0)
    by_logger = np.square(errors.studentised(residuals)).max()
    chi_squares = np.maximum(whitened @ whitened - np.array([0, by_logger, by_leak]), 0)
    prices = np.array([0, SWITCHING.logger_price, SWITCHING.leak_price])
    costs = (len(residuals) + SWITCHING.freedom) * np.log(SWITCHING.freedom + chi_squares) + prices
    return float(costs.min())
