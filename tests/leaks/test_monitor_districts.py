"""`monitor` by the districts' balances, and events that end."""

import functools

import numpy as np
import pandas as pd
import pytest
from monitored_town import SENSORS, TOWN, at, grid, kinds, series
from support import network

import wdsmodels
from wdsmodels.estimation.robust import medians
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import day_of, town_series

# The town's three northern rows are fed through N22 alone, which has a meter.
SHUT = "".join(f"N2{column} Closed\n" for column in (0, 1, 3, 4, 5))
HALVES_TEXT = (
    grid().replace("N22 J22 J32 150 100", "N22 J22 J32 150 150").replace("[OPTIONS]", f"[STATUS]\n{SHUT}[OPTIONS]")
)
HALVES = network(HALVES_TEXT)
METERS = ["flow:in", "flow:N22"]


@functools.cache
def _halves(leaks, seed):
    return town_series(HALVES, [*SENSORS, "flow:N22"], 14, seed, leaks, 1800)


def halves(*leaks, seed=3):
    return _halves(leaks, seed).copy()


def burst(pipe, flow, start, end=np.inf):
    return PlantedLeak(pipe, flow, start, end=end, is_orifice=False)


def test_medians_are_numpys():
    table = np.random.default_rng(0).normal(size=(40, 6))
    table[table > 0.5] = np.nan
    table[0] = np.nan
    assert np.isnan(medians(table)[0])
    assert medians(table)[1:] == pytest.approx(np.nanmedian(table[1:], axis=1))


def test_each_district_has_its_meters_and_its_night_flows():
    rows = halves()
    south, north = wdsmodels.monitor(HALVES, rows).districts
    assert (set(south.meters), north.meters, len(north.junctions)) == (set(METERS), ["flow:N22"], 18)
    night = (rows["flow:in"] - rows["flow:N22"]).between_time("3:00", "5:59").resample("h").mean().dropna()
    by_hand = night.groupby(night.index.strftime("%Y-%m-%d")).median()
    assert {each["date"]: each["flow"] for each in south.night_flows} == pytest.approx(by_hand.to_dict())


@pytest.mark.parametrize("seed", [3, 4, 5])
@pytest.mark.parametrize(("pipe", "district"), [("E12", 1), ("E43", 2)])
def test_meters_alone_tell_the_district_and_the_flow_by_the_next_morning(pipe, district, seed):
    (leak,) = wdsmodels.monitor(HALVES, halves(burst(pipe, 1.5, 9.6), seed=seed)[METERS]).events
    assert (leak.kind, leak.district, leak.end) == ("leak", district, None)
    assert 9.6 < day_of(leak.detected) < 10.4
    assert leak.flow == pytest.approx(1.5, abs=0.5)
    assert leak.volume == pytest.approx(1.5 * 4.4 * 86.4, rel=0.35)
    assert pipe in leak.search_area.pipes


def test_a_leak_that_only_the_balance_showed_ends_when_that_falls_back():
    leak, repair = wdsmodels.monitor(HALVES, halves(burst("E43", 1.5, 8.6, end=11.6))[METERS]).events
    assert (repair.kind, repair.leak) == ("repair", leak.id)
    assert day_of(leak.end) == pytest.approx(11.6, abs=0.4)


@pytest.mark.parametrize("offset", [1.2, -1.2])
def test_opposite_steps_in_two_neighbours_are_the_meter_between_them(offset):
    rows = halves()[METERS]
    rows.loc[at(9.6) :, "flow:N22"] += offset
    (fault,) = wdsmodels.monitor(HALVES, rows).events
    assert (fault.sensor, fault.offset) == ("flow:N22", pytest.approx(offset, abs=0.5))


def test_a_leak_that_begins_with_a_meters_fault_does_not_hide_that():
    rows = halves(burst("E43", 1.5, 9.6))[METERS]
    rows.loc[at(9.6) :, "flow:N22"] += 1.5
    assert [event.sensor or event.kind for event in wdsmodels.monitor(HALVES, rows).events] == ["flow:N22", "leak"]


def test_a_night_of_flushing_while_learning_does_not_hide_a_later_leak():
    rows = halves(burst("E43", 6, 3.9, end=4.4), burst("E43", 1.5, 8.6))[METERS]
    assert [(event.kind, event.district) for event in wdsmodels.monitor(HALVES, rows).events] == [("leak", 2)]


def test_districts_are_watched_as_one_while_the_meter_between_them_is_dead():
    rows = halves(burst("E43", 2.5, 10.6))[METERS]
    rows.loc[at(8.5) :, "flow:N22"] = np.nan
    silence, leak = wdsmodels.monitor(HALVES, rows).events
    assert (silence.fault, leak.kind, leak.flow) == ("silent", "leak", pytest.approx(2.5, abs=0.7))


def test_a_model_with_twice_the_real_demand_still_places_a_burst():
    greedy = network(HALVES_TEXT.replace(" 0.5 day", " 1.0 day"))
    (leak,) = wdsmodels.monitor(greedy, halves(burst("E43", 2.0, 9.6)), pressure_unit="m").events
    assert "E43" in leak.search_area.pipes
    assert leak.flow == pytest.approx(2.0, rel=0.15)


def test_an_unexplained_change_does_not_blind_another_district():
    leaks, closed = (burst("E43", 2.0, 9.1),), {"E00": 8.5}
    events = wdsmodels.monitor(HALVES, town_series(HALVES, [*SENSORS, "flow:N22"], 11, 3, leaks, 1800, closed)).events
    assert [(event.kind, event.district) for event in events] == [("unexplained", 1), ("leak", 2)]
    assert day_of(events[1].detected) < 10.4


@pytest.mark.parametrize("sensors", [SENSORS, SENSORS[:-1]], ids=["metered", "pressures alone"])
@pytest.mark.parametrize("hours", [5, 6, 9])
def test_a_short_burst_is_over_when_it_stops(hours, sensors):
    first = 9 + 7 / 24
    rows = series(12, (burst("E41", 4.0, first, end=first + hours / 24 - 1e-6),))
    (leak,) = wdsmodels.monitor(TOWN, rows[list(sensors)]).events
    assert (pd.Timestamp(leak.start), pd.Timestamp(leak.end)) == (
        at(9) + pd.Timedelta(hours=7),
        at(9) + pd.Timedelta(hours=7 + hours),
    )
    assert leak.volume == pytest.approx(4 * 3.6 * hours, rel=0.3)


def test_a_hydrants_draw_across_three_clock_hours_is_no_leak():
    assert wdsmodels.monitor(TOWN, series(12, (burst("E41", 6.0, 9 + 9.4 / 24, end=9 + 11.4 / 24),))).events == []


@pytest.mark.parametrize("year", [1970, 2042])
def test_a_row_with_a_stray_date_is_named_and_set_aside(year):
    rows = series(12, (burst("E41", 3.0, 9.3),))
    clean = wdsmodels.monitor(TOWN, rows.drop(rows.index[40])).events
    rows.index = rows.index.where(rows.index != rows.index[40], rows.index[40].replace(year=year))
    found = wdsmodels.monitor(TOWN, rows)
    (notice,) = (each for each in found.warnings if each.code == "stray-date")
    assert (found.events, notice.quantities["stamps"][0][:4]) == (clean, str(year))
    assert "stray-date" in [each.code for each in wdsmodels.locate(TOWN, rows[24:72]).warnings]


def test_the_crew_gets_one_pipe_of_the_area_with_that_pipes_flow():
    for rows in (series(12, (burst("E41", 3.0, 9.3),))[["J02", "J25", "J50", "J55"]], halves(burst("E43", 1.5, 9.6))):
        (leak,) = wdsmodels.monitor(HALVES if "flow:N22" in rows else TOWN, rows).events
        flows = {row.pipe: row.flow for row in leak.ranking}
        assert leak.pipe in leak.search_area.pipes
        assert set(leak.search_area.pipes) <= flows.keys()
        assert leak.flow == pytest.approx(flows[leak.pipe])


def test_the_loggers_that_are_proposed_do_shorten_a_long_search():
    leaks, few = (burst("E43", 2.0, 9.6),), [*METERS, "J02"]
    (leak,) = wdsmodels.monitor(HALVES, town_series(HALVES, few, 12, 3, leaks, 1800)).events
    assert len(leak.more_loggers) == 3
    assert all(int(junction[1]) >= 3 for junction in leak.more_loggers)
    (again,) = wdsmodels.monitor(HALVES, town_series(HALVES, [*few, *leak.more_loggers], 12, 3, leaks, 1800)).events
    assert again.search_area.length < leak.search_area.length / 2


def test_each_logger_has_one_line_of_health_however_often_it_fails():
    rows = series(14)
    for day in (8, 10, 12):
        rows.loc[at(day) : at(day + 0.7), "J22"] = np.nan
    rows.loc[at(13) :, "J05"] = np.nan
    found = wdsmodels.monitor(TOWN, rows)
    health = {each.sensor: each for each in found.health}
    assert (len(found.health), kinds(found.events)) == (len(SENSORS), ["logger"] * 4)
    assert (health["J22"].state, health["J22"].events, found.health[0].sensor) == ("sound", [1, 2, 3], "J05")
    assert (health["J05"].state, health["J05"].availability) == ("silent", pytest.approx(13 / 14, abs=0.01))
