"""How often a closed pipe could be noticed at best, in a network of one loading. A part of reports/calibration.md."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

import wdsmodels
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.fitting import OF_VALUES, Fit, Target
from wdsmodels.calibration.hydrants import hydrant_flows
from wdsmodels.calibration.replica import Replica
from wdsmodels.calibration.settings import Assumptions
from wdsmodels.estimation.alterations import Anomaly, LinkState
from wdsmodels.estimation.observations import observe
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.synthetic.surveys import SurveyErrors, survey

HOURS, SOUND_CASES, CASES_EACH = 24, 1000, 3


def noticed(network: wdsmodels.Network, loggers: np.ndarray, errors: SurveyErrors) -> tuple[np.ndarray, np.ndarray]:
    """Of each planted closure: whether the likelihood ratio of the day's means gives it away, and its move in m.

    The ratio is averaged over every closure that moves a logger by 0.5 m, each linearised at its own state.
    Its threshold gives 5% of false alarms.
    """
    rng, rows, reading = np.random.default_rng(0), np.array([0]), ReadingSettings()
    observed = observe(survey(network, loggers, errors, rng, hours=range(1)).readings, network, reading)
    data = FieldData(observed, hydrant_flows(None, observed, reading)[0], None)
    of_means = {"noise": errors.noise / HOURS**0.5, "demand_error": errors.demand_error / HOURS**0.5}
    told = Assumptions(
        {"roughness_error": errors.roughness_error, "offset": errors.offset} | of_means, errors.group_error
    )
    with Replica(data) as replica:
        replica.follow(data.run(network, rows).conditions)
        target = Target(replica, rows, np.ones((1, len(loggers)), dtype=bool), told.errors(replica.formula), {})
        unknowns = told.unknowns(network, replica.formula, None)
        sound, closures = target.at(unknowns, origin := unknowns.origin()), {}
        for link in network.pipes.tolist():
            shut = replace(unknowns, anomalies=(Anomaly(link, LinkState.CLOSED),))
            if not replica.cuts_off_demand(shut.alteration(origin)):
                state = target.at(shut, origin)
                if (move := np.abs(state.derivatives.modelled - sound.derivatives.modelled).max()) >= 0.5:
                    closures[state] = move

        def drawn(state: Fit) -> np.ndarray:
            true = replica.predict(state.unknowns.alteration(rng.standard_normal(len(origin))), rows)[0]
            return rng.multivariate_normal(true, state.covariance_as_given.matrix(without=OF_VALUES))

        means = np.array([drawn(state) for state in [sound] * SOUND_CASES + [*closures] * CASES_EACH])

    def likelihood(state: Fit) -> np.ndarray:
        scatter = state.covariance_as_given.gaussian
        misfit = np.square(scatter.whiten(means - state.derivatives.modelled)).sum(axis=1)
        return -misfit / 2 - np.log(scatter.factor.diagonal()).sum()

    ratio = logsumexp([likelihood(state) for state in closures], axis=0) - likelihood(sound)
    return ratio[SOUND_CASES:] > np.quantile(ratio[:SOUND_CASES], 0.95), np.tile([*closures.values()], CASES_EACH)
