"""Dispersion: a few balls, each of which can hold one sensor at most, leave no room for a better layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from wdsmodels.checking import reading
from wdsmodels.checking.claim import ROUNDING, BoundClaim, NotShown
from wdsmodels.checking.rules import SitingRows
from wdsmodels.checking.small_milp import LayoutProgram
from wdsmodels.problems.dispersion import Dispersion


def check_separation(problem: Dispersion, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
    """One set packing. A ball has the sites nearest to its centre, while any two are within the bound by way of it.

    A ball's centre lies between two nodes, at the distances given. Those must add up to the distance between the two.
    """
    sites, graph = problem.sites, problem.metric.graph
    if not claim.is_beaten_by(problem.objective(sites.existing)):
        return
    left = sites.candidates[problem.metric.nearest(sites.existing)[sites.candidates] > claim.limit]
    if len(left) < sites.fewest:
        return
    if not len(left):
        raise NotShown("the existing sensors are farther apart than the bound")
    program = LayoutProgram(sites, left, SitingRows(sites, certificate), claim, may_be_partial=False)
    for ball in certificate["balls"]:
        ends, offsets = reading.indices(ball["nodes"], graph.shape[0]), reading.prices(ball["distances"])
        distance = dijkstra(graph, indices=ends)
        if len(ends) != len(offsets) or (distance[:, ends] > (offsets[:, None] + offsets) * (1 + 1e3 * ROUNDING)).any():
            raise NotShown("the centre of one of its balls is no point of the network")
        reach = (distance + offsets[:, None]).min(axis=0)[np.append(left, sites.existing)] * (1 + 1e3 * ROUNDING)
        nearest_first = np.argsort(reach)
        widest_pair = reach[nearest_first] + np.append(0, reach[nearest_first][:-1])
        is_inside = np.isin(np.arange(len(reach)), nearest_first[widest_pair <= claim.limit])
        program.add(is_inside[None, : len(left)], upper=1 - is_inside[len(left) :].sum())
    if program.minimise(np.zeros(len(left))) is not None:
        raise NotShown("some layout has one sensor at most in each of its balls")
