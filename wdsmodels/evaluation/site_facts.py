"""What a crew wants to know of any junction: its zone, and the pressures to expect there."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.arrays import Floats
from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import DAY, WEEK, format_time, total_demand
from wdsmodels.hydraulics.overrides import parse_overrides
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture
from wdsmodels.hydraulics.state import reached
from wdsmodels.network.model import Network, NodeKind
from wdsmodels.problems.installable import unfit_junctions
from wdsmodels.problems.zones import Zones, model_zones

_HOUR = 3600
_MOST_WORK = 200_000  # hours × links, beyond the first day: about a second
_MOST_STEP_WORK = 10_000_000  # EPANET's steps × links: about five seconds


@dataclass(frozen=True)
class SiteFacts:
    """Pressures are in metres, for each node. They are NaN for one that is never fed, and for a plain graph's."""

    lowest: Floats
    highest: Floats
    period: str  # of the model's run, that they are from
    zones: Zones
    unfit: dict[int, str]  # at the start of the run

    @classmethod
    def of(cls, network: Network, status: Mapping[str, str] | None = None) -> "SiteFacts":
        """From each hour of the model's own run, and its times of least and most demand.

        That is for a week at most, and on a large network for a day. It ends sooner if the run takes very many steps,
        as it does where a full tank shuts and opens every few seconds. `status` holds throughout.
        """
        lowest, highest = np.full((2, len(network.node_ids)), np.nan)
        states, times = [], []
        with contextlib.suppress(InputError), Simulation(network) as simulation:  # what converges is kept
            simulation.override(parse_overrides(network, status or {}))
            states.append(capture(simulation))
            project, sources = simulation.project, network.node_kind != NodeKind.JUNCTION
            days = max(_MOST_WORK // (24 * len(network.link_ids)), 1)
            end = min(project.call("gettimeparam", EN.EN_DURATION), WEEK, days * DAY)
            steps, demand = total_demand(project, end)
            work = 0
            for seconds in sorted({*range(0, end, _HOUR), end, *steps[[demand.argmin(), demand.argmax()]].tolist()}):
                work += simulation.advance(seconds) * len(network.link_ids)
                simulation.solve_again()
                fed = reached(network.ends[project.link_values(EN.EN_STATUS) > 0], sources)
                pressure = np.where(fed, simulation.everywhere()[: len(fed)], np.nan)
                lowest, highest = np.fmin(lowest, pressure), np.fmax(highest, pressure)
                times.append(format_time(seconds))
                if work > _MOST_STEP_WORK:
                    break
        period = " to ".join(dict.fromkeys(times[:1] + times[-1:]))
        zones = model_zones(network, states) if network.inp else {}
        return cls(lowest, highest, period, zones, unfit_junctions(network, states))
