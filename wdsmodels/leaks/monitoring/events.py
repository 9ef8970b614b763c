"""What the monitor has found, in its own terms. Hours are counted among those that had readings."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.estimation.findings import Ranking, SearchArea

Fault = Literal["slip", "drift", "erratic", "stuck", "silent"]
_SHOWN_BEFORE, _SHOWN_AFTER = 72, 48  # hours round an event, on the page
_AT_ONCE = 1e-6  # hours


@dataclass(frozen=True, eq=False)
class Place:
    """Where a change puts a leak."""

    probability: Floats
    """Of each pipe."""
    flow: float
    """In L/s, on the likeliest."""
    start_at: str
    """The pipe at which to begin the search."""
    ranking: Ranking
    search_area: SearchArea
    correction: Floats
    """What the linear model misses of its effect on each sensor, for each L/s."""


@dataclass(eq=False)
class Incident:
    """An event, while it may still be revised."""

    kind: Literal["leak", "repair", "logger", "unexplained"]
    start: int
    detected: int
    columns: list[int]
    """The sensors that show it best. For a logger's fault, that logger."""
    end: int | None = None
    is_ambiguous: bool = False
    """Whether another cause still fitted it when it was announced."""
    slopes: Floats | None = None
    """What was normal for those sensors at the time."""
    leak: "KnownLeak | None" = None
    """That it began or ended."""
    place: Place | None = None
    """Of a repair."""
    flow: float | None = None
    """Of a repair, in L/s."""
    fault: Fault | None = None
    offset: float | None = None

    def around(self, count: int) -> Ints:
        """The hours to show of it, of so many in all."""
        return np.arange(max(self.start - _SHOWN_BEFORE, 0), min(self.detected + _SHOWN_AFTER, count))


@dataclass(eq=False)
class KnownLeak:
    """Its flow is piecewise linear in time."""

    incident: Incident
    place: Place
    first_pipe: str
    hours: list[float]
    flows: list[float]
    """In L/s, at those hours."""
    is_burst: bool
    """Whether it clearly came at once."""
    placed_by: float = 0.0
    """The change of flow that its place was fitted to."""
    flow_error: float = 0.0
    """The standard deviation of its flow in a known place, as a share of that flow."""
    growing_since: int | None = None
    """While its flow is followed day by day."""
    has_grown: bool = False
    _effects: dict[int, Floats] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return self.incident.start

    @property
    def flow(self) -> float:
        return self.flows[-1]

    @property
    def pipe(self) -> int:
        return int(self.place.probability.argmax())

    @property
    def is_growing(self) -> bool:
        return self.growing_since is not None

    def flow_at(self, hours: Ints | float) -> Any:
        return np.interp(hours, self.hours, self.flows)

    def reaches(self, flow: float, since: float, hour: float) -> None:
        """Its flow goes evenly from what it was at one hour to a new one, and stays there."""
        kept = int(np.searchsorted(self.hours, since))
        self.flows = [*self.flows[:kept], float(self.flow_at(since)), max(flow, 0.0)]
        self.hours = [*self.hours[:kept], since, max(hour, since + _AT_ONCE)]

    def grows(self, since: int) -> None:
        self.growing_since, self.has_grown = since, True

    def move_to(self, place: Place, placed_by: float) -> None:
        self.place, self.placed_by, self._effects = place, placed_by, {}

    def effect(self, by_leak: Floats) -> Floats:
        """For each L/s, as a mean over the pipes that it may be on."""
        return self.place.probability @ by_leak + self.place.correction

    def effect_in(self, state: int, by_leak: Floats) -> Floats:
        """The same, kept for each of the twin's states."""
        if state not in self._effects:
            self._effects[state] = self.effect(by_leak)
        return self._effects[state]
