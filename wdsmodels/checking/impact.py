"""The mean and the CVaR of impacts, and coverage as minus a sum of impacts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.site_tree import SiteTree, Step
from wdsmodels.problems.failures import WithFailures
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import ImpactTable


class MeanImpactTree(SiteTree):
    """Every layout that beats the bound has a weighted sum of this table's impacts below it, or below minus it."""

    def __init__(
        self, problem: WithFailures, table: ImpactTable, certificate: Mapping[str, Any], claim: BoundClaim
    ) -> None:
        super().__init__(problem, certificate, claim)
        self._table, self._rank = table, problem.failures + 1
        self._by_site = csr_array((table.impact, table.scenario, table.start), shape=table.shape)

    def inequality(self, step: Step, layouts: Layouts) -> tuple[Floats, float]:
        """impact_a ≥ u_a − Σ_{i added} ∫ from d_ai to u_a of dt / (r − c(t)), for any levels u.

        The r-th best sensor counts, and c(t) of the certain ones have an impact of t or less. No level may be above
        the impact of those alone. A t at which more sensors lack than may be added counts for nothing.
        """
        weight, rank = self._table.weight, self._rank
        certain = reading.indices(step.get("certain", ()), len(self.problem.ids))
        if not np.isin(certain, layouts.certain).all():
            raise NotShown("it counts on a sensor that some layouts lack")
        known = self._ranked(self.problem.sensors(certain))
        levels = np.minimum(reading.numbers(step["levels"], len(weight)), known[-1])
        rows, gain = self._by_site[layouts.sites], np.zeros(len(layouts.sites))
        place, scenario = np.arange(len(gain)).repeat(np.diff(rows.indptr)), rows.indices
        for count in range(max(rank - (layouts.most.sum() - len(certain)), 0), rank):
            begins = np.maximum(rows.data, known[count - 1, scenario]) if count else rows.data
            length = np.maximum(np.minimum(levels, known[count])[scenario] - begins, 0)
            gain += np.bincount(place, weight[scenario] * length, len(gain)) / (rank - count)
        gain[np.isin(layouts.sites, certain)] = 0
        at_levels = (weight * levels).sum() - ROUNDING * (weight * np.abs(levels)).sum()
        return gain, at_levels + self.claim.sign * self.claim.limit

    def suspects(self, table: Ints) -> Ints:
        """Each is scored by itself. Scores by differences would lose too much beside a huge impact of going unseen."""
        return table

    def _ranked(self, sensors: Ints) -> Floats:
        """Each scenario's r least impacts among these sensors and going unseen, in rising order."""
        rows = self._by_site[sensors].tocoo()
        impacts = np.tile(self._table.unseen, (len(sensors) + self._rank, 1))
        impacts[rows.coords] = rows.data
        return np.sort(impacts, axis=0)[: self._rank]


def check_cvar(problem: Impact, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    """Each value that a better layout's value at risk could take lies in an interval whose tree holds.

    With the value at risk from t to T, the CVaR is at least the mean of: t + (impact − t) / tail above T, and else t.
    """
    if not claim.is_beaten_by(problem.objective(problem.candidates)):
        return
    table = problem.table
    values = np.unique(np.append(table.impact, table.unseen))
    values = values[(values >= _least_value_at_risk(problem)) & (values < claim.limit)]  # the CVaR is never below it
    failure = NotShown("its intervals leave out a value at risk")
    for interval in certificate["intervals"]:
        low, high = reading.prices([interval["from"], interval["to"]]).tolist()
        if not (is_inside := (low <= values) & (values <= high)).any():
            continue
        bounding = table.mapped(lambda impact, t=low, top=high: t + (impact > top) * (impact - t) / problem.tail)  # type: ignore[misc]
        try:
            MeanImpactTree(problem, bounding, certificate, claim).walk(interval["root"])
            values = values[~is_inside]
        except NotShown as cause:  # a wider one may still hold
            failure = cause
    if len(values):
        raise failure


def _least_value_at_risk(problem: Impact) -> float:
    """With a sensor at every site, at least the share `tail` of the weight is at this impact or more."""
    weight = problem.table.weight
    impacts, weight = problem.impacts(problem.candidates)[weight > 0], weight[weight > 0]
    worst_first = np.argsort(-impacts)
    is_enough = weight[worst_first].cumsum() >= problem.tail * (1 + 100 * ROUNDING)
    return float(impacts[worst_first][is_enough].max(initial=impacts.min()))
