"""Which check each problem gets."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wdsmodels.checking.calibration import CalibrationTree
from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.coverage import CoverageTree
from wdsmodels.checking.covers import check_radius
from wdsmodels.checking.designs import DesignTree
from wdsmodels.checking.districts import check_districts
from wdsmodels.checking.entropy import EntropyTree
from wdsmodels.checking.grouping import check_grouping
from wdsmodels.checking.impact import MeanImpactTree, check_cvar
from wdsmodels.checking.localisation import LocalisationTree
from wdsmodels.checking.modularity import check_modularity
from wdsmodels.checking.packings import check_separation
from wdsmodels.checking.sectorisation import check_sectorisation
from wdsmodels.checking.site_tree import ScoredTree
from wdsmodels.problems.base import Problem
from wdsmodels.problems.coverage import Coverage, StreamedCoverage, turned_over
from wdsmodels.problems.impact import Impact
from wdsmodels.problems.impact_table import TableMetric
from wdsmodels.problems.pcenter import PCenter

Certificate = Mapping[str, Any]


def check_bound(problem: Problem, certificate: Certificate, bound: float, seconds: float) -> None:
    """Returns if no solution beats the bound by more than a millionth. Otherwise raises `NotShown` or `NotSettled`.

    A certificate that is damaged raises a LookupError, a TypeError or a ValueError.
    """
    # By name, since a user's class that changes the objective of one of ours has another.
    check = _CHECKS.get(problem.name, ScoredTree.check)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            check(problem, certificate, BoundClaim.of(problem, bound, seconds))
    except FloatingPointError:
        raise NotShown("its numbers are too large or too small to reckon with") from None


def _check_coverage(problem: Coverage | StreamedCoverage, certificate: Certificate, claim: BoundClaim) -> None:
    if isinstance(problem, Coverage) and problem.failures:
        MeanImpactTree(problem, turned_over(problem).table, certificate, claim).walk()
    else:
        CoverageTree.check(problem, certificate, claim)


def _check_impact(problem: Impact, certificate: Certificate, claim: BoundClaim) -> None:
    if problem.risk == "mean":
        MeanImpactTree(problem, problem.table, certificate, claim).walk()
    elif problem.risk == "cvar":
        check_cvar(problem, certificate, claim)
    else:
        check_radius(PCenter(TableMetric(problem.table), problem.sites, problem.failures), certificate, claim)


_CHECKS: dict[str, Callable[[Any, Certificate, BoundClaim], None]] = {
    "modularity": check_modularity,
    "pcenter": check_radius,
    "dispersion": check_separation,
    "coverage": _check_coverage,
    "coverage-entropy": EntropyTree.check,
    "impact": _check_impact,
    "a-optimal": DesignTree.check,
    "d-optimal": DesignTree.check,
    "v-optimal": DesignTree.check,
    "sectorisation": check_sectorisation,
    "localisation": LocalisationTree.check,
    "calibration": CalibrationTree.check,
    "pressure-dma": check_districts,
    "segmentation": check_districts,
    "grouping": check_grouping,
}
