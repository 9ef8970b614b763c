"""The network is run otherwise than the model. All of these together are about as likely as a logger's fault."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.gaussian import log_mean
from wdsmodels.estimation.hypotheses.base import Comparison, Explanation, Hypothesis
from wdsmodels.estimation.jacobian import Jacobian
from wdsmodels.estimation.tuning import EVIDENCE
from wdsmodels.hydraulics.link_slopes import Law

RUN_OTHERWISE = Explanation(
    "operation",
    "another level, setting, valve or demand",
    "They fit better a network that is run otherwise than the model: a tank's level, a source's head, a valve, or the "
    "overall demand.",
)
_STILL = 1e-5  # m³/s: a link with less has no flow to throttle


class WrongHeads(Hypothesis):
    """A source, a tank or a pressure valve is at another head, in metres: one of them, or all at once."""

    explanation = RUN_OTHERWISE
    prior = 0.15
    scales = (0.3, 1.5)

    def signatures(self, comparison: Comparison) -> Floats:
        return comparison.combined(lambda jacobian: jacobian.by_head)

    def log_evidence(self, comparison: Comparison, evidence: Evidence) -> float:
        heads = self.signatures(comparison)
        if not heads.any():
            return -np.inf
        together = log_mean([evidence.of_all(scale * heads) for scale in self.scales])
        return log_mean([super().log_evidence(comparison, evidence), together])


class WrongDemand(WrongHeads):
    """All demands are up or down together, by more than their stated error, and the tanks have moved with them."""

    is_an_event = False

    def signatures(self, comparison: Comparison) -> Floats:
        def swing(jacobian: Jacobian) -> Floats:
            consumption = np.maximum(jacobian.state.demand, 0)
            return EVIDENCE.demand_swing * jacobian.by_demand_share(consumption).sum(axis=0, keepdims=True)

        return np.vstack((super().signatures(comparison), comparison.combined(swing)))


class Throttle(Hypothesis):
    """One link loses more head or less, as the square of its flow. Its size is that loss at its most, in metres."""

    explanation = RUN_OTHERWISE
    prior = 0.15
    scales = (0.3, 3.0)

    def signatures(self, comparison: Comparison) -> Floats:
        largest = np.max([np.abs(jacobian.state.flow) for jacobian in comparison.jacobians], axis=0)
        links = np.flatnonzero(largest > _STILL)
        links = links[:: len(links) // EVIDENCE.most_links + 1]

        def throttled(jacobian: Jacobian) -> Floats:
            share = jacobian.state.flow[links] / largest[links]
            loses_head = jacobian.state.links.law[links] == Law.HEAD_LOSS
            return jacobian.by_link[links] * (share * np.abs(share) * loses_head)[:, None]

        return comparison.combined(throttled)


class WrongSwitch(Hypothesis):
    """A pump or a controlled valve that has no meter is in its other state."""

    explanation = RUN_OTHERWISE
    prior = 0.3
    is_an_event = False

    def signatures(self, comparison: Comparison) -> Floats:
        return comparison.switch_effects()
