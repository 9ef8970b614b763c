"""The speed of a pump."""

from typing import TYPE_CHECKING

from wdsmodels.errors import InputError
from wdsmodels.estimation.sensors.base import LinearForm, Sensor
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.network.model import LinkKind
from wdsmodels.network.reading_units import Conversion
from wdsmodels.tables.sensor_names import Channel

if TYPE_CHECKING:
    from wdsmodels.estimation.replay import Replay


class Tachometer(Sensor):
    """As a share of the speed that the pump's curve is for. It shows a boundary."""

    prefix = "speed"
    quantity = "number"
    is_on_link = True
    is_compared = False

    def reading(self) -> LinearForm:
        return LinearForm(heads={}, flows={})

    def conversion(self, channel: Channel, pressure_unit: str, flow_unit: str) -> Conversion:
        if self.network.link_kind[self.element] != LinkKind.PUMP:
            raise InputError(f"{channel.name} is a speed, and {self.element_id} is no pump.")
        if channel.unit:
            raise InputError(f"{channel.name} is a speed, and cannot be in {channel.unit}.")
        return Conversion("", 1.0)

    def possible_range(self, replay: "Replay") -> tuple[float, float]:
        return 0.0, SCREENING.most_speed
