"""The rivals of a leak. `locate` weighs all that are listed here, and `monitor` each that `is_an_event`."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np
from scipy.special import softmax

from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.hypotheses.base import Comparison, Explanation, Hypothesis
from wdsmodels.estimation.hypotheses.leak import Leak, Repair
from wdsmodels.estimation.hypotheses.logger import Scatter, SensorFault
from wdsmodels.estimation.hypotheses.nothing import Nothing
from wdsmodels.estimation.hypotheses.operation import Throttle, WrongDemand, WrongHeads, WrongSwitch

RIVALS: list[Hypothesis] = [
    Nothing(),
    SensorFault(),
    Repair(),
    WrongHeads(),
    WrongDemand(),
    Throttle(),
    WrongSwitch(),
    Scatter(),
]

Cause = TypeVar("Cause", bound=Hashable)


def explanations() -> dict[str, Explanation]:
    return {each.explanation.name: each.explanation for each in (Leak(), *RIVALS)}


def log_weights(hypotheses: Iterable[Hypothesis], comparison: Comparison, evidence: Evidence) -> dict[str, float]:
    """ln Σ prior · evidence, over the hypotheses of each explanation, by its name."""
    weights: dict[str, float] = {}
    for hypothesis in hypotheses:
        name = hypothesis.explanation.name
        weight = np.log(hypothesis.prior) + hypothesis.log_evidence(comparison, evidence)
        weights[name] = float(np.logaddexp(weights.get(name, -np.inf), weight))
    return weights


def probabilities(weights: Mapping[Cause, float]) -> dict[Cause, float]:
    """Bayes' rule, from log weights."""
    return dict(zip(weights, softmax(list(weights.values())).tolist(), strict=True))
