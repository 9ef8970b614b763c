"""What the four uses of readings have from the core, they have alike."""

import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import typer.main
from monitored_town import BURSTS, TOWN, at, burst_events, grid, series

import wdsmodels
from wdsmodels.cli import app
from wdsmodels.estimation.errors import DEFAULT_ERRORS, NAMES

COMMANDS = {
    "locate": wdsmodels.locate,
    "monitor": wdsmodels.Monitor,
    "calibrate": wdsmodels.calibrate,
    "assimilate": wdsmodels.Assimilator,
}


def run(cli, command, readings, flags=""):
    Path("town.inp").write_text(grid())
    readings[: at(7.2 if command == "monitor" else 0.5)].to_csv("log.csv")
    return cli(f"{command} --instance town.inp --readings log.csv {flags}")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_errors_have_the_same_names(command):
    flags = {name for flag in typer.main.get_command(app).commands[command].params for name in flag.opts}
    assert {f"--{name.replace('_', '-')}" for name in NAMES} <= flags
    assert set(NAMES) <= set(inspect.signature(COMMANDS[command]).parameters)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("factor", "cause"), [(-1, "opposite sign"), (3.6, "looks like m3/h")])
def test_a_reversed_meter_or_one_in_another_unit_is_refused(cli, command, factor, cause):
    readings = series()
    readings["flow:in"] *= factor
    done = run(cli, command, readings)
    assert (done.status, "flow:in" in done.err, cause in done.err) == (2, True, True), done.err


def test_a_leak_that_multiplies_the_inflow_is_not_taken_for_a_unit():
    readings = series()[: at(0.5)]
    readings["flow:in"] += 2.9 * readings["flow:in"].mean()
    assert wdsmodels.locate(TOWN, readings).details["rows"] == len(readings)


def test_the_manuals_table_has_the_defaults():
    page = (Path(__file__).parents[2] / "docs/estimation.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| \[?`(\w+)`[^|]*((?:\| [\d.]+[^|]*){6})\|", page)
    stated = {use: [float(cell.split()[0]) for cell in cells.split("|")[1:]] for use, cells in rows}
    assert stated == {use: [getattr(errors, name) for name in NAMES] for use, errors in DEFAULT_ERRORS.items()}


def test_an_event_has_attributes_and_is_a_dictionary_still():
    events = burst_events()
    leak = events[0]
    assert (leak.kind, leak.pipe, leak.sensor) == ("leak", leak["pipe"], None)
    assert leak.ranking[0].probability == leak["ranking"][0]["probability"]
    assert json.loads(json.dumps(events)) == events == pickle.loads(pickle.dumps(events))
    assert events.to_frame()["kind"].tolist() == [each["kind"] for each in events]
    with pytest.raises(AttributeError, match="pipes"):
        _ = leak.pipes


def test_a_ranking_is_typed_even_from_a_stored_result():
    readings = series(14, BURSTS)
    found = wdsmodels.locate(TOWN, readings[at(9) : at(9.1)], baseline=readings[at(7) : at(7.1)])
    stored = wdsmodels.Result.from_dict(json.loads(json.dumps(found.to_dict())))
    assert stored.ranking[0].pipe == found.solution["ranking"][0]["pipe"]
    assert np.all(np.diff(stored.ranking[:5].to_frame()["probability"]) <= 0)


@pytest.mark.parametrize("given", [{}, {"flow_noise": 0.05}])
def test_the_recorded_errors_repeat_a_run(given):
    rows = series(14, BURSTS)[at(9) : at(9.1)]
    first = wdsmodels.locate(TOWN, rows, **given)
    again = wdsmodels.locate(TOWN, rows, **{name: first.options[name] for name in NAMES if name in first.options})
    assert again.ranking == first.ranking


def test_a_calibrations_findings_are_typed():
    done = wdsmodels.calibrate(TOWN, series(closed=(("E01", 0.0),))[: at(0.5)])
    assert "E01" in (done.suspects[0].link, *done.suspects[0].alike)
    assert done.suspects.to_frame()["state"].tolist() == [each["state"] for each in done.suspects]
    assert done.validation.fitted.after.rmse == done.validation["fitted"]["after"]["rmse"]
    assert set(done.validation.to_frame()["check"]) == {"fitted", "times", "loggers", "alone"}
