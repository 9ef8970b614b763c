"""Measured against modelled, before and after a calibration. What is modelled is without the loggers' offsets."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdsmodels.calibration.result import ComparedRows
from wdsmodels.drawing.figures import Chart, new_axes, new_figure, plain
from wdsmodels.drawing.layers import PALETTE, Atlas
from wdsmodels.drawing.units import DisplayUnits
from wdsmodels.estimation.sensors.kinds import sensor_named

_MOST_PANELS = 14  # of sensors, in the picture
_COLUMNS = 4
_BEFORE, _AFTER = PALETTE[1], PALETTE[0]
_NOTABLE_OFFSET = 0.05  # m: a smaller one would only draw the same line twice


def fit_charts(series: ComparedRows, atlas: Atlas) -> list[Chart]:
    """All pressures together, and then each sensor over time, from the farthest from the model on."""
    units = atlas.units
    charts = [
        Chart("Modelled against measured", partial(_together, series, units), in_picture=False),
        Chart("The model's errors", partial(_errors, series, units), in_picture=False),
    ]
    miss = np.ma.masked_invalid((series.measured - series.after + series.offsets) ** 2).mean(axis=0).filled(0)
    for column in np.lexsort((-miss, series.is_flow)).tolist():
        sensor = sensor_named(atlas.network, series.sensors[column])
        chart = Chart(sensor.name, partial(_over_time, series, column, units), in_picture=False)
        if sensor.is_on_link:
            charts.append(chart._replace(link=atlas.link[sensor.element_id]))
        else:
            charts.append(chart._replace(node=atlas.node[sensor.element_id]))
    return charts


def draw_fit(charts: list[Chart]) -> Figure:
    """The first of `fit_charts`, as one picture."""
    shown = charts[: _MOST_PANELS + 2]
    columns = min(_COLUMNS, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(3.3 * columns, 2.5 * rows + 0.4)
    handles: dict[str, Any] = {}
    for place, chart in enumerate(shown, start=1):
        axes = new_axes(figure, rows, columns, place)
        chart.draw(axes)
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(handles=list(handles.values()), loc="outside upper center", ncols=4, frameon=False, markerscale=3)
    return figure


def _pressures(series: ComparedRows, units: DisplayUnits) -> list[np.ndarray]:
    """Measured, before and after."""
    every = series.measured, series.before, series.after - series.offsets
    return [units.pressure.of(each[:, ~series.is_flow].ravel()) for each in every]


def _dots(axes: Axes, measured: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    axes.plot(measured, before, ".", markersize=3, color=_BEFORE, label="model before", rasterized=True)
    axes.plot(measured, after, ".", markersize=3, color=_AFTER, label="model after", rasterized=True)


def _together(series: ComparedRows, units: DisplayUnits, axes: Axes) -> None:
    measured, before, after = _pressures(series, units)
    _dots(axes, measured, before, after)
    if np.isfinite(measured).any():
        ends = [np.nanmin(measured), np.nanmax(measured)]
        axes.plot(ends, ends, color="black", linewidth=0.6)
    axes.set(xlabel=units.pressure.heading("measured pressure"), ylabel=units.pressure.heading("modelled pressure"))


def _errors(series: ComparedRows, units: DisplayUnits, axes: Axes) -> None:
    measured, before, after = _pressures(series, units)
    _dots(axes, measured, before - measured, after - measured)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xlabel(units.pressure.heading("measured pressure"))
    axes.set_ylabel(f"modelled less measured ({units.pressure.name})")


def _over_time(series: ComparedRows, column: int, units: DisplayUnits, axes: Axes) -> None:
    unit, quantity = (units.flow, "flow") if series.is_flow[column] else (units.pressure, "pressure")
    measured, before, with_offset = (
        unit.of(each[:, column]) for each in (series.measured, series.before, series.after)
    )
    offset, title = float(series.offsets[column]), series.sensors[column]
    line = partial(axes.plot, series.hours, linewidth=1, marker="s" if len(series.hours) == 1 else "")
    line(before, color=_BEFORE, linestyle="--", label="model before")
    line(with_offset - unit.of(offset), color=_AFTER, label="model after")
    if abs(offset) >= _NOTABLE_OFFSET:
        line(with_offset, color=_AFTER, linestyle=":", label="after, plus the logger's offset")
        title += f" reads {unit.text(abs(offset), 2)} {'high' if offset > 0 else 'low'}"
    axes.plot(series.hours, measured, ".", color="black", markersize=3, label="measured")
    axes.set_title(plain(title), fontsize=10)
    axes.set(xlabel="hour of the model's run", ylabel=unit.heading(quantity))
