import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import in_process
from tests.support.shared import missing

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

expect.set_options(timeout=30_000)


# Not for the session: Playwright keeps an event loop running, which other tests must not inherit.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        missing("chromium is not on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """A laptop's window. Console errors fail the test, but for those in `page.tolerated`.

    So do dialogs, unless it `confirms`, and requests to any server but the first one visited.
    """
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    page = context.new_page()
    errors, page.requested, page.tolerated = [], [], []
    context.on("request", lambda request: page.requested.append(request.url))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.confirms, page.asked = False, []

    def answer(dialog):
        (page.asked if page.confirms else errors).append(dialog.message)
        dialog.accept() if page.confirms else dialog.dismiss()

    page.on("dialog", answer)
    yield page
    context.close()
    assert [error for error in errors if not any(part in error for part in page.tolerated)] == []
    assert len({urlsplit(url).netloc for url in page.requested if not url.startswith("data:")}) == 1


@pytest.fixture
def site(tmp_path):
    """The application in this process, for what needs no browser."""
    with in_process(f"sqlite:///{tmp_path / 'campaign.db'}") as client:
        yield client
