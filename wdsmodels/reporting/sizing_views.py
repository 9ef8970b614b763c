"""The trials' figures along a front, and the answer to a target."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from wdsmodels.drawing.units import SI, DisplayUnits, Unit
from wdsmodels.evaluation.sizing import Point, Sizing
from wdsmodels.evaluation.trials import FALSE_ALARMS, FIGURES, TrialEstimate
from wdsmodels.messages import counted
from wdsmodels.problems.pipe_distances import SEARCHED
from wdsmodels.problems.words import SCORES
from wdsmodels.reporting.placement_views import solution_text
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import table


def report_sizing(report: Report, sizing: Sizing) -> None:
    units, fewest = report.units, sizing.fewest()
    report.sizing, report.more["trials"], report.tables["trials"] = sizing, sizing.to_dict(), sizing.listing()
    report.warnings += sizing.warnings
    for method, points in groupby(sizing.points, key=lambda point: point.result.method):
        rows = ((point.k, *(with_interval(name, point.figures[name], units) for name in FIGURES)) for point in points)
        title = f"What the layouts by {method} achieve, with 95% intervals"
        report.views.append(table(("k", *(figure_heading(name, units) for name in FIGURES)), rows, left=0, title=title))
    leaks, calibration = sizing.conditions["leaks"], sizing.conditions["calibration"]
    report.views.append(
        f"From {leaks['cases']} leaks of {units.flow.text(leaks['leak_flow'])} at {', '.join(leaks['loading_names'])}, "
        f"each on a network that differs from the model, sought against a baseline with {FALSE_ALARMS:.0%} of false "
        f"alarms. The pressure error is after calibration at {', '.join(calibration['loading_names'])}."
    )
    if not sizing.targets:
        report.summary.insert(0, _trend(sizing, units))
        report.advice.append("For the fewest loggers that will do, give --target found=80%.")
        return
    report.summary.insert(0, _answer(sizing, units))
    report.views += [solution_text(fewest.result)] if fewest else []
    # The map is of the answer, or of the most loggers where none reaches the target.
    report.chosen, report.knee = (fewest or max(sizing.points, key=lambda point: point.k)).result, None


def leak_forecast(
    loggers: int, figures: Mapping[str, TrialEstimate], conditions: Mapping[str, Any], units: DisplayUnits
) -> str:
    leaks = f"{conditions['cases']} simulated leaks of {units.flow.text(conditions['leak_flow'])}"
    return (
        f"Of {leaks}, a layout of {counted(loggers, 'logger')} detects {figures['detected'].value:.0%}, and finds "
        f"{figures['found'].value:.0%} within {units.length.text(SEARCHED)}. The mean miss is "
        f"{units.length.text(figures['miss'].value)}, given readings from before the leak."
    )


def _trend(sizing: Sizing, units: DisplayUnits) -> str:
    """From the fewest loggers to the most, of the first method."""
    first = sizing.points[0]
    last = [point for point in sizing.points if point.result.method == first.result.method][-1]
    ends = [first] if last is first else [first, last]

    def course(name: str) -> str:
        return " to ".join(figure_unit(name, units).text(point.figures[name].value, 2) for point in ends)

    names = ["pressure-error"] if first.result.problem == "calibration" else ["found", "miss"]
    figures = "; ".join(f"{figure_name(name, units)}, {course(name)}" for name in names)
    return f"On simulated networks, with {' to '.join(str(point.k) for point in ends)} loggers: {figures}."


def figure_name(name: str, units: DisplayUnits) -> str:
    return SCORES[name].name.replace("nearby", f"within {units.length.text(SEARCHED)}")


def figure_unit(name: str, units: DisplayUnits) -> Unit:
    return units[SCORES[name].quantity]


def figure_heading(name: str, units: DisplayUnits) -> str:
    words = figure_name(name, units)
    return words if FIGURES[name].is_share else figure_unit(name, units).heading(words)


def with_interval(name: str, estimate: TrialEstimate, units: DisplayUnits = SI) -> str:
    if FIGURES[name].is_share:
        return "{:.0%} ({:.0%}–{:.0%})".format(*estimate).replace("%–", "–")
    return "{} ({}–{})".format(*map(figure_unit(name, units).number, estimate))


def _answer(sizing: Sizing, units: DisplayUnits) -> str:
    goal = " and ".join(
        f"{figure_unit(name, units).text(value, 4)} for {figure_name(name, units)}"
        for name, value in sizing.targets.items()
    )
    if (fewest := sizing.fewest()) is None:
        return (
            f"None of these counts reaches {goal}. {' '.join(_nearest(sizing, name, units) for name in sizing.targets)}"
        )
    surely, loggers = sizing.fewest(surely=True), "new logger" if fewest.result.solution.get("existing") else "logger"
    sentences = [f"The fewest that reach {goal}: {counted(fewest.k, loggers)}."]
    if surely is None or surely.k > fewest.k:
        safe = f"{surely.k} reach it" if surely else "no count here reaches it"
        sentences.append(f"That is within the trials' own error; {safe} with the whole interval.")
    if fewest.k > 1 and all(point.k != fewest.k - 1 for point in sizing.points):
        sentences.append(f"k = {fewest.k - 1} was not tried, and might do.")
    return " ".join(sentences)


def _nearest(sizing: Sizing, name: str, units: DisplayUnits) -> str:
    def merit(point: Point) -> float:
        return point.figures[name].value * (1 if FIGURES[name].sense == "max" else -1)

    best = max(sizing.points, key=merit)
    amount = figure_unit(name, units).text(best.figures[name].value)
    return f"The best for {figure_name(name, units)} is {amount}, with {counted(best.k, 'logger')}."
