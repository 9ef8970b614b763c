"""Tables of impact: CSV files, workbooks and Chama's DataFrames. See docs/problems/impact.md."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.tables.cells import Row, Table, decimal_mark
from wdsmodels.tables.impact_rows import ImpactRows, Stated
from wdsmodels.tables.sheets import Sheet, sheets_of, texts_of
from wdsmodels.tables.spellings import first_spellings

_SCENARIO = ("scenario", "scenarioid", "scenarioname", "event", "incident")
_OF_PAIRS = {
    "scenario": _SCENARIO,
    "sensor": ("sensor", "sensorid", "site", "node", "nodeid", "junction", "location"),
    "impact": ("impact",),
}
_OF_SCENARIOS = {
    "weight": ("weight", "probability"),
    "unseen": ("unseen", "undetected", "undetectedimpact", "unseenimpact", "impactunseen", "impactundetected"),
}
_NO_SENSOR = ("", "-1", "none", "unseen", "undetected")  # in the column of sensors


def read_pairs_table(source: Any, known_sites: Collection[str]) -> ImpactRows:
    """A row for each scenario and sensor. A site among `known_sites` is one, whatever it is called."""
    columns = _Columns.of(source, _OF_PAIRS)
    scenario, scenarios = columns.names("scenario", may_be_empty=False)
    site, sites = columns.names("sensor", may_be_empty=True, known=known_sites)
    impact = columns.numbers("impact")
    is_no_sensor = np.array([name.lower() in _NO_SENSOR and name not in known_sites for name in sites])
    stated = columns.stated(scenario, scenarios)
    if "unseen" in columns.cells and is_no_sensor[site].any():  # such a row may be there for its other cells alone
        is_blank = is_no_sensor[site] & np.isnan(impact)
        impact = np.where(is_blank, columns.numbers("unseen"), impact)
    site = np.where(is_no_sensor, -1, np.cumsum(~is_no_sensor) - 1)[site]
    sites = [name for name, is_none in zip(sites, is_no_sensor, strict=True) if not is_none]
    return ImpactRows(columns.name, columns.lines, scenarios, sites, scenario, site, impact, stated, columns.warnings)


def read_scenarios_table(source: Any) -> tuple[list[Stated], list[str]]:
    """A row for each scenario, with its weight, its impact if unseen, or both. Gives the warnings too."""
    columns = _Columns.of(source, {"scenario": _SCENARIO})
    if not columns.cells.keys() & _OF_SCENARIOS.keys():
        raise InputError(f"{columns.name} needs a column 'weight' or 'unseen' beside 'scenario'.")
    scenario, scenarios = columns.names("scenario", may_be_empty=False)
    first_lines: dict[int, int] = {}
    for index, line in zip(scenario.tolist(), columns.lines.tolist(), strict=True):
        if first_lines.setdefault(index, line) != line:
            raise columns.error(line, f"scenario {scenarios[index]} is on line {first_lines[index]} already")
    listed = [Stated(scenarios[index], "listed", 1.0, columns.name, line) for index, line in first_lines.items()]
    return listed + columns.stated(scenario, scenarios), columns.warnings


@dataclass(frozen=True)
class _Columns:
    """The wanted columns of a table that may have millions of rows, less its empty rows."""

    sheet: Sheet
    cells: Mapping[str, pd.Series]
    lines: Ints
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: Any, required: Mapping[str, Collection[str]]) -> "_Columns":
        sheet, *others = sheets_of(_flattened(source) if isinstance(source, pd.DataFrame) else source)
        if others:
            raise InputError(f"{source} has several sheets with data. Keep only the one to read.")
        found = Table(Path(sheet.name), sheet.head, sheet.delimiter).under_header(required, _OF_SCENARIOS)
        if found is None:
            raise InputError(f"{sheet.name} needs the header '{','.join(required)}'.")
        head, places = found
        if len(units := {head.stated_unit(places[name]) for name in ("impact", "unseen") if name in places} - {""}) > 1:
            raise sheet.error(
                head.header.line, f"the impacts must have one unit, and have {' and '.join(sorted(units))}"
            )
        numeric = [place for name, place in places.items() if name not in ("scenario", "sensor")]
        decimal = decimal_mark([row[place] for row in head.rows for place in numeric], sheet.delimiter)
        body = sheet.body(head.header.line + 1, numeric if decimal else (), decimal or ".")
        body = body.reindex(columns=range(max(body.shape[1], len(head.header.cells))))
        is_filled = (body.notna() & (body != "")).to_numpy()
        if len(overlong := body.index[is_filled[:, len(head.header.cells) :].any(axis=1)]):
            raise sheet.error(overlong[0], "the row has more cells than the header")
        first = places["scenario"]
        body = body[is_filled.any(axis=1) & ~_repeats_header(body, head.header, first, numeric)]
        if not len(body):
            raise InputError(f"{sheet.name} has a header and no rows.")
        warnings = head.unused_columns(places.values(), ", ".join([*required, "weight and unseen"]))
        cells = {name: body[place] for name, place in places.items()}
        return cls(sheet, cells, body.index.to_numpy(), warnings)

    @property
    def name(self) -> str:
        return self.sheet.name

    def error(self, line: int, cause: str) -> InputError:
        return self.sheet.error(int(line), cause)

    def names(self, column: str, may_be_empty: bool, known: Collection[str] = ()) -> tuple[Ints, list[str]]:
        """Each row's place among the distinct names, and those in the order of the table.

        Unless they are `known` from elsewhere, the table makes them up, and may spell one in several ways.
        """
        codes, texts = texts_of(self.cells[column])
        if not may_be_empty and (is_empty := codes == texts.index("")).any():
            raise self.error(self.lines[is_empty.argmax()], f"the {column} is missing")
        places, in_order = pd.factorize(codes)
        names = [texts[code] for code in in_order]
        spelling = {} if known else first_spellings(Path(self.name), names)
        merged, distinct = pd.factorize(np.array([spelling.get(name, name) for name in names], dtype=object))
        return merged[places], distinct.tolist()

    def numbers(self, column: str) -> Floats:
        """NaN for an empty cell."""
        cells = self.cells[column]
        if cells.dtype.kind in "iuf":
            return cells.to_numpy(float, na_value=np.nan)
        codes, texts = texts_of(cells)
        used, first_rows = np.unique(codes, return_index=True)
        filled = [(code, int(self.lines[row])) for code, row in zip(used, first_rows, strict=True) if texts[code]]
        rows = tuple(Row(line, (texts[code],)) for code, line in filled)
        values = np.full(len(texts), np.nan)
        table = Table(Path(self.name), rows, self.sheet.delimiter)
        values[[code for code, _ in filled]] = table.numbers(0, _in_words(column))
        return values[codes]

    def stated(self, scenario: Ints, scenarios: list[str]) -> list[Stated]:
        """Each distinct weight and impact if unseen that a scenario is given, at its first line."""
        stated = []
        for column in [name for name in _OF_SCENARIOS if name in self.cells]:
            pairs = pd.DataFrame({"scenario": scenario, "value": self.numbers(column)}, index=self.lines)
            for line, index, value in pairs.dropna().drop_duplicates().itertuples():
                stated.append(Stated(scenarios[index], column, value, self.name, int(line)))
        return stated


def _in_words(column: str) -> str:
    return "impact if unseen" if column == "unseen" else column


def _flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With a named index as columns. And under pandas 2 or later, Chama wraps each scenario's name in a tuple."""
    frame = frame.reset_index(drop=all(name is None or name in frame.columns for name in frame.index.names))
    for place in range(frame.shape[1] if len(frame) else 0):
        if isinstance(first := frame.iloc[0, place], tuple) and len(first) == 1:
            frame.isetitem(place, frame.iloc[:, place].map(lambda cell: cell[0] if isinstance(cell, tuple) else cell))
    return frame


def _repeats_header(body: pd.DataFrame, header: Row, first: int, numeric: Collection[int]) -> np.ndarray:
    """As where files were joined end to end."""
    return np.logical_and.reduce([(body[place] == header[place]).to_numpy() for place in (first, *numeric)])
