"""The evidence for a cause, against the mean likelihood over draws from its prior."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from wdsmodels.estimation.evidence import Evidence
from wdsmodels.estimation.gaussian import log_mean
from wdsmodels.estimation.hypotheses.leak import FlowPrior
from wdsmodels.estimation.tuning import EVIDENCE

RNG = np.random.default_rng(0)
OF_NETWORK, OF_SENSORS = np.cov(RNG.normal(size=(6, 4))), np.diag(RNG.uniform(0.5, 1, 6))
SIGNATURES = RNG.normal(size=(4, 6))
RESIDUALS = 2.5 * SIGNATURES[0] + 2 * SIGNATURES[1] + RNG.normal(size=6)
STATED = Evidence(RESIDUALS, OF_NETWORK, OF_SENSORS, adaptive=False)
NORMAL = np.random.default_rng(1).normal(size=(400_000, 2))


def sampled(effects):
    """The log Bayes factor for a cause whose effect is one of these."""
    log_density = multivariate_normal(cov=OF_NETWORK + OF_SENSORS).logpdf
    return log_mean(log_density(RESIDUALS - effects)) - log_density(RESIDUALS)


@pytest.mark.parametrize("positive", [False, True])
def test_of_each_cause_alone(positive):
    sizes = np.abs(NORMAL[:, :1]) if positive else NORMAL[:, :1]
    expected = [log_mean([sampled(scale * sizes * each) for scale in (1, 3)]) for each in SIGNATURES]
    assert STATED.of_each(SIGNATURES, (1, 3), positive).log_evidence - STATED.of_nothing == pytest.approx(
        expected, abs=0.05
    )


def test_of_several_causes_at_once():
    assert STATED.of_all(2 * SIGNATURES[:2]) - STATED.of_nothing == pytest.approx(
        sampled(2 * NORMAL @ SIGNATURES[:2]), abs=0.05
    )


def test_of_two_leaks():
    fits = FlowPrior(np.array([2.0])).weigh(STATED, SIGNATURES[None, :2])
    expected = sampled(2 * np.abs(NORMAL) @ SIGNATURES[:2])
    assert fits.log_evidence - STATED.of_nothing == pytest.approx([expected], abs=0.05)


def test_of_one_cause_beside_another():
    fits = STATED.of_each_beside(2 * SIGNATURES[:1], SIGNATURES[1:2], np.zeros(1), scale=2.0)
    assert fits.log_evidence - STATED.of_nothing == pytest.approx([sampled(2 * NORMAL @ SIGNATURES[:2])], abs=0.05)


def test_each_inflation_of_the_errors_is_weighed_by_its_own_density():
    inflations = [(a, b) for a in EVIDENCE.network_inflations for b in EVIDENCE.sensor_inflations]
    log_priors = -np.log1p(np.log(inflations) ** 2).sum(axis=1)

    def marginal(of_cause):
        covariances = (a**2 * OF_NETWORK + b**2 * OF_SENSORS + of_cause for a, b in inflations)
        return logsumexp(log_priors + [multivariate_normal(cov=each).logpdf(RESIDUALS) for each in covariances])

    adaptive = Evidence(RESIDUALS, OF_NETWORK, OF_SENSORS, adaptive=True)
    found = adaptive.of_each(SIGNATURES[:1], [2.0]).log_evidence - adaptive.of_nothing
    assert found == pytest.approx([marginal(4 * np.outer(SIGNATURES[0], SIGNATURES[0])) - marginal(0)])


def test_a_probability_is_the_share_of_cases_in_which_it_is_right():
    rng = np.random.default_rng(2)
    causes, sizes = rng.integers(4, size=20_000), np.abs(rng.normal(size=(20_000, 1)))
    cases = sizes * SIGNATURES[causes] + rng.multivariate_normal(np.zeros(6), OF_NETWORK + OF_SENSORS, 20_000)
    evidence = Evidence(cases, OF_NETWORK, OF_SENSORS, adaptive=False)
    chances = softmax(evidence.of_each(SIGNATURES, [1.0], positive=True).log_evidence, axis=1)
    is_right, claimed = chances.argmax(axis=1) == causes, chances.max(axis=1)
    for cases_of_a_kind in (claimed < 0.5, (claimed > 0.5) & (claimed < 0.8), claimed > 0.8):
        assert is_right[cases_of_a_kind].mean() == pytest.approx(claimed[cases_of_a_kind].mean(), abs=0.02)
