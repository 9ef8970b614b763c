"""What every kind of sensor must say of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, get_args

import numpy as np

from wdsmodels.errors import InputError
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import Conversion, of_flow, of_pressure
from wdsmodels.tables.sensor_names import Channel
from wdsmodels.tables.vocabulary import FLOW_UNIT_NAMES

if TYPE_CHECKING:
    from wdsmodels.estimation.boundaries.kinds import Boundary
    from wdsmodels.estimation.replay import Replay

SensorQuantity = Literal["pressure", "length", "flow", "number"]


@dataclass(frozen=True)
class LinearForm:
    """A reading as a function of the state: Σ heads[i] · head of node i + Σ flows[j] · flow in link j − datum.

    Heads are in metres and flows in L/s. The same weights give the sensor's row of the Jacobian.
    """

    heads: dict[int, float]
    flows: dict[int, float]
    datum: float = 0.0


@dataclass(frozen=True)
class Sensor(ABC):
    """One instrument. A new kind sets `prefix`, `quantity` and perhaps `is_on_link`, and defines `reading`."""

    network: Network
    element: int
    """The index of its node, or of its link."""
    shows: "Boundary | None" = None
    """What an operator sets, and is taken from this sensor's readings."""

    prefix: ClassVar[str] = ""
    """It is called `prefix:ID`. Only a node's own pressure or level goes by the bare ID."""
    is_on_link: ClassVar[bool] = False
    quantity: ClassVar[SensorQuantity]
    """A flow is held in L/s, and errs by `flow_noise`; a pressure or a length in metres, and by `noise`. An instrument
    that is compared and shows anything else, such as a velocity, is turned into one of these by its `conversion`."""
    is_compared: ClassVar[bool] = True
    """Whether the model predicts it, so that its residual is evidence. A reading that is imposed has no residual."""

    def __init_subclass__(cls) -> None:
        if getattr(cls, "quantity", None) not in get_args(SensorQuantity):
            raise TypeError(f"The quantity of {cls.__name__} must be one of {get_args(SensorQuantity)}.")

    @classmethod
    def ids_in(cls, network: Network) -> tuple[str, ...]:
        """Of the elements that could have such a sensor."""
        return network.link_ids if cls.is_on_link else network.node_ids

    @abstractmethod
    def reading(self) -> LinearForm:
        """What it reads of the heads and the flows."""

    @property
    def element_id(self) -> str:
        return self.ids_in(self.network)[self.element]

    @property
    def name(self) -> str:
        return f"{self.prefix}:{self.element_id}" if self.prefix else self.element_id

    @property
    def unit(self) -> str:
        return {"flow": "L/s", "number": ""}.get(self.quantity, "m")

    @property
    def node(self) -> int:
        """Where it stands. One on a link stands at the link's end."""
        return int(self.network.ends[self.element, 1]) if self.is_on_link else self.element

    def conversion(self, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
        """From the numbers of a file's column to its unit. The two units are for columns that state none."""
        if channel.unit and (channel.unit in FLOW_UNIT_NAMES) != (self.quantity == "flow"):
            raise InputError(f"{channel.name} is a {self.quantity}, and cannot be in {channel.unit}.")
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
