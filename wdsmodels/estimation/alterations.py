"""How a real network may differ from its model for good, and the model solved with such differences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats, Mask
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.replay import OperatingPoint, Replay
from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.network.model import LinkKind, Network, NodeKind
from wdsmodels.network.toolkit import PRESSURE_UNITS


class LinkState(StrEnum):
    CLOSED = "closed"
    THROTTLED = "throttled"
    OPEN = "open"


@dataclass(frozen=True)
class Anomaly:
    """A link in another state than the model has it."""

    link: int
    state: LinkState
    loss: float = 0.0
    """Of a throttled link: the loss coefficient that is added to its own."""


Anomalies = tuple[Anomaly, ...]


@dataclass(frozen=True)
class Head:
    """One that a model takes as given: a reservoir's, or the setting of a valve that regulates pressure."""

    name: str
    is_valve: bool
    index: int
    """Of the link, or of the node."""
    metres: float
    """The valve's setting, or the reservoir's head at the mean of its pattern."""
    in_file: float
    """The number that the file has."""
    per_metre: float
    """Of that number."""

    def raised(self, rise: float) -> float:
        """The number for the file."""
        return self.in_file + rise * self.per_metre

    def signature(self, jacobian: Jacobian) -> Floats:
        """For each metre that it rises."""
        effects = jacobian.by_setting if self.is_valve else jacobian.by_level
        return effects(np.array([self.index]))[0]


@dataclass(frozen=True, eq=False)
class Alteration:
    roughness: Floats
    """Of each pipe, in the file's unit."""
    demand: Floats
    """The factor on each junction's."""
    anomalies: Anomalies = ()
    rises: Mapping[Head, float] = field(default_factory=dict)
    """In metres."""


class AlteredReplay(Replay):
    """It goes back to operating points that another run has come to, so its readings are smooth in the alteration."""

    def __init__(self, network: Network, status: Mapping[str, str] | None) -> None:
        super().__init__(network)
        self._minor_loss, settings = self.project.link_values(EN.EN_MINORLOSS), self.project.link_values(EN.EN_SETTING)
        #: Each link's loss coefficient in the model.
        self.own_loss = np.where((network.link_kind == LinkKind.TCV) & (settings > 0), settings, self._minor_loss)
        #: The links whose state is not in question: a control sets it, or the user has said what it is.
        self.settled = [*self.controlled_links(), *parse_overrides(network, status or {})]
        self.heads = [*self._reservoir_heads(), *self._valve_heads()]
        self._alteration = Alteration(network.roughness[network.pipes], np.ones(len(network.junction_ids)))

    def alter(self, alteration: Alteration) -> None:
        """In place of the last alteration. `go_to` puts it into effect."""
        for each in self._alteration.anomalies:
            if each.state is LinkState.THROTTLED:
                self.project.call("setlinkvalue", each.link + 1, EN.EN_MINORLOSS, self._minor_loss[each.link])
        for head in self._alteration.rises:
            self._raise(head, 0.0)
        self.set_roughness(alteration.roughness)
        self._alteration = alteration

    def go_to(self, point: OperatingPoint, drawn: Floats, factors: Floats) -> None:
        """Unsolved, with these factors on the junctions' demands, and so many m³/s drawn at each beside that."""
        alteration, call = self._alteration, self.project.call
        self.resume(point)
        for head, rise in alteration.rises.items():
            self._raise(head, rise)
        for each in alteration.anomalies:
            if each.state is LinkState.THROTTLED:
                quantity = EN.EN_SETTING if self.network.link_kind[each.link] == LinkKind.TCV else EN.EN_MINORLOSS
                call("setlinkvalue", each.link + 1, quantity, self.own_loss[each.link] + each.loss)
            else:
                call("setlinkvalue", each.link + 1, EN.EN_STATUS, int(each.state is LinkState.OPEN))
        factors = factors * alteration.demand
        if (factors != 1).any():
            drawn = drawn + (factors - 1) * self.own_demand()
        self.set_extra_demand(drawn)

    def _raise(self, head: Head, rise: float) -> None:
        if head.is_valve:
            self.project.call("setlinkvalue", head.index + 1, EN.EN_SETTING, head.metres + rise)
        else:
            self.project.call("setnodevalue", head.index + 1, EN.EN_TANKLEVEL, head.raised(rise))

    def _reservoir_heads(self) -> Iterator[Head]:
        call = self.project.call
        for node in np.flatnonzero(self.network.node_kind == NodeKind.RESERVOIR).tolist():
            own = call("getnodevalue", node + 1, EN.EN_ELEVATION)
            pattern = call("getnodevalue", node + 1, EN.EN_PATTERN)
            mean_factor = call("getaveragepatternvalue", int(pattern)) if pattern else 1
            if metres_each := self.project.units.length * mean_factor:
                yield Head(self.network.node_ids[node], False, node, own * metres_each, own, 1 / metres_each)

    def _valve_heads(self) -> Iterator[Head]:
        """A setting that a control changes is not among them."""
        project, network = self.project, self.network
        metres = project.link_values(EN.EN_SETTING)
        project.call("setoption", EN.EN_PRESS_UNITS, list(PRESSURE_UNITS).index(project.own_pressure_unit))
        in_file = project.link_values(EN.EN_SETTING)
        project.call("setoption", EN.EN_PRESS_UNITS, EN.EN_METERS)
        regulates: Mask = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)) & (metres > 0)
        for link in np.setdiff1d(np.flatnonzero(regulates), self.settled).tolist():
            yield Head(network.link_ids[link], True, link, metres[link], in_file[link], in_file[link] / metres[link])
