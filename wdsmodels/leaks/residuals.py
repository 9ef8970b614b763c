"""Each row of readings less the model at its own time, with the tanks and pumps as they were."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.observations import Observations
from wdsmodels.estimation.replay import OperatingPoint, Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.unmetered import SwitchFinder
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.leaks.tuning import WINDOWS
from wdsmodels.messages import Notice


class _ComparedRow(NamedTuple):
    residuals: Floats
    standard_errors: Floats
    number: int
    demand: float
    regime: int
    point: OperatingPoint


@dataclass(frozen=True, eq=False)
class Residuals:
    """Rows × sensors, with NaN for a gap. That of a tank is of its net inflow, in L/s, since its level is imposed."""

    sensors: Sensors
    values: Floats
    standard_errors: Floats
    """Of each tank's inflow, from the rounding of its levels."""
    rows: Ints
    """Of the readings."""
    demand: Floats
    """The model's total, at each row."""
    regime: Ints
    """The same number for rows with the same pumps and valves open."""
    points: list[OperatingPoint]

    @property
    def seconds(self) -> Ints:
        return np.array([point.seconds for point in self.points])

    def part(self, rows: slice) -> Self:
        by_row = ("values", "standard_errors", "rows", "demand", "regime", "points")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def of_sensors(self, numbers: Ints) -> Self:
        """In that order."""
        columns = np.array([self.sensors.numbers.tolist().index(number) for number in numbers], dtype=np.int64)
        values, standard_errors = self.values[:, columns], self.standard_errors[:, columns]
        return replace(self, sensors=self.sensors.only(columns), values=values, standard_errors=standard_errors)


def residuals_of(
    observed: Observations, status: Mapping[str, str] | None, errors: ErrorModel, stopped: Callable[[], bool]
) -> tuple[Residuals, list[str]]:
    readings, warnings = observed.readings, list[str]()
    stride = (len(readings.wall) - 1) // WINDOWS.most_rows + 1
    if stride > 1:
        template = "{source} is long, so one row in {stride} is used. {--from} and {--until} choose a window."
        warnings.append(Notice("rows-thinned", template, source=readings.source, stride=stride))
    numbers, rows = range(0, len(readings.wall), stride), list[_ComparedRow]()
    with Replay(observed.network) as replay:
        comparer = _RowComparer(replay, observed, errors, is_polished=len(numbers) <= WINDOWS.polished_rows)
        replay.boundaries.learn(observed.sensors, observed.seconds[numbers], readings.values[numbers])
        for number in numbers:
            if rows and stopped():
                template = "The rows of {source} from {stamp} on were not reached in time."
                warnings.append(Notice("cut-short", template, source=readings.source, stamp=readings.stamp(number)))
                break
            replay.move_to(int(observed.seconds[number]), status)
            if row := comparer.compare(number):
                rows.append(row)
        warnings += [*replay.take_warnings(), *replay.boundaries.warnings(), *comparer.warnings()]
    if not rows:
        raise InputError(f"The model has no state to compare {readings.source} with.")
    *arrays, points = zip(*rows, strict=True)
    values, standard_errors, used, demand, regime = map(np.array, arrays)
    return Residuals(readings.sensors.as_evidence(), values, standard_errors, used, demand, regime, [*points]), warnings


class _RowComparer:
    def __init__(self, replay: Replay, observed: Observations, errors: ErrorModel, is_polished: bool) -> None:
        self._replay, self._readings, self._sensors = replay, observed.readings, observed.sensors
        self._is_polished = is_polished
        self._finder = SwitchFinder(replay, self._sensors, errors)
        self._tanks = replay.tanks_at(self._sensors.elements[self._sensors.is_tank])
        self._last_free = np.full(len(self._tanks.nodes), -np.inf)  # when each tank had a level clear of its limits
        self._regimes: dict[bytes, int] = {}
        self._last: _ComparedRow | None = None
        self._was_fed: Mask = np.zeros(len(self._sensors), dtype=bool)
        self._switched: dict[tuple[int, bool], None] = {}
        self._unsupplied_rows = 0

    def compare(self, number: int) -> _ComparedRow | None:
        """The replay must stand at the row's time. None where the supply is off, or is so only in the model."""
        replay, sensors, values = self._replay, self._sensors, self._readings.values[number]
        modelled_volumes = replay.volumes(self._tanks.nodes)
        replay.impose(sensors, values)
        replay.solve_again()
        self._keep_supplied()
        self._switched |= dict.fromkeys(self._finder.settle(values))
        is_read, is_fed = sensors.is_pressure & ~np.isnan(values), sensors.are_within(replay.fed())
        self._was_fed |= is_fed
        if (is_read & ~is_fed & self._was_fed).any():
            self._unsupplied_rows += 1
            return None
        if not is_fed[sensors.is_pressure].any():  # the supply is off
            return None
        modelled = sensors.read_state(replay.snapshot(polished=True)) if self._is_polished else sensors.read(replay)
        residuals = np.where(sensors.is_compared & is_fed, values - modelled, np.nan)

        regime = self._regimes.setdefault(replay.regime().tobytes(), len(self._regimes))
        filling_times = self._filling_times(values[sensors.is_tank], regime)
        residuals[sensors.is_tank] = (replay.volumes(self._tanks.nodes) - modelled_volumes) / filling_times
        standard_errors = np.zeros(len(sensors))
        standard_errors[sensors.is_tank] = WINDOWS.level_rounding * self._tanks.area / LITRE / filling_times
        demand = float(np.maximum(replay.own_demand(), 0).sum())
        self._last = _ComparedRow(residuals, standard_errors, number, demand, regime, self._operating_point())
        return self._last

    def warnings(self) -> Iterator[Notice]:
        source, ids = self._readings.source, self._sensors.network.link_ids
        if self._unsupplied_rows:
            template = "At {rows:# row} of {source}, the model cuts a zone off from its supply; left out."
            yield Notice("zone-cut-off", template, rows=self._unsupplied_rows, source=source)
        if self._switched:
            yield Notice(
                "switch-inferred",
                "Some rows of {source} fit far better with {states}, against the model's controls, so that is taken. "
                "{--status} or a flow meter would settle it.",
                source=source,
                states=[f"{ids[link]} {'open' if is_open else 'closed'}" for link, is_open in self._switched],
            )

    def _keep_supplied(self) -> None:
        """A zone that an empty tank leaves dry was not so in truth."""
        replay = self._replay
        if not replay.fed().all() and len(replay.tanks):
            tanks = replay.tanks_at(replay.tanks)
            levels = replay.tank_levels(tanks.nodes)
            replay.set_tank_levels(tanks.nodes, np.maximum(levels, tanks.kept_free(tanks.low)))
            replay.solve_again()

    def _filling_times(self, levels: Floats, regime: int) -> Floats:
        """The seconds since each tank's last level. NaN unless it has filled freely, and in one regime, since."""
        now, is_free = self._replay.seconds, self._tanks.are_free(levels)
        if self._last and regime != self._last.regime:
            self._last_free[:] = -np.inf
        elapsed = now - self._last_free
        is_comparable = is_free & (elapsed > 0) & (elapsed <= WINDOWS.longest_filling)
        is_read = ~np.isnan(levels)
        self._last_free[is_read] = np.where(is_free, now, -np.inf)[is_read]
        return np.where(is_comparable, elapsed, np.nan)

    def _operating_point(self) -> OperatingPoint:
        """It shares its arrays with the last where they are equal, since thousands are kept."""
        point = self._replay.operating_point()
        last = self._last.point if self._last else point
        if np.array_equal(point.statuses, last.statuses) and np.array_equal(point.settings, last.settings):
            return replace(point, statuses=last.statuses, settings=last.settings)
        return point
