"""The monitor's incidents as users get them: as events, and on a timeline."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdsmodels.estimation.findings import Event
from wdsmodels.estimation.gaussian import NINETY_PER_CENT, mean_of
from wdsmodels.hydraulics.clock import HOUR
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.leaks.monitoring.events import Incident, KnownLeak, Place
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.intake import Intake
from wdsmodels.leaks.monitoring.tuning import LEAKS


@dataclass(frozen=True)
class Accounts:
    history: History
    incidents: Sequence[Incident]
    intake: Intake
    starts: Sequence[int]
    """The wall time of each hour's first row."""
    known_at: Sequence[int]
    """And that of the row which showed it to be over."""

    def event(self, incident: Incident) -> Event:
        stamp, names = self.intake.stamp, self.history.twin.sensors.names_of(incident.columns)
        event = Event(
            id=self.incidents.index(incident) + 1,
            kind=incident.kind,
            start=stamp(self.starts[incident.start]),
            detected=stamp(self.known_at[incident.detected]),
            end=None if incident.end is None else stamp(self.starts[incident.end]),
        )
        if incident.kind == "logger":
            event.update(sensor=names[0], fault=incident.fault)
            if incident.offset is not None:
                event.update(offset=incident.offset)
        else:
            event.update(seen_at=names)
        if incident.place:
            event.update(leak=incident.leak and self.incidents.index(incident.leak.incident) + 1, flow=incident.flow)
            event.update(_where(incident.place))
        elif incident.leak:
            event.update(self._about_leak(incident.leak))
        return event

    def timeline(self) -> dict[str, Any]:
        """For the page, in hours from the first row."""
        intake = self.intake
        starts = (np.array(self.starts) - intake.first) / HOUR
        known_at = (np.array(self.known_at) - intake.first) / HOUR
        events = [
            {
                "start": starts[each.start],
                "detected": known_at[each.detected],
                "end": each.end and starts[each.end],
                "traces": {"hours": starts[each.around(len(starts))].round(2).tolist(), "series": self._traces(each)},
            }
            for each in self.incidents
        ]
        return {
            "origin": intake.first / HOUR,
            "dated": intake.is_dated,
            "hours": known_at[-1],
            "learnt": (intake.learnt_until - intake.first) / HOUR,
            "gaps": [[(end - intake.first) / HOUR for end in gap] for gap in intake.gaps],
            "events": events,
        }

    def _about_leak(self, leak: KnownLeak) -> dict[str, Any]:
        end = leak.incident.end
        flow = float(leak.flow if end is None else leak.flow_at(end - 1))
        seconds = self.intake.supplied_seconds([*self.starts[leak.start :], self.known_at[-1]])
        volume = float(leak.flow_at(np.arange(leak.start, len(self.starts))) @ seconds * LITRE)
        flow_range = [flow * ratio for ratio in _flow_ratios(leak)]
        sizes = {"flow": flow, "volume": volume, "flow_range": flow_range, "growing": leak.has_grown}
        return sizes | _where(leak.place) | {"first_pipe": leak.first_pipe}

    def _traces(self, incident: Incident) -> list[dict[str, Any]]:
        """The sensors that show an incident, less what was normal and less their level before it."""
        history, rows = self.history, incident.around(self.history.count)
        assert incident.slopes is not None
        left = history.reading[rows][:, incident.columns] - history.features[rows] @ incident.slopes
        left -= np.nan_to_num(mean_of(left[rows < incident.start]))
        return [
            {
                "name": history.twin.sensors[column].name,
                "unit": history.twin.sensors[column].unit,
                "values": [None if np.isnan(value) else round(value, 3) for value in values.tolist()],
            }
            for column, values in zip(incident.columns, left.T, strict=True)
        ]


def _where(place: Place) -> dict[str, Any]:
    """A copy, which its user may change."""
    return copy.deepcopy({"pipe": place.start_at, "ranking": place.ranking, "search_area": place.search_area})


def _flow_ratios(leak: KnownLeak) -> tuple[float, float]:
    """How much less and more it may lose. What other pipes would give, and the error of its fit, add in squares."""
    flows = np.array([each.flow for each in leak.place.ranking])
    chances = [each["probability"] for each in leak.place.ranking]
    least, most = np.quantile(flows / (flows[0] or 1), LEAKS.flow_quantiles, weights=chances, method="inverted_cdf")
    by_fit = NINETY_PER_CENT * leak.flow_error
    less = np.hypot(max(1 - least, 0), by_fit)
    more = np.hypot(max(most - 1, 0), by_fit)
    return max(1 - float(less), 0.0), 1 + float(more)
