"""Siting rules in branch-and-price. Pricing does not know them, so the tree decides the joints that break one."""

from dataclasses import dataclass

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.exact.partitions.modules import BOTH, Modules
from wdsmodels.problems.sites import Sites

_SLACK = 1e-6  # of a rule's row, whose largest entry is 1


@dataclass(frozen=True)
class RuleBranching:
    """Each edge runs from a joint to one of its items. They are together if the joint is shut."""

    sites: Sites
    most_nodes: float  # of the tree, after which another method takes over

    def bars(self, modules: Modules) -> bool:
        """Whether the joints that are decided break a rule, whatever the others do."""
        rules = self.sites.rules
        assert rules is not None
        forbidden = np.isinf(modules.value.edge)
        is_open = self._joints(modules, forbidden[:, BOTH])
        is_shut = self._joints(modules, forbidden[:, 0] & forbidden[:, 1])
        least = rules.matrix @ is_open + rules.matrix.minimum(0) @ ~(is_open | is_shut)
        too_close = rules.spacing and rules.spacing.first_close_pair(np.flatnonzero(is_open).tolist())
        return bool(too_close) or bool((least > rules.limits + _SLACK).any())

    def urgency(self, modules: Modules, together: Floats) -> Floats:
        """For each edge, by how much deciding its joint could mend the rules that the relaxation breaks."""
        rules = self.sites.rules
        assert rules is not None
        share = np.zeros(len(self.sites.ids))
        share[modules.edges[:, 0]] = np.clip(1 - together, 0, 1)
        share[self.sites.existing] = 0
        broken = rules.cuts(np.where(share > 0.01, share, 0))[0]
        is_used, is_wanted = (broken.maximum(0).sum(axis=0) > 0), (broken.minimum(0).sum(axis=0) < 0)
        return np.maximum(is_used * share, is_wanted * (1 - share))[modules.edges[:, 0]]

    def _joints(self, modules: Modules, edges: Mask) -> Mask:
        """The candidates among the joints of these edges."""
        marks = np.zeros(len(self.sites.ids), dtype=bool)
        marks[np.intersect1d(modules.edges[edges, 0], self.sites.candidates)] = True
        return marks
