"""The algebra of normal errors, against SciPy's distributions and against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import halfnorm, multivariate_normal, norm

from wdsmodels.estimation.gaussian import Gaussian, across, bayes_factor

RNG = np.random.default_rng(0)
COVARIANCE = np.cov(RNG.normal(size=(5, 9)))
RESIDUALS, SIGNATURE = RNG.normal(size=(2, 5))
ERRORS = Gaussian(COVARIANCE)


def test_the_deviance_is_that_of_the_density():
    log_density = multivariate_normal(cov=COVARIANCE).logpdf(RESIDUALS)
    assert ERRORS.deviance(RESIDUALS) == pytest.approx(-2 * log_density - 5 * np.log(2 * np.pi))
    assert ERRORS.precision @ COVARIANCE == pytest.approx(np.eye(5), abs=1e-12)


def test_whitened_and_studentised_draws_are_standard():
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(5), COVARIANCE, 20_000)
    assert np.cov(ERRORS.whiten(draws).T) == pytest.approx(np.eye(5), abs=0.04)
    assert np.std([ERRORS.studentised(draw) for draw in draws], axis=0) == pytest.approx(1, abs=0.03)


def test_a_gap_is_filled_with_its_regression_on_the_rest():
    present = np.array([True, False, True, False, True])
    slopes = np.linalg.solve(COVARIANCE[np.ix_(present, present)], COVARIANCE[np.ix_(present, ~present)])
    filled = ERRORS.filled(np.where(present, RESIDUALS, np.nan), present)
    assert filled[~present] == pytest.approx(RESIDUALS[present] @ slopes)
    assert filled[present] == pytest.approx(RESIDUALS[present])


def test_what_lies_across_a_signature_has_none_of_its_size():
    assert ERRORS.size(SIGNATURE, 3 * SIGNATURE) == pytest.approx(3)
    assert ERRORS.size(SIGNATURE, across(SIGNATURE, np.eye(5), ERRORS)) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("scale", [0.3, 2.0])
@pytest.mark.parametrize(("positive", "prior"), [(False, norm), (True, halfnorm)])
def test_a_bayes_factor_is_the_integral_over_the_size(scale, positive, prior):
    density = multivariate_normal(cov=COVARIANCE).pdf

    def weighted(size):
        return prior.pdf(size, scale=scale) * density(RESIDUALS - size * SIGNATURE) / density(RESIDUALS)

    integral = quad(weighted, -20, 0)[0] + quad(weighted, 0, 20)[0]
    weights = np.linalg.solve(COVARIANCE, SIGNATURE)
    found = bayes_factor(weights @ RESIDUALS, weights @ SIGNATURE, scale, positive)
    assert found == pytest.approx(np.log(integral), abs=1e-6)
