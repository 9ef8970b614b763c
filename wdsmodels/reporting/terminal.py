"""Tables for a terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wdsmodels.errors import counted, some
from wdsmodels.methods.comparison import Standing, standings
from wdsmodels.methods.fronts import count_of
from wdsmodels.methods.registry import EXACT
from wdsmodels.methods.result import Result, Status, format_gap

_OUTCOME = ("status", "objective", "bound", "gap", "time")
_STATUS_STYLES = {"optimal": "green", "feasible": "yellow"}


def console(stderr: bool = False) -> Console:
    """One that reads no markup in users' text, and does not squeeze a table that goes to a file."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 200
    return made


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter in "\n\u00a0" else repr(letter)[1:-1] for letter in text)


def number(value: float | None, digits: int = 7) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1, title: str | None = None) -> Table:
    """The first `left` columns hold words, and the others numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    made.title, made.title_justify, made.title_style = title and printable(title), "left", "bold"
    for column, heading in enumerate(headings):
        made.add_column(Text(printable(heading)), justify="left" if column < left else "right", overflow="fold")
    for row in rows:
        made.add_row(*(Text(printable(str(cell)), style=_STATUS_STYLES.get(str(cell), "")) for cell in row))
    return made


def results_table(results: Sequence[Result]) -> Table:
    rows = ((result.problem, result.method, *_outcome_cells(result)) for result in results)
    return table(("problem", "method", *_OUTCOME), rows, left=3)


def _outcome_cells(result: Result) -> tuple[str, ...]:
    figures = (number(result.objective), number(result.bound), format_gap(result.gap), f"{result.seconds:.2f} s")
    return result.status, *figures


def solution_text(result: Result) -> str:
    solution, facts = result.solution, []
    if "groups" in solution:
        period, minute = result.options["period"], solution["schedule"]
        turns = (f"at minute {minute[group[0]]:g}: {', '.join(group)}" for group in solution["groups"])
        return printable(f"{result.problem}, every {period:g} minutes " + "; ".join(turns))
    if "communities" in solution:
        number_of_them = max(solution["communities"].values())
        facts.append("1 community" if number_of_them == 1 else f"{number_of_them} communities")
    if "districts" in solution:
        facts.append(counted(len(solution["districts"]), "district"))
    existing, noun = solution.get("existing", ()), "cut" if "cuts" in solution else "sensor"
    devices = solution.get(f"{noun}s")
    if devices is not None:
        facts.append(counted(len(devices), noun) + (" (* existing)" if existing else ""))
    if "cost" in solution:
        facts.append(f"cost {solution['cost']:g}")
    sensors = ", ".join(name + "*" * (name in existing) for name in devices or ())
    return printable(f"{result.problem}, {', '.join(facts)}" + (f": {sensors}" if sensors else ""))


def comparison_views(results: Sequence[Result]) -> Iterator[Table | str]:
    exact = {result.problem: result for result in results if result.method == EXACT}
    for problem, group in groupby(standings(results), key=lambda standing: standing.problem):
        proof = exact.get(problem)
        if proof is None or proof.bound is None:
            title = f"{problem}: no bound, so no gaps"
        elif proof.status == Status.OPTIMAL:
            title = f"{problem}: gaps to the proved optimum, {number(proof.objective)}"
        else:
            title = f"{problem}: not proved, so gaps are to the bound, {number(proof.bound)}"
        headings = ("method", "best objective", "best gap", "median gap", "worst gap", "hits", "median time")
        yield table(headings, map(standing_cells, group), title=title)


def standing_cells(standing: Standing) -> tuple[str, ...]:
    return (
        standing.method,
        number(standing.best_objective),
        *map(format_gap, (standing.best_gap, standing.median_gap, standing.worst_gap)),
        f"{'?' if standing.hits is None else standing.hits}/{standing.runs}",
        f"{standing.median_seconds:.2f} s",
    )


def district_table(result: Result, most: int = 20) -> Table:
    districts = sorted(result.solution["districts"], key=lambda each: (-(each["length"] or 0), -len(each["pipes"])))
    rows = (
        (each["central_node"] or "-", some(each["boundary"], 8), len(each["pipes"]), number(each["length"], 6))
        for each in districts[:most]
    )
    title = "Districts" if len(districts) <= most else f"The {most} longest districts; --out or --json gives all"
    return table(("central node", "boundary", "links", "length (m)"), rows, left=2, title=title)


def hypervolume_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    def share(value: float | None) -> str:
        return "-" if value is None else f"{value:.3%}"

    cells = (
        (row["method"], number(row["hypervolume"]), share(row["share_of_exact"]), share(row["share_of_bounds"]))
        for row in rows
    )
    return table(("method", "hypervolume", "of the exact front's", "of the bounds'"), cells)


def front_views(labels: Sequence[str], results: Sequence[Result], knee: int | None) -> Iterator[Table | str]:
    parts = [name for name in ("coverage", "entropy") if name in results[0].solution]
    rows = (
        (
            label + " (knee)" * (label == f"k = {knee}"),
            *_outcome_cells(result),
            *(number(result.solution[name], 5) for name in parts),
        )
        for label, result in zip(labels, results, strict=False)
    )
    yield table(("point", *_OUTCOME, *parts), rows, left=2, title=f"{results[0].problem} by {results[0].method}")
    for result in results:
        if knee is not None and count_of(result) == knee:
            yield f"At the knee: {solution_text(result)}"
