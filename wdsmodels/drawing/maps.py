"""Layers as a matplotlib figure. It is laid out here, in inches, since labels are placed before anything is drawn."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.offsetbox import AnchoredOffsetbox, AnchoredText
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from wdsmodels.arrays import Floats
from wdsmodels.drawing.figures import Chart, plain, quiet_about_glyphs, styled
from wdsmodels.drawing.geometry import Geometry
from wdsmodels.drawing.labels import place_labels
from wdsmodels.drawing.layers import Layer, Shading, class_colours, link_classes
from wdsmodels.drawing.plan import GREY, HALO, INK, SHAPES, SYMBOL_COLOURS, MapPlan, mark_place, mark_style
from wdsmodels.drawing.units import SI, DisplayUnits, Unit
from wdsmodels.messages import counted
from wdsmodels.network.model import Network

RAMP = ListedColormap(colormaps["YlGnBu"](np.linspace(0.3, 1, 64)))
_MOST_LABELS = 50
_LABEL = FontProperties(size=8)
_ABOVE, _BESIDE = 0.55, 0.15  # inches round a map


def draw_map(
    network: Network, shape: Geometry, layers: Sequence[Layer], units: DisplayUnits = SI, charts: Sequence[Chart] = ()
) -> Figure:
    """A panel for each layer, one more for a close-up of its suspects, and one for each chart."""
    plan = MapPlan.of(network, shape)
    whole, panels = plan.whole(), []
    for layer in layers:
        close = plan.close_up(layer)
        panels.append((layer if close is None else replace(layer, named={}), whole, close))
        if close is not None:
            panels.append((replace(layer, title="Close-up, with the likeliest pipes named", caption=""), close, None))
    count, (width, height) = len(panels) + len(charts), np.ptp(whole, axis=0)
    columns = count if count < 4 else math.ceil(count / 2)
    rows, side = math.ceil(count / columns), 7.0 if count == 1 else 5.4
    room = np.array([side, side * np.clip(height / (width or 1), 0.6, 1.2)])
    below = 0.95 if any(layer.shading and not layer.shading.are_classes for layer in layers) else 0.55
    cell = room + np.array([2 * _BESIDE, _ABOVE + below])
    figure = Figure(tuple(cell * [columns, rows]))

    def axes_in(place: int, corner: Sequence[float], size: Any) -> Axes:
        origin = cell * [place % columns, rows - 1 - place // columns] + corner
        return figure.add_axes((*(origin / figure.get_size_inches()), *(size / figure.get_size_inches())))

    for place, (layer, corners, boxed) in enumerate(panels):
        axes = axes_in(place, (_BESIDE, below), room)
        _frame(axes, corners, room, layer.title or network_title(network), layer.caption or layer.time)
        _draw_layer(axes, plan, layer, 72 * room)
        _scale_bar(axes, plan, units.length)
        if boxed is not None:
            axes.add_patch(Rectangle(boxed[0], *np.ptp(boxed, axis=0), fill=False, edgecolor=INK, lw=1, zorder=6))
        if layer.shading and not layer.shading.are_classes:
            _colour_bar(axes_in(place, (cell[0] / 2 - 1.4, 0.42), np.array([2.8, 0.09])), layer.shading)
    for place, chart in enumerate(charts, start=len(panels)):
        chart.draw(styled(axes_in(place, (0.85, below), room - [0.8, 0])))
    return figure


def network_title(network: Network) -> str:
    """Without its folders, which are no business of those with whom a picture is shared."""
    return network.name.replace("\\", "/").rpartition("/")[2]


def scale_of(shading: Shading) -> Normalize:
    """In the unit that people see. A few extremes among many values do not take up the ramp.

    Shares span decades, so their small values get more of it.
    """
    values = shading.unit.of(shading.values if shading.frames is None else shading.frames)
    if not len(known := values[np.isfinite(values)]):
        return Normalize(0, 1)
    if shading.unit.name == "%":
        return PowerNorm(0.4, 0, float(known.max()) or 1)
    low, high = np.percentile(known, (1, 99) if len(shading.values) > 200 else (0, 100)).tolist()
    low, high = (low, high) if high > low else (float(known.min()), float(known.max()))
    return Normalize(low, high) if high > low else Normalize(min(low, 0), max(high, 0) or 1)


def beyond(shading: Shading, scale: Normalize) -> tuple[bool, bool]:
    """Whether some values lie under the scale, and whether some lie over it."""
    values = shading.unit.of(shading.values if shading.frames is None else shading.frames)
    return bool((values < scale.vmin).any()), bool((values > scale.vmax).any())


def _frame(axes: Axes, corners: Floats, room: Floats, title: str, caption: str) -> None:
    inch = (np.ptp(corners, axis=0) / (room - [0.5, 0.7])).max() or 1  # in coordinates
    low, high = corners.mean(axis=0) - room * inch / 2, corners.mean(axis=0) + room * inch / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
    axes.spines[:].set_color("#dfe3e8")
    lines = [textwrap.shorten(line, int(13 * room[0]), placeholder="…") for line in (title, caption) if line]
    axes.set_title(plain("\n".join(lines)), fontsize=10, loc="left", color=INK)


def _draw_layer(axes: Axes, plan: MapPlan, layer: Layer, room: Floats) -> None:
    shape = plan.shape
    in_view = np.count_nonzero(_is_inside(_in_points(axes, shape.nodes, room), room))
    width = float(np.clip(40 / math.sqrt(in_view or 1), 0.45, 2.0))
    if len(layer.highlighted):
        area = [shape.paths[link] for link in layer.highlighted]
        axes.add_collection(
            LineCollection(area, color=HALO, lw=3 * width + 5, capstyle="round", label=layer.highlighted_as)
        )
    axes.add_collection(LineCollection(shape.paths, color=GREY, linewidths=width))
    if in_view <= 150:
        _dots(axes, shape.nodes, s=5 * width**2, color=GREY, linewidths=0, zorder=2)
    if layer.shading:
        _shade(axes, plan, layer.shading, width)
    symbols = plan.symbols()
    for kind, places in symbols.items():
        _stamp(axes, places, kind, SYMBOL_COLOURS[kind], 2.2 + 0.8 * width, kind)
    marked = np.array([mark_place(plan.network, shape, mark) for mark in layer.marks]).reshape(-1, 2)
    kinds, radius = np.array([mark.kind for mark in layer.marks]), 4 if len(marked) <= 50 else 2.5 - (len(marked) > 200)
    for kind in dict.fromkeys(kinds.tolist()):
        _stamp(axes, marked[kinds == kind], *mark_style(kind), radius, f"{kind} ({np.count_nonzero(kinds == kind)})")
    names = [(plan.middle(link), text, True) for link, text in layer.named.items()]
    names += [(place, text, True) for place, text in plan.class_labels(layer)]
    if len(marked) <= _MOST_LABELS:
        names += [(place, mark.name, False) for place, mark in zip(marked, layer.marks, strict=True)]
    _label(axes, names, np.concatenate([marked, *symbols.values()]), room)
    if axes.get_legend_handles_labels()[0]:
        spacing: dict[str, Any] = {"columnspacing": 0.9, "handletextpad": 0.3, "borderaxespad": 0.1}
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=6, frameon=False, fontsize=8, **spacing)


def _shade(axes: Axes, plan: MapPlan, shading: Shading, width: float) -> None:
    network, shape = plan.network, plan.shape
    if shading.are_classes:
        colours = np.array(class_colours(network, shading))
        axes.add_collection(LineCollection(shape.paths, colors=colours[link_classes(network, shading)], lw=1.2 * width))
        if not shading.on_links:
            own = colours[np.nan_to_num(shading.values).astype(int)]
            _dots(axes, shape.nodes, s=7 * width**2, c=own, linewidths=0, zorder=3)
        return
    order = np.argsort(shading.values)[: np.isfinite(shading.values).sum()]  # the largest on top
    share = np.asarray(scale_of(shading)(shading.unit.of(shading.values[order]))).clip(0, 1)
    if shading.on_links:
        paths = [shape.paths[link] for link in order]
        axes.add_collection(LineCollection(paths, colors=RAMP(share), lw=width * (1 + 2 * share), capstyle="round"))
    else:
        _dots(axes, shape.nodes[order], s=3 + 10 * width**2, c=RAMP(share), linewidths=0, zorder=3)


def _colour_bar(axes: Axes, shading: Shading) -> None:
    scale = scale_of(shading)
    under, over = beyond(shading, scale)
    bar = axes.figure.colorbar(
        ScalarMappable(scale, RAMP),
        cax=axes,
        orientation="horizontal",
        extend=("neither", "min", "max", "both")[under + 2 * over],
    )
    if isinstance(scale, PowerNorm):
        bar.set_ticks(
            ticks := scale.inverse(np.linspace(0, 1, 5)).tolist(), labels=[f"{float(f'{at:.2g}'):g}" for at in ticks]
        )
    bar.set_label(plain(shading.heading), fontsize=8, labelpad=1)
    axes.tick_params(labelsize=7, length=2, pad=1)


def _stamp(axes: Axes, places: Floats, shape: str, colour: str, radius: float, label: str) -> None:
    outline = np.array([*SHAPES[shape], SHAPES[shape][0]])
    size = (2 * radius * np.abs(outline).max()) ** 2  # matplotlib scales an outline to its farthest corner
    _dots(axes, places, s=size, marker=outline, color=colour, edgecolors=INK, linewidths=0.7, zorder=5, label=label)


def _dots(axes: Axes, places: Floats, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)


def _in_points(axes: Axes, places: Floats, room: Floats) -> Floats:
    return axes.transLimits.transform(places) * room


def _is_inside(points: Floats, room: Floats) -> Any:
    return ((points >= 0) & (points <= room)).all(axis=1)


def _label(axes: Axes, names: Sequence[tuple[Floats, str, bool]], obstacles: Floats, room: Floats) -> None:
    """Each name has a place, a text, and whether it is of a link or an area, with no mark to show what it is about."""
    names = [name for name in names if _is_inside(_in_points(axes, name[0][None], room), room)[0]]
    if not names:
        return
    anchors = _in_points(axes, np.array([place for place, _, _ in names]), room)
    with quiet_about_glyphs():
        widths = [text_to_path.get_text_width_height_descent(text, _LABEL, False)[0] for _, text, _ in names]
    sizes = np.column_stack((np.add(widths, 4), np.full(len(names), 11.0)))
    of_links = np.array([is_link for _, _, is_link in names])
    clear = np.vstack((_in_points(axes, obstacles, room), anchors[of_links]))
    offsets = place_labels(anchors, sizes + 14 * of_links[:, None], clear, room)
    leaders = []
    for (place, text, is_link), anchor, size, offset in zip(names, anchors, sizes, offsets, strict=True):
        if offset is not None:
            leaders.append(
                np.array([anchor, anchor.clip(anchor + offset - size / 2 + 2, anchor + offset + size / 2 - 2)]) / room
            )
            backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": INK, "alpha": 0.85, "lw": 0.6 * is_link}
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontproperties": _LABEL, "bbox": backing}
            axes.annotate(plain(text), tuple(place), tuple(offset), textcoords="offset points", zorder=7, **style)
    axes.add_collection(LineCollection(leaders, color=INK, lw=0.6, transform=axes.transAxes, zorder=4), autolim=False)
    if left_out := len(names) - len(leaders):
        _aside(axes, f"no room for {counted(left_out, 'label')}", "lower right")


def _aside(axes: Axes, words: str, corner: str) -> None:
    _on_top(axes, AnchoredText(words, corner, prop={"size": 7, "color": INK}, borderpad=0.1))


def _on_top(axes: Axes, note: AnchoredOffsetbox) -> None:
    """In a close-up, pipes run through every corner."""
    note.patch.set(alpha=0.85, linewidth=0)
    note.set_zorder(8)
    axes.add_artist(note)


def _scale_bar(axes: Axes, plan: MapPlan, unit: Unit) -> None:
    if plan.metres is None:
        _aside(axes, "computed layout" if plan.shape.computed.all() else "not to scale", "lower left")
        return
    most = unit.of(np.ptp(axes.get_xlim()) * plan.metres) / 4
    length = max(each for step in (1, 2, 5) if (each := step * 10.0 ** math.floor(math.log10(most))) <= most * 1.001)
    size, text = length * unit.size / plan.metres, "roughly " * plan.is_rough + unit.text(length * unit.size)
    _on_top(axes, AnchoredSizeBar(axes.transData, size, text, "lower left", color=INK, fontproperties=_LABEL))
