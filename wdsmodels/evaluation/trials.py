"""How a layout does at the job itself, on simulated networks that differ from the model. See docs/evaluation.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import InputError
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.estimation.hypotheses.leak import FlowPrior
from wdsmodels.evaluation.decoder import Decoder
from wdsmodels.evaluation.real_networks import NO_LEAK, Cases, drawn_cases
from wdsmodels.leaks.monitoring.tuning import ALARMS
from wdsmodels.limits import MOST
from wdsmodels.network.model import Network, require_hydraulics
from wdsmodels.problems import calibration, localisation
from wdsmodels.problems.covariance import Covariance
from wdsmodels.problems.options import Options
from wdsmodels.problems.pipe_distances import SEARCHED, PipeDistances
from wdsmodels.problems.survey import Survey

if TYPE_CHECKING:
    from wdsmodels.leaks.monitoring.forecast import FieldErrors

FALSE_ALARMS = 0.05  # of the days with no leak
_FEWEST_CASES, _USUAL_CASES, _MOST_CASES = 20, 400, MOST["trials"]
_USUAL_WORK = 1e6  # cases × links: about a quarter of a minute
_SEED = 300  # no problem draws from it, so no layout is fitted to these cases
_Z = 1.96


class Figure(NamedTuple):
    label: str
    sense: str
    is_share: bool = False


FIGURES = {
    "detected": Figure("leaks detected", "max", is_share=True),
    "found": Figure(f"leaks found within {SEARCHED:g} m", "max", is_share=True),
    "miss": Figure("mean miss (m)", "min"),
    "search-length": Figure("pipe to search (m)", "min"),
    "pressure-error": Figure("pressure error (m)", "min"),
}


class TrialEstimate(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, outcomes: Floats) -> "TrialEstimate":
        """Of their mean: Wilson's interval for a share, and the bootstrap's otherwise."""
        mean, cases = float(outcomes.mean()), len(outcomes)
        if outcomes.dtype == bool:
            shrinkage = _Z**2 / cases
            centre, reach = mean + shrinkage / 2, (shrinkage * mean * (1 - mean) + shrinkage**2 / 4) ** 0.5
            return cls(
                mean,
                min(max((centre - reach) / (1 + shrinkage), 0), mean),
                max(min((centre + reach) / (1 + shrinkage), 1), mean),
            )
        means = np.random.default_rng(0).choice(outcomes, (1000, cases)).mean(axis=1)
        return cls(mean, *np.quantile(means, (0.025, 0.975)).tolist())


class Trial(ABC):
    survey: Survey
    cases: Cases

    @abstractmethod
    def outcomes(self, sensors: Ints) -> dict[str, Floats]:
        """Of each case, by the name of the figure that is their mean."""

    def estimates(self, sensors: Ints) -> dict[str, TrialEstimate]:
        if (key := sensors.tobytes()) not in self._estimates:
            self._estimates[key] = {name: TrialEstimate.of(each) for name, each in self.outcomes(sensors).items()}
        return self._estimates[key]

    @cached_property
    def _estimates(self) -> dict[bytes, dict[str, TrialEstimate]]:
        """By layout, since each criterion of a scorecard asks for them."""
        return {}

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.survey.warnings(), *self.cases.warnings)

    def record(self) -> dict[str, Any]:
        return self.survey.record() | {"cases": len(self.cases.pipes)}


class LeakTrial(Trial):
    """Each leak is sought as `locate` seeks it, on the linear model: its flow and the errors' sizes are unknown."""

    def __init__(
        self,
        network: Network,
        options: Options,
        cases: int,
        stopped: Callable[[], bool],
        field: "FieldErrors | None" = None,
    ) -> None:
        """With errors from the `field`, a leak is detected and named as the monitor would."""
        self.survey = survey = Survey.of(network, options, localisation.USUAL_TIME, DEFAULT_ERRORS["localisation"])
        self.leak_flow, rng = survey.leak_flow(options.get("leak_flow")), np.random.default_rng([_SEED, 0])
        self._leaky = np.flatnonzero(survey.leaky_length)
        self._length = survey.leaky_length[self._leaky]
        planted = rng.choice(self._leaky, cases, p=self._length / self._length.sum())
        self.cases = drawn_cases(survey, options.get("status"), planted, self.leak_flow, rng, stopped)
        self._quiet = drawn_cases(survey, options.get("status"), np.full(cases, NO_LEAK), self.leak_flow, rng, stopped)
        self._field = field
        self._found_at_night = (
            field.are_found_at_night(self.cases.pipes, self.leak_flow, rng) if field else np.empty(0, dtype=bool)
        )
        self._distance = PipeDistances(network).capped(self.cases.pipes)[:, self._leaky]
        self._views = {True: Covariance(survey.against_baseline()), False: Covariance(survey)}

    def outcomes(self, sensors: Ints, baseline: bool = True) -> dict[str, Floats]:
        """Without a `baseline`, the readings are compared with the model, and its wrong roughness counts in full."""
        places, each = np.append(self.survey.instruments, sensors), np.arange(len(self.cases.pipes))
        decoder = self._decoder(places, baseline)
        readings, quiet = (
            (cases.since_baseline if baseline else cases.read)[:, places].reshape(len(cases.pipes), -1)
            for cases in (self.cases, self._quiet)
        )
        leaking, log_odds = decoder.weighed(readings)
        if self._field:
            by_the_hour = decoder.clearest(readings) > ALARMS.threshold
            detected = (by_the_hour & (self.leak_flow >= self._field.least_flow)) | self._found_at_night
            districts = self._field.districts
            is_elsewhere = districts[self._leaky] != districts[self.cases.pipes, None]
            leaking[is_elsewhere & self._found_at_night[:, None]] = -np.inf
            named = (softmax(leaking + np.log(self._length), axis=1) @ self._within_reach).argmax(axis=1)
        else:
            detected = log_odds > np.quantile(decoder.weighed(quiet)[1], 1 - FALSE_ALARMS)
            named = (leaking + np.log(self._length)).argmax(axis=1)
        miss = self._distance[each, named]
        # A crew takes the likeliest metre first. Among equals, it meets the leak half-way on average.
        lead = leaking - leaking[each, np.searchsorted(self._leaky, self.cases.pipes), None]
        searched = np.where(np.abs(lead) < 1e-9, 0.5, lead > 0) @ self._length
        return {"detected": detected, "found": detected & (miss <= SEARCHED), "miss": miss, "search-length": searched}

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*super().warnings, *self._quiet.warnings)

    def record(self) -> dict[str, Any]:
        return super().record() | {"leak_flow": self.leak_flow}

    @cached_property
    def _within_reach(self) -> csr_array:
        return PipeDistances(self.survey.network).within_reach(self._leaky)[:, self._leaky]

    def _decoder(self, places: Ints, baseline: bool) -> Decoder:
        """A baseline has errors of its own, so the change from one has twice the covariance."""
        view, by_leak = self._views[baseline], self.survey.by_leak_at(places)[self._leaky]
        of_network = view.of_network.square(places)
        of_sensors = view.among(places) - of_network
        flow_prior, times = FlowPrior.of(self.survey.usual_demand), 1 + baseline
        return Decoder(by_leak, self._length, times * of_network, times * of_sensors, flow_prior)


class CalibrationTrial(Trial):
    """The model is corrected by the readings in one linear step, and then compared with all the true pressures."""

    def __init__(self, network: Network, options: Options, cases: int, stopped: Callable[[], bool]) -> None:
        self.survey = Survey.of(network, options, calibration.USUAL_TIME, DEFAULT_ERRORS["calibration"])
        rng = np.random.default_rng([_SEED, 1])
        self.cases = drawn_cases(self.survey, options.get("status"), np.full(cases, NO_LEAK), None, rng, stopped)
        self._covariance = Covariance(self.survey)

    def outcomes(self, sensors: Ints) -> dict[str, Floats]:
        places, watched = np.append(self.survey.instruments, sensors), self.survey.determined
        whitener, read = self._covariance.whitener(places), self.cases.read[:, places]
        gain = whitener.T @ whitener @ self._covariance.of_network.between(places)[:, watched]
        error = read.reshape(len(read), -1) @ gain - self.cases.true[:, watched]
        return {"pressure-error": np.sqrt((error**2).sum(axis=1) / max(watched.sum(), 1))}


class Trials:
    """Both kinds, each simulated once, when it is first needed."""

    def __init__(
        self,
        network: Network,
        options: Options,
        cases: int | None = None,
        stopped: Callable[[], bool] = lambda: False,
        field: "FieldErrors | None" = None,
    ) -> None:
        if cases is None:
            cases = int(np.clip(_USUAL_WORK // max(len(network.link_ids), 1), _USUAL_CASES // 4, _USUAL_CASES))
        if not _FEWEST_CASES <= cases <= _MOST_CASES:
            raise InputError(f"There must be from {_FEWEST_CASES} to {_MOST_CASES:,} trials, not {cases}.")
        self.network, self._options, self._cases, self._stopped, self._field = network, options, cases, stopped, field

    def giving(self, figure: str) -> Trial:
        require_hydraulics(self.network, "A trial")
        return self._of_calibration if figure == "pressure-error" else self._of_leaks

    @cached_property
    def _of_calibration(self) -> Trial:
        return CalibrationTrial(self.network, self._options, self._cases, self._stopped)

    @cached_property
    def _of_leaks(self) -> Trial:
        return LeakTrial(self.network, self._options, self._cases, self._stopped, self._field)
