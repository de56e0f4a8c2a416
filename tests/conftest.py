"""What tests in several folders share."""

import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, which makes no connections of its own."""
    sync_api = pytest.importorskip("playwright.sync_api")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    disabled = ("gpu", "quic", "background-networking", "component-update", "sync")
    with sync_api.sync_playwright() as playwright:
        arguments = ["--no-first-run", *(f"--disable-{flag}" for flag in disabled)]
        browser = playwright.chromium.launch(executable_path=chromium, args=arguments)
        yield browser
        browser.close()
