"""Which check each problem gets."""

from collections.abc import Mapping
from typing import Any

from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.coverage import CoverageTree
from wdsmodels.checking.covers import check_radius
from wdsmodels.checking.impact import MeanImpactTree, check_cvar
from wdsmodels.problems.base import Problem
from wdsmodels.problems.coverage import Coverage, turned_over
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import TableMetric
from wdsmodels.problems.pcenter import PCenter


def check_bound(problem: Problem, certificate: Mapping[str, Any], bound: float, seconds: float) -> None:
    """Returns if no solution beats the bound by more than a millionth. Otherwise raises `NotShown` or `NotSettled`.

    A certificate that is damaged raises a KeyError, an IndexError, a TypeError or a ValueError.
    """
    claim = BoundClaim.of(problem, bound, seconds)
    match problem:
        case PCenter():
            check_radius(problem, certificate, claim)
        case Coverage(failures=0):
            CoverageTree(problem, certificate, claim).walk()
        case Coverage():
            MeanImpactTree(problem, turned_over(problem).table, certificate, claim).walk()
        case Impact(risk="mean"):
            MeanImpactTree(problem, problem.table, certificate, claim).walk()
        case Impact(risk="worst"):
            check_radius(PCenter(TableMetric(problem.table), problem.sites, problem.failures), certificate, claim)
        case Impact(risk="cvar"):
            check_cvar(problem, certificate, claim)
        case _:
            raise NotShown(f"{problem.name} has no kind of certificate")
