"""`monitor` on the files that once went wrong, and on other people's readings."""

from pathlib import Path

import pandas as pd
import pytest
from support import DATA, needs_data

import wdsmodels

FAULTS = Path(__file__).with_name("faults")
BRISTOL = DATA / "bristol"


def watched(folder, model, readings):
    return wdsmodels.monitor(FAULTS / folder / model, FAULTS / folder / readings)


def on_bristol(weeks, **settings):
    files = [BRISTOL / f"2024-{week}.csv" for week in weeks]
    return wdsmodels.monitor(BRISTOL / "model.inp", files, loggers=BRISTOL / "loggers.csv", **settings)


def test_a_burst_of_six_hours_is_over_after_six_hours():
    (leak,) = watched("short-burst", "model.inp", "weeks.csv").events
    assert (leak.start, leak.end) == ("2025-03-15T07:00:00", "2025-03-15T13:00:00")
    assert (leak.volume, leak.pipe in {"P15", "P21", "P23", "P24"}) == (pytest.approx(173, rel=0.1), True)


def test_a_draw_of_three_hours_is_no_leak_for_good():
    events = watched("short-draw", "grid.inp", "r.csv").events
    assert all(event.end for event in events)
    assert sum(event.volume for event in events) < 40


@pytest.mark.parametrize("readings", ["year-2042.csv", "monitor-1970.csv"])
def test_a_stray_date_adds_nothing_to_the_water_lost(readings):
    found = watched("stray-date", "g.inp", readings)
    assert [event.volume for event in found.events] == [pytest.approx(812, rel=0.1)]
    assert "stray-date" in [warning.code for warning in found.warnings]


@pytest.mark.slow
def test_a_lasting_rise_of_the_inflow_is_a_leak():
    (leak,) = watched("lasting-rise", "n50.inp", "m2500.csv").events
    assert (leak.kind, leak.end, leak.flow) == ("leak", None, pytest.approx(4, rel=0.15))


@needs_data
@pytest.mark.slow
def test_bristols_leak_of_june_is_raised_and_its_draw_and_its_dying_meter_are_not():
    found = on_bristol(["05-23", "06-07", "08-20"], learn_until="2024-05-26")
    (behind_stoke_lane,) = (
        each.id for each in found.districts if {"flow:link_2835", "flow:link_2311"} <= {*each.meters}
    )
    leaks = [event for event in found.events if event.kind == "leak"]
    (june,) = (leak for leak in leaks if leak.district == behind_stoke_lane)
    assert (june.start[:10], june.end[:10], 1 <= june.flow <= 2.5) == ("2024-05-29", "2024-06-13", True)
    assert not [leak for leak in leaks if leak.start[:10] == "2024-06-11" or leak.start >= "2024-08-22"]
    assert any(event.sensor == "flow:link_2311" and event.fault == "slip" for event in found.events)


@needs_data
@pytest.mark.slow
def test_batadals_normal_year_has_no_event():
    folder = DATA / "batadal"
    rows = pd.read_csv(folder / "normal-year.csv", index_col=0)
    rows.index = pd.to_datetime(rows.index, format="%d/%m/%y %H")
    assert wdsmodels.monitor(folder / "CTOWN.INP", rows, loggers=folder / "loggers.csv").events == []
