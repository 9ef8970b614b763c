"""A layout's impact on each scenario, as a table and as a chart."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from wdsmodels.arrays import Floats
from wdsmodels.drawing.figures import Chart
from wdsmodels.drawing.layers import PALETTE
from wdsmodels.drawing.units import rounded
from wdsmodels.messages import counted
from wdsmodels.methods.result import Result
from wdsmodels.problems.impact import Impact
from wdsmodels.reporting.map_files import headline_results
from wdsmodels.reporting.report import Report
from wdsmodels.tables.listing import Listing

_MOST_STEPS = 2000  # of a curve: more cannot be seen, and would only make the page large


def add_impacts(report: Report) -> None:
    """Of the layout that leads the report, if that is of a table of impacts."""
    problem = next((each for each in report.built if isinstance(each, Impact)), None)
    result = next((each for each in headline_results(report) if each.problem == Impact.name), None)
    if problem is None or result is None:
        return
    layout, table = problem.read(result.solution), problem.table
    impacts = problem.impacts(layout)
    columns = (table.weight, impacts, table.unseen, problem.is_seen(layout))
    run = next(number for number, each in enumerate(report.results, start=1) if each is result)
    rows = [(run, *row) for row in zip(problem.scenarios, *(column.tolist() for column in columns), strict=True)]
    report.tables["scenarios"] = Listing(("run", "scenario", "weight", "impact", "unseen", "seen"), rows)
    report.charts.append(Chart("The distribution of the impacts", partial(_distribution, problem, result, impacts)))


def _distribution(problem: Impact, result: Result, impacts: Floats, axes: Axes) -> None:
    """The share of the scenarios with at least each impact, with and without the sensors."""
    table, sensors = problem.table, counted(len(result.sensors), "sensor")
    label = f"{sensors}, of which {problem.failures} fail" if problem.failures else sensors
    _exceedance(axes, table.unseen, table.weight, label="no sensors", color="#999999")
    _exceedance(axes, impacts, table.weight, label=label, color=PALETTE[0], linewidth=2)
    names = {"mean": "mean", "cvar": f"CVaR of the worst {100 * problem.tail:g}%", "worst": "worst"}
    for (risk, name), style in zip(names.items(), (":", "--", "-."), strict=True):
        value = result.solution[risk]
        axes.axvline(value, color="black", linestyle=style, linewidth=1, label=f"{name}: {rounded(value, 4)}")
    widest = min(table.unseen.max(), 2 * impacts.max()) or 1.0
    axes.set(xlim=(0, 1.05 * widest), ylim=(0, 1.02), xlabel="impact", ylabel="scenarios with at least that impact")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("The impacts of the scenarios, by weight", fontsize=10, loc="left")
    axes.legend(fontsize=8, loc="upper right", framealpha=0.9, edgecolor="none")


def _exceedance(axes: Axes, impacts: Floats, weight: Floats, **style: object) -> None:
    order = np.argsort(impacts)
    at_least = weight[order][::-1].cumsum()[::-1]
    shown = np.unique(np.linspace(0, len(order) - 1, _MOST_STEPS).astype(int))
    axes.step([0, *impacts[order][shown], impacts.max()], [1, *at_least[shown], 0], where="pre", **style)  # type: ignore[arg-type]
