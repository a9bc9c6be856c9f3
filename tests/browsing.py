"""Pages in a real browser, which must raise no error and ask nothing of the network."""

import shutil
from contextlib import contextmanager

import pytest

MARKUP = '</script><img src=x onerror="window.hacked=1"><b>&amp;'


@contextmanager
def browser():
    """Gives a function that opens a file, and waits until it has drawn what `selector` finds."""
    paths = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (path := next(filter(None, paths), None)) is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )

        def open_page(file, selector):
            page, troubles = chromium.new_page(offline=True), []
            page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
            page.on("pageerror", troubles.append)
            page.on("request", lambda to: to.url.startswith("http") and troubles.append(to.url))
            page.goto(file.as_uri())
            page.wait_for_selector(selector)
            assert troubles == []
            return page

        yield open_page
        chromium.close()
