"""A curve for each pump whose outlet is logged, from the flows and the heads at which the readings had it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wdsmodels.calibration.tuning import TYPICAL_DAY
from wdsmodels.estimation.boundaries.kinds import PumpSpeed
from wdsmodels.estimation.replay import PumpDuty, Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import length_unit_of, of_flow


class PumpCurve(NamedTuple):
    """gain = shutoff − steepness · flow², in metres and L/s. A pump that holds a pressure gets a flat one."""

    pump: str
    shutoff: float
    steepness: float
    flows: tuple[float, float]
    """The least and the most at which it was seen."""
    scatter: float
    """Metres, about the curve."""

    def gain(self, flow: float) -> float:
        return self.shutoff - self.steepness * flow**2

    def points(self, network: Network) -> list[tuple[float, float]]:
        """In the file's units. EPANET lays just this parabola through three."""
        flow_unit, length_unit = of_flow(None, network.flow_unit).scale, length_unit_of(network)
        return [(flow / flow_unit, self.gain(flow) / length_unit) for flow in (0.0, self.flows[1] / 2, self.flows[1])]


def fitted_curves(replay: Replay, sensors: Sensors, rows: Sequence[Mapping[int, PumpDuty]]) -> Iterator[PumpCurve]:
    """Of the pumps that the model runs on a curve, at one speed.

    It is a least-squares line of the gain on the squared flow. A pump that hardly leaves one point says nothing of
    the steepness, so that has a prior: the steepness that EPANET gives a curve of one point, give or take as much.
    """
    pumps = [pump for each in sensors.boundaries.values() if type(each) is PumpSpeed for pump in each.links]
    for pump in filter(replay.runs_on_its_curve, pumps):
        duties = [row[pump] for row in rows if row[pump].flow > replay.switches.idle_flow(pump) and row[pump].gain > 0]
        if len(duties) < TYPICAL_DAY.fewest_duties:
            continue
        flows, gains = np.transpose(duties)
        squares = flows**2 - np.mean(flows**2)
        usual = gains.mean() / 3 / np.mean(flows**2)
        weight = (TYPICAL_DAY.gain_error / usual) ** 2
        steepness = max((weight * usual - squares @ gains) / (weight + squares @ squares), TYPICAL_DAY.flattest * usual)
        shutoffs = gains + steepness * flows**2
        seen = float(flows.min()), float(flows.max())
        yield PumpCurve(replay.network.link_ids[pump], float(shutoffs.mean()), steepness, seen, float(shutoffs.std()))
