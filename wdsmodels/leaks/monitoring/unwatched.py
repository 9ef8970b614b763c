"""Tanks and switches that have no sensor. Left to itself, the model's run of them soon falls out of step."""

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import Gaussian, gram
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.estimation.unmetered import SwitchFinder
from wdsmodels.leaks.monitoring.tuning import RESIDUALS


class Unwatched:
    """They follow the readings if the switches are few, and otherwise the model's own controls."""

    def __init__(self, replay: Replay, sensors: Sensors, errors: ErrorModel) -> None:
        self._replay, self._errors = replay, errors
        self.links = replay.switches.unwatched(sensors)
        self.tanks = replay.tanks_at(np.setdiff1d(replay.tanks, sensors.elements[sensors.is_tank]))
        self._are_followed = len(self.links) <= RESIDUALS.most_followed
        self._are_steered = self._are_followed and len(self.tanks.nodes) > 0
        self._finder = SwitchFinder(replay, sensors, errors)

    def switch(self, measured: Floats, is_faulty: Mask) -> None:
        """Start or stop those whose other state explains the readings far better. Leaves the state solved."""
        if self._are_followed and len(self.links):
            self._finder.settle(measured, is_faulty)

    def steer(self, residual: Floats, jacobian: Jacobian, of_demand: Floats) -> None:
        """Move the levels by Kalman's update: σ² J (σ² JᵀJ + C)⁻¹ r, where σ is their error and C all the others'."""
        seen = ~np.isnan(residual)
        if not (self._are_steered and seen.any()):
            return
        effects = self._errors.level_error * jacobian.by_level(self.tanks.nodes)[:, seen]
        own = self._errors.offset**2 + self._errors.noise**2
        errors = Gaussian(of_demand[np.ix_(seen, seen)] + gram(effects) + own * np.eye(seen.sum()))
        self._shift(self._errors.level_error * effects @ errors.weigh(residual[seen]))

    def keep_free(self) -> None:
        """A steered tank is never taken to be full or empty. One that is acts like one at another level."""
        if self._are_steered:
            self._shift(0.0)

    def covariance(self, jacobian: Jacobian) -> Floats:
        """Of what they may do to the sensors for good, in the solved state. Leaves it solved."""
        level_error = self._errors.level_error * (RESIDUALS.steered_share if self._are_steered else 1)
        effects = level_error * jacobian.by_level(self.tanks.nodes).astype(float)
        if not self._are_followed:
            watched = jacobian.sensors.are_within(jacobian.determined)
            switched = self._replay.switches.effects(jacobian.sensors, self.links[: RESIDUALS.most_unwatched], watched)
            effects = np.vstack((effects, OPERATION.wrong_switch * switched))
        return gram(effects)

    def _shift(self, metres: Floats | float) -> None:
        levels = self._replay.tank_levels(self.tanks.nodes) + metres
        self._replay.set_tank_levels(self.tanks.nodes, self.tanks.kept_free(levels))
