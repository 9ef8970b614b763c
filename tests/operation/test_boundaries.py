"""What an operator sets is taken from the readings, in every command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from operated_town import LOGGERS, OPERATIONS, readings, town
from support import network

import wdsmodels
from wdsmodels.estimation.boundaries.habits import Habit
from wdsmodels.synthetic.scenario import PlantedLeak

of_each_kind = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
NEAR_THE_LEAK = {"E20", "E21", "E22", "S12", "S22", "S21", "S11"}


def found(boundaries):
    return [(each["id"], each["what"], each["sensor"]) for each in boundaries]


def codes(done):
    return {warning.code for warning in done.warnings}


def logged(operation, **options):
    return readings(town(operation.real), LOGGERS + operation.sensors, **options)


def showing(sensor, what):
    return pd.DataFrame({"logger": [sensor], "id": [sensor], "shows": [what]})


@of_each_kind
def test_calibrate_finds_the_roughness_and_writes_a_model_that_runs_alone(operation):
    log = readings(town(operation.real, roughness=90), LOGGERS + operation.sensors)
    done = wdsmodels.calibrate(network(town(operation.model)), log, suspects=1)
    assert (found(done.boundaries), done.suspects, done.heads) == ([operation.found], [], [])
    assert done.groups[0]["after"] == pytest.approx(90, rel=0.1)
    assert done.validation.times.after.rmse < 0.2
    alone = readings(done.network.inp, LOGGERS, demand_error=0) - log[LOGGERS]
    error = np.sqrt(np.mean(alone**2))
    assert error == pytest.approx(done.validation.alone.after.rmse, abs=0.05)
    assert error < (0.15 if operation.found[1] != "speed" else done.validation.alone.before.rmse)


@of_each_kind
def test_locate_is_not_misled(operation):
    model, before = network(town(operation.model)), readings(town(operation.model), LOGGERS + operation.sensors, seed=1)
    assert wdsmodels.locate(model, logged(operation), baseline=before).solution["leak_probability"] < 0.5
    result = wdsmodels.locate(model, logged(operation, leaks=[PlantedLeak("E21", 6.0, 0)]), baseline=before)
    assert found(result.details["boundaries"]) == [operation.found]
    assert (result.solution["leak_detected"], result.ranking[0].pipe in NEAR_THE_LEAK) == (True, True)


@of_each_kind
def test_monitor_takes_a_new_way_of_running_for_no_event_and_finds_the_leak_after_it(operation):
    leak = [PlantedLeak("E21", 4.0, 10.3)]
    log = readings(town(operation.model), LOGGERS + operation.sensors, 12)
    log[8 * 24 :] = logged(operation, days=12, leaks=leak)[8 * 24 :]
    live = wdsmodels.monitor(network(town(operation.model)), log)
    assert found(live.span["boundaries"]) == [operation.found]
    assert [(event.kind, event.start[:10], event.pipe in NEAR_THE_LEAK) for event in live.events] == [
        ("leak", "2024-01-11", True)
    ]


@of_each_kind
def test_assimilate_follows_and_says_so(operation, cli):
    Path("town.inp").write_text(town(operation.model))
    logged(operation).to_csv("log.csv")
    done = cli("assimilate --instance town.inp --readings log.csv --validate J33,J11 --out out")
    assert f"(by {operation.found[2]})" in " ".join(done.out.split())
    document = json.loads(Path("out/results.json").read_text("utf-8"))["assimilation"]
    assert found(document["boundaries"]) == [operation.found]
    assert max(row["residual"] for row in document["residuals"] if row["held_out"]) < 0.15


def test_a_live_assimilator_goes_on_from_what_a_silent_logger_usually_reads():
    operation = OPERATIONS["PRV"]
    log = logged(operation, days=2)
    with wdsmodels.Assimilator(network(town(operation.model))) as live:
        for stamp, row in log.iterrows():
            estimate = live.step(stamp, row.drop("J00") if stamp.day == 2 else row)
            assert estimate.pressure[1] == pytest.approx(row["J00"], abs=0.1)
        assert found(live.boundaries) == [operation.found]


def test_a_noisy_logger_does_not_shake_a_valve_that_holds_its_setting():
    model = OPERATIONS["PRV"].model
    true = readings(town(model), ["J00", *LOGGERS], 1)
    noisy = true + np.random.default_rng(0).normal(0, 0.3, true.shape)
    with wdsmodels.Assimilator(network(town(model)), noise=0.3) as live:
        outlet = [live.step(stamp, row).pressure[1] for stamp, row in noisy.iterrows()]
    assert outlet == pytest.approx([true["J00"].mean()] * 24, abs=0.02)


def test_a_flow_control_valve_that_is_only_opened_and_shut_is_no_boundary():
    gate = "[STATUS]\nV Closed\n[CONTROLS]\nLINK V OPEN AT CLOCKTIME 6 AM\nLINK V CLOSED AT CLOCKTIME 10 PM\n"
    for more, boundaries in (("", 1), (gate, 0)):
        with wdsmodels.Assimilator(network(town(f"{OPERATIONS['FCV'].model}\n{more}"))) as live:
            live.step("7:00", flows={"V": 10.0})
            assert len(live.boundaries) == boundaries


@pytest.mark.slow
def test_a_logged_speed_is_imposed(cli):
    operation = OPERATIONS["pump"]
    log = readings(town(operation.real), LOGGERS, 9)
    log["speed:V"] = np.tile(np.repeat([1, 1.04, 0.97, 0.94, 1.02, 1.05, 0.95, 0.99], 3), 9)
    model = network(town(operation.model))
    done = wdsmodels.calibrate(model, log[:24], suspects=0)
    assert (found(done.boundaries), done.validation.fitted.before.rmse < 0.5) == ([("V", "speed", "speed:V")], True)
    assert wdsmodels.locate(model, log[:24]).solution["explanation"] == "none"
    assert wdsmodels.monitor(model, log).events == []
    Path("town.inp").write_text(town(operation.model))
    log[:12].to_csv("log.csv")
    for command in ("assimilate", "calibrate"):
        assert cli(f"{command} --instance town.inp --readings log.csv --out {command}").status == 0
    assert "impossible-speed" in codes(wdsmodels.locate(model, log[:24].assign(**{"speed:V": log["speed:V"] * 50})))


def test_a_silent_logger_is_stood_in_for_and_named():
    operation = OPERATIONS["PRV"]
    log = logged(operation, days=3)
    log.iloc[40:, -1] = np.nan
    done = wdsmodels.calibrate(network(town(operation.model)), log, suspects=0, fit_until="2024-01-02 23:00")
    assert (done.validation.times.after.rmse < 0.15, "boundary-silent" in codes(done)) == (True, True)


def test_a_habit_is_of_the_hour_and_the_flow():
    rng, habit = np.random.default_rng(0), Habit()
    assert habit.expected(0, 1.0) is None
    for hour in range(24 * 20):
        flow = rng.uniform(5, 15)
        habit.add(3600 * hour, 30 + hour % 24 + 0.5 * flow + rng.normal(0, 0.1), flow)
    assert habit.expected(7 * 3600, 14.0) == pytest.approx((44, 0.1), abs=0.06)
    reading, deviation = habit.expected(7 * 3600, np.nan)
    assert (reading, deviation) == (pytest.approx(42, abs=1), pytest.approx(0.5 * 10 / 12**0.5, rel=0.1))


@pytest.mark.slow
def test_a_boundarys_own_logger_may_be_off():
    operation = OPERATIONS["PRV"]
    model, log = network(town(operation.model)), logged(operation, days=10)
    done = wdsmodels.calibrate(model, log[:24].assign(J00=log["J00"] + 2.5))
    assert (done.suspects, done.offsets["J00"]) == ([], pytest.approx(2.5, abs=0.3))
    assert [each.quantities["cause"] for each in done.warnings if each.code == "large-offset"] == ["boundary"]
    assert done.validation.fitted.after.rmse < 0.15
    log.iloc[200:, -1] += 1.0
    assert [(event.sensor, event.fault) for event in wdsmodels.monitor(model, log).events] == [("J00", "slip")]


def test_a_setting_far_from_the_models_loses_no_logger():
    operation = OPERATIONS["PRV"]
    log = readings(town(operation.model.replace("PRV 50", "PRV 80")), [*LOGGERS, "J00"])
    done = wdsmodels.calibrate(network(town(operation.model)), log, suspects=0, pressure_unit="m")
    assert (len(done.offsets), "far-from-model" in codes(done)) == (7, False)


def test_the_table_of_loggers_overrules():
    operation = OPERATIONS["PRV"]
    model, log = network(town(operation.model)), logged(operation)
    assert wdsmodels.locate(model, log, loggers=showing("J00", "none")).details["boundaries"] == []
    done = wdsmodels.calibrate(model, log.drop(columns="J00"), loggers=showing("J11", "V"), suspects=0)
    assert (found(done.boundaries), done.validation.fitted.after.rmse < 0.15) == ([("V", "pressure", "J11")], True)
    assert done.loggers.set_index("logger")["shows"]["J11"] == "V"
    with pytest.raises(wdsmodels.InputError, match="says that J11 shows 'E00'"):
        wdsmodels.locate(model, log, loggers=showing("J11", "E00"))


def test_a_held_out_logger_and_a_held_valve_show_nothing():
    operation = OPERATIONS["PRV"]
    model = network(town(operation.model))
    assert (
        wdsmodels.calibrate(model, readings(model.inp, [*LOGGERS, "J00"]), validate=["J00"], suspects=0).boundaries
        == []
    )
    opened = readings(town(operation.model + "\n[STATUS]\nV Open"), [*LOGGERS, "J00"])
    assert wdsmodels.locate(model, opened, status={"V": "open"}).details["boundaries"] == []


@pytest.mark.parametrize(("wear", "curves"), [(1.0, 0), (0.85, 1)])
def test_a_pump_beside_another_feed_keeps_its_curve_until_the_readings_deny_it(wear, curves):
    def supply(head):
        return (
            OPERATIONS["pump"].model.replace("H 30 50", f"H 15 {head}")
            + "\n[RESERVOIRS]\nS 55\n[PIPES]\nb S J33 300 100 120"
        )

    log = readings(town(supply(50 * wear)), [*LOGGERS, "J00", "flow:V"])
    done = wdsmodels.calibrate(network(town(supply(50))), log, suspects=0)
    assert (len(done.boundaries), len(done.pump_curves)) == (curves, curves)
    for curve in done.pump_curves:
        true_gains = [50 * wear * (4 - (flow / 15) ** 2) / 3 for flow in curve["flows"]]
        assert curve["gains"] == pytest.approx(true_gains, abs=0.4)
        assert done.validation.alone.after.rmse < 0.2


def test_a_us_models_settings_are_written_in_its_own_units():
    def in_psi(text):
        return (
            town(text, demand=12)
            .replace("Units LPS", "Units GPM")
            .replace(" 150 110", " 6 110")
            .replace(" 100 110", " 4 110")
        )

    operation = OPERATIONS["PRV"]
    model, real = (in_psi(text.replace("R 90", "R 250")) for text in (operation.model, operation.real))
    log = readings(real, [*LOGGERS, "J00"])
    done = wdsmodels.calibrate(network(model), log, suspects=0, pressure_unit="m")
    settings = [float(line.split()[2]) for line in done.network.inp.splitlines() if "CLOCKTIME" in line]
    assert settings == pytest.approx([42, 55, 47, 53], abs=0.2)
