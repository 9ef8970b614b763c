"""The model beside the real network: each hour's readings less what it gives with the same tanks and pumps."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.covariance import ErrorEffects, of_boundaries
from wdsmodels.estimation.districts import DistrictBalances, of_districts
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import gram, mean_of
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.probe import Probe
from wdsmodels.estimation.replay import OperatingPoint, Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import OPERATION
from wdsmodels.hydraulics.clock import DAY, HOUR, WEEK
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.leaks.monitoring.pump_check import PumpCheck
from wdsmodels.leaks.monitoring.tuning import RESIDUALS
from wdsmodels.leaks.monitoring.unwatched import Unwatched
from wdsmodels.leaks.monitoring.usual_demand import UsualDemand
from wdsmodels.messages import Notice


@dataclass(frozen=True, eq=False)
class LinearState:
    """The network with some pumps running and some total demand. It stands for all hours like that."""

    regime: bytes
    """Which switches run, and which valves regulate."""
    point: OperatingPoint
    extra_demand: Floats
    """In m³/s at each junction, beside the model's own."""
    jacobian: Jacobian
    of_demand: Floats
    """The covariance from each junction's own error of demand."""
    of_districts: Floats
    """The same from each district's."""
    of_roughness: Floats
    """The same from each pipe's roughness."""
    of_unwatched: Floats
    """The same from the tanks and switches that have no sensor."""
    common_demand: Floats
    """The effect of one standard deviation of all demands together."""
    boundaries: Floats
    """The same of each boundary. It is so large that only the boundary's sensor fixes it."""
    swings: Floats
    """Sensors × sensors: the effect of the usual swing of each level and switch that is imposed."""


@dataclass(frozen=True, eq=False)
class Hour:
    residual: Floats
    """That of a tank is of its net inflow, in L/s, since its level is imposed."""
    features: Floats
    """On which the model's own error may depend."""
    state: int
    unknown: Mask
    """The levels and switches that had no reading to impose."""
    clock: int
    """Whole hours on the wall's clock."""
    flows: Floats
    """What each meter read and each tank took, in L/s. It is NaN for the other sensors."""
    demands: Floats
    """Of each district, in the twin."""
    is_stranded: bool = False
    """Whether a tank is at a limit that is new to it, so that the sensors that depend on it are left out."""


class Twin:
    def __init__(self, sensors: Sensors, first_seconds: Ints, first_rows: Floats, errors: ErrorModel) -> None:
        """The first rows tell how far each level swings, what a pump gives, and what each district uses."""
        self.network, self.sensors, self.errors = sensors.network, sensors.as_evidence(), errors
        self._replay = replay = Replay(self.network)
        self.states: list[LinearState] = []
        self._state_numbers: dict[tuple[bytes, int], int] = {}
        self._probes: list[Probe] = []
        self.demand = UsualDemand(replay, sensors, first_seconds, first_rows)
        week = np.arange(0, WEEK, HOUR)
        #: In L/s.
        self.usual_demand = max(_total(self.demand.at(week)) / len(week), RESIDUALS.least_demand)
        self.unwatched = Unwatched(replay, sensors, errors)
        #: The sensors that were found to be off, and are done without.
        self.is_aside: Mask = np.zeros(len(sensors), dtype=bool)
        #: Of those that were taken back: their reading less the true value.
        self.offset = np.zeros(len(sensors))
        #: The boundaries' sensors that never moved while learning, as a well-held setting need not.
        self.is_set_constant: Mask = sensors.is_boundary & (np.fmin.reduce(first_rows) == np.fmax.reduce(first_rows))
        self.never_open = replay.never_open
        self.districts = DistrictBalances.of(self.sensors, self.never_open)
        self.has_districts = sensors.is_meter.any() and len(self.districts) > 1

        self.is_switch: Mask = sensors.is_meter & np.isin(sensors.elements, replay.switches.links)
        self.is_switch &= ~sensors.is_boundary
        self._switches = sensors.elements[self.is_switch].tolist()
        self._idle_flows = np.array([replay.switches.idle_flow(link) for link in self._switches])
        self._pump_check = PumpCheck(len(self._switches))
        self.hours_denied = Counter[str]()

        self._tanks = replay.tanks_at(sensors.elements[sensors.is_tank])
        levels = first_rows[:, sensors.is_tank]
        self._is_seldom_empty = self._tanks.read_empty(levels).mean(axis=0) < RESIDUALS.seldom_empty
        self._is_never_full = ~self._tanks.read_full(levels).any(axis=0)
        self.hours_at_limit = Counter[tuple[str, str]]()

        largest = np.nanmax(np.abs(first_rows), axis=0)
        self._swings = np.where(sensors.is_tank, 2 * np.nanstd(first_rows, axis=0), largest)
        self._last_time, self._last_row = -DAY, np.full(len(sensors), np.nan)

    def __getstate__(self) -> dict[str, object]:
        """For a checkpoint. Probes hold nothing that lasts."""
        return vars(self) | {"_probes": []}

    def close(self) -> None:
        self._replay.close()
        for probe in self._probes:
            probe.close()

    def warnings(self) -> Iterator[Notice]:
        return self._replay.boundaries.warnings()

    def probes(self, count: int) -> list[Probe]:
        """They are kept, since one would take longer to open than to use."""
        self._probes += [Probe(self.sensors, rough=True) for _ in range(count - len(self._probes))]
        return self._probes[:count]

    def mean(self, of_state: Callable[[LinearState], Floats], states: Ints) -> Floats:
        """Of something that each state has, over the states of some hours."""
        shares = np.bincount(states) / len(states)
        parts = (of_state(self.states[state]) * float(shares[state]) for state in np.flatnonzero(shares))
        return np.asarray(sum(parts), dtype=float)

    def may_rest(self, row: Floats) -> Mask:
        """Whether each sensor is of a tank that is full or empty."""
        resting = self.sensors.is_tank.copy()
        resting[self.sensors.is_tank] = ~self._tanks.are_free(row[self.sensors.is_tank])
        return resting

    def compare(self, seconds: Ints, values: Floats, is_weekend: bool, clock: int) -> Hour:
        """Of an hour's rows, the longest run with the same pumps is used. Raises InputError if it cannot be solved.

        The model is solved once, in the middle of that run, and moved linearly to the run's mean demand.
        """
        sensors, replay = self.sensors, self._replay
        stranded = self._at_new_limit(values)
        times = np.append(self._last_time, seconds)
        rows = np.vstack((self._last_row, np.where(stranded, np.nan, values)))
        self._last_time, self._last_row = times[-1], rows[-1]
        filling = self._longest_run(rows)  # which may begin with the last row of the hour before
        run = filling[filling > 0]
        measured = mean_of(rows[run])
        now = int(times[run[len(run) // 2]])
        self._stand_as_believed(now, measured)

        between = _between(times[filling])
        demands = self.demand.at(np.concatenate((times[run], between, [now])))
        at_rows = demands[: len(run)].mean(axis=0)
        while_filling = demands[len(run) : -1].mean(axis=0)
        solved = demands[-1]
        regime = np.append(replay.regime(), replay.regulating())
        number = self._state_number(regime, _total(solved))
        state = self.states[number]
        moved, moved_while_filling = (np.array([at_rows, while_filling]) - solved) @ state.jacobian.by_outflow
        modelled = sensors.read(replay) + np.where(sensors.is_tank, moved_while_filling, moved)

        unknown = np.isnan(measured) & (sensors.is_tank | self.is_switch)
        measured[sensors.is_tank] = self._tank_inflows(times[filling], rows[filling])
        balanced = measured + self._beyond_the_run(times, rows, measured, while_filling)
        flows = np.where(sensors.is_flow, balanced, np.nan)
        measured = balanced if len(filling) < len(rows) else measured
        is_dry = ~sensors.are_within(replay.fed())
        is_as_modelled = is_dry & np.isnan(measured)  # so a zone that takes its turn of supply is no gap
        measured[is_dry | ~sensors.is_compared | (sensors.is_pressure & ~(modelled > -OPERATION.cut_off))] = np.nan
        by_stranded = state.jacobian.by_level(sensors.elements[stranded])
        measured[(np.abs(by_stranded) > RESIDUALS.depends_on_tank).any(axis=0)] = np.nan
        features = self._features(regime, _total(at_rows) / self.usual_demand, times[run].mean(), is_weekend)
        self.unwatched.steer(measured - modelled, state.jacobian, state.of_demand + gram(state.boundaries))
        residual = np.where(is_as_modelled, 0, measured - modelled)
        by_district = self.districts.totals(at_rows)
        return Hour(residual, features, number, unknown, clock, flows, by_district, bool(stranded.any()))

    def _features(self, regime: Mask, demand: float, seconds: float, is_weekend: bool) -> Floats:
        """The demand as a share of the usual, the regime, the levels, and harmonics of the day and of a weekend's day.

        The factors of 2 bring each to about unit size, since one ridge serves them all.
        """
        angles = 2 * np.pi * seconds / DAY * np.arange(1, RESIDUALS.harmonics + 1)
        daily = np.column_stack((np.sin(angles), np.cos(angles))).ravel() / 2
        weekly = is_weekend * np.append(1, daily[:-2]) / 2
        levels = self._replay.tank_levels(self._replay.tanks) / 2
        return np.concatenate(([2 * demand, demand**2], 2.0 * regime, regime * demand, levels, daily, weekly))

    def _at_new_limit(self, values: Floats) -> Mask:
        """The tanks that are empty or full, as was not usual while learning. The model is not to be trusted there."""
        columns, stranded = np.flatnonzero(self.sensors.is_tank), np.zeros(len(self.sensors), dtype=bool)
        is_empty = self._tanks.read_empty(values[:, columns]).any(axis=0) & self._is_seldom_empty
        is_full = self._tanks.read_full(values[:, columns]).any(axis=0) & self._is_never_full
        for limit, is_there in (("empty", is_empty), ("full", is_full)):
            stranded[columns[is_there]] = True
            self.hours_at_limit.update((self.sensors[column].name, limit) for column in columns[is_there])
        return stranded

    def _running(self, values: Floats) -> Floats:
        """1 or 0 for each metered switch, and NaN where its meter is silent."""
        flows = np.abs(values[..., self.is_switch])
        return np.where(np.isnan(flows), np.nan, flows > self._idle_flows)

    def _longest_run(self, rows: Floats) -> Ints:
        """Of rows with the same switches running and the same tanks full. The first row is of the hour before."""
        running = self._running(rows)
        for row in np.flatnonzero(np.isnan(running[1:]).any(axis=1)) + 1:
            running[row] = np.where(np.isnan(running[row]), running[row - 1], running[row])
        regimes = np.hstack((running, self._tanks.read_full(rows[:, self.sensors.is_tank])))
        has_changed = (np.abs(np.diff(regimes, axis=0)) > 0).any(axis=1)
        run_of = np.append(0, has_changed.cumsum())
        return np.flatnonzero(run_of == np.bincount(run_of[1:]).argmax())

    def _tank_inflows(self, times: Ints, rows: Floats) -> Floats:
        """In L/s, from each tank's first and last level within an hour."""
        levels = rows[:, self.sensors.is_tank]
        is_read = ~np.isnan(levels) & (times >= times[-1] - HOUR)[:, None]
        first = is_read.argmax(axis=0)
        last = len(times) - 1 - is_read[::-1].argmax(axis=0)
        start, end = np.take_along_axis(levels, np.array([first, last]), axis=0)
        span = times[last] - times[first]
        is_usable = is_read.any(axis=0) & self._tanks.are_free(start) & self._tanks.are_free(end)
        span = np.where(is_usable & (span >= RESIDUALS.shortest_filling), span, np.nan)
        return (end - start) * self._tanks.area / span / LITRE

    def _beyond_the_run(self, times: Ints, rows: Floats, in_run: Floats, run_demand: Floats) -> Floats:
        """What to add to each tank's inflow in a run, for its district's balance to be that of most of the hour.

        A short run makes much of a level's noise. A balance holds across the switches of other districts, so it is
        taken over every step between two rows in which none of its own switched and no tank of its own was at a limit.
        """
        sensors, districts, more = self.sensors, self.districts, np.zeros(len(in_run))
        is_in_hour = times >= times[-1] - HOUR
        times, rows = times[is_in_hour], rows[is_in_hour]
        if not sensors.is_tank.any() or len(times) < 2:
            return more
        steps, flows = np.diff(times), (rows[1:] + rows[:-1]) / 2
        levels = np.where(self._tanks.are_free(rows[:, sensors.is_tank]), rows[:, sensors.is_tank], np.nan)
        flows[:, sensors.is_tank] = np.diff(levels, axis=0) * self._tanks.area / steps[:, None] / LITRE
        flows[:, self.is_switch] += np.where(np.diff(self._running(rows), axis=0) == 0, 0, np.nan)
        demands = (self.demand.at(_between(times)) - run_demand) @ districts.members().T
        for district in np.flatnonzero(districts.has_balance).tolist():
            inflows = districts.inflows[district]
            columns, tanks = np.flatnonzero(inflows), (inflows != 0) & sensors.is_tank
            surpluses = (in_run - flows)[:, columns] @ inflows[columns] + demands[:, district]
            if tanks.any() and (is_steady := np.isfinite(surpluses)).any():
                more[tanks] = np.average(surpluses[is_steady], weights=steps[is_steady]) / tanks.sum()
        return more

    def _stand_as_believed(self, now: int, measured: Floats) -> None:
        """Solve the model under these readings. A meter that the pressures deny is taken out of `measured`."""
        sensors, replay = self.sensors, self._replay
        columns, running = np.flatnonzero(self.is_switch), self._running(measured)
        replay.skip_to(now)
        if self.demand.is_scaled.any():
            replay.set_demand(self.demand.at(np.array([now]))[0] * LITRE)
        self.unwatched.keep_free()

        def residuals_denying(denied: int | None) -> Floats:
            believed = measured.copy()
            believed[sensors.is_tank] = self._tanks.snapped(measured[sensors.is_tank])  # no run brings them to a limit
            believed -= self.offset * sensors.is_boundary
            believed[self.is_aside & sensors.is_boundary] = np.nan
            if denied is not None:
                believed[columns[denied]] = np.nan
            replay.impose(sensors, believed)
            if denied is not None:
                others = np.delete(self._switches, denied).tolist()
                replay.switches.switch(self._switches[denied], not running[denied], sparing=others)
            if not replay.solve_roughly():
                raise InputError("The model has no solution.")
            self.unwatched.switch(believed, self.is_aside)
            return (believed - sensors.read(replay))[sensors.is_pressure]

        if (denied := self._pump_check.denied(running, residuals_denying)) is not None:
            measured[columns[denied]] = np.nan
            self.hours_denied[sensors[columns[denied]].name] += 1

    def _state_number(self, regime: Mask, demand: float) -> int:
        share = max(demand / self.usual_demand, RESIDUALS.least_share)
        key = regime.tobytes(), round(np.log(share) / np.log(RESIDUALS.demand_band))
        if key not in self._state_numbers:
            self.states.append(self._linearised(regime))
            self._state_numbers[key] = len(self.states) - 1
        return self._state_numbers[key]

    def _linearised(self, regime: Mask) -> LinearState:
        jacobian = self._replay.jacobian(self.sensors, precision=np.float32)
        effects = ErrorEffects.of(jacobian, self.errors)
        return LinearState(
            regime.tobytes(),
            self._replay.operating_point(),
            self._replay.extra_demand,
            jacobian,
            of_demand=gram(effects.demand),
            of_districts=gram(self.errors.demand_error * of_districts(jacobian, self._replay.never_open)),
            boundaries=of_boundaries(jacobian),
            of_roughness=gram(effects.roughness),
            of_unwatched=self.unwatched.covariance(jacobian),
            common_demand=effects.common_demand[0],
            swings=self._by_imposed(jacobian) * self._swings[:, None],
        )

    def _by_imposed(self, jacobian: Jacobian) -> Floats:
        """Sensors × sensors: for a metre of each level, and for a L/s through each metered switch."""
        sensors = self.sensors
        effects = np.zeros((len(sensors), len(sensors)))
        effects[sensors.is_tank] = jacobian.by_level(self._tanks.nodes)
        by_link = jacobian.by_link[self._switches]
        own_flow = by_link[:, self.is_switch].diagonal()
        effects[self.is_switch] = by_link / np.where(np.abs(own_flow) > RESIDUALS.no_flow, own_flow, np.inf)[:, None]
        return effects


def _total(demands: Floats) -> float:
    """Inflows, which are negative demands, do not count."""
    return float(np.maximum(demands, 0).sum())


def _between(times: Ints) -> Ints:
    """Midway between the rows of the last hour: a tank fills under the demands of those times."""
    times = times[times >= times[-1] - HOUR]
    return (times[1:] + times[:-1]) // 2 if len(times) > 1 else times
