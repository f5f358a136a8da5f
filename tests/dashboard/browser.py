"""Headless Chromium, or Firefox under DASHBOARD_BROWSER=firefox, with the tests' verbs."""
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest
import trio
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By
from selenium.webdriver.firefox.service import Service as FirefoxService
from selenium.webdriver.support.expected_conditions import alert_is_present
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait
from trio_websocket import open_websocket_url

sys.path.append(str(Path(__file__).resolve().parents[1] / "service"))  # for live_daemon

FIREFOX = os.environ.get("DASHBOARD_BROWSER") == "firefox"
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--hide-scrollbars",
         "--disable-dev-shm-usage"]


def _program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"{names[0]} is not on PATH; see docs/development.md"
    return found


def _chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = _program("chromium", "chromium-browser", "google-chrome")
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("perfLoggingPrefs", {"enablePage": False})
    return webdriver.Chrome(service=Service(_program("chromedriver")), options=options)


def _firefox(folder):
    options = webdriver.FirefoxOptions()
    options.binary_location = _program("firefox-esr", "firefox")
    options.add_argument("--headless")
    for name, value in {"browser.download.folderList": 2, "browser.download.dir": str(folder),
                        "browser.download.alwaysOpenPanel": False,
                        "ui.useOverlayScrollbars": 1}.items():
        options.set_preference(name, value)
    options.set_capability("webSocketUrl", True)
    options.set_capability("unhandledPromptBehavior", "ignore")
    return webdriver.Firefox(options=options, service=FirefoxService(
        _program("geckodriver"), log_path=str(folder / "log")))


class Browser:
    def __init__(self):
        self.temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self.temporary.name)  # for downloads
        self.driver = _firefox(self.folder) if FIREFOX else _chromium()
        if not FIREFOX:
            self.driver.execute_cdp_cmd("Browser.setDownloadBehavior",
                                        {"behavior": "allow", "downloadPath": str(self.folder)})
        self.run = self.driver.execute_script
        self.events = []
        self.emulate()

    def quit(self):
        self.driver.quit()
        self.temporary.cleanup()

    def emulate(self, width=1200, height=800, scheme="light"):
        if FIREFOX:
            self._bidi("browsingContext.setViewport", context=self.driver.current_window_handle,
                       viewport={"width": width, "height": height})
            return
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def _bidi(self, method, **params):
        """A command of WebDriver BiDi, since a window cannot be made as narrow as a phone."""
        async def send():
            async with open_websocket_url(self.driver.capabilities["webSocketUrl"]) as socket:
                await socket.send_message(json.dumps({"id": 1, "method": method, "params": params}))
                assert json.loads(await socket.get_message())["type"] == "success"
        trio.run(send)

    def complaints(self):
        """What has come to the console, but for the failed requests that tests bring about."""
        if not FIREFOX:
            return [line for line in self.driver.get_log("browser") if line["source"] != "network"]
        log = self.folder / "log"
        lines = log.read_text().splitlines()
        log.write_text("")
        return [line for line in lines if "JavaScript error: http" in line]

    def open(self, daemon, page="/"):
        self.driver.get(f"{daemon.url}/#{page}")

    def until(self, probe):
        """The first true value of probe()."""
        deadline = time.monotonic() + 60
        while True:
            try:
                if value := probe():
                    return value
            except StaleElementReferenceException:
                pass
            assert time.monotonic() < deadline, f"the page shows: {self.text('body')[:1500]}"
            time.sleep(0.03)

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter(e => e.checkVisibility()).map(e => e.innerText)", selector)

    def text(self, selector="main"):
        return "\n".join(self.texts(selector))

    def see(self, text, selector="main"):
        self.until(lambda: text in self.text(selector))

    def find(self, selector):
        return self.until(lambda: self.driver.find_elements(By.CSS_SELECTOR, selector))[0]

    def click(self, label):
        path = f"//main//*[self::a or self::button or self::summary][.='{label}']"
        self.until(lambda: [e.click() for e in self.driver.find_elements(By.XPATH, path)[:1]])

    def control(self, label):
        """The first input or choice with this label."""
        path = f"//*[@aria-label='{label}'] | //label[span='{label}']/*[2]"
        return self.until(lambda: self.driver.find_elements(By.XPATH, path))[0]

    def choose(self, label, option):
        self.until(lambda: not Select(self.control(label)).select_by_visible_text(option))

    def drop(self, files):
        """Files given as {name: text}, on the page of a new job."""
        self.find(".compose")
        self.run("""
            const dataTransfer = new DataTransfer();
            for (const [name, text] of arguments[0]) dataTransfer.items.add(new File([text], name));
            const event = new Event("drop", {bubbles: true});
            document.body.dispatchEvent(Object.assign(event, {dataTransfer}))""",
                 list(files.items()))

    def write(self, job):
        """Types a job, or any text, into the editor."""
        self.click("JSON")
        self.set(".editor textarea", job if isinstance(job, str) else json.dumps(job, indent=1))

    def written(self):
        self.click("JSON")
        return self.find(".editor textarea").get_property("value")

    def answer(self, accept):
        """Answers the question that the page is about to ask."""
        alert = WebDriverWait(self.driver, 60, 0.03).until(alert_is_present())
        (alert.accept if accept else alert.dismiss)()

    def on_chart(self, title, script, *arguments):
        """Runs a script on the `chart` and `canvas` of the plot or map whose title begins so."""
        return self.until(lambda: self.run("""
            const title = [...arguments].pop(), canvas = [...document.querySelectorAll("canvas")]
              .find(c => c.ariaLabel.startsWith(title));
            const chart = canvas && Chart.getChart(canvas);
            if (!chart) return;""" + script, *arguments, title))

    def ranges(self, title):
        return self.on_chart(title, "return ['x', 'y'].map(a => chart.scales[a])"
                                    ".map(s => [s.min, s.max])")

    def drag(self, title, start, end):
        """Between two places, each (x, y) in the chart's own units. A y of None is halfway."""
        first, last = self.on_chart(title, """
            canvas.scrollIntoView({block: "center"});
            const box = canvas.getBoundingClientRect(), {x, y} = chart.scales;
            return arguments[0].map(at => [box.left + x.getPixelForValue(at[0]),
              box.top + y.getPixelForValue(at[1] ?? (y.min + y.max) / 2)].map(Math.round))""",
                                    [start, end])
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(*first).pointer_down()
        actions.pointer_action.move_to_location(*last).pointer_up()
        actions.perform()

    def set(self, selector, value):
        """As pasting into a text area or dragging a slider would."""
        self.run("arguments[0].value = arguments[1];"
                 "arguments[0].dispatchEvent(new Event('input'))", self.find(selector), value)

    def plot(self, title):
        """The points of the plot whose title begins so, by the label of their series."""
        # As text, since geckodriver changes the last digit of some numbers.
        return dict(json.loads(self.on_chart(
            f"Plot of {title}",
            "return JSON.stringify(chart.data.datasets.map(s => [s.label, [...s.data]]))")))

    def show(self, daemon, job, files=None):
        """Solves a job and opens its page. Returns the result."""
        record = daemon.solve(job, files)
        self.open(daemon, f"/jobs/{record['id']}")
        self.see(record["id"])
        self.settle()
        return record["result"]

    def settle(self):
        """Waits for every part of a result to be drawn."""
        self.until(lambda: self.run("return document.querySelector('main .figures')"
                                    " && !document.querySelector('[aria-busy=true]')"))

    def network(self, method):
        """The parameters of each such DevTools event since `events` was emptied."""
        if FIREFOX:
            pytest.skip("only Chromium logs its requests")
        self.events += [json.loads(entry["message"])["message"]
                        for entry in self.driver.get_log("performance")]
        return [event["params"] for event in self.events if event["method"] == f"Network.{method}"]


def along(points, key="y"):
    return [point[key] for point in points]
