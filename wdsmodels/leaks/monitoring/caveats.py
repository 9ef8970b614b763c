"""Where the events, or the lack of them, say less than they seem to."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wdsmodels.leaks.monitoring.causes import NewCause
from wdsmodels.leaks.monitoring.consumption import rise_of_demand
from wdsmodels.leaks.monitoring.detector import AlarmState, Holding
from wdsmodels.leaks.monitoring.events import Incident
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.intake import Intake
from wdsmodels.leaks.monitoring.tuning import CAVEATS
from wdsmodels.leaks.monitoring.twin import Twin
from wdsmodels.messages import Message, Notice

_RIVALS = {
    "leak": "a fault of the nearest logger",
    "repair": "the end of another leak, or a logger's fault,",
    "logger": "a leak beside that logger, or a fault of its neighbour,",
    "unexplained": "a leak or a logger's fault",
}
_CAUSES = {
    "known leak": "a known leak that has ended or grown",
    NewCause.LEAK: "a new leak",
    NewCause.REPAIR: "a repair",
    NewCause.LOGGER: "a sensor's fault",
    NewCause.BOTH: "a logger's fault beside a new leak",
    NewCause.UNEXPLAINED: "a change in how the network is run",
}


def caveats(
    history: History, incidents: Mapping[int, Incident], intake: Intake, starts: Sequence[int]
) -> Iterator[Notice]:
    """The incidents are by their numbers, and `starts` has the wall time of each hour's first row."""
    yield from _of_sensors(history.twin, incidents)
    yield from _of_scatter(history)
    resumed = {last for _, last in intake.gaps}
    for number, incident in incidents.items():
        if starts[incident.start] in resumed and incident.fault != "silent":
            template = "Event {event} may have begun at any time in the gap before its start."
            yield Notice("start-in-gap", template, event=number)
    yield from _of_causes(incidents)
    yield from _of_pump_meters(history.twin, incidents)
    if rise := rise_of_demand(history):
        yield Notice(
            "demand-rise",
            "From about {start} on, the readings fit {share:.0%} more demand than before ({flow:.3g flow}), which "
            "raised no alarm. A leak that these sensors cannot tell from demand looks the same: check the night flows, "
            "or give a smaller {--demand-error}.",
            start=intake.stamp(starts[rise.start]),
            share=rise.share,
            flow=rise.share * history.twin.usual_demand,
        )


def pending(state: AlarmState, intake: Intake, starts: Sequence[int]) -> Iterator[Notice]:
    """An alarm that is held when the readings end is no event yet, but it must not pass for silence."""
    if not isinstance(state, Holding):
        return
    cause, found = state.judgement.cause, state.judgement.dated
    kind = cause.value if isinstance(cause, NewCause) else "known leak"
    yield Notice(
        "change-pending",
        "A change from about {start} on, clearest at {sensors}, is not yet an event. Its likeliest cause is "
        + _CAUSES[kind]
        + ", but another fits too. More hours of readings will tell.",
        start=intake.stamp(starts[found.start]),
        sensors=found.change.sensors.names_of(found.change.clearest(2)),
        cause=kind,
    )


def _of_sensors(twin: Twin, incidents: Mapping[int, Incident]) -> Iterator[Notice]:
    yield from twin.warnings()
    for (tank, limit), hours in twin.hours_at_limit.items():
        template = (
            "In {hours:# hour}, the tank {tank} is {limit}, as was not usual while learning; the sensors that depend "
            "on it are passed over."
        )
        yield Notice("tank-at-limit", template, hours=hours, tank=tank, limit=limit)
    if links := [twin.network.link_ids[link] for link in twin.unwatched.links.tolist()]:
        template = (
            "No meter shows whether {links} is open or running. That may hide a leak nearby, so add any flow that you "
            "have there."
        )
        yield Notice("unmetered-switch", template, links=links)
    if tanks := [twin.network.node_ids[tank] for tank in twin.unwatched.tanks.nodes.tolist()]:
        template = (
            "No level is given for {tanks}. A leak that mainly drains a tank cannot be told from more demand, and may "
            "be missed however long it runs, so add any level that you have."
        )
        yield Notice("unread-tank", template, tanks=tanks)
    for meter, hours in twin.hours_denied.items():
        template = (
            "In {hours:# hour}, {sensor} has its link running or not, and the pressures say otherwise; passed over. "
            "Check that meter: such hours can raise false events."
        )
        yield Notice("meter-denied", template, hours=hours, sensor=meter)
    stuck = [each.columns[0] for each in incidents.values() if each.fault == "stuck" and each.end is None]
    if twin.sensors.is_pressure[stuck].sum() == twin.sensors.is_pressure.sum() > 1:
        template = "Every pressure logger is stuck, so the feed may have frozen. No leak can be placed until it moves."
        yield Notice("feed-frozen", template)


def _of_scatter(history: History) -> Iterator[Notice]:
    sensors = history.twin.sensors
    spiky = np.flatnonzero(history.spikes >= max(CAVEATS.many_spikes, CAVEATS.spiky_share * history.count))
    if len(spiky):
        yield Notice(
            "spikes",
            "The readings of {listed} leap far from what the other sensors say, and are passed over there.",
            listed=[f"{sensors[each].name} ({history.spikes[each]} hours)" for each in spiky],
            sensors=sensors.names_of(spiky),
        )
    scatter = history.normal.hourly.conditional_deviations()
    most = np.where(sensors.is_flow, CAVEATS.noisy_meter * history.twin.usual_demand, CAVEATS.noisy_logger)
    noisy = np.flatnonzero((scatter > most) & ~sensors.is_tank & ~history.twin.is_aside)
    if len(noisy):
        template = "{name} ({size:.3g {quantity}})"
        yield Notice(
            "much-scatter",
            "The readings of {listed} scatter so much from hour to hour that they tell little. Look for dropouts.",
            listed=[
                Message(template, name=sensors[each].name, size=float(scatter[each]), quantity=sensors[each].quantity)
                for each in noisy
            ],
            sensors=sensors.names_of(noisy),
        )


def _of_causes(incidents: Mapping[int, Incident]) -> Iterator[Notice]:
    changed = None
    for number, incident in incidents.items():
        if incident.is_ambiguous:
            template = "Event {event} is in doubt: {rival} fits the readings too."
            yield Notice("ambiguous-event", template, event=number, rival=_RIVALS[incident.kind])
        if incident.kind == "unexplained":
            changed = number
        elif changed and incident.kind == "leak":
            template = (
                "Leaks after event {event} are placed with a model that lacks that change. If a valve was shut, their "
                "places and flows may be far off: put it in the model, and start again from then."
            )
            yield Notice("model-out-of-date", template, event=changed)
        elif changed and incident.offset is not None:
            template = "Event {event} may be an effect of event {cause}, whose change the model lacks."
            yield Notice("secondary-event", template, event=number, cause=changed)


def _of_pump_meters(twin: Twin, incidents: Mapping[int, Incident]) -> Iterator[Notice]:
    """A leak's flow is taken to be the same whichever pumps run. Beside a pump, it is not."""
    for number, incident in incidents.items():
        if incident.fault not in ("slip", "drift", "erratic") or not twin.is_switch[meter := incident.columns[0]]:
            continue
        for other, leak in incidents.items():
            was_running = leak.end is None or leak.end > incident.start
            if other < number and leak.kind == "leak" and meter in leak.columns and was_running:
                template = "Event {event} may be an effect of leak {cause}, if that loses more while the pump runs."
                yield Notice("secondary-event", template, event=number, cause=other)
