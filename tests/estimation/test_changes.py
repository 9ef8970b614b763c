"""Steps and ramps, against a least-squares fit of each."""

import numpy as np
import pytest

from wdsmodels.estimation.changes import Series, clear_step, correlation_times, has_passed, onset_of


@pytest.mark.parametrize("kind", ["steps", "ramps"])
def test_a_scan_is_a_fit_at_each_row(kind):
    rng, rows = np.random.default_rng(0), np.arange(30)
    values, regressors = rng.normal(size=30), np.column_stack((np.ones(30), rng.normal(size=30)))
    scan = getattr(Series(values, regressors), kind)()
    _, (without,), *_ = np.linalg.lstsq(regressors, values)
    for row in range(1, 28):
        shape = rows >= row if kind == "steps" else np.maximum(rows - row, 0)
        sizes, (left,), *_ = np.linalg.lstsq(np.column_stack((regressors, shape)), values)
        assert (scan.sizes[row], scan.gains[row]) == pytest.approx((sizes[-1], without - left))


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_told_from_a_ramp(seed):
    hours, noise = np.arange(200), np.random.default_rng(seed).normal(0, 0.1, 200)
    step, ramp = onset_of((hours >= 120) + noise, 6), onset_of(np.maximum(hours - 80, 0) / 100 + noise, 6)
    assert (step.step, step.is_sudden, ramp.is_gradual) == (120, True, True)
    assert ramp.ramp == pytest.approx(80, abs=6)
    assert not onset_of(np.maximum(hours - 190, 0) / 4 + noise, 6).is_sudden


def test_noise_has_no_clear_step_and_a_large_one_is_found():
    rng, level = np.random.default_rng(0), np.ones((40, 1))
    assert not any(clear_step(rng.normal(0, 0.1, 40), level) for _ in range(500))
    assert clear_step(rng.normal(0, 0.1, 40) - (np.arange(40) >= 25), level).row == 25


def test_a_pulse_has_passed_and_a_step_has_not():
    assert (has_passed(np.repeat([1.0, 0], 6)), has_passed(np.ones(12))) == (True, False)


def test_the_correlation_time_of_an_autoregression():
    series = np.random.default_rng(0).normal(size=(20_000, 1))
    for row in range(1, len(series)):
        series[row] += 0.6 * series[row - 1]
    assert correlation_times(series) == pytest.approx([1.6 / 0.4], rel=0.1)
