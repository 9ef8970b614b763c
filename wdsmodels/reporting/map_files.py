"""The files of `--out` that show the network."""

import json
import re
import time
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from functools import cache
from typing import Any

from wdsmodels.drawing.figures import Chart, png
from wdsmodels.drawing.geojson import device_features, network_features, point_features, projection
from wdsmodels.drawing.geometry import Geometry, geometry
from wdsmodels.drawing.layers import Atlas, Layer, Shading
from wdsmodels.drawing.maps import draw_map
from wdsmodels.drawing.page import Content, page, page_without_map
from wdsmodels.drawing.plan import MapPlan
from wdsmodels.evaluation.field_sheet import FieldSheet, field_sheet
from wdsmodels.evaluation.site_facts import SiteFacts
from wdsmodels.messages import Notice
from wdsmodels.methods.fronts import COUNTS, count_of
from wdsmodels.methods.races import Race
from wdsmodels.methods.result import SCHEMA, Result, Status, layer_of
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem
from wdsmodels.problems.solutions import LeakRanking
from wdsmodels.reporting.field_sheets import SheetWriter
from wdsmodels.reporting.files import for_excel, listing_bytes
from wdsmodels.reporting.plots import charts_of
from wdsmodels.reporting.report import FIELD_SHEET, LAYOUT_FILES, Report
from wdsmodels.reporting.tagged_inp import tagged_inp
from wdsmodels.tables.listing import Listing

_MOST_LAYERS = 24  # which keeps the page of a city under 5 MB
_MOST_HEADLINES = 6
_MOST_COMPARED = 8
_LARGEST_IN_PAGE = 50_000  # bytes of one layout's field sheet: some 200 sensors
_SECONDS_FOR_OTHERS = 10.0  # for the orders and stand-ins of all the layouts that are no headline
_VARIED = (*COUNTS, "weights")  # the options that tell the points of a front apart


def map_files(
    network: Network, report: Report, crs: str | None, tag_inp: bool, private_paths: Mapping[str, str]
) -> dict[str, bytes]:
    shape, project, units = geometry(network), projection(network, crs), report.units
    shown = {} if report.layers else _shown(report)
    layers = report.layers or list(_layers_of(Atlas(network, units), report, shown))
    elevation = Shading("elevation (m)", False, network.elevation, label="elevation", unit=units.length)
    layers = layers or [Layer("network", "The network and its elevations", shading=elevation)]

    layers, files, sheet_links = _layouts(report, network, shape, layers, shown, crs)
    headlines = [layer for layer in layers if layer.headline][:_MOST_HEADLINES]
    charts = list(charts_of(report, {key: result for key, (result, _) in shown.items()}))
    pictured = [chart for chart in charts if chart.in_picture]
    content = replace(_content(report, charts, private_paths), sheet_links=sheet_links)
    files["results.geojson"] = _geojson(network_features(network, shape, headlines, project))
    files["results-sensors.geojson"] = _geojson(device_features(network, shape, headlines, project))
    files["results.png"] = png(draw_map(network, shape, headlines, units, pictured))
    files["results.html"] = page(MapPlan.of(network, shape), layers, units, content).encode(errors="replace")
    if tag_inp:
        files["results.inp"] = tagged_inp(network, _tags(headlines))
    return files


def files_without_map(report: Report, private_paths: Mapping[str, str]) -> dict[str, bytes]:
    """For a table of impacts that came with no network."""
    charts = list(charts_of(report, {}))
    files = {"results.html": page_without_map(_content(report, charts, private_paths)).encode(errors="replace")}
    if charts:
        files["results.png"] = png(charts[-1].figure())
    return files


def _content(report: Report, charts: Sequence[Chart], private_paths: Mapping[str, str]) -> Content:
    return Content(
        report.title,
        report.summary,
        report.shown_warnings(),
        report.views,
        [chart for chart in charts if chart.on_page],
        report.timeline,
        report.course,
        private_paths,
        report.views_first,
    )


def headline_results(report: Report) -> list[Result]:
    return [result for result, is_headline in _shown(report).values() if is_headline]


def _layouts(
    report: Report,
    network: Network,
    shape: Geometry,
    layers: Sequence[Layer],
    shown: Mapping[str, tuple[Result, bool]],
    crs: str | None,
) -> tuple[list[Layer], dict[str, bytes], dict[str, str]]:
    """The layers with their tables; their GIS files and the headlines' field sheet; and a link to each sheet."""
    project, facts = projection(network, crs), cache(lambda: SiteFacts.of(network, report.status))
    sheets = _field_sheets(network, report, layers, shown, facts)
    files: dict[str, bytes] = {}
    rows: list[dict[str, Any]] = []
    tabled, links = [], {}
    for layer in layers:
        name = _layout_file(layer, files.keys())
        if sheet := sheets.get(layer.key):
            writer = SheetWriter(network, facts(), report.units, project(shape.nodes) if crs else None)
            records = writer.records(layer, sheet)
            rows += records * layer.headline
            report.warnings += sheet.warnings
            files[name] = _geojson(point_features(shape.nodes[[stop.node for stop in sheet.stops]], records, project))
            links[layer.key] = _sheet_link(layer, records)
        elif any(mark.kind in ("cut", "meter", "shut") for mark in layer.marks):
            files[name] = _geojson(device_features(network, shape, [layer], project))
        tabled.append(replace(layer, table=writer.table(layer, sheet)) if sheet else layer)
    if rows:
        files[FIELD_SHEET] = listing_bytes(Listing.of_records(rows))
    return tabled, files, links


def _sheet_link(layer: Layer, records: Sequence[Mapping[str, Any]]) -> str:
    """It holds the sheet itself, unless that would make the page large."""
    data = for_excel(listing_bytes(Listing.of_records(records)))
    if len(data) > _LARGEST_IN_PAGE:
        return FIELD_SHEET * layer.headline
    return f"data:text/csv;base64,{b64encode(data).decode()}"


def _geojson(collection: Mapping[str, Any]) -> bytes:
    return json.dumps({**collection, "schema": SCHEMA}, separators=(",", ":"), allow_nan=False).encode()


def _layout_file(layer: Layer, taken: Set[str]) -> str:
    stem = re.sub(r"[\W_]+", "-", layer.key.lower()).strip("-")[:50]
    names = (LAYOUT_FILES.replace("*", stem + f"-{copy}" * (copy > 1)) for copy in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)


def _tags(layers: Sequence[Layer]) -> dict[str, str]:
    placed: dict[str, list[str]] = {}
    for layer in layers:
        for mark in layer.marks:
            if mark.link is None:
                placed.setdefault(mark.name, []).append("".join(filter(str.isalnum, layer.key.split()[0])))
    return {name: "_".join(["sensor", *by]) for name, by in placed.items()}


def _field_sheets(
    network: Network,
    report: Report,
    layers: Sequence[Layer],
    shown: Mapping[str, tuple[Result, bool]],
    facts: Callable[[], SiteFacts],
) -> dict[str, FieldSheet]:
    """By their keys, for the layers that are layouts of sensors. Those that are no headline share one time limit."""
    sheets, unordered, seconds_left = {}, [], _SECONDS_FOR_OTHERS
    for layer in layers:
        problem, result = report.judged.get(layer.key, (None, None))
        if shown:
            result = shown[layer.key][0]
            problem = next((each for each in report.built if _is_of(result, each)), None)
        sensors = result.sensors if result else report.layouts.get(layer.key)
        if not sensors or (result and result.solution_kind == LeakRanking.kind):
            continue
        existing = result.solution.get("existing", []) if result else []
        sheets[layer.key] = FieldSheet.of_given(network, sensors, facts(), existing)
        if problem and result and layer.headline:
            sheets[layer.key] = field_sheet(problem, result, facts())
        elif problem and result:
            started = time.perf_counter()
            if seconds_left > 0 and not (sheet := field_sheet(problem, result, facts(), seconds_left)).warnings:
                sheets[layer.key] = sheet
            else:
                unordered.append(layer.key)
            seconds_left -= time.perf_counter() - started
    if unordered:
        report.warnings.append(
            Notice(
                "layouts-not-ordered",
                "There was no time for the order and stand-ins of {layouts:3}. `solve` gives them for one layout.",
                layouts=unordered,
            )
        )
    return sheets


def _is_of(result: Result, problem: Problem) -> bool:
    same = all(problem.resolved_options.get(name) == result.options.get(name) for name in _VARIED)
    return same and problem.name == result.problem


def _shown(report: Report) -> dict[str, tuple[Result, bool]]:
    """By their keys: of each method's seeds the best, and whether it is a headline.

    Those come first, one for each problem: the best method's, or of equals the first's; on a front, the knee or the
    answer to the target.
    """
    results = report.results
    problems = {result.problem for result in results}
    varied = [
        option
        for option in _VARIED
        if len({(each.problem, str(each.options.get(option))) for each in results}) > len(problems)
    ]
    best: dict[str, Result] = {}
    for result in results:
        key = " ".join([result.problem, result.method, *(f"{name}={result.options.get(name)}" for name in varied)])
        sign = 1 if result.sense == "max" else -1
        if key not in best or sign * result.objective > sign * best[key].objective:
            best[key] = result
    headlines: dict[str, str] = {}
    for key, result in best.items():
        leader = best[headlines.setdefault(result.problem, key)]
        if not report.is_front and leader.status != Status.OPTIMAL and Race("", [leader, result]).best is not leader:
            headlines[result.problem] = key
        is_knee = report.knee is not None and result.method == results[0].method and count_of(result) == report.knee
        if result is report.chosen or (is_knee and not report.chosen):
            headlines[result.problem] = key
    others = [key for key in best if key not in headlines.values()]
    others = others[:: len(others) // max(_MOST_LAYERS - len(headlines), 1) + 1]
    return {key: (best[key], key not in others) for key in (*headlines.values(), *others)}


def _layers_of(atlas: Atlas, report: Report, shown: Mapping[str, tuple[Result, bool]]) -> Iterator[Layer]:
    every = (len(shown) - 1) // _MOST_COMPARED + 1
    for place, (key, (result, is_headline)) in enumerate(shown.items()):
        yield replace(layer_of(result, atlas, key), headline=is_headline, compared=is_headline or place % every == 0)
