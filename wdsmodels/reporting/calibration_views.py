"""A calibration: for a terminal, as tables and files, and as maps."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.table import Table

from wdsmodels.calibration.result import CalibrationResult
from wdsmodels.calibration.validation import BANDS
from wdsmodels.drawing.layers import Atlas, Layer, MapRow, MapTable, Mark
from wdsmodels.drawing.units import DisplayUnits, Unit
from wdsmodels.messages import counted, printable, some
from wdsmodels.methods.result import format_gap
from wdsmodels.reporting.boundary_views import about_boundaries
from wdsmodels.reporting.files import csv_bytes
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import number, table
from wdsmodels.tables.listing import Listing

MODEL_FILE, LOGGERS_FILE, PLOT_FILE = "calibrated.inp", "calibrated-loggers.csv", "calibrated.png"
_CHECKS = {
    "fitted": "fitted",
    "times": "unseen times",
    "loggers": "unseen loggers",
    "held_out": "held-out loggers",
    "alone": "EPANET alone",
}
_STRAINED = 0.25  # of the pipes at a limit: no longer a few odd ones
_CUT = 0.9  # of the error before
_WHERE = {
    "held_out": "at the loggers that were held out of the fit",
    "times": "at times that the fit did not see",
    "loggers": "at each logger when it is left out of the fit",
    "fitted": "on the readings that were fitted, which flatter it",
}
_WEAK = " The evidence is weak, and nothing may be wrong there: --suspects 0 gives the model with no suspect."
_MOST_ROWS, _NAMED_ALIKE = 30, 4
_NOTABLE = 1.0  # per cent of a roughness
_LIKELY = 2.0  # of evidence for a closure, which noise alone often gives: from this it is worth a mention
_MOST_LIKELY = 10
_ENDS = ("before", "after")


def describe(done: CalibrationResult, report: Report, out: Path | None) -> None:
    report.warnings += done.warnings
    report.more["calibration"] = done.to_dict()
    report.title, units = "Calibration", report.units
    report.summary += _summary(done, units)
    report.views += _views(done, units)
    report.advice.append(
        printable(f"Other commands take the result as --instance {out / MODEL_FILE} --loggers {out / LOGGERS_FILE}")
        if out
        else "--out DIR writes the calibrated model, the offsets, the changes and the plots."
    )
    report.tables |= {
        "changes": _changes(done),
        "groups": Listing.of_records([_with_ends(each) for each in done.groups]),
        "closures": Listing.of_records(done.closures),
        "residuals": Listing.of_records(done.sensors),
        "suspects": Listing.of_records([each | {"alike": " ".join(each["alike"])} for each in done.suspects]),
    }
    report.layers += _layers(done, units)
    if out:
        from wdsmodels.drawing.figures import png  # matplotlib takes long to load
        from wdsmodels.reporting.calibration_plots import draw_fit, fit_charts

        charts = fit_charts(done.series, Atlas(done.network, units))
        report.charts += charts
        report.files |= {MODEL_FILE: done.network.file or b"", LOGGERS_FILE: csv_bytes(done.loggers)}
        report.files[PLOT_FILE] = png(draw_fit(charts))


def _with_ends(group: Mapping[str, Any]) -> dict[str, Any]:
    """With a column for each end of its plausible range."""
    others = {key: value for key, value in group.items() if key != "plausible"}
    return others | dict(zip(("least_plausible", "most_plausible"), group["plausible"] or (None, None), strict=True))


def _summary(done: CalibrationResult, units: DisplayUnits) -> Iterator[str]:
    """By the sternest check that there is."""
    pressure, limited = units.pressure, sum(each["at_limit"] for each in done.pipes)
    if is_strained := limited > _STRAINED * len(done.pipes):
        yield (
            f"These readings do not fit the model: they drive {limited:,} of {len(done.pipes):,} pipes to the limit of "
            "a plausible roughness, so do not trust those values. Check the demands (--fit-demand), and whether "
            "pumps and valves ran as the model has them (--status, or their flows)."
        )
    was_searched = done.fit["most_suspects"] and not done.fit["stopped_by"]
    for key in [key for key in _WHERE if done.validation[key]][:1]:
        check = done.validation[key] or {}
        before, after = (check[when]["rmse"] for when in ("before", "after"))
        effect = "does not help: it takes" if not check["helps"] else "cuts" if after < _CUT * before else "barely cuts"
        digits = 2 + (pressure.number(before, 2) == pressure.number(after, 2))
        course = f"from {pressure.number(before, digits)} to"
        if pressure.number(before, digits) == pressure.number(after, digits):
            effect, course = "leaves", "at"
        yield (
            f"Calibration {effect} the typical (rms) error of pressure {course} {pressure.text(after, digits)}, "
            f"{_WHERE[key]}."
            + " That is with each logger's fitted offset taken off." * any(done.offsets.values())
            + " No link looks shut, throttled or wrongly open."
            * bool(was_searched and not (done.suspects or is_strained))
        )
    if alone := done.validation.alone:
        yield (
            "Those errors are with the boundaries and the districts' demands as measured. The calibrated model holds "
            f"their typical day: run by EPANET alone, its error is {pressure.text(alone.after.rmse, 2)}, where the "
            f"original's is {pressure.number(alone.before.rmse, 2)}."
        )
    for each in done.suspects:
        loss = f", with a loss coefficient of {each['loss']:,.0f}" if each["loss"] else ""
        alike = f" The loggers cannot tell it from {some(each['alike'], 12)}." if each["alike"] else ""
        may_be_shut = " It may be fully shut." if each["loss"] and each["loss_deviation"] > each["loss"] else ""
        weak = _WEAK if each["weak"] else ""
        yield printable(
            f"Suspect: {each['link']} looks {each['state']}{loss}, which moves a logger by "
            f"{pressure.text(each['effect'], 2)}.{may_be_shut}{alike} The calibrated model has it so: check it on "
            f"site.{weak}"
        )
    if done.closures and was_searched and not is_strained:
        yield printable(_about_closures(done))


def _about_closures(done: CalibrationResult) -> str:
    tried = [each for each in done.closures if each["evidence"] is not None]
    unseen, untried = [each for each in tried if not each["ruled_out"]], len(done.closures) - len(tried)
    links = counted(len(done.closures), "other link" if done.suspects else "link")
    likely = [each["link"] for each in unseen[:_MOST_LIKELY] if each["evidence"] > _LIKELY]
    hint = f" If one is shut, the likeliest: {', '.join(likely)}. Chance could give as much."
    return (
        f"Of {links} in loops, the readings show {len(tried) - len(unseen):,} not to be shut, and leave "
        f"{len(unseen):,} in doubt{f'; {untried:,} that the loggers feel less were not tried' * bool(untried)}."
        + hint
        * bool(likely and not done.suspects)
    )


def _views(done: CalibrationResult, units: DisplayUnits) -> Iterator[Table | str]:
    pressure = units.pressure
    rows = (
        (name if when == "before" else "", when, *_error_cells(check[when], pressure))
        for key, name in _CHECKS.items()
        if (check := done.validation[key])
        for when in ("before", "after")
    )
    limits = (f"within {pressure.number(limit)}" for limit in BANDS)
    title = f"Pressure errors ({pressure.full_name})"
    yield table(("readings", "", "rms", "largest", *limits), rows, left=2, title=title)
    yield _value_table(done.groups, "group", f"Roughness, as {done.fit['roughness']}")
    if done.zones:
        yield _value_table(done.zones, "zone", "Factors on demand")
    yield from about_boundaries(done.boundaries)
    yield from _operation_views(done, units)
    shown = sorted(done.sensors, key=_miss, reverse=True)[:_MOST_ROWS]
    sensors = (_sensor_cells(each, units) for each in shown)
    headings = "sensor", "unit", "offset", "±", "rms before", "after, less offset", "if left out"
    yield table(headings, sensors, left=2, title="Sensors" + ", the worst" * (len(shown) < len(done.sensors)))
    fit, determined = done.fit, sum(each["determined"] for each in done.pipes)
    yield printable(
        f"The readings determine {determined:,} of {counted(len(done.pipes), 'pipe')} singly; the others follow their "
        f"groups. Of {counted(fit['rows_read'], 'row')}, {fit['rows']} were fitted and {fit['rows_compared']} "
        f"compared. Pressures were read in {fit['pressure_unit']}. {fit['clock']}"
    )
    if ga := done.genetic:
        yield (
            f"The GA reached {ga['objective']:,.1f} in {ga['seconds']:.1f} s, and Gauss-Newton "
            f"{ga['fit_objective']:,.1f} in {ga['fit_seconds']:.1f} s: a gap of {format_gap(ga['gap'])}."
        )


def _operation_views(done: CalibrationResult, units: DisplayUnits) -> Iterator[Table | str]:
    flow, length = units.flow, units.length
    if done.districts:
        rows = (
            (each["district"], some(each["meters"], 4), each["junctions"], *(flow.number(each[key]) for key in _ENDS))
            for each in done.districts[:_MOST_ROWS]
        )
        headings = "district of", "meters", "junctions", "in the model", "by the meters"
        yield table(headings, rows, left=2, title=flow.heading("Mean demands"))
    for each in done.pump_curves:
        points = (
            f"{length.text(gain)} at {flow.text(at)}" for at, gain in zip(each["flows"], each["gains"], strict=True)
        )
        yield printable(
            f"The pump {each['pump']} has a fitted curve, which gains {' and '.join(points)}. The readings scatter by "
            f"{length.text(each['scatter'], 2)} about it."
        )


def _miss(sensor: Mapping[str, Any]) -> float:
    """Of its readings from the calibrated model, so that a logger with a large offset is among the worst."""
    return math.hypot(sensor["after"] or 0, sensor["offset"] or 0)


def _sensor_cells(record: Mapping[str, Any], units: DisplayUnits) -> tuple[str, ...]:
    unit = {"m": units.pressure, "L/s": units.flow}.get(record["unit"], units.number)
    columns = "offset", "offset_deviation", "before", "after", "left_out"
    name = record["sensor"] + " (held out)" * (not record["fitted"])
    return name, unit.full_name, *(unit.fixed(record[key], 2) for key in columns)


def _error_cells(errors: Mapping[str, Any], unit: Unit) -> tuple[str, ...]:
    shares = (f"{share:.0%}" for share in errors["within"].values())
    return unit.fixed(errors["rmse"], 2), unit.fixed(errors["largest"], 2), *shares


def _value_table(records: list[dict[str, Any]], kind: str, title: str) -> Table:
    rows = (
        (
            each[kind],
            *(number(each[key], 3) for key in ("before", "after", "deviation")),
            f"{number(each['low'], 3)} to {number(each['high'], 3)}",
            "yes" if each["determined"] else "no",
        )
        for each in records[:_MOST_ROWS]
    )
    title += f", the first {_MOST_ROWS} of {len(records)}" * (len(records) > _MOST_ROWS)
    return table((kind, "before", "after", "±", "90% interval", "determined"), rows, title=title)


def _changes(done: CalibrationResult) -> Listing:
    """All in which the calibrated file differs from the user's."""
    columns = "before", "after", "deviation", "low", "high", "determined"
    rows: list[tuple[Any, ...]] = []
    for suspect in done.suspects:
        if suspect.loss:
            rows.append((suspect.link, "added loss coefficient", 0, suspect.loss, suspect.loss_deviation, *[None] * 3))
        else:
            before = "closed" if suspect.state == "open" else "open"
            rows.append((suspect.link, "status", before, suspect.state, *[None] * 4))
    for each in done.heads:
        rows.append((each["id"], "setting (m)" if each["kind"] == "valve" else "head (m)", *map(each.get, columns)))
    rows += [(each.id, f"typical day of {each.what}", *[None] * 6) for each in done.boundaries if each.kind != "pump"]
    rows += [(each["pump"], "curve", *[None] * 6) for each in done.pump_curves]
    rows += [(each["district"], "district's demand (L/s)", *map(each.get, columns)) for each in done.districts]
    rows += [(each["zone"], "factor on demand", *map(each.get, columns)) for each in done.zones]
    rows += [(each["pipe"], f"roughness {done.fit['roughness']}", *map(each.get, columns)) for each in done.pipes]
    return Listing(("id", "quantity", *columns), rows)


def _layers(done: CalibrationResult, units: DisplayUnits) -> Iterator[Layer]:
    atlas = Atlas(done.network)
    loggers = sorted((each for each in done.sensors if each["sensor"] in atlas.node), key=_miss, reverse=True)
    marks = atlas.marks([each["sensor"] for each in loggers])
    change = {each["pipe"]: 100 * (each["after"] / each["before"] - 1) for each in done.pipes}
    deviations = {each["pipe"]: 100 * each["deviation"] / each["after"] for each in done.pipes}
    suspected = [(link, each) for each in done.suspects for link in (each["link"], *each["alike"])]
    sizes = {pipe: abs(each) for pipe, each in change.items()}
    rows = [
        MapRow(
            (link, f"looks {each['state']}" if link == each["link"] else f"alike to {each['link']}", *[""] * 3),
            link=atlas.link[link],
        )
        for link, each in suspected
    ]
    for each in sorted(done.pipes, key=lambda each: -sizes[each["pipe"]])[:_MOST_ROWS]:
        values = number(each["before"], 3), number(each["after"], 3), f"{change[each['pipe']]:+z.0f}"
        rows.append(
            MapRow(
                (each["pipe"], "determined" if each["determined"] else "not determined", *values),
                link=atlas.link[each["pipe"]],
            )
        )
    note = f"The largest changes of roughness, as {done.fit['roughness']}{', after the suspects' * bool(suspected)}."
    yield Layer(
        "change",
        "Suspect links, and the change of roughness" if suspected else "The change of roughness",
        marks,
        atlas.shading("size of change (%)", True, sizes, label="size of change, up or down (%)"),
        [atlas.link[link] for link, _ in suspected],
        highlighted_as="suspect",
        named={
            atlas.link[link]: f"{link}: {each['state']}?" if link == each["link"] else f"or {link}"
            for each in done.suspects
            for link in (each["link"], *each["alike"][:_NAMED_ALIKE])
        },
        caption=_direction(change, done.fit["roughness"]),
        table=MapTable(("link", "finding", "before", "after", "change (%)"), rows, 2, note),
    )
    cells = {each["sensor"]: _sensor_cells(each, units) for each in loggers}
    errors = MapTable(
        ("logger", "offset", "±", "rms before", "after, less offset", "if left out"),
        [MapRow((name, *values), atlas.node[sensor]) for sensor, (name, _, *values) in cells.items()],
        note=f"In {units.pressure.full_name}. An offset is the logger's reading less the true pressure.",
    )
    shading = atlas.shading("standard deviation (%)", True, deviations)
    yield Layer("deviation", "The uncertainty that is left about roughness", marks, shading, table=errors)
    if done.closures:
        yield _closure_layer(done, atlas, marks, units.pressure)


def _direction(change: Mapping[str, float], roughness: str) -> str:
    """The shading has only the size of each change."""
    up, down = (sum(sign * each >= _NOTABLE for each in change.values()) for sign in (1, -1))
    return f"{roughness}: up in {counted(up, 'pipe')} and down in {down:,}, by {_NOTABLE:g}% or more"


def _closure_layer(done: CalibrationResult, atlas: Atlas, marks: list[Mark], unit: Unit) -> Layer:
    tried = [each for each in done.closures if each["evidence"] is not None and not each["ruled_out"]]
    rows = [
        MapRow((each["link"], f"{each['evidence']:z.1f}", unit.fixed(each["effect"], 2)), link=atlas.link[each["link"]])
        for each in tried[:_MOST_ROWS]
    ]
    note = "The likeliest first. None is a suspect: the evidence is twice the log-likelihood that a closure gains."
    return Layer(
        "closures",
        "Links that could be shut unnoticed",
        marks,
        atlas.shading("effect if shut", True, {each["link"]: each["effect"] for each in tried}, unit=unit),
        headline=False,
        caption=f"{counted(untried, 'link')} that the loggers feel least could be shut too, and were not tried."
        if (untried := sum(each["evidence"] is None for each in done.closures))
        else "",
        table=MapTable(("link", "evidence", unit.heading("effect")), rows, note=note),
    )
