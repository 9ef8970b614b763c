"""p-center and the worst impact: no layout serves even a few hard junctions within the bound."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.rules import SitingRows
from wdsmodels.checking.small_milp import LayoutProgram
from wdsmodels.problems.pcenter import PCenter


def check_radius(problem: PCenter, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    """One set cover. Each junction needs a sensor nearer than the bound, and one more for each that may fail."""
    sites, position = problem.sites, {name: index for index, name in enumerate(problem.point_ids)}
    hard = np.array([position[name] for name in certificate["hard_junctions"]], dtype=np.int64)
    hard = hard[problem.metric.nearest(hard[:0])[hard] >= claim.limit]  # a scenario may be harmless even unseen
    is_near = problem.metric.to_junctions(hard) < claim.limit
    lacking = problem.failures + 1 - is_near[:, sites.existing].sum(axis=1)
    covers, lacking = is_near[lacking > 0][:, sites.candidates], lacking[lacking > 0]
    if claim.limit <= 0 or (covers.sum(axis=1) < lacking).any():
        return
    if len(covers):
        program = LayoutProgram(sites, sites.candidates, SitingRows(sites, certificate), claim)
        program.add(covers, lower=lacking)
        cost = sites.cost[sites.candidates]
        if program.minimise(cost / (cost.max() or 1)) is None:
            return
    raise NotShown("some layout serves all of its hard junctions within the bound")
