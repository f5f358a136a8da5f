import pytest

pytest.register_assert_rewrite("browser", "live_daemon")
from browser import Browser  # noqa: E402
from live_daemon import Daemon  # noqa: E402


@pytest.fixture(scope="session")
def chromium():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def daemon(assimd, tmp_path):
    """A daemon of the test's own. Its port is a new origin, so the browser starts afresh."""
    started = Daemon(assimd, tmp_path / "daemon", "--workers", 1, "--threads", 1)
    yield started
    started.stop()


@pytest.fixture
def page(chromium, daemon):
    """The browser. Every test also shows that the console is clean, which covers violations of
    the Content-Security-Policy, and that every request went to the daemon."""
    chromium.network("requestWillBeSent")
    chromium.events.clear()
    yield chromium
    origins = (f"{daemon.url}/", f"blob:{daemon.url}/")
    chromium.driver.get("about:blank")
    chromium.emulate()
    # The browser also logs each 4xx answer and refused connection, which tests bring about.
    assert [line for line in chromium.driver.get_log("browser")
            if line["source"] != "network"] == []
    urls = [sent["request"]["url"] for sent in chromium.network("requestWillBeSent")
            if sent["documentURL"].startswith(origins)]
    assert urls and [url for url in urls if not url.startswith(origins)] == []
