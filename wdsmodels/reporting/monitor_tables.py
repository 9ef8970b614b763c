"""What a monitor shows beside its events: the districts' night flows, the loggers' health, and the known work."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from wdsmodels.drawing.units import DisplayUnits
from wdsmodels.estimation.findings import Health, SensorHealth, WatchedDistrict, WatchedDistricts
from wdsmodels.messages import counted, some
from wdsmodels.network.model import Network
from wdsmodels.reporting.terminal import table
from wdsmodels.tables.listing import Listing

FAULTS = {"slip": "slipped", "drift": "drifts", "erratic": "is erratic", "stuck": "is stuck", "silent": "is silent"}
_WEEK = 7  # nights


def about_districts(districts: WatchedDistricts, units: DisplayUnits) -> list[Any]:
    dates = list(dict.fromkeys(night["date"] for district in districts for night in district.night_flows))
    dates.sort(key=lambda date: (len(date), date))  # "day 9" comes before "day 10"

    def level(district: WatchedDistrict, nights: list[str]) -> str:
        flows = [night["flow"] for night in district.night_flows if night["date"] in nights]
        return units.flow.fixed(median(flows), 2) if flows else "-"

    rows = [
        (
            str(each.id),
            some(each.meters, 4),
            *(level(each, part) for part in (dates[:_WEEK], dates[-_WEEK:], dates[-1:])),
        )
        for each in districts
    ]
    headings = "district", "meters", units.flow.heading("night flow: first week"), "last week", *dates[-1:]
    return [table(headings, rows, left=2)] if any(district.night_flows for district in districts) else []


def about_health(health: Health, network: Network, units: DisplayUnits) -> list[Any]:
    """A line for each sensor that has had any trouble. The files have one for all."""
    troubled = [each for each in health if each.state != "sound" or each.events]
    if not troubled:
        return [f"Loggers: all {len(health)} are sound."]
    rows = [
        (
            each.sensor,
            _state(each, network, units),
            (each.since or "")[:16].replace("T", " "),
            some(list(map(str, each.events)), 4),
            "-" if each.availability is None else f"{each.availability:.0%}",
        )
        for each in troubled
    ]
    sound = len(health) - len(troubled)
    others = [f"{counted(sound, 'other sensor')} had no fault."] if sound else []
    return [table(("logger", "state", "since", "events", "hours read"), rows, left=4), *others]


def _state(health: SensorHealth, network: Network, units: DisplayUnits) -> str:
    if health.offset is None:
        return health.state
    unit = units.of_sensor(network, health.sensor)
    return f"{health.state} of {unit.fixed(health.offset, 2, '+')} {unit.full_name}"


def about_work(log: Sequence[Mapping[str, Any]]) -> list[Any]:
    rows = [
        (
            work["id"] or "anywhere",
            (work["start"] or "")[:16].replace("T", " "),
            work["what"],
            ", ".join(map(_explained, work["events"])) or "no change was seen",
        )
        for work in log
    ]
    return [table(("known work", "start", "what", "explains"), rows, left=4)] if rows else []


def _explained(event: Mapping[str, Any]) -> str:
    return f"{event['kind']} {event['id']}" + " (still running)" * (event["kind"] == "leak" and not event["end"])


def state_tables(districts: WatchedDistricts, health: Health) -> dict[str, Listing]:
    nights = [(district.id, night["date"], night["flow"]) for district in districts for night in district.night_flows]
    columns = ("sensor", "state", "since", "offset", "availability")
    sensors = [(*map(each.get, columns), " ".join(map(str, each.events))) for each in health]
    tables = {"health": Listing((*columns, "events"), sensors)}
    return tables | {"night-flows": Listing(("district", "date", "flow"), nights)} if nights else tables
