"""A file's units, as factors to SI."""

from dataclasses import dataclass

FOOT = 0.3048
GRAVITY = 9.81  # m/s²
_GALLON = 231 * 0.0254**3
_DAY = 86400

# In EPANET's order: the unit in m³/s, and how many of it EPANET takes to be one ft³/s.
FLOW_UNITS = {
    "cfs": (FOOT**3, 1.0),
    "gpm": (_GALLON / 60, 448.831),
    "mgd": (1e6 * _GALLON / _DAY, 0.64632),
    "imgd": (4546.09 / _DAY, 0.5382),
    "afd": (43560 * FOOT**3 / _DAY, 1.9837),
    "L/s": (1e-3, 28.317),
    "L/min": (1e-3 / 60, 1699.0),
    "ML/d": (1e3 / _DAY, 2.4466),
    "m3/h": (1 / 3600, 101.94),
    "m3/d": (1 / _DAY, 2446.6),
    "m3/s": (1.0, 0.028317),
}
# In EPANET's order and with its factors: the unit in metres of water.
_PSI = FOOT / 0.4333
PRESSURE_UNITS = {"psi": _PSI, "kPa": _PSI / 6.895, "m": 1.0, "bar": _PSI / 0.068948, "ft": FOOT}
_FIRST_METRIC = 5


@dataclass(frozen=True)
class Units:
    flow_name: str
    flow: float  # m³/s
    length: float  # m; also of heads and elevations
    diameter: float  # m
    cfs: float  # m³/s in EPANET's internal flow unit, which its rounded factors put a little off 1 ft³/s

    @classmethod
    def of(cls, flow_code: int) -> "Units":
        name, (flow, per_cfs) = list(FLOW_UNITS.items())[flow_code]
        length, diameter = (1.0, 1e-3) if flow_code >= _FIRST_METRIC else (FOOT, 0.0254)
        return cls(name, flow, length, diameter, flow * per_cfs)
