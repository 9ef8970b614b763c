"""The covariance of readings about the model, as a sum of named parts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import TINY, Gaussian, gram
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.network.model import NodeKind

Scale = float | Floats
ScaleLimits = Mapping[str, tuple[Scale, Scale]]


class ErrorEffects(NamedTuple):
    """What one standard deviation of each independent error of the network does to the readings: causes × sensors."""

    demand: Floats
    common_demand: Floats
    roughness: Floats
    common_roughness: Floats
    levels: Floats

    @classmethod
    def of(cls, jacobian: Jacobian, errors: ErrorModel, read_tanks: Ints | None = None) -> Self:
        """A tank that is read is known as well as its logger and the model together say."""
        by_demand = jacobian.by_demand_share(np.abs(jacobian.state.demand))
        by_roughness = errors.roughness_error * jacobian.by_roughness_share()
        tanks = np.flatnonzero(jacobian.network.node_kind == NodeKind.TANK)
        if_read = errors.level_error * errors.noise / (np.hypot(errors.level_error, errors.noise) + TINY)
        level_errors = np.where(np.isin(tanks, [] if read_tanks is None else read_tanks), if_read, errors.level_error)
        return cls(
            demand=errors.demand_error * by_demand,
            common_demand=errors.common_demand_error * by_demand.sum(axis=0, keepdims=True),
            roughness=by_roughness,
            common_roughness=by_roughness.sum(axis=0, keepdims=True),
            levels=level_errors[:, None] * jacobian.by_level(tanks),
        )

    @property
    def all_demand(self) -> Floats:
        return np.vstack((self.demand, self.common_demand))

    @property
    def all_roughness(self) -> Floats:
        return np.vstack((self.roughness, self.common_roughness))

    def covariance(self) -> Floats:
        """Of all together, at one time."""
        return gram(np.vstack(self))


def of_boundaries(jacobian: Jacobian, silent: Mapping[str, float] | None = None) -> Floats:
    """Boundaries × sensors: the effect of one standard deviation of each.

    That is so large that only its sensor fixes it. So the sensor's own noise, offset and faults count at all the
    others. For one that is `silent`, by name, it is the deviation of what that usually reads.
    """
    sensors, effects = jacobian.sensors, jacobian.by_boundary.copy()
    for effect, column in zip(effects, sensors.boundaries, strict=True):
        if silent and sensors[column].name in silent:
            effect *= min(silent[sensors[column].name] / (abs(effect[column]) + TINY), 1)
    return effects


def sensor_noise(jacobian: Jacobian, errors: ErrorModel) -> Floats:
    """The standard deviation of each sensor's own error in one reading, in that state."""
    sensors = jacobian.sensors
    return np.where(sensors.is_flow, errors.of_meters(sensors.gross_flows(jacobian.state)), errors.noise)


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """C = Σ scaleₖ² · partₖ.

    A part is a matrix, or only a diagonal. A diagonal may have a scale for each reading. A scale is 1 unless given.
    """

    parts: Mapping[str, Floats]
    scales: Mapping[str, Scale] = field(default_factory=dict)

    def scale(self, name: str) -> Scale:
        return self.scales.get(name, 1.0)

    def matrix(self, without: Collection[str] = ()) -> Floats:
        size = len(next(iter(self.parts.values())))
        total, diagonal = np.zeros((size, size)), np.zeros(size)
        for name, part in self.parts.items():
            if name in without:
                continue
            if part.ndim == 1:
                diagonal += np.square(self.scale(name)) * part
            else:  # in place: a temporary of this size costs more than the sum
                blas.daxpy(part.ravel(), total.ravel(), a=self.scale(name) ** 2)
        total[np.diag_indices(size)] += diagonal
        return total

    @cached_property
    def gaussian(self) -> Gaussian:
        return Gaussian(self.matrix(), overwrite=True)

    def rescaled(self, scales: Mapping[str, Scale]) -> Self:
        return replace(self, scales={**self.scales, **scales})

    def with_parts(self, parts: Mapping[str, Floats]) -> Self:
        return replace(self, parts={**self.parts, **parts})

    def only(self, readings: Mask) -> Self:
        parts = {name: part[np.ix_(*[readings] * part.ndim)] for name, part in self.parts.items()}
        return replace(self, parts=parts)

    def likelier_scales(self, samples: Floats, limits: ScaleLimits) -> dict[str, Scale]:
        """One step towards the variance components that make the samples, a row each, likeliest.

        With P = C⁻¹ and w = Pr, the likelihood is stationary in the scale of a part A where the mean of wᵀAw equals
        tr(PA). MacKay's fixed point multiplies its variance by the ratio of the two. Only the parts in `limits` move.
        """
        precision = self.gaussian.precision
        weights = np.atleast_2d(samples) @ precision
        scales: dict[str, Scale] = {}
        seen: Any
        expected: Any
        for name, (least, most) in limits.items():
            part, scale = self.parts[name], self.scale(name)
            if part.ndim == 2:
                seen = np.vdot(weights @ part, weights) / len(weights)
                expected = np.vdot(precision, part)
            else:
                seen = np.square(weights).mean(axis=0) * part
                expected = precision.diagonal() * part
                if np.ndim(scale) == 0:
                    seen, expected = seen.sum(), expected.sum()
            ratio = np.where(expected > 0, np.maximum(seen, 0) / (expected + TINY), 1.0)
            scales[name] = np.clip(scale * np.sqrt(ratio), least, most)
        return scales
