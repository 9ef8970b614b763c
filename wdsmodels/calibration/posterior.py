"""How well the readings determine each fitted value: first-order second-moment analysis at the fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats
from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.tuning import PRIORS
from wdsmodels.estimation.gaussian import NINETY_PER_CENT

Fields = dict[str, Any]
_BLOCKS = 8  # of readings, that are multiplied out at a time to save memory


class Posterior:
    def __init__(self, fitted: Fit) -> None:
        self._fit, self._unknowns = fitted, fitted.unknowns
        self._whitened = fitted.covariance.gaussian.whiten(fitted.jacobian().T).T
        self._values = self._unknowns.mixing @ fitted.coordinates
        self._variances = self._variances_of(self._unknowns.mixing)
        self._factors = np.exp(self._unknowns.values(fitted.coordinates))
        self._low, self._high = np.exp(self._interval(np.sqrt(self._variances)))

    def _interval(self, deviations: Floats | float) -> tuple[Floats, Floats]:
        """Of 90% about each value, within its bounds."""
        reach = NINETY_PER_CENT * deviations
        low, _ = self._unknowns.bounded(self._values - reach)
        high, _ = self._unknowns.bounded(self._values + reach)
        return low, high

    def _variances_of(self, weights: csr_array) -> Floats:
        """Of each row's weighted sum w of the coordinates: ‖w‖² − ‖L⁻¹Jw‖², with LLᵀ the innovations' covariance."""
        removed = sum(((weights @ block.T) ** 2).sum(axis=1) for block in np.array_split(self._whitened, _BLOCKS))
        return np.maximum(weights.power(2).sum(axis=1) - removed, 0)

    def _record(self, place: int, before: float, own_variance: float) -> Fields:
        after = before * self._factors[place]
        record = _estimate(before, after, after * np.sqrt(self._variances[place]))
        return record | {
            "low": float(before * self._low[place]),
            "high": float(before * self._high[place]),
            "determined": bool(self._variances[place] < PRIORS.determined * own_variance),
        }

    def pipes(self) -> Iterator[Fields]:
        unknowns, network = self._unknowns, self._unknowns.network
        at_limit = unknowns.at_limit(self._fit.coordinates)
        own_variance = (unknowns.roughness_error or unknowns.group_error) ** 2
        for pipe in np.flatnonzero(unknowns.groups.of_pipe >= 0).tolist():
            names = {"pipe": network.pipe_ids[pipe], "group": unknowns.groups.names[unknowns.groups.of_pipe[pipe]]}
            record = self._record(pipe, network.roughness[network.pipes[pipe]], own_variance)
            yield names | record | {"at_limit": bool(at_limit[pipe])}

    def groups(self) -> Iterator[Fields]:
        """A group's roughness is the geometric mean of its pipes'."""
        unknowns, network = self._unknowns, self._unknowns.network
        members = np.flatnonzero(unknowns.groups.of_pipe >= 0)
        group = unknowns.groups.of_pipe[members]
        sizes = np.bincount(group)
        mean = csr_array((1 / sizes[group], (group, members)), (len(sizes), len(self._values)))
        own = np.log(network.roughness[network.pipes])
        before = np.exp(mean[:, : unknowns.pipes] @ own)
        after = before * np.exp(mean @ np.log(self._factors))
        variances = self._variances_of(mean @ unknowns.mixing)
        on_its_own = (unknowns.group_error or unknowns.roughness_error) ** 2
        for number, name in enumerate(unknowns.groups.names):
            deviation, pipes = np.sqrt(variances[number]), members[group == number]
            low, high = (before[number] * np.exp(ends[pipes].mean()) for ends in self._interval(deviation))
            yield {
                "group": name,
                "pipes": len(pipes),
                **_estimate(before[number], after[number], after[number] * deviation),
                "low": float(low),
                "high": float(high),
                "determined": bool(variances[number] < PRIORS.determined * on_its_own),
                "plausible": list(unknowns.ranges[name]) if name in unknowns.ranges else None,
            }

    def zones(self) -> Iterator[Fields]:
        """The factor on each one's demand."""
        for place, (name, junctions) in enumerate(self._unknowns.zones.items(), start=self._unknowns.pipes):
            yield {"zone": name, "junctions": len(junctions)} | self._record(place, 1.0, self._unknowns.zone_error**2)

    def heads(self) -> Iterator[Fields]:
        """In metres: a reservoir's mean head, or a valve's setting."""
        for place, head in zip(self._unknowns.head_places, self._unknowns.heads, strict=True):
            after, low, high = (head.metres + np.log(each[place]) for each in (self._factors, self._low, self._high))
            yield (
                {"id": head.name, "kind": "valve" if head.is_valve else "reservoir"}
                | _estimate(head.metres, after, np.sqrt(self._variances[place]))
                | {"low": float(low), "high": float(high)}
            )

    def losses(self) -> dict[int, float]:
        """The standard deviation of each throttled link's added loss coefficient."""
        first = self._unknowns.head_places.stop
        return {
            each.link: float(each.loss * self._factors[place] * np.sqrt(self._variances[place]))
            for place, each in enumerate(self._unknowns.throttled, start=first)
        }

    def offset_deviations(self) -> Floats:
        prior = self._fit.offset_variances
        with_readings = prior[:, None] * (self._fit.target.sensor_of == np.arange(len(prior))[:, None])
        removed = np.square(self._fit.covariance.gaussian.whiten(with_readings)).sum(axis=1)
        return np.sqrt(np.maximum(prior - removed, 0))


def _estimate(before: float, after: float, deviation: float) -> Fields:
    return {"before": float(before), "after": float(after), "deviation": float(deviation)}
