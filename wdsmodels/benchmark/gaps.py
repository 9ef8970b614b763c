"""The page that sets each heuristic against the exact method."""

import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from wdsmodels.benchmark.contests import Contest
from wdsmodels.drawing.figures import new_axes, new_figure, plain
from wdsmodels.methods.registry import EXACT, REGISTRY
from wdsmodels.methods.result import Status, format_gap
from wdsmodels.problems.search import OPTIMAL_GAP
from wdsmodels.reporting.markdown import figure_link, markdown_table
from wdsmodels.reporting.plots import method_styles
from wdsmodels.reporting.race_tables import percent_of
from wdsmodels.reporting.terminal import number

_GOOD_ENOUGH = 1e-3
_SIZES = {"under 50": (0, 49), "50 to 999": (50, 999), "1,000 or more": (1000, np.inf)}


def gap_blocks(every: Sequence[Contest], folder: Path) -> Iterator[str]:
    if not any(contest.heuristics for contest in every):
        return
    proved = [contest for contest in every if contest.gap_to == "optimum"]
    yield (
        f"The exact method proved the optimum of {len(proved)} of these {len(every)} instances, and "
        f"{sum(contest.is_checked for contest in proved)} of those proofs passed the check of their certificates. "
        "Times leave out building the problem, which all methods share."
    )
    yield "## By size"
    if proved:
        yield "On the proved instances, grouping aside. Nearly any method solves the smallest."
        yield _size_table(proved, "hit the optimum")
    if unbounded := [contest for contest in every if contest.gap_to == "best found"]:
        yield "On the instances with no bound. These gaps are to the best value found, and so understate."
        yield _size_table(unbounded, "hit the best found")
    yield figure_link(
        folder / "profiles.png",
        _profiles([each for each in every if each.problem != "grouping"] or every),
        "Performance profiles",
    )
    yield (
        "Left: the share of a method's runs that end within a gap of the exact bound, or with none, of the best "
        "value found. Right: the share of its "
        f"instances on which its median run is within {_GOOD_ENOUGH:.1%} of the best value known, in at most so many "
        "times the time of the fastest method that is (Dolan and Moré 2002)."
    )
    yield "## By problem"
    yield (
        "A heuristic's cell is its median gap (and its worst) · the runs that hit the optimum · its median time. Where "
        "the optimum is not proved, gaps are to the bound, and so overstate. Where there is no bound, they are to the "
        "best value found. Each heuristic ran to the end that its paper asks for or to that of its evaluations, or (†) "
        "was stopped after at least the exact method's time. A dash had neither, or was not run. For grouping, whose "
        "objective can be near 0, a gap is the share of the way from the optimum to the mean of random splits: 100% is "
        "no better than chance."
    )
    for problem in dict.fromkeys([*REGISTRY, *(contest.problem for contest in every)]):
        if own := [contest for contest in every if contest.problem == problem]:
            yield f"### {problem} ({own[0].results[0].sense})"
            yield problem_table(own)


def problem_table(own: Sequence[Contest]) -> str:
    methods = list(
        dict.fromkeys(result.method for contest in own for result in contest.results if result.method != EXACT)
    )
    rows = (
        (contest.label, f"{contest.nodes:,}", *exact_cells(contest), *(_cell(contest, m) for m in methods))
        for contest in own
    )
    return markdown_table(("network", "nodes", "exact", "gap", "time", *methods), rows)


def exact_cells(contest: Contest) -> tuple[str, ...]:
    if (exact := contest.exact) is None or exact.bound is None:
        return f"{number(contest.yardstick)} (best found)", "no bound", "-"
    proved = "proved and checked" if contest.is_checked else "proved"
    gap = proved if exact.status == Status.OPTIMAL else format_gap(exact.gap)
    return number(exact.objective), gap, f"{exact.seconds:.2f} s"


def short_gap(gap: float | None) -> str:
    return percent_of(gap) + "%" * (gap is not None and gap > OPTIMAL_GAP)


def _cell(contest: Contest, method: str) -> str:
    row = contest.standings.get(method)
    if row is None:
        return "-"
    gaps = short_gap(row.median_gap)
    if short_gap(row.worst_gap) != gaps:
        gaps += f" ({short_gap(row.worst_gap)})"
    hits = f"{'?' if row.hits is None else row.hits}/{row.runs}"
    cut_short = any(result.stopped_by == "time-limit" for result in contest.of(method))
    return f"{gaps} · {hits} · {row.median_seconds:.2f} s" + " †" * cut_short


def _size_table(contests: Sequence[Contest], hit: str) -> str:
    rows = (
        (size, *row)
        for size, (least, most) in _SIZES.items()
        for row in _overall([each for each in contests if least <= each.nodes <= most and each.problem != "grouping"])
    )
    return markdown_table(("nodes", "method", "instances", "runs", hit, "median gap", "mean gap", "worst gap"), rows, 2)


def _overall(contests: Sequence[Contest]) -> Iterator[tuple[object, ...]]:
    gaps: dict[str, list[float]] = {}
    for contest in contests:
        for result in contest.results:
            if result.method != EXACT and (gap := contest.gap_of(result)) is not None:
                gaps.setdefault(result.method, []).append(gap)
    for method, own in gaps.items():
        hits = sum(gap <= OPTIMAL_GAP for gap in own) / len(own)
        yield (
            method,
            sum(bool(contest.of(method)) for contest in contests),
            len(own),
            f"{hits:.0%}",
            *map(short_gap, (statistics.median(own), statistics.fmean(own), max(own))),
        )


def _profiles(held: Sequence[Contest]) -> Figure:
    gaps: dict[str, list[float]] = {}
    ratios: dict[str, list[float]] = {}
    for contest in held:
        best, seconds = contest.best.objective, {}
        for method in dict.fromkeys(result.method for result in contest.results):
            runs = contest.of(method)
            gaps.setdefault(method, []).extend(np.inf if gap is None else gap for gap in map(contest.gap_of, runs))
            good = statistics.median(abs(each.objective - best) for each in runs) <= _GOOD_ENOUGH * abs(best)
            seconds[method] = max(statistics.median(each.seconds for each in runs), 1e-3) if good else np.inf
        for method, taken in seconds.items():
            ratios.setdefault(method, []).append(taken / min(seconds.values()) if taken < np.inf else taken)
    figure, styles = new_figure(10, 3.9), method_styles(gaps)
    panels = ((gaps, np.geomspace(OPTIMAL_GAP, 1, 300), "gap"), (ratios, np.geomspace(1, 1e4, 300), "time / fastest"))
    for place, (values, levels, name) in enumerate(panels, start=1):
        axes = new_axes(figure, 1, 2, place)
        for method, own in values.items():
            share = (np.array(own)[:, None] <= levels).mean(axis=0)
            width = 2.8 if method == EXACT else 1.4
            axes.plot(levels, share, color=styles[method]["color"], linewidth=width, label=plain(method))
        axes.set(
            xscale="log", xlabel=name, ylabel="share of runs" if place == 1 else "share of instances", ylim=(0, 1.02)
        )
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
