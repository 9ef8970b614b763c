"""Nothing has happened: the stated errors explain the residuals."""

from wdsmodels.arrays import Floats
from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.hypotheses.base import Comparison, Explanation, Hypothesis


class Nothing(Hypothesis):
    explanation = Explanation("none", "nothing unusual")
    prior = 1.0  # whoever asks where a leak is suspects one, so the odds are even
    is_an_event = False

    def signatures(self, comparison: Comparison) -> Floats:
        return comparison.by_leak[:0]

    def log_evidence(self, comparison: Comparison, evidence: Evidence) -> float:
        return evidence.of_nothing
