"""BattLeDIM's score of a monitor's alarms, against the leaks that were planted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdsmodels.hydraulics.clock import DAY
from wdsmodels.network.model import Network
from wdsmodels.problems.pipe_distances import SEARCHED, distances_from
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import day_of

PRICE, CREW = 0.8, 500.0  # BattLeDIM's: € for a m³ saved, and € for a search


def score(network: Network, events: Sequence[Mapping[str, Any]], leaks: Sequence[PlantedLeak], days: float) -> dict:
    """An alarm is a hit if it names a pipe within 300 m of a leak that runs and has not been hit before.

    It is judged by the pipe that it named when it was raised. `hits` has the event of each leak that was found.
    """
    distances = [distances_from(network, leak.pipe) for leak in leaks]
    hits, false, euros = {}, 0, 0.0
    for event in (event for event in events if event["kind"] == "leak"):
        day = day_of(event["detected"])
        running = [n for n, leak in enumerate(leaks) if leak.start <= day <= leak.end and n not in hits]
        miss, nearest = min(((distances[n][event["first_pipe"]], n) for n in running), default=(np.inf, 0))
        if miss <= SEARCHED:
            hits[nearest] = event
            euros += PRICE * water_lost(leaks[nearest], day, days) - CREW * miss / SEARCHED
        else:
            false += 1
            euros -= CREW
    perfect = PRICE * sum(water_lost(leak, 0, days) for leak in leaks)
    return {"hits": hits, "false": false, "euros": euros, "perfect": perfect}


def water_lost(leak: PlantedLeak, since: float, until: float) -> float:
    """In m³, at its nominal flow."""
    return float(leak.flow_at(np.linspace(since, until, 2000)).mean() * (until - since) * DAY / 1e3)
