"""The kinds of sensor that there are, and sets of sensors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.sensors.base import Sensor
from wdsmodels.estimation.sensors.flow import FlowMeter
from wdsmodels.estimation.sensors.level import ReservoirLevel, TankLevel
from wdsmodels.estimation.sensors.pressure import PressureLogger
from wdsmodels.estimation.sensors.speed import Tachometer
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.network.model import Network, NodeKind
from wdsmodels.tables.ids import indices_of
from wdsmodels.tables.sensor_names import Logger, Prefix, SensorNames

if TYPE_CHECKING:
    from wdsmodels.estimation.boundaries.kinds import Boundary

AT_NODES: dict[int, type[Sensor]] = {
    NodeKind.JUNCTION: PressureLogger,
    NodeKind.RESERVOIR: ReservoirLevel,
    NodeKind.TANK: TankLevel,
}
PREFIXED: list[type[Sensor]] = [
    FlowMeter,  # first, since a link's bare ID means its flow
    Tachometer,
]


def every_name(network: Network) -> list[str]:
    """Of the sensors that a network could have. A sensor's *number* is its place here."""
    return [*network.node_ids, *(f"{kind.prefix}:{each}" for kind in PREFIXED for each in kind.ids_in(network))]


def _first_numbers(network: Network) -> dict[type[Sensor], int]:
    counts = (len(kind.ids_in(network)) for kind in PREFIXED)
    return dict(zip(PREFIXED, accumulate(counts, initial=len(network.node_ids)), strict=False))


def sensor_names(network: Network, loggers: Mapping[str, Logger] | None = None) -> SensorNames:
    """Finds the sensor that a heading means."""
    prefixes = {kind.prefix: Prefix(first, kind.is_on_link) for kind, first in _first_numbers(network).items()}
    return SensorNames(network.node_ids, network.link_ids, network.code_page, loggers or {}, prefixes)


def sensor_numbered(network: Network, number: int) -> Sensor:
    if number < len(network.node_ids):
        return AT_NODES[network.node_kind[number]](network, number)
    kind, first = [(kind, first) for kind, first in _first_numbers(network).items() if first <= number][-1]
    return kind(network, number - first)


def sensor_named(network: Network, name: str) -> Sensor:
    """By the name that it gives itself."""
    if name in network.node_ids:
        return sensor_numbered(network, network.node_ids.index(name))
    prefix, _, own_id = name.partition(":")
    (kind,) = (kind for kind in PREFIXED if kind.prefix == prefix)
    return kind(network, kind.ids_in(network).index(own_id))


class Sensors:
    """Some sensors in order. They are the columns of every table of readings or residuals."""

    def __init__(self, network: Network, numbers: ArrayLike, each: Sequence[Sensor] | None = None) -> None:
        self.network = network
        self.numbers: Ints = np.asarray(numbers, dtype=np.int64)
        self._each = list(each or (sensor_numbered(network, number) for number in self.numbers.tolist()))

    @classmethod
    def named(cls, network: Network, names: Sequence[str]) -> Self:
        """By their exact names, such as "J5" and "flow:P1"."""
        return cls(network, indices_of(names, every_name(network), "sensor"))

    @classmethod
    def at(cls, network: Network, nodes: Ints, metered_links: Ints) -> Self:
        return cls(network, np.append(nodes, len(network.node_ids) + metered_links))

    def __len__(self) -> int:
        return len(self._each)

    def __iter__(self) -> Iterator[Sensor]:
        return iter(self._each)

    def __getitem__(self, column: SupportsIndex) -> Sensor:
        return self._each[column]

    def only(self, columns: Mask | Ints) -> "Sensors":
        chosen = np.arange(len(self))[columns]
        return Sensors(self.network, self.numbers[chosen], [self._each[column] for column in chosen])

    def as_evidence(self) -> "Sensors":
        """With each tank's net inflow in place of its level."""
        return Sensors(self.network, self.numbers, [sensor.as_evidence() for sensor in self])

    def showing_only(self, columns: Mask) -> "Sensors":
        """The others show no boundary, as where they are held out of a fit."""
        each = [sensor if shows else replace(sensor, shows=None) for sensor, shows in zip(self, columns, strict=True)]
        return Sensors(self.network, self.numbers, each)

    def showing_nothing(self) -> "Sensors":
        return self.showing_only(np.zeros(len(self), dtype=bool))

    def logger_at(self, node: int) -> int | None:
        """Its column."""
        return next(iter(np.flatnonzero(self.is_pressure & (self.elements == node)).tolist()), None)

    def meter_on(self, link: int) -> int | None:
        """Its column."""
        return next(iter(np.flatnonzero(self.is_meter & (self.elements == link)).tolist()), None)

    def names_of(self, columns: Any) -> list[str]:
        """By a mask or by indices."""
        return [self.names[column] for column in np.arange(len(self))[columns]]

    @cached_property
    def names(self) -> list[str]:
        return [sensor.name for sensor in self]

    @cached_property
    def elements(self) -> Ints:
        """The node or the link of each."""
        return np.array([sensor.element for sensor in self], dtype=np.int64)

    @cached_property
    def is_pressure(self) -> Mask:
        """The loggers of a head: at junctions, and at reservoirs."""
        return self._are(PressureLogger)

    @cached_property
    def is_tank(self) -> Mask:
        return self._are(TankLevel)

    @cached_property
    def is_meter(self) -> Mask:
        """The sensors `flow:LINK`, which also say whether a switch runs."""
        return self._are(FlowMeter)

    @cached_property
    def is_speed(self) -> Mask:
        return self._are(Tachometer)

    @cached_property
    def is_flow(self) -> Mask:
        """Those that are in L/s. The others that are compared are in metres."""
        return np.array([sensor.quantity == "flow" for sensor in self], dtype=bool)

    @cached_property
    def is_compared(self) -> Mask:
        return np.array([sensor.is_compared for sensor in self], dtype=bool)

    @cached_property
    def boundaries(self) -> dict[int, "Boundary"]:
        """By the column of the sensor that shows each."""
        return {column: sensor.shows for column, sensor in enumerate(self) if sensor.shows}

    @cached_property
    def boundary_links(self) -> Ints:
        return np.array([link for each in self.boundaries.values() for link in each.links], dtype=np.int64)

    @cached_property
    def is_boundary(self) -> Mask:
        """Those that show one. The model is made to agree with them, so they cannot try it."""
        return np.array([sensor.shows is not None for sensor in self], dtype=bool)

    def are_within(self, nodes: Mask) -> Mask:
        """Those that read no head outside these nodes. A head that no source feeds means nothing."""
        functional = self._functional
        outside = np.append(~nodes[functional.nodes], np.zeros(len(functional.links)))
        return abs(functional.weights) @ outside == 0

    def read(self, simulation: Simulation) -> Floats:
        """What each would read in a solved simulation."""
        functional = self._functional
        return functional.of(simulation.heads_and_flows(functional.nodes, functional.links))

    def read_state(self, state: Snapshot) -> Floats:
        functional = self._functional
        return functional.of(np.append(state.head[functional.nodes], state.flow[functional.links] * 1e3))

    def gross_flows(self, state: Snapshot) -> Floats:
        """In L/s: the flows that each reads, added up without their signs."""
        functional = self._functional
        sizes = np.append(np.zeros(len(functional.nodes)), np.abs(state.flow[functional.links]) * 1e3)
        return abs(functional.weights) @ sizes

    def weights(self) -> tuple[Ints, coo_array]:
        """The unknowns of a `Linearisation` that are read, and sensors × those unknowns."""
        functional = self._functional
        links = len(self.network.node_ids) + np.array(functional.links, dtype=np.int64)
        return np.append(np.array(functional.nodes, dtype=np.int64), links), functional.weights

    def _are(self, kind: type[Sensor]) -> Mask:
        return np.array([isinstance(sensor, kind) for sensor in self], dtype=bool)

    @cached_property
    def _functional(self) -> "_Functional":
        return _Functional(self._each)


class _Functional:
    """All readings at once: weights · (heads of some nodes, flows in some links) − datums."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        readings = [sensor.reading() for sensor in sensors]
        self.nodes = [node for reading in readings for node in reading.heads]
        self.links = [link for reading in readings for link in reading.flows]
        terms = [(row, weight) for row, reading in enumerate(readings) for weight in reading.heads.values()]
        terms += [(row, weight) for row, reading in enumerate(readings) for weight in reading.flows.values()]
        self._rows = np.array([row for row, _ in terms], dtype=np.int64)
        self._factors = np.array([weight for _, weight in terms], dtype=float)
        self._datums = np.array([reading.datum for reading in readings])
        shape = len(readings), len(terms)
        self.weights = coo_array((self._factors, (self._rows, np.arange(len(terms)))), shape).tocsr()

    def of(self, heads_and_flows: Floats) -> Floats:
        # As `weights @`, which takes several times as long to call, and annealing calls this a million times.
        return np.bincount(self._rows, self._factors * heads_and_flows, len(self._datums)) - self._datums
