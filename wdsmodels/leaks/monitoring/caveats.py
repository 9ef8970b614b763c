"""Where the events, or the lack of them, say less than they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdsmodels.leaks.monitoring.consumption import rise_of_demand
from wdsmodels.leaks.monitoring.events import Event
from wdsmodels.leaks.monitoring.history import History
from wdsmodels.leaks.monitoring.intake import Intake
from wdsmodels.leaks.monitoring.twin import Twin
from wdsmodels.messages import counted, some
from wdsmodels.network.model import sensor_name

_MANY_SPIKES, _SPIKY = 5, 0.01  # hours, and their share of all
_NOISY, _NOISY_FLOW = 1.5, 0.15  # m, and a share of the usual demand
_RIVALS = {
    "leak": "a fault of the nearest logger",
    "repair": "the end of another leak, or a logger's fault,",
    "logger": "a leak beside that logger, or a fault of its neighbour,",
    "unexplained": "a leak or a logger's fault",
}


def caveats(history: History, events: Sequence[Event], intake: Intake, starts: Sequence[int]) -> Iterator[str]:
    """`starts` has the wall time of each hour's first row."""
    yield from _of_sensors(history.twin, events)
    yield from _of_scatter(history)
    resumed = {last for _, last in intake.gaps}
    for number, event in enumerate(events, 1):
        if starts[event.start] in resumed:
            yield f"Event {number} may have begun at any time in the gap before its start."
    yield from _of_causes(events)
    yield from _of_pump_meters(history.twin, events)
    if rise := rise_of_demand(history):
        yield (
            f"From about {intake.stamp(starts[rise.start])} on, the readings fit {rise.share:.0%} more demand than "
            f"before ({rise.share * history.twin.usual_demand:.3g} L/s), which raised no alarm. A leak that these "
            "sensors cannot tell from demand looks the same: check the night flows, or give a smaller --demand-error."
        )


def _of_sensors(twin: Twin, events: Sequence[Event]) -> Iterator[str]:
    if unmetered := [twin.network.link_ids[link] for link in twin.unwatched.links.tolist()]:
        yield (
            f"No meter shows whether {some(unmetered)} is open or running. That may hide a leak nearby, so add "
            "any flow that you have there."
        )
    if unmeasured := [twin.network.node_ids[tank] for tank in twin.unwatched.tanks.tolist()]:
        yield (
            f"No level is given for {some(unmeasured)}. A leak that mainly drains a tank cannot be told from more "
            "demand, and may be missed however long it runs, so add any level that you have."
        )
    for meter, hours in twin.hours_denied.items():
        yield (
            f"In {counted(hours, 'hour')}, {sensor_name(twin.network, meter)} has its link running or not, and the "
            "pressures say otherwise; passed over. Check that meter: such hours can raise false events."
        )
    stuck = [event.sensors[0] for event in events if event.facts.get("fault") == "stuck" and event.end is None]
    if twin.is_pressure[stuck].sum() == twin.is_pressure.sum() > 1:
        yield "Every pressure logger is stuck, so the feed may have frozen. No leak can be placed until it moves."


def _of_scatter(history: History) -> Iterator[str]:
    twin = history.twin
    names = [sensor_name(twin.network, sensor) for sensor in twin.sensors.tolist()]
    if len(spiky := np.flatnonzero(history.spikes >= max(_MANY_SPIKES, _SPIKY * history.count))):
        hours = some([f"{names[each]} ({history.spikes[each]} hours)" for each in spiky])
        yield f"The readings of {hours} leap far from what the other sensors say, and are passed over there."
    scatter = history.normal.precision.diagonal() ** -0.5
    is_noisy = scatter > np.where(twin.is_pressure, _NOISY, _NOISY_FLOW * twin.usual_demand)
    if len(noisy := np.flatnonzero(is_noisy & ~twin.is_level & ~history.aside)):
        sizes = some(
            [f"{names[each]} ({scatter[each]:.3g} {'m' if twin.is_pressure[each] else 'L/s'})" for each in noisy]
        )
        yield f"The readings of {sizes} scatter so much from hour to hour that they tell little. Look for dropouts."


def _of_causes(events: Sequence[Event]) -> Iterator[str]:
    changed = None
    for number, event in enumerate(events, 1):
        if event.is_doubtful:
            yield f"Event {number} is in doubt: {_RIVALS[event.kind]} fits the readings too."
        if event.kind == "unexplained":
            changed = number
        elif changed and event.kind == "leak":
            yield (
                f"Leaks after event {changed} are placed with a model that lacks that change. If a valve was shut, "
                "their places and flows may be far off: put it in the model, and start again from then."
            )
        elif changed and "offset" in event.facts:
            yield f"Event {number} may be an effect of event {changed}, whose change the model lacks."


def _of_pump_meters(twin: Twin, events: Sequence[Event]) -> Iterator[str]:
    """A leak's flow is taken to be the same whichever pumps run. Beside a pump, it is not."""
    for number, event in enumerate(events, 1):
        if event.facts.get("fault") in ("slip", "drift", "erratic") and twin.is_switch[meter := event.sensors[0]]:
            for other, leak in enumerate(events[:number], 1):
                if leak.kind == "leak" and meter in leak.sensors and (leak.end is None or leak.end > event.start):
                    yield f"Event {number} may be an effect of leak {other}, if that loses more while the pump runs."
