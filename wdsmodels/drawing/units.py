"""The units that people read. Everything is computed and stored in metres and L/s, and converted on the way out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from wdsmodels.errors import unknown
from wdsmodels.estimation.sensors.kinds import sensor_named
from wdsmodels.messages import with_own_units
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import length_unit_of
from wdsmodels.network.units import FLOW_UNITS, FOOT, PRESSURE_UNITS

Quantity = Literal["pressure", "length", "flow", "diameter", "volume", "share", "number"]
_US_GALLON = 231 * 0.0254**3  # m³


def rounded(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, but with all of the whole part, and an exponent only where it is extreme."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"


def whole_chance(probability: float) -> str:
    """Never rounded up to a certainty."""
    return f"{min(probability, 0.99):.0%}"


@dataclass(frozen=True)
class Unit:
    name: str = ""
    size: float = 1.0  # in the unit that results hold
    is_head: bool = False  # a pressure in metres or feet, which could pass for a distance

    @property
    def full_name(self) -> str:
        return self.name + " of head" * self.is_head

    def of(self, value: Any) -> Any:
        """A number or an array in this unit. None stays None."""
        return value if value is None or self.size == 1 else value / self.size

    def number(self, value: float | None, digits: int = 3) -> str:
        return rounded(self.of(value), digits)

    def fixed(self, value: float | None, decimals: int, sign: str = "") -> str:
        """For a column: as fine as so many decimals are in SI."""
        if value is None or not math.isfinite(value):
            return "-"
        return f"{self.of(value):{sign}z,.{max(decimals + round(math.log10(self.size)), 0)}f}"

    def text(self, value: float | None, digits: int = 3) -> str:
        """Such as "20.3 m of head"."""
        return f"{self.number(value, digits)}{' ' * (self.name != '%')}{self.full_name}".strip()

    def heading(self, words: str) -> str:
        """Such as "radius (m of head)", but "pressure (m)"."""
        return f"{words} ({self.name if 'pressure' in words else self.full_name})" if self.name else words


@dataclass(frozen=True)
class DisplayUnits:
    pressure: Unit = Unit("m", is_head=True)
    length: Unit = Unit("m")  # also of elevations and of tanks' levels
    flow: Unit = Unit("L/s")
    diameter: Unit = Unit("mm")
    volume: Unit = Unit("m³")
    share: Unit = Unit("%", 0.01)
    number: Unit = Unit()

    @classmethod
    def of(cls, network: Network | None, system: str) -> "DisplayUnits":
        """`system` is "si", or "model" for the units of the network's own file."""
        if system.lower() not in ("si", "model"):
            raise unknown("units", system, ("si", "model"))
        if system.lower() == "si" or network is None:
            return cls()
        name, is_head = network.pressure_unit, network.pressure_unit in ("m", "ft")
        pressure = Unit(name, PRESSURE_UNITS[name] / (1 if is_head else network.specific_gravity), is_head)
        flow = Unit(network.flow_unit.replace("m3", "m³"), 1e3 * FLOW_UNITS[network.flow_unit][0])
        if length_unit_of(network) == 1:
            return cls(pressure, flow=flow)
        return cls(pressure, Unit("ft", FOOT), flow, Unit("in", 25.4), Unit("US gal", _US_GALLON))

    def __getitem__(self, quantity: Quantity) -> Unit:
        return getattr(self, quantity)

    def beside_si(self, text: str) -> str:
        """A message, with these units in brackets after each amount. The SI stays, since flags take it."""
        return with_own_units(text, self._converted)

    def _converted(self, values: Sequence[float], quantity: str) -> str | None:
        unit = self.pressure if quantity == "head" else getattr(self, quantity)
        return None if unit.size == 1 else f"{' to '.join(map(unit.number, values))} {unit.name}"

    def of_sensor(self, network: Network, name: str) -> Unit:
        return self[sensor_named(network, name).quantity]


SI = DisplayUnits()
