"""A survey's readings with the conditions that they were taken in, and a model's run through them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration.tuning import FITTING
from wdsmodels.errors import InputError
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.observations import Observations
from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.replay import OperatingPoint, PumpDuty, Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.network.model import Network

_GOLDEN = (5**0.5 - 1) / 2


class Conditions(NamedTuple):
    """What a run took from one row of readings."""

    point: OperatingPoint
    districts: DistrictBalances
    demand: Floats
    """The factor on each junction's, from its district's balance."""
    silent: Mapping[str, float]
    """The boundaries' sensors that had no reading, with the deviation of what stood in for it."""
    pumping: Mapping[int, PumpDuty]
    """Of each pump that is a boundary."""


class ModelRun(NamedTuple):
    """Under the model's own controls, with pumps, tanks, boundaries and the districts' demands as measured."""

    modelled: Floats
    """Rows × sensors. It is NaN in the rows that were passed over, and where a logger is cut off."""
    conditions: dict[int, Conditions]
    """By row."""
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class FieldData:
    """Its sensors are all but the tanks, whose levels are imposed."""

    observed: Observations
    hydrants: csr_array
    """Rows × junctions, in m³/s."""
    status: Mapping[str, str] | None
    held_out: Collection[str] = ()
    """The sensors that only validate. They set no boundary and no demand."""
    uses_balances: bool = True

    @property
    def network(self) -> Network:
        return self.observed.network

    @cached_property
    def readings(self) -> Readings:
        return self._all_readings.of_sensors(~self.observed.sensors.is_tank)

    @cached_property
    def _all_readings(self) -> Readings:
        sensors = self.observed.sensors
        return replace(self.observed.readings, sensors=sensors.showing_only(~np.isin(sensors.names, [*self.held_out])))

    @cached_property
    def is_predicted(self) -> Mask:
        """The loggers by which a model is judged. Those at boundaries would flatter it."""
        return self.sensors.is_pressure & ~self.sensors.is_boundary

    @property
    def sensors(self) -> Sensors:
        return self.readings.sensors

    @property
    def values(self) -> Floats:
        return self.readings.values

    @cached_property
    def is_seen(self) -> Mask:
        """The sensors that the fit may see."""
        return np.array([name not in self.held_out for name in self.sensors.names], dtype=bool)

    @cached_property
    def is_test(self) -> Mask:
        """The rows in which a hydrant runs."""
        return np.diff(self.hydrants.indptr) > 0

    def drawn(self, row: int) -> Floats:
        return self.hydrants[[row]].toarray()[0] if self.is_test[row] else np.zeros(self.hydrants.shape[1])

    def read_tanks(self, row: int) -> Ints:
        sensors = self.observed.sensors
        return sensors.elements[sensors.is_tank & ~np.isnan(self.observed.readings.values[row])]

    def solve(self, replay: Replay, row: int) -> None:
        """A replay that stands at this row."""
        pressures = np.where(self.sensors.is_pressure & self.is_seen, self.values[row], np.nan)
        replay.settle_limits(replay.tanks_at(self.read_tanks(row)), self.sensors, pressures)

    def spread_rows(self, among: Mask, each: int) -> Ints:
        """Rows that give every sensor so many readings, with a share of them in hydrant tests.

        They are taken by the golden ratio, since even steps could fall on the same hours of every day.
        """
        present = ~np.isnan(self.values)
        counts, chosen = np.zeros(len(self.sensors), dtype=np.int64), list[int]()
        quotas = (self.is_test, int(each * FITTING.share_in_tests)), (~self.is_test, each), (self.is_test, each)
        for is_of_kind, quota in quotas:
            rows = np.setdiff1d(np.flatnonzero(among & is_of_kind), chosen)
            for row in rows[np.argsort(np.arange(len(rows)) * _GOLDEN % 1)].tolist():
                has_room = len(chosen) < FITTING.rows_for_gaps * each
                has_room &= bool(counts.mean() < FITTING.readings_for_gaps * each)
                if has_room and (counts[present[row]] < quota).any():
                    chosen.append(row)
                    counts += present[row]
        return np.sort(np.array(chosen, dtype=np.int64))

    def run(self, network: Network, rows: Ints, offsets: Floats | float = 0.0) -> ModelRun:
        """Through the readings up to the last of these rows, which alone are solved and kept.

        The `offsets` of the sensors are taken off before the boundaries are set.
        """
        sensors, seconds, wanted = self._all_readings.sensors, self.observed.seconds, set(rows.tolist())
        values = self._all_readings.values.copy()
        values[:, ~sensors.is_tank] -= offsets
        modelled, conditions = np.full(self.values.shape, np.nan), {}
        without_boundaries = sensors.showing_nothing()
        pumps = [link for each in sensors.boundaries.values() if each.kind == "pump" for link in each.links]
        with Replay(network) as replay:
            replay.boundaries.learn(sensors, seconds, values)
            has_memory = replay.has_memory(sensors)
            for row in range(max(wanted, default=-1) + 1) if has_memory else sorted(wanted):
                replay.move_to(int(seconds[row]), self.status, jumping=not has_memory)
                replay.impose(without_boundaries, values[row])
                districts, factors = self._balanced(replay, row)
                of_balances = (factors - 1) * (replay.own_demand() if districts.has_balance.any() else 0)
                replay.set_extra_demand(of_balances + self.drawn(row) * (row in wanted))
                replay.boundaries.follow(sensors, values[row])
                if row in wanted:
                    self.solve(replay, row)
                    modelled[row] = self._read(replay)
                    silent = replay.boundaries.deviations
                    pumping = {pump: replay.duty(pump) for pump in pumps}
                    conditions[row] = Conditions(replay.operating_point(), districts, factors, silent, pumping)
                    replay.set_extra_demand(of_balances)
            return ModelRun(modelled, conditions, [*replay.warnings, *replay.boundaries.warnings()])

    def run_alone(self, network: Network, rows: Ints) -> Floats:
        """Rows × sensors, as EPANET gives them with nothing from the readings. It is NaN in the other rows."""
        modelled = np.full(self.values.shape, np.nan)
        with Replay(network) as replay, suppress(InputError):  # from a row with no solution on, it says nothing
            for row in rows[~self.is_test[rows]].tolist():
                replay.move_to(int(self.observed.seconds[row]), self.status)
                replay.solve_to_a_millimetre()
                modelled[row] = self._read(replay)
        return modelled

    def _read(self, replay: Replay) -> Floats:
        is_known = self.sensors.is_compared & self.sensors.are_within(replay.fed())
        return np.where(is_known, self.sensors.read(replay), np.nan)

    def _balanced(self, replay: Replay, row: int) -> tuple[DistrictBalances, Floats]:
        """The districts of this row's meters, and the factor on each junction's demand."""
        values = self.values[row]
        is_read = ~np.isnan(values) & self.is_seen & self.uses_balances
        is_shut = replay.shut_for_now(self.sensors) if (is_read & self.sensors.is_meter).any() else replay.never_open
        districts = DistrictBalances.of(self.sensors, is_shut, is_read)
        if not districts.has_balance.any():
            return districts, np.ones(len(districts.of_junction))
        return districts, districts.factors(values, replay.own_demand() / LITRE, self.drawn(row) / LITRE)
