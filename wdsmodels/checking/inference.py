"""Calibration and localisation. Let a site of weight w count as w loggers. A rising function of the objective is then
convex in the weights, so it lies above its tangent at any weights. A layout has the weights 1 and 0.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from wdsmodels.arrays import Floats, Ints
from wdsmodels.checking import reading
from wdsmodels.checking.claim import BoundClaim, NotShown
from wdsmodels.checking.layouts import Layouts
from wdsmodels.checking.site_tree import SiteTree, Step
from wdsmodels.problems.covariance import Covariance
from wdsmodels.problems.inference import Inference

_MOST_FAILING = 100  # sites, a round figure. With more, the value with none failing serves as a looser bound


class InferenceTree(SiteTree):
    problem: Inference

    def __init__(self, problem: Inference, certificate: Mapping[str, Any], claim: BoundClaim) -> None:
        super().__init__(problem, certificate, claim)
        self.always = problem.places(problem.candidates[:0])  # the other instruments, and the existing sensors

    @abstractmethod
    def tangent(self, step: Step, places: Ints, weight: Floats, sites: Ints) -> tuple[float, Floats]:
        """By how much the convex function passes the bound's at these weights, and its fall with each site's."""

    def with_all(self, sites: Ints) -> float:
        """That none fails is a bound too, and spares trying each of many."""
        intact = self.problem.value_at(self.problem.places(sites))
        return intact if len(sites) > _MOST_FAILING or not self.problem.failures else self.problem.objective(sites)

    def inequality(self, step: Step, layouts: Layouts) -> tuple[Floats, float]:
        weighted = reading.indices(step["sites"], len(self.problem.ids))
        weight = reading.numbers(step["weights"], len(weighted))
        if ((weight <= 0) | (weight > 1)).any() or np.isin(weighted, self.always).any():
            raise NotShown("it has a weight outside of 0 to 1, or one at an existing sensor")
        places, sites = np.append(self.always, weighted), np.append(weighted, layouts.sites)
        lead, gain = self.tangent(step, places, np.append(np.ones(len(self.always)), weight), sites)
        return gain[len(weighted) :], lead + float(gain[: len(weighted)] @ weight)

    def narrowed(self, step: Step, layouts: Layouts) -> Layouts | None:
        """Any sensors may be taken to fail: first those that the step names, and then some others."""
        failures, certain = self.problem.failures, layouts.certain
        failed = reading.indices(step.get("failed", ()), len(self.problem.ids))
        if len(failed) > failures or not np.isin(failed, certain).all():
            raise NotShown("it takes sensors to fail that need not")
        gain, threshold = self.inequality(step, layouts)
        gain[np.isin(layouts.sites, failed)] = 0
        if len(failed) == failures:
            return layouts.above(gain, threshold)
        # What is left of a layout is the named sensors, which cost money and gain nothing, and at most so many others.
        # Any one site can be among those, so a site that is in no such remnant is in no better layout.
        others = max(layouts.most.sum() - failures, 1)
        group = np.isin(layouts.sites, failed).astype(np.int64)
        remnants = replace(
            layouts, group=group, fewest=np.array([0, len(failed)]), most=np.array([others, len(failed)])
        )
        left = remnants.above(gain, threshold)
        return left and layouts.keeping(np.isin(layouts.sites, left.sites))


def weighted_solve(covariance: Covariance, places: Ints, weight: Floats, right: Floats) -> Floats:
    """Σ⁻¹ × `right`, where Σ is the covariance through the network plus each instrument's own over its weight."""
    if not len(places):
        return right
    own = block_diag(*(covariance.survey.own_error[places] / weight[:, None, None]))
    return cho_solve(cho_factor(covariance.of_network.square(places) + own), right)
