"""Scorecards, in sentences and tables."""

from collections.abc import Iterator, Sequence

from rich.table import Table

from wdsmodels.drawing.layers import Atlas, Layer
from wdsmodels.drawing.units import DisplayUnits, rounded
from wdsmodels.evaluation.scorecard import Scorecard
from wdsmodels.evaluation.trials import FIGURES, TrialEstimate
from wdsmodels.messages import counted, printable
from wdsmodels.methods.result import Result, measure_of, unit_of
from wdsmodels.problems.search import OPTIMAL_GAP, relative_gap
from wdsmodels.reporting.loss_views import report_losses
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.sizing_views import figure_heading, figure_name, with_interval
from wdsmodels.reporting.terminal import table


def report_scorecard(report: Report, card: Scorecard) -> None:
    report.title, report.results, report.more["layouts"] = "Layouts scored", card.results, card.layouts
    report.warnings += card.warnings
    report.layouts, atlas = card.layouts, report.network and Atlas(report.network)
    for name, sensors in card.layouts.items():
        own, count = [each for each in card.results if each.details["layout"] == name], counted(len(sensors), "sensor")
        if atlas:
            report.layers.append(Layer(name, f"{name}: {count}", atlas.marks(sensors), compared=True))
        report.summary.append(printable(f"{name} ({count}): {' '.join(_verdict(own, report.units)) or 'No score.'}"))
    report.views_first = True
    report.views += _tables(card, report.units)
    report_losses(report, card)


def _verdict(results: Sequence[Result], units: DisplayUnits) -> Iterator[str]:
    """What the trials say, and where a layout is farthest from the best."""
    tried = {each.problem: each for each in results if each.problem in ("detected", "found", "pressure-error")}
    if tried:
        figures = (
            f"{figure_name(name, units)} {unit_of(each, units).text(each.objective, 2)}" for name, each in tried.items()
        )
        yield f"On simulated networks: {', '.join(figures)}."
    rated = sorted((each for each in results if "best" in each.details), key=_times_worse)
    if rated and _times_worse(worst := rated[-1]) > 1 + OPTIMAL_GAP:
        value, best = (unit_of(worst, units).text(each) for each in (worst.objective, worst.details["best"]))
        opening = "Its weakest score is the" if len(rated) > 1 else "The score is the"
        yield f"{opening} {measure_of(worst).name}: {value}."
        yield f"That is {_standing(worst)} than the {best} that as many sensors can reach."
    elif rated:
        yield f"No layout of as many sensors was found that does better by {', '.join(each.problem for each in rated)}."
    if not (tried or rated):
        yield from (
            f"The {measure_of(each).name} is {unit_of(each, units).text(each.objective)}." for each in results[:3]
        )


def _times_worse(result: Result) -> float:
    """Than the best layout that was found."""
    better, worse = (result.details["best"], result.objective)[:: 1 if result.sense == "min" else -1]
    return 1.0 if better == worse else worse / better if better > 0 else float("inf")


def _standing(result: Result) -> str:
    times, best = _times_worse(result), result.details["best"]
    if abs(times - 1) <= OPTIMAL_GAP:
        return "the best" if result.gap is not None and result.gap <= OPTIMAL_GAP else "the best found"
    if times < 1:
        return "better than the rules allow"
    if times >= 2:
        return f"{rounded(times, 2)} times worse" if times < float("inf") else "far worse"
    return f"{rounded(100 * abs(result.objective - best) / best, 2)}% worse"


def _tables(card: Scorecard, units: DisplayUnits) -> Iterator[Table | str]:
    """One for each number of sensors, since each has its own best. The trials come first."""
    for count in sorted({len(sensors) for sensors in card.layouts.values()}):
        names = [name for name, sensors in card.layouts.items() if len(sensors) == count]
        results = [result for result in card.results if result.details["layout"] in names]
        with_best = any("best" in result.details for result in results)
        rows = []
        for criterion in sorted(dict.fromkeys(each.problem for each in results), key=lambda name: name not in FIGURES):
            row = {result.details["layout"]: result for result in results if result.problem == criterion}
            first = next(iter(row.values()))
            cells = [_score(row.get(name), units) for name in names] + [_best(first, units)] * with_best
            rows.append((_label(first, units), "more" if first.sense == "max" else "less", *cells))
        title = counted(count, "sensor") + ", against the best that as many can do" * with_best
        yield table(("criterion", "better", *names, *["best possible"] * with_best), rows, left=2, title=title)
    if any("interval" in result.details for result in card.results):
        leaks = [each.options for each in card.results if "interval" in each.details and "leak_flow" in each.options]
        yield (
            "The rows of trials are the ones to plan by. They are from simulated networks, with 95% intervals."
            + "".join(
                f" Their leaks are of {units.flow.text(each['leak_flow'])} at {', '.join(each['loading_names'])}."
                for each in leaks[:1]
            )
        )


def _label(result: Result, units: DisplayUnits) -> str:
    if result.problem in FIGURES:
        return f"trials: {figure_heading(result.problem, units)}"
    return unit_of(result, units).heading(measure_of(result).name)


def _score(result: Result | None, units: DisplayUnits) -> str:
    if result is None:
        return "-"
    if interval := result.details.get("interval"):
        return with_interval(result.problem, TrialEstimate(result.objective, *interval), units)
    value = unit_of(result, units).number(result.objective, 4)
    return f"{value} ({_standing(result)})" if "best" in result.details else value


def _best(result: Result, units: DisplayUnits) -> str:
    """Where it is not proved, from the best layout found to the bound."""
    best, unit = result.details.get("best"), unit_of(result, units)
    if best is None or result.bound is None or (relative_gap(best, result.bound) or 0) <= OPTIMAL_GAP:
        return unit.number(best, 4)
    return " to ".join(unit.number(end, 4) for end in sorted((best, result.bound)))
