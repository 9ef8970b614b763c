"""Charts of fronts and of their trials, and each method's colour."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from wdsmodels.drawing.figures import PICTURE_ONLY, Chart, plain
from wdsmodels.drawing.layers import PALETTE
from wdsmodels.drawing.units import SI, DisplayUnits
from wdsmodels.evaluation.sizing import Sizing
from wdsmodels.methods.fronts import count_of
from wdsmodels.methods.result import Result, Status, measure_of, unit_of
from wdsmodels.reporting.placement_views import counted_things
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.sizing_views import figure_name, figure_unit

_OTHER_COLOURS = ("#000000", "#d55e00", "#777777", "#00776b", "#b5651d")
_METHODS = ("milp", "ga", "sa", "greedy", "random", "moga", "leiden", "kl", "spectral")
_ON_THE_MAP = "on the map"
_MOST_TICKS = 20
_MARKERS, _OTHER_MARKERS = "os^Dv<>PX", "*phd"  # so that no meaning rests on colour


def method_styles(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each of ours has its own colour and marker in every chart. Others take theirs in turn."""
    styles, others = {}, 0
    for method in dict.fromkeys(methods):
        if method in _METHODS:
            colour, marker = PALETTE[_METHODS.index(method)], _MARKERS[_METHODS.index(method)]
        else:
            colour, marker = _OTHER_COLOURS[others % len(_OTHER_COLOURS)], _OTHER_MARKERS[others % len(_OTHER_MARKERS)]
            others += 1
        styles[method] = {"color": colour, "marker": marker, "markersize": 4}
    return styles


def charts_of(report: Report, mapped: Mapping[str, Result]) -> Iterator[Chart]:
    """Those of a front follow the results that are `mapped`, by their layers' keys."""
    results, units = report.results, report.units
    yield from report.charts
    if report.is_front:
        marked = (_ON_THE_MAP, count_of(report.chosen)) if report.chosen else ("knee", report.knee)
        places = {key: _place_on_front(result, _is_by_weight(results)) for key, result in mapped.items()}
        yield Chart(f"The front of {results[0].problem}", partial(_front, results, marked, units), places=places)
    if sizing := report.sizing:
        counts: dict[str, float] = {key: count_of(result) for key, result in mapped.items()}
        for name in sizing.targets or ["pressure-error" if results[0].problem == "calibration" else "found"]:
            yield Chart(f"Trials: {figure_name(name, units)}", partial(_trials, sizing, name, units), places=counts)


def draw_front(results: Sequence[Result]) -> Figure:
    return Chart("", partial(_front, results, ("", None), SI)).figure()


def _objective_heading(result: Result, units: DisplayUnits) -> str:
    return unit_of(result, units).heading(measure_of(result).name)


def _finish(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(plain(title), fontsize=10, loc="left")
    axes.set(xlabel=across, ylabel=up)
    axes.legend(frameon=False, fontsize=8)


def _is_by_weight(results: Sequence[Result]) -> bool:
    return len({str(result.options.get("weights")) for result in results}) > 1


def _place_on_front(result: Result, by_weight: bool) -> float:
    return result.solution["coverage"] if by_weight else count_of(result)


def _at_counts(counts: Iterable[int]) -> FixedLocator:
    return FixedLocator(sorted(set(counts)), nbins=_MOST_TICKS)


def _front(results: Sequence[Result], marked: tuple[str, int | None], units: DisplayUnits, axes: Axes) -> None:
    first, unit = results[0], unit_of(results[0], units)
    by_weight = _is_by_weight(results)
    for method, style in method_styles(result.method for result in results).items():
        own = [result for result in results if result.method == method]
        x = [_place_on_front(each, by_weight) for each in own]
        y = [each.solution["entropy"] if by_weight else unit.of(each.objective) for each in own]
        axes.plot(x, y, label=plain(method), **style)
        if method == "milp" and not by_weight and any(each.gap and each.status != Status.OPTIMAL for each in own):
            bounds = [unit.of(each.objective if each.bound is None else each.bound) for each in own]
            axes.fill_between(x, y, bounds, color=style["color"], alpha=0.15, lw=0, label="not ruled out")
    if marked[1] is not None:
        line = axes.axvline(marked[1], color="black", linestyle=":", linewidth=1, label=f"{marked[0]}: {marked[1]}")
        if marked[0] == _ON_THE_MAP:  # the page's map changes, and it marks that itself
            line.set_gid(PICTURE_ONLY)
    axes.xaxis.set_major_locator(MaxNLocator(4) if by_weight else _at_counts(map(count_of, results)))
    if by_weight:
        _finish(axes, f"{first.problem}: more of both is better", "coverage", "evenness of coverage (entropy)")
    else:
        title = f"{first.problem}: {'higher' if first.sense == 'max' else 'lower'} is better"
        _finish(axes, title, counted_things(first), _objective_heading(first, units))


def _trials(sizing: Sizing, name: str, units: DisplayUnits, axes: Axes) -> None:
    unit, styles = figure_unit(name, units), method_styles(point.result.method for point in sizing.points)
    for method, group in groupby(sizing.points, key=lambda point: point.result.method):
        counts, value, low, high = np.transpose([(point.k, *map(unit.of, point.figures[name])) for point in group])
        axes.plot(counts, value, label=plain(method), **styles[method])
        axes.fill_between(counts, low, high, color=styles[method]["color"], alpha=0.15, lw=0)
    if name in sizing.targets:
        axes.axhline(unit.of(sizing.targets[name]), color="black", linestyle="--", linewidth=1, label="target")
    axes.xaxis.set_major_locator(_at_counts(point.k for point in sizing.points))
    across, up = counted_things(sizing.points[0].result), unit.heading(figure_name(name, units))
    _finish(axes, "On simulated networks, with 95% intervals", across, up)
