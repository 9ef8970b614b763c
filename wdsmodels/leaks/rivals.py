"""A leak against its rivals, and the sensor that is likeliest to be off."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.hypotheses.leak import Leak
from wdsmodels.estimation.hypotheses.logger import SensorFault
from wdsmodels.estimation.hypotheses.rivals import RIVALS, log_weights, probabilities
from wdsmodels.leaks.loadings import Loadings
from wdsmodels.leaks.tuning import VERDICTS


class FaultySensor(NamedTuple):
    column: int
    offset: float
    """Its reading less the true value."""
    is_sure: bool


def weigh_rivals(loadings: Loadings, evidence: Evidence, of_leaks: float) -> tuple[dict[str, float], FaultySensor]:
    """The probability of each explanation, from the log evidence for leaks; and the likeliest faulty sensor."""
    weights = {"leak": of_leaks + np.log(Leak.prior)} | log_weights(RIVALS, loadings, evidence)
    faulty = _likeliest_fault(loadings, evidence, weights)
    if len(loadings.lasting_switch_effects()) > 1:
        weights = _tempered(weights)
    return probabilities(weights), faulty


def _tempered(weights: dict[str, float]) -> dict[str, float]:
    """Readings that also had to say which pumps run have been used twice. So log odds in favour of a leak are cut."""
    of_rivals = logsumexp([weight for name, weight in weights.items() if name != "leak"])
    log_odds = weights["leak"] - of_rivals
    return weights | {"leak": of_rivals + min(log_odds, VERDICTS.tempering * log_odds)}


def _likeliest_fault(loadings: Loadings, evidence: Evidence, weights: dict[str, float]) -> FaultySensor:
    """It is sure if its fault, alone or beside a leak, beats all else by far, and no other sensor's comes near."""
    fault = SensorFault()
    units = fault.units(loadings)
    alone = fault.of_sensors(loadings, evidence)
    beside_leak = fault.beside_a_leak(loadings, evidence, loadings.by_leak)
    either_way = np.logaddexp(alone.log_evidence, beside_leak.log_evidence)
    best = int(either_way.argmax())
    size = max(alone, beside_leak, key=lambda fits: fits.log_evidence[best]).sizes[best]

    log_prior = np.log(fault.prior / len(set(loadings.sensor_of.tolist())))
    of_others = logsumexp([weight for name, weight in weights.items() if name != fault.explanation.name])
    is_likely = either_way[best] + log_prior - of_others > np.log(VERDICTS.sure_odds)
    stands_out = softmax(either_way)[best] > VERDICTS.stands_out
    if is_likely and stands_out and abs(size) >= VERDICTS.least_offset:
        return FaultySensor(best, float(size * units[best]), is_sure=True)
    best = int(alone.log_evidence.argmax())
    return FaultySensor(best, float(alone.sizes[best] * units[best]), is_sure=False)
