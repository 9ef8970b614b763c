"""The pages as a crew uses them: on a phone, with a trackpad, and on paper."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from browser import needs_chromium, on_screen, opened
from monitored_town import BURSTS, grid, series
from playwright.sync_api import expect

pytestmark = [needs_chromium, pytest.mark.slow]
PHONE = {"width": 390, "has_touch": True, "is_mobile": True}


def smallest_chart_text(page):
    """In pixels, as it is shown."""
    sizes = "all => all.map((each) => parseFloat(getComputedStyle(each).fontSize) * each.getScreenCTM().a)"
    return min(page.locator("svg text:visible").evaluate_all(sizes))


def test_a_leaks_row_leads_to_every_pipe_of_its_area(cli):
    Path("town.inp").write_text(grid())
    series(14, BURSTS).to_csv("log.csv")
    events = cli("monitor --instance town.inp --readings log.csv --out out --json").json["events"]
    leak = next(each for each in events if each["kind"] == "leak" and not each["end"])
    area = set(leak["search_area"]["pipes"])
    with opened(**PHONE) as page:
        for row in ("#rows tbody tr", f"tr[data-event='{leak['id']}']"):
            page.select_option("#layer", index=0)
            page.locator(row).first.click()
            expect(page.locator("#map")).to_be_in_viewport(ratio=0.99)
            listed = page.locator("#rows tr:has(td:text-is('yes')) td:nth-child(2)").all_inner_texts()
            assert set(listed) == area
        page.set_viewport_size({"width": 1300, "height": 900})
        page.click("#fit")
        names = {name.partition(":")[0] for name in page.evaluate("draw(), labels.map(({name}) => name)")}
        assert area <= names and len(names & set(page.locator("#rows td:nth-child(2)").all_inner_texts())) > 5

        page.click("#zoom-in", click_count=3)
        page.pdf()
        assert "As on the screen" in page.text_content("#sheets")


def test_each_logger_has_a_chart_that_shows_its_offset(cli):
    Path("town.inp").write_text(grid())
    survey = series(1).iloc[::4].copy()
    survey["J25"] += 2
    survey.to_csv("log.csv")
    assert cli("calibrate --instance town.inp --readings log.csv --suspects 0 --out out").status == 0
    offset = json.loads(Path("out/results.json").read_text())["calibration"]["offsets"]["J25"]
    with opened(**PHONE) as page:
        assert set(page.locator("#charted option").all_inner_texts()) == set(survey.columns)
        assert page.inner_text("#of-sensor h3") == f"J25 reads {offset:.2g} m of head high"  # the worst comes first
        assert "after, plus the logger's offset" in page.inner_text("#of-sensor .legend")

        page.locator("#map").scroll_into_view_if_needed()
        page.touchscreen.tap(*on_screen(page, "J41"))
        assert page.inner_text("#of-sensor h3").startswith("J41")
        for part in ("#chosen", "#of-sensor .chart"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
        assert smallest_chart_text(page) >= 11
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_front(cli):
    assert cli("front --instance net3 --problem coverage --method greedy -k 5:30:5 --out out").status == 0
    with opened() as page:
        assert page.locator("#following .across").all_text_contents() == ["5", "10", "15", "20", "25", "30"]
        page.select_option("#layer", label="coverage by greedy: 30 sensors")
        assert page.text_content("#following .shown") == "on the map: 30"
        with page.expect_download() as download:
            page.click("#field-sheet")
        sheet = pd.read_csv(io.BytesIO(download.value.path().read_bytes()), dtype={"sensor": str})
        assert page.locator("#rows td:nth-child(2)").first.inner_text().rstrip(" !") == sheet["sensor"][0]
        assert (len(sheet), page.locator("#rows td:nth-child(3)").first.inner_text()) == (
            30,
            f"{sheet['x'][0]:g}, {sheet['y'][0]:g}",
        )
        page.evaluate("window.print = () => (window.printed = true); null")
        page.click("#print")
        assert page.evaluate("window.printed")

        Path("other.html").write_text("elsewhere")
        page.goto(Path("other.html").absolute().as_uri())
        page.go_back()
        assert page.input_value("#layer") == page.evaluate("layer.title") == "coverage by greedy: 30 sensors"


def test_searching_zooming_and_swiping(cli):
    assert cli("solve --instance net3 --problem coverage -k 2 --existing 103 --out out").status == 0
    with opened(**PHONE) as page:
        whole = page.evaluate("({...view})")
        page.locator("#find").press_sequentially("1039")
        expect(page.locator("#found")).to_be_in_viewport()
        assert (page.inner_text("#found"), page.evaluate("({...view})")) == ("No node or link is called 1039.", whole)
        page.press("#find", "Backspace")
        page.press("#find", "Enter")
        assert page.inner_text("#chosen").startswith("existing 103")
        page.click("#found button")
        assert page.inner_text("#chosen").startswith("pipe 103")

        page.click("#fit")
        for _ in range(25):  # a light stroke on a trackpad
            page.dispatch_event("#map", "wheel", {"deltaY": -4})
        assert page.evaluate("view.zoom") == pytest.approx(1.25 * whole["zoom"])

        before, box = page.evaluate("({...view})"), page.locator("#map").bounding_box()
        touch = page.context.new_cdp_session(page)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 8]):
            finger = {"x": 200, "y": box["y"] + 250 - 25 * step}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert page.locator("#map").bounding_box()["y"] < box["y"] - 100
        assert page.evaluate("({...view})") == before
