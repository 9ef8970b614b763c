"""How fast the heuristics of a race get there: convergence, and time to a target (Aiex, Resende and Ribeiro 2007)."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from wdsmodels.arrays import Floats
from wdsmodels.drawing.figures import new_axes, new_figure, plain
from wdsmodels.methods.races import Race
from wdsmodels.methods.result import Result, rough_gap
from wdsmodels.problems.search import OPTIMAL_GAP, relative_gap
from wdsmodels.reporting.plots import method_styles

_PANELS_ACROSS = 3
_LINEAR_BELOW = 1e-3  # of the gap's axis, which is logarithmic above, so that 0 is on it
_NO_SOLUTION = 1e6  # as a gap: beyond every axis, and finite for the quantiles


def has_histories(race: Race) -> bool:
    """The runs that were stored by an earlier release have none."""
    return bool(race.heuristics) and all(run.history for runs in race.heuristics.values() for run in runs)


def panels(races: Sequence[Race], draw: Callable[[Race, Axes], None]) -> Figure:
    across = min(len(races), _PANELS_ACROSS)
    down = math.ceil(len(races) / across)
    figure = new_figure(4.4 * across, 3.4 * down)
    for place, race in enumerate(races, start=1):
        draw(race, new_axes(figure, down, across, place))
    return figure


def draw_convergence(race: Race, axes: Axes) -> None:
    """Each method's median gap so far, and the band between its quartiles. A dot marks its median run's end."""
    ends = [_effort(race, run)[-1] for runs in race.heuristics.values() for run in runs]
    starts = [_effort(race, run)[0] for runs in race.heuristics.values() for run in runs]
    grid = np.geomspace(min(starts), max(*ends, 2 * min(starts)), 300)
    lowest, highest, styles = math.inf, _LINEAR_BELOW, method_styles(race.heuristics)
    for method, runs in race.heuristics.items():
        gaps = np.array([_gaps_at(race, run, grid, race.yardstick) for run in runs])
        quartiles = np.quantile(gaps, (0.25, 0.5, 0.75), axis=0)
        low, median, high = np.where(quartiles < _NO_SOLUTION / 4, quartiles, np.nan)
        end = min(int(grid.searchsorted(np.median([_effort(race, run)[-1] for run in runs]))), len(grid) - 1)
        axes.step(grid, median, where="post", label=plain(method), markevery=[end], clip_on=False, **styles[method])
        axes.fill_between(grid, low, high, step="post", color=styles[method]["color"], alpha=0.15, lw=0)
        lowest = np.nanmin(low, initial=lowest)
        highest = np.nanmax(high, initial=np.nanmax(median, initial=highest))
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    bottom = lowest / 2 if _LINEAR_BELOW < lowest < math.inf else 0
    axes.set_ylim(bottom, 1.5 * highest)
    if bottom:
        _label_plainly(axes.yaxis)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{100 * gap:,g}%"))
    _finish(race, axes, f"gap to the {race.gap_to}")


def draw_time_to_target(race: Race, axes: Axes, target: float | None = None) -> None:
    """The share of each method's runs that have come within a gap of the best value found.

    Without a `target`, that gap is the one which half of all the runs end within.
    """
    best, every = race.best.objective, [run for runs in race.heuristics.values() for run in runs]
    if target is None:
        target = float(np.quantile([_gap(run.objective, best) for run in every], 0.5, method="higher"))
    efforts = np.concatenate([_effort(race, run) for run in every])
    reached = {method: [_reached_at(race, run, target) for run in runs] for method, runs in race.heuristics.items()}
    first = min(*(min(own) for own in reached.values()), efforts.max()) / 2
    styles = method_styles(race.heuristics)
    for method, own in reached.items():
        times = np.array([first, *sorted(each for each in own if each < math.inf), efforts.max()])
        shares = np.minimum(np.arange(len(times)), len(times) - 2) / len(own)
        axes.step(times, shares, where="post", label=plain(method), markevery=slice(1, None), **styles[method])
    axes.set_ylim(-0.03, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    within = "at" if target <= OPTIMAL_GAP else f"within {rough_gap(target)} of"
    _finish(race, axes, f"runs {within} the {'optimum' if race.gap_to == 'optimum' else 'best found'}")


def _is_by_evaluations(race: Race) -> bool:
    """Under a budget of them. Otherwise the runs are set against the clock."""
    return all("evaluations" in run.options for runs in race.heuristics.values() for run in runs)


def _effort(race: Race, run: Result) -> Floats:
    """At each step of its history, and at its end. None is 0, for the logarithm."""
    if _is_by_evaluations(race) and len(run.history_evaluations) == len(run.history):
        return np.maximum([*run.history_evaluations, run.evaluations or 0], 1.0)
    return np.maximum([*(seconds for seconds, _ in run.history), run.seconds], 1e-4)


def _gap(objective: float, yardstick: float) -> float:
    gap = relative_gap(objective, yardstick)
    return _NO_SOLUTION if gap is None else min(gap, _NO_SOLUTION)


def _gaps_at(race: Race, run: Result, efforts: Floats, yardstick: float) -> Floats:
    gaps = np.array([_NO_SOLUTION, *(_gap(objective, yardstick) for _, objective in run.history)])
    return gaps[_effort(race, run)[:-1].searchsorted(efforts * (1 + 1e-9), side="right")]


def _reached_at(race: Race, run: Result, target: float) -> float:
    efforts = _effort(race, run)
    is_within = _gaps_at(race, run, efforts, race.best.objective) <= target + OPTIMAL_GAP
    return float(efforts[is_within.argmax()]) if is_within.any() else math.inf


def _label_plainly(axis: Axis) -> None:
    """A logarithmic one that is short gets ticks at 1, 2 and 5, since it may hold no power of ten."""
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(NullFormatter())


def _finish(race: Race, axes: Axes, up: str) -> None:
    axes.set(xscale="log", xlabel="evaluations" if _is_by_evaluations(race) else "time (s)", ylabel=up)
    _label_plainly(axes.xaxis)
    title = f"{race.problem} on {race.label}".replace(" (", "\n(", 1)  # the options would run over the edge
    axes.set_title(plain(title), fontsize=10, loc="left")
    axes.legend(frameon=False, fontsize=8)
