"""A plan takes its errors from the user's readings, and what it forecasts is what the monitor then finds."""

from pathlib import Path

import numpy as np
import pytest
from monitored_town import SENSORS, TOWN, at, grid, series

import wdsmodels
from wdsmodels.evaluation.trials import LeakTrial
from wdsmodels.problems.options import Options
from wdsmodels.synthetic.scenario import PlantedLeak

LOGGERS = list(SENSORS[:-1])


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [LOGGERS, list(SENSORS)], ids=["pressures alone", "metered"])
@pytest.mark.parametrize("flow", [0.3, 1.0, 2.5])
def test_the_share_that_is_forecast_is_the_share_that_is_found(flow, sensors):
    rng, found = np.random.default_rng(0), []
    for pipe in rng.choice(TOWN.pipe_ids, 24).tolist():
        leak = PlantedLeak(pipe, flow, rng.uniform(7, 8), is_orifice=False)
        events = wdsmodels.monitor(TOWN, series(10, (leak,))[: at(leak.start + 46 / 24)][sensors]).events
        found.append(any(event.kind == "leak" for event in events))
    card = wdsmodels.evaluate(TOWN, LOGGERS, criteria=["detected"], readings=series(10)[sensors], leak_flow=flow)
    assert card.value("detected") == pytest.approx(np.mean(found), abs=0.25)


def test_a_baseline_has_as_much_error_as_the_reading_that_is_set_against_it():
    trial = LeakTrial(TOWN, Options(roughness_error=0.0, leak_flow=1e-6), 400, lambda: False)
    assert trial.cases.since_baseline.var(axis=0) == pytest.approx(2 * trial.cases.read.var(axis=0), rel=0.3)


@pytest.mark.slow
def test_noisier_loggers_give_a_plan_larger_errors_and_a_given_one_is_kept(cli):
    Path("town.inp").write_text(grid())
    rows = series(8)
    rows.to_csv("quiet.csv")
    (rows + np.random.default_rng(0).normal(0, 0.2, rows.shape) * (rows.columns != "flow:in")).to_csv("noisy.csv")
    command = "solve --instance town.inp --problem localisation --method greedy -k 2 --demand-error 0.07 --readings"
    quiet, noisy = (cli(f"{command} {name}.csv --json").json for name in ("quiet", "noisy"))
    (result,) = noisy["results"]
    assert (
        result["options"]["noise"]
        == noisy["errors_from_readings"]["noise"]
        > 4 * quiet["errors_from_readings"]["noise"]
    )
    assert (result["options"]["demand_error"], result["options"]["flow_meters"]) == (0.07, ["in"])
    assert "Taken from the readings: --flow-meters in" in " ".join(cli(f"{command} quiet.csv").out.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--problem pcenter --readings week.csv", "none is asked for"),
        ("--problem localisation --readings week.csv --until 2024-01-02", "over two days"),
        ("--problem localisation --timezone UTC", "goes with --readings"),
    ],
)
def test_readings_that_cannot_serve_a_plan_are_refused(cli, flags, message):
    Path("town.inp").write_text(grid())
    series(8).to_csv("week.csv")
    done = cli(f"solve --instance town.inp {flags}")
    assert (done.status, message in " ".join(done.err.split())) == (2, True), done.err
