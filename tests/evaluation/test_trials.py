import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest
from support import LOOP, network, random_network

import wdsmodels
from wdsmodels.evaluation.trials import FIGURES, TrialEstimate, Trials


def test_small_errors_on_full_hydraulics_leave_the_pressure_error_that_the_objective_predicts():
    options = {"time": ["0:00", "6:00"], "noise": 0.002, "offset": 0.004, "demand_error": 0.01, "level_error": 0.02}
    options |= {"roughness_error": 0.01, "flow_meters": ["9"], "flow_noise": 0.1, "tank_levels": ["2"]}
    net, sensors = wdsmodels.load("net1"), np.array([2, 7])
    errors = Trials(net, options, 1000).giving("pressure-error").outcomes(sensors)["pressure-error"]
    predicted = wdsmodels.build_problem(net, "calibration", k=2, **options).objective(sensors)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(predicted, rel=0.06)


def test_a_plain_leak_is_found_and_a_tiny_one_only_as_often_as_a_false_alarm():
    net, everywhere = network(LOOP), np.arange(4)
    exact = {"noise": 1e-4, "demand_error": 0, "roughness_error": 0, "leak_flow": 0.2}
    plain = Trials(net, exact, 100).giving("found").estimates(everywhere)
    assert (plain["detected"].value, plain["found"].value, plain["miss"].value) == (1, 1, 0)
    assert 175 <= plain["search-length"].value <= 300  # half of the one pipe
    tiny = Trials(net, {"leak_flow": 1e-4}).giving("found").estimates(everywhere)
    assert tiny["detected"].value == pytest.approx(0.05, abs=0.04)


def test_the_interval_of_a_share_is_wilsons():
    assert TrialEstimate.of(np.arange(50) < 7)[1:] == pytest.approx(
        binomtest(7, 50).proportion_ci(method="wilson"), abs=1e-4
    )


@pytest.mark.slow
def test_each_problem_beats_random_layouts_at_its_own_job():
    net, rng = random_network(1, 60, 12), np.random.default_rng(0)
    others = [rng.choice(net.junction_ids, 5, replace=False).tolist() for _ in range(5)]
    for problem, figure in (("localisation", "miss"), ("calibration", "pressure-error")):
        card = wdsmodels.evaluate(
            net, wdsmodels.solve(net, problem, "greedy", k=5, installable=False), *others, criteria=[figure]
        )
        ours, *random = card.results
        low, high = ours.details["interval"]
        assert low < ours.objective < high < np.median([each.objective for each in random])


def test_a_front_gives_the_fewest_loggers_that_reach_a_target(cli):
    command = "front --instance net1 --problem calibration --method greedy -k 1:4 --trials 60 --leak-flow 30"
    first = cli(f"{command} --json --out out").json
    errors = [point["pressure-error"]["value"] for point in first["trials"]["points"]]
    assert (errors[3] < errors[1] < errors[0], first["trials"]["fewest"]) == (True, None)
    assert not any("ignored" in warning for warning in first["warnings"])
    rows = list(csv.DictReader(Path("out/results-trials.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["pressure-error"]) for row in rows] == pytest.approx(errors)
    assert set(FIGURES) <= rows[0].keys()
    assert ": 2 loggers." in cli(f"{command} --target pressure-error={errors[1] * 1.001} --target detected=1%").out
    assert "None of these counts reaches" in cli(f"{command} --target pressure-error=0.001").out


def test_other_fronts_have_trials_only_on_request(cli):
    command = "front --instance net1 --problem coverage -k 2 --json"
    assert "trials" not in cli(command).json
    tried = cli(f"{command} --trials 40 --leak-flow 0.001").json
    assert tried["trials"]["conditions"]["leaks"]["leak_flow"] == 0.001
    assert any("too small" in warning for warning in tried["warnings"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("calibration --target found", "FIGURE=VALUE"),
        ("calibration --target fond=0.5", "Did you mean 'found'"),
        ("calibration --target found=80", "a share"),
        ("calibration --target miss=30%", "metres"),
        ("calibration --target miss=3 --target miss=4", "two targets"),
        ("calibration --target miss=3 --trials 0", "cannot be 0"),
        ("calibration --trials 3", "from 20"),
        ("segmentation --trials 50", "pressure sensors"),
    ],
)
def test_bad_targets(flags, cause, cli):
    run = cli(f"front --instance net1 -k 1:2 --problem {flags}")
    assert (run.status, cause in run.err) == (2, True), run.err
