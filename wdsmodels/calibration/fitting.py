"""The likeliest values, by Gauss-Newton in the space of the readings.

The *coordinates* x are the fitted values, transformed so that their prior is N(0, I); see `Unknowns`. The objective is
rᵀC⁻¹r + xᵀx, where r are the readings less the model at x, and C is the covariance of all errors but those of the
values. With J as readings × coordinates at the present x, the innovations are v = r + Jx, and the minimum of the
linearised objective is at Jᵀ(JJᵀ + C)⁻¹v. That is equation 6 of docs/estimation.md.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.calibration.replica import Derivatives, Replica
from wdsmodels.calibration.tuning import FITTING, PRIORS, SCALES
from wdsmodels.calibration.unknowns import Unknowns
from wdsmodels.errors import InputError
from wdsmodels.estimation.alterations import Alteration
from wdsmodels.estimation.covariance import ScaleLimits
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import Gaussian
from wdsmodels.estimation.robust import Adaptation, RobustCovariance
from wdsmodels.problems.search import Clock

OF_VALUES = ("pipes", "groups", "other values")
"""The parts of the innovations' covariance that the prior of the fitted values gives: JJᵀ."""


@dataclass(frozen=True, eq=False)
class Target:
    """The readings to fit. Flat arrays run over those that are `used`, row by row."""

    replica: Replica
    rows: Ints
    used: Mask
    """Rows × sensors."""
    errors: ErrorModel
    limits: ScaleLimits
    """Within which the fit may rescale the errors."""
    clock: Clock = field(default_factory=Clock)
    is_brief: bool = False
    """Whether its fits take only a few steps."""

    @cached_property
    def row_of(self) -> Ints:
        """Each reading's place among `rows`."""
        return np.nonzero(self.used)[0]

    @cached_property
    def sensor_of(self) -> Ints:
        return np.nonzero(self.used)[1]

    @cached_property
    def measured(self) -> Floats:
        return self.replica.data.values[self.rows][self.used]

    @cached_property
    def is_pressure(self) -> Mask:
        return self.replica.data.sensors.is_pressure[self.sensor_of]

    @property
    def is_large(self) -> bool:
        return len(self.replica.network.link_ids) * len(self.sensor_of) >= FITTING.large_survey

    def without(self, sensors: Mask) -> Self:
        return replace(self, used=self.used & ~sensors)

    def residuals(self, alteration: Alteration) -> Floats | None:
        """On full hydraulics; None where those fail."""
        try:
            residuals = self.measured - self.replica.predict(alteration, self.rows)[self.used]
        except InputError:
            return None
        return residuals if np.isfinite(residuals).all() else None

    def at(self, unknowns: Unknowns, coordinates: Floats, adaptation: Adaptation | None = None) -> "Fit":
        derivatives = self.replica.linearise(unknowns.alteration(coordinates), self.rows, self.errors, unknowns.zones)
        return Fit(self, unknowns, coordinates, derivatives, adaptation or self.no_adaptation())

    def no_adaptation(self) -> Adaptation:
        return Adaptation({}, np.zeros(len(self.sensor_of)), np.zeros(self.used.shape[1]))


@dataclass(eq=False)
class Fit:
    """Some values, and the problem linearised at them."""

    target: Target
    unknowns: Unknowns
    coordinates: Floats
    derivatives: Derivatives
    adaptation: Adaptation
    """To start from."""
    steps: int = 0
    converged: bool = False
    is_far: bool = False
    """From the answer. The residuals then say more of the linearisation than of the errors."""

    @cached_property
    def alteration(self) -> Alteration:
        return self.unknowns.alteration(self.coordinates)

    @cached_property
    def residuals(self) -> Floats:
        return self.target.measured - self.derivatives.modelled[self.target.used]

    @property
    def explained(self) -> Floats:
        """Jx: what the fitted values add to each reading, on this linearisation."""
        return self._linear[0]

    @property
    def innovations(self) -> Floats:
        """The residuals of the prior, on this linearisation."""
        return self.residuals + self.explained

    @property
    def covariance_as_given(self) -> RobustCovariance:
        """Of the innovations, with the adaptation that it started from."""
        return self._linear[1]

    @cached_property
    def covariance(self) -> RobustCovariance:
        """Of the innovations, adapted to them. Far off, all counts as noise: demands could excuse any misfit."""
        given = self.covariance_as_given
        if not self.is_far:
            return given.adapted(self.innovations, self.target.limits)
        plain = given.rescaled({**SCALES.of_demand_far_off, **given.scales})
        return plain.adapted(self.innovations, SCALES.far_off, sets_aside=False)

    def objective(self, coordinates: Floats, residuals: Floats | None) -> float:
        """−2 ln of the posterior, with the offsets and the errors of demand at their likeliest."""
        if residuals is None:
            return np.inf
        return self._about_values.chi_square(residuals) + float(coordinates @ coordinates)

    @property
    def value(self) -> float:
        return self.objective(self.coordinates, self.residuals)

    @cached_property
    def offset_variances(self) -> Floats:
        """Of each sensor, before the readings."""
        stated = self.target.errors.offset**2 * self.target.replica.data.sensors.is_pressure
        return stated + self.covariance.wrong_heights

    @cached_property
    def offsets(self) -> Floats:
        """Of each sensor, its reading less the true pressure: its prior variance times its score."""
        weights = self._about_values.weigh(self.residuals)
        return self.offset_variances * sum_by(self.target.sensor_of, weights, len(self.offset_variances))

    def jacobian(self, coordinates: Floats | None = None) -> Floats:
        """Readings × coordinates; it is large, and so is not kept. At other coordinates, only the bounds act anew."""
        mixing = self.unknowns.mixing
        _, slopes = self.unknowns.bounded(mixing @ (self.coordinates if coordinates is None else coordinates))
        values_by_coordinate = csr_array(mixing * slopes[:, None])
        jacobian = np.empty((len(self.residuals), mixing.shape[1]))
        derivatives, pipes = self.derivatives, self.unknowns.network.pipes
        for row, sensors in enumerate(self.target.used):
            readings = self.target.row_of == row
            by_roughness = derivatives.by_link[row, sensors][:, pipes] * derivatives.loss_by_roughness[row]
            jacobian[readings] = np.hstack((by_roughness, self._by_other_values[readings])) @ values_by_coordinate
        return jacobian

    def minimum(self) -> tuple[Floats, float]:
        """The coordinates that minimise the objective if the hydraulics are linear, and its value there.

        The bounds on the values are not linear, so this takes Gauss-Newton steps of its own, with no hydraulic solve.
        """
        best, value = self.coordinates, self.value
        weights = self.covariance.gaussian.weigh(self.innovations)
        goal, promised = weights @ self.jacobian(), float(weights @ self.innovations)
        for _ in range(FITTING.inner_steps):
            earlier = value
            best, value = self._towards(goal, promised, best, value)
            if abs(value - promised) < FITTING.converged or earlier - value < FITTING.inner_converged:
                break
            jacobian = self.jacobian(best)
            innovations = self._linear_residuals(best) + jacobian @ best
            covariance = jacobian @ jacobian.T + self.covariance.matrix(without=OF_VALUES)
            weights = Gaussian(covariance, overwrite=True).weigh(innovations)
            goal, promised = weights @ jacobian, float(weights @ innovations)
        return best, value

    def _towards(self, goal: Floats, promised: float, start: Floats, value: float) -> tuple[Floats, float]:
        """The best of some ever shorter strides from the start, on the linear hydraulics; and its value."""
        best = start
        for stride in FITTING.strides:
            tried = start + stride * (goal - start)
            its_value = self.objective(tried, self._linear_residuals(tried))
            is_past_the_best = its_value >= value and best is not start
            if its_value < value:
                best, value = tried, its_value
            if is_past_the_best or abs(value - promised) < FITTING.converged:
                break
        return best, value

    def _linear_residuals(self, coordinates: Floats) -> Floats:
        unknowns, derivatives = self.unknowns, self.derivatives
        change = unknowns.values(coordinates) - unknowns.values(self.coordinates)
        losses = np.zeros(derivatives.head_drop.shape, dtype=np.float32)
        losses[:, unknowns.network.pipes] = derivatives.loss_by_roughness * change[: unknowns.pipes]
        by_roughness = (derivatives.by_link @ losses[:, :, None])[self.target.used][:, 0]
        return self.residuals - by_roughness - self._by_other_values @ change[unknowns.pipes :]

    @cached_property
    def _by_other_values(self) -> Floats:
        """Readings × the values of the zones, the heads and the throttled links."""
        derivatives, target = self.derivatives, self.target
        throttled = [each for each in self.alteration.anomalies if each.loss]
        links = np.array([each.link for each in throttled], dtype=np.int64)
        losses = derivatives.velocity_head[:, links] * [each.loss for each in throttled]
        heads = [target.replica.heads.index(head) for head in self.unknowns.heads]
        by_loss = derivatives.by_link[:, :, links] * losses[:, None]
        return np.concatenate((derivatives.by_zone, derivatives.by_head[:, :, heads], by_loss), axis=2)[target.used]

    def _of_settings(self) -> Floats:
        """Rows × sensors × sensors. A valve that is not set as the model says may follow the flow or the clock."""
        valves = [self.target.replica.heads.index(head) for head in self.unknowns.heads if head.is_valve]
        effects = PRIORS.setting_swing * self.derivatives.by_head[:, :, valves]
        return effects @ effects.transpose(0, 2, 1)

    @cached_property
    def _about_values(self) -> Gaussian:
        """C: how the readings scatter about the model, given its values."""
        return Gaussian(self.covariance.matrix(without=OF_VALUES), overwrite=True)

    @cached_property
    def _linear(self) -> tuple[Floats, RobustCovariance]:
        """Demands and levels are off anew in each row, and a logger's offset is the same in all."""
        target, errors, derivatives, jacobian = self.target, self.target.errors, self.derivatives, self.jacobian()
        row_of, sensor_of = target.row_of, target.sensor_of
        is_flow = target.replica.data.sensors.is_flow[sensor_of]

        def within_rows(blocks: Floats) -> Floats:
            return blocks[row_of[:, None], sensor_of[:, None], sensor_of] * (row_of[:, None] == row_of)

        parts = {
            "demand": within_rows(derivatives.of_demand),
            "common": within_rows(derivatives.of_common),
            "offset": errors.offset**2 * ((sensor_of[:, None] == sensor_of) & target.is_pressure),
            "noise": errors.noise**2 * ~is_flow,
            "meters": errors.of_meters(target.measured) ** 2 * is_flow,
        }
        columns = np.hsplit(jacobian, [self.unknowns.pipes, self.unknowns.of_roughness])
        parts |= {name: own @ own.T for name, own in zip(OF_VALUES, columns, strict=True) if own.size}
        if_any = {"levels": derivatives.of_levels, "unknown": derivatives.of_unknown, "settings": self._of_settings()}
        parts |= {name: within_rows(blocks) for name, blocks in if_any.items() if blocks.any()}
        return jacobian @ self.coordinates, RobustCovariance.of(parts, sensor_of, self.adaptation)


def fit(target: Target, unknowns: Unknowns, start: Floats, near: Fit | None = None) -> Fit:
    """It starts with the errors of a fit that is `near`. From far off, plain least squares comes first."""
    if near is None:
        rough = _descend(replace(target.at(unknowns, start), is_far=True), FITTING.near, FITTING.most_steps)
        first = replace(rough, is_far=False, adaptation=target.no_adaptation(), converged=False)
        return _descend(first, FITTING.converged, FITTING.brief_first_steps if target.is_brief else FITTING.most_steps)
    adaptation = target.no_adaptation()._replace(scales=near.covariance.scales)
    most_steps = FITTING.large_steps if target.is_large else FITTING.most_steps
    if target.is_brief:
        most_steps = FITTING.brief_steps
    return _descend(target.at(unknowns, start, adaptation), FITTING.converged, most_steps)


def _descend(now: Fit, tolerance: float, most_steps: int) -> Fit:
    """Each step goes to the minimum of the linearised objective, or as far towards it as full hydraulics bear out."""
    target, first = now.target, now.steps
    while now.steps < first + most_steps and not (now.steps and target.clock.stopped):
        goal, promised = now.minimum()
        # No stride may gain at a kink, such as where a valve starts to regulate.
        if now.value - promised < tolerance or (step := _line_search(now, goal)) is None:
            now.converged = True
            break
        coordinates, gain = step
        following = target.at(now.unknowns, coordinates, now.covariance.adaptation)
        now = replace(following, steps=now.steps + 1, is_far=now.is_far)
        if gain < FITTING.converged:
            now.converged = True
            break
    return now


def _line_search(now: Fit, goal: Floats) -> tuple[Floats, float] | None:
    """The first point towards the goal that lowers the objective on full hydraulics, and by how much."""
    unknowns, step = now.unknowns, goal - now.coordinates
    for stride in FITTING.strides:
        coordinates = now.coordinates + stride * step
        gain = now.value - now.objective(coordinates, now.target.residuals(unknowns.alteration(coordinates)))
        if gain > 0:
            return coordinates, gain
    return None
