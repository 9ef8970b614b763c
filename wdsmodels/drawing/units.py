"""The units that people read. Everything is computed and stored in metres and L/s, and converted on the way out."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal

from wdsmodels.errors import unknown
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import length_unit_of
from wdsmodels.network.units import FLOW_UNITS, FOOT, PRESSURE_UNITS

Quantity = Literal["pressure", "length", "flow", "diameter", "volume", "share", "number"]
_US_GALLON = 231 * 0.0254**3  # m³
_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_AMOUNT = re.compile(rf"(?<![\w.,-])({_NUMBER})(?: to ({_NUMBER}))? (m of head|m of pressure|mm|m|L/s)(?![\w/]|\.\w)")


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
        """A warning, with these units in brackets after each amount. The SI stays, since flags take it."""

        def with_own(amount: re.Match[str]) -> str:
            unit = {"m": self.length, "mm": self.diameter, "L/s": self.flow}.get(amount[3], self.pressure)
            ends = [unit.number(float(end.replace(",", ""))) for end in amount.group(1, 2) if end]
            return amount[0] if unit.size == 1 else f"{amount[0]} ({' to '.join(ends)} {unit.name})"

        return _AMOUNT.sub(with_own, text)

    def of_sensor(self, network: Network, name: str) -> Unit:
        """Of a junction's pressure, a tank's level, or the flow in `flow:LINK`."""
        return self.pressure if name in network.junction_ids else self.length if name in network.node_ids else self.flow


SI = DisplayUnits()
