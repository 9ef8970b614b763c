"""The hours so far, less what is normal and less the leaks that are known."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.gaussian import gram, mean_of
from wdsmodels.leaks.monitoring.balances import Balances
from wdsmodels.leaks.monitoring.events import KnownLeak
from wdsmodels.leaks.monitoring.normal import Normal
from wdsmodels.leaks.monitoring.tuning import ALARMS, LEARNING, SENSOR_FAULTS
from wdsmodels.leaks.monitoring.twin import Hour, Twin

_HOURLY_ARRAYS = ("reading", "residual", "left", "features", "state", "present", "unknown", "is_stranded")


class KnownStep(NamedTuple):
    """A sudden change that has been announced. It is cut out, so that slow changes show across it."""

    before: range
    after: range
    sides: tuple[Ints, Ints]
    """The usable hours of those two."""
    gain: Floats
    """Sensors × sensors. It turns the difference between the sides into the part that is the step's own."""
    covariance: Floats
    """Of the error in that part."""


class History:
    """A row for each hour.

    Attributes:
        reading: The twin's residuals, with their gaps.
        residual: The same, less each logger's known offset, and with gaps filled from the other sensors.
        left: That, less what is normal and less the known leaks. A change is looked for in this.
        present: Where `residual` was read, and not filled.
        breaks: The first hour after each sudden change.
        horizon: The last of those across which no hours are compared.
        unmodelled: The hour and the effect of each change that is no known leak.
        daily_wander: The variance of each demand from day to day, as a multiple of its stated error's.
    """

    normal: Normal

    def __init__(self, twin: Twin, hours: list[Hour], least_noise: Floats) -> None:
        """`least_noise` is that of each sensor's hourly mean."""
        self.twin, self.count, self._least_noise = twin, len(hours), least_noise
        sensors = len(twin.sensors)
        self.reading = np.array([hour.residual for hour in hours])
        self.features = np.array([hour.features for hour in hours])
        self.state: Ints = np.array([hour.state for hour in hours])
        self.unknown = np.array([hour.unknown for hour in hours])
        self.is_stranded = np.array([hour.is_stranded for hour in hours])
        self.present = ~np.isnan(self.reading)
        self.residual = np.where(self.present, self.reading, np.nan_to_num(mean_of(self.reading)))
        self.left = np.zeros(self.residual.shape)

        self.leaks: list[KnownLeak] = []
        self.balances = Balances(twin, hours, self.leaks)
        self.breaks, self.horizon = [0], 0
        self._misfits: dict[int, Floats] = {}  # by break: the covariance of what its event leaves unexplained
        self.unmodelled: list[tuple[int, Floats]] = []
        self.last_change = np.zeros(sensors)
        self.daily_wander = 0.0
        #: The sensors that raise no alarm, while what is normal for them is learnt again.
        self.is_relearnt = np.zeros(sensors, dtype=bool)

        #: The hours of each sensor that were passed over as spikes.
        self.spikes = np.zeros(sensors, dtype=np.int64)
        self._was_far = np.zeros(sensors, dtype=bool)
        for _ in range(LEARNING.filling_rounds):
            self.learn(0, self.count)
            level = self.left.mean(axis=0)
            for hour in range(self.count):
                self._fill(hour, level)
        self.learn(0, self.count)

    def add(self, hour: Hour) -> None:
        row = self.count
        if row == len(self.state):
            for name in _HOURLY_ARRAYS:
                setattr(self, name, np.concatenate([getattr(self, name)] * 2))
        self.count += 1
        self.reading[row], self.features[row], self.state[row] = hour.residual, hour.features, hour.state
        self.unknown[row], self.is_stranded[row] = hour.unknown, hour.is_stranded
        self.present[row] = ~np.isnan(hour.residual) & ~self.twin.is_aside
        self.residual[row] = np.where(self.present[row], hour.residual - self.twin.offset, 0)
        self.balances.add(hour, ~self.twin.is_aside)
        self.refresh(row)
        level = self._level(row)
        self._pass_over_spike(row, level)
        self._fill(row, level)

    def blank(self, clock: int) -> Hour:
        """An hour of which nothing is known."""
        last = self.count - 1
        nothing = np.full(len(self.twin.sensors), np.nan)
        demands = np.zeros(len(self.twin.districts))
        return Hour(nothing, self.features[last], int(self.state[last]), self.unknown[last], clock, nothing, demands)

    def forget(self, column: int, since: int) -> None:
        self.present[since : self.count, column] = False
        self.balances.forget(column, since)
        for row in range(since, self.count):
            self._fill(row, self._level(row))

    def usable(self, hours: range) -> Ints:
        """A tank that is empty for part of each day would blind its zone for good, so those hours are left out."""
        rows = np.arange(hours.start, hours.stop)
        sound = rows[~self.is_stranded[rows]]
        return sound if len(sound) >= max(LEARNING.fewest_sound * len(rows), 2) else rows

    def regimes(self, first: int, last: int) -> set[bytes]:
        return {self.twin.states[state].regime for state in self.state[first:last].tolist()}

    # Sudden changes

    @property
    def oldest(self) -> int:
        """The first hour that may serve as a baseline."""
        return max(self.horizon, self.count - LEARNING.remembered)

    @property
    def steady_since(self) -> int:
        return max(self.breaks[-1], self.oldest)

    def break_at(self, hour: int, misfit: Floats | None) -> None:
        """Later hours are compared with earlier ones only with this change cut out; without its `misfit`, never."""
        if hour > self.breaks[-1] + ALARMS.changing:
            self.breaks.append(hour)
        if misfit is None:
            self.horizon = self.breaks[-1]
        else:
            self._misfits[self.breaks[-1]] = self._misfits.get(self.breaks[-1], 0) + misfit

    def known_steps(self, first: int, last: int, but_for: KnownLeak | None = None) -> list[KnownStep]:
        """Between two hours.

        A step's own part has the covariance M of its misfit, and the difference between its sides has the scatter S
        on top. So the gain is M(M + S)⁻¹, and the error that it leaves is M(M + S)⁻¹S.
        """
        edges, steps = [*self.breaks, self.count + ALARMS.changing], []
        for earlier, hour, later in zip(edges, edges[1:], edges[2:], strict=False):
            if hour not in self._misfits or not first <= hour <= last or (but_for and but_for.start + 1 == hour):
                continue
            before = range(max(hour - ALARMS.changing - ALARMS.step_side, earlier), hour - ALARMS.changing)
            after = range(hour, min(hour + ALARMS.step_side, later - ALARMS.changing))
            then, now = self.usable(before), self.usable(after)
            scatter = self.normal.of_mean(len(then)) + self.normal.of_mean(len(now))
            scatter += self.normal.of_slopes(self.features[now].mean(axis=0) - self.features[then].mean(axis=0))
            gain = np.linalg.solve(self._misfits[hour] + scatter, self._misfits[hour]).T.astype(float)
            steps.append(KnownStep(before, after, (then, now), gain, gain @ scatter))
        return steps

    def size_of(self, step: KnownStep) -> Floats:
        then, now = step.sides
        return step.gain @ (self.left[now].mean(axis=0) - self.left[then].mean(axis=0))

    def without_steps(self, first: int) -> Floats:
        """What is left from an hour on, with each known step cut out."""
        left = self.left[first : self.count].copy()
        for step in self.known_steps(first + ALARMS.changing + 1, self.count):
            left[step.after.start - first :] -= self.size_of(step)
            left[step.before.stop - first : step.after.start - first] = left[step.before.stop - first - 1]
        return left

    # What is normal

    def learn(self, first: int, last: int) -> None:
        """From the latest of these hours. With too few, what was learnt before stays."""
        rows = self.usable(range(max(first, last - LEARNING.learnt), last))
        rows = rows[self.present[rows].any(axis=1)]
        is_first_time = last == self.count
        if not is_first_time and len(rows) < LEARNING.fewest_learnt:
            return
        self._learnt = rows
        blocks = self._stretch_of(rows) * LEARNING.learnt + (last - 1 - rows) // LEARNING.block
        of_demands = self.of_demands(self.state[rows])
        residuals = self.residual[rows] - self._of_leaks(rows)
        self.normal = Normal(residuals, self.features[rows], blocks, self.present[rows], of_demands, self._least_noise)
        self.refresh()
        wander = self.normal.daily_wander(self._days_apart(rows), of_demands["demand"])
        if not is_first_time:  # each estimate is rough, so a lower one is believed only in part
            held = 1.0 if len(rows) < LEARNING.wander_hours else LEARNING.wander_held
            wander = max(wander, held * self.daily_wander + (1 - held) * wander)
        self.daily_wander = wander

    def unlearnt(self, hour: int) -> float:
        """The share of what is taken as normal that was learnt before a change at this hour."""
        return float(np.searchsorted(self._learnt, hour) / len(self._learnt))

    def of_demands(self, states: Ints) -> dict[str, Floats]:
        """The mean covariances in these states from the errors of demand: each junction's, in common, by district."""
        common = np.array([self.twin.states[state].common_demand for state in states.tolist()])
        parts = {"demand": self.twin.mean(lambda state: state.of_demand, states), "common": gram(common) / len(states)}
        of_districts = self.twin.mean(lambda state: state.of_districts, states)
        return parts | {"districts": of_districts} if self.twin.has_districts else parts

    def refresh(self, first: int | None = None) -> None:
        """After a change to what is normal or to a leak."""
        if first is None:
            first = max(self.count - LEARNING.remembered - LEARNING.level_hours, 0)
        rows = np.arange(first, self.count)
        self.left[rows] = self.residual[rows] - self.features[rows] @ self.normal.slopes - self._of_leaks(rows)

    def effect(self, leak: KnownLeak, rows: Ints, flow: float | None = None) -> Floats:
        """Hours × sensors, at the leak's own flows unless one is given."""
        states, state_of = np.unique(self.state[rows], return_inverse=True)
        effects = np.array([leak.effect_in(each, self.twin.states[each].jacobian.by_leak) for each in states.tolist()])
        return (flow or leak.flow_at(rows)[:, None]) * effects[state_of]

    def _of_leaks(self, rows: Ints) -> Floats | float:
        return sum((self.effect(leak, rows) for leak in self.leaks if leak.flow or leak.hours[-1] > rows[0]), 0.0)

    def _stretch_of(self, rows: Ints) -> Ints:
        return np.searchsorted(self.breaks, rows, side="right")

    def _days_apart(self, rows: Ints) -> Floats:
        """The differences between the means of days that lie a few apart, with no sudden change between them."""
        days: dict[tuple[int, int], list[int]] = defaultdict(list)
        for row, stretch in zip(rows.tolist(), self._stretch_of(rows).tolist(), strict=True):
            days[stretch, (int(rows[-1]) - row) // 24].append(row)
        means = {key: self.left[hours].mean(axis=0) for key, hours in days.items() if len(hours) >= LEARNING.whole_day}
        pairs = [((stretch, day), (stretch, day + lag)) for stretch, day in means for lag in LEARNING.days_apart]
        return np.array([means[one] - means[other] for one, other in pairs if other in means])

    # Gaps and spikes

    def _pass_over_spike(self, row: int, level: Floats) -> None:
        """The one sensor that is furthest from what the others say, if that is far. If it lasts, it is no spike."""
        hourly = self.normal.hourly
        distances = np.abs(hourly.studentised(hourly.filled(self.left[row] - level, self.present[row])))
        is_spike = (distances > SENSOR_FAULTS.spike) & (distances == distances.max()) & ~self._was_far
        self.present[row] &= ~is_spike
        self.spikes += is_spike
        self._was_far = distances > SENSOR_FAULTS.spike / 2

    def _level(self, row: int) -> Floats:
        first = self.breaks[-1] if self.breaks[-1] < row else 0
        return self.left[max(row - LEARNING.level_hours, first) : row].mean(axis=0)

    def _fill(self, row: int, level: Floats) -> None:
        if not self.present[row].all():
            filled = level + self.normal.hourly.filled(self.left[row] - level, self.present[row])
            self.residual[row] += filled - self.left[row]
            self.left[row] = filled
