"""A sparse table of impacts, and the three measures of risk."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wdsmodels.arrays import Floats, Ints, sum_by
from wdsmodels.compiled import kernel
from wdsmodels.problems.metric import Metric


@dataclass(frozen=True, eq=False)
class ImpactTable:
    """Site i sees the scenarios `scenario[start[i]:start[i + 1]]`, at the impacts beside them.

    No impact is above that of its scenario going `unseen`, which may be infinite.
    """

    start: Ints
    scenario: Ints
    impact: Floats
    unseen: Floats
    weight: Floats

    @classmethod
    def of_pairs(
        cls, sites: int, site: Ints, scenario: Ints, impact: Floats, unseen: Floats, weight: Floats
    ) -> "ImpactTable":
        order = np.lexsort((scenario, site))
        start = np.append(0, np.bincount(site, minlength=sites).cumsum())
        scenario = scenario[order].astype(np.int64)
        return cls(start, scenario, np.minimum(impact[order], unseen[scenario]), unseen, weight)

    @classmethod
    def of_matrix(cls, matrix: Floats, unseen: float) -> "ImpactTable":
        """From sites × scenarios, each of weight 1. Only the entries under `unseen` are kept."""
        is_seen, scenarios = matrix < unseen, matrix.shape[1]
        start = np.append(0, is_seen.sum(axis=1).cumsum())
        scenario = np.broadcast_to(np.arange(scenarios), matrix.shape)[is_seen]
        return cls(start, scenario, matrix[is_seen], np.full(scenarios, unseen), np.ones(scenarios))

    @property
    def shape(self) -> tuple[int, int]:
        """Sites × scenarios."""
        return len(self.start) - 1, len(self.unseen)

    @property
    def site(self) -> Ints:
        """Of each entry."""
        return np.arange(self.shape[0]).repeat(np.diff(self.start))

    @cached_property
    def sha256(self) -> str:
        arrays = (self.start, self.scenario, self.impact, self.unseen, self.weight)
        return hashlib.sha256(b"".join(each.astype("<f8").tobytes() for each in arrays)).hexdigest()

    def entries_of(self, site: int) -> slice:
        return slice(self.start[site], self.start[site + 1])

    def least(self, sensors: Ints, count: int) -> Floats:
        """Each scenario's `count` least impacts among these sensors, in rising order: count × scenarios."""
        return _least(self.start, self.scenario, self.impact, self.unseen, np.array(sensors, dtype=np.int64), count)

    def witnesses(self, sensors: Ints) -> Floats:
        """How many of these sensors see each scenario."""
        seen = self.scenario[np.isin(self.site, sensors)]
        return sum_by(seen, np.ones(len(seen)), len(self.unseen))

    def savings(self, sites: Ints, now: Floats, floor: Floats) -> Floats:
        """For each site i, Σ_a weight_a · max(now_a − max(impact_ai, floor_a), 0)."""
        sites = np.array(sites, dtype=np.int64)
        return _savings(self.start, self.scenario, self.impact, self.weight, sites, now, floor)

    def mapped(self, rising: Callable[[Floats], Floats]) -> "ImpactTable":
        """With a function that never falls applied to every impact. It keeps the order of a scenario's sensors."""
        return replace(self, impact=rising(self.impact), unseen=rising(self.unseen))


class TableMetric(Metric):
    """A table as the distances of p-center, so that its method finds the least worst case."""

    def __init__(self, impacts: ImpactTable) -> None:
        self._impacts, self.shape = impacts, impacts.shape
        order = np.argsort(impacts.scenario, kind="stable")
        self._site, self._impact = impacts.site[order], impacts.impact[order]
        self._start = np.searchsorted(impacts.scenario[order], np.arange(self.shape[1] + 1))

    def table(self, sites: Ints) -> Floats:
        return self.to_junctions(np.arange(self.shape[1])).T

    def to_junctions(self, junctions: Ints, limit: float = np.inf) -> Floats:
        columns = self._impacts.unseen[junctions, None].repeat(self.shape[0], axis=1)
        for column, scenario in zip(columns, junctions.tolist(), strict=True):
            entries = slice(self._start[scenario], self._start[scenario + 1])
            column[self._site[entries]] = self._impact[entries]
        return columns

    def nearest(self, sites: Ints, limit: float = np.inf) -> Floats:
        return self.ranked(sites, 1)[0]

    def ranked(self, sites: Ints, count: int) -> Floats:
        return self._impacts.least(sites, count)


def weighted_sum(weight: Floats, values: Floats) -> float:
    """Not by BLAS, whose threads take a hundred times as long to meet once a core is busy."""
    return float(np.einsum("a,a->", weight, values))


def value_at_risk(impacts: Floats, weight: Floats, tail: float) -> float:
    """The impact of the scenario in which the worst share `tail` of the weight ends. The weights add up to 1."""
    worst_first = np.argsort(-impacts)
    boundary = min(int(np.searchsorted(weight[worst_first].cumsum(), tail)), len(impacts) - 1)
    return float(impacts[worst_first[boundary]])


def conditional_value_at_risk(impacts: Floats, weight: Floats, tail: float) -> float:
    """The mean of the worst share `tail` of the weight: t + E[max(impact − t, 0)] / tail, at the value at risk t."""
    threshold = value_at_risk(impacts, weight, tail)
    return threshold + weighted_sum(weight, np.maximum(impacts - threshold, 0)) / tail


@kernel
def _least(start: Ints, scenario: Ints, impact: Floats, unseen: Floats, sensors: Ints, count: int) -> Floats:
    least = np.empty((count, len(unseen)))
    for rank in range(count):
        for each in range(len(unseen)):
            least[rank, each] = unseen[each]
    for site in sensors:
        for entry in range(start[site], start[site + 1]):
            seen, value = scenario[entry], impact[entry]
            for rank in range(count):
                least[rank, seen], value = min(least[rank, seen], value), max(least[rank, seen], value)
    return least


@kernel
def _savings(
    start: Ints, scenario: Ints, impact: Floats, weight: Floats, sites: Ints, now: Floats, floor: Floats
) -> Floats:
    totals = np.empty(len(sites))
    for place, site in enumerate(sites):
        total = 0.0
        for entry in range(start[site], start[site + 1]):
            seen = scenario[entry]
            total += weight[seen] * max(now[seen] - max(impact[entry], floor[seen]), 0.0)
        totals[place] = total
    return totals
