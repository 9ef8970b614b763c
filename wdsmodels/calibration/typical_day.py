"""The measured boundaries and demands as a typical day, written into the model, so that EPANET alone comes near."""

from collections.abc import Iterator, Mapping
from itertools import count
from math import lcm

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.calibration.field_data import Conditions, FieldData
from wdsmodels.calibration.pump_curves import PumpCurve, fitted_curves
from wdsmodels.calibration.tuning import TYPICAL_DAY
from wdsmodels.estimation.boundaries.kinds import Opening, PumpSpeed, SourceHead
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.replay import Replay
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.network.inp_edits import Edits, edited
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import length_unit_of


def with_typical_day(
    network: Network, data: FieldData, conditions: Mapping[int, Conditions]
) -> tuple[Network, list[PumpCurve]]:
    """From these rows of a run. The network itself is given back where no boundary or balance was measured."""
    if not (data.sensors.boundaries or any(each.districts.has_balance.any() for each in conditions.values())):
        return network, []
    with Replay(network, status=data.status) as replay:
        writer = _Writer(replay, data, conditions)
        writer.add_demands()
        writer.add_boundaries()
        curves = list(fitted_curves(replay, data.sensors, [each.pumping for each in conditions.values()]))
        pump_curves = {curve.pump: (writer.new_id(), curve.points(network)) for curve in curves}
    edits = Edits(pump_curves=pump_curves, **writer.edits)  # type: ignore[arg-type]
    return (edited(network, edits) if pump_curves or any(writer.edits.values()) else network), curves


class _Writer:
    def __init__(self, replay: Replay, data: FieldData, conditions: Mapping[int, Conditions]) -> None:
        self._replay, self._network, self._data = replay, replay.network, data
        self._rows, self._values = list(conditions.values()), data.values[list(conditions)]
        self._seconds = np.array([each.point.seconds for each in self._rows])
        ids = (f"typical-{number}" for number in count(1))
        self._free_ids = (name for name in ids if name not in (replay.network.inp or ""))
        names = ("patterns", "demand_patterns", "head_patterns", "head", "timetables")
        #: As `Edits` takes them.
        self.edits: dict[str, dict[str, object]] = {name: {} for name in names}

    def new_id(self) -> str:
        return next(self._free_ids)

    def add_demands(self) -> None:
        """Each pattern of each district gets a copy, with the factor that the district's balance put on it.

        A large consumer has a factor of its own, and so its own copies.
        """
        data, replay = self._data, self._replay
        districts = DistrictBalances.of(data.sensors, replay.never_open, data.is_seen & data.uses_balances)
        own = np.maximum(replay.demands_at(self._seconds), 0)
        measured, usual = own * [each.demand for each in self._rows], own.mean(axis=0)
        for district in np.flatnonzero(districts.has_balance).tolist():
            is_member = (districts.of_junction == district) & (self._network.base_demand[: len(usual)] > 0)
            is_merged = np.isnan(self._values[:, districts.inflows[district] != 0]).any(axis=1)
            counted = np.where(is_merged & ~is_merged.all(), np.nan, 1.0)  # its own balance, where it ever had one
            is_large = is_member & (usual > TYPICAL_DAY.large_consumer * usual[is_member].sum())
            for junctions in (np.flatnonzero(is_member & ~is_large), *np.flatnonzero(is_large)[:, None]):
                of_model, of_meters = (each[:, junctions].sum(axis=1) * counted for each in (own, measured))
                self._add_demand(junctions, of_model, of_meters)

    def _add_demand(self, junctions: Ints, of_model: Floats, of_meters: Floats) -> None:
        """From their total in each row."""
        hours, modelled = self._by_hour(of_model)
        _, measured = self._by_hour(of_meters)
        factors = np.divide(measured, modelled, out=np.ones(len(hours)), where=modelled > 0)
        copies: dict[str, str] = {}
        for junction in junctions.tolist():
            for name in sorted(self._replay.patterns_of(junction) - copies.keys()):
                copies[name] = self._add_pattern(self._replay.pattern(name), hours, factors)
            self.edits["demand_patterns"][self._network.node_ids[junction]] = copies

    def add_boundaries(self) -> None:
        for boundary in self._data.sensors.boundaries.values():
            (name, *_), (element, *_) = boundary.ids, boundary.elements
            if isinstance(boundary, SourceHead):
                self._add_head(name, element)
            elif not isinstance(boundary, PumpSpeed):
                self._add_setting(name, element, is_logarithm=isinstance(boundary, Opening))

    def _add_head(self, name: str, node: int) -> None:
        hours, heads = self._by_hour(np.array([each.point.source_heads.get(node, np.nan) for each in self._rows]))
        if not len(hours):
            return
        if not (base := self._network.elevation[node]):
            base, self.edits["head"][name] = length_unit_of(self._network), 1.0
        self.edits["head_patterns"][name] = self._add_pattern(np.ones(1), hours, heads / base)

    def _add_setting(self, name: str, link: int, is_logarithm: bool) -> None:
        """A setting for each hour in which it has moved. That of a throttle is the geometric mean."""
        settings = np.array([each.point.settings[link] or np.nan for each in self._rows])
        hours, means = self._by_hour(np.log(settings) if is_logarithm else settings)
        if not len(hours):
            return
        each_hour = np.interp(np.arange(24) + 0.5, hours, means, period=24)
        each_hour = (np.exp(each_hour) if is_logarithm else each_hour) * self._replay.written_per_setting(link)
        self.edits["timetables"][name] = list(_changes(each_hour, self._replay.clock.start))

    def _add_pattern(self, own: Floats, hours: Floats, factors: Floats) -> str:
        """A pattern of the model's, times factors that were taken at these hours of the run's day."""
        step, start = self._replay.pattern_step, self._replay.clock.pattern_start
        periods = np.arange(lcm(len(own), max(round(DAY / step), 1)))
        middles = ((periods + 0.5) * step - start) / HOUR
        name = self.new_id()
        self.edits["patterns"][name] = own[periods % len(own)] * np.interp(middles, hours, factors, period=24)
        return name

    def _by_hour(self, values: Floats) -> tuple[Floats, Floats]:
        """The middle of each hour of the run's day that has a value, and their mean in it."""
        is_known = np.isfinite(values)
        hours: Ints = self._seconds[is_known] % DAY // HOUR
        distinct, place = np.unique(hours, return_inverse=True)
        return distinct.astype(float) + 0.5, np.bincount(place, values[is_known]) / np.bincount(place)


def _changes(each_hour: Floats, start: int) -> Iterator[tuple[int, float]]:
    """The time of day and the setting, from the run's start on, wherever that has moved."""
    last = np.inf
    for hour, setting in enumerate(each_hour.tolist()):
        if abs(setting - last) > TYPICAL_DAY.least_move * setting:
            yield (start + hour * HOUR) % DAY, (last := setting)
