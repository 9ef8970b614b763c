"""A flow meter on a link."""

from typing import TYPE_CHECKING

import numpy as np

from wdsmodels.estimation.sensors.base import LinearForm, Sensor
from wdsmodels.estimation.tuning import SCREENING
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.network.model import LinkKind

if TYPE_CHECKING:
    from wdsmodels.estimation.replay import Replay


class FlowMeter(Sensor):
    """Positive from the link's first node to its second. On a pump or a controlled link, it also says if that runs."""

    prefix = "flow"
    quantity = "flow"
    is_on_link = True

    def reading(self) -> LinearForm:
        return LinearForm(heads={}, flows={self.element: 1.0})

    def possible_range(self, replay: "Replay") -> tuple[float, float]:
        """By a pump's curve, or by a pipe's bore. A placeholder such as 9999 must not start a pump."""
        network, link = self.network, self.element
        largest = replay.largest_flow()
        if network.link_kind[link] == LinkKind.PUMP:
            backflow = SCREENING.pump_backflow * largest + 1.0
            by_curve = SCREENING.most_pumped * replay.run_out_flow(link)
            return -backflow, min(by_curve, SCREENING.most_pumped_without_curve * largest)
        by_bore = SCREENING.fastest * np.pi / 4 * network.diameter[link] ** 2 / LITRE
        most = max(by_bore, SCREENING.most_carried * largest)
        return -most, most
