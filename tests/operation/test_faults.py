"""Files that once went wrong, each with its right outcome."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from operated_town import LOGGERS, OPERATIONS, readings, town
from support import network

import wdsmodels
from wdsmodels.estimation.observations import observe
from wdsmodels.hydraulics.simulation import Simulation
from wdsmodels.synthetic.scenario import PlantedLeak

FAULTS = Path(__file__).with_name("faults")
AT_J13 = {"P15", "P21", "P23", "P24"}
COMMANDS = ["locate", "monitor", "calibrate", "assimilate"]


def files(folder, *names):
    return [FAULTS / folder / name for name in names]


def test_a_reservoirs_logger_gives_its_head():
    done = wdsmodels.calibrate(*files("reservoir-logger", "tiny.inp", "varying-with.csv"))
    assert done.validation.fitted.after.rmse < 0.08


def test_a_logged_change_of_setting_delays_no_burst():
    (event,) = wdsmodels.monitor(*files("prv-changed", "grid.inp", "r.csv")).events
    assert (event.kind, event.start, event.detected) == ("leak", "2024-06-14T06:00:00", "2024-06-14T09:00:00")


@pytest.mark.parametrize(("folder", "flow"), [("pump-holds-pressure", 3), ("intermittent", 4)])
def test_a_leak_behind_a_pump_that_holds_a_pressure_or_under_intermittent_supply(folder, flow):
    (event,) = wdsmodels.monitor(*files(folder, "model.inp", "weeks.csv")).events
    assert (event.kind, event.start, event.pipe in AT_J13) == ("leak", "2025-03-17T08:00:00", True)
    assert event.flow == pytest.approx(flow, rel=0.15)


def test_intermittent_supply_in_the_other_commands():
    model, after, before, weeks = files("intermittent", "model.inp", "after.csv", "before.csv", "weeks.csv")
    best = wdsmodels.locate(model, after, baseline=before).ranking[0]
    assert (best.pipe in AT_J13, best.flow) == (True, pytest.approx(3, rel=0.15))
    done = wdsmodels.calibrate(model, before, suspects=0)
    assert (done.validation.fitted.readings, done.validation.fitted.after.rmse < 0.4) == (7 * 8, True)
    plan = wdsmodels.solve(model, problem="localisation", k=2)
    assert [6 <= int(time.split(":")[0]) < 14 for time in plan.options["loading_names"]] == [True]
    (event,) = wdsmodels.monitor(model, weeks).events
    assert event.volume == pytest.approx(4 * 3.6 * (6 + 6 * 8), rel=0.15)  # in the wet hours alone


def test_zones_that_take_turns_of_supply():
    turns = "LINK S10 OPEN AT CLOCKTIME 6 AM\nLINK S10 CLOSED AT CLOCKTIME 3 PM\n[OPTIONS]\nDemand Model PDA"
    supply = f"{OPERATIONS['reservoir'].model}\n[CONTROLS]\n{turns}"
    text = town(supply, lines=dict.fromkeys(["S10", "S11", "S12", "S13"], "0 Closed"))
    log = readings(text, [*LOGGERS, "flow:in"], 10, [PlantedLeak("E01", 3.0, 8.1)])
    log.loc[(log.index.hour < 6) | (log.index.hour >= 15), ["J20", "J31", "J33"]] = 0.0
    assert [(event.kind, event.start[:10]) for event in wdsmodels.monitor(network(text), log).events] == [
        ("leak", "2024-01-09")
    ]
    assert wdsmodels.locate(network(text), log[-24:], baseline=log[:24]).solution["leak_detected"]
    assert wdsmodels.calibrate(network(text), log[:24], suspects=0).validation.fitted.after.rmse < 0.1


def test_a_rule_in_psi_gives_what_controls_do():
    rules, controls, weeks = files("rule-in-psi", "rules.inp", "controls.inp", "weeks.csv")
    log = pd.read_csv(weeks, index_col=0).drop(columns="J00")  # which would show the setting
    by_rule, by_controls = (wdsmodels.monitor(model, log).events for model in (rules, controls))
    assert [(each.kind, each.start[:10]) for each in by_rule] == [("leak", "2024-01-13")]
    assert by_rule[0].flow == pytest.approx(by_controls[0].flow, rel=0.02)


@pytest.mark.parametrize("options", ["Units GPM", "Pressure kPa", "Pressure bar", "Units GPM\nSpecific Gravity 1.2"])
def test_a_released_rule_has_its_own_setting_again(options):
    setting = {"Pressure kPa": 400, "Pressure bar": 4.1}.get(options, 30.5)
    rule = f"\n[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 2 AM\nTHEN VALVE V SETTING IS {setting}"
    model = network(town(OPERATIONS["PRV"].model.replace("PRV 50", "PRV 2") + rule) + options)
    with Simulation(model) as held, Simulation(model) as untouched:
        held.force(model.link_ids.index("V"), is_open=False)
        held.release_forced()
        for simulation in (held, untouched):
            simulation.advance(4 * 3600)
            simulation.solve()
        assert held.everywhere() == pytest.approx(untouched.everywhere(), abs=1e-3)


def test_a_disabled_control_stays_so_and_makes_no_switch():
    controls = "\n[CONTROLS]\nLINK V CLOSED AT CLOCKTIME 3 AM DISABLED\nLINK E00 CLOSED AT TIME 2 DISABLED"
    model = network(town(OPERATIONS["pump"].model + controls))
    with Simulation(model) as simulation:
        simulation.force(pump := model.link_ids.index("V"), is_open=True)
        simulation.release_forced()
        simulation.advance(4 * 3600)
        simulation.solve()
        assert (simulation.open_links()[pump], simulation.controlled_links()) == (True, set())


def run(cli, command, model, log, flags=""):
    log = pd.read_csv(log, index_col=0) if isinstance(log, Path) else log
    log[: 360 if command == "monitor" else 48].to_csv("log.csv")
    return cli(f"{command} --readings log.csv {flags} --instance", model)


@pytest.mark.parametrize("command", COMMANDS)
def test_swapped_loggers_and_an_unlabelled_meter_are_named(cli, command):
    done = run(cli, command, *files("swapped", "g.inp", "swapped.csv"))
    assert (done.status, "J25" in done.err, "J5 " in done.err, "look swapped" in done.err) == (2, True, True, True)
    done = run(cli, command, *files("meter-unit", "g.inp", "mld.csv"))
    assert (done.status, "flow:P0" in done.err, "looks like ML/d" in " ".join(done.err.split())) == (2, True, True)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("sensor", "rows", "said"), [("J17", 2, "1 h late"), ("flow:P0", -4, "2 h early")])
def test_one_clock_that_is_off_is_named(cli, command, sensor, rows, said):
    model, swapped = files("swapped", "g.inp", "swapped.csv")
    log = pd.read_csv(swapped, index_col=0).rename(columns={"J5": "J25", "J25": "J5"})
    done = run(cli, command, model, log.assign(**{sensor: log[sensor].shift(rows)}), "--json")
    assert any(f"clock of {sensor} looks {said}" in each for each in done.json["warnings"])


def test_a_late_logger_distorts_no_roughness():
    done = wdsmodels.calibrate(*files("clock-off", "g.inp", "r.csv"))
    assert ([each["after"] for each in done.groups], done.suspects) == (pytest.approx([80, 96], abs=2), [])


@pytest.mark.parametrize("command", ["locate", "calibrate", "assimilate"])
def test_a_level_in_metres_on_a_us_model_is_named(cli, command):
    done = run(cli, command, *files("level-unit", "model.inp", "survey.csv"), "--pressure-unit m")
    assert (done.status, "level of T looks like m" in done.err) == (2, True)
    assert run(cli, command, *files("level-unit", "model.inp", "survey-m.csv"), "--pressure-unit m").status == 0


def test_a_pump_in_another_state_is_no_wrong_unit_of_level():
    """From a simulated day with the pump running. In feet, the level would be low enough to start the model's."""
    row = {"n342": 46.1, "n88": 39.21, "n603": 53.74, "n511": 54.64, "n437": 40.8, "T1": 2.45}
    observed = observe(pd.DataFrame([row], pd.to_datetime(["2024-03-04 16:30"])), wdsmodels.load("l-town"))
    assert observed.readings.values[0, -1] == 2.45


def test_a_level_that_its_tank_cannot_hold_is_named():
    model, survey = files("level-unit", "model.inp", "survey-m.csv")
    log = pd.read_csv(survey, index_col=0)
    result = wdsmodels.locate(model, log.assign(**{"T (m)": log["T (m)"] / 0.3048}), pressure_unit="m")
    assert [each.quantities["sensor"] for each in result.warnings if each.code == "impossible-level"] == ["T"]


def test_a_small_meter_that_is_far_from_the_model_is_named():
    done = wdsmodels.calibrate(*files("small-meter", "model.inp", "survey.csv"))
    (said,) = (each.quantities for each in done.warnings if each.code == "district-demand")
    assert (said["meters"], said["after"] / said["before"]) == (["flow:P0"], pytest.approx(1.8, abs=0.05))


def test_a_pump_that_its_meter_runs_is_not_run_into_a_full_tank():
    with wdsmodels.Assimilator("l-town") as live:
        estimates = [live.step(1800 * step, flows={"PUMP_1": 12.2}) for step in range(24)]
    assert all(each.converged for each in estimates)
    assert np.max([each.tank_levels["T1"] for each in estimates]) > 3.95
