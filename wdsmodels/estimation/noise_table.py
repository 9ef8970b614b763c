"""The table that gives single sensors a noise of their own."""

from pathlib import Path

from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import of_flow, of_pressure
from wdsmodels.tables.ids import ID_HEADINGS, read_pairs
from wdsmodels.tables.vocabulary import FLOW_UNIT_NAMES, unit_named


def read_sensor_noise(path: Path, network: Network) -> tuple[dict[str, float], list[str]]:
    """In metres or L/s, as the table is too unless its heading has a unit; and any warning."""
    table, names, column = read_pairs(path, ID_HEADINGS, ("noise", "sigma"))
    noise, stated = table.numbers(column, "noise"), table.stated_unit(column)
    if (unit := unit_named(stated)) is None:
        template = "In {file}, '{unit}' is no unit of pressure or flow, so the noise is taken as m or L/s."
        warning = Notice("unknown-unit", template, file=str(path), unit=stated)
        return dict(zip(names, noise, strict=True)), [warning] if stated else []
    is_flow = unit in FLOW_UNIT_NAMES
    for row, sensor in zip(table.rows, Sensors.named(network, names), strict=True):
        if unit == "other" or (sensor.quantity == "flow") != is_flow:
            raise table.error(row, f"the noise of {sensor.name} cannot be in {stated}. With no unit, it is in m or L/s")
    scale = of_flow(None, unit).scale if is_flow else of_pressure(network, 0, unit).scale
    return {name: each * scale for name, each in zip(names, noise, strict=True)}, []
