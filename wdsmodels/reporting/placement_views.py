"""Layouts and fronts, in sentences and tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.table import Table

from wdsmodels.drawing.units import DisplayUnits
from wdsmodels.messages import counted, printable
from wdsmodels.methods.fronts import COUNTS, count_of
from wdsmodels.methods.result import Result, Status, assurance, finding, format_gap, measure_of, solution_of, unit_of
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.sector_files import add_plan_files
from wdsmodels.reporting.terminal import number, table

_OUTCOME = ("status", "objective", "bound", "gap", "time")


def report_solutions(report: Report) -> None:
    results, units = report.results, report.units
    report.summary = [opening(result, units) for result in results]
    rows = [
        (each.problem, each.method, *_outcome_cells(each, units), unit_of(each, units).full_name) for each in results
    ]
    columns = 7 + any(row[-1] for row in rows)
    report.views = [table(("problem", "method", *_OUTCOME, "unit")[:columns], (row[:columns] for row in rows), left=3)]
    if proofs := [f"For {each.problem} it comes from {each.proved_by}." for each in results if each.proved_by]:
        if unwritten := [each.problem for each in results if (each.certificate or {}).get("too_large")]:
            proofs.append(
                f"The proof of {' and '.join(unwritten)} is too long to write down, so `verify` cannot check it."
            )
        report.views.append(" ".join(["No solution can be better than the bound.", *proofs]))
    for result in results:
        for headings, cells, left, title in solution_of(result).overview(units):
            report.views.append(table(headings, cells, left, f"{result.problem}: {title}"))
    report.views += map(solution_text, results)
    add_plan_files(report)


def opening(result: Result, units: DisplayUnits) -> str:
    return printable(f"{result.problem}: {finding(result, units)} {assurance(result, units)}")


def solution_text(result: Result) -> str:
    return printable(f"{result.problem}, {solution_of(result).sentence()}")


def _outcome_cells(result: Result, units: DisplayUnits) -> tuple[str, ...]:
    figures = (number(unit_of(result, units).of(value)) for value in (result.objective, result.bound))
    return result.status, *figures, format_gap(result.gap), f"{result.seconds:.2f} s"


def hypervolume_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    def share(value: float | None) -> str:
        return "-" if value is None else f"{value:.3%}"

    cells = (
        (row["method"], number(row["hypervolume"]), share(row["share_of_exact"]), share(row["share_of_bounds"]))
        for row in rows
    )
    headings = ("method", "hypervolume", "of the exact front's", "of the bounds'")
    return table(headings, cells, title="The area under each curve: more is better")


def counted_things(result: Result) -> str:
    """What a front's counts are of."""
    if (option := next(name for name in COUNTS if name in result.options)) != "k":
        return option
    return "new " * ("existing" in result.solution) + ("cuts" if "cuts" in result.solution else "sensors")


def front_summary(results: Sequence[Result], knee: int | None, units: DisplayUnits, by_weight: bool) -> str:
    first, last, unit = results[0], results[-1], unit_of(results[0], units)
    if len(results) == 1:
        return opening(first, units)
    if by_weight:
        trend = "As the weight moves from evenness to coverage, " + ", and ".join(
            f"the {name} goes from {number(first.solution[name], 3)} to {number(last.solution[name], 3)}"
            for name in ("coverage", "entropy")
        )
    else:
        trend = (
            f"From {count_of(first)} to {count_of(last)} {counted_things(first)}, the {measure_of(first).name} goes "
            f"from {unit.number(first.objective)} to {unit.text(last.objective)}"
        )
    unproved = sum(result.status != Status.OPTIMAL for result in results)
    proof = (
        f"Not proved the best: {unproved} of {counted(len(results), 'point')}."
        if unproved
        else "Every point is proved the best."
    )
    bend = [
        f"The curve bends at {knee}, its knee. {finding(each, units)}"
        for each in results
        if knee is not None and count_of(each) == knee
    ]
    return printable(" ".join([f"{first.problem}: {trend}.", proof, *bend]))


def front_views(
    labels: Sequence[str], results: Sequence[Result], knee: int | None, units: DisplayUnits
) -> Iterator[Table | str]:
    first = results[0]
    rows = (
        (
            label + " (knee)" * (label == f"k = {knee}"),
            *_outcome_cells(result, units),
            *(number(part, 5) for part in solution_of(result).figures().values()),
        )
        for label, result in zip(labels, results, strict=False)
    )
    title = f"{first.problem} by {first.method}: {unit_of(first, units).heading(measure_of(first).name)}"
    yield table(("point", *_OUTCOME, *solution_of(first).figures()), rows, left=2, title=title)
    for result in results:
        if knee is not None and count_of(result) == knee:
            yield f"At the knee: {solution_text(result)}"
