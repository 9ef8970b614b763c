"""The siting rules, as a check uses them: to narrow a set of layouts, and to be priced."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats
from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.problems.rules import indicator_rows
from wdsmodels.problems.sites import Sites

_MOST_ROWS = 1000  # that narrow a set of layouts. Using fewer only rules out less
_SLACK = 2e-9  # by which a layout may pass a rule's limit: twice what the problem allows


class SitingRows:
    """A y ≤ b over all sites: the rules' own rows, and the certificate's cliques, which hold one sensor at most."""

    def __init__(self, sites: Sites, certificate: Mapping[str, Any]) -> None:
        rules, width = sites.rules, len(sites.ids)
        self.spacing = rules.spacing if rules else None
        self.matrix = rules.matrix if rules else csr_array((0, width))
        self.limits = rules.limits + _SLACK if rules else np.zeros(0)
        self._dense_rows = self.matrix[:_MOST_ROWS].toarray()
        cliques = [reading.indices(each, width) for each in certificate.get("cliques", ())]
        for clique in cliques:
            if not (self.spacing and (self.spacing.among(clique) | np.eye(len(clique), dtype=bool)).all()):
                raise NotShown("it takes two sites for too close that are not")
        self.cliques = indicator_rows(cliques, width)

    def priced(self, step: Mapping[str, Any]) -> tuple[float, Floats]:
        """μ·b and μ·A for a step's prices μ ≥ 0. Then μ·b − μ·A y is 0 or more at each layout that keeps the rules."""
        of_rules, of_cliques = (reading.prices(step.get(name, ())) for name in ("rule_prices", "clique_prices"))
        if not (len(of_rules) or len(of_cliques)):
            return 0.0, np.zeros(self.matrix.shape[1])
        allowance = of_rules @ self.limits[: len(of_rules)] + of_cliques.sum()
        return allowance, of_rules @ self.matrix[: len(of_rules)] + of_cliques @ self.cliques[: len(of_cliques)]

    def narrowing(self, layouts: Layouts | None) -> Layouts | None:
        """At least those that keep the budget and the rules."""
        if layouts and layouts.budget < np.inf:
            layouts = layouts.above(-layouts.cost, -layouts.budget * (1 + 10 * ROUNDING))
        for row, limit in zip(self._dense_rows, self.limits.tolist(), strict=False):
            layouts = layouts and layouts.above(-row[layouts.sites], -limit)
        for group in np.flatnonzero(layouts.fewest) if layouts and self.spacing else ():
            if layouts and self.spacing:
                # Some sensor stands in this group, so no other may stand too close to all of it.
                is_member, is_barred = layouts.group == group, np.ones(len(layouts.sites), dtype=bool)
                for member in layouts.sites[is_member].tolist():
                    if not (is_barred := is_barred & self.spacing.near(member)[layouts.sites]).any():
                        break
                may_be_that_one = is_member & (layouts.fewest[group] == 1)
                layouts = layouts.keeping(may_be_that_one | ~is_barred)
        return layouts
