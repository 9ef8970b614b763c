"""One sensor is off by a constant; or, where nothing fits, each is off on its own."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence, Fits
from wdsmodels.estimation.gaussian import log_mean
from wdsmodels.estimation.hypotheses.base import Comparison, Explanation, Hypothesis
from wdsmodels.estimation.hypotheses.leak import FlowPrior, log_priors_of_pipes
from wdsmodels.estimation.tuning import EVIDENCE


def _only_if_seen(fits: Fits, signatures: Floats) -> Fits:
    """A sensor that has no residual is not suspected."""
    return fits._replace(log_evidence=np.where(signatures.any(axis=1), fits.log_evidence, -np.inf))


class SensorFault(Hypothesis):
    explanation = Explanation("logger", "a logger that is off")
    prior = 0.75  # hardly rarer than a leak
    scales = (0.1, 0.3, 1.0, 3.0)

    def units(self, comparison: Comparison) -> Floats:
        """What one unit of fault is for each sensor: a metre, or for a flow a share of the usual demand."""
        return np.where(comparison.sensors.is_flow, EVIDENCE.meter_fault * comparison.usual_demand, 1.0)

    def signatures(self, comparison: Comparison) -> Floats:
        return comparison.combined(lambda _: np.diag(self.units(comparison)))

    def of_sensors(self, comparison: Comparison, evidence: Evidence) -> Fits:
        """The sizes are in the `units`."""
        signatures = self.signatures(comparison)
        return _only_if_seen(evidence.of_each(signatures, self.scales), signatures)

    def beside_a_leak(self, comparison: Comparison, evidence: Evidence, by_leak: Floats) -> Fits:
        """A logger can be off while a leak runs, and would then draw the leak to its own doorstep."""
        log_priors = log_priors_of_pipes(comparison.sensors.network)
        tried = slice(None, None, len(by_leak) // EVIDENCE.most_links + 1)
        scale = float(np.median(FlowPrior.of(comparison.usual_demand).scales))
        signatures = self.signatures(comparison)
        return _only_if_seen(evidence.of_each_beside(signatures, by_leak[tried], log_priors[tried], scale), signatures)


class Scatter(Hypothesis):
    """The catch-all, without which the least bad of the others would be declared."""

    explanation = Explanation(
        "unexplained",
        "nothing that fits",
        "Nothing fits them: check the time, the units, the loggers' elevations and the model.",
    )
    prior = 0.15
    scales = (0.2, 0.6, 2.0, 6.0)

    def signatures(self, comparison: Comparison) -> Floats:
        return SensorFault().signatures(comparison)

    def log_evidence(self, comparison: Comparison, evidence: Evidence) -> float:
        signatures = self.signatures(comparison)
        return log_mean([evidence.of_all(scale * signatures) for scale in self.scales])
