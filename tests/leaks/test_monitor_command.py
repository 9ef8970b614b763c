"""The `monitor` command: its refusals, Ctrl-C, files and page."""

import json
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
from monitored_town import BURSTS, burst_events, grid, kinds, series
from playwright.sync_api import sync_playwright

from wdsmodels.leaks.monitoring.detector import Detector


@pytest.fixture
def run(cli):
    Path("town.inp").write_text(grid())
    series(14, BURSTS).to_csv("log.csv")
    return lambda more: cli(f"monitor --instance town.inp {more}")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--readings FILE"),
        ("--readings log.csv --until 2024-01-05", "too short: it covers 5.0 days"),
        ("--readings log.csv --learn-until 2024-01-01", "takes 48 to learn"),
        ("--readings log.csv --learn-until 2023-01-01", "No reading lies up to --learn-until"),
        ("--readings log.csv --learn-until soon", "--learn-until 'soon'"),
        ("--readings log.csv --learn-until 12:00", "--learn-until"),
        ("--readings other.csv", "Unknown sensor"),
    ],
)
def test_plain_refusals(run, flags, message):
    Path("other.csv").write_text("time,elsewhere\n2024-01-01 00:00,30\n2024-01-01 01:00,31\n")
    done = run(flags)
    assert (done.status, message in done.err) == (2, True), done.err


def test_ctrl_c_keeps_the_events_so_far(run, monkeypatch):
    look = Detector.look

    def interrupted(self):
        look(self)
        if self._history.count == 240:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Detector, "look", interrupted)
    document = run("--readings log.csv --json").json
    assert (kinds(document["events"]), document["monitoring"]["stopped_by"]) == (["leak"], "interrupt")


@pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium on the PATH")
@pytest.mark.slow
def test_the_files_and_the_timeline_in_a_browser(run):
    assert "2 leaks, 1 repair" in run("--readings log.csv --out out").out
    events = json.loads(Path("out/results.json").read_text())["events"]
    assert kinds(events) == pd.read_csv("out/results-events.csv")["kind"].tolist() == kinds(burst_events())
    with sync_playwright() as driver:
        page, errors = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(Path("out/results.html").absolute().as_uri())
        assert (page.locator("#timeline g").count(), page.is_visible("#event")) == (3, False)
        page.locator("#timeline g").nth(1).click()
        assert events[1]["pipe"] in page.inner_text("#event-words")
        assert page.evaluate("layer.area.map((link) => links.ids[link])") == events[1]["search_area"]["pipes"]
        assert page.locator("#traces path").count() == len(events[1]["seen_at"])
        page.select_option("#layer", index=0)
        assert (page.is_visible("#event"), errors) == (False, [])
