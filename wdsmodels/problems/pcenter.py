"""p-center: keep every junction close to a sensor (Sousa et al. 2015, §2.5)."""

from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.errors import CountError, InputError
from wdsmodels.messages import Notice, counted, some
from wdsmodels.network.model import Network
from wdsmodels.problems.failures import WithFailures
from wdsmodels.problems.installable import unfit_junctions
from wdsmodels.problems.metric import MatrixMetric, Metric, PathMetric, head_loss_metric
from wdsmodels.problems.options import (
    DirectionOptions,
    FailureOptions,
    MatrixOptions,
    Options,
    SiteOptions,
    StateOptions,
)
from wdsmodels.problems.sensors import matrix_and_sites
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites

_MOST_TRIED = 2_000_000  # sensors × points, up to which each sensor is tried without


class PCenter(WithFailures):
    """Minimise the largest distance from a junction to its nearest sensor.

    With N `failures`, that is its (N + 1)-th nearest.

    Build one with `from_matrix`, or with `build_problem`. On a network, distances are in metres of head.

    Example:
        >>> wdsmodels.PCenter.from_matrix([[0, 4], [3, 0]], k=1).objective([1])
        3.0
    """

    name = "pcenter"
    sense = "min"
    takes = (SiteOptions, StateOptions, DirectionOptions, FailureOptions)

    def __init__(self, metric: Metric, sites: Sites, failures: int = 0) -> None:
        super().__init__(sites, failures=failures)
        self.metric = metric
        self._zone_sites = _cheapest_site_of_each_zone(metric, sites) if isinstance(metric, PathMetric) else None
        self.required_start()

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        metric, states, warnings, resolved = head_loss_metric(network, options, cls.name)
        sites = network_sites(network, options, states)
        if options.get("installable") and (lost := _leave_unwatched(metric, network, sites)):
            warnings.append(
                Notice(
                    "unwatched-junctions",
                    "No installable site reaches {junctions:# junction} ({junctions}). Left unwatched.",
                    junctions=lost,
                )
            )
        failures = options.get("failures") or 0
        by_default = options.get("k") is None and sites.count is not None
        if by_default and (zones := (failures + 1) * len(_cheapest_site_of_each_zone(metric, sites))) > sites.most:
            warnings.append(
                Notice(
                    "count-raised",
                    "pcenter places {count} sensors, since so many zones each need their own.",
                    count=zones,
                )
            )
            sites = sites.with_count(zones)
        return cls(metric, sites, failures).noting(warnings, **resolved)

    @classmethod
    def from_matrix(
        cls,
        distances: ArrayLike,
        ids: Sequence[str] | None = None,
        *,
        failures: int = 0,
        **options: Unpack[MatrixOptions],
    ) -> Self:
        """A problem with no network, to give to `solve`.

        Args:
            distances: From each site (row) to each point (column), in any one unit, which is then the radius's.
            ids: A name for each row. Row numbers unless given.
            failures: The number of sensors that may fail.
            **options: `k`, `existing`, `candidates`, `exclude`, `costs`, `budget` and `constraints`, as for `solve`.

        Example:
            >>> problem = wdsmodels.PCenter.from_matrix([[0, 4, 9], [4, 0, 5], [9, 5, 0]], ["a", "b", "c"], k=1)
            >>> wdsmodels.solve(problem).sensors
            ['b']
        """
        matrix, sites = matrix_and_sites(distances, ids, options)
        if (matrix < 0).any():
            raise InputError("Distances cannot be negative.")
        return cls(MatrixMetric(matrix + 0.0), sites, failures)

    def objective(self, layout: Ints) -> float:
        return float(self.distances(layout).max())

    def distances(self, layout: Ints) -> Floats:
        """From each junction to its nearest sensor, once the nearest ones have failed."""
        return self.metric.ranked(self.sensors(layout), self.failures + 1)[-1]

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        sensors = self.sensors(layout)
        table = self.metric.table(np.append(sensors, sites))
        if not self.failures:
            return _radii_of_additions(table, sensors, sites)
        *_, nearer, counted_now = self.metric.ranked(sensors, self.failures + 1)
        return np.clip(table[sites], nearer, counted_now).max(axis=1)

    def weaknesses(self, solution: Ints) -> list[Notice]:
        found, radius, kept = super().weaknesses(solution), self.objective(solution), solution
        for site in solution if len(solution) * self.metric.shape[1] <= _MOST_TRIED else ():
            if len(self.sensors(others := kept[kept != site])) and self.objective(others) <= radius:
                kept = others
        if idle := [self.ids[site] for site in np.setdiff1d(solution, kept)]:
            found.append(
                Notice(
                    "idle-sensors",
                    "has {sensors:# sensor} that its radius does not need{proviso}: {sensors}.",
                    sensors=idle,
                    proviso=", though a rule may" if self.sites.rules else "",
                )
            )
        return found

    @property
    def point_ids(self) -> Sequence[str]:
        """Of what is watched: the junctions, or a matrix's column numbers."""
        return self.ids if self.network else [str(column) for column in range(self.metric.shape[1])]

    def _matrices(self) -> dict[str, Any]:
        return {"distances": self.metric.matrix()}

    def why_unscored(self, layout: Ints) -> str | None:
        return super().why_unscored(layout) and "It is infinite: some junction has no path to a sensor."

    def required_start(self) -> Ints:
        """A sensor for each zone that needs its own."""
        if self._zone_sites is None:
            return super().required_start()
        sites, zones = self.sites, self._zone_sites
        cause = f"{counted(len(zones), 'zone')} that no other sensor can reach"
        if (cost := sites.cost[zones].sum()) > sites.budget:
            raise InputError(f"The budget is too small: a sensor in each of the {cause} costs {cost:g}.")
        if (needed := (self.failures + 1) * len(zones)) > sites.most:
            each = f", and with failures each needs {self.failures + 1}" * bool(self.failures)
            raise CountError(
                f"k is {sites.most}, but the network has {cause}{each}: "
                f"at least {counted(needed, 'new sensor')} must be placed."
            )
        if sites.rules or self.failures:  # the cheapest site of a zone may not be allowed, or not be enough
            return zones[:0]
        return zones if len(zones) > 1 or len(sites.existing) or not self._any_site_will_do() else zones[:0]

    def _any_site_will_do(self) -> bool:
        assert self._zone_sites is not None
        return bool(np.isfinite(self.metric.to_junctions(self._zone_sites)[:, self.sites.candidates]).all())


def _leave_unwatched(metric: PathMetric, network: Network, sites: Sites) -> list[str]:
    """Those that are cut off, or among only unfit junctions."""
    fit = np.setdiff1d(np.arange(len(sites.ids)), list(unfit_junctions(network, sites.states)))
    metric.unwatched = np.isinf(dijkstra(metric.graph, indices=fit, min_only=True)[: len(sites.ids)])
    return [sites.ids[junction] for junction in np.flatnonzero(metric.unwatched)]


def _cheapest_site_of_each_zone(metric: PathMetric, sites: Sites) -> Ints:
    """A zone is a set of candidates that reach each other, and that nothing else with a sensor reaches."""
    anywhere = np.concatenate((sites.existing, sites.candidates))
    if len(lost := np.flatnonzero(np.isinf(metric.nearest(anywhere)))):
        raise InputError(
            f"No allowed site has a path to {counted(len(lost), 'junction')} "
            f"({some([sites.ids[junction] for junction in lost])}). Allow a site in that zone."
        )
    zone = metric.zones()
    start, end = metric.graph.tocoo().coords
    watchable = np.isfinite(dijkstra(metric.graph, indices=anywhere, min_only=True))
    served = np.concatenate((zone[end[watchable[start] & (zone[start] != zone[end])]], zone[sites.existing]))
    unserved = sites.candidates[~np.isin(zone[sites.candidates], served)]
    unserved = unserved[np.argsort(sites.cost[unserved], kind="stable")]
    return unserved[np.unique(zone[unserved], return_index=True)[1]]


@kernel
def _radii_of_additions(distances: Floats, sensors: Ints, sites: Ints) -> Floats:
    nearest = np.full(distances.shape[1], np.inf)
    for sensor in sensors:
        for junction in range(len(nearest)):
            nearest[junction] = min(nearest[junction], distances[sensor, junction])
    farthest = nearest.argmax()
    radius = np.full(len(sites), nearest[farthest])
    # Non-negative doubles sort like their bit patterns, and a maximum of integers vectorises.
    nearest_bits, distance_bits, radius_bits = (nearest.view(np.int64), distances.view(np.int64), radius.view(np.int64))
    for index, site in enumerate(sites):
        if distances[site, farthest] < nearest[farthest]:
            largest = 0
            for junction in range(len(nearest)):
                largest = max(largest, min(nearest_bits[junction], distance_bits[site, junction]))
            radius_bits[index] = largest
    return radius
