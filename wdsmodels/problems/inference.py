"""What localisation and calibration share: they infer something from readings under the model of error."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.problems.failures import WithFailures
from wdsmodels.problems.options import ErrorOptions, FailureOptions, InstrumentOptions, SiteOptions, StateOptions
from wdsmodels.problems.sites import Sites
from wdsmodels.problems.survey import Survey

_MOST_WAYS = 5000  # in which sensors can fail. Scoring one layout then takes some seconds


class Tangent(NamedTuple):
    """Of a convex function of the sites' weights, which lies above it everywhere."""

    value: float
    gain: Floats  # how fast it falls with the weight of each site


class Inference(WithFailures):
    """More readings never make the objective worse, and a rising function of it is convex in the sites' weights.

    With N `failures`, the objective is the worst over which N of the sensors fail. The other instruments never do.
    """

    takes: ClassVar[tuple[type, ...]] = (SiteOptions, StateOptions, ErrorOptions, InstrumentOptions, FailureOptions)
    needs_hydraulics = True
    usual_time_limit = 50.0  # where a proof takes longer, more time hardly moves the bound

    def __init__(self, survey: Survey, sites: Sites, failures: int = 0) -> None:
        super().__init__(sites, survey.network, failures)
        if (ways := math.comb(len(sites.existing) + sites.most, failures)) > _MOST_WAYS:
            raise InputError(f"{failures} sensors can fail in {ways:,} ways, and at most {_MOST_WAYS:,} can be tried.")
        self.survey = survey
        self.noting(survey.warnings(), **survey.record())

    def places(self, layout: Ints) -> Ints:
        """All that is read: the other instruments, the existing sensors, and last the layout."""
        return np.concatenate((self.survey.instruments, self.sensors(layout)))

    def objective(self, sensors: Ints) -> float:
        return max(map(self.value_at, self._survivors(sensors, self.failures)))

    def score_additions(self, layout: Ints, sites: Ints) -> Floats:
        """Those that fail are either all of the layout, or the new sensor and one fewer of the layout."""
        sensors = self.sensors(layout)
        values = np.max([self.values_with(places, sites) for places in self._survivors(sensors, self.failures)], axis=0)
        if not self.failures:
            return values
        return np.maximum(values, max(map(self.value_at, self._survivors(sensors, self.failures - 1))))

    def _survivors(self, sensors: Ints, failures: int) -> Iterator[Ints]:
        """All that is still read, for each way in which so many of the sensors can fail."""
        for failed in itertools.combinations(range(len(sensors)), min(failures, len(sensors))):
            yield np.concatenate((self.survey.instruments, np.delete(sensors, failed) if failed else sensors))

    @abstractmethod
    def value_at(self, places: Ints) -> float:
        """The objective where just these places are read."""

    @abstractmethod
    def values_with(self, places: Ints, sites: Ints) -> Floats:
        """The same, with each of these sites read too."""

    @abstractmethod
    def tangent(self, places: Ints, weight: Floats, sites: Ints) -> Tangent:
        """Of the convex function, where these places have these weights and all others none."""

    @abstractmethod
    def from_convex(self, value: float) -> float:
        """The objective at which the convex function has this value."""

    def _matrices(self) -> dict[str, Any]:
        return {"own_error": self.survey.own_error, "instruments": self.survey.instruments}
