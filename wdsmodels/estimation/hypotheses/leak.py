"""A leak has begun, or one has ended. Every metre of pipe is as likely as any other."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence, Fits
from wdsmodels.estimation.hypotheses.base import Comparison, Explanation, Hypothesis
from wdsmodels.estimation.tuning import EVIDENCE
from wdsmodels.network.model import Network


def log_priors_of_pipes(network: Network) -> Floats:
    length = network.length[network.pipes]
    return np.log(length / length.sum())


@dataclass(frozen=True, eq=False)
class FlowPrior:
    """Each leak's flow is half-normal, at one of some scales."""

    scales: Floats
    """In L/s, and equally likely."""
    total: float | None = None
    """The flow of all leaks together, if that is known."""
    roughness_error: float = 0.0
    """Where all pipes are rougher than the model's, a known flow acts like a larger one."""

    @classmethod
    def of(cls, usual_demand: float, total: float | None = None, roughness_error: float = 0.0) -> Self:
        if total:
            return cls(np.array([total]), total, roughness_error)
        return cls(np.multiply(EVIDENCE.flow_shares, max(usual_demand, 1.0)))

    def weigh(self, evidence: Evidence, signatures: Floats) -> Fits:
        """`signatures` is sets × leaks × residuals, for each L/s. The sizes are the flows: sets × leaks."""
        if self.total or signatures.shape[1] > 1:
            from wdsmodels.estimation.hypotheses.leak_sets import weigh_sets  # numba takes long to load

            return weigh_sets(evidence, signatures, self.scales, self.total, self.roughness_error)
        fits = evidence.of_each(signatures[:, 0], self.scales, positive=True)
        return fits._replace(sizes=fits.sizes[..., None])


class Leak(Hypothesis):
    explanation = Explanation("leak", "a leak")
    prior = 1.0

    def signatures(self, comparison: Comparison) -> Floats:
        return comparison.by_leak

    def of_pipes(self, comparison: Comparison, evidence: Evidence, signatures: Floats | None = None) -> Fits:
        """On the linear model, unless other signatures are given. The pipes' priors are not included."""
        signatures = self.signatures(comparison) if signatures is None else signatures
        return evidence.of_each(signatures, FlowPrior.of(comparison.usual_demand).scales, positive=True)

    def log_evidence(self, comparison: Comparison, evidence: Evidence) -> float:
        log_priors = log_priors_of_pipes(comparison.sensors.network)
        return float(logsumexp(self.of_pipes(comparison, evidence).log_evidence + log_priors))


class Repair(Leak):
    explanation = Explanation(
        "rise", "pressures that rose", "Pressures rose, as after a repair or with the two files swapped."
    )
    prior = 0.15  # a utility mostly knows of its repairs

    def signatures(self, comparison: Comparison) -> Floats:
        return -comparison.by_leak
