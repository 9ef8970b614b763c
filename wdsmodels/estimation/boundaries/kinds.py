"""Each kind of boundary has one value, which can be put into the model and has a signature."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.estimation.tuning import BOUNDARIES
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.network.model import LinkKind, Network
from wdsmodels.network.units import GRAVITY

if TYPE_CHECKING:
    from wdsmodels.estimation.jacobian import Jacobian
    from wdsmodels.estimation.sensors.kinds import Sensors

_REGULATING = 0.01  # m: the least setting of a pressure valve. With 0, EPANET's state reads as shut by a control


@dataclass(frozen=True)
class Boundary(ABC):
    network: Network
    elements: tuple[int, ...]
    """The index of its node or link. Pumps in parallel are one boundary."""

    kind: ClassVar[str]
    """Of the element, for users."""
    what: ClassVar[str]
    """That is set."""
    is_on_link: ClassVar[bool] = True
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    step: ClassVar[float] = 0.5
    """A small change of the value, from which the search for it starts."""

    @property
    def ids(self) -> list[str]:
        every_id = self.network.link_ids if self.is_on_link else self.network.node_ids
        return [every_id[each] for each in self.elements]

    @property
    def links(self) -> tuple[int, ...]:
        return self.elements if self.is_on_link else ()

    def overlaps(self, other: "Boundary") -> bool:
        return self.is_on_link == other.is_on_link and not set(self.elements).isdisjoint(other.elements)

    @abstractmethod
    def value(self, simulation: Simulation) -> float:
        """As it stands in the simulation."""

    @abstractmethod
    def put(self, simulation: Simulation, value: float) -> None:
        """Until the next readings."""

    def first_guess(self, simulation: Simulation) -> float:
        """A value at which a change of it shows."""
        return self.value(simulation)

    def signature(self, jacobian: "Jacobian") -> Floats:
        """What a change of it does to the sensors. The change is far beyond any sensor's error."""
        return BOUNDARIES.free_head * jacobian.by_link[self.elements[0]]

    def values_shown(self, sensors: "Sensors", column: int, readings: Floats) -> Floats | None:
        """From one row or from each, with its own sensor in that column. None if it has to be searched for."""
        return None


class SourceHead(Boundary):
    """The value is in metres."""

    kind, what, is_on_link = "reservoir", "head", False

    def value(self, simulation: Simulation) -> float:
        return float(simulation.heads_and_flows(self.elements, [])[0])

    def put(self, simulation: Simulation, value: float) -> None:
        simulation.set_source_heads({**simulation.source_heads, self.elements[0]: value})

    def signature(self, jacobian: "Jacobian") -> Floats:
        return BOUNDARIES.free_head * jacobian.by_level(np.array(self.elements))[0]

    def values_shown(self, sensors: "Sensors", column: int, readings: Floats) -> Floats | None:
        (node,) = self.elements
        return readings[..., column] + self.network.elevation[node] if sensors.logger_at(node) == column else None


class PressureSetting(Boundary):
    """Of a PRV or a PSV. The value is in metres."""

    kind, what = "valve", "pressure"
    limits = (_REGULATING, np.inf)

    @property
    def regulated_node(self) -> int:
        start, end = self.network.ends[self.elements[0]]
        return int(end if self.network.link_kind[self.elements[0]] == LinkKind.PRV else start)

    def value(self, simulation: Simulation) -> float:
        (head,) = simulation.heads_and_flows([self.regulated_node], [])
        return float(head - self.network.elevation[self.regulated_node])

    def put(self, simulation: Simulation, value: float) -> None:
        simulation.force(self.elements[0], is_open=True, setting=max(value, _REGULATING))

    def signature(self, jacobian: "Jacobian") -> Floats:
        return BOUNDARIES.free_head * jacobian.by_setting(np.array(self.elements))[0]

    def values_shown(self, sensors: "Sensors", column: int, readings: Floats) -> Floats | None:
        return readings[..., column] if sensors.logger_at(self.regulated_node) == column else None


class FlowSetting(Boundary):
    """Of an FCV. The value is in L/s."""

    kind, what = "valve", "flow"
    limits = (0.0, np.inf)

    def value(self, simulation: Simulation) -> float:
        return float(simulation.heads_and_flows([], self.elements)[0])

    def put(self, simulation: Simulation, value: float) -> None:
        setting = max(value, 0) * LITRE / simulation.project.units.flow
        simulation.force(self.elements[0], is_open=True, setting=setting)

    def values_shown(self, sensors: "Sensors", column: int, readings: Floats) -> Floats | None:
        return readings[..., column] if sensors.meter_on(self.elements[0]) == column else None


class Opening(Boundary):
    """Of a PCV. The value is the logarithm of its setting: the per cent by which it is open."""

    kind, what = "valve", "opening"
    limits = (np.log(0.01), np.log(100))
    step = 0.2

    def value(self, simulation: Simulation) -> float:
        return float(np.log(max(simulation.setting(self.elements[0]), 1.0)))

    def put(self, simulation: Simulation, value: float) -> None:
        simulation.force(self.elements[0], is_open=True, setting=np.exp(value))

    def first_guess(self, simulation: Simulation) -> float:
        return float(np.mean(self.limits))


class Loss(Opening):
    """Of a TCV. The value is the logarithm of its loss coefficient, from wide open to as good as shut."""

    what = "loss"
    limits = (np.log(0.1), np.log(1e7))
    step = 0.5

    def gauges(self, sensors: "Sensors") -> list[int]:
        """The columns of the loggers at its start and its end, and of its meter; or none, unless it has all three."""
        (link,) = self.elements
        columns = [*map(sensors.logger_at, self.network.ends[link].tolist()), sensors.meter_on(link)]
        return [] if None in columns else [column for column in columns if column is not None]

    def values_shown(self, sensors: "Sensors", column: int, readings: Floats) -> Floats | None:
        """K = 2g · head loss / velocity²."""
        if column not in (gauges := self.gauges(sensors)):
            return None
        network, (link,) = self.network, self.elements
        before, after, flow = (readings[..., each] for each in gauges)
        start, end = network.elevation[network.ends[link]]
        loss = np.maximum(np.abs(before + start - after - end), BOUNDARIES.tolerance)
        velocity = flow * LITRE / (np.pi / 4 * network.diameter[link] ** 2)
        return np.clip(np.log(2 * GRAVITY * loss) - np.log(velocity**2 + TINY), *self.limits)


class PumpSpeed(Boundary):
    """The value is relative to the speed of the pump's curve. It also stands for wear, and for a throttled outlet."""

    kind, what = "pump", "speed"
    limits = (0.3, 1.5)
    step = 0.02

    def value(self, simulation: Simulation) -> float:
        return max(simulation.setting(pump) for pump in self.elements)

    def put(self, simulation: Simulation, value: float) -> None:
        for pump in self.elements:
            if not simulation.is_switched_off(pump):
                simulation.force(pump, is_open=True, setting=value)

    def first_guess(self, simulation: Simulation) -> float:
        return 1.0

    def signature(self, jacobian: "Jacobian") -> Floats:
        pumps = list(self.elements)
        return BOUNDARIES.free_speed * jacobian.state.links.by_log_speed[pumps] @ jacobian.by_link[pumps]


class LoggedSpeed(PumpSpeed):
    """Its sensor reads the value itself, and so says too whether the pump runs."""

    def put(self, simulation: Simulation, value: float) -> None:
        runs = value >= self.limits[0]
        simulation.force(self.elements[0], runs, setting=value if runs else None)

    def signature(self, jacobian: "Jacobian") -> Floats:
        return super().signature(jacobian) * BOUNDARIES.speed_error / BOUNDARIES.free_speed

    def values_shown(self, sensors: "Sensors", column: int, readings: Floats) -> Floats | None:
        return readings[..., column]


OF_LINKS: dict[int, type[Boundary]] = {
    LinkKind.PRV: PressureSetting,
    LinkKind.PSV: PressureSetting,
    LinkKind.FCV: FlowSetting,
    LinkKind.TCV: Loss,
    LinkKind.PCV: Opening,
    LinkKind.PUMP: PumpSpeed,
}
