"""What a calibration makes of readings that no usual roughness explains."""

import numpy as np
import pandas as pd
import pytest
from support import DATA, needs_data, network
from surveyed_town import LOGGERS, WITH_THE_MODELS_SETTING, calibrate, survey, town

import wdsmodels
from wdsmodels.hydraulics.snapshot import snapshot
from wdsmodels.network.inp_edits import Edits, edited
from wdsmodels.network.units import GRAVITY
from wdsmodels.synthetic import surveys

THREE_DAYS = range(0, 72, 3)


def said(done, code):
    return [each.quantities for each in done.warnings if each.code == code]


def test_a_draw_on_a_later_day_is_named_and_still_counts():
    readings = survey(town(factors=(0.9, 0.85)), hours=THREE_DAYS)
    assert not said(calibrate(readings, fit_until="45:00"), "later-departures")
    readings.loc[["57:00", "60:00"], "J21"] -= 4
    done = calibrate(readings, fit_until="45:00")
    (departures,) = said(done, "later-departures")
    assert (departures["sensors"], departures["count"]) == (["J21"], 2)
    assert departures["rest"] < 0.05
    assert done.validation.times.after.rmse == pytest.approx(4 * np.sqrt(2 / departures["readings"]), rel=0.05)


def test_a_logger_that_wanders_far_from_the_model_gets_no_offset():
    readings = survey(town(factors=(0.9, 0.85)), hours=THREE_DAYS)
    readings["J21"] += np.linspace(6, 12, len(readings))
    done = calibrate(readings)
    assert said(done, "stray-logger") == [{"sensors": ["J21"]}]
    assert ("J21" in done.offsets, done.suspects) == (False, [])
    assert done.validation.times.after.rmse < 0.05


def test_a_logger_at_a_height_that_is_far_off_keeps_its_offset():
    readings = survey(town(factors=(0.9, 0.85)), hours=THREE_DAYS)
    readings["J21"] += 9
    done = calibrate(readings)
    assert (said(done, "stray-logger"), done.offsets["J21"]) == ([], pytest.approx(9, abs=0.2))


@pytest.mark.parametrize(("own", "real"), [(45, 33), (33, 45)])
def test_a_setting_that_is_off_by_more_than_an_atmosphere_is_no_wrong_heights(own, real):
    behind = "[JUNCTIONS]\nA 0 0\nB 0 2 day\nC 2 2 day\n[VALVES]\nW J00 A 100 PRV {}\n"
    behind += "[PIPES]\nAB A B 300 100 120\nBC B C 300 100 120"
    readings = survey(town(more=behind.format(real)), [*LOGGERS, "B", "C"])
    done = calibrate(readings, town(more=behind.format(own)), loggers=WITH_THE_MODELS_SETTING)
    assert {each["id"]: each["after"] for each in done.heads} == {"W": pytest.approx(real, abs=0.4)}


def test_a_setting_that_follows_the_clock_unlogged_is_no_error_of_demand():
    behind = "[JUNCTIONS]\nA 0 0\nB 0 2 day\nC 2 2 day\n[VALVES]\nW J00 A 100 PRV 45\n"
    behind += "[PIPES]\nAB A B 300 100 120\nBC B C 300 100 120\n"
    settings = 38 + np.random.default_rng(1).normal(0, 1, len(THREE_DAYS))
    controls = [f"LINK W {setting:.3f} AT TIME {hour}" for hour, setting in zip(THREE_DAYS, settings, strict=True)]
    readings = survey(town(more="\n".join([behind, "[CONTROLS]", *controls])), [*LOGGERS, "B", "C"], THREE_DAYS)
    done = calibrate(readings, town(more=behind), loggers=WITH_THE_MODELS_SETTING)
    assert {each["id"]: each["after"] for each in done.heads} == {"W": pytest.approx(settings.mean(), abs=0.4)}
    assert done.fit["errors"]["demand_error"] < 0.03
    assert not done.suspects


@needs_data
@pytest.mark.slow
def test_bristols_unlogged_valve_is_fitted_in_february_as_it_is_logged_in_march():
    folder = DATA / "bristol"
    files = {"loggers": folder / "loggers.csv", "pipe_groups": folder / "materials.csv"}
    done = wdsmodels.calibrate(folder / "model.inp", folder / "2024-02-27.csv", until="2024-02-29 23:45", **files)
    logged = pd.read_csv(folder / "2024-03-22.csv")["Lodge Causeway PRV (outlet)"].iloc[-192:].median()
    assert {each["id"]: each["after"] for each in done.heads} == {"link_2820": pytest.approx(logged, abs=2)}


def test_a_valves_logger_that_starts_after_the_fit_does_not_pass_its_height_on():
    readings = survey(town(), hours=THREE_DAYS)
    readings["J03"] += 1.5
    readings.loc[:"45:00", "J03"] = np.nan
    done = calibrate(readings, fit_until="45:00", suspects=0)
    assert said(done, "late-boundary") == [{"sensors": ["J03"]}]
    others = np.array(done.series.sensors) != "J03"
    assert np.abs(done.series.measured - done.series.after)[:, others].max() < 0.1


@needs_data
@pytest.mark.slow
def test_the_roughness_error_widens_where_pipes_differ_more_and_not_if_it_is_given():
    model = wdsmodels.load(DATA / "networks/modena.inp")
    loggers = np.arange(0, len(model.junction_ids), 6)

    def calibrated(spread, **options):
        rng = np.random.default_rng(0)
        roughness = np.clip(110 * np.exp(spread * rng.standard_normal(len(model.pipes))), 40, 150)
        real = edited(model, Edits(roughness=dict(zip(model.link_ids, roughness.tolist(), strict=True))))
        readings = surveys.survey(real, loggers, surveys.SurveyErrors(), rng, hours=range(8)).readings
        return wdsmodels.calibrate(model, readings, suspects=0, **options)

    assert calibrated(1.5).fit["errors"]["roughness_error"] > 0.35
    assert calibrated(0.1).fit["errors"]["roughness_error"] == 0.3
    assert calibrated(1.5, roughness_error=0.3).fit["errors"]["roughness_error"] == 0.3


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(("pipes", "seed"), [(("link_0774", "link_2052"), 7), (("link_0465", "link_0103"), 0)])
def test_a_fitted_error_does_not_hide_a_second_throttled_valve(pipes, seed):
    model = wdsmodels.load(DATA / "stoke-lane/model.inp")
    names = pd.read_csv(DATA / "stoke-lane/pressures.csv", index_col=0).columns
    loggers = np.array([model.node_ids.index(name) for name in names])
    links = [model.link_ids.index(pipe) for pipe in pipes]
    velocities = snapshot(model, "peak").flow[links] / (np.pi / 4 * model.diameter[links] ** 2)
    losses = 3 * 2 * GRAVITY / velocities**2  # 3 m each
    real = edited(model, Edits(minor_loss=dict(zip(pipes, losses.tolist(), strict=True))))
    rng = np.random.default_rng(seed)
    if seed:  # the draws of that case of the benchmark, in which the first suspect leaves the roughness error wide
        rng.permutation(np.count_nonzero(np.abs(snapshot(model, "peak").flow[model.pipes]) > 1e-3))
    truth = surveys.survey(real, loggers, surveys.SurveyErrors(demand_error=0.1), rng)
    suspects = wdsmodels.calibrate(model, truth.readings).suspects
    assert sorted(len({each.link, *each.alike} & {*pipes}) for each in suspects) == [1, 1]


def test_a_range_that_the_user_gives_holds_against_the_models_own_roughness():
    model = network(town())
    groups = {pipe: "narrow" if model.diameter[link] < 0.12 else "wide" for link, pipe in enumerate(model.pipe_ids)}
    readings = survey(town(factors=(1, 0.6)))  # C = 78, and 130 in the model
    done = calibrate(readings, pipe_groups=groups, roughness_ranges={"narrow": (60, 90)}, suspects=0)
    narrow = [each["after"] for each in done.pipes if each["group"] == "narrow"]
    assert 60 <= min(narrow) <= max(narrow) <= 90
    assert done.validation.fitted.after.rmse < 0.05
    with pytest.raises(wdsmodels.InputError, match=r"no pipe has 0\.5 to 5"):
        calibrate(readings, pipe_groups=groups, roughness_ranges={"narrow": (0.5, 5)})
