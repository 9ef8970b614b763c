"""Which sensor shows which boundary: from where the sensors are, unless the user says otherwise."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from wdsmodels.arrays import Mask
from wdsmodels.errors import InputError
from wdsmodels.estimation.boundaries.kinds import (
    OF_LINKS,
    Boundary,
    LoggedSpeed,
    Loss,
    PressureSetting,
    PumpSpeed,
    SourceHead,
)
from wdsmodels.estimation.findings import Boundaries, MeasuredBoundary
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.tuning import BOUNDARIES
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.messages import Message
from wdsmodels.network.model import LinkKind, Network, NodeKind

Stated = Mapping[int, str]
"""By a sensor's number: the ID of what the user says that it shows, or "" for nothing."""


def with_boundaries(sensors: Sensors, simulation: Simulation, stated: Stated | None = None) -> Sensors:
    """The same sensors, each with the boundary that it `shows`. A link that the user holds is none."""
    shown: dict[int, Boundary | None] = {}
    for column, number in enumerate(sensors.numbers.tolist()):
        if stated and number in stated:
            shown[column] = _named(sensors, column, stated[number], list(shown.values()))
    for column, boundary in _Finder(sensors, simulation).candidates():
        is_taken = any(each and each.overlaps(boundary) for each in shown.values())
        if column not in shown and not is_taken and simulation.overrides.keys().isdisjoint(boundary.links):
            shown[column] = boundary
    each = [replace(sensor, shows=shown.get(column)) for column, sensor in enumerate(sensors)]
    return Sensors(sensors.network, sensors.numbers, each)


def listed(sensors: Sensors) -> Boundaries:
    """For users."""
    return Boundaries(
        MeasuredBoundary(id=own_id, kind=boundary.kind, what=boundary.what, sensor=sensors[column].name)
        for column, boundary in sensors.boundaries.items()
        for own_id in boundary.ids
    )


def _named(sensors: Sensors, column: int, name: str, others: list[Boundary | None]) -> Boundary | None:
    network, sensor = sensors.network, sensors[column]
    if not name:
        return None
    boundary = _of_element(network, name)
    if boundary is None or not sensor.is_compared:
        template = (
            "{--loggers} says that {sensor} shows '{name}'. A pressure or a flow can show a reservoir, a pump, or a "
            "PRV, PSV, FCV, TCV or PCV of the model; or 'none'."
        )
        raise InputError(Message(template, sensor=sensor.name, name=name))
    if boundary in others:
        raise InputError(Message("{--loggers} has two sensors that show {name}. Keep one.", name=name))
    return boundary


def _of_element(network: Network, name: str) -> Boundary | None:
    if name in network.link_ids and (kind := OF_LINKS.get(network.link_kind[link := network.link_ids.index(name)])):
        return kind(network, (link,))
    if name in network.node_ids and network.node_kind[node := network.node_ids.index(name)] == NodeKind.RESERVOIR:
        return SourceHead(network, (node,))
    return None


class _Finder:
    def __init__(self, sensors: Sensors, simulation: Simulation) -> None:
        self._sensors, self._network, self._simulation = sensors, sensors.network, simulation
        self._logger_at = {sensors[column].element: column for column in np.flatnonzero(sensors.is_pressure).tolist()}
        self._meter_on = {sensors[column].element: column for column in np.flatnonzero(sensors.is_meter).tolist()}
        self._is_in_use: Mask = ~simulation.never_open

    def candidates(self) -> Iterator[tuple[int, Boundary]]:
        """A sensor's column, and what it could show. The first for a sensor, or for a boundary, is the best."""
        network = self._network
        for column in np.flatnonzero(self._sensors.is_speed).tolist():
            yield column, LoggedSpeed(network, (self._sensors[column].element,))
        for node, column in self._logger_at.items():
            if network.node_kind[node] == NodeKind.RESERVOIR:
                yield column, SourceHead(network, (node,))
        for link in self._links(LinkKind.PRV, LinkKind.PSV):
            valve = PressureSetting(network, (link,))
            if valve.regulated_node in self._logger_at:
                yield self._logger_at[valve.regulated_node], valve
        pumps = self._links(LinkKind.PUMP)
        for pump in pumps:
            parallel = tuple(each for each in pumps if network.ends[each, 1] == network.ends[pump, 1])
            if self._outlet(pump) in self._logger_at:
                yield from self._shown_by(PumpSpeed(network, parallel))
        for link in self._links(LinkKind.FCV, LinkKind.TCV, LinkKind.PCV):
            is_logged = self._outlet(link) in self._logger_at or self._meters_of(link)
            if is_logged and self._throttles(link):
                yield from self._shown_by(OF_LINKS[network.link_kind[link]](network, (link,)))

    def _links(self, *kinds: LinkKind) -> list[int]:
        return np.flatnonzero(np.isin(self._network.link_kind, kinds) & self._is_in_use).tolist()

    def _outlet(self, link: int) -> int | None:
        """None where that is a source, whose head the link cannot move."""
        end = int(self._network.ends[link, 1])
        return end if self._network.node_kind[end] == NodeKind.JUNCTION else None

    def _throttles(self, link: int) -> bool:
        """Utilities model their gate valves as TCVs too, with next to no loss; or as FCVs that never regulate."""
        if self._network.link_kind[link] != LinkKind.TCV:
            return not self._simulation.is_a_gate(link)
        return max(self._simulation.settings_of(link)) >= BOUNDARIES.least_throttling

    def _shown_by(self, boundary: Boundary) -> Iterator[tuple[int, Boundary]]:
        """A meter, where the link can change its own flow and its loss is not measured; or else its outlet's logger."""
        link, *parallel = boundary.links
        is_gauged = isinstance(boundary, Loss) and boundary.gauges(self._sensors) and self._outlet(link) is not None
        if not (parallel or is_gauged) and self._simulation.has_other_feed(link):
            yield from ((column, boundary) for column in self._meters_of(link))
        if (outlet := self._outlet(link)) in self._logger_at:
            yield self._logger_at[outlet], boundary

    def _meters_of(self, link: int) -> list[int]:
        """Its own, and those in series with it: on the one other link of a junction that has no demand."""
        network, in_series = self._network, [link]
        for node in network.ends[link].tolist():
            meeting = np.flatnonzero((network.ends == node).any(axis=1))
            if len(meeting) == 2 and network.node_kind[node] == NodeKind.JUNCTION and not network.base_demand[node]:
                in_series += meeting[meeting != link].tolist()
        return [self._meter_on[each] for each in in_series if each in self._meter_on]
