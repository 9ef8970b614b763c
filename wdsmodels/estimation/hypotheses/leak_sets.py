"""The evidence for several leaks at once, or for leaks whose total flow is known."""

import math

import numpy as np

from wdsmodels.arrays import Floats, Ints
from wdsmodels.compiled import kernel
from wdsmodels.estimation.evidence import Evidence, Fits
from wdsmodels.estimation.gaussian import TINY
from wdsmodels.small_matrices import invert

_NEGLIGIBLE = 30  # in log evidence, below the largest term
_LEAST_SLACK = 1e-3  # of a known flow, so that its precision is finite


def weigh_sets(
    evidence: Evidence, signatures: Floats, scales: Floats, total: float | None, roughness_error: float
) -> Fits:
    """As `bayes_factor`, for a vector of flows q ~ N(0, scale² I), cut off at 0.

    With the scores u and the posterior precision A = SC⁻¹Sᵀ + I/scale², the flows are A⁻¹u, and the Bayes factor is
    exp(uᵀA⁻¹u / 2) / √det(scale² A). It is multiplied by the chance that all flows are positive, taken leak by leak,
    over that chance a priori. A known total is one more reading, of Σq. Head loss goes with roughness to the power of
    about 2, so that reading errs by twice the error of roughness.
    """
    if total:
        slack = np.maximum(2 * roughness_error * evidence.network_inflations, _LEAST_SLACK) * total
        total_precisions = slack**-2
    else:
        total_precisions = np.zeros(len(evidence.precisions))
    rotated = evidence.rotated(signatures)
    arguments = evidence.residuals, evidence.precisions, evidence.of_inflations, scales, total or 0.0, total_precisions
    return Fits(*_weigh(rotated, *arguments))


@kernel
def _weigh(
    signatures: Floats,
    residuals: Floats,
    precisions: Floats,
    of_inflations: Floats,
    scales: Floats,
    total: float,
    total_precisions: Floats,
) -> tuple[Floats, Floats, Ints]:
    sets, leaks, readings = signatures.shape
    log_evidence, best_flows, best_inflations = np.empty(sets), np.zeros((sets, leaks)), np.zeros(sets, np.int64)
    scores, flows = np.empty(leaks), np.empty(leaks)
    information, posterior = np.empty((leaks, leaks)), np.empty((leaks, leaks))
    inverse, work = np.empty((leaks, leaks)), np.empty((leaks, leaks))
    # Given a total Q of n flows, each is N(Q/n, Q²(n − 1)/n) a priori: 1/√(n(n − 1)) deviations above 0.
    prior_positive = 0.5 * math.erfc(-1 / np.sqrt(2.0 * leaks * (leaks - 1) + TINY)) if total else 0.5
    for index in range(sets):
        rows = signatures[index]
        largest, scaled_sum = -np.inf, 0.0
        for inflation, total_precision in enumerate(total_precisions):
            for one in range(leaks):
                score = total_precision * total
                for reading in range(readings):
                    score += rows[one, reading] * precisions[inflation, reading] * residuals[reading]
                scores[one] = score
                for other in range(one + 1):
                    product = total_precision
                    for reading in range(readings):
                        product += rows[one, reading] * precisions[inflation, reading] * rows[other, reading]
                    information[one, other] = product
            for scale in scales:
                for one in range(leaks):
                    for other in range(one + 1):
                        posterior[one, other] = information[one, other] + (one == other) / scale**2
                term = of_inflations[inflation] - 0.5 * invert(posterior, inverse, work) - leaks * np.log(scale)
                for one in range(leaks):
                    flows[one] = 0.0
                    for other in range(leaks):
                        flows[one] += inverse[one, other] * scores[other]
                    term += 0.5 * flows[one] * scores[one]
                if total:  # times the density of the total's reading, over its prior's, N(0, n · scale²)
                    term += 0.5 * (np.log(total_precision * leaks * scale**2) + 1 / leaks - total_precision * total**2)
                if term < largest - _NEGLIGIBLE:
                    continue
                for one in range(leaks):
                    positive = 0.5 * math.erfc(-flows[one] / np.sqrt(2 * inverse[one, one]))
                    term += np.log(max(positive, TINY) / prior_positive)
                if term > largest:
                    scaled_sum *= np.exp(largest - term)
                    largest = term
                    best_inflations[index] = inflation
                    for one in range(leaks):
                        best_flows[index, one] = max(flows[one], 0.0)
                scaled_sum += np.exp(term - largest)
        log_evidence[index] = largest + np.log(scaled_sum / len(scales))
    return log_evidence, best_flows, best_inflations
