"""Headless Chromium, for the tests that look at a page."""

import shutil
from contextlib import contextmanager

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",  # or a process of its own imitates one
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def launched():
    """Yield a Playwright browser that reaches only files and loopback. Skips the test if there is none."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("no chromium on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def page_of(browser, width=1280, height=800):
    """Yield a page that shares no storage with any other."""
    with browser.new_context(viewport={"width": width, "height": height}) as context:
        yield context.new_page()


@contextmanager
def open_page():
    with launched() as browser, page_of(browser) as page:
        yield page
