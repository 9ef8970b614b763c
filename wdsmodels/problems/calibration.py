"""Sensors whose readings leave the least doubt about all the pressures."""

from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, require_memory
from wdsmodels.errors import InputError, StillWaterError
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.problems.covariance import Covariance, Innovation, Rows, batches
from wdsmodels.problems.inference import Inference, Tangent
from wdsmodels.problems.installable import unfit_junctions
from wdsmodels.problems.options import Options
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.survey import Survey

USUAL_TIME = "peak"  # when head losses, and so their errors, are largest


class Calibration(Inference):
    """Minimise the root of the mean posterior variance of the junctions' pressures, over the loadings, in metres.

    With K the prior covariance, J the pressures and S the readings, the readings remove tr(K_JS Σ_S⁻¹ K_SJ) from
    the sum of the variances. So all that is needed of J is the `overlap` K_·J K_J·. That sum is the convex function.
    """

    name = "calibration"

    def __init__(self, survey: Survey, sites: Sites, failures: int = 0) -> None:
        super().__init__(survey, sites, failures)
        self.covariance = Covariance(survey)
        self.overlap = Rows(self._overlap_columns, len(survey.unknowns), len(survey.linears))
        self.own_overlap = np.empty(survey.own_error.shape)  # of each place with itself
        for batch in batches(np.arange(len(survey.unknowns))):
            rows = self.with_pressures(batch).reshape(len(batch), len(survey.linears), -1)
            self.own_overlap[batch] = rows @ rows.transpose(0, 2, 1)
        variances = self.covariance.variances(np.arange(len(survey.unknowns)))
        self.prior = float(np.einsum("itt,it->", variances, survey.determined))  # their sum, before any reading

    @classmethod
    def from_network(cls, network: Network, options: Options) -> Self:
        survey = Survey.of(network, options, USUAL_TIME, DEFAULT_ERRORS["calibration"])
        if survey.error.demand_error == survey.error.roughness_error == survey.error.level_error == 0:
            raise InputError("With no error of demand, roughness or level, there is nothing to calibrate.")
        if all(state.is_still for state in survey.states):
            raise StillWaterError(f"No water flows in {network.name}, so no pressure depends on any roughness.")
        return cls(survey, survey.sites(options), options.get("failures") or 0)

    def value_at(self, places: Ints) -> float:
        explained = self.covariance.whitener(places) @ self.with_pressures(places)
        return self.from_convex(self.prior - np.vdot(explained, explained))

    def values_with(self, places: Ints, sites: Ints) -> Floats:
        whitener = self.covariance.whitener(places)
        value, gain = self._with_gains(places, whitener, sites, self.covariance.innovation(places, whitener, sites))
        return np.sqrt(np.maximum(value - gain, 0) / self.pressures)

    def tangent(self, places: Ints, weight: Floats, sites: Ints) -> Tangent:
        whitener = self.covariance.whitener(places, weight)
        return self._with_gains(places, whitener, sites, self.covariance.marginal_innovation(places, whitener, sites))

    def from_convex(self, value: float) -> float:
        return float(np.sqrt(max(value, 0) / self.pressures))

    @property
    def pressures(self) -> int:
        return int(np.count_nonzero(self.survey.determined)) or 1

    def with_pressures(self, places: Ints) -> Floats:
        """K_SJ, with 0 in the columns of what is no pressure."""
        watched = self.survey.determined
        return (self.covariance.of_network.between(places) * watched).reshape(-1, watched.size)

    def describe(self, solution: Ints) -> dict[str, Any]:
        return super().describe(solution) | {"deviation_without_readings": self.from_convex(self.prior)}

    def weaknesses(self, solution: Ints) -> list[Notice]:
        """Such as at the suction of a pump, whose pressure no other junction's tells."""
        places, watched = self.places(solution), self.survey.determined
        explained = ((self.covariance.whitener(places) @ self.with_pressures(places)) ** 2).sum(axis=0)
        prior = np.einsum("itt->it", self.covariance.variances(np.arange(len(watched)))) * watched
        left = (prior - explained.reshape(watched.shape)).sum(axis=1)
        unfit = list(unfit_junctions(self.survey.network, self.survey.states))
        barred = np.setdiff1d(np.array(unfit, dtype=np.int64), self.candidates)
        if not left[barred].sum() > left.sum() / 2 > 0:
            return super().weaknesses(solution)
        weakness = Notice(
            "variance-at-unfit-sites",
            "leaves {share:.0%} of its variance at junctions that are unfit for a logger "
            "({junctions:3}). If you can measure there, give {--no-installable}.",
            share=left[barred].sum() / left.sum(),
            junctions=[self.ids[site] for site in barred[np.argsort(-left[barred])]],
        )
        return [*super().weaknesses(solution), weakness]

    def _with_gains(self, places: Ints, whitener: Floats, sites: Ints, innovation: Innovation) -> Tangent:
        """The sum of the variances, and what each site's innovation removes from it."""
        explained, whiten = innovation
        known = whitener @ self.overlap.square(places) @ whitener.T
        shared = np.tensordot(self.overlap.between(places, sites), whitener, (0, 1))
        # The overlap of what is new at each site. Only its symmetric part counts.
        new = self.own_overlap[sites] + (np.tensordot(explained, known, 1) - 2 * shared) @ explained.transpose(0, 2, 1)
        return Tangent(self.prior - known.trace(), ((whiten @ new) * whiten).sum(axis=(1, 2)))

    def _overlap_columns(self, places: Ints) -> Floats:
        return self.survey.spread.times(self.with_pressures(places).T.reshape(*self.survey.determined.shape, -1))

    def _matrices(self) -> dict[str, Any]:
        watched = self.survey.determined
        require_memory(24.0 * watched.size**2, "The covariance of all readings", "Take fewer loadings.")
        covariance = self.covariance.of_network.square(np.arange(len(watched)))
        return {"covariance": covariance, "watched": watched} | super()._matrices()
