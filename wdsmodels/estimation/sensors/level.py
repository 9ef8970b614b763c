"""The level of a reservoir or a tank."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from wdsmodels.estimation.sensors.base import LinearForm, Sensor, SensorQuantity
from wdsmodels.estimation.sensors.pressure import PressureLogger
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.network.reading_units import Conversion, at_node
from wdsmodels.tables.sensor_names import Channel

if TYPE_CHECKING:
    from wdsmodels.estimation.replay import Replay


class ReservoirLevel(PressureLogger):
    """Above the head that the file gives it. It shows a boundary."""

    quantity = "length"

    def conversion(self, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
        is_pressure = channel.quantity == "pressure" or channel.elevation is not None
        return at_node(self.network, self.element, channel, pressure_unit, is_level=not is_pressure)


class TankLevel(Sensor):
    """Above its floor. It is imposed, since a model's own tanks soon fall out of step with the real ones."""

    quantity: ClassVar[SensorQuantity] = "length"
    is_compared = False

    def reading(self) -> LinearForm:
        return LinearForm(heads={self.element: 1.0}, flows={}, datum=self.network.elevation[self.element])

    def conversion(self, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
        return at_node(self.network, self.element, channel, pressure_unit, is_level=True)

    def possible_range(self, replay: "Replay") -> tuple[float, float]:
        (highest,) = replay.tanks_at([self.element]).high
        return -SCREENING.level_margin, SCREENING.overflow * highest + SCREENING.level_margin

    def impose(self, replay: "Replay", value: float) -> None:
        replay.impose_level(self.element, value)

    def as_evidence(self) -> Sensor:
        return TankInflow(self.network, self.element)


class TankInflow(TankLevel):
    """A tank whose level is imposed still tells how fast it fills. So it is a meter of its net inflow."""

    quantity = "flow"
    is_compared = True

    def reading(self) -> LinearForm:
        starts, ends = self.network.ends.T
        inlets = dict.fromkeys(np.flatnonzero(ends == self.element).tolist(), 1.0)
        outlets = dict.fromkeys(np.flatnonzero(starts == self.element).tolist(), -1.0)
        return LinearForm(heads={}, flows=inlets | outlets)
