"""What every kind of sensor must say of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import Conversion, of_flow, of_pressure
from wdsmodels.tables.sensor_names import Channel

if TYPE_CHECKING:
    from wdsmodels.estimation.replay import Replay

SensorQuantity = Literal["pressure", "length", "flow"]


@dataclass(frozen=True)
class Reading:
    """A reading as a function of the state: Σ heads[i] · head of node i + Σ flows[j] · flow in link j − datum.

    Heads are in metres and flows in L/s. The same weights give the sensor's row of the Jacobian.
    """

    heads: dict[int, float]
    flows: dict[int, float]
    datum: float = 0.0


@dataclass(frozen=True)
class Sensor(ABC):
    """One instrument. A new kind sets `prefix` and `quantity`, and defines `reading`. The rest has defaults."""

    network: Network
    element: int
    """The index of its link if it has a prefix, and otherwise of its node."""

    prefix: ClassVar[str] = ""
    """A sensor on a link is called `prefix:LINK`. One at a node goes by the node's ID."""
    quantity: ClassVar[SensorQuantity]
    """What it is read in. A flow is held in L/s, and errs by `flow_noise`; the others in metres, and by `noise`."""
    is_compared: ClassVar[bool] = True
    """Whether the model predicts it, so that its residual is evidence. A reading that is imposed has no residual."""

    @abstractmethod
    def reading(self) -> Reading:
        """What it reads of the heads and the flows."""

    @property
    def name(self) -> str:
        if self.prefix:
            return f"{self.prefix}:{self.network.link_ids[self.element]}"
        return self.network.node_ids[self.element]

    @property
    def unit(self) -> str:
        return "L/s" if self.quantity == "flow" else "m"

    @property
    def node(self) -> int:
        """Where it stands. One on a link stands at the link's end."""
        return int(self.network.ends[self.element, 1]) if self.prefix else self.element

    def conversion(self, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
        """From the numbers of a file's column to its unit. The two units are for columns that state none."""
        if self.quantity == "flow":
            return of_flow(channel.unit, flow_unit)
        unit = channel.unit or pressure_unit
        return Conversion(unit, of_pressure(self.network, self.node, unit).scale, is_stated=channel.unit is not None)

    def possible_range(self, replay: "Replay") -> tuple[float, float]:
        """The least and the most that it could ever read. Anything else is skipped, with a warning."""
        return -np.inf, np.inf

    def impose(self, replay: "Replay", value: float) -> None:  # noqa: B027  (most kinds impose nothing)
        """Put a reading into the model, before that is solved."""

    def as_evidence(self) -> "Sensor":
        """What the search for leaks compares in its place."""
        return self
