"""`calibrate`: its fit, its deviations, its validation and its refusals."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, needs_data, network
from surveyed_town import HOURS, LOGGERS, ROUGHNESS, WITH_THE_MODELS_SETTING, calibrate, survey, town

import wdsmodels
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.hydrants import hydrant_flows
from wdsmodels.estimation.observations import observe
from wdsmodels.network.reading_settings import ReadingSettings
from wdsmodels.reporting.calibration_views import describe
from wdsmodels.reporting.report import Report
from wdsmodels.synthetic import surveys


@pytest.mark.parametrize(
    ("formula", "factors", "units"), [("H-W", (0.75, 0.9), "GPM"), ("D-W", (5, 3), "LPS"), ("C-M", (1.3, 1.1), "LPS")]
)
def test_groups_and_offsets_are_recovered_despite_an_outlier(formula, factors, units):
    readings = survey(town(formula, factors, units=units))
    readings["J12"] += 0.4
    readings.loc["6:00", "J30"] -= 6
    done = calibrate(readings, town(formula, units=units), roughness_error=0, noise=0.02, demand_error=0, suspects=0)
    truth = {own: own * factor for own, factor in zip(ROUGHNESS[formula], factors, strict=True)}
    for group in done.groups:
        assert abs(group["after"] - truth[round(group["before"], 6)]) < 4 * group["deviation"] < group["after"]
    assert done.offsets == pytest.approx(dict.fromkeys(LOGGERS, 0) | {"J12": 0.4}, abs=0.05)
    assert done.fit["outliers"] == 1
    assert done.validation["times"]["after"]["rmse"] < 0.05 < done.validation["times"]["before"]["rmse"]


def test_the_deviations_are_those_that_evaluate_predicts():
    model, times = network(town()), ["6:00", "18:00"]
    options = {"roughness_error": 0, "group_error": 0.2, "noise": 0.5, "offset": 0, "demand_error": 0, "suspects": 0}
    done = calibrate(survey(town(), hours=[6, 18], noise=0), loggers=WITH_THE_MODELS_SETTING, **options)
    card = wdsmodels.evaluate(model, LOGGERS, criteria=["a-optimal"], time=times, sigma=0.5, prior=0.2)
    assert np.mean([each["deviation"] for each in done.groups]) == pytest.approx(card.results[0].objective, rel=1e-3)


@pytest.mark.parametrize(("true_level", "read"), [(0, 0.1), (0.05, -0.03)])
def test_the_pressures_say_whether_a_tank_near_its_floor_is_empty(true_level, read):
    def model(level):
        return town(more=f"[TANKS]\nT 75 {level} 0 5 500 0\n[PIPES]\noutlet T J33 100 150 130")

    readings = survey(model(true_level)).assign(T=read)
    assert (survey(model(0)) - survey(model(0.05))).abs().max(axis=1).min() > 2
    done = calibrate(readings, model(2), suspects=0)
    assert done.validation["fitted"]["after"]["largest"] < 0.2
    assert any("T is about full or empty in 8 of the 8 rows" in each for each in done.warnings)


def test_demand_by_zone_is_fitted_and_written():
    readings = survey(town(demand=1.3), [*LOGGERS, "flow:R-J00", "flow:V"])
    done = calibrate(readings, fit_demand=True, suspects=0, demand_error=0.02)
    assert [each["after"] for each in done.zones] == [pytest.approx(1.3, abs=0.03)]
    assert network(done.network.inp).base_demand.sum() == pytest.approx(
        network(town(demand=1.3)).base_demand.sum(), 0.03
    )


def test_a_hydrant_test_is_a_known_demand():
    drawn = "[PATTERNS]\ntest 0 0 0 1 0 0 0 0\n[DEMANDS]\nJ33 1.5 day\nJ33 10 test"
    tests = [{"id": "J33", "start": "8:30", "end": "9:30", "flow (m3/h)": 36}]
    done = calibrate(survey(town(more=drawn)), hydrants=tests, suspects=0)
    assert done.validation["fitted"]["before"]["largest"] < 0.1
    with pytest.raises(wdsmodels.InputError, match=r"line 2: Unknown junction 'J330'. Did you mean .*\?$"):
        calibrate(survey(town()), hydrants=[tests[0] | {"id": "J330"}])


@pytest.mark.parametrize("heading", ["flow (m3/h)", "Flow [m³/h]", "flow\uff08m3/h\uff09"])
def test_a_hydrants_unit_is_read_from_its_heading(heading):
    test = {"id": "J33", "start": "8:30", "end": "9:30", heading: 36}
    flows = hydrant_flows([test], observe(survey(town()), network(town())), ReadingSettings())[0]
    assert flows.sum() == pytest.approx(0.01)


def test_a_column_of_hydrant_tests_that_is_not_read_is_named():
    test = {"id": "J33", "start": "8:30", "end": "9:30", "flow": 10, "unit": "gpm"}
    (warning,) = hydrant_flows([test], observe(survey(town()), network(town())), ReadingSettings())[1]
    assert "the column 'unit' is not used" in warning


def test_a_short_hydrant_test_in_a_long_survey_is_among_the_fitted_rows():
    observed = observe(survey(town(), hours=range(200)), network(town()))
    for hour in range(40, 48):
        test = {"id": "J33", "start": f"{hour - 1}:30", "end": f"{hour}:30", "flow": 10}
        data = FieldData(observed, hydrant_flows([test], observed, ReadingSettings())[0], None)
        assert hour in data.spread_rows(np.ones(200, dtype=bool), each=12)


def test_a_hydrant_test_that_does_not_fit_is_named():
    drawn = "[PATTERNS]\ntest 0 0 0 1 0 0 0 0\n[DEMANDS]\nJ33 1.5 day\nJ33 20 test"
    tests = [{"id": "J33", "start": "8:30", "end": "9:30", "flow (gpm)": 20}]
    done = calibrate(
        survey(town(more=drawn), hours=range(0, 72, 3))[:11], hydrants=tests, suspects=0, demand_error=0.02
    )
    assert any("are in hydrant tests" in each for each in done.warnings)


@pytest.mark.parametrize(("leak", "is_said"), [(0, False), (4, True)])
def test_a_leak_through_the_survey_shows_at_the_meter(leak, is_said):
    real = town(more=f"[DEMANDS]\nJ10 2.5 day\nJ10 {leak} day")
    done = calibrate(survey(real, [*LOGGERS, "flow:R-J00", "flow:V"]), suspects=0)
    assert any("A leak would do that" in each for each in done.warnings) == is_said


def test_a_fit_until_that_holds_nothing_back_is_said_to():
    done = calibrate(survey(town()), suspects=0, fit_until="22:00")
    assert any("No reading comes after --fit-until" in each for each in done.warnings)


def test_a_hydrant_test_may_have_excels_numbers_for_stamps():
    log = survey(town()).set_axis(pd.date_range("2024-03-14", periods=8, freq="3h"))
    test = {"id": "J33", "start": 45365.354, "end": 45365.396, "flow": 10}
    flows = hydrant_flows([test], observe(log, network(town())), ReadingSettings())[0]
    assert flows.sum(axis=1).tolist() == [0, 0, 0, 0.01, 0, 0, 0, 0]


def test_one_row_is_fitted_and_its_limits_are_said():
    done = calibrate(survey(town(factors=(0.8, 0.8)), hours=[18]).iloc[0].to_dict(), time="18:00")
    assert (done.validation["times"], done.suspects, done.validation["loggers"]["helps"]) == (None, [], True)
    assert any("one time" in each for each in done.warnings)


def test_a_logger_left_out_is_predicted_as_by_a_fit_without_it():
    readings, options = survey(town(factors=(0.8, 0.9))), {"suspects": 0, "demand_error": 0.02}
    readings["J32"] += 0.3
    done, without = calibrate(readings, **options), calibrate(readings, validate="J32", **options)
    left_out = next(each["left_out"] for each in done.sensors if each["sensor"] == "J32")
    assert left_out == pytest.approx(without.validation["held_out"]["after"]["rmse"], abs=0.02)
    assert "J32" not in without.offsets


def test_later_rows_do_not_reach_the_fit_and_it_says_where_it_does_not_help():
    readings = pd.concat([survey(town(factors=(0.8, 0.8)))[:4], survey(town())[4:]])
    options = {"suspects": 0, "loggers": WITH_THE_MODELS_SETTING}
    done = calibrate(readings, fit_until="9:00", **options)
    assert done.offsets == pytest.approx(calibrate(readings[:4], **options).offsets)
    assert any("does not help at times" in each for each in done.warnings)


def test_roughness_stays_plausible():
    done = calibrate(survey(town(factors=(1.8, 1.8))), suspects=0)
    assert max(each["after"] for each in done.pipes) < 160
    assert any("limit of what is plausible" in each for each in done.warnings)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda log: log.rename(columns={"J10": "J32", "J32": "J10"}), "J32 and J10 look swapped"),
        (lambda log: log * 1.42, "looks like psi"),
        (lambda log: log + 10.3, "absolute pressures"),
        (lambda log: log.assign(**{"flow:R-J00": -survey(town(), ["flow:R-J00"]).iloc[:, 0]}), "opposite sign"),
        (lambda log: log.assign(**{"flow:R-J00": 3.6 * survey(town(), ["flow:R-J00"]).iloc[:, 0]}), "like m3/h"),
        (lambda log: log.assign(**{"flow:R-J00 (m3/h)": survey(town(), ["flow:R-J00"]).iloc[:, 0]}), "like L/s"),
    ],
)
def test_readings_that_fit_nothing_get_their_cause(spoil, cause):
    with pytest.raises(wdsmodels.InputError, match=cause):
        calibrate(spoil(survey(town(factors=(0.9, 0.9)))), suspects=0)


def test_a_meter_that_is_mostly_impossible_is_left_out_whole():
    litres = survey(town(), ["flow:R-J00"]).iloc[:, 0]
    done = calibrate(survey(town()).assign(**{"flow:R-J00 (cfs)": litres}), suspects=0)
    assert any("flow:R-J00 is left out: check its unit" in each for each in done.warnings)
    assert len(done.sensors) == len(LOGGERS)


def test_ctrl_c_keeps_a_validated_model():
    (stop := threading.Event()).set()
    done = calibrate(survey(town(factors=(0.8, 0.8))), interrupt=stop)
    assert done.validation["times"]["helps"]
    assert any("cut short" in each for each in done.warnings)


def test_ctrl_c_trusts_no_far_logger_and_clears_no_link():
    (stop := threading.Event()).set()
    done = calibrate(survey(town()).assign(J21=lambda log: log["J21"] * 1.422), interrupt=stop)
    assert "J21" not in done.offsets
    assert any("J21 would fit in psi" in each for each in done.warnings)
    describe(done, report := Report(done.network), None)
    assert not any("shut" in each for each in report.summary)


def test_the_ga_has_the_same_objective_and_does_not_beat_its_minimum():
    ga = calibrate(survey(town(factors=(0.8, 0.9))), suspects=0, roughness_error=0, ga=0.3).genetic
    assert ga["evaluations"] > 0
    assert ga["objective"] > ga["fit_objective"] - 1


@pytest.mark.slow
def test_locate_takes_the_model_and_the_offsets(cli):
    """In US units, under the utility's own names."""
    real, names = town(factors=(0.8, 0.9), units="GPM"), {name: f"PT{name[1:]}" for name in LOGGERS}
    offsets = np.random.default_rng(1).normal(0, 0.3, len(LOGGERS))
    Path("town.inp").write_bytes(own := town(units="GPM").replace("\n", "\r\n").encode())
    rows = "".join(f"{new},{old},ft,none\n" for old, new in names.items())  # the PRV's setting is the datum
    Path("names.csv").write_text("logger,id,unit,shows\n" + rows)
    leaking = real.replace("[PATTERNS]", "[DEMANDS]\nJ22 22.5 day\nJ22 30\nJ32 37.5 day\nJ32 30\n[PATTERNS]", 1)
    for name, text in (("survey.csv", real), ("leak.csv", leaking)):
        ((survey(text, noise=0.005) + offsets) / 0.3048).rename(columns=names).to_csv(name)
    done = cli("calibrate --instance town.inp --readings survey.csv --loggers names.csv --noise 0.02 --out out --json")
    assert done.json["calibration"]["offsets"] == pytest.approx(dict(zip(LOGGERS, offsets, strict=True)), abs=0.03)
    assert Path("town.inp").read_bytes() == own
    for old, new in zip(own.split(b"\n"), Path("out/calibrated.inp").read_bytes().split(b"\n"), strict=True):
        assert old.split()[:5] + old.split()[6:] == new.split()[:5] + new.split()[6:]

    def located(readings, loggers):
        run = cli(f"locate --instance out/calibrated.inp --readings {readings} --loggers {loggers} --json")
        return run.json["results"][0]

    quiet, leak = (located(each, "out/calibrated-loggers.csv") for each in ("survey.csv", "leak.csv"))
    assert not quiet["solution"]["leak_detected"]
    assert quiet["objective"] < located("survey.csv", "names.csv")["objective"] / 5
    assert (leak["solution"]["leak_detected"], leak["solution"]["ranking"][0]["pipe"]) == (True, "J22-J32")

    again = "calibrate --instance out/calibrated.inp --readings survey.csv --loggers out/calibrated-loggers.csv"
    assert "would replace" in cli(f"{again} --out out").err
    assert cli(f"{again} --json").json["calibration"]["offsets"] == pytest.approx(
        done.json["calibration"]["offsets"], abs=0.03
    )


@pytest.mark.slow
def test_assimilate_writes_its_demands(cli):
    Path("town.inp").write_text(town())
    survey(town(demand=1.2), [*LOGGERS, "flow:R-J00", "flow:V"], [6]).to_csv("now.csv")
    run = cli("assimilate --instance town.inp --readings now.csv --out out --write-inp --json")
    written = wdsmodels.load("out/assimilated.inp").base_demand[:17] * 1e3 * 1.4
    assert written == pytest.approx(run.json["assimilation"]["steps"][0]["demand"], rel=1e-4)
    assert written.sum() == pytest.approx(network(town(demand=1.2)).base_demand.sum() * 1e3 * 1.4, rel=0.05)


@pytest.mark.slow
def test_intervals_hold_the_truth_nine_times_in_ten():
    model, inside = network(town()), []
    told = {"noise": 0.05, "offset": 0.1, "demand_error": 0.05, "roughness_error": 0.1, "group_error": 0.05}
    loggers = np.array([model.node_ids.index(name) for name in LOGGERS])
    for seed in range(30):
        truth = surveys.survey(model, loggers, surveys.SurveyErrors(**told), np.random.default_rng(seed), hours=HOURS)
        pipes = wdsmodels.calibrate(model, truth.readings, suspects=0, **told).to_frame()
        inside += ((pipes["low"] <= truth.roughness) & (truth.roughness <= pipes["high"])).tolist()
    assert 0.85 < np.mean(inside) < 0.95


@needs_data
@pytest.mark.slow
def test_stoke_lane():
    files = DATA / "stoke-lane/model.inp", DATA / "stoke-lane/pressures.csv"
    checks = wdsmodels.calibrate(*files, fit_until="23", until="95").validation
    assert checks["times"]["before"]["rmse"] == pytest.approx(2.01, abs=0.005)
    assert checks["times"]["after"]["rmse"] <= 0.3
    assert checks["loggers"]["after"]["rmse"] <= 0.5


@pytest.mark.parametrize(("demand", "fits"), [(1.0, True), (0.6, False)])
def test_roughness_driven_to_its_limit_is_no_calibration(cli, tmp_path, demand, fits):
    (tmp_path / "town.inp").write_text(town(demand=0.5))
    survey(town(demand=0.5 * demand)).to_csv(tmp_path / "survey.csv")
    printed = " ".join(cli("calibrate --instance town.inp --readings survey.csv").out.split())
    assert ("do not fit the model" in printed, "No link looks shut" in printed) == (not fits, fits)
