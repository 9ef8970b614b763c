"""The monitor's incidents as users get them: as events, and on a timeline."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from wdsmodels.estimation.findings import Event, Health, SensorHealth, WatchedDistrict, WatchedDistricts
from wdsmodels.estimation.gaussian import NINETY_PER_CENT, mean_of
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.hydraulics.linearisation import LITRE
from wdsmodels.leaks.monitoring.events import Incident, KnownLeak, Place
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.leaks.monitoring.tuning import LEAKS, NIGHTS


class Accounts:
    """Of a run that has learnt what is normal."""

    def __init__(self, run: MonitorRun) -> None:
        assert run.history is not None
        self.history, self.incidents, self.intake = run.history, run.incidents, run.intake
        self.starts, self.known_at = run.starts, run.known_at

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
        if incident.kind == "leak" and incident.leak:
            event.update(self._about_leak(incident.leak))
            event.update(more_loggers=self._more_loggers(incident.leak, event["flow"]))
        elif incident.leak:
            ended = self._about_leak(incident.leak)
            event.update({key: ended[key] for key in ("flow", "pipe", "ranking", "search_area")})
            event.update(leak=self.incidents.index(incident.leak.incident) + 1)
        elif incident.place:
            event.update(leak=None, flow=incident.place.flow_at_start, **_where(incident.place))
        event.update(district=self._district(incident, event.get("pipe")))
        return event

    def districts(self) -> WatchedDistricts:
        twin, balances = self.history.twin, self.history.balances
        network, found = twin.network, WatchedDistricts()
        lengths = twin.districts.shares_of_pipes(network) @ network.length[network.pipes]
        with_balance = {int(each.parts.argmax()): each for each in balances.whole}
        for number, junctions in enumerate(twin.districts.members() if twin.sensors.is_flow.any() else ()):
            nights = balances.night_flows(with_balance[number]) if number in with_balance else {}
            district = WatchedDistrict(
                id=number + 1,
                meters=twin.sensors.names_of(twin.districts.inflows[number] != 0),
                junctions=np.array(network.junction_ids)[junctions].tolist(),
                length=float(lengths[number]),
                has_balance=number in with_balance,
                night_flows=[{"date": self._date(hour * HOUR), "flow": flow} for hour, flow in nights.items()],
            )
            found.append(district)
        return found

    def health(self, events: Sequence[Event]) -> Health:
        history, rows = self.history, []
        availability = np.isfinite(history.reading[: history.count]).mean(axis=0)
        for sensor, share in zip(history.twin.sensors, availability.tolist(), strict=True):
            own = [event for event in events if event.sensor == sensor.name]
            fault = next((event for event in reversed(own) if not event.end), Event())
            row = SensorHealth(sensor=sensor.name, state=fault.fault or "sound", since=fault.start, offset=fault.offset)
            row.update(availability=share if sensor.is_compared else None, events=[event.id for event in own])
            rows.append(row)
        nothing = {"since": None, "offset": None, "availability": None}
        rows += [SensorHealth(sensor=name, state="unused", **nothing, events=[]) for name in self.intake.unused]
        return Health(sorted(rows, key=lambda row: row.state == "sound"))

    def timeline(self, shown: Sequence[Incident]) -> dict[str, Any]:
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
            for each in shown
        ]
        nights = {
            int(each.parts.argmax()) + 1: self.history.balances.night_flows(each)
            for each in self.history.balances.whole
        }
        return {
            "origin": intake.first / HOUR,
            "dated": intake.is_dated,
            "hours": known_at[-1],
            "learnt": (intake.learnt_until - intake.first) / HOUR,
            "gaps": [[(end - intake.first) / HOUR for end in gap] for gap in intake.gaps],
            "events": events,
            "nights": [
                {"id": number, "hours": [hour - intake.first / HOUR for hour in flows], "values": list(flows.values())}
                for number, flows in nights.items()
                if flows
            ],
        }

    def _date(self, wall: int) -> str:
        return self.intake.stamp(wall)[:10] if self.intake.is_dated else f"day {wall // DAY + 1}"

    def _more_loggers(self, leak: KnownLeak, flow: float) -> list[str]:
        if leak.incident.end is not None or leak.place.search_area.length < LEAKS.long_search or not flow:
            return []
        if leak.more_loggers is None:
            from wdsmodels.leaks.monitoring.more_loggers import more_loggers  # numba takes long to load

            first_day = self.history.state[max(leak.incident.detected - 24, 0) : leak.incident.detected + 1]
            leak.more_loggers = more_loggers(self.history.twin, first_day, leak.place, leak.placed_by or flow)
        return list(leak.more_loggers)

    def _district(self, incident: Incident, pipe: str | None) -> int | None:
        """That of its pipe, or else of the logger that shows it best."""
        twin = self.history.twin
        if pipe is not None:
            nodes = twin.network.ends[twin.network.link_ids.index(pipe)].tolist()
        else:
            nodes = [twin.sensors[column].element for column in incident.columns if twin.sensors.is_pressure[column]]
        of_junction = twin.districts.of_junction
        inside = [int(of_junction[node]) + 1 for node in nodes if node < len(of_junction) and of_junction[node] >= 0]
        return inside[0] if inside and twin.sensors.is_flow.any() else None

    def _about_leak(self, leak: KnownLeak) -> dict[str, Any]:
        """Its flow is the balance's, on whichever pipe it is; or else the one that fits on the pipe to start at."""
        end, place, where = leak.incident.end, leak.place, _where(leak.place)
        scale = leak.scale if leak.is_metered else place.flow_at_start / (place.flow or np.inf)
        flow = scale * float(leak.flow if end is None else leak.flow_at(end - 1))
        seconds = self.intake.supplied_seconds([*self.starts[leak.start :], self.known_at[-1]])
        volume = scale * float(leak.flow_at(np.arange(leak.start, len(self.starts))) @ seconds * LITRE)
        for row in where["ranking"] if leak.is_metered else ():
            row.update(flow=flow)
        flow_range = [flow * ratio for ratio in _flow_ratios(leak)]
        sizes = {"flow": flow, "volume": volume, "flow_range": flow_range, "growing": leak.has_grown}
        return sizes | where | {"first_pipe": leak.first_pipe}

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
    if leak.metered and leak.is_metered:
        reach = NINETY_PER_CENT * float(np.hypot(1 / leak.metered.score, NIGHTS.night_to_day))
        return max(1 - reach, 0.0), 1 + reach
    flows = np.array([each.flow for each in leak.place.ranking])
    ratios = flows / (leak.place.flow_at_start or 1)
    chances = [each["probability"] for each in leak.place.ranking]
    least, most = np.quantile(ratios, LEAKS.flow_quantiles, weights=chances, method="inverted_cdf")
    by_fit = NINETY_PER_CENT * leak.flow_error
    less = np.hypot(max(1 - least, 0), by_fit)
    more = np.hypot(max(most - 1, 0), by_fit)
    return max(1 - float(less), 0.0), 1 + float(more)
