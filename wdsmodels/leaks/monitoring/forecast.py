"""What the monitor would find, by the scatter that it has learnt: with its own loggers, or with another layout."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wdsmodels.arrays import Floats, Ints, Mask
from wdsmodels.estimation.errors import DEFAULT_ERRORS
from wdsmodels.estimation.gaussian import TINY, Gaussian
from wdsmodels.leaks.monitoring.run import MonitorRun
from wdsmodels.leaks.monitoring.tuning import ALARMS, FORECAST, NIGHTS
from wdsmodels.problems import localisation
from wdsmodels.problems.covariance import Covariance
from wdsmodels.problems.options import Options
from wdsmodels.problems.survey import Survey


def least_flows(run: MonitorRun) -> Floats:
    """In L/s, on each pipe: the burst that would just raise an alarm within a day, by either watch."""
    assert run.history is not None
    worth_an_alarm = ALARMS.least_flow * run.history.twin.usual_demand
    return np.minimum(run.least_flows, np.maximum(NIGHTS.threshold * run.night_deviations, worth_an_alarm))


@dataclass(frozen=True, eq=False)
class FieldErrors:
    """A utility's own readings, as the errors of a plan."""

    options: Options
    """The instruments that are there, and the errors under which a plan sees as much as the monitor does."""
    night_deviations: Floats
    """In L/s, by pipe: the scatter of a night's rise in its district. It is infinite where there is no balance."""
    districts: Ints
    """Of each pipe."""
    least_flow: float
    """In L/s, under which no alarm is raised."""

    @classmethod
    def of(cls, run: MonitorRun, loadings: Options) -> Self:
        """The errors have the proportions that were learnt for an hour, and one factor on them all.

        That factor makes a plan of the readings' own loggers, in these `loadings`, need the same burst on half of the
        length as the monitor's hourly watch does. So it stands for all that a plan leaves out: the hours that are
        averaged, the drift of demands, and what the model has wrong.
        """
        assert run.history is not None
        twin, normal = run.history.twin, run.history.normal
        sensors, usual, deviations = twin.sensors, DEFAULT_ERRORS["localisation"], np.sqrt(normal.noise)
        is_logger = sensors.is_pressure & ~sensors.is_boundary & np.isin(sensors.names, twin.network.junction_ids)
        errors = {
            "noise": float(np.median(deviations[is_logger])) if is_logger.any() else usual.noise,
            "flow_noise": float(np.median(deviations[sensors.is_meter]))
            if sensors.is_meter.any()
            else usual.flow_noise,
            "demand_error": twin.errors.demand_error * max(normal.demand_scale, FORECAST.least_demand_scale),
        }
        meters = [twin.network.link_ids[link] for link in sensors.elements[sensors.is_meter].tolist()]
        instruments: Any = {"flow_meters": meters} if meters else {}
        survey = Survey.of(twin.network, loadings | instruments | errors, localisation.USUAL_TIME, usual)
        planned = _least_flows_by_plan(survey, sensors.elements[is_logger])
        length = survey.leaky_length + TINY
        seen, foreseen = (
            np.quantile(each, 0.5, weights=length, method="inverted_cdf") for each in (run.least_flows, planned)
        )
        factor = float(np.clip(seen / foreseen, *FORECAST.factors))
        scaled = {name: float(f"{max(factor * error, FORECAST.least_error):.2g}") for name, error in errors.items()}
        scaled["demand_error"] = min(scaled["demand_error"], 1.0)
        districts = np.arange(len(twin.districts)) @ (twin.districts.shares_of_pipes(twin.network) > 0.5)
        return cls(instruments | scaled, run.night_deviations, districts, ALARMS.least_flow * twin.usual_demand)

    def are_found_at_night(self, pipes: Ints, flow: float, rng: np.random.Generator) -> Mask:
        """For a burst on each of these pipes, a draw of whether its district's balance shows it within two nights."""
        deviations = self.night_deviations[pipes]
        lasting, *own = rng.normal(size=(3, len(deviations)))
        first, second = np.sqrt(NIGHTS.lasting) * lasting + np.sqrt(1 - NIGHTS.lasting) * np.array(own)
        of_both = (flow / deviations + (first + second) / 2) / np.sqrt((1 + NIGHTS.lasting) / 2)
        return (np.maximum(flow / deviations + first, of_both) > NIGHTS.threshold) & (flow >= self.least_flow)


def _least_flows_by_plan(survey: Survey, junctions: Ints) -> Floats:
    """A reading and its baseline each have the survey's errors, so their difference has twice the covariance."""
    places = np.append(survey.instruments, junctions)
    errors = Gaussian(2 * Covariance(survey.against_baseline()).among(places))
    information = np.square(errors.whiten(survey.by_leak_at(places))).sum(axis=1)
    return np.sqrt(ALARMS.threshold / (information + TINY))
