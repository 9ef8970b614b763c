"""The hours so far, less what is normal and less the leaks that are known."""

from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.leaks.monitoring.events import Event, Leak
from wdsmodels.leaks.monitoring.normal import Normal
from wdsmodels.leaks.monitoring.twin import Hour, Twin, mean_of
from wdsmodels.network.model import sensor_name

_REMEMBERED = 91 * 24  # hours: a leak that takes months to grow is seen against those before
_LEARNT = 28 * 24
CHANGING = 2  # hours before a break, which belong to neither side of it
_RECENT = 48  # hours whose mean is the level at which a gap is filled
_SEAM = 24  # hours on either side of a sudden change, that measure it
_FEWEST_LEARNT = 72  # hours that it takes to replace what was learnt before
_BLOCK = 96  # hours with one level: too few for a growing leak to pass for scatter
_APART, _WHOLE_DAY = (2, 3, 4), 20  # days between two whose means are compared, and the hours that each must have
_FEWEST_SOUND = 1 / 6  # of a stretch's hours: with so many in which no tank is stranded, the others are left out
_HELD = 0.6  # of yesterday's estimate of wandering demands, where today's is lower: each is rough
SPIKE = 8.0  # deviations of one sensor from what the others say
_LEAST_NOISE, _LEAST_FLOW_NOISE = 0.002, 0.002  # m, and a share of the usual demand
_ARRAYS = ("residual", "left", "reading", "features", "state", "present", "unknown", "is_stranded")


class Seam(NamedTuple):
    """A sudden change, to be cut out so that slow ones show across it."""

    before: range
    after: range
    sides: tuple[Ints, Ints]  # the usable hours of those two
    gain: Floats  # sensors × sensors: turns the step between those hours into the part that is the change's own
    doubt: Floats  # the covariance of that part


class History:
    """A row for each hour. Gaps in `residual` are filled from the other sensors, and `present` tells which."""

    normal: Normal
    lasting = 0.0  # the variance of each demand from day to day, as a multiple of its stated error's

    def __init__(self, twin: Twin, hours: list[Hour]) -> None:
        self.twin, self.count, self.leaks = twin, len(hours), list[Leak]()
        self.breaks = [0]  # the first hour after each sudden change
        self.horizon = 0  # the last of those across which no hours are compared
        self.misfits: dict[int, Floats] = {}  # by break: the covariance of what its event leaves unexplained
        self.unmodelled: list[tuple[int, Floats]] = []  # the hour and the effect of each change that is no known leak
        self.last_change = np.zeros(len(twin.sensors))
        self.reading = np.array([hour.residual for hour in hours])
        self.features = np.array([hour.features for hour in hours])
        self.state: Ints = np.array([hour.state for hour in hours])
        self.unknown = np.array([hour.unknown for hour in hours])
        self.is_stranded = np.array([hour.is_stranded for hour in hours])
        self.present = ~np.isnan(self.reading)
        self.residual = np.where(self.present, self.reading, np.nan_to_num(mean_of(self.reading)))
        self.left = np.zeros(self.residual.shape)
        self.offset, self.aside = np.zeros(len(twin.sensors)), np.zeros(len(twin.sensors), dtype=bool)
        self._spiked = np.zeros(len(twin.sensors), dtype=bool)
        self.spikes = np.zeros(len(twin.sensors), dtype=np.int64)  # hours of each sensor that were passed over as such
        for _ in range(3):
            self.learn(0, self.count)
            level = self.left.mean(axis=0)
            for hour in range(self.count):
                self._fill(hour, level)
        self.learn(0, self.count)

    def add(self, hour: Hour) -> None:
        if (row := self.count) == len(self.state):
            for name in _ARRAYS:
                setattr(self, name, np.concatenate([getattr(self, name)] * 2))
        self.count += 1
        self.reading[row], self.features[row], self.state[row] = hour.residual, hour.features, hour.state
        self.present[row] = ~np.isnan(hour.residual) & ~self.aside
        self.unknown[row], self.is_stranded[row] = hour.unknown, hour.is_stranded
        self.residual[row] = np.where(self.present[row], hour.residual - self.offset, 0)
        self.refresh(row)
        level = self._level(row)
        pull = self.normal.precision @ self.normal.filled(self.left[row] - level, self.present[row])
        surprise = np.abs(pull) / np.sqrt(self.normal.precision.diagonal())
        spiked = (surprise > SPIKE) & (surprise == surprise.max())
        self.present[row] &= ~spiked | self._spiked  # if it lasts, it is no spike
        self.spikes += spiked & ~self._spiked
        self._spiked = surprise > SPIKE / 2
        self._fill(row, level)

    @property
    def oldest(self) -> int:
        """The first hour that may serve as a baseline."""
        return max(self.horizon, self.count - _REMEMBERED)

    @property
    def steady_since(self) -> int:
        return max(self.breaks[-1], self.oldest)

    def break_at(self, hour: int, misfit: Floats | None) -> None:
        """Later hours are compared with earlier ones only with this change cut out; without its `misfit`, never."""
        if hour > self.breaks[-1] + CHANGING:
            self.breaks.append(hour)
        if misfit is None:
            self.horizon = self.breaks[-1]
        else:
            self.misfits[self.breaks[-1]] = self.misfits.get(self.breaks[-1], 0) + misfit

    def usable(self, hours: range) -> Ints:
        """A tank that is empty for part of each day would blind its zone for good, so those hours are left out."""
        rows = np.arange(hours.start, hours.stop)
        sound = rows[~self.is_stranded[rows]]
        return sound if len(sound) >= max(_FEWEST_SOUND * len(rows), 2) else rows

    def blank(self) -> Hour:
        """An hour of which nothing is known."""
        last = self.count - 1
        return Hour(np.full(len(self.aside), np.nan), self.features[last], int(self.state[last]), self.unknown[last])

    def forget(self, sensor: int, since: int) -> None:
        self.present[since : self.count, sensor] = False
        for row in range(since, self.count):
            self._fill(row, self._level(row))

    def learn(self, first: int, last: int) -> None:
        rows = np.arange(max(first, last - _LEARNT), last)
        blocks = np.searchsorted(self.breaks, rows, side="right") * _LEARNT + (last - 1 - rows) // _BLOCK
        used = ~np.isin(rows + 1, self.breaks) & ~np.isin(rows + 2, self.breaks)  # in which something was changing
        used &= self.present[rows].any(axis=1) & np.isin(rows, self.usable(range(last - len(rows), last)))
        if last < self.count and used.sum() < _FEWEST_LEARNT:
            return
        rows, twin = rows[used], self.twin
        self._learnt = rows
        least = np.where(twin.is_pressure, _LEAST_NOISE, _LEAST_FLOW_NOISE * twin.usual_demand)
        self.normal = Normal(
            self.residual[rows] - self._of_leaks(rows),
            self.features[rows],
            blocks[used],
            self.present[rows],
            self.by_demand(self.state[rows]),
            least,
        )
        self.refresh()
        lasting = self.normal.lasting(self._days_apart(rows), twin.mean("own_demand", self.state[rows]))
        held = 1.0 if len(rows) < 168 else _HELD  # a few days tell little
        self.lasting = (
            max(lasting, held * self.lasting + (1 - held) * lasting) if first or last < self.count else lasting
        )

    def _days_apart(self, rows: Ints) -> Floats:
        """The differences between the means of days that lie a few apart, with no sudden change between them."""
        stretches, days = np.searchsorted(self.breaks, rows, side="right"), (rows[-1] - rows) // 24
        means = {
            (stretch, day): self.left[hours].mean(axis=0)
            for stretch, day in sorted(set(zip(stretches.tolist(), days.tolist(), strict=True)))
            if len(hours := rows[(stretches == stretch) & (days == day)]) >= _WHOLE_DAY
        }
        pairs = [((stretch, day), (stretch, day + lag)) for stretch, day in means for lag in _APART]
        return np.array([means[one] - means[other] for one, other in pairs if other in means])

    def unlearnt(self, hour: int) -> float:
        """The share of what is taken as normal that was learnt before a change at this hour."""
        return float(np.searchsorted(self._learnt, hour) / len(self._learnt))

    def seams(self, first: int, last: int, own: Leak | None = None) -> list[Seam]:
        """Of the sudden changes between two hours, but for that of the leak `own`."""
        edges, seams = [*self.breaks, self.count + CHANGING], []
        for earlier, hour, later in zip(edges, edges[1:], edges[2:], strict=False):
            if first <= hour <= last and not (own and own.event.start + 1 == hour):
                before = range(max(hour - CHANGING - _SEAM, earlier), hour - CHANGING)
                after = range(hour, min(hour + _SEAM, later - CHANGING))
                sides = then, now = self.usable(before), self.usable(after)
                scatter = self.normal.of_mean(len(then)) + self.normal.of_mean(len(now))
                scatter += self.normal.of_slopes(self.features[now].mean(axis=0) - self.features[then].mean(axis=0))
                gain = np.linalg.solve(self.misfits[hour] + scatter, self.misfits[hour]).T.astype(float)
                seams.append(Seam(before, after, sides, gain, gain @ scatter))
        return seams

    def step(self, seam: Seam) -> Floats:
        then, now = (self.left[rows].mean(axis=0) for rows in seam.sides)
        return seam.gain @ (now - then)

    def seamless(self, first: int) -> Floats:
        """What is left from an hour on, with each sudden change cut out."""
        left = self.left[first : self.count].copy()
        for seam in self.seams(first + CHANGING + 1, self.count):
            left[seam.after.start - first :] -= self.step(seam)
            left[seam.before.stop - first : seam.after.start - first] = left[seam.before.stop - first - 1]
        return left

    def by_demand(self, states: Ints) -> Floats:
        common = np.array([self.twin.states[state].common_demand for state in states.tolist()])
        return np.array([self.twin.mean("own_demand", states), common.T @ common / len(states)])

    def refresh(self, first: int | None = None) -> None:
        """After a change to what is normal or to a leak."""
        rows = np.arange(max(self.count - _REMEMBERED - _RECENT, 0) if first is None else first, self.count)
        self.left[rows] = self.residual[rows] - self.features[rows] @ self.normal.slopes - self._of_leaks(rows)

    def effect(self, leak: Leak, rows: Ints, flow: float | None = None) -> Floats:
        """At its own flows, unless one is given."""
        states, place = np.unique(self.state[rows], return_inverse=True)
        effects = np.array([leak.effect(state, self.twin.states[state].pipes) for state in states.tolist()])
        return (flow or leak.flow_at(rows)[:, None]) * effects[place]

    def traces(self, event: Event) -> list[dict[str, Any]]:
        """The sensors that show an event, less what is normal and less their level before it."""
        rows, twin = event.around(self.count), self.twin
        left = self.reading[rows][:, event.sensors] - self.features[rows] @ event.slopes
        left -= np.nan_to_num(mean_of(left[rows < event.start]))
        return [
            {
                "name": sensor_name(twin.network, int(twin.sensors[sensor])),
                "unit": "m" if twin.is_pressure[sensor] else "L/s",
                "values": [None if np.isnan(value) else round(value, 3) for value in column.tolist()],
            }
            for sensor, column in zip(event.sensors, left.T, strict=True)
        ]

    def _of_leaks(self, rows: Ints) -> Floats | float:
        return sum((self.effect(leak, rows) for leak in self.leaks if leak.flow or leak.hours[-1] > rows[0]), 0.0)

    def _level(self, row: int) -> Floats:
        first = self.breaks[-1] if self.breaks[-1] < row else 0
        return self.left[max(row - _RECENT, first) : row].mean(axis=0)

    def _fill(self, row: int, level: Floats) -> None:
        if not self.present[row].all():
            filled = level + self.normal.filled(self.left[row] - level, self.present[row])
            self.residual[row] += filled - self.left[row]
            self.left[row] = filled
