"""Leaks tried on full hydraulics, in one state of the network."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.hydraulics.simulation import OperatingPoint
from wdsmodels.network.model import Network

Leaks = Mapping[int, float]
"""In L/s, by the pipe's position among the pipes."""

MIDDLE = 0.5
"""A leak's position is its share of the way along its pipe. Its flow is drawn at the two ends, by the lever rule."""


def require_pipes(network: Network) -> None:
    if not len(network.pipes):
        raise InputError(f"{network.name} has no pipes to leak.")


class Probe:
    """A state with its tanks and links held, whatever a leak would make the controls do.

    It is that of the model's own run at `time`, until `stand_at` gives it another. A `rough` probe solves to a
    centimetre, and is several times quicker.
    """

    def __init__(
        self, sensors: Sensors, time: str = "0:00", status: Mapping[str, str] | None = None, rough: bool = False
    ) -> None:
        self.sensors, self.network = sensors, sensors.network
        require_pipes(self.network)
        self.time, self.status, self._is_rough = time, status, rough
        #: The two nodes of each pipe.
        self.ends: list[list[int]] = self.network.ends[self.network.pipes].tolist()
        self._replay = Replay(self.network, time, status)
        self._point: OperatingPoint | None = None
        self._running: Leaks = {}
        self._extra_demand: Floats | float = 0.0
        self._baseline: Floats | None = None
        self._jacobian: Jacobian | None = None
        self._is_held = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """An EPANET project cannot be sent to another process, so each opens its own."""
        return Probe, (self.sensors, self.time, self.status, self._is_rough), self._point

    def close(self) -> None:
        self._replay.close()

    def stand_at(self, point: OperatingPoint, running: Leaks | None = None, extra_demand: Floats | float = 0.0) -> Self:
        """Take the state that another run has come to, with that run's `extra_demand` in m³/s.

        All that follows is beside the `running` leaks.
        """
        self._extra_demand = extra_demand
        self._replay.stand_at(point)
        self._point, self._running, self._is_held = point, running or {}, True
        self._baseline = self._jacobian = None
        return self

    __setstate__ = stand_at

    def change(self, leaks: Leaks, position: float = MIDDLE) -> Floats:
        """Of each sensor's reading. It is infinite where the hydraulics do not converge."""
        if self._baseline is None:
            self._baseline = self._read({}, MIDDLE)
        readings = self._read(leaks, position)
        return readings - self._baseline if np.isfinite(self._baseline).all() else np.full(len(readings), np.inf)

    def jacobian(self, leaks: Leaks | None = None) -> Jacobian:
        """In the state with these leaks. Raises InputError if that has no solution."""
        if leaks or self._jacobian is None:
            outflow = self._draw(leaks or {}, MIDDLE)
            jacobian = self._replay.jacobian(self.sensors, known=outflow, polished=not self._is_rough)
            if leaks:
                return jacobian
            self._jacobian = jacobian
        return self._jacobian

    def switch_effects(self) -> Floats:
        """Switches × sensors: what the other state of each switch without a meter would do."""
        switches, watched = self._replay.switches, self.sensors.are_within(self.jacobian().determined)
        links = switches.unwatched(self.sensors)
        self._read({}, MIDDLE)
        return switches.effects(self.sensors, links, watched)

    def _draw(self, leaks: Leaks, position: float) -> Floats:
        """Gives the outflow at each junction, in m³/s. The part at a tank or a reservoir changes nothing."""
        if not self._is_held:
            self._replay.hold_controls()
            self._is_held = True
        outflow = np.zeros(len(self.network.node_ids))
        for some_leaks, share in ((self._running, MIDDLE), (leaks, position)):
            for pipe, flow in some_leaks.items():
                start, end = self.ends[pipe]
                outflow[start] += flow * LITRE * (1 - share)
                outflow[end] += flow * LITRE * share
        outflow = outflow[: len(self.network.junction_ids)]
        self._replay.set_extra_demand(outflow + self._extra_demand)
        return outflow

    def _read(self, leaks: Leaks, position: float) -> Floats:
        self._draw(leaks, position)
        return self.sensors.read(self._replay) if self._solves() else np.full(len(self.sensors), np.inf)

    def _solves(self) -> bool:
        if self._is_rough:
            return self._replay.solve_roughly()
        try:
            self._replay.solve_again()
        except InputError:
            return False
        return True
