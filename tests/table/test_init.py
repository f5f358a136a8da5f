"""`assimd init` finds the columns of tables as people save them, and writes a job that fits."""
import gzip
import json
import subprocess

import numpy as np
import openpyxl
import pytest
from scipy.integrate import solve_ivp

TIMES = np.arange(30.0)
RAIN = np.random.default_rng(2).exponential(4, 30).round(1) * (TIMES % 4 == 1)


@pytest.fixture
def call(assimd, tmp_path):
    def run(*arguments, text=None):
        return subprocess.run([assimd, *arguments], cwd=tmp_path, input=text, text=True,
                              capture_output=True)
    return run


@pytest.fixture
def fit(call, tmp_path):
    """The job that init writes for a file, and its result."""
    def run(content, *flags):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        written = call("init", "data", *flags)
        assert written.returncode == 0, written.stderr
        solved = call("run", "-", text=written.stdout)
        assert solved.returncode == 0, solved.stderr
        return json.loads(written.stdout), json.loads(solved.stdout)
    return run


def outbreak(beta, gamma, N, I0):
    return solve_ivp(lambda t, x: [-beta * x[0] * x[1] / N, (beta * x[0] / N - gamma) * x[1]],
                     (0, 29), [N - I0, I0], t_eval=TIMES, rtol=1e-9).y[1]


def catchment(k, gain, Q0):
    flow = [Q0]
    for rain in RAIN[:-1]:
        flow.append(gain * rain + (flow[-1] - gain * rain) * np.exp(-k))
    return np.array(flow)


TEMPLATES = {
    "decay": (lambda k, level, y0: level + (y0 - level) * np.exp(-k * TIMES), [0.12, 1e5, 100060]),
    "growth": (lambda r, K, y0: K / (1 + (K / y0 - 1) * np.exp(-r * TIMES)), [0.4, 2e-6, 1e-8]),
    "outbreak": (outbreak, [0.9, 0.3, 5000, 10]),
    "catchment": (catchment, [0.5, 3, 8]),
    "dose": (lambda ka, ke, dose: dose * ka / (ka - ke) * (np.exp(-ke * TIMES)
                                                           - np.exp(-ka * TIMES)), [0.9, 0.1, 40]),
    "trend": (lambda slope, y0: y0 + slope * TIMES, [-3, 20])}


@pytest.mark.parametrize("name", TEMPLATES)
def test_each_template_is_recognised_and_finds_the_truth(fit, name):
    curve, truth = TEMPLATES[name]
    exact = curve(*truth)
    seen = exact + np.random.default_rng(3).normal(0, 0.003 * np.ptp(exact), 30)
    job, result = fit(f"t,flow,{'rain' if name == 'catchment' else 'other'}\n"
                      + "".join(f"{t},{y},{r}\n" for t, y, r in zip(TIMES, seen, RAIN)))
    assert list(job["model"]["parameters"]) == list(curve.__code__.co_varnames[:len(truth)])
    for found, true in zip(result["parameters"].values(), truth):
        assert abs(found["value"] - true) < 4 * found["std"] < 0.5 * abs(true)


def test_growth_is_recognised_when_its_middle_is_in_a_gap(fit):
    times = np.r_[0:15, 22:40]
    _, result = fit("t,y\n" + "".join(f"{t},{600 / (1 + 74 * np.exp(-0.3 * t)):.0f}\n"
                                      for t in times))
    assert result["parameters"]["K"]["value"] == pytest.approx(600, abs=1)


def test_a_template_that_does_not_suit_keeps_to_rates_that_can_be_integrated(fit):
    floods = 190 + sum(height * np.exp(-0.4 * (TIMES - day)) * (TIMES >= day)
                       for day, height in [(3, 600), (17, 1400)])
    _, result = fit("t,y\n" + "".join(f"{t},{y:.0f}\n" for t, y in zip(TIMES, floods)),
                    "--template", "outbreak")
    assert result["parameters"]["beta"]["value"] < 1e20
    assert "beta" in result["diagnostics"]["undetermined"]


def rows(form):
    return "".join(form.format(i=i, d=13 + i, y=y) + "\n" for i, y in enumerate([1, 4, 5, 8]))


@pytest.mark.parametrize("content, time, values, unit", [
    ("Site;north\nLatitude;52,1\n\nt;y\ns;m\n" + rows("{i};{y},0"), "t", "y", None),
    ("# t y\n" + rows("{i} {y}"), "t", "y", None),
    (rows("{i}\t{y}"), "1", "2", None),
    ("level\n" + rows("{y}"), None, "level", None),
    ('"t","a ""b"""\n"1",0,1\n"2",1,4\n"3",2,5\n"4",3,8\n', "t", 'a "b"', None),
    ("Title,,\nsite,when,y\n" + rows("Le Mans,{d}/01/2024,{y}"), "when", "y", "days"),
    ("date  clock  y\n" + rows("2024-01-05  1{i}:00  {y}"), ["date", "clock"], "y", "hours"),
    ("Year,Month,Day,y\n" + rows("2024,1,{d},{y}"), ["Year", "Month", "Day"], "y", "days"),
    ("y,elapsed\n" + rows("{y},00:0{i}:00"), "elapsed", "y", "minutes"),
    (("t,Höhe\n" + rows("{i},{y}")).encode("cp1252"), "t", "Höhe", None),
    (gzip.compress(("d,y\n" + rows("202401{d},{y}")).encode("utf-16")), "d", "y", "days"),
], ids=range(11))
def test_columns_are_found(fit, content, time, values, unit):
    job, result = fit(content, "--template", "trend")
    stream, seen = job["observations"][0], result["observations"][0]
    assert (stream.get("time"), stream["values"], job["window"].get("unit")) == (time, values, unit)
    assert (seen["time"], seen["value"]) == ([0, 1, 2, 3], [1, 4, 5, 8])
    assert result["parameters"]["slope"]["value"] == pytest.approx(2.2)


def test_choices_reach_the_job_of_a_workbook(fit, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Only notes"])
    sheet = book.create_sheet("data")
    for row in [["site", "a", "b", "c"], ["x", 0, 0, 0], ["y", 1, 0, 2], ["y", 2, 1, -99],
                ["y", 3, 2, 6], ["y", 4, 3, 9]]:
        sheet.append(row)
    book.save(tmp_path / "book")
    _, result = fit((tmp_path / "book").read_bytes(), "--time", "b", "--values", "c", "--where",
                    "site=y", "--missing", "-99", "--template", "trend")
    assert result["observations"][0]["value"] == [2, 6, 9]


@pytest.mark.parametrize("content, flags, message", [
    ("", [], "is empty"),
    ("only words\n", [], "no rows of numbers"),
    ("t,y\n0,1\n", [], "no column of numbers that vary"),
    ("t,y\n0,1\n0,2\n", ["--time", "t"], "at two times or more"),
    ("t,y\n01/02/2024,1\n02/02/2024,2\n", [], "is ambiguous"),
    ("t,y\n0,1\n1,2\n", ["--values", "z"], 'the columns are "t", "y"'),
    ("t,y\n0,1\n1,2\n", ["--template", "wave"], "choose decay, growth"),
    ("t,y\n0,1\n1,2\n", ["--template", "catchment"], "a further column, of rain"),
    ("t,y\n0,1\n1,2\n", ["--unit", "weeks"], "unit must be"),
    ("t,y\n0,1\n1,2\n", ["--colour"], "unknown option --colour"),
])
def test_faults(call, tmp_path, content, flags, message):
    (tmp_path / "data").write_text(content)
    done = call("init", "data", *flags)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
