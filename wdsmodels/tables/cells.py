"""Users' small tables, as text: CSV in any dialect, or a workbook."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from unicodedata import normalize

from wdsmodels.errors import InputError
from wdsmodels.messages import Message, Notice, as_sentence
from wdsmodels.tables.remarks import remark
from wdsmodels.tables.text import decode, read_bytes
from wdsmodels.tables.workbooks import cell_text, is_workbook, read_workbook, with_late_hours

_DELIMITERS = "\t;,|"
BRACKETS = re.compile(r"[(\[\uff08]([^)\]\uff09]*)[)\]\uff09]")  # also the full-width ones of East Asian keyboards
_SPACES = " \t\u00a0\u202f\u200b\ufeff"
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_ESCAPED_FORMULA = re.compile(r"^'(?=[-=+@])")  # as our own CSV files write such an ID
_NOTES = re.compile(
    "readme|notes?|about|info(rmation)?|instructions|help|cover|legend|metadata|liesmich|lisezmoi|leeme"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


_NO_HEADER = Row(0, ())


@dataclass(frozen=True)
class Table:
    """Rows that are not empty, as trimmed text, so that the ID `007` stays `007`."""

    path: Path
    rows: tuple[Row, ...]
    delimiter: str | None  # None for a workbook
    header: Row = _NO_HEADER  # of a table that `under_header` gives

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(
            Message("{file}, line {line}: {cause}", file=str(self.path), line=row.line, cause=as_sentence(cause))
        )

    def under_header(
        self, required: Mapping[str, Collection[str]], optional: Mapping[str, Collection[str]] | None = None
    ) -> tuple["Table", dict[str, int]] | None:
        """The rows below the first one that names every required column, and where each column is.

        A column is given with its accepted headings. Letter case and a unit in brackets do not matter to that.
        """
        wanted = {**required, **(optional or {})}
        for position, header in enumerate(self.rows):
            headings = [heading(cell) for cell in header.cells]
            columns = {
                name: found[0]
                for name, accepted in wanted.items()
                if (found := [headings.index(word) for word in accepted if word in headings])
            }
            if required.keys() <= columns.keys():
                body = tuple(row for row in self.rows[position + 1 :] if row.cells != header.cells)
                for row in body:
                    if len(row.cells) > len(header.cells):
                        raise self.error(row, "the row has more cells than the header")
                return Table(self.path, body, self.delimiter, header), columns
        return None

    def stated_unit(self, column: int) -> str:
        """What the column's heading has in brackets, if anything."""
        return ["", *BRACKETS.findall(self.header[column])][-1].strip()

    def unused_columns(self, used: Collection[int | None], known: str) -> list[str]:
        """A warning, if any other column holds something. `known` lists the headings that would be read."""
        filled = {column for row in self.rows for column, cell in enumerate(row.cells) if cell}
        if not (unused := sorted(filled - {*used})):
            return []
        return [
            Notice(
                "unused-columns",
                "In {file}, the column {columns} is not used. Only {known} are.",
                file=str(self.path),
                columns=[f"'{name}'" if (name := self.header[each]) else f"number {each + 1}" for each in unused],
                headings=[self.header[each] for each in unused],
                known=known,
            )
        ]

    def numbers(self, column: int, what: str) -> list[float]:
        """A whole column of finite numbers, with a decimal point or a decimal comma throughout."""
        decimal = decimal_mark([bare_number(row[column]) for row in self.rows], self.delimiter)
        return [self._number(row, column, what, decimal) for row in self.rows]

    def _number(self, row: Row, column: int, what: str, decimal: str | None) -> float:
        if not (text := bare_number(row[column])):
            raise self.error(row, f"the {what} is missing")
        if decimal is None and _GROUPED.fullmatch(text):
            raise self.error(
                row,
                f"'{row[column]}' may have decimals or a thousands separator; "
                "write it without the separator, or with another number of decimals",
            )
        if (number := to_number(text, decimal or ".")) is None:
            raise self.error(row, f"the {what} '{row[column]}' is not a number")
        return number


def to_number(text: str, decimal: str) -> float | None:
    whole, mark, fraction = text.partition(decimal)
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    text = whole + ("." if mark else "") + fraction
    return float(text) if _PLAIN_NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def decimal_mark(texts: Sequence[str], delimiter: str | None) -> str | None:
    """The mark that the texts show to be decimal; None where every value could be either."""
    votes = Counter(
        max(".,", key=text.rfind)
        for text in texts
        if ("." in text or "," in text)
        and text[-1].isdigit()
        and (not _GROUPED.fullmatch(text) or {".", ","} <= set(text))
    )
    if votes:
        return votes.most_common(1)[0][0]
    # Where commas separate the cells, a point is decimal. Elsewhere 1.234 can be 1234.
    return "." if delimiter != ";" and not any("," in text for text in texts) else None


def bare_number(cell: str) -> str:
    return re.sub(f"[{_SPACES}'’]", "", cell if cell.isascii() else normalize("NFKC", cell)).replace("−", "-")


def trimmed(cell: str) -> str:
    cell = cell.strip(_SPACES)
    return _ESCAPED_FORMULA.sub("", cell) if cell.startswith("'") else cell


def heading(cell: str) -> str:
    """A heading as it is compared: `From Node (id)` is `fromnode`."""
    return re.sub(r"[\W_]", "", BRACKETS.sub("", cell.casefold()))


def read_table(path: Path, required: Mapping[str, Collection[str]] | None = None) -> Table:
    """Of a workbook, the sheet that is no page of notes and has the `required` columns, as for `under_header`."""
    data = read_bytes(path)
    if is_workbook(data):
        table = _one_sheet(path, data, required or {})
    else:
        text, delimiter = delimited(decode(data)[0])
        table = Table(path, rows_of(text_lines(path, text, delimiter)), delimiter)
    if not table.rows:
        raise InputError(f"{path} is empty.")
    return table


def rows_of(lines: Iterable[tuple[int, Sequence[str]]]) -> tuple[Row, ...]:
    rows = []
    for line, cells in lines:
        kept = list(map(trimmed, cells))
        while kept and not kept[-1]:
            kept.pop()
        if kept:
            rows.append(Row(line, tuple(kept)))
    return tuple(rows)


def delimited(text: str) -> tuple[str, str]:
    """The text without Excel's own hint at its delimiter, and that delimiter."""
    if declared := re.match(r'sep=([^\n"\x80-\U0010ffff])\n', text):
        return text[5:], declared[1]
    return text, _delimiter(text)


def _delimiter(text: str) -> str:
    """The mark found on the most lines. A comma loses ties, since it may be a decimal one."""
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in text.split("\n", 200)[:200]]
    counts = {mark: sum(mark in line.strip("\t") for line in lines) for mark in _DELIMITERS}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else ","


def text_lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, Sequence[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def _one_sheet(path: Path, data: bytes, required: Mapping[str, Collection[str]]) -> Table:
    sheets = {title: Table(path, _sheet_rows(cells), None) for title, cells in read_workbook(path, data).items()}
    if len(sheets) < 2:
        return next(iter(sheets.values()), Table(path, (), None))
    titles = [title for title in sheets if not _NOTES.fullmatch(heading(title))] or list(sheets)
    titles = [title for title in titles if _has_header(sheets[title], required)] or titles
    if len(titles) > 1:
        raise InputError(f"{path} has several sheets with data ({', '.join(titles)}). Keep only the one to read.")
    template = "Of {file}, the sheet '{sheet}' is read, and {others:5 quoted} left out."
    others = [title for title in sheets if title not in titles]
    remark(Notice("unused-sheet", template, file=str(path), sheet=titles[0], others=others))
    return sheets[titles[0]]


def _has_header(table: Table, required: Mapping[str, Collection[str]]) -> bool:
    headings = ({heading(cell) for cell in row.cells} for row in table.rows)
    return any(all(own.intersection(accepted) for accepted in required.values()) for own in headings)


def _sheet_rows(cells: Sequence[Sequence[object]]) -> tuple[Row, ...]:
    """The sheet's times are taken together, since a column of ends may hold nothing but 24:00."""
    texts = iter(with_late_hours([cell_text(cell) for row in cells for cell in row]))
    return rows_of((line, list(islice(texts, len(row)))) for line, row in enumerate(cells, start=1))
