"""What a map shows. The PNG, the GeoJSON and the page all draw these layers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.drawing.units import SI, DisplayUnits, Unit
from wdsmodels.network.model import Network

# Five of Okabe and Ito's colours for the colour-blind, and then Paul Tol's. No vermilion: it is the sensors'.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#999933", "#882255", "#44aa99")
_CLASS_COLOURS = PALETTE[:6]  # without red and green, the others look like these
_NAMED_PIPES, _LISTED_PIPES = 5, 10
_SEARCH_NOTE = "The search area is the least length of pipe for its chance, so it may pass over a long, likelier pipe."


@dataclass(frozen=True)
class Shading:
    """A value in SI for each node or link, or NaN. Classes are numbered from 1."""

    name: str  # of the GeoJSON's property
    on_links: bool
    values: Floats
    are_classes: bool = False
    label: str = ""  # for people, where the name will not do
    unit: Unit = SI.number  # in which they see it
    frames: Floats | None = None  # times × values, where the map follows time

    @property
    def heading(self) -> str:
        return self.unit.heading(self.label or self.name)


@dataclass(frozen=True)
class Mark:
    """A device. One on a link stands near the end that is `node`."""

    name: str
    kind: str  # sensor, existing, cut, meter, shut, or group 1, 2, ...
    node: int
    link: int | None = None


class MapRow(NamedTuple):
    """Of the table beside a map. It is about a link if it has one, and otherwise about its node."""

    cells: Sequence[str]
    node: int | None = None
    link: int | None = None
    remark: str = ""  # shown while it is chosen
    stand_ins: Sequence[int] = ()  # nodes, marked while it is chosen


class MapTable(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[MapRow]
    left: int = 1  # the first so many columns hold words, and the others numbers
    note: str = ""


@dataclass(frozen=True)
class Layer:
    key: str = ""
    title: str = ""
    marks: Sequence[Mark] = ()
    shading: Shading | None = None
    highlighted: Sequence[int] = ()  # links
    highlighted_as: str = "search area"
    headline: bool = True  # whether the PNG and the GeoJSON have it, beside the page
    compared: bool = False  # whether the page also sets it side by side with the like
    caption: str = ""  # a line under the title
    time: str = ""  # that the shading's values are of, where it has frames
    named: Mapping[int, str] = field(default_factory=dict)  # labels of links; the map closes in on these and the area
    class_names: Sequence[str] = ()  # labels of the shading's classes of nodes, from class 1 on
    table: MapTable | None = None  # without one, the page lists the marks


def link_classes(network: Network, shading: Shading) -> Ints:
    """0 for a link between two classes of nodes."""
    if shading.on_links:
        return np.nan_to_num(shading.values).astype(np.int64)
    start, end = np.nan_to_num(shading.values).astype(np.int64)[network.ends.T]
    return np.where(start == end, start, 0)


def class_colours(network: Network, shading: Shading) -> list[str]:
    """By class number, so that classes which touch differ where the palette allows."""
    classes = np.nan_to_num(shading.values).astype(np.int64)
    if shading.on_links:
        at_node: dict[int, set[int]] = {}
        for node, number in zip(network.ends.ravel().tolist(), classes.repeat(2).tolist(), strict=True):
            at_node.setdefault(node, set()).add(number)
        meetings = list(at_node.values())
    else:
        meetings = [set(pair) for pair in classes[network.ends].tolist()]
    touching: dict[int, set[int]] = {}
    for meeting in meetings:
        for number in meeting:
            touching.setdefault(number, set()).update(meeting)
    colours, used = ["#b8bec6"], Counter[str]()
    for number in range(1, classes.max(initial=0) + 1):
        near = {colours[other] for other in touching.get(number, ()) if other < number}
        colours.append(min(_CLASS_COLOURS, key=lambda colour: (colour in near, used[colour])))
        used[colours[-1]] += 1
    return colours


class Atlas:
    """Makes marks and shadings from a network's IDs."""

    def __init__(self, network: Network, units: DisplayUnits = SI) -> None:
        self.network, self.units = network, units
        self.node = {name: index for index, name in enumerate(network.node_ids)}
        self.link = {name: index for index, name in enumerate(network.link_ids)}

    @cached_property
    def cuts(self) -> dict[str, tuple[int, int]]:
        nodes, ends = self.network.node_ids, self.network.ends.tolist()
        return {f"{name}@{nodes[node]}": (node, link) for name, link in self.link.items() for node in ends[link]}

    def marks(self, sensors: Sequence[str], existing: Sequence[str] = (), kind: str = "sensor") -> list[Mark]:
        return [Mark(name, "existing" if name in existing else kind, self.node[name]) for name in sensors]

    def shading(
        self,
        name: str,
        on_links: bool,
        values: Mapping[str, Any],
        are_classes: bool = False,
        label: str = "",
        unit: Unit = SI.number,
    ) -> Shading:
        index = self.link if on_links else self.node
        array = np.full(len(index), np.nan)
        array[[index[each] for each in values]] = np.array(list(values.values()), dtype=float)
        return Shading(name, on_links, array, are_classes, label, unit)

    def leaks(self, ranking: Sequence[Mapping[str, Any]], area: Sequence[str]) -> Layer:
        """From records of pipe, flow and probability, the likeliest first. The first few in the area are named."""
        units, by_flow = self.units, not ranking or ranking[0]["probability"] is None
        column, unit = ("flow", units.flow) if by_flow else ("probability", units.share)
        network, inside, rows = self.network, set(area), []
        for rank, row in enumerate(ranking, start=1):
            if rank > _LISTED_PIPES and row["pipe"] not in inside:
                continue
            link, chance = self.link[row["pipe"]], units.share.fixed(row["probability"], 3)
            sizes = units.flow.fixed(row["flow"], 2), units.length.fixed(network.length[link], 0)
            cells = str(rank), row["pipe"], "yes" * (row["pipe"] in inside), chance, *sizes
            ends = " to ".join(network.node_ids[node] for node in network.ends[link])
            remark = f"From {ends}; diameter {units.diameter.text(1e3 * network.diameter[link])}."
            rows.append(MapRow(cells, link=link, remark=remark))
        headings = (
            "rank",
            "pipe",
            "search",
            "probability (%)",
            units.flow.heading("flow"),
            units.length.heading("length"),
        )
        suspects = [row for row in ranking if row["pipe"] in inside][:_NAMED_PIPES]
        return Layer(
            shading=self.shading(f"leak {column}", True, {row["pipe"]: row[column] for row in ranking}, unit=unit),
            highlighted=[self.link[name] for name in area],
            named={self.link[row["pipe"]]: f"{row['pipe']}: {unit.text(row[column], 2)}" for row in suspects},
            table=MapTable(headings, rows, 3, _SEARCH_NOTE * (not by_flow)),
        )
