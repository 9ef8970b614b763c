"""A results page in Chromium."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium on the PATH")


@contextmanager
def opened(width=1300, **device):
    """Offline; and it must raise no error, ask for nothing, and take no ID for markup."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, faults = browser.new_page(offline=True, viewport={"width": width, "height": 900}, **device), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        page.goto(Path("out/results.html").absolute().as_uri())
        yield page
        assert_tab_leaves_every_control(page)
        assert (faults, page.locator("img, b").count()) == ([], 0)


def picture(page):
    return page.evaluate("draw(), canvas.toDataURL()")


def on_screen(page, node):
    box = page.locator("#map").bounding_box()
    x, y = page.evaluate(
        "id => placeOf(nodes.ids.indexOf(id)).map((at, up) => (up ? view.y - at : at - view.x) * view.zoom)", node
    )
    return box["x"] + box["width"] / 2 + x, box["y"] + box["height"] / 2 + y


def assert_tab_leaves_every_control(page):
    swallowing = """[...document.querySelectorAll("input, select, button, [tabindex]")].filter(
        (each) => !each.dispatchEvent(new KeyboardEvent("keydown", { key: "Tab", cancelable: true }))
    ).map((each) => each.id || each.tagName)"""
    assert page.evaluate(swallowing) == []
