import pytest
from playwright.sync_api import expect, sync_playwright

_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser(system_program):
    chromium = system_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_FLAGS)


@pytest.fixture
def page(browser):
    """Fails the test on a script's error, a breach of the policy, or a request to another host."""
    faults = []
    context = browser.new_context()
    context.set_default_timeout(30_000)
    context.urls = []
    context.on("request", lambda request: context.urls.append(request.url))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    context.on("console", lambda it: "Security Policy" in it.text and faults.append(it.text))
    yield context.new_page()
    context.close()
    assert not faults
    assert all(url.startswith(("http://127.0.0.1:", "blob:", "file:")) for url in context.urls)
