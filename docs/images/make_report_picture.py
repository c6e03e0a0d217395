"""Remakes report.png from a run's report: python docs/images/make_report_picture.py DIR

It needs playwright, and either the system's Chromium or `playwright install chromium`.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

# The verdict, its figures and who gains, then the purchases' causes and the first DSO's offers.
LEFT_OUT = """
#answer > .note, #answer > .note ~ *, #why > .note, #why > .scrolls ~ *, #actions, #costs,
#ranges > p, #ranges figure:nth-child(n + 3), #ranges ~ *
{ display: none }
#why h2, #ranges h2 { margin-top: 20px }
main { padding-bottom: 0 }
"""

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1100, "height": 600})
    page.set_default_timeout(120_000)
    page.goto(Path(sys.argv[1], "report.html").resolve().as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.add_style_tag(content=LEFT_OUT)
    page.screenshot(path=Path(__file__).with_name("report.png"), full_page=True)
