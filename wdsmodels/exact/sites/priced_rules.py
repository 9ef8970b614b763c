"""The siting rules as rows that a Lagrangian bound can put prices on."""

from typing import Any

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.engines.proofs import short
from wdsmodels.problems.rules import indicator_rows
from wdsmodels.problems.sites import Sites

_MOST_PRICED = 300  # of the rules, and of the cliques. Pricing fewer only weakens a bound


class PricedRules:
    """First the rules' own rows, and then cliques of sites that are too close, in the order in which they are found."""

    def __init__(self, sites: Sites) -> None:
        self._sites, self._cliques = sites, list[Ints]()
        self._matrix = sites.rules.matrix[:_MOST_PRICED].toarray() if sites.rules else np.zeros((0, len(sites.ids)))
        self._limits = sites.rules.limits[:_MOST_PRICED].copy() if sites.rules else np.zeros(0)
        self._own, self.apply = len(self._limits), sites.rules is not None

    def __len__(self) -> int:
        return len(self._limits)

    def rows(self, first: int = 0) -> tuple[Floats, Floats]:
        """A and b of A y ≤ b, over all sites, from this row on."""
        return self._matrix[first:], self._limits[first:]

    def learn_from(self, share: Floats) -> None:
        """Take in the cliques that this fractional layout breaks."""
        rules = self._sites.rules
        if not (rules and rules.spacing):
            return
        known = {clique.tobytes() for clique in self._cliques}
        fresh = [each for each in rules.spacing.broken_by(share) if each.tobytes() not in known]
        fresh = fresh[: _MOST_PRICED - len(self._cliques)]
        self._cliques += fresh
        self._matrix = np.vstack((self._matrix, indicator_rows(fresh, len(share)).toarray()))
        self._limits = np.append(self._limits, np.ones(len(fresh)))

    def witness(self, prices: Floats) -> dict[str, Any]:
        """For a step of a certificate."""
        parts = {"rule_prices": prices[: self._own], "clique_prices": prices[self._own :]}
        return {name: short(part) for name, part in parts.items() if part.any()}

    def cliques(self) -> dict[str, Any]:
        """For the certificate as a whole."""
        return {"cliques": self._cliques} if self._cliques else {}


def known_cliques(sites: Sites) -> dict[str, Any]:
    """For a certificate whose check solves a MILP: all that the solver's own had of a spacing."""
    cliques = sites.rules.spacing.cliques if sites.rules and sites.rules.spacing else []
    return {"cliques": [clique.tolist() for clique in cliques]} if cliques else {}
