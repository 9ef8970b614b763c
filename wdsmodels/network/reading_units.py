"""From the unit of a logger to metres of pressure at its node, or to L/s."""

from typing import NamedTuple

from wdsmodels.errors import unknown
from wdsmodels.network.model import Network
from wdsmodels.network.units import FLOW_UNITS, FOOT, PRESSURE_UNITS
from wdsmodels.tables.sensor_names import Channel
from wdsmodels.tables.vocabulary import unit_named

_LENGTHS = {"m": 1.0, "ft": FOOT, "cm": 0.01, "mm": 0.001}
_HEADS = {"head-m": 1.0, "head-ft": FOOT}
_KPA = PRESSURE_UNITS["kPa"]
_METRES = PRESSURE_UNITS | {
    "MPa": 1e3 * _KPA,
    "mbar": _KPA / 10,
    "Pa": _KPA / 1e3,
    "kgf/cm2": 10.0,
    "atm": 101.325 * _KPA,
}
_METRES |= _LENGTHS | _HEADS
_LITRES = {name: size * 1e3 for name, (size, _) in FLOW_UNITS.items()} | {"L/h": 1 / 3600, "m3/min": 1e3 / 60}
USUAL_PRESSURE_UNITS = (*PRESSURE_UNITS, "MPa", *_HEADS)


class Conversion(NamedTuple):
    """The reading in metres or L/s is the file's number × scale + shift."""

    unit: str
    scale: float
    shift: float = 0.0
    is_stated: bool = False  # by the file or the table of loggers


def pressure_unit_of(network: Network, given: str | None) -> str:
    if (unit := unit_named(given or network.pressure_unit)) not in _METRES:
        raise unknown("pressure unit", str(given), USUAL_PRESSURE_UNITS)
    return str(unit)


def flow_unit_of(network: Network, given: str | None) -> str:
    if (unit := unit_named(given or network.flow_unit)) not in _LITRES:
        raise unknown("flow unit", str(given), FLOW_UNITS)
    return str(unit)


def flow_scale(unit: str) -> float:
    """To L/s."""
    return _LITRES[unit]


def length_unit_of(network: Network) -> float:
    return FOOT if network.flow_unit in ("cfs", "gpm", "mgd", "imgd", "afd") else 1.0


def conversion(network: Network, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
    sensor, is_stated = channel.sensor or 0, channel.unit is not None
    if sensor >= len(network.node_ids):
        unit = channel.unit or flow_unit
        return Conversion(unit, _LITRES[unit], 0.0, is_stated)
    own_length = "m" if length_unit_of(network) == 1 else "ft"
    is_length = sensor >= len(network.junction_ids) or (channel.quantity == "head" and pressure_unit not in _HEADS)
    unit = channel.unit or (own_length if is_length else pressure_unit)
    if unit in ("m", "ft") and (channel.quantity == "head" or (pressure_unit in _HEADS and not is_length)):
        unit = f"head-{unit}"
    plain = of_pressure(network, sensor, unit, channel.elevation)
    return plain._replace(shift=plain.shift - channel.offset, is_stated=is_stated)


def of_pressure(network: Network, node: int, unit: str, elevation: float | None = None) -> Conversion:
    """`elevation` is the logger's own, where it is not the node's."""
    if unit in _HEADS:
        return Conversion(unit, _METRES[unit], -network.elevation[node])
    scale = _METRES[unit] / (1.0 if unit in _LENGTHS else network.specific_gravity)
    return Conversion(unit, scale, 0.0 if elevation is None else elevation - network.elevation[node])
