"""A pressure logger at a junction."""

from typing import ClassVar

from wdsmodels.estimation.sensors.base import LinearForm, Sensor, SensorQuantity
from wdsmodels.network.reading_units import Conversion, at_node
from wdsmodels.tables.sensor_names import Channel


class PressureLogger(Sensor):
    quantity: ClassVar[SensorQuantity] = "pressure"

    def reading(self) -> LinearForm:
        return LinearForm(heads={self.element: 1.0}, flows={}, datum=self.network.elevation[self.element])

    def conversion(self, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
        return at_node(self.network, self.element, channel, pressure_unit, is_level=False)
