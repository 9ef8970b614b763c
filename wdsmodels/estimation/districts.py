"""Districts: the areas that flow meters and shut links enclose. What flows into one and not out is used there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask, sum_by
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import DISTRICTS
from wdsmodels.hydraulics.state import components
from wdsmodels.network.model import Network, NodeKind


@dataclass(frozen=True, eq=False)
class DistrictBalances:
    """Only those with consumers count. A meter that is not read encloses nothing, so its two districts are one."""

    of_junction: Ints
    """Its district, or -1."""
    inflows: Floats
    """Districts × sensors: 1 for a meter that points into it, and -1 for one that points out or for a tank's inflow."""
    has_balance: Mask
    """Whether the meters give its demand. They do not where it holds a reservoir, or a tank with no inflow read."""

    @classmethod
    def of(cls, sensors: Sensors, is_shut: Mask, is_read: Mask | bool = True) -> Self:
        """`is_shut` is of each link, and `is_read` of each sensor."""
        network, meters = sensors.network, np.flatnonzero(sensors.is_meter & is_read)
        joins = ~is_shut
        joins[sensors.elements[meters]] = False
        area = components(network.ends[joins], len(network.node_ids))
        areas = np.unique(area[network.base_demand > 0])
        starts, ends = area[network.ends[sensors.elements[meters]]].T
        inflows = np.zeros((len(areas), len(sensors)))
        inflows[:, meters] = 1.0 * (ends == areas[:, None]) - (starts == areas[:, None])
        tanks = np.flatnonzero(sensors.is_tank & sensors.is_flow & is_read)
        inflows[:, tanks] = -1.0 * (area[sensors.elements[tanks]] == areas[:, None])
        sources = np.setdiff1d(np.flatnonzero(network.node_kind != NodeKind.JUNCTION), sensors.elements[tanks])
        has_source = np.isin(areas, area[sources])
        own = area[: len(network.junction_ids)]
        of_junction = np.where(np.isin(own, areas), np.searchsorted(areas, own), -1)
        return cls(of_junction, inflows, inflows.any(axis=1) & ~has_source)

    def __len__(self) -> int:
        return len(self.inflows)

    def members(self) -> Mask:
        """Districts × junctions."""
        return self.of_junction == np.arange(len(self))[:, None]

    def shares_of_pipes(self, network: Network) -> Floats:
        """Districts × pipes: the share of a leak that is drawn in each. It is drawn half at each end."""
        of_node = np.pad(self.of_junction, (0, len(network.node_ids) - len(self.of_junction)), constant_values=-1)
        return (of_node[network.ends[network.pipes]] == np.arange(len(self))[:, None, None]).mean(axis=2)

    def totals(self, of_junctions: Floats) -> Floats:
        """The sum over each district."""
        inside = self.of_junction >= 0
        return sum_by(self.of_junction[inside], of_junctions[inside], len(self))

    def balances(self, values: Floats) -> Floats:
        """In L/s, from a row of readings."""
        return self.inflows @ np.nan_to_num(values)

    def factors(self, values: Floats, demand: Floats, known: Floats) -> Floats:
        """On each junction's `demand`, so that every district uses its balance, less what is `known` to be drawn.

        Both are in L/s. A negative demand is a known inflow, and stays as it is.
        """
        consumption = np.maximum(demand, 0)
        modelled = self.totals(consumption)
        if not (is_set := self.has_balance & (modelled > 0)).any():
            return np.ones(len(demand))
        used = self.balances(values) - self.totals(known + np.minimum(demand, 0))
        ratios = np.clip(used / (modelled + TINY), 0, DISTRICTS.most_factor)
        factors = self._shared(ratios, np.median(ratios[is_set]), consumption)
        return np.where((demand > 0) & np.append(is_set, False)[self.of_junction], factors, 1.0)

    def _shared(self, ratios: Floats, common: float, consumption: Floats) -> Floats:
        """Each junction's likeliest factor, given its district's ratio r of balance to model, and the `common` one c.

        A factor is c, plus an error of the district, plus one of the junction's own. With s the junction's share of
        the district, its covariance with r is proportional to w = ρ² + s, where ρ is the ratio of the two errors.
        So the factor is c + (r − c) w / Σsw: households keep step with those elsewhere, and a large consumer takes
        most of what is peculiar to its district.
        """
        district = self.of_junction
        shares = consumption / (self.totals(consumption)[district] + TINY)
        weights = DISTRICTS.district_error**2 + shares
        weights /= self.totals(shares * weights)[district] + TINY
        factors = np.maximum(common + (ratios[district] - common) * weights, 0)
        return factors * (ratios / (self.totals(shares * factors) + TINY))[district]  # exact again, after that floor

    def effects(self, jacobian: Jacobian, demand: Floats | None = None) -> Floats:
        """Districts × sensors: of each one's whole consumption once more. It is the state's, unless given in m³/s."""
        demand = jacobian.state.demand if demand is None else demand
        return self.members() @ jacobian.by_demand_share(np.maximum(demand, 0))


def of_districts(jacobian: Jacobian, is_shut: Mask) -> Floats:
    """The same of those that the Jacobian's own meters enclose. A lone one is the whole network, and has no row."""
    sensors = jacobian.sensors
    if not sensors.is_meter.any() or len(districts := DistrictBalances.of(sensors, is_shut)) < 2:
        return np.empty((0, len(sensors)))
    return districts.effects(jacobian)
