"""From the unit of a logger to metres of pressure at its node, or to L/s."""

from typing import NamedTuple

from wdsmodels.arrays import Floats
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

    def of(self, numbers: Floats) -> Floats:
        return numbers * self.scale + self.shift


def pressure_unit_of(network: Network, given: str | None) -> str:
    if (unit := unit_named(given or network.pressure_unit)) not in _METRES:
        raise unknown("pressure unit", str(given), USUAL_PRESSURE_UNITS)
    return str(unit)


def flow_unit_of(network: Network, given: str | None) -> str:
    if (unit := unit_named(given or network.flow_unit)) not in _LITRES:
        raise unknown("flow unit", str(given), FLOW_UNITS)
    return str(unit)


def length_unit_of(network: Network) -> float:
    return FOOT if network.flow_unit in ("cfs", "gpm", "mgd", "imgd", "afd") else 1.0


def of_flow(stated: str | None, assumed: str) -> Conversion:
    unit = stated or assumed
    return Conversion(unit, _LITRES[unit], 0.0, stated is not None)


def at_node(network: Network, node: int, channel: Channel, pressure_unit: str, is_level: bool) -> Conversion:
    """A level with no unit is in the model's unit of length. So is a head, unless `pressure_unit` is one of heads."""
    own_length = "m" if length_unit_of(network) == 1 else "ft"
    is_head = channel.quantity == "head"
    is_length = is_level or (is_head and pressure_unit not in _HEADS)
    unit = channel.unit or (own_length if is_length else pressure_unit)
    if unit in ("m", "ft") and (is_head or (pressure_unit in _HEADS and not is_length)):
        unit = f"head-{unit}"
    plain = of_pressure(network, node, unit, channel.elevation)
    return plain._replace(shift=plain.shift - channel.offset, is_stated=channel.unit is not None)


def of_pressure(network: Network, node: int, unit: str, elevation: float | None = None) -> Conversion:
    """`elevation` is the logger's own, where it is not the node's."""
    if unit in _HEADS:
        return Conversion(unit, _METRES[unit], -network.elevation[node])
    scale = _METRES[unit] / (1.0 if unit in _LENGTHS else network.specific_gravity)
    return Conversion(unit, scale, 0.0 if elevation is None else elevation - network.elevation[node])
