import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import needs_chromium, on_screen, opened, picture
from playwright.sync_api import expect
from support import LOOP

import wdsmodels
from wdsmodels.drawing.geometry import geometry
from wdsmodels.drawing.layers import Atlas, Layer, Shading
from wdsmodels.drawing.page import Content
from wdsmodels.drawing.page import page as as_html
from wdsmodels.drawing.plan import MapPlan
from wdsmodels.drawing.units import SI

pytestmark = needs_chromium

MARKUP = "</script><img/src=x>$x_{$"
PLACES = "[COORDINATES]\nR -400 0\nA 0 0\nB 400 300\nC 480 -360\nD 700 -60\n"
TOWN = (LOOP + PLACES).replace(" D ", f" {MARKUP} ").replace("\nD ", f"\n{MARKUP} ")


@pytest.mark.slow
def test_a_plan(cli):
    source = Path("secret client", "<b>town.inp" if os.name == "posix" else "town.inp").absolute()
    source.parent.mkdir()
    source.write_text(TOWN)
    assert cli("solve --problem coverage --problem modularity -k 2 --out out --instance", source).status == 0
    sheet = pd.read_csv("out/field-sheet.csv").query("layout == 'coverage milp'")
    assert MARKUP in sheet["sensor"].tolist()
    assert "secret" not in Path("out/results.html").read_text("utf-8")
    with opened() as page:
        rows, selected = page.locator("#rows tbody tr"), page.locator("#rows [aria-selected=true]")
        assert page.inner_text("h1") == f"Sensor plan: {source.name}"
        assert page.inner_text("#summary").startswith("coverage: With 2 sensors")
        assert page.locator("#rows td:nth-child(2)").all_inner_texts() == sheet["sensor"].tolist()

        page.mouse.click(*on_screen(page, MARKUP))  # from the map to the table
        assert MARKUP in selected.inner_text()
        assert page.inner_text("#tip") == f"sensor {MARKUP}"

        rows.first.press("ArrowDown")  # from the table to the map, by the keyboard
        box, second = page.locator("#map").bounding_box(), sheet.iloc[1]
        assert on_screen(page, second["sensor"]) == pytest.approx(
            (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        )
        assert f"Stand-ins: {second['stand-in 1']}" in page.inner_text("#chosen")

        before = page.evaluate("({...view})")
        for key in ("ArrowRight", "+"):
            page.press("#map", key)
        assert page.evaluate("old => view.x > old.x && view.zoom > old.zoom", before)
        page.locator("#find").press_sequentially("ab")
        assert page.inner_text("#chosen").startswith("pipe AB")

        before = picture(page)
        page.locator("#cards button").nth(1).press("Enter")
        assert page.inner_text("#caption").startswith("Modularity") and picture(page) != before

        page.click("#fit")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        assert page.evaluate("view.zoom / wholeZoom()") == pytest.approx(1)  # the whole network is still in view

        assert page.pdf().startswith(b"%PDF")
        page.emulate_media(media="print")
        assert (page.locator(".sheet > canvas:visible").count(), page.locator(".sheet table:visible").count()) == (2, 2)
        assert not page.is_visible("#find")


@pytest.mark.slow
def test_the_map_and_the_chart_follow_the_slider(cli):
    Path("town.inp").write_text(TOWN)
    Path("log.csv").write_text(f"time,B,C,{MARKUP}\n0:00,46.6,47.9,49.7\n0:15,46.1,47.5,49.2\n0:30,46.4,27.0,49.5\n")
    run = cli("assimilate --instance town.inp --readings log.csv --out out --validate", MARKUP)
    assert run.status == 0, run.err
    steps = json.loads(Path("out/results.json").read_text())["assimilation"]["steps"]
    with opened() as page:
        assert MARKUP in page.text_content("#chart")
        page.fill("#find", "A")
        last = picture(page)
        for step, key in ((0, "Home"), (1, "ArrowRight")):
            page.press("#time", key)
            assert page.inner_text("#stamp") == steps[step]["time"]
            assert float(page.inner_text("#chosen").split()[-1]) == pytest.approx(steps[step]["pressure"][0], abs=0.006)
            estimated = float(re.search(r"estimated (\S+) ± 0\.\d", page.inner_text("#chart-note"))[1])
            assert estimated == pytest.approx(steps[step]["pressure"][3], abs=0.006)
        assert picture(page) != last

        page.click("#rows td:text-is('C')")
        page.press("#time", "End")
        assert "measured 27 m (an outlier)" in page.inner_text("#chart-note")
        assert [page.get_attribute(f"#chart .{name}", "d").count("M") for name in ("measured", "outliers", "band")] == [
            2,
            1,
            1,
        ]
        assert page.locator("#warnings li").count() == 1
        page.click("#play")
        expect(page.locator("#stamp")).to_have_text("0:15")


@pytest.mark.slow
def test_the_fullest_page_of_a_city_is_small_and_its_labels_are_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    city, rng = wdsmodels.load("bwsn2"), np.random.default_rng(0)
    marks = Atlas(city).marks(city.junction_ids[::500])
    layers = [
        Layer(marks=marks, shading=Shading("share", True, rng.random(len(city.link_ids)) ** 9)) for _ in range(24)
    ]
    Path("out").mkdir()
    Path("out/results.html").write_text(
        as_html(MapPlan.of(city, geometry(city)), layers, SI, Content("", [], [], [], [])), "utf-8"
    )
    assert Path("out/results.html").stat().st_size < 5e6
    with opened() as page:
        boxes = page.evaluate("draw(), labels.map(({box}) => box)")
    assert len(boxes) >= 15
    for place, (x, y, width, height) in enumerate(boxes):
        assert all(abs(x - box[0]) >= width + box[2] or abs(y - box[1]) >= height + box[3] for box in boxes[:place])


def test_communities_without_sensors_are_listed_with_their_sizes(cli):
    Path("graph.csv").write_text("from,to\na,b\nb,c\nc,a\nc,d\nd,e\ne,f\nf,g\ng,d\nd,f\n")
    assert cli("solve --instance graph.csv --problem modularity --out out").status == 0
    with opened() as page:
        rows = page.locator("table").first.locator("tr").all_inner_texts()
    assert [row.split() for row in rows] == [["community", "nodes"], ["1", "3"], ["2", "4"]]
