"""`monitor` on live feeds, and on loggers that slip, stick or fall silent."""

import numpy as np
import pandas as pd
import pytest
from monitored_town import BURSTS, SENSORS, TOWN, at, burst_events, grid, kinds, on_several_seeds, series
from support import network

import wdsmodels
from wdsmodels.problems.pipe_distances import distances_from
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import day_of, town_series


def test_batches_change_nothing_and_no_alarm_looks_ahead():
    readings, live, raised = series(14, BURSTS), wdsmodels.Monitor(TOWN), []
    alarms = [readings.index.get_loc(event["detected"]) + more for event in burst_events() for more in (0, 1)]
    cuts = sorted({0, 1, 100, 335, 336, 337, 451, *alarms, len(readings)})
    for first, last in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        batch = readings[first:last]
        raised += [(event["detected"], batch.index[0].isoformat()) for event in live.update(batch.iloc[:, ::-1])]
    assert live.events == burst_events()
    assert raised == [(event["detected"],) * 2 for event in live.events]
    with pytest.raises(wdsmodels.InputError, match="already taken"):
        live.update(readings[-3:])


def test_a_live_feed_may_be_empty_or_repeat_an_hour():
    readings, live = series(14, BURSTS), wdsmodels.Monitor(TOWN)
    for batch in (readings[:10], readings[10:10], readings[10:12] * np.nan, readings[9:20]):
        assert live.update(batch) == []
    assert live.warnings == ["Some rows repeat the hour before, as when the clocks go back; the first are kept."]


def test_a_feed_that_goes_down_is_named_until_it_is_back():
    readings = series(14, BURSTS)
    live = wdsmodels.monitor(TOWN, readings[:350])
    live.update(readings[350:360] * np.nan)
    assert any("No sensor has a reading in the 10 rows after" in warning for warning in live.warnings)
    live.update(readings[360:364].assign(J33=np.nan))
    assert live.warnings == []


def test_a_logger_in_the_open_air_is_not_learnt_as_normal():
    taken_off, silent = series()[: at(8)].copy(), series()[: at(8)].copy()
    taken_off.loc[at(2) : at(3), "J33"] = 0.2
    silent.loc[at(2) : at(3), "J33"] = np.nan
    codes = [[each.code for each in wdsmodels.monitor(TOWN, log).warnings] for log in (taken_off, silent)]
    assert set(codes[0]) - set(codes[1]) == {"open-air"}


def test_a_frozen_feed_is_named():
    readings = series()[: at(10)]
    readings.loc[at(8) :] = readings.loc[at(8)].to_numpy()
    assert any("the feed may have frozen" in warning for warning in wdsmodels.monitor(TOWN, readings).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("sensor", ["T1", "flow:PUMP_1"])
def test_a_level_that_slips_and_a_pump_meter_that_dies_are_no_leak(sensor):
    town, loggers = (
        wdsmodels.load("l-town"),
        ["n1", "n4", "n31", "n215", "n288", "n410", "n429", "n516", "n613", "n722"],
    )
    readings = town_series(town, [*loggers, "T1", "flow:p227", "flow:p235", "flow:PUMP_1"], 13, 5, step=1800)
    readings.loc[at(9) :, sensor] += -0.4 if sensor == "T1" else np.nan
    assert [event.get("sensor") for event in wdsmodels.monitor(town, readings, flow_unit="L/s").events] == [sensor]


def test_a_slip_at_the_end_of_a_branch_is_not_called_a_leak():
    town = network(grid().replace("[OPTIONS]", "[JUNCTIONS]\nK 5 0.5 day\n[PIPES]\nend J55 K 1500 100 110\n[OPTIONS]"))
    readings = town_series(town, [*SENSORS, "K"], 11, 1, step=1800)
    readings.loc[at(8.2) :, "K"] -= 0.3
    assert [event.get("sensor") for event in wdsmodels.monitor(town, readings).events] == ["K"]


@pytest.mark.slow
def test_a_burst_that_one_logger_feels_far_more_than_the_rest_is_no_slip():
    town, burst = wdsmodels.load("l-town"), PlantedLeak("p255", 5.0, 8.25)
    sensors = ["n1", "n25", "n410", "n503", "n621", "n754", "T1", "flow:p227", "flow:p235", "flow:PUMP_1"]
    (event,) = wdsmodels.monitor(town, town_series(town, sensors, 11, 0, [burst], 1800), flow_unit="L/s").events
    assert event["kind"] == "leak"
    assert 0 < day_of(event["detected"]) - burst.start < 0.5


def test_a_slip_that_is_in_doubt_is_named_before_a_burst_can_hide_it():
    branch = "[JUNCTIONS]\nK 5 1\nL 5 0\n[PIPES]\nthin J55 K 1000 50 110\nend K L 1 100 110\n[OPTIONS]"
    town = network(grid().replace("[OPTIONS]", branch))
    readings = town_series(town, [*SENSORS, "K", "L"], 10, 7, [PlantedLeak("E22", 6.0, 8.9)], 1800)
    readings.loc[at(8.2) :, "K"] -= 0.3
    found = wdsmodels.monitor(town, readings)
    assert kinds(found.events) == ["logger", "leak"]
    assert any("Event 1 is in doubt" in warning for warning in found.warnings)
    early = wdsmodels.monitor(town, readings[: at(8.85)])
    (held,) = (warning.quantities for warning in early.warnings if warning.code == "change-pending")
    assert (early.events, held["cause"], day_of(held["start"])) == ([], "logger", pytest.approx(8.2, abs=0.1))


@pytest.mark.parametrize("fault", ["slip", "drift", "stuck", "silent"])
def test_a_bad_logger_is_named_and_the_next_leak_is_found_without_it(fault):
    readings = series(16, (PlantedLeak("N14", 3.0, 14.0),))
    good = readings.loc[at(8) :, "J33"]
    bad = {"slip": good - 0.3, "drift": good - np.linspace(0, 0.7, len(good)), "stuck": good.iloc[0], "silent": np.nan}
    readings.loc[at(8) :, "J33"] = bad[fault]
    logger, leak = wdsmodels.monitor(TOWN, readings).events
    assert (logger["kind"], logger["sensor"], logger["fault"], leak["kind"]) == ("logger", "J33", fault, "leak")
    assert distances_from(TOWN, "N14")[leak["ranking"][0]["pipe"]] <= 150


@on_several_seeds
def test_a_logger_that_is_put_right_is_taken_back(seed):
    readings = series(18, seed=seed)
    readings.loc[at(8) : at(9), "J33"] += 0.5
    (event,) = wdsmodels.monitor(TOWN, readings).events
    assert event["offset"] == pytest.approx(0.5, abs=0.05)
    assert (event["start"], 9 <= day_of(event["end"]) <= 11) == (at(8).isoformat(), True)


def test_a_slip_that_is_put_right_days_later_was_no_drift():
    readings = series(20)
    readings.loc[at(8) : at(11), "J33"] += 0.5
    (event,) = wdsmodels.monitor(TOWN, readings).events
    assert (event["fault"], event["offset"]) == ("slip", pytest.approx(0.5, abs=0.05))
    assert day_of(event["end"]) == pytest.approx(11, abs=1)


def test_a_drift_that_pauses_is_one_event():
    readings = series(30)
    readings["J33"] += np.interp((readings.index - at(8)) / pd.Timedelta(days=1), [0, 3, 13, 22], [0, 0.3, 0.3, 1])
    assert [(event.sensor, event.fault) for event in wdsmodels.monitor(TOWN, readings).events] == [("J33", "drift")]


def test_a_logger_that_slips_as_a_pipe_bursts():
    readings = series(14, BURSTS)[: at(10)]
    readings.loc[at(8.3) :, "J05"] -= 0.6
    assert kinds(wdsmodels.monitor(TOWN, readings).events) == ["logger", "leak"]


def test_spikes_zeros_a_fire_and_a_gap_raise_no_alarm():
    readings = series(16, (PlantedLeak("E22", 8.0, 9.0, end=9.04),))
    readings.loc[at(8), "J22"] += 6
    readings.loc[at(10) : at(10.1), "J50"] = 0
    found = wdsmodels.monitor(TOWN, readings.drop(readings[at(11) : at(14)].index))
    assert found.events == []
    assert found.span["gaps"] == [["2024-01-11T23:30:00", "2024-01-15T00:30:00"]]
    assert any("3.0 days" in warning for warning in found.warnings)
    assert any("J50 cannot be right" in warning for warning in found.warnings)
