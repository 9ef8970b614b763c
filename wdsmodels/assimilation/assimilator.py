"""Demands from readings, one step at a time (Yu et al. 2022, eq. 6)."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.as_set import AsSet
from wdsmodels.estimation.boundaries.finding import listed, with_boundaries
from wdsmodels.estimation.covariance import ErrorEffects, of_boundaries
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.errors import DEFAULT_ERRORS, ErrorModel
from wdsmodels.estimation.findings import Boundaries
from wdsmodels.estimation.gaussian import gram
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.kalman import Belief
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors, every_name
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.hydraulics.clock import HOUR, Moment, format_time, parse_clock, wall_time
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.messages import Message, Notice, option
from wdsmodels.network.loading import NetworkSource, load
from wdsmodels.tables.ids import indices_of

_NO_READING = -9999


@dataclass(frozen=True)
class StepRules:
    """How Gauss-Newton finds one step's estimate. These are round figures, chosen by judgement."""

    most_iterations: int = 12
    whole_moves: int = 4
    """Past so many iterations, something is switching back and forth, and half moves settle it."""
    converged: float = 0.02
    """Of each sensor's noise. A move that the linear model predicts so closely is the last."""
    outlier: float = 5.0
    """Standard deviations from what the prior and the other readings predict."""


STEPS = StepRules()


class _Fitted(NamedTuple):
    belief: Belief
    state: Snapshot
    iterations: int
    outliers: list[str]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays run over the network's junctions, but `flow` over its links. Pressures are in m and flows in L/s."""

    seconds: int
    demand: Floats
    demand_deviation: Floats
    pressure: Floats
    flow: Floats
    tank_levels: dict[str, float]
    converged: bool  # if not, this is the prior
    iterations: int
    outliers: tuple[str, ...]
    warnings: tuple[str, ...]


class Assimilator:
    """Follows a network through time. Give each step whichever readings have come in.

    The unknowns are each junction's demand, as a share above or below its pattern, and each tank's level. A demand
    is off by `demand_error` on its own and by `common_error` with all the others, and those errors fade over
    `memory` hours. So the prior is the patterns, corrected by what is left of the last estimate.

    Args:
        network: Anything that `load` takes.
        noise: A pressure reading's standard deviation, in metres. docs/estimation.md has the default of each error.
            A dictionary here is taken as `sensor_noise`.
        pressure_noise: Another name for `noise`.
        flow_noise: A flow reading's, in L/s.
        sensor_noise: Those of single sensors, in the same units, by node ID or by "flow:" and a link's.
        offset: That of a logger's constant error, in metres. It is allowed for at each step, and not estimated.
        demand_error: The fraction by which each demand may be off its pattern.
        common_error: The fraction by which all of them may be off together.
        roughness_error: The fraction by which each pipe's roughness may be off, and all together. It is allowed for
            as the offsets are.
        level_error: How far a tank may drift from the model's level between two steps, in metres.
        memory: How long such an error lasts, in hours.

    Example:
        >>> with wdsmodels.Assimilator("net3") as estimator:
        ...     estimator.step("1:00", {"123": 47.1, "255": 33.9}).converged
        True
    """

    def __init__(
        self,
        network: NetworkSource,
        *,
        noise: float | Mapping[str, float] | None = None,
        pressure_noise: float | None = None,
        flow_noise: float | None = None,
        sensor_noise: Mapping[str, float] | None = None,
        offset: float | None = None,
        demand_error: float | None = None,
        common_error: float | None = None,
        roughness_error: float | None = None,
        level_error: float | None = None,
        memory: float = 6.0,
    ) -> None:
        self.network = network = load(network)
        noise, self._sensor_noise = _noises(noise, pressure_noise, sensor_noise)
        Sensors.named(network, list(self._sensor_noise))  # which refuses a wrong name
        noises: dict[str, list[float | None]] = {"noise": [noise], "flow_noise": [flow_noise]}
        noises["sensor_noise"] = list(self._sensor_noise.values())
        for name, given in noises.items():
            if not all(each is None or 0 < each < math.inf for each in given):
                raise InputError(Message("{option} must be a positive number.", option=option(name)))
        self.errors: ErrorModel = DEFAULT_ERRORS["assimilate"].but(
            noise=noise,
            offset=offset,
            flow_noise=flow_noise,
            demand_error=demand_error,
            common_error=common_error,
            roughness_error=roughness_error,
            level_error=level_error,
        )
        if not (self.errors.demand_error > 0 and memory >= 0):
            raise InputError(Message("{--demand-error} must be positive, and {--memory} 0 or more."))
        self._sensor_names = every_name(network)
        self._memory = memory * HOUR
        self._replay = Replay(network)
        self._as_set = AsSet(self._replay)
        self._tanks = self._replay.tanks
        self._is_demand = np.repeat([True, False], [len(network.junction_ids), len(self._tanks)])
        self._belief = Belief(
            mean=np.zeros(len(self._is_demand)),
            variance=np.where(self._is_demand, self.errors.demand_error, self.errors.level_error) ** 2,
            shared=np.where(self._is_demand, self.errors.common_demand_error, 0.0)[:, None],
            learned=np.empty((len(self._is_demand), 0)),
        )
        self._last: int | None = None
        self._origin: int | None = None  # the wall time of the model's 0:00
        self._followed: set[str] = set()  # the tanks whose last measured level was accepted
        self._known = Sensors(network, [])  # all that have reported
        self._meters: set[int] = set()
        self._districts: set[bytes] = set()  # the junctions of each that the belief allows for

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the hydraulic model. Leaving a `with` block does so too."""
        self._replay.close()

    def step(
        self,
        time: Moment | float,
        pressures: Mapping[str, float] | None = None,
        flows: Mapping[str, float] | None = None,
        status: Mapping[str, str] | None = None,
    ) -> Estimate:
        """Take in the readings of one time. NaN is a gap.

        Args:
            time: "H:MM", seconds or a Timedelta in the model's run; or a Timestamp, on the local clock.
            pressures: In metres, by node ID, whatever the model's unit, and so unlike those of `locate`: multiply
                psi by 0.7034. A tank's is its level. Any other kind of sensor goes here under its full name. A Series
                will do.
            flows: In L/s, by link ID. A pump's also says whether it runs.
            status: "open" or "closed" by link ID, from now until it is given again.
        """
        pressures, flows = ({} if each is None else dict(each.items()) for each in (pressures, flows))
        nodes = indices_of(map(str, pressures), self._sensor_names, "node")
        links = indices_of(map(str, flows), self.network.link_ids, "link")
        values = np.array([*pressures.values(), *flows.values()], dtype=float)
        values[~np.isfinite(values) | (values == _NO_READING)] = np.nan
        given = Sensors.at(self.network, nodes, links).numbers
        if not np.isin(given, self._known.numbers).all():
            numbers = list(dict.fromkeys([*self._known.numbers.tolist(), *given.tolist()]))
            self._known = self._with_boundaries(Sensors(self.network, numbers))
        by_number = dict(zip(given.tolist(), values.tolist(), strict=True))
        row = np.array([by_number.get(number, np.nan) for number in self._known.numbers.tolist()])
        return self._step(self._seconds(time), self._known, row, status)

    @property
    def boundaries(self) -> Boundaries:
        """The heads, settings and speeds that are taken from the sensors that have reported so far."""
        return listed(self._known)

    def _with_boundaries(self, sensors: Sensors) -> Sensors:
        """One row cannot show that a pump leaves its curve, so it keeps to that where its zone has another feed."""
        found = with_boundaries(sensors, self._replay)
        shows = np.ones(len(found), dtype=bool)
        for column, boundary in found.boundaries.items():
            shows[column] = (
                boundary.kind != "pump" or found.is_speed[column] or not self._replay.has_other_feed(*boundary.links)
            )
        return found.showing_only(shows)

    def _step(
        self, seconds: int, sensors: Sensors, values: Floats, status: Mapping[str, str] | None, fitted: bool = True
    ) -> Estimate:
        """Unless `fitted`, it is the model alone, but for the switches that the meters start and stop."""
        self._move_on(seconds, status)
        if fitted:
            sensors = sensors.showing_only(~self._as_set.still_hold(sensors, values, self._noise_of(sensors, values)))
        else:
            sensors = sensors.showing_nothing()
            values = np.where(sensors.is_meter, values, np.nan)
        # A tank's first level has nothing but the model's guess against it, and so is imposed. Later ones are fitted.
        is_followed = np.isin(sensors.names, list(self._followed))
        self._replay.impose(sensors, np.where(is_followed, np.nan, values))
        values = np.where(sensors.is_speed, np.nan, values)  # which is imposed, and no more
        is_read = ~np.isnan(values) & fitted
        self._allow_for_districts(sensors, is_read)
        # A silent boundary stays, with no reading, since what stands in for it has an error.
        is_kept = is_read | (sensors.is_boundary & is_read.any())
        estimate = self._estimate(sensors.only(is_kept), values[is_kept])
        self._followed = (self._followed | set(sensors.names_of(sensors.is_tank & is_read))) - set(estimate.outliers)
        return estimate

    def _allow_for_districts(self, sensors: Sensors, is_read: Mask) -> None:
        """The demands of each district that the meters enclose may be off together, so that its balance sets them."""
        meters = set(sensors.elements[sensors.is_meter & is_read].tolist())
        if meters <= self._meters:
            return
        self._meters |= meters
        districts = DistrictBalances.of(sensors, self._replay.never_open, np.isin(sensors.elements, list(self._meters)))
        new = [each for each in map(np.flatnonzero, districts.members()) if each.tobytes() not in self._districts]
        for junctions in new if len(districts) > 1 else ():
            self._districts.add(junctions.tobytes())
            shared = np.zeros((len(self._is_demand), 1))
            shared[junctions] = self.errors.common_demand_error
            self._belief = replace(self._belief, shared=np.hstack((self._belief.shared, shared)))

    def _predicted(self, sensors: Sensors) -> Floats:
        """What these sensors should read, after the last step."""
        return sensors.read_state(self._state)

    def _deviations(self, sensors: Sensors) -> Floats:
        """The standard deviations of that, to first order."""
        try:
            jacobian = self._by_unknowns(Jacobian.at(self._state, sensors))
        except InputError:  # the state has no derivative
            return np.full(len(sensors), np.nan)
        return np.sqrt(np.maximum(np.einsum("ij,ji->i", jacobian, self._belief.times(jacobian.T)), 0))

    def _seconds(self, time: Moment | float) -> int:
        if not isinstance(time, datetime):
            return parse_clock(time) if isinstance(time, str | timedelta) else round(time)
        if self._origin is None:
            self._origin = self._replay.clock.origin(wall_time(time))
        return wall_time(time) - self._origin

    def _move_on(self, seconds: int, status: Mapping[str, str] | None) -> None:
        if seconds < 0 or (self._last is not None and seconds <= self._last):
            raise InputError(
                f"Steps must move on in time, and {format_time(seconds)} is not after {format_time(self._last or 0)}."
            )
        self._replay.move_to(seconds, status)
        if self._last is not None:
            kept = math.exp((self._last - seconds) / self._memory) if self._memory else 0.0
            self._belief = self._belief.faded(kept * self._is_demand)  # a level's correction is in the tank by now
        self._last = seconds

    def _estimate(self, sensors: Sensors, values: Floats) -> Estimate:
        self._pattern = self._replay.own_demand()
        self._levels = self._replay.tank_levels(self._tanks)
        warnings = self._replay.take_warnings()
        prior = _Fitted(self._belief, self._state_at(self._belief.mean), 0, [])
        fitted = self._gauss_newton(prior, sensors, values) if len(sensors) else prior
        self._belief, self._state, iterations, outliers = fitted or prior._replace(
            state=self._state_at(prior.belief.mean)
        )
        state = self._state
        if fitted is None:
            template = "At {time} the estimate did not converge, so the prior is kept."
            warnings.append(Notice("not-converged", template, time=state.time))
        template = "At {time} the reading of {sensor} is an outlier; skipped."
        warnings += [Notice("outliers", template, time=state.time, sensor=name) for name in outliers]
        levels = state.head - self.network.elevation
        return Estimate(
            seconds=state.seconds,
            demand=self._pattern * (1 + self._belief.mean[self._is_demand]) / LITRE,
            demand_deviation=np.abs(self._pattern) * self._belief.deviation()[self._is_demand] / LITRE,
            pressure=state.pressure,
            flow=state.flow / LITRE,
            tank_levels={self.network.node_ids[tank]: float(levels[tank]) for tank in self._tanks},
            converged=fitted is not None,
            iterations=iterations,
            outliers=tuple(outliers),
            warnings=tuple(warnings),
        )

    def _gauss_newton(self, start: _Fitted, sensors: Sensors, values: Floats) -> _Fitted | None:
        """The iterated extended Kalman filter. None if it does not converge."""
        prior, state, unknowns = start.belief, start.state, start.belief.mean
        lowest = np.where(self._is_demand, -1.0, -np.inf)
        own_noise, kept = self._noise_of(sensors, values), ~np.isnan(values)
        outliers: list[str] = []
        with suppress(InputError, np.linalg.LinAlgError, RuntimeError):  # of the hydraulics, or of the limits' solver
            for iteration in range(1, STEPS.most_iterations + 1):
                linear = Jacobian.at(state, sensors)
                jacobian, noise = self._by_unknowns(linear), self._errors_of(linear, own_noise)
                predicted = sensors.read_state(state)
                innovation = values - predicted + jacobian @ (unknowns - prior.mean)
                while (worst := _outlier(prior, jacobian, innovation, noise, kept)) is not None:
                    kept[worst] = False
                    outliers.append(sensors[worst].name)
                posterior = prior.given(jacobian[kept], innovation[kept], noise[np.ix_(kept, kept)], lowest)
                move = (posterior.mean - unknowns) * (1 if iteration <= STEPS.whole_moves else 0.5)
                unknowns = unknowns + move
                state = self._state_at(unknowns)
                # A tank stops at its limits, and the next linearisation must start from where it really is.
                unknowns[~self._is_demand] = self._replay.tank_levels(self._tanks) - self._levels
                misses = np.abs(sensors.read_state(state) - predicted - jacobian @ move)
                if (misses <= STEPS.converged * own_noise)[kept].all():
                    return _Fitted(replace(posterior, mean=unknowns), state, iteration, outliers)
        return None

    def _state_at(self, unknowns: Floats) -> Snapshot:
        self._replay.set_extra_demand(self._pattern * unknowns[self._is_demand])
        self._replay.set_tank_levels(self._tanks, self._levels + unknowns[~self._is_demand], OPERATION.at_limit)
        return self._replay.snapshot()

    def _by_unknowns(self, jacobian: Jacobian) -> Floats:
        """Sensors × unknowns."""
        return np.vstack((jacobian.by_demand_share(self._pattern), jacobian.by_level(self._tanks))).T

    def _noise_of(self, sensors: Sensors, values: Floats) -> Floats:
        usual = np.where(sensors.is_flow, self.errors.of_meters(np.nan_to_num(values)), self.errors.noise)
        return np.array([self._sensor_noise.get(name, each) for name, each in zip(sensors.names, usual, strict=True)])

    def _errors_of(self, jacobian: Jacobian, own_noise: Floats) -> Floats:
        """The covariance of all that is not estimated: the noise, the offsets, the boundaries and the roughness."""
        own = np.diag(own_noise**2 + self.errors.offset**2 * jacobian.sensors.is_pressure)
        own += gram(of_boundaries(jacobian, self._replay.boundaries.deviations))
        if not self.errors.roughness_error:
            return own
        return own + gram(ErrorEffects.of(jacobian, self.errors).all_roughness)


def _noises(
    noise: Any, pressure_noise: float | None, sensor_noise: Mapping[str, float] | None
) -> tuple[float | None, dict[str, float]]:
    """That of a pressure, and those of single sensors, under whichever names they were given."""
    if hasattr(noise, "items"):
        return pressure_noise, {**noise, **(sensor_noise or {})}
    if noise is not None and pressure_noise is not None:
        raise InputError("Give `noise` or `pressure_noise`, and not both: they are the same.")
    return pressure_noise if noise is None else noise, dict(sensor_noise or {})


def _outlier(prior: Belief, jacobian: Floats, innovation: Floats, noise: Floats, kept: Mask) -> int | None:
    """The reading, of those kept, that is furthest from what the prior and the others predict, if that is too far."""
    if not kept.any():
        return None
    scatter = prior.of_innovations(jacobian[kept], noise[np.ix_(kept, kept)])
    distances = np.abs(scatter.studentised(innovation[kept]))
    return int(np.flatnonzero(kept)[distances.argmax()]) if distances.max() > STEPS.outlier else None
