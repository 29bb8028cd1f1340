"""A real browser for tests: the Chromium on the PATH, or the one that $CHROMIUM names."""

import os
import shutil
from dataclasses import dataclass, field

import pytest

#: Without these, Chromium itself calls home.
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@dataclass
class Visit:
    """An open Playwright page, with all that it has complained of and asked for."""

    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


def _unavailable(reason):
    pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    """Playwright's Browser. Without one a test is skipped, except in CI, where it fails.

    It lasts for one module only, since Playwright occupies the thread's event loop meanwhile.
    """
    names = [os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    if path is None:
        _unavailable("Chromium is not on the PATH: install it, or set CHROMIUM to its file")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _unavailable("playwright is not installed: it comes with the extra `test`")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """``visit(url, width=1200)`` opens a page in a window of its own, and gives a `Visit`."""
    contexts = []

    def open_page(url, width=1200, height=900):
        contexts.append(browser.new_context(viewport={"width": width, "height": height}))
        seen = Visit(page := contexts[-1].new_page())

        def console(message):
            if message.type in ("error", "warning"):
                seen.errors.append(message.text)

        page.on("console", console)
        page.on("pageerror", lambda error: seen.errors.append(str(error)))
        page.on("request", lambda request: seen.requests.append(request.url))
        page.goto(url)
        return seen

    yield open_page
    for context in contexts:
        context.close()
