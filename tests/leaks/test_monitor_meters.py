"""`monitor` on flow meters that fail."""

import functools

import numpy as np
import pytest
from monitored_town import SENSORS, TOWN, at, grid, series
from support import network

import wdsmodels
from wdsmodels.leaks.monitoring.trial import Planted, simulate

WELL = """[RESERVOIRS]
W 30
[PUMPS]
lift W J55 HEAD curve
[CURVES]
curve 8 30
[CONTROLS]
LINK lift OPEN AT CLOCKTIME 6 AM
LINK lift CLOSED AT CLOCKTIME 6 PM
[OPTIONS]"""
PUMPED = network(grid().replace("[OPTIONS]", WELL))


@functools.cache
def pumped_series():
    return simulate(PUMPED, [*SENSORS, "flow:lift"], 13, 7, [Planted("E41", 6.0, 11.3)], 3600)


def failing(readings, meter, value, since, until=99):
    """In three rows of ten."""
    is_bad = (
        (np.random.default_rng(0).random(len(readings)) < 0.3)
        & (at(since) <= readings.index)
        & (readings.index < at(until))
    )
    return readings.assign(**{meter: readings[meter].mask(is_bad, value)}), int(is_bad.sum())


@pytest.mark.parametrize(("value", "since"), [(-20, 7), (50, 7), (50, 0)])
def test_what_no_pump_could_give_is_counted_once_and_taken_as_a_gap(value, since):
    readings, count = failing(pumped_series(), "flow:lift", value, since)
    found = wdsmodels.monitor(PUMPED, readings)
    assert found.events == wdsmodels.monitor(PUMPED, failing(pumped_series(), "flow:lift", np.nan, since)[0]).events
    assert [each for each in found.warnings if "skipped" in each] == [
        f"{count} readings of flow:lift cannot be right; skipped."
    ]


@pytest.mark.parametrize("value", [0, 8])
def test_a_pump_state_that_the_pressures_deny_is_no_leak(value):
    found = wdsmodels.monitor(PUMPED, failing(pumped_series(), "flow:lift", value, 7)[0])
    assert [(event["kind"], event["start"][:10]) for event in found.events] == [("leak", "2024-01-12")]
    assert any("flow:lift has its link running or not" in warning for warning in found.warnings)


@pytest.mark.parametrize(("until", "has_ended"), [(99, False), (10, True)])
def test_a_meter_with_dropouts_is_erratic_until_they_end(until, has_ended):
    readings = failing(series(22)[::2], "flow:in", 0, 7.5, until)[0]
    readings.loc[at(7.1) : at(7.5), "flow:in"] = 0  # long enough to pass for a slip
    (event,) = wdsmodels.monitor(TOWN, readings).events
    assert (event["fault"], "offset" in event, event["end"] is not None) == ("erratic", False, has_ended)


def test_dropouts_from_the_start_are_named():
    found = wdsmodels.monitor(TOWN, failing(series()[::2], "flow:in", 0, 0)[0])
    assert any("flow:in" in warning and "scatter so much" in warning for warning in found.warnings)


def test_spikes_are_counted():
    readings = series()[::2]
    readings.loc[readings.index[180::12], "flow:in"] = 99.9
    found = wdsmodels.monitor(TOWN, readings)
    assert (found.events, "flow:in (9 hours) leap" in found.warnings[0]) == ([], True)
