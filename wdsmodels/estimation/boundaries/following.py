"""Setting each boundary so that the model reads what its sensor does."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.boundaries.habits import Habit
from wdsmodels.estimation.boundaries.kinds import Boundary, LoggedSpeed, Loss
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import BOUNDARIES
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.messages import Notice


class BoundaryFollower:
    """It need not be exact: the covariance leaves each boundary free, and so takes up what is missed here."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._habits: dict[tuple[Boundary, bool], Habit] = {}  # of its value, or else of its sensor
        self._found: dict[Boundary, float] = {}  # where the last search that met its reading ended
        self._silent_rows = Counter[str]()
        #: By the name of each sensor that was silent in the last row: how far off its usual reading may be.
        self.deviations: dict[str, float] = {}

    def learn(self, sensors: Sensors, seconds: Ints, values: Floats) -> None:
        """From rows × sensors, where later readings may stand in for earlier ones."""
        for column, boundary in sensors.boundaries.items():
            shown, flows, is_value = _shown(sensors, column, values)
            for row in np.flatnonzero(~np.isnan(shown)).tolist():
                self._habit(boundary, is_value).add(int(seconds[row]), shown[row], flows[row])

    def follow(self, sensors: Sensors, values: Floats) -> None:
        """Of one row. The state may be left unsolved."""
        self.deviations, sought, seconds = {}, [], self._simulation.seconds
        for column, boundary in sensors.boundaries.items():
            if not self._simulation.overrides.keys().isdisjoint(boundary.links):
                continue
            shown, flow, is_value = _shown(sensors, column, values)
            habit, target = self._habit(boundary, is_value), float(shown)
            if not np.isnan(target):
                habit.add(seconds, target, float(flow))
            elif usual := habit.expected(seconds, float(flow)):
                target = usual.reading
                self._note_silence(sensors[column].name, boundary, usual.deviation)
            else:
                continue
            if is_value:
                boundary.put(self._simulation, target)
            else:
                sought.append((boundary, sensors.only(np.array([column])), target))
        for boundary, sensor, reading in sought * min(len(sought), BOUNDARIES.sweeps):
            self._search(boundary, sensor, reading)

    def warnings(self) -> Iterator[Notice]:
        if self._silent_rows:
            yield Notice(
                "boundary-silent",
                "Where {listed} had no reading, what it usually reads at that hour and flow was taken, with a wider "
                "error.",
                listed=[f"{name} ({rows:,})" for name, rows in self._silent_rows.items()],
                rows=dict(self._silent_rows),
            )

    def _habit(self, boundary: Boundary, is_value: bool) -> Habit:
        return self._habits.setdefault((boundary, is_value), Habit())

    def _note_silence(self, name: str, boundary: Boundary, deviation: float) -> None:
        self._silent_rows[name] += 1
        if not isinstance(boundary, Loss | LoggedSpeed):  # whose habits are in other units than any residual
            self.deviations[name] = deviation

    def _search(self, boundary: Boundary, sensor: Sensors, reading: float) -> None:
        """By the secant method, with steps that may grow only so fast. The nearest value that was tried is kept."""
        simulation = self._simulation
        tolerance = BOUNDARIES.flow_share * abs(reading) * sensor.is_flow[0] + BOUNDARIES.tolerance
        if not simulation.solve_roughly() or (boundary.links and all(map(simulation.is_switched_off, boundary.links))):
            return
        as_it_stands = boundary.value(simulation)
        if abs(sensor.read(simulation)[0] - reading) < tolerance:
            return
        misses: dict[float, float] = {}

        def miss_at(value: float) -> float:
            boundary.put(simulation, value)
            misses[value] = sensor.read(simulation)[0] - reading if simulation.solve_roughly() else np.inf
            return misses[value]

        # A value at a limit gives no slope: a pump delivers nothing there, and a valve is shut or wide open.
        low, high = boundary.limits
        value = as_it_stands if low + boundary.step < as_it_stands < high - boundary.step else None
        value = self._found.get(boundary, boundary.first_guess(simulation)) if value is None else value
        miss, step = miss_at(value), boundary.step
        for _ in range(BOUNDARIES.most_steps):
            following = float(np.clip(value + step, low, high))
            if abs(miss) < tolerance or following in misses:
                break
            slope = (miss_at(following) - miss) / (following - value)
            longest = BOUNDARIES.longest_step * boundary.step
            value, miss = following, misses[following]
            step = float(np.clip(-miss / slope, -longest, longest)) if slope and np.isfinite(slope) else longest
        best = min(misses, key=lambda each: abs(misses[each]))
        boundary.put(simulation, best)
        if abs(misses[best]) < tolerance and low + boundary.step < best < high - boundary.step:
            self._found[boundary] = best


def _shown(sensors: Sensors, column: int, readings: Floats) -> tuple[Floats, Floats, bool]:
    """Of one row or of each: the value of a column's boundary, or else that sensor's reading; and the flow through it.

    The flow is NaN where no meter but that sensor reads it. The last says whether the first is the value.
    """
    boundary = sensors.boundaries[column]
    values = boundary.values_shown(sensors, column, readings)
    meters = sensors.is_meter & np.isin(sensors.elements, boundary.links)
    flows = readings[..., meters].sum(axis=-1)
    if meters[column] or not meters.any():
        flows = flows * np.nan
    return (readings[..., column], flows, False) if values is None else (values, flows, True)
