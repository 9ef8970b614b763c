"""A field sheet as rows of a file, and as the table beside its map."""

from typing import Any

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.drawing.layers import Layer, MapRow, MapTable
from wdsmodels.drawing.units import DisplayUnits, Unit
from wdsmodels.evaluation.field_sheet import NEARBY, STAND_INS, FieldSheet, StandIn, Stop
from wdsmodels.evaluation.site_facts import SiteFacts
from wdsmodels.messages import Message, joined
from wdsmodels.network.model import Network
from wdsmodels.reporting.loss_views import worse_by

_ROUNDING = 5e-4  # a smaller loss is shown as 0.0%


class SheetWriter:
    def __init__(self, network: Network, facts: SiteFacts, units: DisplayUnits, lon_lat: Floats | None) -> None:
        self.network, self.facts, self.units, self.lon_lat = network, facts, units, lon_lat
        self.distance = units.length if network.inp else units.number  # an edge list has a unit of its own

    def records(self, layer: Layer, sheet: FieldSheet) -> list[dict[str, Any]]:
        """One for each sensor. What is not known is None."""
        network, facts, units, unit = self.network, self.facts, self.units, self._unit(sheet)
        zones, kinds, records = _zone_names(sheet), {mark.node: mark.kind for mark in layer.marks}, []
        key = sheet.losses.key_sensors if sheet.losses else []
        for stop in sheet.stops:
            node = stop.node
            x, y = (None if np.isnan(each) else each for each in network.coordinates[node].tolist())
            record: dict[str, Any] = {
                "layout": layer.key,
                "order": stop.order,
                "sensor": network.node_ids[node],
                "kind": kinds[node],
            }
            record |= {"x": x, "y": y}
            if self.lon_lat is not None:
                record["longitude"], record["latitude"] = self.lon_lat[node].tolist() if x is not None else (None, None)
            record |= {
                units.length.heading("elevation"): _cell(units.length, network.elevation[node], decimals=2),
                "zone": zones.get(node),
                units.pressure.heading("lowest pressure"): _cell(units.pressure, facts.lowest[node], decimals=2),
                units.pressure.heading("highest pressure"): _cell(units.pressure, facts.highest[node], decimals=2),
                "pressures over (h:mm)": facts.period or None,
                "measure": sheet.measure and sheet.measure.name,
                "unit": unit.full_name or None,
                "value so far": _cell(unit, stop.value),
                "adds": _cell(unit, stop.adds),
                "cost": stop.cost,
            }
            for rank in range(STAND_INS):
                other, name = next(iter(stop.stand_ins[rank:]), None), f"stand-in {rank + 1}"
                record |= {
                    name: other and network.node_ids[other.node],
                    self.distance.heading(f"{name} distance"): other
                    and _cell(self.distance, other.distance, decimals=1),
                    f"{name} value": other and _cell(unit, other.value),
                    f"{name} loss (%)": other and _cell(units.share, other.loss, decimals=3),
                }
            record["note"] = units.beside_si(_caution(sheet, stop)) or None
            losses, name = sheet.losses, network.node_ids[node]
            record["value if lost"] = losses and _cell(unit, losses.without[name])
            record["worse if lost (%)"] = losses and _cell(units.share, losses.share(name), decimals=3)
            records.append(record | {"key sensor": losses and ("yes" if name in key else "no")})
        return records

    def table(self, layer: Layer, sheet: FieldSheet) -> MapTable:
        network, facts, units, unit = self.network, self.facts, self.units, self._unit(sheet)
        zones, kinds = _zone_names(sheet), {mark.node: mark.kind for mark in layer.marks}
        key = sheet.losses.key_sensors if sheet.losses else []

        def cells(stop: Stop) -> dict[str, str]:
            node, best = stop.node, stop.stand_ins[:1]
            row = {"order": str(stop.order or kinds[node].replace("sensor", "")), "sensor": network.node_ids[node]}
            row["sensor"] += " !" * (node in sheet.unfit)
            row |= self._coordinates(node)
            row[units.length.heading("elevation")] = units.length.fixed(network.elevation[node], 1)
            ends = (units.pressure.fixed(end[node], 1) for end in (facts.lowest, facts.highest))
            row[units.pressure.heading("pressure")] = " to ".join(dict.fromkeys(ends))
            if sheet.measure:
                row[unit.heading("so far")] = unit.number(stop.value, 3 if unit is units.share else 4)
                row["stand-in (loss)"] = "".join(
                    f"{network.node_ids[each.node]} ({_loss(each)}{', far' * self._is_far(each)})" for each in best
                )
            if sheet.losses and key:
                name = network.node_ids[node]
                row["if lost"] = worse_by(sheet.losses.share(name)) + " (key)" * (name in key)
            return row | {"zone": zones.get(node, "") if len(sheet.zones) > 1 else ""}

        rows = [cells(stop) for stop in sheet.stops]
        headings = [name for name in rows[0] if any(row[name] not in ("", "-") for row in rows)]
        notes = []
        if reasons := dict.fromkeys(sheet.unfit[stop.node] for stop in sheet.stops if stop.node in sheet.unfit):
            legend = Message("! marks a poor site for a logger: {reasons}.", reasons=joined(reasons, ", or "))
            notes.append(units.beside_si(legend))
        notes += [f"Pressures are from the model's run, {facts.period}."] * bool(facts.period)
        if any(self._is_far(each) for stop in sheet.stops for each in stop.stand_ins[:1]):
            notes.append(f"“Far” is over {self.distance.text(NEARBY)} along the links.")
        if any((each.loss or 0) < -_ROUNDING for stop in sheet.stops for each in stop.stand_ins):
            notes.append("A negative loss is a gain.")
        if key:
            notes.append("“If lost” is how much worse the score is without that sensor. Repair the key ones first.")
        if sheet.measure:
            notes.append(
                f"Install in this order. “So far” is the score ({sheet.measure.name}) with the sensors up to that one. "
                f"A stand-in is a site nearby, and its loss is of {sheet.loss_of}, if all other sensors stay."
            )
        return MapTable(
            headings,
            [
                MapRow(
                    [row[name] for name in headings],
                    stop.node,
                    remark=self._remark(sheet, stop),
                    stand_ins=[each.node for each in stop.stand_ins],
                )
                for row, stop in zip(rows, sheet.stops, strict=True)
            ],
            len({"order", "sensor"} & set(headings)),
            " ".join(reversed(notes)),
        )

    def _coordinates(self, node: int) -> dict[str, str]:
        """With a coordinate system, in the order that a phone's map takes."""
        x, y = self.network.coordinates[node].tolist()
        if self.lon_lat is None:
            return {"x, y": "" if np.isnan(x) else f"{x:.9g}, {y:.9g}"}
        longitude, latitude = self.lon_lat[node].tolist()
        return {"latitude, longitude": "" if np.isnan(x) else f"{latitude:.6f}, {longitude:.6f}"}

    def _is_far(self, stand_in: StandIn) -> bool:
        return bool(self.network.inp) and stand_in.distance > NEARBY

    def _unit(self, sheet: FieldSheet) -> Unit:
        return self.units[sheet.measure.quantity if sheet.measure else "number"]

    def _remark(self, sheet: FieldSheet, stop: Stop) -> str:
        others = "; ".join(
            f"{self.network.node_ids[each.node]}, {self.distance.text(each.distance)} away, loss {_loss(each)}"
            for each in stop.stand_ins
        )
        place = "".join(f"At {name}: {value}." for name, value in self._coordinates(stop.node).items() if value)
        caution = self.units.beside_si(_caution(sheet, stop))
        return " ".join(filter(None, [place, others and f"Stand-ins: {others}.", caution]))


def _zone_names(sheet: FieldSheet) -> dict[int, str]:
    nodes = [stop.node for stop in sheet.stops]
    return {node: name for name, members in sheet.zones.items() for node in members[np.isin(members, nodes)].tolist()}


def _loss(stand_in: StandIn) -> str:
    return "-" if stand_in.loss is None else f"{stand_in.loss:z.1%}"


def _caution(sheet: FieldSheet, stop: Stop) -> str:
    cautions: list[str] = []
    if stop.node in sheet.unfit:
        cautions.append(Message("This junction is {reason}.", reason=sheet.unfit[stop.node]))
    if stop.order and not stop.stand_ins and not sheet.warnings:
        cautions.append("No allowed site can stand in.")
    return joined(cautions)


def _cell(unit: Unit, value: float | None, decimals: int | None = None) -> float | None:
    """To six digits, unless `decimals` says otherwise."""
    if value is None or not np.isfinite(value):
        return None
    return (float(f"{unit.of(value):.6g}") if decimals is None else round(float(unit.of(value)), decimals)) + 0.0
