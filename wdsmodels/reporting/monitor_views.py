"""A monitor's events: for a terminal, as tables, as maps and on a timeline."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rich.style import Style

from wdsmodels.drawing.layers import Atlas, Layer, MapRow, MapTable, Mark
from wdsmodels.drawing.units import DisplayUnits, whole_chance
from wdsmodels.leaks.monitoring.accounts import Accounts
from wdsmodels.leaks.monitoring.monitor import Monitor
from wdsmodels.messages import counted, printable, some
from wdsmodels.network.model import Network
from wdsmodels.reporting.boundary_views import about_boundaries
from wdsmodels.reporting.monitor_tables import FAULTS, about_districts, about_health, about_work, state_tables
from wdsmodels.reporting.report import Report
from wdsmodels.reporting.terminal import table
from wdsmodels.tables.listing import Listing

_COLUMNS = ("id", "kind", "start", "detected", "end", "flow", "volume", "growing", "leak", "sensor", "fault", "offset")
_NOUNS = {"leak": "leak", "repair": "repair", "logger": "logger fault", "unexplained": "unexplained change"}
_MOST_NAMED = 12  # pipes of a search area, in a sentence
_MOST_VALUES = 400_000  # in the maps of the page, of which each has one for each link
Event = Mapping[str, Any]


def describe(watching: Monitor, report: Report) -> None:
    events, span, units = watching.events, watching.span, report.units
    districts, health, work = watching.districts, watching.health, watching.known_work
    report.warnings += watching.warnings
    report.more |= {"events": events, "monitoring": span, "districts": districts, "health": health, "known_work": work}
    report.title = "Leaks and faults over time"
    if not span:
        last = _short(watching._run.intake.stamp(watching._run.intake.last))
        report.summary.append(f"Still learning what is normal. The readings up to {last} are kept for the next job.")
        return
    kinds = Counter(event["kind"] for event in events)
    found = ", ".join(counted(kinds[kind], noun) for kind, noun in _NOUNS.items() if kinds[kind]) or "no event"
    report.summary += _news(events, span)
    report.summary.append(
        f"From {_short(span['learnt_until'])} to {_short(span['until'])}: {found}.{_losses(events, units)}"
    )
    report.summary.append(_least_flows(span, units))
    learnt = f"What is normal was learnt from {_short(span['from'])} on, for {counted(len(span['sensors']), 'sensor')}."
    report.views += _of_events(events, span, watching.network, units)
    report.views += about_work(work) + about_districts(districts, units) + about_health(health, watching.network, units)
    report.views.append(printable(f"{learnt} {span['clock']}"))
    report.views += about_boundaries(span["boundaries"])
    report.tables |= _tables(events) | state_tables(districts, health)
    _draw(watching, events, span, report)


def _news(events: Sequence[Event], span: Mapping[str, Any]) -> list[str]:
    if "new_events" not in span:
        return []
    named = {event["id"]: f"{_NOUNS[event['kind']]} {event['id']}" for event in events}
    new, ended = (", ".join(named[number] for number in span[key]) for key in ("new_events", "ended_events"))
    return [f"New since the last job: {new or 'nothing'}." + f" Ended: {ended}." * bool(ended)]


def _of_events(events: Sequence[Event], span: Mapping[str, Any], network: Network, units: DisplayUnits) -> list[Any]:
    """The running leaks come first, each with all that a crew needs. The loggers' faults have a table of their own."""
    listed = [event for event in events if event["kind"] != "logger"]
    listed.sort(key=lambda event: (event["kind"] != "leak", event["end"] is not None))
    rows = [
        (
            f"{event['id']}{' new' * (event['id'] in span.get('new_events', ()))}",
            event["kind"],
            _short(event["start"]),
            _short(event["detected"]),
            _words(event, network, units),
        )
        for event in listed
    ]
    briefs = [_brief(event, units) for event in listed if event["kind"] == "leak" and not event["end"]]
    listing = table(("", "event", "start", "detected", "what"), rows, left=5)
    for row, event in zip(listing.rows, listed, strict=True):
        row.style = Style(meta={"event": int(event["id"])})  # on the page, it leads to the event's map
    return [listing, *briefs] if rows else []


def _brief(leak: Event, units: DisplayUnits) -> str:
    pipes, length = leak["search_area"]["pipes"], units.length.text(leak["search_area"]["length"])
    whole = " All are in results-ranking.csv, with --out." * (len(pipes) > _MOST_NAMED)
    more = f" Loggers at {', '.join(leak['more_loggers'])} would shorten that most." * bool(leak["more_loggers"])
    search = f"search {counted(len(pipes), 'pipe')} of {length} in all: {some(pipes, _MOST_NAMED)}."
    return printable(f"Leak {leak['id']}: start at {leak['pipe']}, and {search}{whole}{more}")


def _short(stamp: str) -> str:
    return stamp[:16].replace("T", " ")


def _least_flows(span: Mapping[str, Any], units: DisplayUnits) -> str:
    least = units.flow.text(span["least_flow"], 2)
    half = f"To show within a day, a burst needs roughly {least} on half of the pipe length"
    if span["least_flow_90"] is None:
        return f"{half}. On a tenth or more, none would show."
    return f"{half}, and {units.flow.text(span['least_flow_90'], 2)} on nine tenths."


def _flow(event: Event, units: DisplayUnits) -> str:
    ends = " to ".join(units.flow.number(end, 2) for end in event.get("flow_range", ()))
    return units.flow.text(event["flow"], 2) + f" ({ends})" * bool(ends)


def _losses(events: Sequence[Event], units: DisplayUnits) -> str:
    if not (leaks := [event for event in events if event["kind"] == "leak"]):
        return ""
    lost = f" About {units.volume.text(sum(leak['volume'] for leak in leaks))} have been lost."
    if not (running := [leak for leak in leaks if not leak["end"]]):
        return f"{lost} No leak still runs."
    largest, flow = max(running, key=lambda leak: leak["flow"]), sum(leak["flow"] for leak in running)
    size = f"{units.flow.text(flow)} in all, the largest" if running[1:] else _flow(largest, units)
    return printable(f"{lost} Still running: {counted(len(running), 'leak')}, of {size} near pipe {largest['pipe']}.")


def _words(event: Event, network: Network, units: DisplayUnits) -> str:
    ended = f", until {_short(event['end'])}" if event["end"] else ""
    if event["kind"] == "logger":
        unit = units.of_sensor(network, event["sensor"])
        by = f" by {unit.fixed(event['offset'], 2, '+')} {unit.full_name}" if "offset" in event else ""
        return f"{event['sensor']} {FAULTS[event['fault']]}{by}{ended}"
    if event["kind"] == "unexplained":
        return f"no leak fits; seen most at {some(event['seen_at'])}"
    where = f"{_flow(event, units)} near {event['pipe']}" + f" in district {event['district']}" * bool(
        event["district"]
    )
    if event["kind"] == "repair":
        return f"of leak {event['leak']}, {where}" if event["leak"] else f"of a leak from before, {where}"
    area = f"search {units.length.text(event['search_area']['length'])} of pipe"
    lost = units.volume.text(event["volume"], 2)
    return f"{'grew to ' * event['growing']}{where}; {area}; lost about {lost}{ended}"


def _tables(events: Sequence[Event]) -> dict[str, Listing]:
    columns = (*_COLUMNS, "pipe")
    ranked = [
        (event["id"], row["pipe"], row["flow"], row["probability"], row["pipe"] in event["search_area"]["pipes"])
        for event in events
        for row in event.get("ranking", ())
    ]
    return {
        "events": Listing(columns, [tuple(map(event.get, columns)) for event in events]),
        "ranking": Listing(("event", "pipe", "flow", "probability", "in_search_area"), ranked),
    }


def _marks(atlas: Atlas, sensors: Sequence[str]) -> list[Mark]:
    return atlas.marks([name for name in sensors if name in atlas.node])


def _running_leaks(atlas: Atlas, leaks: Sequence[Event]) -> Layer:
    chances: dict[str, float] = {}
    for row in (row for leak in leaks for row in leak["ranking"]):
        chances[row["pipe"]] = max(chances.get(row["pipe"], 0), row["probability"])
    units, rows, named = atlas.units, [], {}
    for leak in leaks:
        pipe, length = leak["pipe"], leak["search_area"]["length"]
        cells = (
            str(leak["id"]),
            _short(leak["start"]),
            pipe,
            units.flow.fixed(leak["flow"], 1),
            units.length.fixed(length, 0),
        )
        rows.append(MapRow(cells, link=atlas.link[pipe]))
        named[atlas.link[pipe]] = f"leak {leak['id']}: {pipe}"
    headings = "leak", "since", "start at", units.flow.heading("flow"), units.length.heading("pipe to search")
    return Layer(
        "leaks",
        f"{counted(len(leaks), 'leak')} still running",
        shading=atlas.shading("leak probability", True, chances, unit=units.share) if leaks else None,
        highlighted=[atlas.link[pipe] for leak in leaks for pipe in leak["search_area"]["pipes"]],
        named=named,
        table=MapTable(headings, rows, 3, "Choose a leak for its own map, and the pipes to search.") if leaks else None,
    )


def _leak_layer(atlas: Atlas, event: Event) -> Layer:
    area = event["search_area"]
    size = f"{counted(len(area['pipes']), 'pipe')}, {atlas.units.length.text(area['length'])} in all"
    caption = f"Start at {event['pipe']}. Search area for {whole_chance(area['probability'])}: {size}"
    layer, start = atlas.leaks(event["ranking"], area["pipes"]), atlas.link[event["pipe"]]
    others = {link: name for link, name in layer.named.items() if link != start}
    return replace(layer, caption=caption, named={start: f"{event['pipe']}: start here", **others})


def _draw(watching: Monitor, events: Sequence[Event], span: Mapping[str, Any], report: Report) -> None:
    """The first map has the leaks that still run. Each event has its own, the latest first if there are too many."""
    atlas, units = Atlas(watching.network, report.units), report.units
    running = [each for each in events if each["kind"] == "leak" and not each["end"]]
    report.layers.append(replace(_running_leaks(atlas, running), marks=_marks(atlas, span["sensors"])))
    entries, first_mapped = [], len(events) - max(_MOST_VALUES // len(atlas.link), 12)
    for number, event in enumerate(events):
        title = f"{event['id']}: {_NOUNS[event['kind']]}, {_short(event['start'])}"
        if number >= first_mapped:
            seen_at = event.get("seen_at") or [event["sensor"]]
            layer = _leak_layer(atlas, event) if "ranking" in event else Layer()
            marks = _marks(atlas, seen_at)
            report.layers.append(replace(layer, key=f"event {event['id']}", title=title, marks=marks, headline=False))
        entry = {
            "kind": event["kind"],
            "title": title,
            "words": _words(event, watching.network, units),
            "id": event["id"],
            "district": event["district"],
        }
        entries.append(entry | {"layer": (len(report.layers) - 1) * (number >= first_mapped)})
    timeline = Accounts(watching._run).timeline(watching._alarms)
    timeline["events"] = [entry | own for entry, own in zip(entries, timeline["events"], strict=True)]
    for series in (series for event in timeline["events"] for series in event["traces"]["series"]):
        unit = units.pressure if series["unit"] == "m" else units.flow
        series |= {"unit": unit.full_name, "values": [value and round(unit.of(value), 5) for value in series["values"]]}
    for nights in timeline["nights"]:
        nights |= {"unit": units.flow.full_name, "values": [round(units.flow.of(flow), 5) for flow in nights["values"]]}
    report.timeline = timeline | {"running": [leak["id"] for leak in running]}
