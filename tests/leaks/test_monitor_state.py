"""A daily job with a state gives what one long run does."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from monitored_town import BURSTS, TOWN, at, burst_events, grid, series
from operated_town import LOGGERS, OPERATIONS, readings, town
from support import network

import wdsmodels
from wdsmodels.leaks.monitoring import state_file
from wdsmodels.leaks.monitoring.checkpoint import Unpacker
from wdsmodels.leaks.monitoring.twin import Twin
from wdsmodels.synthetic.scenario import PlantedLeak
from wdsmodels.synthetic.series import town_series

KEPT = Path(__file__).parent / "stored" / "state-1.zip"


def assert_alike(events, others):
    """EPANET starts a job from other flows than it ended the last with, which moves the fifth digit."""
    exact = ("id", "kind", "start", "detected", "end", "pipe", "sensor", "district", "leak", "more_loggers")
    assert [[each.get(key) for key in exact] for each in events] == [
        [each.get(key) for key in exact] for each in others
    ]
    for key in ("flow", "volume"):
        assert [each.get(key, 0) for each in events] == pytest.approx([each.get(key, 0) for each in others], rel=2e-3)


@pytest.fixture
def job(cli):
    Path("town.inp").write_text(grid())

    def run(first, last, flags=""):
        series(14, BURSTS)[at(first) : at(last)].to_csv("export.csv")
        return cli(f"monitor --instance town.inp --readings export.csv --state state {flags}")

    return run


def test_overlapping_daily_exports_give_the_events_of_one_run_and_say_which_are_new(job):
    assert "Still learning" in job(0, 3).out
    new, ended = [], []
    for day in range(3, 14):
        document = job(day - 1, day + 0.99, "--json").json
        new += document["monitoring"].get("new_events", [])
        ended += document["monitoring"].get("ended_events", [])
        assert not document["warnings"]
    assert_alike(document["events"], burst_events())
    assert (new, ended) == ([1, 2, 3], [1])
    assert "New since the last job: nothing." in job(13, 14).out


def test_a_job_solves_only_its_own_hours(job, monkeypatch):
    job(0, 11)
    hours, compare = [], Twin.compare
    monkeypatch.setattr(Twin, "compare", lambda *given: hours.append(1) or compare(*given))
    assert (job(11, 12).status, len(hours)) == (0, 24)


@pytest.mark.parametrize("kind", ["PRV", "pump", "net3"])
@pytest.mark.slow
def test_boundaries_pumps_and_tanks_go_on_as_they_were_left(kind, tmp_path):
    if kind == "net3":
        model, sensors = wdsmodels.load("net3"), ["123", "147", "181", "199", "213", "255", "1", "3", "flow:335"]
        rows = town_series(model, sensors, 11, 1, (PlantedLeak("229", 150.0, 8.4),), 1800)
        rows = rows.rename(columns={"1": "1 (m)", "3": "3 (m)"})
    else:
        operation, leaks = OPERATIONS[kind], [PlantedLeak("E21", 3.0, 8.4)]
        model, rows = (
            network(town(operation.model)),
            readings(town(operation.real), LOGGERS + operation.sensors, 11, leaks),
        )
        rows.iloc[216:222, -1] = np.nan
    units = {"pressure_unit": "m", "flow_unit": "L/s"}
    whole = wdsmodels.monitor(model, rows, **units)
    for part in np.array_split(np.arange(len(rows)), 13):
        daily = wdsmodels.monitor(model, rows.iloc[part], state=tmp_path / "state", **units)
    assert whole.events
    assert_alike(daily.events, whole.events)


def test_another_version_goes_on_from_the_readings_in_the_file(job, monkeypatch):
    job(0, 11)
    monkeypatch.setattr(state_file, "fingerprint", lambda: "another")
    document = job(11, 14, "--json").json
    assert_alike(document["events"], burst_events())
    assert document["monitoring"]["new_events"] == [3]


def test_a_state_of_schema_1_opens(tmp_path):
    (tmp_path / "state").write_bytes(KEPT.read_bytes())
    (tmp_path / "town.inp").write_bytes(grid().encode())
    live = wdsmodels.Monitor(tmp_path / "town.inp", state=tmp_path / "state")
    assert ([event.kind for event in live.events], live.span["new_events"]) == (["leak"], [])
    assert live.span["errors"]["noise"] == 0.01


def test_readings_that_come_late_are_named(cli, job):
    job(0, 9)
    rows = series(14, BURSTS)[at(8) : at(10)]
    rows.loc[: at(8.1), "J22"] += 1
    rows.to_csv("again.csv")
    (notice,) = cli("monitor --instance town.inp --readings again.csv --state state --json").json["notices"]
    assert (notice["code"], notice["quantities"]["count"], notice["quantities"]["sensors"]) == (
        "late-readings",
        5,
        ["J22"],
    )


def test_a_last_row_that_is_dated_a_day_late_does_not_cost_the_next_export(cli, job):
    job(0, 9)
    rows = series(14, BURSTS)[at(9) : at(10)]
    rows.rename(index={at(10): at(11)}).to_csv("typo.csv")
    (notice,) = cli("monitor --instance town.inp --readings typo.csv --state state --json").json["notices"]
    assert (notice["code"], job(10, 14, "--json").json["warnings"]) == ("stray-date", [])


def rewritten(change):
    with zipfile.ZipFile("state") as old:
        parts = {name: old.read(name) for name in old.namelist()}
    parts["state.json"] = json.dumps(json.loads(parts["state.json"]) | change)
    with zipfile.ZipFile("state", "w") as new:
        for name, data in parts.items():
            new.writestr(name, data)


def flipped():
    data = bytearray(Path("state").read_bytes())
    data[len(data) // 2] ^= 1
    Path("state").write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "flags", "message"),
    [
        (lambda: Path("state").write_bytes(Path("state").read_bytes()[:-500]), "", "is damaged"),
        (lambda: Path("state").write_bytes(b""), "", "is damaged"),
        (lambda: Path("state").write_text("time,J1\n"), "", "no state of a monitor"),
        (flipped, "", "is damaged"),
        (lambda: rewritten({"batches": [{}]}), "", "is damaged"),
        (lambda: rewritten({"schema": 99}), "", "a later version"),
        (lambda: Path("town.inp").write_text(grid(7)), "", "another model"),
        (lambda: None, "--noise 0.1", "holds for good"),
    ],
)
def test_a_state_that_cannot_serve_gets_a_plain_message_and_is_left_as_it_is(job, spoil, flags, message):
    job(0, 8)
    spoil()
    before = Path("state").read_bytes()
    done = job(8, 9, flags)
    assert (done.status, message in " ".join(done.err.split()), Path("state").read_bytes() == before) == (2, True, True)


def test_a_full_disk_leaves_the_last_state_whole(job, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    job(0, 8)
    before = Path("state").read_bytes()
    monkeypatch.setattr(state_file.os, "fsync", full)
    done = job(8, 9)
    assert (done.status, "No space left" in done.err, Path("state").read_bytes() == before) == (2, True, True)
    assert not list(Path().glob(".writing*"))


@pytest.mark.parametrize("kind", ["os:_wrap_close", "pathlib:Path", "wdsmodels.leaks.monitoring.state_file:Path"])
def test_a_checkpoint_makes_nothing_but_our_own_classes(kind):
    with pytest.raises((TypeError, ValueError)):
        Unpacker({"network": TOWN}, b"").unpacked(["object", kind, {}])
