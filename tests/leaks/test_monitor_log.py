"""Known work explains its own change, and no other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monitored_town import BURSTS, TOWN, at, grid, kinds, series

import wdsmodels
from wdsmodels.synthetic.scenario import PlantedLeak


def log(*rows):
    return pd.DataFrame(
        [(name, *(day and at(day).round("min") for day in days), what) for name, *days, what in rows],
        columns=["id", "start", "end", "what"],
    )


def flushing(end):
    return series(12, (PlantedLeak("E41", 4.0, 8.3, end=end, place=0),))


def test_a_valve_that_was_shut_is_no_event():
    rows = series(12, closed=(("E00", 8.5),))
    assert wdsmodels.monitor(TOWN, rows).events
    found = wdsmodels.monitor(TOWN, rows, log=log(("E00", 8.5, None, "valve shut")))
    assert (found.events, kinds(found.known_work[0]["events"])) == ([], ["unexplained"])


def test_work_that_lasts_for_weeks_explains_nothing_in_between():
    rows = series(12, closed=(("E00", 8.5),))
    assert kinds(wdsmodels.monitor(TOWN, rows, log=log(("E00", 1, 11.9, "valve throttled"))).events) == ["unexplained"]


def test_flushing_is_no_leak():
    assert wdsmodels.monitor(TOWN, flushing(8.55), log=log(("J41", 8.3, 8.55, "flushing"))).events == []


@pytest.mark.parametrize(
    ("rows", "work"),
    [
        (flushing(np.inf), ("J41", 8.3, 8.55, "flushing")),
        (flushing(np.inf), ("", 8.3, 8.55, "flushing")),
        (flushing(np.inf), ("J41", 8.3, None, "flushing")),
        (flushing(np.inf), ("E41", 8.3, None, "valve shut")),
        (flushing(np.inf), ("event 1", 10, None, "repair failed")),
        (flushing(8.55), ("J05", 8.3, 8.55, "flushing")),
        (flushing(8.55), ("J41", 9.3, 9.55, "flushing")),
        (flushing(np.inf), ("E04", 8.3, None, "valve shut")),
        (flushing(np.inf), ("E41", 8.2, None, "repair")),
    ],
    ids=[
        "outlasts it",
        "outlasts it anywhere",
        "no end",
        "a valve there",
        "a failed repair",
        "elsewhere",
        "another day",
        "a valve elsewhere",
        "a repair",
    ],
)
def test_work_does_not_hide_a_leak_that_it_cannot_explain(rows, work):
    found = wdsmodels.monitor(TOWN, rows, log=log(work))
    assert (kinds(found.events), found.known_work[0]["events"]) == (["leak"], [])


def test_an_end_may_be_a_time_of_day():
    work = pd.DataFrame({"id": ["J41"], "start": ["2024-01-09 07:15"], "end": ["13:15"], "what": ["flushing"]})
    found = wdsmodels.monitor(TOWN, flushing(8.55), log=work)
    assert (found.events, found.known_work[0]["end"]) == ([], "2024-01-09T13:15:00")


def test_a_logged_repair_ends_its_leak_and_raises_no_alarm():
    first, second = wdsmodels.monitor(TOWN, series(14, BURSTS), log=log(("E41", 12.5, None, "repair"))).events
    assert (first.end is not None, second.end) == (True, None)


@pytest.mark.parametrize(
    "work", [("event 1", None, None, ""), ("1", 8.3, None, "dismissed"), ("E41", 8.3, 8.5, "dismissed")]
)
def test_a_dismissed_alarm_goes_with_its_repair_and_the_others_keep_their_numbers(work):
    assert [event.id for event in wdsmodels.monitor(TOWN, series(14, BURSTS), log=log(work)).events] == [2]


def test_work_on_a_logger_explains_its_silence():
    rows = series(12)
    rows.loc[at(9) : at(10), "J22"] = np.nan
    assert wdsmodels.monitor(TOWN, rows, log=log(("J22", 9, 10, "battery changed"))).events == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,start,end,what\nX9,2024-01-09,,valve\n", "line 2: 'X9' is no node, link or logger"),
        ("id,start,end,what\nE41,,,valve\n", "line 2: the start is missing"),
        ("id,start,end,what\nE41,soon,,valve\n", "line 2: 'soon' is not a date"),
        ("id,start,end,what\nE41,2024-01-09,2024-01-08,valve\n", "line 2: the work ends before it starts"),
        ("id,start,end,what\nE41,200:00,,valve\n", "in the same way"),
        ("pipe,when\nE41,2024-01-09\n", "needs the header"),
    ],
)
def test_a_bad_log_gets_a_plain_message(cli, text, message):
    Path("town.inp").write_text(grid())
    Path("work.csv").write_text(text)
    series(12).to_csv("rows.csv")
    done = cli("monitor --instance town.inp --readings rows.csv --log work.csv")
    assert (done.status, message in " ".join(done.err.split())) == (2, True), done.err
