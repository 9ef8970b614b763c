"""The model at the times of the readings, solved again and again with other values."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.calibration.field_data import Conditions, FieldData
from wdsmodels.calibration.tuning import FITTING
from wdsmodels.estimation.alterations import Alteration, AlteredReplay, LinkState
from wdsmodels.estimation.covariance import ErrorEffects, of_boundaries
from wdsmodels.estimation.errors import ErrorModel
from wdsmodels.estimation.gaussian import gram
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.tuning import DISTRICTS
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.state import downstream
from wdsmodels.network.model import LinkKind, NodeKind
from wdsmodels.network.units import GRAVITY

_UNFELT = 1e-6  # m at a logger, for each metre in a link


class Derivatives(NamedTuple):
    """The readings as modelled, and their derivatives. The first axis of each array is the row."""

    modelled: Floats
    """× sensors."""
    by_link: NDArray[np.float32]
    """× sensors × links: for each metre of extra loss, or for a closed link for each L/s through it."""
    by_zone: Floats
    """× sensors × zones: for each unit of the logarithm of its demand."""
    by_head: Floats
    """× sensors × the replica's heads: for each metre."""
    loss_by_roughness: Floats
    """× pipes: for each unit of its logarithm."""
    velocity_head: Floats
    """× links: the loss for each unit of loss coefficient. It is 0 where that has no effect."""
    head_drop: Floats
    """× links."""
    of_demand: Floats
    """× sensors × sensors: the covariance that the junctions' own errors of demand give."""
    of_common: Floats
    """The same, of their error in common."""
    of_levels: Floats
    """The same, of the tanks' levels."""
    of_unknown: Floats
    """The same, of what only that row's readings can fix: the boundaries, the demand of each district that has a
    balance, and whether a tank is full or empty."""


class Replica:
    """Each row has the tank levels and the links' states that a run came to."""

    def __init__(self, data: FieldData) -> None:
        self.data, self.network = data, data.network
        self.conditions: Mapping[int, Conditions] = {}
        self.always_closed: Mask = np.zeros(len(self.network.link_ids), dtype=bool)
        self._replay = replay = AlteredReplay(self.network, data.status)
        self.formula, self.own_loss = replay.formula, replay.own_loss
        boundaries = data.sensors.boundaries.values()
        self.settled = [*replay.settled, *data.sensors.boundary_links.tolist()]
        is_boundary = np.isin(np.arange(len(self.network.link_ids)), data.sensors.boundary_links)
        self._is_measured_prv = is_boundary & (self.network.link_kind == LinkKind.PRV)
        measured = {(each.is_on_link, element) for each in boundaries for element in each.elements}
        self.heads = [head for head in replay.heads if (head.is_valve, head.index) not in measured]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._replay.close()

    def follow(self, conditions: Mapping[int, Conditions]) -> None:
        self.conditions = conditions
        points = [each.point for each in conditions.values()]
        self.always_closed = np.all([point.is_closed for point in points], axis=0)
        self._replay.stand_at(points[0])
        sensors, is_needed = self.data.sensors, self.network.base_demand != 0
        is_needed[sensors.elements[sensors.is_pressure]] = True
        is_needed[self.network.ends[self._is_measured_prv, 0]] = True
        self._must_be_fed = is_needed & self._fed(~self.always_closed)

    def open_links(self, alteration: Alteration) -> Mask:
        """At some time."""
        is_open = ~self.always_closed
        for each in alteration.anomalies:
            is_open[each.link] = each.state is not LinkState.CLOSED
        return is_open

    def cuts_off_demand(self, alteration: Alteration) -> bool:
        """Customers would have rung long before any survey."""
        if not any(each.state is LinkState.CLOSED for each in alteration.anomalies):
            return False
        return bool((self._must_be_fed & ~self._fed(self.open_links(alteration))).any())

    def _fed(self, is_open: Mask) -> Mask:
        """A measured PRV passes water one way only. EPANET would hold its outlet even with its inlet cut off."""
        network = self.network
        return downstream(network.ends[is_open], self._is_measured_prv[is_open], network.node_kind != NodeKind.JUNCTION)

    def rows_near_limits(self, rows: Ints) -> Counter[int]:
        """For each tank, in how many of these it is about full or empty."""
        tanks = self._replay.tanks_at(self._replay.tanks)
        near = (tanks.nodes[tanks.are_near_a_limit(self.conditions[row].point.levels)] for row in rows.tolist())
        return Counter(tank for nodes in near for tank in nodes.tolist())

    def predict(self, alteration: Alteration, rows: Ints) -> Floats:
        """Rows × sensors, on full hydraulics."""
        return np.array([self.data.sensors.read(self._replay) for _ in self._solved(alteration, rows)])

    def linearise(
        self, alteration: Alteration, rows: Ints, errors: ErrorModel, zones: Mapping[str, Ints]
    ) -> Derivatives:
        each_row = [self._derivatives(row, errors, zones) for row in self._solved(alteration, rows)]
        return Derivatives(*map(np.array, zip(*each_row, strict=True)))

    def _solved(self, alteration: Alteration, rows: Ints) -> Iterator[int]:
        """Each row in turn, while the replay stands at it."""
        self._replay.alter(alteration)
        for row in rows.tolist():
            conditions, drawn = self.conditions[row], self.data.drawn(row)
            factors = conditions.demand
            if conditions.districts.has_balance.any():  # which other demands in the alteration must meet too
                demand = alteration.demand * self._replay.demands_at(np.array([conditions.point.seconds]))[0]
                factors = conditions.districts.factors(self.data.values[row], demand, drawn / LITRE)
            self._replay.go_to(conditions.point, drawn, factors)
            self.data.solve(self._replay, row)
            yield row

    def _derivatives(self, row: int, errors: ErrorModel, zones: Mapping[str, Ints]) -> Derivatives:
        """Of the one row at which the replay stands."""
        network, sensors = self.network, self.data.sensors
        jacobian = self._replay.jacobian(sensors, known=self.data.drawn(row))
        state, effects = jacobian.state, ErrorEffects.of(jacobian, errors, self.data.read_tanks(row))
        by_demand = jacobian.by_demand_share() if zones else np.empty(0)
        can_throttle = state.is_open & ((network.link_kind <= LinkKind.PIPE) | (network.link_kind == LinkKind.TCV))
        velocity = state.flow / np.where(can_throttle, np.pi / 4 * network.diameter**2, np.inf)
        starts, ends = network.ends.T
        return Derivatives(
            modelled=sensors.read_state(state),
            by_link=jacobian.by_link.T.astype(np.float32),
            by_zone=np.reshape([by_demand[each].sum(axis=0) for each in zones.values()], (-1, len(sensors))).T,
            by_head=np.reshape([head.signature(jacobian) for head in self.heads], (-1, len(sensors))).T,
            loss_by_roughness=(state.links.by_log_roughness * state.is_open)[network.pipes],
            velocity_head=velocity * np.abs(velocity) / (2 * GRAVITY),
            head_drop=(state.head[starts] - state.head[ends]) * jacobian.determined[network.ends].all(axis=1),
            of_demand=gram(effects.demand),
            of_common=gram(effects.common_demand),
            of_levels=gram(effects.levels),
            of_unknown=gram(self._left_to_readings(jacobian, self.conditions[row])),
        )

    def _left_to_readings(self, jacobian: Jacobian, conditions: Conditions) -> Floats:
        districts = conditions.districts
        effects = [of_boundaries(jacobian, conditions.silent), self._at_tank_limits(jacobian)]
        if districts.has_balance.any():
            demand = np.maximum(conditions.demand, 1) * self._replay.own_demand()
            effects.append(DISTRICTS.free_demand * districts.effects(jacobian, demand)[districts.has_balance])
        return np.vstack(effects)

    def _at_tank_limits(self, jacobian: Jacobian) -> Floats:
        """A level near a limit does not say whether the tank's links are shut. So each may move the readings."""
        tanks = self._replay.tanks_at(self._replay.tanks)
        near = tanks.nodes[tanks.are_near_a_limit(self._replay.tank_levels(tanks.nodes))]
        effects = jacobian.by_link[np.isin(self.network.ends, near).any(axis=1)]
        sizes = np.abs(effects[:, self.data.sensors.is_pressure]).max(axis=1, initial=0)
        is_felt = sizes > _UNFELT
        return FITTING.shut_tank * effects[is_felt] / sizes[is_felt, None]
