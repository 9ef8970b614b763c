"""A chart as plain data, which charts.js draws at the reader's own width.

matplotlib sets the scales and the ticks, as for the picture, so every chart is written once. A place is a whole number
from 0 to `_GRID` along each axis.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import LogFormatter, ScalarFormatter
from matplotlib.transforms import Affine2D, Transform

from wdsmodels.arrays import Floats
from wdsmodels.drawing.figures import PICTURE_ONLY, Chart

_GRID = 1000
_INCHES = (5.0, 3.0)  # which decides only how many ticks there are
_DASHES = {"--": "6 4", ":": "2 3", "-.": "7 3 2 3"}
_PIXELS_A_POINT = 4 / 3
_SMALLEST_MARKER = 5.0  # points, to be seen on a phone
_SMOOTHING = 10  # matplotlib cuts a curve into lines of about a pixel, which makes a small circle a square


def chart_data(chart: Chart, layer_keys: Sequence[str]) -> dict[str, Any]:
    axes = Figure(_INCHES).add_subplot()
    chart.draw(axes)
    across, up = _ticks(axes, axes.xaxis), _ticks(axes, axes.yaxis)  # first, since they settle the limits
    places = chart.places or {}
    return {
        "words": chart.words,
        "title": _as_typed(axes.get_title("left") or axes.get_title()),
        "across": {"name": _as_typed(axes.get_xlabel()), "ticks": across},
        "up": {"name": _as_typed(axes.get_ylabel()), "ticks": up},
        "grid": _GRID,
        "bands": [_band(axes, each) for each in axes.collections],
        "lines": [_line(axes, each) for each in axes.lines if each.get_gid() != PICTURE_ONLY],
        "maps": [
            [layer, _along(axes, axes.xaxis, places[key]), f"{places[key]:,.4g}"]
            for layer, key in enumerate(layer_keys)
            if key in places
        ],
        "node": chart.node,
        "link": chart.link,
    }


def _as_typed(text: object) -> str:
    """The inverse of `plain`."""
    return str(text).replace(r"\$", "$")


def _label(artist: Line2D | Collection) -> str:
    label = _as_typed(artist.get_label())
    return "" if label.startswith("_") else label


def _along(axes: Axes, axis: Axis, value: float) -> int:
    is_across = axis is axes.xaxis
    transform = axes.get_xaxis_transform() if is_across else axes.get_yaxis_transform()
    point = (value, 0) if is_across else (0, value)
    return int(_on_grid(axes, transform, [point])[0, 0 if is_across else 1])


def _ticks(axes: Axes, axis: Axis) -> list[tuple[int, str]]:
    low, high = sorted(axes.get_xlim() if axis is axes.xaxis else axes.get_ylim())
    values = [value for value in np.asarray(axis.get_majorticklocs()).tolist() if low <= value <= high]
    formatter = axis.get_major_formatter()
    is_plain = isinstance(formatter, ScalarFormatter | LogFormatter)  # whose offsets and powers are not plain text
    words = [f"{round(value, 12) + 0.0:,.8g}" for value in values] if is_plain else formatter.format_ticks(values)
    return [(_along(axes, axis, value), text) for value, text in zip(values, words, strict=True)]


def _on_grid(axes: Axes, transform: Transform, points: Any) -> Floats:
    shares = axes.transAxes.inverted().transform(transform.transform(points))
    return np.rint(_GRID * shares.clip(-100, 100))


def _listed(points: Floats) -> list[list[int] | None]:
    """With None for a gap."""
    return [None if np.isnan(x + y) else [int(x), int(y)] for x, y in points.tolist()]


def _band(axes: Axes, band: Collection) -> dict[str, Any]:
    outlines = [_listed(_on_grid(axes, band.get_transform(), path.vertices)) for path in band.get_paths()]
    colour = to_hex(tuple(np.ravel(band.get_facecolor())[:4]), keep_alpha=True)
    return {"label": _label(band), "colour": colour, "outlines": outlines}


def _line(axes: Axes, line: Line2D) -> dict[str, Any]:
    is_drawn, is_marked = line.get_linestyle() != "None", line.get_marker() not in ("None", "")
    which: Any = line.get_markevery() or slice(None)
    marked = _on_grid(axes, line.get_transform(), line.get_xydata())[which]
    marked = np.unique(marked[np.isfinite(marked).all(axis=1)], axis=0)
    return {
        "label": _label(line),
        "colour": to_hex(line.get_color()),
        "width": round(_PIXELS_A_POINT * line.get_linewidth(), 1),
        "dashes": _DASHES.get(str(line.get_linestyle()), "none"),
        "points": _listed(_on_grid(axes, line.get_transform(), line.get_path().vertices)) if is_drawn else [],
        "marks": _listed(marked) if is_marked else [],
        "marker": _marker(line) if is_marked else "",
    }


def _marker(line: Line2D) -> str:
    """Its outline as a relative SVG path, in pixels from its middle."""
    style = MarkerStyle(cast(Any, line.get_marker()))
    pixels = _PIXELS_A_POINT * max(line.get_markersize(), _SMALLEST_MARKER)
    enlarged = style.get_transform() + Affine2D().scale(_SMOOTHING * pixels)
    outline = np.concatenate(style.get_path().to_polygons(enlarged, closed_only=False)) * [1, -1] / _SMOOTHING
    steps = np.diff(outline.round(1), axis=0, prepend=0)
    return "m" + " ".join(f"{right:.1f} {down:.1f}" for right, down in steps.tolist())
