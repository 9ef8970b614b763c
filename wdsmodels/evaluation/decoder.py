"""The evidence of `locate`, for the hundreds of cases of a trial."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.gaussian import TINY, Gaussian
from wdsmodels.estimation.hypotheses.leak import FlowPrior

_SHORT_LIST = 24  # pipes, a round figure chosen for speed


@dataclass(frozen=True, eq=False)
class Decoder:
    by_leak: Floats
    """Pipes × readings, for each L/s."""
    length: Floats
    """Of each pipe, which is its prior."""
    of_network: Floats
    of_sensors: Floats
    flow_prior: FlowPrior

    def weighed(self, readings: Floats) -> tuple[Floats, Floats]:
        """From cases × readings: each pipe's log evidence, cases × pipes; and each case's log odds of a leak.

        All pipes are screened with the errors as stated. Those on the short list are then weighed as `locate` does it,
        with the errors' sizes unknown, and rank ahead of the rest.
        """
        stated, unknown = (Evidence(readings, self.of_network, self.of_sensors, adaptive) for adaptive in (False, True))
        log_evidence = self.flow_prior.weigh(stated, self.by_leak[:, None]).log_evidence
        log_odds = np.empty(len(readings))
        for case, screened in enumerate(log_evidence):
            cut = np.sort(screened)[-_SHORT_LIST:][0]
            listed, evidence = screened >= cut - 1e-9, unknown.of_case(case)
            weighed = self.flow_prior.weigh(evidence, self.by_leak[listed, None]).log_evidence
            log_odds[case] = logsumexp(weighed, b=self.length[listed]) - evidence.of_nothing
            screened[listed] = weighed - weighed.min() + cut
        return log_evidence, log_odds

    def clearest(self, readings: Floats) -> Floats:
        """Of each case: the largest squared score of any pipe's leak, which the monitor sets against its threshold."""
        errors = Gaussian(self.of_network + self.of_sensors)
        signatures = errors.whiten(self.by_leak)
        scores = errors.whiten(readings) @ signatures.T / (np.linalg.norm(signatures, axis=1) + TINY)
        return np.square(np.maximum(scores, 0)).max(axis=1)
