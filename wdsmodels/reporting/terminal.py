"""Tables for a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wdsmodels.messages import printable

_STATUS_STYLES = {"optimal": "green", "feasible": "yellow"}


def console(stderr: bool = False) -> Console:
    """One that reads no markup in users' text, and does not squeeze a table that goes to a file."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 200
    return made


def number(value: float | None, digits: int = 7) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1, title: str | None = None) -> Table:
    """The first `left` columns hold words, and the others numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    made.title, made.title_justify, made.title_style = title and printable(title), "left", "bold"
    for column, heading in enumerate(headings):
        made.add_column(Text(printable(heading)), justify="left" if column < left else "right", overflow="fold")
    for row in rows:
        made.add_row(*(Text(printable(str(cell)), style=_STATUS_STYLES.get(str(cell), "")) for cell in row))
    return made
