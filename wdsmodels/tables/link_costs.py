"""A table of what a meter and a valve cost on each link."""

from dataclasses import replace
from pathlib import Path

from wdsmodels.errors import InputError
from wdsmodels.tables.cells import read_table
from wdsmodels.tables.ids import read_pairs

DEVICES = ("meter", "valve")
_LINK_HEADINGS = ("link", "linkid", "pipe", "pipeid", "id")


def read_link_costs(path: Path) -> dict[str, dict[str, float]]:
    """By link and then by device. A cell may be empty, and one of the two columns may be left out."""
    table, costs = read_table(path), dict[str, dict[str, float]]()
    headings = {device: (device, f"{device}cost", f"costof{device}", f"{device}s") for device in DEVICES}
    present = [device for device in DEVICES if table.under_header({"id": _LINK_HEADINGS, "value": headings[device]})]
    has_third_column = any(sum(map(bool, row.cells)) > 2 for row in table.rows)
    if len(present) < 1 + has_third_column:  # a misspelt heading must not pass for a column of remarks
        raise InputError(f"{path} needs the header 'id,meter,valve'.")
    for device in present:
        body, names, column = read_pairs(path, _LINK_HEADINGS, headings[device])
        filled = {name: row for name, row in zip(names, body.rows, strict=True) if row[column]}
        numbers = replace(body, rows=tuple(filled.values())).numbers(column, f"cost of a {device}")
        for (name, row), cost in zip(filled.items(), numbers, strict=True):
            if cost < 0:
                raise body.error(row, f"the cost of a {device} cannot be negative")
            costs.setdefault(name, {})[device] = cost
    if not costs:
        raise InputError(f"{path} gives no cost.")
    return costs
