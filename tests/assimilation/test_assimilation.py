import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support import LOOP, network

import wdsmodels
from wdsmodels.assimilation import assimilator as estimator
from wdsmodels.estimation.kalman import Belief
from wdsmodels.hydraulics.snapshot import snapshot

OWN = np.array([4.0, 6, 3, 5])


def loop_state(demands):
    lines = (f"{node} {demand:.12f}" for node, demand in zip("ABCD", demands, strict=True))
    return snapshot(network("\n".join([LOOP, "[DEMANDS]", *lines])))


def test_the_update_is_the_gaussian_posterior_over_several_steps():
    rng, size, kept = np.random.default_rng(0), 12, 0.8
    belief = Belief(np.zeros(size), rng.uniform(0.5, 2, size), rng.normal(size=(size, 1)), np.empty((size, 0)))
    stationary = np.diag(belief.variance) + belief.shared @ belief.shared.T
    mean, covariance = belief.mean, stationary
    for readings in (3, 1, 4):
        jacobian, values, noise = (
            rng.normal(size=(readings, size)),
            rng.normal(size=readings),
            rng.uniform(0.1, 1, readings),
        )
        belief = belief.faded(np.full(size, kept))
        belief = belief.given(jacobian, values - jacobian @ belief.mean, np.diag(noise**2), np.full(size, -np.inf))
        prior_precision = np.linalg.inv(kept**2 * covariance + (1 - kept**2) * stationary)
        covariance = np.linalg.inv(prior_precision + jacobian.T @ (jacobian / noise[:, None] ** 2))
        mean = covariance @ (prior_precision @ (kept * mean) + jacobian.T @ (values / noise**2))
        np.testing.assert_allclose(belief.mean, mean, atol=1e-10)
        np.testing.assert_allclose(belief.deviation(), np.sqrt(covariance.diagonal()), atol=1e-10)


@pytest.mark.parametrize(("truth", "error"), [([5, 8, 2, 6.5], 0.3), ([9, 9, 0, 0], 1.0)])
def test_a_step_minimises_equation_6_with_demands_of_0_or_more(truth, error, monkeypatch):
    monkeypatch.setattr(estimator, "STEPS", estimator.StepRules(converged=1e-5))
    state = loop_state(truth)
    readings, noise = np.array([*state.pressure[[1, 3]] + [0, 0.1], state.flow[0] * 1e3]), np.array([0.05, 0.02, 0.3])
    precision = np.linalg.inv(np.diag((error * OWN) ** 2) + 0.15**2 * np.outer(OWN, OWN))

    def equation_6(demands):
        state = loop_state(demands)
        residual = (np.array([*state.pressure[[1, 3]], state.flow[0] * 1e3]) - readings) / noise
        return residual @ residual + (demands - OWN) @ precision @ (demands - OWN)

    best = minimize(equation_6, OWN, bounds=[(0, None)] * 4, method="SLSQP", options={"ftol": 1e-10, "eps": 1e-5})
    settings = {"pressure_noise": 0.05, "flow_noise": 0.3, "noise": {"D": 0.02}, "demand_error": error}
    with wdsmodels.Assimilator(network(LOOP), **settings) as assimilator:
        estimate = assimilator.step("0:00", {"B": readings[0], "D": readings[1]}, {"RA": readings[2]})
    np.testing.assert_allclose(estimate.demand, best.x, atol=0.02)
    assert (estimate.demand.min() < 1e-6) == (0 in truth)
    assert (estimate.demand_deviation < np.hypot(error, 0.15) * OWN).all()


def test_without_readings_it_follows_the_models_own_tanks_and_pumps():
    net = wdsmodels.load("net1")
    with wdsmodels.Assimilator(net) as assimilator:
        for hour in range(0, 24, 3):
            estimate = assimilator.step(f"{hour}:00", {"10": np.nan})
            np.testing.assert_allclose(estimate.pressure, snapshot(net, f"{hour}:00").pressure, atol=1e-3)
        with pytest.raises(wdsmodels.InputError, match="20:00 is not after 21:00"):
            assimilator.step("20:00")


def test_an_outlier_is_skipped_and_a_failed_step_keeps_the_prior(monkeypatch):
    pressures = dict(zip("ABCD", loop_state(OWN * 1.2).pressure, strict=True))
    with wdsmodels.Assimilator(network(LOOP), pressure_noise=0.02, memory=np.inf) as assimilator:
        first = assimilator.step(0, pressures | {"C": pressures["C"] + 3})
        assert first.outliers == ("C",)
        assert first.demand.sum() == pytest.approx(1.2 * 18, rel=0.03)
        with monkeypatch.context() as patch:
            patch.setattr(estimator, "STEPS", estimator.StepRules(converged=-1))
            failed = assimilator.step(900, pressures)
        assert not failed.converged
        np.testing.assert_allclose(failed.demand, first.demand)
        assert assimilator.step(1800, pressures).converged


def test_a_file_with_disorder_and_a_held_out_sensor(cli):
    Path("net.inp").write_text(LOOP)
    state = loop_state(OWN * 1.3)
    a, b, c, d = state.pressure.round(3)
    rows = [f"00:30,{a},,{c},{d},23.4", f"00:00,,{b},{c},{d},23.4", f"00:15,{a},,{c},,", f"00:15,{a},{b},,,"]
    Path("r.csv").write_text("\n".join(["time,A,B,C,D,flow:RA", *(f"2024-05-01 {row}" for row in rows)]))
    document = cli("assimilate --instance net.inp --readings r.csv --validate C --noise 0.05 --json --out out").json
    assert all(text in " ".join(document["warnings"]) for text in ("out of order", "repeats 1 timestamp", "gaps"))
    (held_out,) = [row for row in document["assimilation"]["residuals"] if row["held_out"]]
    assert held_out["sensor"] == "C"
    assert held_out["residual"] < held_out["residual_of_model"] / 5
    header, *steps = csv.reader(Path("out/results-demand.csv").read_text().splitlines())
    assert (header[1:], [step[0][-5:] for step in steps]) == (list("ABCD"), ["00:00", "00:15", "00:30"])
    assert sum(map(float, steps[-1][1:])) == pytest.approx(23.4, rel=0.02)


@pytest.mark.slow
def test_in_a_trial_assimilation_beats_the_model_and_the_readings(cli):
    trial = cli("assimilate --instance net3 --hours 6 --seeds 2 --workers 1 --truth wntr --json").json["trial"]
    errors = {name: each.get("at_sensors", {}).get("mean") for name, each in trial["strategies"].items()}
    for name in ("synchronous", "random", "clustered", "exact"):
        assert errors[name] < min(errors["no assimilation"], errors["raw readings"])
    between = {name: each.get("between_uploads", {}).get("mean") for name, each in trial["strategies"].items()}
    assert between["exact"] < between["synchronous, held"]
