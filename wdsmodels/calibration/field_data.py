"""A survey's readings with the conditions that they were taken in, and a model's run through them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration.tuning import FITTING
from wdsmodels.estimation.observations import Observations
from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.replay import OperatingPoint, Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.network.model import Network

_GOLDEN = (5**0.5 - 1) / 2


class ModelRun(NamedTuple):
    """Under the model's own controls, with pumps and tanks as measured."""

    modelled: Floats
    """Rows × sensors. It is NaN in the rows that were passed over, and where a logger is cut off."""
    points: dict[int, OperatingPoint]
    """By row."""
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class FieldData:
    """Its sensors are those that are compared with the model. A tank's level is imposed, and so is not among them."""

    observed: Observations
    hydrants: csr_array
    """Rows × junctions, in m³/s."""
    status: Mapping[str, str] | None
    held_out: Collection[str] = ()
    """The sensors that only validate."""

    @property
    def network(self) -> Network:
        return self.observed.network

    @cached_property
    def readings(self) -> Readings:
        return self.observed.readings.of_sensors(self.observed.sensors.is_compared)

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
                if len(chosen) < FITTING.rows_for_gaps * each and (counts[present[row]] < quota).any():
                    chosen.append(row)
                    counts += present[row]
        return np.sort(np.array(chosen, dtype=np.int64))

    def run(self, network: Network, rows: Ints) -> ModelRun:
        """Through all the readings up to the last of these rows, which alone are solved and kept."""
        observed, wanted = self.observed, set(rows.tolist())
        modelled, points = np.full(self.values.shape, np.nan), {}
        with Replay(network) as replay:
            for row in range(max(wanted, default=-1) + 1):
                replay.move_to(int(observed.seconds[row]), self.status)
                replay.impose(observed.sensors, observed.readings.values[row])
                if row in wanted:
                    replay.set_extra_demand(self.drawn(row))
                    self.solve(replay, row)
                    modelled[row] = np.where(self.sensors.are_within(replay.fed()), self.sensors.read(replay), np.nan)
                    points[row] = replay.operating_point()
                    replay.set_extra_demand(np.zeros(self.hydrants.shape[1]))
            return ModelRun(modelled, points, replay.warnings)
