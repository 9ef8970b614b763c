"""A file's units, as factors to SI."""

from dataclasses import dataclass

FOOT = 0.3048
_GALLON = 231 * 0.0254**3
_DAY = 86400

# By EPANET's code: the unit in m³/s, and how many of it EPANET takes to be one ft³/s.
_FLOW_UNITS = (
    (FOOT**3, 1.0),  # CFS
    (_GALLON / 60, 448.831),  # GPM
    (1e6 * _GALLON / _DAY, 0.64632),  # MGD
    (4546.09 / _DAY, 0.5382),  # IMGD
    (43560 * FOOT**3 / _DAY, 1.9837),  # AFD
    (1e-3, 28.317),  # LPS
    (1e-3 / 60, 1699.0),  # LPM
    (1e3 / _DAY, 2.4466),  # MLD
    (1 / 3600, 101.94),  # CMH
    (1 / _DAY, 2446.6),  # CMD
    (1.0, 0.028317),  # CMS
)
_FIRST_METRIC = 5


@dataclass(frozen=True)
class Units:
    flow: float  # m³/s
    length: float  # m; also of heads and elevations
    diameter: float  # m
    cfs: float  # m³/s in EPANET's internal flow unit, which its rounded factors put a little off 1 ft³/s

    @classmethod
    def of(cls, flow_code: int) -> "Units":
        flow, per_cfs = _FLOW_UNITS[flow_code]
        length, diameter = (1.0, 1e-3) if flow_code >= _FIRST_METRIC else (FOOT, 0.0254)
        return cls(flow, length, diameter, flow * per_cfs)
