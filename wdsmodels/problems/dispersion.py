"""Dispersion: keep the sensors far apart. The max-min form of Sousa et al. 2015, §2.5."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import CountError
from wdsmodels.messages import counted
from wdsmodels.network.model import Network
from wdsmodels.problems.metric import PathMetric, head_loss_metric
from wdsmodels.problems.options import Options, SiteOptions, StateOptions
from wdsmodels.problems.sensors import SensorProblem
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.siting import network_sites


class Dispersion(SensorProblem):
    """Maximise the smallest distance between two sensors.

    Fewer sensors are always farther apart, so a budget buys as many as it can within the siting rules.
    """

    name = "dispersion"
    sense = "max"
    wants_a_high_count = True
    takes = (SiteOptions, StateOptions)

    def __init__(self, metric: PathMetric, sites: Sites) -> None:
        super().__init__(replace(sites, count=sites.most))
        self.metric = metric
        self.required_start()

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        metric, states, warnings, resolved = head_loss_metric(network, options, cls.name)
        sites = network_sites(network, options, states)
        return cls(metric, sites).noting(warnings, **resolved)

    def objective(self, layout: Ints) -> float:
        between = self.metric.table(layout)[layout[:, None], layout]
        np.fill_diagonal(between, np.inf)
        return float(between.min(initial=np.inf))

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        sensors = self.sensors(layout)
        nearest = self.metric.table(sensors)[sensors[:, None], sites].min(axis=0, initial=np.inf)
        return np.minimum(nearest, self.objective(layout))

    def resolve_rules(self, with_fallback: Callable[..., Sites]) -> None:
        """A budget buys as many sensors as the rules leave room for."""
        sites = self.sites
        while sites.rules and sites.budget < np.inf and sites.most > max(2 - len(sites.existing), 1):
            try:
                sites = with_fallback(sites, advise=False)
                break
            except CountError:
                sites = replace(sites, count=sites.most - 1)
        self.sites = sites
        super().resolve_rules(with_fallback)

    def _matrices(self) -> dict[str, Any]:
        return {"distances": self.metric.matrix()}

    def why_unscored(self, layout: Ints) -> str | None:
        return super().why_unscored(layout) and "It is infinite: no two sensors have a path between them."

    def required_start(self) -> Ints:
        """Nothing is required, but some two sensors must have a distance."""
        sites, zone = self.sites, self.metric.zones()
        if len(sites.existing) + sites.most < 2:
            raise CountError("Dispersion is a distance between sensors, so it needs at least two.")
        taken = np.unique(zone[sites.existing])
        free = sites.candidates[~np.isin(zone[sites.candidates], taken)]
        free = free[np.argsort(sites.cost[free], kind="stable")]
        cheapest = np.sort(sites.cost[free[np.unique(zone[free], return_index=True)[1]]])[: sites.most]
        if len(taken) == len(sites.existing) and len(cheapest) == sites.most and cheapest.sum() <= sites.budget:
            raise CountError(
                f"Each of {counted(sites.most, 'new sensor')} can have a cut-off zone of its own, so their "
                "distance has no limit. Place more sensors, or keep the candidates to one zone."
            )
        return super().required_start()
