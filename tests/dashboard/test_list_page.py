"""The list of jobs, and what holds on every page."""
import socket

import pytest
from browser import FIREFOX
from live_daemon import endless_job, example, tiny_job
from selenium.webdriver import Keys

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;</script>"


def test_the_list_keeps_fresh_and_filters(page, daemon):
    page.open(daemon)
    page.see("No jobs yet")
    daemon.solve(tiny_job(name="done", labels={"site": "a&b=c"}))
    running = daemon.submit(endless_job(name="busy"))
    daemon.submit(tiny_job(name="waits", labels={"site": "other"}))
    page.until(lambda: page.texts(".job .badge") == ["queued", "running", "succeeded"])
    assert page.texts(".figure dd:not(.note)") == ["1", "1", "1 of 1 busy"]
    page.run("document.querySelector('.job .name').focus()")
    daemon.cancel(running)
    page.until(lambda: page.texts(".job .badge") == ["succeeded", "cancelled", "succeeded"])
    assert page.driver.switch_to.active_element.text == "waits"
    page.click("site: a&b=c")
    page.until(lambda: page.texts(".job .name") == ["done"])
    page.click("cancelled")
    page.see("No jobs match")
    page.set("input[type=search]", "")
    page.until(lambda: page.texts(".job .name") == ["busy"])
    page.open(daemon)
    page.see("3 jobs")
    page.find("input[type=search]").send_keys("site: a&b=c", Keys.ENTER)
    page.until(lambda: page.texts(".job .name") == ["done"])
    assert page.driver.switch_to.active_element.get_attribute("type") == "search"
    page.find(".job .name").send_keys(Keys.ENTER)
    page.see("done", "h1")


def test_the_list_has_pages_and_back_keeps_the_place(page, daemon):
    for number in range(25):
        last = daemon.submit(tiny_job(name=f"job {number}"))
    daemon.record(last, wait=60)
    page.emulate(1200, 500)
    page.open(daemon, "/?limit=10")
    for link, count in [("Older", "11 to 20 of more than 20"), ("Older", "21 to 25 of 25"),
                        ("Newer", "11 to 20")]:
        page.click(link)
        page.see(f"Jobs {count}", ".count")
    page.run("scrollTo(0, 400)")
    page.click("job 8")
    page.see("job 8", "h1")
    page.driver.back()
    page.see("Jobs 11 to 20", ".count")
    assert page.run("return scrollY") == 400


def test_users_text_stays_text(page, daemon):
    job = tiny_job(name=MARKUP, labels={MARKUP: MARKUP})
    job["model"]["states"] = [{"name": "x", "units": MARKUP}]
    job["observations"][0]["name"] = MARKUP
    daemon.solve(job)
    page.open(daemon)
    page.see(f"{MARKUP}: {MARKUP}", ".chip")
    assert page.texts(".job .name") == [MARKUP] and page.texts("main img") == []
    page.find(".job .name").click()
    page.see(MARKUP, "h1")
    page.settle()
    assert page.plot(f"x ({MARKUP})")["observed"][0]["y"] == 3
    assert MARKUP in page.text("tbody") and MARKUP in page.driver.title
    assert page.texts("main img") == []


def test_the_policy_is_strict_and_the_licence_is_served(daemon):
    policy = daemon.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "require-trusted-types-for 'script'" in policy
    assert "unsafe" not in policy and "*" not in policy
    assert b"Permission is hereby granted" in daemon.get("/dashboard/chart-licence.txt").body


@pytest.mark.skipif(FIREFOX, reason="only Chromium can pretend to a dark system")
def test_a_dark_phone(page, daemon):
    def brightness():
        return page.run("return +getComputedStyle(document.documentElement)"
                        ".backgroundColor.match(/\\d+/)[0]")

    long = {"name": "w" * 300, "labels": {"k" * 200: "v" * 200}}
    scalars = daemon.solve({**example("outbreak"), **long})["id"]
    grid = daemon.solve(tiny_job(
        model={"type": "map", "states": [{"name": "u", "size": [3, 12]}], "equations": {"u": "u"}},
        observations=[{"indices": [0], "values": [1], "std": 1}]))["id"]
    page.emulate(360, 700, "dark")
    for address, last in [("/", ".job"), (f"/jobs/{scalars}", ".zooms"), (f"/jobs/{grid}", ".map"),
                          (f"/new?from={scalars}", ".notice")]:
        page.open(daemon, address)
        page.find(last)
        page.until(lambda: page.run("return document.documentElement.scrollWidth") <= 360)
    assert brightness() < 50
    page.find("#theme").send_keys(Keys.ENTER)
    page.driver.refresh()
    assert brightness() > 200
    page.run("localStorage.clear()")


def test_nothing_is_cut_off_on_a_phone(page, daemon):
    def is_in_view(selector):
        return page.run("""
            const element = document.querySelector(arguments[0]);
            const box = element.getBoundingClientRect();
            return element.scrollWidth <= element.clientWidth && box.width > 0
              && box.right <= innerWidth && box.top >= 0 && box.bottom <= innerHeight""", selector)

    page.emulate(390, 700)
    page.show(daemon, example("outbreak"))
    page.run("document.querySelector('.estimates').scrollIntoView({block: 'center'})")
    assert is_in_view(".estimates .scrolls") and " to " in page.text(".estimates")
    page.show(daemon, example("lorenz96"))
    page.drag("Map of x", (1, 12), (1, 12))
    assert "t = 1, position 12: " in page.text(".readout") and is_in_view(".readout")
    page.open(daemon, "/new")
    page.write(example("nile", typo=1))
    page.see("1 fault")
    assert is_in_view(".submit .primary") and is_in_view(".faults")


def test_formats_and_places(page, daemon):
    page.open(daemon)
    assert page.run("""return (async () => {
        const f = await import("./dashboard/format.js");
        const {locatePointer} = await import("./dashboard/locate.js");
        const {dateTicks} = await import("./dashboard/date_ticks.js");
        const days = {epoch: Date.UTC(2023, 11, 15) / 1000, unit_seconds: 86400};
        const text = String.raw`{"s": "\\"}[", "a/b": [[1, 2], {"k": 3}], "one": {"std": -1}}`;
        const at = (pointer) => text.slice(...Object.values(locatePointer(text, pointer)));
        return [[1234567.8, -0.012345, 1e-10, 2.5e20, null].map(x => f.number(x)),
                f.estimate(1000.123456, 0.002), [0.0123, 59.7, 7260].map(f.duration),
                [1, 1.5].map(t => f.modelTime(t, days)),
                [...dateTicks({min: 0, max: 60}, days, 3)],
                ["/a~1b/1/k", "/a~1b/0/1", "/one/0/std", "/one/absent", ""].map(at)]})()""") == [
        ["1,234,568", "−0.01235", "1e−10", "2.5e20", "–"], "1,000.1235",
        ["12 ms", "1 min 0 s", "2 h 1 min"], ["2023-12-16", "2023-12-16 12:00"],
        [[17, "Jan 2024"], [48, "Feb 2024"]], ['"k": 3', "2", '"std": -1', '"one"', "{"]]


def test_an_absent_broker_is_shown(page, daemon):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        daemon.stop()
        daemon.start("--nats", f"nats://127.0.0.1:{closed.getsockname()[1]}")
        page.open(daemon)
        page.see("Unreachable")
