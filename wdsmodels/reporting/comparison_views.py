"""What `compare` has to say: how each method stands, whether they differ, and the files for a paper."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

from wdsmodels.drawing.units import Unit
from wdsmodels.messages import printable
from wdsmodels.methods.races import CONFIDENCE, Race, Standing, races_of
from wdsmodels.methods.registry import EXACT
from wdsmodels.methods.result import Result, Status, format_gap, rough_gap, unit_of
from wdsmodels.methods.significance import LEVEL, RankTest, can_differ
from wdsmodels.problems.search import OPTIMAL_GAP
from wdsmodels.reporting.placement_views import opening
from wdsmodels.reporting.race_tables import mean_with_interval
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import number, table
from wdsmodels.reporting.tournament import Tournament
from wdsmodels.tables.listing import Listing

_TITLES = {
    "optimum": "gaps to the proved optimum",
    "bound": "not proved, so gaps are to the bound",
    "best found": "no bound, so gaps are to the best value found",
}
_GAPS = ("best gap", "median gap", "worst gap", f"mean gap, % [{CONFIDENCE:.0%}]")


def report_comparison(report: Report, with_files: bool) -> None:
    report.title, units, races = "Methods compared", report.units, races_of(report.results)
    tournament = Tournament.of_races(races)
    report.more["comparison"] = [asdict(standing) for race in races for standing in race.standings.values()]
    report.more["tests"] = [asdict(test) for test in tournament.rank_tests]
    report.tables["comparison"] = Listing.of_records(report.more["comparison"]).with_column("unit", "median_seconds")
    if tournament.rank_tests:
        report.tables["tests"] = tournament.test_listing()
    for race in races:
        rows, unit = list(race.standings.values()), unit_of(race.best, units)
        best = race.exact if race.exact and race.gap_to == "optimum" else race.best
        report.summary.append(f"{opening(best, units)} {_rivals(rows, best)}".strip())
        title = f"{race.problem}: {_TITLES[race.gap_to]}, {unit.text(race.yardstick, 7)}"
        headings = ("method", unit.heading("best"), *_GAPS, "hits", "evaluations", "time")
        report.views.append(table(headings, (_standing_cells(row, unit) for row in rows), title=title))
        if tests := [test for test in tournament.rank_tests if test.problem == race.problem]:
            report.views.append(_about_tests(tests))
    report.views.append(
        "A gap is how much better the optimum, the bound or the best value is than a run. Hits are the runs that "
        f"reached the optimum, where that is known. Evaluations and times are medians. {EXACT} is the exact method."
    )
    if with_files:
        report.files |= {f"results-{name}": data for name, data in tournament.paper_files().items()}
        _add_charts(report, races)


def _add_charts(report: Report, races: Sequence[Race]) -> None:
    from wdsmodels.drawing.figures import Chart  # matplotlib takes long to load
    from wdsmodels.reporting.race_plots import draw_convergence, draw_time_to_target, has_histories

    for race in filter(has_histories, races):
        for words, draw in (("Convergence", draw_convergence), ("Time to target", draw_time_to_target)):
            report.charts.append(Chart(f"{words} on {race.problem}", partial(draw, race), in_picture=False))


def _rivals(rows: Sequence[Standing], best: Result) -> str:
    gaps = {row.method: row.median_gap for row in rows if row.method != EXACT and row.median_gap is not None}
    if best.status != Status.OPTIMAL or not gaps:
        return f"That is by {best.method}, the best of the methods." * (len(rows) > 1 and best.bound is not None)
    reaching = [method for method, gap in gaps.items() if gap <= OPTIMAL_GAP]
    short = [
        f"{method} {rough_gap(gaps[method])}" for method in sorted(gaps, key=gaps.__getitem__) if method not in reaching
    ]
    either = " or ".join(filter(None, [", ".join(reaching[:-1]), *reaching[-1:]]))
    sentences = [f"A typical run of {either} reaches it."] * bool(reaching)
    return printable(" ".join(sentences + [f"Typical gaps to it: {', '.join(short)}."] * bool(short)))


def _standing_cells(standing: Standing, unit: Unit) -> tuple[str, ...]:
    return (
        standing.method,
        number(unit.of(standing.best_objective)),
        *map(format_gap, (standing.best_gap, standing.median_gap, standing.worst_gap)),
        mean_with_interval(standing),
        f"{'?' if standing.hits is None else standing.hits}/{standing.runs}",
        "-" if standing.median_evaluations is None else f"{standing.median_evaluations:,.0f}",
        f"{standing.median_seconds:.2f} s",
    )


def _about_tests(tests: Sequence[RankTest]) -> str:
    sentences = [f"Friedman's test of the heuristics: p = {each.p:.2g}." for each in tests if each.test == "friedman"]
    wins = [
        f"{each.better} beats {each.second if each.better == each.first else each.first} (p = {each.p_holm:.2g})"
        for each in tests
        if each.better
    ]
    verdict = "; ".join(wins) or f"no two differ at the level {LEVEL}"
    verdict += "" if can_differ(tests) else ", nor could they with so few seeds"
    sentences.append(f"By Wilcoxon's test over {tests[0].blocks} seeds, with Holm's correction, {verdict}.")
    return printable(" ".join(sentences))
