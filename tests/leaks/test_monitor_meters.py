"""`monitor` on flow meters that fail, and on sound ones at pumps."""

import functools

import numpy as np
import pytest
from monitored_town import SENSORS, TOWN, at, grid, series
from support import network

import wdsmodels
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import town_series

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
    return town_series(PUMPED, [*SENSORS, "flow:lift"], 13, 7, [PlantedLeak("E41", 6.0, 11.3)], 3600)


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


BOOSTED = network("""[RESERVOIRS]
R 50
[TANKS]
T 45 3 0 8 25 0
[JUNCTIONS]
suction 0 0
outlet 38 0
A 0 20 day
B 5 20 day
[PIPES]
in R suction 100 400 120
bypass suction outlet 20 150 120
main outlet A 3000 200 120
AB A B 500 250 120
BT B T 300 250 120
[PUMPS]
lift suction outlet HEAD curve
[CURVES]
curve 60 60
[PATTERNS]
day 0.5 0.5 1.3 1.4 1.2 1.1
[CONTROLS]
LINK lift OPEN IF NODE T BELOW 2
LINK bypass CLOSED IF NODE T BELOW 2
LINK lift CLOSED IF NODE T ABOVE 3.5
LINK bypass OPEN IF NODE T ABOVE 3.5
[TIMES]
Pattern Timestep 4:00
[OPTIONS]
Units LPS
""")


@functools.cache
def boosted_series(*leaks):
    return town_series(BOOSTED, ["outlet", "A", "B", "T", "flow:lift"], 13, 7, leaks, 1800)


def test_a_bypass_follows_the_meter_of_its_pump():
    assert wdsmodels.monitor(BOOSTED, boosted_series().drop(columns=["outlet", "A"])).events == []


def test_a_logger_that_a_pump_moves_far_is_neither_far_from_the_model_nor_impossible():
    found = wdsmodels.monitor(BOOSTED, boosted_series())
    assert np.ptp(boosted_series()["outlet"]) > 50
    assert ("outlet" in found.span["sensors"], found.events) == (True, [])
    assert not any("left out" in warning or "skipped" in warning for warning in found.warnings)


def test_a_leak_beside_a_pump_casts_doubt_on_a_later_fault_of_its_meter():
    readings = boosted_series(PlantedLeak("main", 10.0, 7.8, place=0)).copy()
    readings.loc[at(11) :, "flow:lift"] *= 1.6
    found = wdsmodels.monitor(BOOSTED, readings)
    assert [event.get("sensor") for event in found.events] == [None, "flow:lift"]
    assert found.warnings[-1].startswith("Event 2 may be an effect of leak 1")
