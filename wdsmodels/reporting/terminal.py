"""Tables for a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wdsmodels.errors import counted
from wdsmodels.methods.result import Result, format_gap

_STATUS_STYLES = {"optimal": "green", "feasible": "yellow"}


def console(stderr: bool = False) -> Console:
    """One that reads no markup in users' text, and does not squeeze a table that goes to a file."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 200
    return made


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(
        letter if letter.isprintable() or letter in "\n\u00a0" else repr(letter)[1:-1] for letter in text
    )


def number(value: float | None, digits: int = 7) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1, title: str | None = None
) -> Table:
    """The first `left` columns hold words, and the others numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    made.title, made.title_justify, made.title_style = title and printable(title), "left", "bold"
    for column, heading in enumerate(headings):
        made.add_column(
            Text(printable(heading)), justify="left" if column < left else "right", overflow="fold"
        )
    for row in rows:
        made.add_row(*(Text(printable(str(cell)), style=_STATUS_STYLES.get(str(cell), "")) for cell in row))
    return made


def results_table(results: Sequence[Result]) -> Table:
    return table(
        ("problem", "method", "status", "objective", "bound", "gap", "time"),
        (
            (
                each.problem,
                each.method,
                each.status,
                number(each.objective),
                number(each.bound),
                format_gap(each.gap),
                f"{each.seconds:.2f} s",
            )
            for each in results
        ),
        left=3,
    )


def solution_text(result: Result) -> str:
    solution, facts = result.solution, []
    if "communities" in solution:
        number_of_them = max(solution["communities"].values())
        facts.append("1 community" if number_of_them == 1 else f"{number_of_them} communities")
    existing = solution.get("existing", ())
    if "sensors" in solution:
        facts.append(counted(len(solution["sensors"]), "sensor") + (" (* existing)" if existing else ""))
    if "cost" in solution:
        facts.append(f"cost {solution['cost']:g}")
    sensors = ", ".join(name + "*" * (name in existing) for name in solution.get("sensors", ()))
    return printable(f"{result.problem}, {', '.join(facts)}" + (f": {sensors}" if sensors else ""))
