"""Headless Chromium, with the few verbs that the dashboard's tests need."""
import json
import os
import shutil
import sys
import time
from pathlib import Path

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

sys.path.append(str(Path(__file__).resolve().parents[1] / "service"))  # for live_daemon

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--hide-scrollbars",
         "--disable-dev-shm-usage"]


def _program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"{names[0]} is not on PATH; scripts/packages test installs it"
    return found


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = _program("chromium", "chromium-browser", "google-chrome")
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        options.add_experimental_option("perfLoggingPrefs", {"enablePage": False})
        self.driver = webdriver.Chrome(service=Service(_program("chromedriver")), options=options)
        self.run = self.driver.execute_script
        self.events = []
        self.emulate()

    def emulate(self, width=1200, height=800, scheme="light"):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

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

    def set(self, selector, value):
        """As pasting into a text area or dragging a slider would."""
        self.run("arguments[0].value = arguments[1];"
                 "arguments[0].dispatchEvent(new Event('input'))", self.find(selector), value)

    def plot(self, title):
        """The points of the plot whose title begins so, by the label of their series."""
        return self.until(lambda: self.run("""
            const canvas = [...document.querySelectorAll("canvas")]
              .find(c => c.ariaLabel.startsWith("Plot of " + arguments[0]));
            const sets = canvas && Chart.getChart(canvas)?.data.datasets;
            return sets && Object.fromEntries(sets.map(s => [s.label, [...s.data]]))""", title))

    def settle(self):
        """Waits for every part of a result to be drawn."""
        self.until(lambda: self.run("return document.querySelector('main .figures')"
                                    " && !document.querySelector('[aria-busy=true]')"))

    def network(self, method):
        """The parameters of each such DevTools event since `events` was emptied."""
        self.events += [json.loads(entry["message"])["message"]
                        for entry in self.driver.get_log("performance")]
        return [event["params"] for event in self.events if event["method"] == f"Network.{method}"]
