"""The kinds of solution. Each reads the plain dictionary of a result, and knows its own words, tables and marks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from wdsmodels.drawing.layers import Atlas, Layer, MapRow, MapTable, Mark
from wdsmodels.drawing.units import DisplayUnits, rounded, whole_chance
from wdsmodels.hydraulics.linearisation import Linearisation, column_ids
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.messages import counted, some
from wdsmodels.tables.listing import Listing

_AIMS = {"mean": "mean", "worst": "worst case", "cvar": "CVaR"}
_MOST_DISTRICTS, _MOST_LINKS = 20, 40  # on a terminal


@dataclass(frozen=True)
class Solution(ABC):
    kind: ClassVar[str]  # as a result stores it

    content: Mapping[str, Any]
    options: Mapping[str, Any]
    details: Mapping[str, Any]

    @property
    def sensors(self) -> list[str]:
        return list(self.content.get("sensors", ()))

    @abstractmethod
    def sentence(self) -> str: ...

    @abstractmethod
    def tables(self) -> dict[str, Listing]:
        """By name, the main one first."""

    @abstractmethod
    def layer(self, atlas: Atlas) -> Layer: ...

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        """What its problem's finding may speak of."""
        return {"devices": counted(len(self.sensors), "sensor")}

    def overview(self, units: DisplayUnits) -> list[Listing]:
        """What a terminal shows beside the sentence."""
        return []

    def figures(self) -> dict[str, float]:
        """The parts that the objective is made of."""
        return {}

    def compact(self) -> dict[str, Any]:
        """For a store of thousands of runs."""
        return dict(self.content)


class Layout(Solution):
    kind = "layout"
    noun: ClassVar[str] = "sensor"

    @property
    def devices(self) -> list[str]:
        return self.sensors

    @property
    def existing(self) -> list[str]:
        return list(self.content.get("existing", ()))

    def facts(self) -> list[str]:
        count = counted(len(self.devices), self.noun) + " (* existing)" * bool(self.existing)
        return [count, f"cost {self.content['cost']:g}"] if "cost" in self.content else [count]

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        content, options, existing = self.content, self.options, len(self.existing)
        asides = [f"{existing:,} existing"] * bool(existing)
        if "cost" in content:
            asides.append(f"at a cost of {rounded(content['cost'], 6)}")
        if failures := options.get("failures"):
            asides.append(f"of which any {failures} may fail")
        terms = {
            "devices": counted(len(self.devices), self.noun) + f" ({', '.join(asides)})" * bool(asides),
            "parameter": "junction's demand" if options.get("parameter") == "demand" else "pipe's roughness",
            "by_head_loss": "",
        }
        if times := options.get("model_times"):
            terms["by_head_loss"] = f", counted as the head lost along the pipes at {times[0]}"
        if "visible_share" in content:
            terms["visible_share"] = f"{content['visible_share']:.0%}"
            terms["leak_flow"] = units.flow.text(options.get("leak_flow"))
        if "deviation_without_readings" in content:
            terms["deviation_without_readings"] = units.pressure.text(content["deviation_without_readings"])
        if "deviations" in content:
            terms["pipe_groups"] = counted(len(content["deviations"]), "pipe group")
        return terms

    def sentence(self) -> str:
        names = ", ".join(name + "*" * (name in self.existing) for name in self.devices)
        return ", ".join(self.facts()) + (f": {names}" if names else "")

    def tables(self) -> dict[str, Listing]:
        return {"sensors": Listing(("sensor", "existing"), [(name, name in self.existing) for name in self.devices])}

    def layer(self, atlas: Atlas) -> Layer:
        return Layer(marks=atlas.marks(self.sensors, self.existing))

    def compact(self) -> dict[str, Any]:
        return {f"{self.noun}s": self.devices}


class CoveringLayout(Layout):
    kind = "covering layout"

    def figures(self) -> dict[str, float]:
        return {name: self.content[name] for name in ("coverage", "entropy") if name in self.content}

    def layer(self, atlas: Atlas) -> Layer:
        """Shaded by any sensor's strongest response to each parameter at the first loading, over the largest."""
        layer = super().layer(atlas)
        if "model_times" not in self.options:  # built from a matrix
            return layer
        parameter = self.options["parameter"]
        linear = Linearisation(snapshot(atlas.network, self.options["model_times"][0], self.options.get("status")))
        strongest = np.abs(linear.rows(parameter, np.array([mark.node for mark in layer.marks]))).max(axis=0)
        shares = dict(zip(column_ids(atlas.network, parameter), strongest / (strongest.max() or 1), strict=True))
        label = f"response to {parameter}, of the largest"
        shading = atlas.shading("sensitivity", parameter == "roughness", shares, label=label, unit=atlas.units.share)
        return replace(layer, shading=shading)


class ImpactLayout(Layout):
    kind = "impact layout"

    def figures(self) -> dict[str, float]:
        return {name: self.content[name] for name in ("mean", "worst", "cvar") if name in self.content}

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        figures = {name: rounded(value, 6) for name, value in self.figures().items()}
        shares = {"tail": f"{100 * self.options['tail']:g}%", "seen_share": f"{self.content['seen_share']:.1%}"}
        return super().terms(units) | figures | shares | {"risk": _AIMS[self.options["risk"]]}


class Communities(Layout):
    """With a sensor in each, unless the network is a plain graph."""

    kind = "communities"

    @property
    def count(self) -> int:
        return max(self.content["communities"].values())

    @property
    def parts(self) -> str:
        return "1 community" if self.count == 1 else f"{self.count:,} communities"

    def facts(self) -> list[str]:
        return [self.parts, *super().facts()] if self.sensors else [self.parts]

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        where = "each" if len(self.sensors) == self.count else f"{len(self.sensors):,} of them"
        in_each = f", with a sensor at the most sensitive junction of {where}" * bool(self.sensors)
        return super().terms(units) | {"parts": self.parts, "in_each": in_each}

    def tables(self) -> dict[str, Listing]:
        members = Listing(("node", "community"), list(self.content["communities"].items()))
        return {"communities": members} | super().tables()

    def layer(self, atlas: Atlas) -> Layer:
        shading = atlas.shading("community", False, self.content["communities"], are_classes=True)
        return replace(super().layer(atlas), shading=shading)

    def compact(self) -> dict[str, Any]:
        return {"parts": self.count}


class MeteredDistricts(Layout):
    kind = "metered districts"

    @property
    def districts(self) -> list[dict[str, Any]]:
        return self.content["districts"]

    def facts(self) -> list[str]:
        return [counted(len(self.districts), "district"), *super().facts()]

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        return super().terms(units) | {"parts": counted(len(self.districts), "district")}

    def tables(self) -> dict[str, Listing]:
        numbered = enumerate(self.districts, start=1)
        rows = [(link, number, each["central_node"]) for number, each in numbered for link in each["pipes"]]
        return {"districts": Listing(("link", "district", "central_node"), rows)} | super().tables()

    def overview(self, units: DisplayUnits) -> list[Listing]:
        districts = sorted(self.districts, key=lambda each: (-(each["length"] or 0), -len(each["pipes"])))
        rows = [
            (
                each["central_node"] or "-",
                some(each["boundary"], 8),
                len(each["pipes"]),
                units.length.fixed(each["length"], 0),
            )
            for each in districts[:_MOST_DISTRICTS]
        ]
        title = (
            "the districts"
            if len(rows) == len(districts)
            else f"the {len(rows)} longest districts; --out or --json gives all"
        )
        return [Listing(("central node", "boundary", "links", units.length.heading("length")), rows, 2, title)]

    def layer(self, atlas: Atlas) -> Layer:
        numbers = {link: number for link, number, _ in self.tables()["districts"].rows}
        return replace(super().layer(atlas), shading=atlas.shading("district", True, numbers, are_classes=True))

    def compact(self) -> dict[str, Any]:
        return {"parts": len(self.districts), "devices": len(self.devices)} | super().compact()


class CutDistricts(MeteredDistricts):
    kind = "cut districts"
    noun = "cut"

    @property
    def devices(self) -> list[str]:
        return list(self.content["cuts"])

    def layer(self, atlas: Atlas) -> Layer:
        network, unit = atlas.network, atlas.units.diameter
        marks = [Mark(name, "cut", *atlas.cuts[name]) for name in self.devices]
        rows = [
            MapRow(
                (network.link_ids[link], network.node_ids[node], unit.number(1e3 * network.diameter[link])), node, link
            )
            for node, link in map(atlas.cuts.__getitem__, self.devices)
        ]
        table = MapTable(("cut in link", "next to node", unit.heading("diameter")), rows, left=2)
        return replace(super().layer(atlas), marks=marks, table=table)


class SectorPlan(Solution):
    """Districts, with a meter or a shut valve on each link between two of them."""

    kind = "sector plan"

    @property
    def figures_by_district(self) -> list[dict[str, Any]]:
        return self.content["district_figures"]

    @property
    def _held_shut(self) -> list[str]:
        """The boundary links that the user's statuses close, and not the plan."""
        shut = [job["link"] for job in self.content.get("work", ()) if job["device"] == "valve"]
        return [link for link in shut if link not in self.content["valves"]]

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        content, options = self.content, self.options
        shut = len(content["valves"]) + len(self._held_shut)
        terms = {
            "devices": f"{counted(len(content['meters']), 'meter')} and {counted(shut, 'shut link')}",
            "parts": counted(len(set(content["districts"].values())), "district"),
            "when": f"at {some(options['model_times'])}" if "model_times" in options else "over the model's first day",
        }
        for stage in ("before", "after"):
            pressures = [each[f"lowest_pressure_{stage}"] for each in content.get("district_figures", ())]
            lowest = min((each for each in pressures if each is not None), default=None)
            terms[f"pressure_{stage}"] = units.pressure.text(lowest)
        return terms

    def sentence(self) -> str:
        content = self.content
        meters, valves = (some(content[name], _MOST_LINKS) or "none" for name in ("meters", "valves"))
        before, after = (rounded(content[f"resilience_{stage}"]) for stage in ("before", "after"))
        dead_ends = some(content["new_dead_ends"], _MOST_LINKS) or "none"
        resilience = f"Todini's index of resilience goes from {before} to {after}."
        if content["resilience_before"] is None or content["resilience_after"] is None:
            resilience = "Todini's index of resilience is not defined here: the sources have no power to spare."
        if held := self._held_shut:
            valves += f"; and keep shut, as given: {some(held, _MOST_LINKS)}"
        return f"meter: {meters}. Shut: {valves}. {resilience} New dead ends: {dead_ends}."

    def figures(self) -> dict[str, float]:
        return {name: len(self.content[name]) for name in ("meters", "valves")}

    def tables(self) -> dict[str, Listing]:
        return {
            "work": Listing.of_records(self.content["work"]),
            "sectors": Listing.of_records(self.figures_by_district),
            "zones": Listing(("node", "zone"), list(self.content["districts"].items())),
        }

    def overview(self, units: DisplayUnits) -> list[Listing]:
        rows = [
            (
                each["district"],
                units.flow.fixed(each["demand"], 1),
                units.length.fixed(each["length"], 0),
                each["feeds"],
                units.pressure.fixed(each["lowest_pressure_before"], 1),
                units.pressure.fixed(each["lowest_pressure_after"], 1),
                each["new_dead_ends"],
            )
            for each in self.figures_by_district[:_MOST_DISTRICTS]
        ]
        sizes = units.flow.heading("demand"), units.length.heading("length")
        headings = ("district", *sizes, "feeds", "before", "after", "new dead ends")
        shown = "the districts" if len(rows) == len(self.figures_by_district) else f"the first {len(rows)} districts"
        return [Listing(headings, rows, 1, f"{shown}, and their {units.pressure.heading('lowest pressure')}")]

    def layer(self, atlas: Atlas) -> Layer:
        number = {each["district"]: place for place, each in enumerate(self.figures_by_district, start=1)}
        classes = {node: number[district] for node, district in self.content["districts"].items()}
        marks, rows = [], []
        for job in self.content["work"]:
            node, link = atlas.node[job["from_node"]], atlas.link[job["link"]]
            marks.append(Mark(job["link"], kind := "meter" if job["device"] == "meter" else "shut", node, link))
            between = f"{job['from_district']} and {job['to_district']}"
            cells = (
                job["link"],
                kind + " (existing)" * job["existing"],
                between,
                atlas.units.diameter.number(job["diameter"]),
            )
            rows.append(MapRow(cells, node, link))
        table = MapTable(("link", "work", "between districts", atlas.units.diameter.heading("diameter")), rows, left=3)
        shading = atlas.shading("district", False, classes, are_classes=True)
        return Layer(marks=marks, shading=shading, table=table, class_names=[f"district {name}" for name in number])

    def compact(self) -> dict[str, Any]:
        return {name: self.content[name] for name in ("meters", "valves", "districts")}


class Groups(Solution):
    kind = "groups"

    @property
    def sensors(self) -> list[str]:
        return [sensor for group in self.content["groups"] for sensor in group]

    def terms(self, units: DisplayUnits) -> dict[str, str]:
        parts, by_chance = counted(len(self.content["groups"]), "group"), rounded(self.content.get("random_objective"))
        return super().terms(units) | {"parts": parts, "random_objective": by_chance}

    def sentence(self) -> str:
        minute = self.content["schedule"]
        turns = (f"at minute {minute[group[0]]:g}: {', '.join(group)}" for group in self.content["groups"])
        return f"every {self.options['period']:g} minutes, " + "; ".join(turns)

    def tables(self) -> dict[str, Listing]:
        return {"schedule": Listing(("sensor", "minute"), list(self.content["schedule"].items()))}

    def layer(self, atlas: Atlas) -> Layer:
        groups = enumerate(self.content["groups"], start=1)
        return Layer(marks=[mark for number, group in groups for mark in atlas.marks(group, kind=f"group {number}")])

    def compact(self) -> dict[str, Any]:
        return {"groups": self.content["groups"]}


class LeakRanking(Solution):
    kind = "leak ranking"

    @property
    def sensors(self) -> list[str]:
        return list(self.details["loggers"])

    def sentence(self) -> str:
        return f"likeliest first: {some([row['pipe'] for row in self.content['ranking']])}"

    def tables(self) -> dict[str, Listing]:
        area = self.content.get("search_area")
        rows = [
            (row["pipe"], row["flow"], row["probability"], area and row["pipe"] in area["pipes"])
            for row in self.content["ranking"]
        ]
        return {
            "ranking": Listing(("pipe", "flow", "probability", "in_search_area"), rows),
            "loggers": Listing.of_records(self.details.get("residuals", [])),
        }

    def layer(self, atlas: Atlas) -> Layer:
        ranking = self.content["ranking"]
        area = self.content.get("search_area", {}).get(
            "pipes", [row["pipe"] for row in ranking[: len(self.content["leaks"]) or 1]]
        )
        layer = replace(atlas.leaks(ranking, area), title="Where to look for the leak", marks=atlas.marks(self.sensors))
        if "search_area" in self.content:
            found = self.content["search_area"]
            size = f"{counted(len(area), 'pipe')}, {atlas.units.length.text(found['length'])} in all"
            layer = replace(layer, caption=f"Search area for {whole_chance(found['probability'])}: {size}")
        if self.content.get("leak_probability", 1) > 0.5:
            return layer if self.content.get("leak_detected", True) else replace(layer, title="Where a leak would be")
        caption = "The probabilities and the search area suppose that there is one."
        return replace(layer, title="No leak is established: where one could hide", caption=caption, named={})


SOLUTION_TYPES = {
    each.kind: each
    for each in (
        Layout,
        CoveringLayout,
        ImpactLayout,
        Communities,
        MeteredDistricts,
        CutDistricts,
        SectorPlan,
        Groups,
        LeakRanking,
    )
}
