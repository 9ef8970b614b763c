"""Several states of one network, for designs that one state cannot settle."""

from collections.abc import Mapping

import numpy as np
from epanet_plus import EpanetConstants as EN

from wdsmodels.errors import InputError
from wdsmodels.hydraulics.clock import format_time, total_demand
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.hydraulics.snapshot import capture, snapshot
from wdsmodels.hydraulics.state import Snapshot
from wdsmodels.network.model import Network

_LEVELS = (0.6, 1.4)  # of the model's own demand, over which scenarios are spread
# A junction's demand is a sum over its households, so its variance grows with its mean and small demands
# scatter most: the scaling law that Klapcsik et al. draw their scenarios from.
_HOUSEHOLD = 1e-5  # m³/s: variance over mean, for independent households
_SCATTER = 0.3  # the coefficient of variation that is left however many they are


def choose_loadings(
    network: Network, count: int, seed: int = 0, status: Mapping[str, str] | None = None
) -> dict[str, Snapshot]:
    """States by name: the model's own times from least to most demand, as far as they differ; then scenarios.

    A single loading is the state at 0:00.
    """
    if count < 1 or seed < 0:
        raise InputError("There must be at least 1 loading, and the scenario seed must be 0 or more.")
    with Simulation(network, status=status) as simulation:
        project = simulation.project
        times, demand = total_demand(project, project.call("gettimeparam", EN.EN_DURATION) if count > 1 else 0)
        distinct = np.unique(np.round(demand / (demand.max() or 1), 6), return_index=True)[1]
        picked = distinct[np.linspace(0, len(distinct) - 1, min(count, len(distinct))).round().astype(int)]
        names = [format_time(seconds) for seconds in np.sort(times[picked]).tolist()]
        loadings = {name: snapshot(network, name, status) for name in names}

        own, rng = np.maximum(capture(simulation).demand, 0), np.random.default_rng(seed)
        for number, level in enumerate(np.linspace(*_LEVELS, count - len(loadings)), start=1):
            scale = _HOUSEHOLD + _SCATTER**2 * level * own
            simulation.set_extra_demand(rng.gamma(level * own / scale, scale) - own)
            loadings[f"scenario {number}"] = capture(simulation)
    return loadings
