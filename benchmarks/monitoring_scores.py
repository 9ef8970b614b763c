"""A monitor's events, set beside what was planted."""

from dataclasses import dataclass

import numpy as np

from wdsmodels.problems.pipe_distances import distances_from
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import day_of

_LATE = 3.0  # days after a burst, beyond which an alarm is not counted as its own


@dataclass
class Outcome:
    """Of one planted leak. Distances are from its pipe, in m."""

    leak: PlantedLeak
    running: int  # other leaks, when it began
    event: dict | None = None
    repair: dict | None = None
    hours: float = np.inf
    first: float = np.inf  # of the pipe to start at, as it was named at the alarm
    named: float = np.inf  # and of that at the end
    miss: float = np.inf  # of the likeliest pipe, at the end
    is_inside: bool = False  # the search area; a leak at a junction is found from any pipe that meets there
    holds_flow: bool = False  # whether the event's range does


def outcomes(network, events: list[dict], leaks: list[PlantedLeak]) -> list[Outcome]:
    """Each alarm goes to the nearest leak that has none yet: a burst of the last days, or a leak that still grows."""
    found = [Outcome(leak, sum(other.start < leak.start < other.end for other in leaks)) for leak in leaks]
    away = {leak: distances_from(network, leak.pipe) for leak in leaks}
    for event in events:
        day = day_of(event["detected"])
        for each in found if event["kind"] == "repair" else ():
            if each.event and event["leak"] == each.event["id"] and 0 <= day - each.leak.end <= 2:
                each.repair = event
        waiting = [
            each for each in found if not each.event and 0 <= day - each.leak.start <= (each.leak.growth or _LATE)
        ]
        if event["kind"] != "leak" or not waiting:
            continue
        pipe = event["ranking"][0]["pipe"]
        each = min(waiting, key=lambda each: away[each.leak][pipe])
        each.event, each.hours = event, 24 * (day - each.leak.start)
        each.first, each.miss = away[each.leak][event["first_pipe"]], away[each.leak][pipe]
        each.named = away[each.leak][event["pipe"]]
        each.holds_flow = event["flow_range"][0] <= each.leak.flow <= event["flow_range"][1]
        outlets = {node for node, share in each.leak.shares(network).items() if share}
        searched = (network.ends[network.link_ids.index(pipe)] for pipe in event["search_area"]["pipes"])
        each.is_inside = any(outlets <= set(ends.tolist()) for ends in searched)
    return found
