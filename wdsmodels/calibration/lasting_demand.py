"""Demands that are off throughout a survey. No fit takes them up unasked, but they must not pass for a shut link."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Floats, Ints
from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.replica import Replica


def lasting_demand(fitted: Fit) -> Floats:
    """The readings' covariance, where demand is off by the error of a zone around each sensor, and once more in all."""
    target = fitted.target
    zones = _around_sensors(target.replica)
    effects = target.replica.linearise(fitted.alteration, target.rows, target.errors, zones).by_zone[target.used]
    effects = fitted.unknowns.zone_error * np.column_stack((effects, effects.sum(axis=1)))
    return effects @ effects.T


def _around_sensors(replica: Replica) -> dict[str, Ints]:
    """Each consumer goes with the sensor that is the fewest links away."""
    network, data = replica.network, replica.data
    nodes, ends = len(network.node_ids), network.ends[~replica.always_closed]
    sites = np.array([sensor.node for sensor in data.sensors.only(data.is_seen)])
    graph = csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), (nodes, nodes))
    nearest = dijkstra(graph, False, sites, return_predecessors=True, unweighted=True, min_only=True)[2]
    consuming = np.flatnonzero(network.base_demand[: len(network.junction_ids)] > 0)
    return {network.node_ids[site]: consuming[nearest[consuming] == site] for site in sites.tolist()}
