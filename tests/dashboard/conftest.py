import pytest

pytest.register_assert_rewrite("browser", "live_daemon")
from browser import FIREFOX, Browser  # noqa: E402
from live_daemon import Daemon  # noqa: E402


@pytest.fixture(scope="session")
def browser():
    started = Browser()
    yield started
    started.quit()


@pytest.fixture
def daemon(assimd, tmp_path):
    """A daemon of the test's own. Its port is a new origin, so the browser starts afresh."""
    started = Daemon(assimd, tmp_path / "daemon", "--workers", 1, "--threads", 1)
    yield started
    started.stop()


@pytest.fixture
def page(browser, daemon):
    """Every test also shows that the console is clean, which covers violations of the
    Content-Security-Policy, and in Chromium that every request went to the page's own origin."""
    if not FIREFOX:
        browser.network("requestWillBeSent")
        browser.events.clear()
    yield browser
    browser.driver.get("about:blank")
    browser.emulate()
    assert browser.complaints() == []
    if FIREFOX:
        return
    sent = [(sent["documentURL"].split("#")[0], sent["request"]["url"].removeprefix("blob:"))
            for sent in browser.network("requestWillBeSent") if sent["documentURL"][:4] == "http"]
    assert sent and [url for origin, url in sent if not url.startswith(origin)] == []
