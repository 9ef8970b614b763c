"""One HTML page that needs no other file and no connection."""

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from rich.style import Style
from rich.table import Row, Table

from wdsmodels import __version__
from wdsmodels.drawing.charts import chart_data
from wdsmodels.drawing.figures import Chart
from wdsmodels.drawing.layers import Layer, MapRow, MapTable, Shading, class_colours
from wdsmodels.drawing.maps import RAMP, beyond, network_title, scale_of
from wdsmodels.drawing.plan import GREY, HALO, INK, SHAPES, SYMBOL_COLOURS, MapPlan, mark_place, mark_style
from wdsmodels.drawing.series import Course, packed
from wdsmodels.drawing.units import DisplayUnits
from wdsmodels.messages import counted
from wdsmodels.network.model import LinkKind, NodeKind

_GRID = 200_000  # places are whole numbers up to this, which are short to write
_MOST_ROWS = 200  # beside a map


@dataclass(frozen=True)
class Content:
    """What a page has beside its maps."""

    title: str
    summary: Sequence[str]
    warnings: Sequence[str]
    views: Sequence[object]  # the tables and paragraphs that the terminal shows
    charts: Sequence[Chart]
    timeline: Mapping[str, Any] | None = None
    course: Course | None = None
    private_paths: Mapping[str, str] | None = None  # each with the name that stands for it
    views_first: bool = False  # above the map
    sheet_links: Mapping[str, str] | None = None  # to the field sheets of the layers, by their keys

    def text(self, words: object) -> str:
        """As HTML, and without the folders of the inputs."""
        text = str(words)
        for path, name in sorted((self.private_paths or {}).items(), key=lambda pair: -len(pair[0])):
            text = text.replace(path, name)
        return escape(text)


def page(plan: MapPlan, layers: Sequence[Layer], units: DisplayUnits, content: Content) -> str:
    network, scripts = plan.network, ["map.js", "page.js"]
    data = _map_data(plan, layers, units, content)
    if content.timeline:
        data["timeline"] = content.timeline
        scripts += ["timeline.js"]
    elif content.course:
        data["course"] = content.course.to_dict(len(network.node_ids))
        scripts += ["course.js"]
    facts = f"{counted(len(network.node_ids), 'node')} and {counted(len(network.link_ids), 'link')}"
    if network.inp:
        facts += f". Pressures are in {units.pressure.full_name}, flows in {units.flow.name}"
        facts += f" and lengths in {units.length.name}"
    return _filled(f"{content.title}: {network_title(network)}", facts, content, layers, data, scripts)


def page_without_map(content: Content) -> str:
    return _filled(content.title, "With no network, there is no map", replace(content, views_first=False), [], {}, [])


def _filled(
    title: str,
    facts: str,
    content: Content,
    layers: Sequence[Layer],
    map_data: Mapping[str, Any],
    scripts: Sequence[str],
) -> str:
    charts = [chart_data(chart, [layer.key for layer in layers]) for chart in content.charts]
    data = {**map_data, "charts": charts, "colours": {"GREY": GREY, "INK": INK, "HALO": HALO}}
    script = "".join(map(_asset, ["base.js", "svg.js", *scripts, "charts.js"]))
    warnings = "".join(f"<li>{content.text(warning)}</li>" for warning in content.warnings)
    pointer = f'<p class="pointer"><a href="#warnings">{counted(len(content.warnings), "warning")} to read</a></p>'
    details = "\n".join(_as_html(view, content) for view in content.views)
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        map_hidden=" hidden" * (not map_data),
        facts=escape(facts),
        summary="".join(f"<p>{content.text(each)}</p>" for each in content.summary) + pointer * bool(warnings),
        warnings=f'<section id="warnings"><h2>Warnings</h2><ul>{warnings}</ul></section>' * bool(warnings),
        leading=f"<section>{details}</section><h2>Map</h2>" * content.views_first,
        details=f"<section><h2>Details</h2>{details}</section>" * bool(details and not content.views_first),
        version=__version__,
        style=_asset("page.css"),
        # An ID must not be able to close the element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _as_html(view: object, content: Content) -> str:
    if not isinstance(view, Table):
        return f"<p>{content.text(view)}</p>"

    def row(tag: str, cells: Iterable[object], attributes: str = "") -> str:
        pairs = zip(view.columns, cells, strict=True)
        return f"<tr{attributes}>" + "".join(
            f'<{tag} class="{col.justify}">{content.text(cell)}</{tag}>' for col, cell in pairs
        )

    title = f"<h3>{content.text(view.title)}</h3>" if view.title else ""
    lines = zip(*(column.cells for column in view.columns), strict=True)
    body = "".join(row("td", cells, _event_of(own)) for cells, own in zip(lines, view.rows, strict=True))
    head = row("th", (column.header for column in view.columns))
    return f'{title}<div class="table" tabindex="0"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _event_of(row: Row) -> str:
    """A row whose style names an event leads to that event's map."""
    event = row.style.meta.get("event") if isinstance(row.style, Style) else None
    return "" if event is None else f' data-event="{event:d}"'


def _map_data(plan: MapPlan, layers: Sequence[Layer], units: DisplayUnits, content: Content) -> dict[str, Any]:
    network, shape, whole = plan.network, plan.shape, plan.whole()
    span = np.ptp(whole, axis=0).max() or 1

    def on_grid(places: Any) -> list[int]:
        return np.rint((places - whole[0]) / span * _GRID).astype(int).ravel().tolist()

    def of_layer(layer: Layer) -> dict[str, Any]:
        close = plan.close_up(layer)
        return {
            "title": layer.title or "The network",
            "caption": layer.caption,
            "headline": layer.headline,
            "card": layer.compared,
            "marks": [[mark.name, mark.kind, *on_grid(mark_place(network, shape, mark))] for mark in layer.marks],
            "styles": {mark.kind: mark_style(mark.kind) for mark in layer.marks},
            "area": list(layer.highlighted),
            "areaName": layer.highlighted_as,
            "named": [[text, *on_grid(plan.middle(link)), link] for link, text in layer.named.items()]
            + [[text, *on_grid(place), None] for place, text in plan.class_labels(layer)],
            "closeUp": None if close is None else on_grid(close),
            "table": _table_data(layer.table or _plain_table(plan, layer), set(layer.highlighted)),
            "sheet": (content.sheet_links or {}).get(layer.key),
        } | (_shading_data(plan, layer.shading, content.course) if layer.shading else {})

    return {
        "size": on_grid(whole[1]),
        "scale": plan.metres
        and [units.length.of(plan.metres * span / _GRID), units.length.name, "roughly " * plan.is_rough],
        "unscaled": "computed layout" if shape.computed.all() else "not to scale",
        "nodes": {"ids": network.node_ids, "kinds": network.node_kind.tolist(), "places": on_grid(shape.nodes)},
        "links": {"ids": network.link_ids, "kinds": network.link_kind.tolist(), "ends": network.ends.ravel().tolist()},
        "vertices": {link: on_grid(_few(path[1:-1], span)) for link, path in enumerate(shape.paths) if len(path) > 2},
        "symbols": [[kind, SYMBOL_COLOURS[kind], on_grid(places)] for kind, places in plan.symbols().items()],
        "shapes": SHAPES,
        "nodeKinds": [kind.name.lower() for kind in NodeKind],
        "linkKinds": [kind.name.lower().replace("_", " ") if kind <= LinkKind.PUMP else kind.name for kind in LinkKind],
        "ramp": [to_hex(colour) for colour in RAMP(np.linspace(0, 1, 24))],
        "layers": [of_layer(layer) for layer in layers],
    }


def _few(vertices: Any, span: float) -> Any:
    """A survey's vertices can be a metre apart, which a map of a city has no use for."""
    cells = np.rint(vertices / span * _GRID / 20)
    return vertices[np.append(True, np.diff(cells, axis=0).any(axis=1))]


def _shading_data(plan: MapPlan, shading: Shading, course: Course | None) -> dict[str, Any]:
    described: dict[str, Any] = {"name": shading.heading, "onLinks": shading.on_links}
    if shading.frames is not None and course:
        described["frames"] = packed(shading.unit.of(shading.frames[course.shown_steps(len(plan.network.node_ids))[1]]))
    else:
        digits = int if shading.are_classes else lambda value: float(f"{value:.3g}")
        described["values"] = [
            digits(value) if math.isfinite(value) else None for value in shading.unit.of(shading.values).tolist()
        ]
    if shading.are_classes:
        return described | {"colours": class_colours(plan.network, shading)}
    scale = scale_of(shading)
    return described | {"scale": [scale.vmin, scale.vmax, getattr(scale, "gamma", 1)], "beyond": beyond(shading, scale)}


def _plain_table(plan: MapPlan, layer: Layer) -> MapTable:
    """The marks; or without any, the classes or the highest values."""
    if layer.marks or not (shading := layer.shading):
        return MapTable(
            ("ID", "kind"), [MapRow((mark.name, mark.kind), mark.node, mark.link) for mark in layer.marks], 2
        )
    ids, kind = (plan.network.link_ids, "link") if shading.on_links else (plan.network.node_ids, "node")

    def row(place: int, *cells: str) -> MapRow:
        return MapRow(cells, link=place) if shading.on_links else MapRow(cells, node=place)

    if shading.are_classes:
        members = np.flatnonzero(np.isfinite(shading.values))
        classes = zip(*np.unique(shading.values[members], return_index=True, return_counts=True), strict=True)
        rows = [row(int(members[first]), f"{label:.0f}", f"{size:,}") for label, first, size in classes]
        return MapTable((shading.heading, f"{kind}s"), rows)
    highest = np.argsort(-shading.values, kind="stable")[: min(np.isfinite(shading.values).sum(), 20)].tolist()
    rows = [row(each, ids[each], shading.unit.number(shading.values[each], 4)) for each in highest]
    return MapTable((kind, shading.heading), rows, note="The highest values.")


def _table_data(table: MapTable, area: Set[int]) -> dict[str, Any]:
    """A long one is cut short, but keeps every pipe that a crew is to search."""
    rows = [row for place, row in enumerate(table.rows) if place < _MOST_ROWS or row.link in area]
    cut = f" These are {len(rows):,} of {len(table.rows):,}: the CSV files have all."
    return table._asdict() | {"rows": rows, "note": table.note + cut * (len(rows) < len(table.rows))}
