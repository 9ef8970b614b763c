"""Sensors that fail partway, and sound ones that only look as if they had."""

import numpy as np
import pandas as pd
import pytest
from operated_town import LOGGERS, OPERATIONS, readings, town
from support import network

import wdsmodels
from wdsmodels.estimation.observations import observe

SUPPLY = OPERATIONS["reservoir"].model
MODEL = network(town(SUPPLY, lines=dict.fromkeys(["S11", "S12", "S13"], "0 Closed")))  # S10 alone feeds two rows
METERS = ["flow:in", "flow:S10"]


def flatlines(observed):
    return [each.quantities["sensor"] for each in observed.warnings if each.code == "flatline"]


def column(log, sensor):
    return next(name for name in log if name.split()[0] == sensor)


@pytest.mark.parametrize(("sensor", "value"), [("flow:S10", 0.0), ("flow:in", 21.5), (LOGGERS[0], 40.0)])
def test_a_sensor_that_dies_to_one_value_gives_what_a_gap_gives(sensor, value):
    log = readings(MODEL.inp, LOGGERS + METERS, 2)
    assert not flatlines(observe(log, MODEL))
    dead, silent = log.copy(), log.copy()
    dead.loc[log.index[30:], column(log, sensor)] = value
    silent.loc[log.index[30:], column(log, sensor)] = np.nan
    observed = observe(dead, MODEL)
    assert flatlines(observed) == [sensor]
    np.testing.assert_array_equal(observed.readings.values, observe(silent, MODEL).readings.values)


@pytest.mark.parametrize("rows", [slice(30, None), slice(0, 36)])
def test_a_logger_in_the_open_air_gives_what_a_gap_gives(rows):
    log = readings(MODEL.inp, LOGGERS + METERS, 2)
    taken_off, silent, stamps = log.copy(), log.copy(), log.index[rows]
    taken_off.loc[stamps, column(log, LOGGERS[0])] = np.random.default_rng(0).normal(-0.2, 0.1, len(stamps))
    silent.loc[stamps, column(log, LOGGERS[0])] = np.nan
    observed = observe(taken_off, MODEL)
    assert [each.quantities["count"] for each in observed.warnings if each.code == "open-air"] == [len(stamps)]
    np.testing.assert_array_equal(observed.readings.values, observe(silent, MODEL).readings.values)


def test_a_short_loss_of_pressure_is_kept():
    log = readings(MODEL.inp, LOGGERS + METERS, 2)
    log.loc[log.index[30:33], column(log, LOGGERS[0])] = 0.5
    assert "open-air" not in [each.code for each in observe(log, MODEL).warnings]


def test_no_flow_is_real_where_water_has_another_way():
    model = network(town(SUPPLY))
    log = readings(model.inp, LOGGERS + METERS, 2)
    log.loc[log.index[30:], column(log, "flow:S10")] = 0.0
    assert not flatlines(observe(log, model))


def test_a_meter_that_is_often_silent_is_named():
    log = readings(MODEL.inp, LOGGERS + METERS, 2)
    log.iloc[24:, -1] = np.nan
    warnings = wdsmodels.calibrate(MODEL, log, suspects=0).warnings
    assert [each.quantities for each in warnings if each.code == "silent-meter"] == [
        {"sensors": ["flow:S10"], "share": 0.5}
    ]


def test_a_logger_cannot_show_a_valve_that_does_not_move_it():
    behind = "[JUNCTIONS]\nA 0 0\nB 0 2 day\n[VALVES]\nW J00 A 100 PRV 20\n[PIPES]\nAB A B 300 100 120"
    model = network(town(f"{SUPPLY}\n{behind}"))
    loggers = pd.DataFrame({"logger": [LOGGERS[0]], "id": LOGGERS[0], "shows": "W"})
    with pytest.raises(wdsmodels.InputError, match="next to no effect"):
        wdsmodels.calibrate(model, readings(model.inp, [*LOGGERS, "B"]), loggers=loggers)
