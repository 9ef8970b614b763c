"""What the monitor has found. Hours are counted among those that had readings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints


@dataclass(eq=False)
class Event:
    kind: str  # leak, repair, logger or unexplained
    start: int
    detected: int
    end: int | None = None
    facts: dict[str, Any] = field(default_factory=dict)  # its own keys of the JSON
    sensors: list[int] = field(default_factory=list)  # the columns that show it best
    leak: "Leak | None" = None  # that a repair has ended
    is_doubtful: bool = False  # whether another cause still fitted it when it was announced
    slopes: Floats = field(default_factory=lambda: np.empty(0))  # what was normal for those sensors at the time

    def around(self, count: int) -> Ints:
        """The hours to show of it, of so many in all."""
        return np.arange(max(self.start - 72, 0), min(self.detected + 48, count))


@dataclass(eq=False)
class Leak:
    event: Event
    hours: list[float]  # at which its flow is known
    flows: list[float]  # L/s
    probability: Floats = field(init=False)  # of each pipe
    bend: Floats = field(init=False)  # what the linear responses miss of its effect
    placed_by: float = 0.0  # the change of flow that its place was fitted to
    flow_error: float = 0.0  # the deviation of its flow in a known place, as a share of that flow
    is_burst: bool = False  # whether it clearly came at once
    growing_since: int | None = None  # while its flow is followed day by day
    _effects: dict[int, Floats] = field(default_factory=dict)

    @property
    def flow(self) -> float:
        return self.flows[-1]

    def flow_at(self, hours: Ints | float) -> Any:
        return np.interp(hours, self.hours, self.flows)

    def reaches(self, flow: float, since: float, hour: float) -> None:
        """Its flow goes evenly from what it was at one hour to a new one, and stays there."""
        kept = int(np.searchsorted(self.hours, since))
        self.flows = [*self.flows[:kept], float(self.flow_at(since)), max(flow, 0.0)]
        self.hours = [*self.hours[:kept], since, max(hour, since + 1e-6)]

    def grows(self, since: int) -> None:
        self.growing_since, self.event.facts["growing"] = since, True

    @property
    def pipe(self) -> int:
        return int(self.probability.argmax())

    def place(self, probability: Floats, bend: Floats, facts: dict[str, Any], placed_by: float) -> None:
        self.probability, self.bend, self.placed_by, self._effects = probability, bend, placed_by, {}
        self.event.facts |= facts

    def effect(self, state: int, responses: Floats) -> Floats:
        """For each L/s, over the pipes that it may be on."""
        if state not in self._effects:
            self._effects[state] = self.probability @ responses + self.bend
        return self._effects[state]
