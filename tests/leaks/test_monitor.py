"""`monitor` on planted leaks and other changes of the network."""

import re

import numpy as np
import pandas as pd
import pytest
from monitored_town import BURSTS, SENSORS, TOWN, at, burst_events, grid, kinds, on_several_seeds, series
from support import network

import wdsmodels
from wdsmodels.estimation.errors import DEFAULT_ERRORS, ErrorModel
from wdsmodels.estimation.replay import Replay
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.estimation.unmetered import SwitchFinder
from wdsmodels.evaluation.alarm_scores import score
from wdsmodels.leaks.monitoring.change import Change
from wdsmodels.leaks.monitoring.normal import Normal
from wdsmodels.leaks.monitoring.twin import Twin
from wdsmodels.problems.pipe_distances import distances_from
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import day_of, town_series


@on_several_seeds
def test_overlapping_bursts_and_a_repair(seed):
    *leaks, repair = events = burst_events(seed)
    assert kinds(events) == ["leak", "leak", "repair"]
    # The second is smaller, and the first has lowered the pressure that drives it.
    for event, planted, days, share in zip(leaks, BURSTS, (0.5, 1.5), (0.3, 0.4), strict=True):
        assert day_of(event["start"]) == pytest.approx(planted.start, abs=0.1)
        assert 0 < day_of(event["detected"]) - planted.start < days
        assert distances_from(TOWN, planted.pipe)[event["ranking"][0]["pipe"]] <= 150
        assert event["flow"] == pytest.approx(planted.flow, rel=share)
        least, most = event["flow_range"]
        assert least < event["flow"] < most < 4 * least
        assert event["volume"] == pytest.approx(planted.flow * (min(planted.end, 14) - planted.start) * 86.4, rel=share)
    assert (repair["leak"], leaks[0]["end"], leaks[1]["end"]) == (1, repair["start"], None)
    assert day_of(repair["start"]) == pytest.approx(12.5, abs=0.1)


def test_a_rise_that_passes_for_demand_is_named():
    busier = town_series(network(grid().replace(" 0.5 day", " 0.54 day")), SENSORS, 16, 7, step=1800)
    quiet, found = (
        wdsmodels.monitor(TOWN, pd.concat([series(16)[: at(9.99)], later[at(10) :]])) for later in (series(16), busier)
    )
    (warning,) = found.warnings
    assert (quiet.warnings, found.events) == ([], [])
    assert int(re.search(r"fit (\d+)% more demand", warning)[1]) == pytest.approx(8, abs=2)


@pytest.mark.slow
def test_a_tank_that_runs_empty_blinds_only_its_own_zone():
    town, loggers = (
        wdsmodels.load("l-town"),
        ["n1", "n4", "n54", "n188", "n288", "n410", "n429", "n516", "n613", "n722"],
    )
    sensors = [*loggers, "T1", "flow:p227", "flow:p235", "flow:PUMP_1"]
    readings = town_series(town, sensors, 11, 5, [PlantedLeak("p523", 6.0, 9.5)], step=1800)
    readings.loc[at(9) :, "T1"] = 0
    readings.loc[at(9) :, ["n1", "n4"]] -= 20
    found = wdsmodels.monitor(town, readings, flow_unit="L/s")
    assert [(event["kind"], round(day_of(event["start"]), 1)) for event in found.events] == [("leak", 9.5)]
    assert any("the tank T1 is empty" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_tank_that_is_empty_each_evening_hides_no_slip_and_is_no_leak():
    town, loggers = wdsmodels.load("l-town"), ["n1", "n4", "n31", "n188", "n288", "n429", "n516", "n722"]
    readings = town_series(town, [*loggers, "T1", "flow:p227", "flow:p235", "flow:PUMP_1"], 12, 5, step=1800)
    is_empty = (readings.index.hour >= 10) & ((readings.index >= at(8)) | (readings.index.day == 3))
    readings.loc[is_empty, "T1"] = 0
    readings.loc[is_empty, loggers[:3]] -= 20
    readings.loc[at(9.1) :, "n31"] -= 0.3
    assert [event.get("sensor") for event in wdsmodels.monitor(town, readings, flow_unit="L/s").events] == ["n31"]


def test_a_tank_fills_under_the_demands_between_its_readings():
    text = "[TANKS]\nT 50 5 0 9 10 0\n[JUNCTIONS]\nJ 0 10 day\n[PIPES]\nP T J 100 300 120\n[PATTERNS]\nday 1 3\n"
    town, seconds = network(f"{text}[OPTIONS]\nUnits LPS\n"), np.arange(0, 7200, 900)
    drawn = np.append(0, np.cumsum(np.repeat([0.01, 0.03], 4) * 900))[:-1, None]
    twin = Twin(Sensors.named(town, ["T"]), seconds, levels := 5 - drawn / (25 * np.pi), DEFAULT_ERRORS["monitor"])
    residuals = [twin.compare(seconds[rows], levels[rows], False, 0).residual[0] for rows in (slice(4), slice(4, 8))]
    twin.close()
    assert residuals == pytest.approx([0, 0], abs=0.01)


def test_a_week_tells_how_far_a_days_mean_scatters():
    """Demands with a memory of 6 hours, of which the daily harmonics and the blocks' levels take a good part."""
    rng, hours, claimed = np.random.default_rng(0), np.arange(168), []
    lasting = np.exp(-np.abs(hours - hours[:, None]) / 6)
    features = np.column_stack([wave(2 * np.pi * hours * n / 24) / 2 for wave in (np.sin, np.cos) for n in (1, 2, 3)])
    for _ in range(10):
        residuals = np.linalg.cholesky(lasting) @ rng.normal(size=(168, 10)) @ (mixing := rng.normal(size=(10, 20)))
        residuals += rng.normal(0, 0.1, residuals.shape)
        by_demand, present = {"demand": mixing.T @ mixing}, np.ones(residuals.shape, dtype=bool)
        normal = Normal(residuals, features, hours // 96, present, by_demand, np.full(20, 0.01))
        true = lasting[:24, :24].mean() * by_demand["demand"] + np.eye(20) * 0.01 / 24
        claimed.append(np.trace(np.linalg.solve(normal.of_mean(24), true)) / 20)
    assert np.mean(claimed) == pytest.approx(1, abs=0.25)


def test_a_pump_without_a_meter_is_tried_with_its_bypass_shut():
    net3 = wdsmodels.load("net3")
    loggers = np.array([net3.node_ids.index(name) for name in ("101", "113", "157", "163", "207", "243")])
    with Replay(net3, "10:00", {"335": "open", "330": "closed"}) as real, Replay(net3, "10:00") as model:
        real.solve()
        model.solve()
        errors = ErrorModel(noise=0.02, demand_error=0.02, roughness_error=0.02)
        readings, pump = real.everywhere()[loggers], net3.link_ids.index("335")
        assert SwitchFinder(model, Sensors(net3, loggers), errors).settle(readings) == [(pump, True)]
        assert model.everywhere()[loggers] == pytest.approx(readings, abs=0.01)


@pytest.mark.slow
def test_a_burst_that_drains_a_tank_without_a_level_is_found():
    tank = "[TANKS]\nT 52 3 0 8 15 0\n[PIPES]\nfill J55 T 100 150 110\n[OPTIONS]"
    town = network(grid().replace("[OPTIONS]", tank))
    found = wdsmodels.monitor(town, town_series(town, SENSORS[:-1], 11, 7, [PlantedLeak("E41", 4.0, 9.3)], 1800))
    assert [(event["kind"], round(day_of(event["start"]), 1)) for event in found.events] == [("leak", 9.3)]
    assert any("No level is given for T" in warning for warning in found.warnings)


def test_the_least_flow_is_about_what_raises_an_alarm():
    least = wdsmodels.monitor(TOWN, series()[: at(7.1)]).span["least_flow"]
    found = [wdsmodels.monitor(TOWN, series(9, (PlantedLeak("E22", least * size, 7.9),))).events for size in (0.3, 3)]
    assert list(map(kinds, found)) == [[], ["leak"]]


def test_the_search_begins_where_most_probability_is_within_reach():
    for event in burst_events():
        chances = {row["pipe"]: row["probability"] for row in event["ranking"]}
        near = {
            pipe: sum(chances.get(other, 0) for other, metres in distances_from(TOWN, pipe).items() if metres <= 300)
            for pipe in TOWN.pipe_ids
        }
        assert near[event["pipe"]] > max(near.values()) - 0.011


def test_parallel_pipes_are_no_longer_than_the_shorter():
    town = network(grid().replace("[OPTIONS]", "[PIPES]\ntwin J01 J02 150 100 110\n[OPTIONS]"))
    assert distances_from(town, "E00")["E02"] == pytest.approx(300)


@on_several_seeds
def test_a_growing_leak_is_one_event(seed):
    planted = PlantedLeak("N32", 5.0, 8.0, growth=20.0)
    (event,) = wdsmodels.monitor(TOWN, series(28, (planted,), seed=seed)).events
    assert (event["kind"], event["growing"]) == ("leak", True)
    assert planted.flow_at(day_of(event["detected"])) < 5
    assert event["flow"] == pytest.approx(5, rel=0.3)
    assert distances_from(TOWN, "N32")[event["ranking"][0]["pipe"]] <= 150


def test_a_leak_that_grows_within_days_is_one_event():
    (event,) = wdsmodels.monitor(TOWN, series(13, (PlantedLeak("N32", 5.0, 7.5, growth=2.0),))).events
    assert (event["growing"], event["flow"]) == (True, pytest.approx(5, rel=0.3))


def test_a_slow_change_shows_across_a_burst_and_the_bursts_misfit_does_not():
    history = wdsmodels.monitor(TOWN, series(14, BURSTS)[: at(10.5)])._run.history
    hours, effect = np.arange(len(history.left)), history.effect(history.leaks[0], np.array([240]))[0]

    def seen(course):
        left, history.left = history.left, history.left + np.outer(course, effect)
        change, history.left = Change(history, range(48), range(226, 250)), left
        return change.everywhere @ effect / (effect @ effect)

    assert seen(hours / 214) - seen(0 * hours) > 0.8
    assert abs(seen(hours >= history.breaks[1]) - seen(0 * hours)) < 0.4


def test_a_burst_beside_an_old_one_is_a_new_leak_and_a_junction_is_searched():
    leaks = (PlantedLeak("E41", 3.0, 7.2, place=1.0, is_orifice=False), PlantedLeak("E42", 3.0, 12.0))
    first, second = wdsmodels.monitor(TOWN, series(13, leaks)).events
    assert (first["growing"], round(day_of(second["start"]))) == (False, 12)
    assert {"E41", "E42", "N32", "N42"} & set(first["search_area"]["pipes"])


def test_the_models_weekday_is_read_off_the_first_week():
    workday, rest = "0.4 0.3 0.8 1.5 1.2 1.1 1.5 0.9\n", "0.5 0.3 0.3 0.7 1.5 1.4 1.1 1.0\n"
    town = network(grid().replace(f"day {workday}", f"day {workday}" * 5 + f"day {rest}" * 2))
    readings = town_series(town, SENSORS, 8, 7, step=3600)
    assert "Monday" in wdsmodels.monitor(town, readings).span["clock"]
    moved = wdsmodels.monitor(town, readings.shift(3, "D"))
    assert ("at 0:00 in the model's run, since" in moved.span["clock"], moved.events) == (True, [])
    assert "at 72:00" in wdsmodels.monitor(town, readings.shift(3, "D"), model_start="Monday").span["clock"]


@pytest.mark.parametrize(("control", "flow"), [("OPEN", None), ("3", 3.0)])
def test_a_valve_that_begins_shut_opens_when_its_meter_runs(control, flow):
    more = (
        "[TANKS]\nT 20 3 0 6 20 0\n[JUNCTIONS]\nK 10 0\n[PIPES]\nfill K T 100 100 110\n[VALVES]\nV J55 K 100 FCV 50\n"
    )
    more += f"[STATUS]\nV Closed\n[CONTROLS]\nLINK V {control} IF NODE T BELOW 1\n[OPTIONS]"
    town = network(grid().replace("[OPTIONS]", more))
    rows = np.array([[3.0, 8.0], [3.0, 8.0]])
    twin = Twin(Sensors.named(town, ["T", "flow:V"]), np.array([0, 1800]), rows, DEFAULT_ERRORS["monitor"])
    modelled = 8.0 - twin.compare(np.array([0, 1800]), rows, False, 0).residual[1]
    twin.close()
    assert modelled == pytest.approx(flow, abs=0.01) if flow else modelled > 5


@pytest.mark.slow
def test_a_leak_that_grows_beside_a_steady_burst_raises_its_own_alarm():
    town = wdsmodels.load("l-town")
    loggers = ["n1", "n163", "n188", "n215", "n288", "n332", "n410", "n429", "n458", "n516", "n519", "n613", "n722"]
    leaks = [PlantedLeak("p534", 5.0, 7.3), PlantedLeak("p534", 5.0, 12.0, growth=8.0)]
    readings = town_series(town, [*loggers, "T1", "flow:p227", "flow:p235", "flow:PUMP_1"], 20, 5, leaks, 1800)
    burst, growing = wdsmodels.monitor(town, readings, flow_unit="L/s").events
    assert (burst["growing"], burst["flow"], growing["growing"]) == (False, pytest.approx(5, rel=0.3), True)


def test_a_burst_is_seen_days_after_the_head_was_raised():
    readings = series(16, (PlantedLeak("N14", 3.0, 14.0),))
    readings.loc[at(8) :, list(SENSORS[:-1])] += 4
    found = wdsmodels.monitor(TOWN, readings)
    assert kinds(found.events) == ["unexplained", "leak"]
    assert day_of(found.events[1]["detected"]) < 14.5
    assert any("Leaks after event 1" in warning for warning in found.warnings)


def test_a_burst_in_a_gap_has_no_sure_start():
    readings = series(14, BURSTS)[: at(10.5)]
    found = wdsmodels.monitor(TOWN, readings.drop(readings[at(8) : at(9.5)].index))
    assert kinds(found.events) == ["leak"]
    assert "Event 1 may have begun at any time in the gap before its start." in found.warnings


@pytest.mark.slow
def test_demands_that_wander_for_days_are_learnt_as_such():
    slow, quick = (
        wdsmodels.monitor(TOWN, town_series(TOWN, SENSORS, 28, 3, step=3600, hours=each)) for each in (72, 2)
    )
    assert slow.events == []
    assert quick._run.history.daily_wander < 0.2 < slow._run.history.daily_wander


def test_a_pump_without_a_meter_is_named():
    pump = "[RESERVOIRS]\nW 20\n[PUMPS]\nlift W J55 POWER 1\n[OPTIONS]"
    found = wdsmodels.monitor(network(grid().replace("[OPTIONS]", pump)), series()[: at(7.2)])
    assert any("No meter shows whether lift" in warning for warning in found.warnings)


@on_several_seeds
def test_a_sound_town_has_no_event(seed):
    assert wdsmodels.monitor(TOWN, series(16, seed=seed)).events == []


@on_several_seeds
def test_a_shut_valve_is_no_leak(seed):
    assert kinds(wdsmodels.monitor(TOWN, series(closed=(("E01", 9.0),), seed=seed)).events) == ["unexplained"]


def test_without_a_meter_and_with_a_short_stretch_to_learn_from():
    events = wdsmodels.monitor(
        TOWN, series(14, BURSTS).iloc[:, :-1], start="2024-01-05", learn_until="2024-01-08"
    ).events
    assert kinds(events) == ["leak", "leak", "repair"]


def test_the_contests_score():
    alarms = [("2024-01-02", "E00"), ("2024-01-07", "E01"), ("2024-01-08", "E00"), ("2024-01-08", "E54")]
    events = [{"kind": "leak", "detected": time, "first_pipe": pipe} for time, pipe in alarms]
    found = score(TOWN, events, [PlantedLeak("E00", 1.0, 5.0)], 16)
    assert (found["hits"], found["false"]) == ({0: events[1]}, 3)
    assert found["euros"] == pytest.approx(0.8 * 864 - 250 - 1500)


def test_the_range_of_a_flow_widens_with_the_noise():
    readings = series(11, BURSTS[:1])
    noisy = readings + np.random.default_rng(0).normal(0, 1, readings.shape) * ([0.1] * 10 + [2])
    calm, rough = (wdsmodels.monitor(TOWN, each).events[0]["flow_range"] for each in (readings, noisy))
    assert rough[1] / rough[0] > 1.2 * calm[1] / calm[0]


def test_the_range_of_a_flow_allows_for_wrong_roughness():
    (event,) = wdsmodels.monitor(TOWN, series(11, BURSTS[:1]), roughness_error=0.2).events
    assert event["flow_range"][0] < BURSTS[0].flow < event["flow_range"][1]
