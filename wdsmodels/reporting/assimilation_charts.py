"""An assimilation over time: for the page's slider and chart, and for the picture."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from wdsmodels.assimilation.tracking import Assimilation, Tracking
from wdsmodels.drawing.figures import Chart, plain
from wdsmodels.drawing.layers import PALETTE
from wdsmodels.drawing.plan import INK, SENSOR
from wdsmodels.drawing.series import Course, Trace
from wdsmodels.estimation.observations import Observations
from wdsmodels.reporting.report import Report


def report_course(report: Report, observed: Observations, done: Assimilation, tracked: Tracking) -> None:
    """The sensors come in the order of their table, and the picture has the first two."""
    network = observed.network
    traces: dict[str, Trace] = {}
    for column, (row, sensor) in enumerate(zip(done.residuals, observed.sensors, strict=True)):
        name, unit = sensor.name, report.units[sensor.quantity]
        at_node = "pressure at" if sensor.quantity == "pressure" else "level of"
        words = f"{sensor.prefix} in {network.link_ids[sensor.element]}" if sensor.prefix else f"{at_node} {name}"
        heading = f"{words} ({unit.name})" + ", held out of the fit" * row["held_out"]
        is_outlier = np.array([name in each.outliers for each in done.estimates])
        place = (None, sensor.element) if sensor.prefix else (sensor.element, None)
        measured, estimated, deviation = (each[:, column] for each in tracked)
        traces[name] = Trace(name, heading, unit, measured, estimated, deviation, is_outlier, *place)
    assert report.layers[0].table
    listed = [traces[row.cells[0]] for row in report.layers[0].table.rows]
    report.course = course = Course(done.stamps, observed.seconds[: len(done.stamps)], listed)
    report.charts += [Chart(each.heading, partial(_draw, course, each), on_page=False) for each in listed[:2]]


def _draw(course: Course, trace: Trace, axes: Axes) -> None:
    hours = (course.seconds - course.seconds[0]) / 3600
    measured, estimated, deviation = map(trace.unit.of, (trace.measured, trace.estimated, trace.deviation))
    band = estimated - 2 * deviation, estimated + 2 * deviation
    axes.fill_between(
        hours, *band, color=PALETTE[0], alpha=0.2, lw=0, label="± 2 standard deviations, from demands and levels"
    )
    axes.plot(hours, estimated, color=PALETTE[0], marker="_" if len(hours) == 1 else "", label="estimated")
    axes.plot(hours[~trace.is_outlier], measured[~trace.is_outlier], ".", color=INK, markersize=3, label="measured")
    if trace.is_outlier.any():
        at_the_edge = measured[trace.is_outlier].clip(*axes.get_ylim())
        axes.plot(hours[trace.is_outlier], at_the_edge, "x", color=SENSOR, label="outlier")
    axes.set_title("Measured against estimated", fontsize=10, loc="left")
    axes.set(xlabel=plain(f"hours from {course.stamps[0]}"), ylabel=plain(trace.heading))
    axes.ticklabel_format(useOffset=False)
    axes.legend(fontsize=8)
