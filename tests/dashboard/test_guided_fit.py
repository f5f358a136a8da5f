"""From a table to a fit, without JSON; and the manual."""
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from browser import along
from live_daemon import ROOT
from scipy.optimize import curve_fit
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

MINUTES = np.arange(0, 40, 2.0)
RUN = "the model, at these guesses"


def cooling(t, k, room, start):
    return room + (start - room) * np.exp(-k * t)


CUP = np.round(cooling(MINUTES, 0.07, 21, 88) + np.random.default_rng(1).normal(0, 0.4, 20), 2)
TABLE = "# A cup of tea\nSensor;Taken;Tea °C\n" + "".join(
    f"a;09.03.2024 08:{t:02.0f};{str(y).replace('.', ',')}\n" for t, y in zip(MINUTES, CUP))


def draws(page, title, curve):
    def probe():
        run = page.plot(title).get(RUN)
        return run and along(run) == pytest.approx(curve(np.array(along(run, "x"))), rel=1e-5)
    page.until(probe)


def test_a_typed_equation_is_fitted_as_scipy_fits_it(page, daemon):
    page.open(daemon, "/new")
    page.drop({"cup.csv": TABLE})
    seen = page.plot("Tea °C")["observed"]
    assert (along(seen, "x"), along(seen)) == (list(MINUTES), list(CUP))
    assert page.texts(".guide .chip") == ["text", "date", "number"]
    page.set(".equations", "dT/dt -k")
    page.see("Line 1: write")
    assert "Ready to run" not in page.text()
    page.click("Fit")  # refused, since the job is not what the form shows
    page.set(".equations", "dT/dt = -k*(T - room)")
    assert page.texts(".parameters code") == ["k", "room", "T0"]
    for name, value in [("k", "2e-1"), ("room", "20"), ("T0", "80")]:
        page.set(f"[aria-label='Value of {name}']", value)
    draws(page, "Tea", lambda t: cooling(t, 0.2, 20, 80))
    page.choose("How room is found", "fix")
    job = json.loads(page.written())
    assert job["model"]["parameters"]["room"] == 20 and job["observations"][0]["of"] == "T"
    job["model"]["parameters"]["room"] = 21
    page.write(job)
    page.click("Form")
    draws(page, "Tea", lambda t: cooling(t, 0.2, 21, 80))
    page.click("Fit")
    page.settle()
    page.see("rates are per minute")
    record, = page.until(lambda: len(jobs := daemon.get("/v1/jobs").json["jobs"]) == 1 and jobs)
    best, covariance = curve_fit(lambda t, k, start: cooling(t, k, 21, start), MINUTES, CUP,
                                 [0.1, 80])
    found = record["summary"]["parameters"]
    assert [found[name]["value"] for name in ("k", "T0")] == pytest.approx(best, rel=1e-4)
    assert found["k"]["std"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)


def test_a_new_name_is_guessed_by_the_part_that_it_plays(page, daemon):
    page.open(daemon, "/new")
    page.drop({"t.csv": "t,y\n0,5\n10,40\n20,300\n30,600\n"})
    page.plot("y")
    page.set(".equations", "dN/dt = rate*N*(1 - N/most) - loss*N^n/V")
    parameters = json.loads(page.written())["model"]["parameters"]
    assert {name: stated["value"] for name, stated in parameters.items()} == {
        "rate": 0.1, "most": 600, "loss": 0.1, "n": 1, "V": 1, "N0": 5}


def test_ambiguous_dates_a_template_an_input_and_a_second_column(page, daemon):
    page.open(daemon, "/new")
    page.drop({"t.csv": "day,a,b\n" + "".join(f"0{d}/02/2024,{d * d},2\n" for d in range(1, 8))})
    page.see("is ambiguous")
    page.control("Date format").send_keys("%d/%m/%Y", Keys.ENTER)
    assert along(page.plot("a")["observed"], "x") == list(range(7))
    page.set(".equations", "x' = b")
    page.choose("How b is found", "column b")
    draws(page, "a", lambda t: 1 + 2 * t)
    page.choose("counted in", "hours")
    draws(page, "a", lambda t: 1 + 2 * t)
    page.until(lambda: page.plot("a")["observed"][-1]["x"] == 144)
    page.click("Fit another column too")
    assert along(page.plot("b")["observed"]) == [2] * 7
    page.see("Ready to run")
    Select(page.find(".guide .toolbar select")).select_by_visible_text("trend")
    page.answer(True)
    page.until(lambda: page.texts(".parameters code") == ["slope", "y0"])


def test_the_curl_line_and_the_python_run_the_same_job(page, daemon, tmp_path):
    name = "it's; a \"cup\".csv"
    (tmp_path / name).write_text(TABLE)
    page.open(daemon, "/new")
    page.drop({name: TABLE})
    page.see("Ready to run")
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "clients/python")}
    printed = []
    for view, program in [("curl", ["sh", "-c"]), ("Python", [sys.executable, "-c"])]:
        page.click(view)
        assert daemon.url in page.text("pre")
        printed.append(subprocess.run([*program, page.text("pre")], cwd=tmp_path, check=True,
                                      env=environment, capture_output=True, text=True).stdout)
    rate = json.loads(printed[0])["result"]["parameters"]["k"]["value"]
    assert rate == pytest.approx(0.07, rel=0.05) and str(rate) in printed[1]


def test_the_manual_is_served_whole_and_its_links_lead_on(page, daemon):
    def letters(text):
        return re.sub(r"[\W\d_]", "", text)

    page.open(daemon, "/new")
    page.click("manual")
    page.see("The job format", "h1")
    page.click("equations")
    page.see("Models as equations", "h1")
    assert "-x^2" in page.texts("td code")
    for path in sorted((ROOT / "docs").glob("*.md")):
        page.open(daemon, f"/manual/{path.stem}")
        page.see(path.read_text().splitlines()[0][2:].replace("`", ""), "h1")
        source = re.sub(r"<!--.*?-->|^ *```\w*|!\[.*?\)", "", path.read_text(), flags=re.S | re.M)
        source = re.sub(r"(```.*?```|`[^`\n]*`)|\]\([^)\s]+\)", r"\1", source)
        assert letters(page.find("article").get_property("textContent")) == letters(
            "All pages" + source), path.name
