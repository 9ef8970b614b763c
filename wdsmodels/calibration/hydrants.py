"""Hydrant tests: known extra demands, for a while."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, lil_array

from wdsmodels.errors import InputError, unknown
from wdsmodels.estimation.observations import Observations
from wdsmodels.estimation.timeline import EmptyWindowError, WindowEnd, rows_between
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.messages import Notice
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.network.reading_units import flow_unit_of, of_flow
from wdsmodels.tables.cells import Table, read_table, rows_of
from wdsmodels.tables.ids import ID_HEADINGS
from wdsmodels.tables.sensor_names import Channel, described
from wdsmodels.tables.sources import FilePath
from wdsmodels.tables.workbooks import cell_text

HydrantSource = FilePath | Sequence[Mapping[str, Any]]
_HEADINGS = {"id": ("hydrant", *ID_HEADINGS), "flow": ("flow", "discharge", "q")}
_TIMES = {"start": ("start", "from", "opened"), "end": ("end", "until", "to", "closed")}


def hydrant_flows(
    source: HydrantSource | None, observed: Observations, settings: ReadingSettings
) -> tuple[csr_array, list[str]]:
    """Rows of readings × junctions, in m³/s; and any warnings. A test without times lasts through all the rows."""
    network, readings = observed.network, observed.readings
    flows = lil_array((len(readings.wall), len(network.junction_ids)))
    if source is None:
        return csr_array(flows), []
    table = _table(source)
    found = table.under_header(_HEADINGS | _TIMES) or table.under_header(_HEADINGS)
    if not found or ("start" not in found[1] and len(readings.wall) > 1):
        raise InputError(f"{table.path} needs the header 'id,start,end,flow'.")
    body, column = found
    if not body.rows:
        raise InputError(f"{table.path} lists no hydrant test.")
    warnings = body.unused_columns(column.values(), "id, start, end and flow")
    meter = described(Channel("", quantity="flow"), [body.header[column["flow"]]])
    if meter.unit is not None:
        flow_unit_of(network, meter.unit)
    scale = of_flow(meter.unit, flow_unit_of(network, settings.flow_unit)).scale * LITRE
    for row, flow in zip(body.rows, body.numbers(column["flow"], "flow"), strict=True):
        if (name := row[column["id"]]) not in network.junction_ids:
            raise body.error(row, unknown("junction", name, network.junction_ids).message)
        start, end = (row[column[each]] if each in column else None for each in _TIMES)
        if flow < 0 or "" in (start, end):
            raise body.error(row, "a test needs a start, an end and a flow of 0 or more")
        try:
            during = rows_between(readings, settings, WindowEnd(start, "the start"), WindowEnd(end, "the end"))
        except EmptyWindowError:
            template = "No reading falls in the hydrant test at {junction}, from {start} to {end}."
            warnings.append(Notice("empty-hydrant-test", template, junction=name, start=start, end=end))
            continue
        except InputError as error:
            raise body.error(row, error.message) from None
        for place in np.flatnonzero(during).tolist():
            flows[place, network.junction_ids.index(name)] += flow * scale
    return csr_array(flows), warnings


def _table(source: Any) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source), _HEADINGS)
    records = source.to_dict("records") if hasattr(source, "columns") else list(source)
    if not records or not all(isinstance(each, Mapping) for each in records):
        raise InputError("Give the hydrant tests as a file, a DataFrame or a list of dictionaries.")
    rows = [list(records[0]), *([each.get(key, "") for key in records[0]] for each in records)]
    cells = ((line, list(map(cell_text, row))) for line, row in enumerate(rows, 1))
    return Table(Path("the hydrant tests"), rows_of(cells), None)
