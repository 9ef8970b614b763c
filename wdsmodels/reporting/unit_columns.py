"""The units of the CSV files. Their headings are promised, so each unit stands in a column of its own, at the end."""

from collections.abc import Mapping, Sequence
from typing import Any

from wdsmodels.drawing.units import DisplayUnits, Unit
from wdsmodels.methods.result import Result, unit_of
from wdsmodels.network.model import Network
from wdsmodels.tables.listing import Listing

_ALL_BUT_TIME: tuple[str, ...] = ()
_OF_CALIBRATION = ("offset", "offset_deviation", "before", "after", "left_out")
_INTERVAL = ("", "-low", "-high")

# For each table, its columns of units: the quantity, and the columns that are in it. A `reading` is in the unit of the
# row's sensor, an `objective` in that of its run, an `error` in that of its measure, and a `parameter` in its own.
_UNITS: dict[str, dict[str, tuple[str, Sequence[str]]]] = {
    "": {"unit": ("objective", ("objective", "bound"))},
    "comparison": {"unit": ("objective", ("best_objective",))},
    "losses": {"unit": ("objective", ("intact", "without"))},
    "work": {"diameter_unit": ("diameter", ("diameter",))},
    "sectors": {
        "flow_unit": ("flow", ("demand",)),
        "length_unit": ("length", ("length",)),
        "pressure_unit": ("pressure", ("lowest_pressure_before", "lowest_pressure_after")),
    },
    "ranking": {"flow_unit": ("flow", ("flow",))},
    "night-flows": {"flow_unit": ("flow", ("flow",))},
    "health": {"offset_unit": ("reading", ("offset",))},
    "loggers": {"unit": ("reading", ("before", "after"))},
    "residuals": {"unit": ("reading", ("residual", "residual_of_model", *_OF_CALIBRATION))},
    "suspects": {"effect_unit": ("pressure", ("effect",))},
    "pressure": {"unit": ("pressure", _ALL_BUT_TIME)},
    "demand": {"unit": ("flow", _ALL_BUT_TIME)},
    "demand-deviation": {"unit": ("flow", _ALL_BUT_TIME)},
    "strategies": {"unit": ("error", ("mean", "half_width"))},
    "cases": {"length_unit": ("length", ("distance", "search_length"))},
    "scaling": {
        "unit": ("parameter", ("delta_x",)),
        "pressure_unit": ("pressure", ("derivative", "derivative_at_step", "solved_change")),
    },
    "trials": {
        "length_unit": ("length", [name + end for name in ("miss", "search-length") for end in _INTERVAL]),
        "pressure_unit": ("pressure", ["pressure-error" + end for end in _INTERVAL]),
    },
    "events": {
        "flow_unit": ("flow", ("flow",)),
        "volume_unit": ("volume", ("volume",)),
        "offset_unit": ("reading", ("offset",)),
    },
}


def parameter_unit(si_name: str, units: DisplayUnits) -> Unit:
    """Of a family of the scaling analysis."""
    return {"L/s": units.flow, "m": units.length, "mm": units.diameter}.get(si_name, units.number)


def error_unit(measure: str, units: DisplayUnits) -> Unit:
    """Of a measure of an assimilation trial."""
    return units.flow if measure.startswith("demand") else units.pressure


def with_units(
    file: str, table: Listing, network: Network | None, results: Sequence[Result], units: DisplayUnits
) -> Listing:
    """The table of a file, converted from SI."""

    def unit_in(row: Mapping[str, Any], quantity: Any) -> Unit:
        if quantity == "objective":
            own = (
                [results[row["run"] - 1]]
                if "run" in row
                else (each for each in results if each.problem == row["problem"])
            )
            return unit_of(next(iter(own)), units)
        if quantity == "reading":
            return units.of_sensor(network, row["sensor"]) if network and row["sensor"] else units.number
        if quantity == "error":
            return error_unit(row["measure"], units)
        return parameter_unit(row["unit"], units) if quantity == "parameter" else units[quantity]

    headings, rows = list(table.headings), [list(row) for row in table.rows]
    for heading, (quantity, names) in _UNITS.get(file.removesuffix(".csv").partition("-")[2], {}).items():
        columns = [place for place, name in enumerate(table.headings) if (name in names if names else place)]
        # Programs take every column after the time for a junction, so a table that is as it always was gets no other.
        if not columns or (not names and unit_in({}, quantity).size == 1):
            continue
        is_new = not names or heading not in headings  # a junction may be called "unit"
        target = len(headings) if is_new else headings.index(heading)
        for row in rows:
            unit = unit_in(dict(zip(headings, row, strict=True)) if names else {}, quantity)
            for place in columns if unit.size != 1 and unit is not units.share else ():
                row[place] = tuple(map(unit.of, row[place])) if isinstance(row[place], tuple) else unit.of(row[place])
            name = unit.full_name if quantity == "objective" else unit.name
            row[target : target + 1] = ["share" if unit is units.share else name]
        headings += [heading] * is_new
    return Listing(headings, rows)
