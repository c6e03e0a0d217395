"""Pages in headless Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

TIMEOUT_MS = 300_000


@contextmanager
def chromium():
    """The system's Chromium, or else playwright's own. In CI, having neither is a failure."""
    give_up = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("playwright is not installed")
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome")
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None and not Path(playwright.chromium.executable_path).exists():
            give_up("no Chromium: install the system's, or run `playwright install chromium`")
        browser = playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu"], timeout=TIMEOUT_MS
        )
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1200):
    """The page once it is drawn. It must log nothing, fetch nothing, and fit its window."""
    context = browser.new_context(offline=True, viewport={"width": width, "height": 900})
    context.set_default_timeout(TIMEOUT_MS)
    page, faults, address = context.new_page(), [], Path(path).as_uri()
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda each: each.url.startswith((address, "data:", "blob:")) or faults.append(each.url),
    )
    page.goto(address)
    while not faults and not page.locator("body[data-drawn]").count():
        page.wait_for_timeout(100)
    assert faults == []
    yield page
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert faults == []
    context.close()


def traces(page, kind):
    """For each chart of a kind that shows, its traces by name. A band gives its upper edge."""
    return page.locator(f'.plot[data-kind="{kind}"]:visible').evaluate_all(
        "areas => areas.map(a => Object.fromEntries(a.data.map(t => [t.name ?? t.type, t])))"
    )


def undrawn(page):
    """The kinds of the charts that show, and have no mark on them or no title on an axis."""
    return page.locator(".plot:visible").evaluate_all(
        """areas => areas
            .filter(a => [".trace path, .hm image", ".xtitle, .ytitle"]
                .some(part => !a.querySelector(part)))
            .map(a => a.dataset.kind)"""
    )


def rows(page, table):
    return page.locator(f"#{table} tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
