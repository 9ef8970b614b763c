"""Measured against modelled, before and after a calibration."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from wdsmodels.calibration.result import ComparedRows
from wdsmodels.drawing.figures import new_axes, new_figure, plain
from wdsmodels.drawing.layers import PALETTE
from wdsmodels.drawing.units import DisplayUnits

_MOST_PANELS = 14
_COLUMNS = 4
_BEFORE, _AFTER = PALETTE[1], PALETTE[0]


def draw_fit(series: ComparedRows, units: DisplayUnits) -> Figure:
    """All pressures together, and then each sensor over time, from the worst fitted on."""
    miss = np.ma.masked_invalid((series.measured - series.after) ** 2).mean(axis=0).filled(0)
    shown = np.argsort(-miss)[: _MOST_PANELS * (len(series.hours) > 1)]
    columns = min(_COLUMNS, len(shown) + 2)
    rows = math.ceil((len(shown) + 2) / columns)
    figure = new_figure(3.3 * columns, 2.5 * rows + 0.4)
    is_flow = series.is_flow
    pressure, sizes = units.pressure, np.where(is_flow, units.flow.size, units.pressure.size)
    series = replace(series, measured=series.measured / sizes, before=series.before / sizes, after=series.after / sizes)
    together, errors = new_axes(figure, rows, columns, 1), new_axes(figure, rows, columns, 2)
    measured = series.measured[:, ~is_flow].ravel()
    for label, modelled, colour in (("before", series.before, _BEFORE), ("after", series.after, _AFTER)):
        own = modelled[:, ~is_flow].ravel()
        together.plot(measured, own, ".", markersize=3, color=colour, label=label, rasterized=True)
        errors.plot(measured, own - measured, ".", markersize=3, color=colour, rasterized=True)
    if np.isfinite(measured).any():
        middle = float(np.nanmean(measured))
        together.axline((middle, middle), slope=1, color="black", linewidth=0.6)
    errors.axhline(0, color="black", linewidth=0.6)
    together.set(xlabel=pressure.heading("measured pressure"), ylabel=pressure.heading("modelled pressure"))
    errors.set(xlabel=pressure.heading("measured pressure"), ylabel=f"modelled less measured ({pressure.name})")
    for place, sensor in enumerate(shown.tolist(), start=3):
        axes = new_axes(figure, rows, columns, place)
        axes.plot(series.hours, series.before[:, sensor], color=_BEFORE, linewidth=1, linestyle="--")
        axes.plot(series.hours, series.after[:, sensor], color=_AFTER, linewidth=1)
        label = "measured" if place == 3 else ""
        axes.plot(series.hours, series.measured[:, sensor], ".", color="black", markersize=2.5, label=label)
        axes.set_title(plain(series.sensors[sensor]), fontsize=10)
        axes.set(
            xlabel="hour of the model's run",
            ylabel=units.flow.heading("flow") if is_flow[sensor] else pressure.heading("pressure"),
        )
    figure.legend(loc="outside upper center", ncols=3, frameon=False, markerscale=3)
    return figure
