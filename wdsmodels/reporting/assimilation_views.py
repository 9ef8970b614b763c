"""Assimilation and its trials, for a report."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from rich.table import Table

from wdsmodels.assimilation.tracking import Assimilation
from wdsmodels.drawing.layers import Atlas, Layer, MapRow, MapTable, Shading
from wdsmodels.drawing.units import SI, DisplayUnits, Unit
from wdsmodels.estimation.sensors.kinds import sensor_named
from wdsmodels.evaluation.upload_trials import MEASURES
from wdsmodels.messages import counted, printable
from wdsmodels.network.model import Network
from wdsmodels.reporting.boundary_views import about_boundaries
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import table
from wdsmodels.reporting.unit_columns import error_unit
from wdsmodels.tables.listing import Listing

_SERIES = ("demand", "demand_deviation", "pressure")


def report_replay(report: Report, network: Network, done: Assimilation) -> None:
    """In the document, each step's lists run over `junctions`."""
    junctions, atlas = list(network.junction_ids), Atlas(network, report.units)
    steps: list[dict[str, Any]] = [
        {"time": stamp, "model_seconds": each.seconds, "converged": each.converged, "outliers": list(each.outliers)}
        | {name: getattr(each, name).round(6).tolist() for name in _SERIES}
        | {"tank_levels": each.tank_levels}
        for stamp, each in zip(done.stamps, done.estimates, strict=True)
    ]
    units = {"pressure_unit": done.pressure_unit, "flow_unit": done.flow_unit, "clock": done.clock}
    found = {"junctions": junctions, "steps": steps, "residuals": done.residuals}
    report.more["assimilation"] = {**units, "errors": done.errors, "boundaries": done.boundaries, **found}
    report.warnings += done.warnings
    report.title = "Demands and pressures from readings"
    report.summary += _replay_summary(network, done, report.units)
    sensors = _sensor_table(atlas, done)
    report.views += _replay_views(done, sensors, report.units)
    report.tables["residuals"] = Listing.of_records(done.residuals)
    for name in _SERIES:
        rows = [(step["time"], *step[name]) for step in steps]
        report.tables[name.replace("_", "-")] = Listing(("time", *junctions), rows)
    report.tables["estimates"] = _estimates(steps, junctions, report.units)
    marks = atlas.marks([row["sensor"] for row in done.residuals if row["sensor"] in atlas.node])
    frames = {name: np.full((len(steps), len(network.node_ids)), np.nan) for name in ("pressure", "demand")}
    for name, values in frames.items():
        values[:, : len(junctions)] = [step[name] for step in steps]
    maps = [("pressure", "pressure (m)", atlas.units.pressure), ("demand", "demand (L/s)", atlas.units.flow)]
    if len(steps) > 1:  # the lie of the land hides how pressures move
        frames["pressure less its own mean"] = frames["pressure"] - frames["pressure"].mean(axis=0)
        maps.append(("pressure less its own mean", "", atlas.units.pressure))
    for label, name, unit in maps:
        shading = Shading(name, False, frames[label][-1], label=label, unit=unit, frames=frames[label])
        report.layers.append(
            Layer(label, f"Estimated {label}", marks, shading, headline=bool(name), table=sensors, time=done.stamps[-1])
        )


def report_trial(report: Report, network: Network, trial: dict[str, Any]) -> None:
    report.title, report.more["trial"] = "Upload schedules on trial", trial
    errors = {name: each["at_sensors"] for name, each in trial["strategies"].items() if "at_sensors" in each}
    ranked = sorted(errors, key=lambda name: errors[name]["mean"])
    figures = ", ".join(f"{name} {with_interval(errors[name], report.units.pressure)}" for name in ranked)
    report.summary.append(
        f"With {counted(len(trial['sensors']), 'sensor')} on a simulated network, the mean error of the estimated "
        f"pressures at the sensors, in {report.units.pressure.full_name}, is by upload schedule: {figures}."
    )
    report.views_first = True
    report.views += _trial_views(trial, report.units)
    report.layers.append(Layer("network", "The sensors of the trial", Atlas(network).marks(trial["sensors"])))
    report.tables["strategies"] = Listing.of_records(
        [
            {"strategy": name, "measure": measure} | estimate
            for name, errors in trial["strategies"].items()
            for measure, estimate in errors.items()
        ]
    )


def _estimates(steps: list[dict[str, Any]], junctions: list[str], units: DisplayUnits) -> Listing:
    """The three wide tables in one, whose headings have room for the units."""
    each = {"pressure": units.pressure, "demand": units.flow, "demand_deviation": units.flow}
    rows = [
        (step["time"], *row)
        for step in steps
        for row in zip(
            junctions, *(np.divide(step[name], unit.size).tolist() for name, unit in each.items()), strict=True
        )
    ]
    headings = (f"{name.replace('_', ' ')} ({unit.full_name})" for name, unit in each.items())
    return Listing(("time", "junction", *headings), rows, 2)


def _replay_summary(network: Network, done: Assimilation, units: DisplayUnits) -> Iterator[str]:
    totals = [each.demand.clip(0).sum() for each in done.estimates]
    step = int(np.argmin([each.pressure.min() for each in done.estimates]))
    pressure, when = done.estimates[step].pressure, " to ".join(dict.fromkeys((done.stamps[0], done.stamps[-1])))
    yield printable(
        f"Over {counted(len(totals), 'step')} ({when}), the estimated demand is "
        f"{' to '.join(dict.fromkeys(map(units.flow.number, (min(totals), max(totals)))))} {units.flow.name}. "
        f"The lowest pressure is {units.pressure.text(pressure.min())}, at junction "
        f"{network.junction_ids[pressure.argmin()]} at {done.stamps[step]}."
    )
    loggers = [row for row in done.residuals if row["sensor"] in network.junction_ids and row["residual"] is not None]
    if rows := [row for row in loggers if row["held_out"]] or loggers:
        after, before = (float(np.mean([row[name] for row in rows])) for name in ("residual", "residual_of_model"))
        kind = "held out of the fit" if rows[0]["held_out"] else "in the fit"
        yield (
            f"At {counted(len(rows), 'pressure logger')} {kind}, the estimates are off by "
            f"{units.pressure.text(after, 2)} on average, and the model alone by {units.pressure.text(before, 2)}."
            + " That flatters them: only loggers that are held out, by --validate, test them."
            * (not rows[0]["held_out"])
        )


def _sensor_table(atlas: Atlas, done: Assimilation) -> MapTable:
    """Those that were held out first, and then the pressures that fit worst."""
    skipped, rows = Counter(name for each in done.estimates for name in each.outliers), []
    junctions = set(atlas.network.junction_ids)
    for row in sorted(
        done.residuals, key=lambda row: (not row["held_out"], row["sensor"] not in junctions, -(row["residual"] or 0))
    ):
        name = row["sensor"]
        sensor = sensor_named(atlas.network, name)
        unit = atlas.units[sensor.quantity]
        misses = (unit.fixed(row[each], 3) for each in ("residual", "residual_of_model"))
        cells = name, "held out" if row["held_out"] else "fitted", unit.full_name, *misses, str(skipped[name] or "")
        own_id = sensor.element_id
        rows.append(MapRow(cells, link=atlas.link[own_id]) if sensor.is_on_link else MapRow(cells, atlas.node[own_id]))
    note = "How far the estimates, and the model alone, are from each sensor's readings on average. Outliers count."
    return MapTable(("sensor", "use", "unit", "estimates off by", "model off by", "outliers"), rows, 3, note)


def _replay_views(done: Assimilation, sensors: MapTable, units: DisplayUnits) -> Iterator[Table | str]:
    yield printable(f"Pressures were read in {done.pressure_unit}, and flows in {done.flow_unit}. {done.clock}")
    yield from about_boundaries(done.boundaries)
    outliers = accumulate(len(each.outliers) for each in done.estimates)
    shown = list(zip(done.stamps, done.estimates, outliers, strict=True))[:: len(done.stamps) // 13 + 1]
    rows = (
        (
            stamp,
            units.flow.fixed(each.demand.clip(0).sum(), 2),
            units.pressure.fixed(each.pressure.min(), 2),
            skipped,
            "" if each.converged else "prior kept",
        )
        for stamp, each, skipped in shown
    )
    title = counted(len(done.stamps), "step") + f", of which {len(shown)} are shown" * (len(shown) < len(done.stamps))
    headings = ("time", units.flow.heading("demand"), units.pressure.heading("lowest pressure"), "outliers so far", "")
    yield table(headings, rows, title=title)
    yield table(
        sensors.headings, (row.cells for row in sensors.rows), sensors.left, "Mean difference from the readings"
    )


def with_interval(estimate: Mapping[str, float | None] | None, unit: Unit) -> str:
    if estimate is None:
        return "-"
    return " ± ".join(unit.fixed(estimate[part], 3) for part in ("mean", "half_width") if estimate[part] is not None)


def strategy_rows(trial: Mapping[str, Any], units: DisplayUnits = SI) -> list[tuple[str, ...]]:
    return [
        (name, *(with_interval(errors.get(measure), error_unit(measure, units)) for measure in MEASURES))
        for name, errors in trial["strategies"].items()
    ]


def gains_text(trial: Mapping[str, Any], unit: Unit = SI.pressure) -> str:
    gains = ", ".join(
        f"{name} {unit.fixed(gain['mean'], 4, '+')}"
        + ("" if gain["half_width"] is None else f" ± {unit.fixed(gain['half_width'], 4)}")
        for name, gain in trial["gain_over_random"].items()
    )
    return f"Gain over random groups at the sensors, seed by seed ({unit.full_name}): {gains}."


def _measure_headings(units: DisplayUnits) -> list[str]:
    words = ("at sensors", "elsewhere", "between uploads", "demand, median", "demand, 95%")
    return [f"{each} ({error_unit(measure, units).name})" for each, measure in zip(words, MEASURES, strict=True)]


MEASURE_HEADINGS = _measure_headings(SI)


def _trial_views(trial: Mapping[str, Any], units: DisplayUnits) -> Iterator[Table | str]:
    title = f"Mean absolute errors of pressure and demand, over {counted(trial['seeds'], 'seed')}, with 95% intervals"
    yield table(("schedule", *_measure_headings(units)), strategy_rows(trial, units), title=title)
    yield gains_text(trial, units.pressure)
