"""What the monitor has found, in its own terms. Hours are counted among those that had readings."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.findings import Ranking, SearchArea
from wdsmodels.leaks.monitoring.tuning import NIGHTS

Fault = Literal["slip", "drift", "erratic", "stuck", "silent"]
_SHOWN_BEFORE, _SHOWN_AFTER = 72, 48  # hours round an event, on the page
UNSEEN = 1e-12  # the information of a cause that no sensor feels
_AT_ONCE = 1e-6  # hours


class Rise(NamedTuple):
    """Of a district's balance, in L/s."""

    flow: float
    deviation: float
    usual: float
    """The balance that it rose from."""
    rows: Ints
    """The hours that it was read in."""
    is_nightly: bool

    @property
    def score(self) -> float:
        return self.flow / self.deviation

    @property
    def is_of_one_night(self) -> bool:
        return len(self.rows) <= NIGHTS.hours

    @property
    def is_a_step(self) -> bool:
        """A leak that grows would have raised an alarm before one night could show so much."""
        return self.is_of_one_night and self.score > NIGHTS.sudden


class Likeness(NamedTuple):
    """What is kept of a change, to try it later against work that the user has logged."""

    kept: Mask
    residuals: Floats
    precision: Floats
    states: Ints
    best_gain: float
    """The most χ² that any one leak or any one sensor's fault takes away."""

    def gain_by(self, signatures: Floats) -> float:
        """The most χ² that one of these causes × residuals takes away: (sᵀC⁻¹r)² / sᵀC⁻¹s."""
        weights = signatures @ self.precision
        gains = (weights @ self.residuals) ** 2 / ((weights * signatures).sum(axis=1) + UNSEEN)
        return float(gains.max(initial=0))


@dataclass(frozen=True, eq=False)
class Place:
    """Where a change puts a leak."""

    probability: Floats
    """Of each pipe."""
    flow: float
    """In L/s, on the likeliest."""
    start_at: str
    """The pipe at which to begin the search."""
    flow_at_start: float
    """In L/s, if it is on that one."""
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
    fault: Fault | None = None
    offset: float | None = None
    likeness: Likeness | None = None
    may_start: range | None = None
    """Where `start` is only the likeliest of these hours."""

    def around(self, count: int) -> Ints:
        """The hours to show of it, of so many in all."""
        return np.arange(max(self.start - _SHOWN_BEFORE, 0), min(self.detected + _SHOWN_AFTER, count))


@dataclass(eq=False)
class KnownLeak:
    """Its flow is piecewise linear in time. That is the flow which fits the pressures; `scale` gives the true one."""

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
    metered: Rise | None = None
    """What it added to its district's balance."""
    within: Floats | None = None
    """Where a balance raised it: the share of each pipe that is in that district."""
    more_loggers: list[str] | None = None
    """For its present place, once they have been asked for."""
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

    @property
    def is_metered(self) -> bool:
        """Whether the balance gives its flow: where that is the sharper of the two, or where they disagree twofold."""
        if self.metered is None or not (fitted := self._fitted_while_metered()):
            return False
        of_fit = self.flow_error * fitted
        less, more = sorted((fitted, self.metered.flow))
        disagree = more > 2 * less and more - less > NIGHTS.suspicious * np.hypot(of_fit, self.metered.deviation)
        return bool(self.within is not None or self.metered.deviation < of_fit or disagree)

    @property
    def scale(self) -> float:
        return self.metered.flow / self._fitted_while_metered() if self.metered and self.is_metered else 1.0

    def _fitted_while_metered(self) -> float:
        return float(self.flow_at(self.metered.rows).mean()) if self.metered else 0.0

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
        self.more_loggers = None

    def effect(self, by_leak: Floats) -> Floats:
        """For each L/s, as a mean over the pipes that it may be on."""
        return self.place.probability @ by_leak + self.place.correction

    def effect_in(self, state: int, by_leak: Floats) -> Floats:
        """The same, kept for each of the twin's states."""
        if state not in self._effects:
            self._effects[state] = self.effect(by_leak)
        return self._effects[state]
