"""All that a command has to say, and the JSON document and CSV files that say it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from wdsmodels.drawing.layers import Layer
from wdsmodels.drawing.units import SI, DisplayUnits
from wdsmodels.messages import as_notice
from wdsmodels.methods.certificate_files import NOT_WRITTEN, set_aside
from wdsmodels.methods.result import RESULTS_FILE, SCHEMA, Result, Results, solution_of
from wdsmodels.network.model import Network
from wdsmodels.problems.base import Problem
from wdsmodels.reporting.files import listing_bytes
from wdsmodels.reporting.unit_columns import with_units
from wdsmodels.tables.listing import Listing

if TYPE_CHECKING:
    from wdsmodels.drawing.figures import Chart
    from wdsmodels.drawing.series import Course
    from wdsmodels.evaluation.sizing import Sizing

FIELD_SHEET, LAYOUT_FILES = "field-sheet.csv", "results-layout-*.geojson"


@dataclass
class Report:
    """A command opens with its `summary`, and goes on with its `views`. Both are in its `units`; all else is SI."""

    network: Network | None = None
    warnings: list[str] = field(default_factory=list)
    views: list[Any] = field(default_factory=list)  # sentences and tables, for a terminal and for the page
    more: dict[str, Any] = field(default_factory=dict)  # the command's own keys of the JSON document
    results: Results = field(default_factory=Results)
    tables: dict[str, Listing] = field(default_factory=dict)  # the command's own, each for a results-NAME.csv
    layers: list[Layer] = field(default_factory=list)  # the maps, where they are not those of the results
    timeline: dict[str, Any] | None = None  # of events, for the page
    files: dict[str, bytes] = field(default_factory=dict)  # the command's own, by name
    is_front: bool = False
    knee: int | None = None
    title: str = "Results"  # of the page
    summary: list[str] = field(default_factory=list)  # what was found and what it means
    units: DisplayUnits = SI
    charts: list["Chart"] = field(default_factory=list)  # beside those of the results
    course: "Course | None" = None  # of readings and estimates over time, for the page
    built: list[Problem] = field(default_factory=list)  # the problems of the results, for the field sheet
    layouts: dict[str, list[str]] = field(default_factory=dict)  # the sensors of those layers that no result has
    judged: dict[str, tuple[Problem, Result]] = field(default_factory=dict)  # what orders each of those layouts
    status: Mapping[str, str] | None = None  # of the links that the user overrides
    sizing: "Sizing | None" = None  # the trials along a front
    chosen: Result | None = None  # the answer to their target
    views_first: bool = False  # whether the page has them above its map, which then is not the answer
    advice: list[str] = field(default_factory=list)  # on flags, for a terminal only
    _stored_certificates: dict[int, Any] = field(default_factory=dict, init=False)  # by each result's `id`

    def every_warning(self) -> list[str]:
        return list(dict.fromkeys([*self.warnings, *(text for result in self.results for text in result.warnings)]))

    def shown_warnings(self) -> list[str]:
        return [self.units.beside_si(text) for text in self.every_warning()]

    def _set_certificates_aside(self) -> None:
        """The large ones become files of the report."""
        for result in self.results:
            certificate, files = set_aside(result.certificate)
            self.files |= files
            self._stored_certificates[id(result)] = certificate

    def _stored(self, result: Result) -> dict[str, Any]:
        if id(result) in self._stored_certificates:
            return replace(result, certificate=self._stored_certificates[id(result)]).to_dict()
        return (replace(result, certificate=NOT_WRITTEN) if set_aside(result.certificate)[1] else result).to_dict()

    def to_json(self) -> str:
        warnings = self.every_warning()
        document = {
            "schema": SCHEMA,
            "instance": self.network and self.network.name,
            "warnings": warnings,
            "notices": [as_notice(warning).to_dict() for warning in warnings],
            "results": [self._stored(result) for result in self.results],
            **self.more,
        }
        return json.dumps(document, indent=1, allow_nan=False)

    def table_files(self) -> dict[str, bytes]:
        """The document, the command's own files, and the tables as CSV. Rows about one result share its `run`."""
        self._set_certificates_aside()
        summary, tables = self.results.listing().with_column("unit", "layout"), dict(self.tables)
        for run, result in enumerate(self.results, start=1):
            for name, own in solution_of(result).tables().items():
                rows = [(run, result.problem, result.method, *row) for row in own.rows]
                earlier = tables[name].rows if name in tables else ()
                tables[name] = Listing(("run", "problem", "method", *own.headings), [*earlier, *rows])
        named = {f"results-{name}.csv": table for name, table in tables.items()}
        numbered = [(run, *row) for run, row in enumerate(summary.rows, start=1)]
        named["results.csv"] = Listing(("run", *summary.headings), numbered)
        files = {RESULTS_FILE: (self.to_json() + "\n").encode(), **self.files}
        for name, table in named.items():
            if table.rows or (table.headings and table in self.tables.values()):
                files[name] = listing_bytes(with_units(name, table, self.network, self.results, self.units))
        return files
