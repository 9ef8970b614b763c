"""What an engineer must be able to rely on in a calibration."""

from pathlib import Path

import numpy as np
import pytest
from operated_town import LOGGERS, OPERATIONS, readings, town
from support import network

import wdsmodels

SUPPLY = OPERATIONS["reservoir"].model
MODEL = network(town(SUPPLY, roughness=140))


def all_of(material):
    return dict.fromkeys(MODEL.pipe_ids, material)


def by_code(done, code):
    return [each.quantities for each in done.warnings if each.code == code]


@pytest.mark.parametrize(
    ("material", "given", "least"), [("HPPE+FOIL", None, 110), ("CI_pre1930", None, 30), ("A", {"A": (95, 150)}, 95)]
)
def test_roughness_keeps_to_the_range_of_its_material(material, given, least):
    log = readings(town(SUPPLY, roughness=70), LOGGERS)
    done = wdsmodels.calibrate(MODEL, log, pipe_groups=all_of(material), roughness_ranges=given, suspects=0)
    assert done.groups[0]["plausible"][0] == least <= min(each["after"] for each in done.pipes)
    assert [each["groups"] for each in by_code(done, "roughness-at-limit")] == [[material]] * (least > 70)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Material;min;max\nroughness 140;120,5;150\n", None),
        ("group,low,high\nPE,110,150\n", "Unknown group of pipes 'PE'"),
        ("group,low,high\nroughness 140,150,110\n", "not 150 to 110"),
        ("group,low,high\nroughness 140,110,150\nroughness 140,90,150\n", "line 3"),
        ("group,c\nroughness 140,110\n", "needs the header"),
    ],
)
def test_a_file_of_ranges(cli, text, said):
    Path("town.inp").write_text(MODEL.inp)
    readings(MODEL.inp, LOGGERS)[:3].to_csv("log.csv")
    Path("ranges.csv").write_text(text)
    flags = "--pipe-groups roughness --roughness-ranges ranges.csv --suspects 0 --json"
    done = cli(f"calibrate --instance town.inp --readings log.csv {flags}")
    if said:
        assert (done.status, said in done.err) == (2, True), done.err
    else:
        assert done.json["calibration"]["groups"][1]["plausible"] == [120.5, 150]


@pytest.mark.parametrize(("shut_days", "suspects"), [(2, 0), (3, 1)])
@pytest.mark.slow
def test_a_suspect_must_help_on_days_that_were_not_fitted(shut_days, suspects):
    log = readings(MODEL.inp, LOGGERS, 3)
    log[: 24 * shut_days] = readings(MODEL.inp, LOGGERS, shut_days, closed={"S10": 0.0})
    done = wdsmodels.calibrate(MODEL, log, fit_until="2024-01-02 23:00")
    assert (len(done.suspects), len(by_code(done, "suspect-dropped"))) == (suspects, 1 - suspects)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.slow
def test_a_fitted_error_of_demand_hides_no_second_throttle(seed):
    def with_branches(first="", second=""):
        lines = f"[JUNCTIONS]\nX 0 4 day\nY 0 4 day\n[PIPES]\nx J03 X 50 100 140 {first}\ny J30 Y 50 100 140 {second}"
        return town(f"{SUPPLY}\n{lines}", roughness=140)

    log = readings(with_branches("250", "80"), [*LOGGERS, "X", "Y"], demand_error=0.3, seed=seed)
    done = wdsmodels.calibrate(network(with_branches()), log)
    assert {each.link: each.loss for each in done.suspects} == pytest.approx({"x": 250, "y": 80}, rel=0.35)


def test_an_offset_that_comes_and_goes_is_no_wrong_height():
    log = readings(MODEL.inp, LOGGERS)
    log["J11"] += 2
    log["J31"] -= np.where(log.index.hour % 4, 3.5, 1)
    causes = {
        each["cause"]: [*each["offsets"]]
        for each in by_code(wdsmodels.calibrate(MODEL, log, suspects=0), "large-offset")
    }
    assert causes == {"height": ["J11"], "model": ["J31"]}


@pytest.mark.parametrize(("option", "warnings"), [("", 0), ("Specific Gravity 1.02", 1), ("Pressure bar", 1)])
def test_a_model_that_epanet_2_2_would_run_otherwise_is_named(option, warnings):
    model = network(MODEL.inp + option)
    done = wdsmodels.calibrate(model, readings(model.inp, LOGGERS)[:2], suspects=0, pressure_unit="m")
    assert len(by_code(done, "epanet-version")) == warnings


def test_wntr_reads_the_typical_day_and_agrees(tmp_path):
    wntr = pytest.importorskip("wntr")
    operation = OPERATIONS["PRV"]
    log = readings(town(operation.real, demand=1.2), [*LOGGERS, "J00", "flow:in"])
    done = wdsmodels.calibrate(network(town(operation.model)), log, suspects=0)
    (path := tmp_path / "calibrated.inp").write_bytes(done.network.file)
    run = wntr.sim.EpanetSimulator(wntr.network.WaterNetworkModel(str(path))).run_sim(str(tmp_path / "run"))
    assert np.abs(run.node["pressure"][LOGGERS].to_numpy()[:24] - log[LOGGERS].to_numpy()).max() < 0.3
