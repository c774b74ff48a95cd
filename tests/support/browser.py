"""Fixtures for tests in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from support import require

# Even headless, Chromium renders an address bar for each page, which costs more than most of these tests.
WINDOW = "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxAimPopup,WebUIOmniboxPopup,WebUIReloadButton"
# Playwright turns these off itself, but our list takes the place of its own.
SERVICES = "DialMediaRouteProvider,HttpsUpgrades,MediaRouter,OptimizationHints,Translate"
FLAGS = ["--disable-gpu", f"--disable-features={WINDOW},{SERVICES},SpareRendererForSitePerProcess"]


@pytest.fixture(scope="module")
def browser():
    """The system's own, and closed after each module, since Playwright occupies the thread's event loop."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    require(program, "Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=FLAGS) as chromium:
        yield chromium


@pytest.fixture
def page(browser):
    """A page that fails its test if the console shows an error."""
    errors = []
    with browser.new_context(viewport={"width": 1400, "height": 800}) as context:
        page = context.new_page()
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        yield page
    assert not errors
