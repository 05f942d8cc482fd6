"""Headless Chromium, for the tests of the dashboard and the reports."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

HOSTILE_NAMES = ["<img src=x onerror=alert(1)>", "</script><script>alert(1)</script>"]
LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 390, "height": 844}
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=OFFLINE_FLAGS)


@pytest.fixture
def page(browser):
    """A page that must raise no error, open no alert, break no policy and stay on this machine."""
    faults = []

    def on_message(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    def on_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:")):
            faults.append(f"asked for {request.url}")

    with browser.new_context(viewport=LAPTOP) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("an alert opened"), dialog.dismiss()))
        page.on("console", on_message)
        page.on("request", on_request)
        yield page
    assert faults == []


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def figure(page, name):
    """One of the large figures at the top of a page."""
    return page.locator(".figure", has=page.get_by_text(name, exact=True)).locator("strong")


def assert_shown_as_text(page, name, *places):
    for place in places:
        expect(page.locator(place).first).to_contain_text(name)
    assert page.locator("img").count() == 0
    assert page.locator("script:not([type])").count() == 0
