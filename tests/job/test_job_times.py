"""Times that are on the grid but for rounding, elapsed times, and inputs that step."""
from datetime import datetime, timedelta

import pytest
from job_support import TANK, changed

RAIN = "/model/inputs/rain"
STEPS = range(300)
DATED = {"start": "2023-11-14T22:13:20.13", "unit": "seconds"}
DATES = [(datetime.fromisoformat(DATED["start"] + "0") + timedelta(seconds=k / 100)).isoformat()
         for k in STEPS]
NUMBERS = [float(f"{1700000000 + k // 100}.{k % 100:02}") for k in STEPS]


@pytest.mark.parametrize("window, times", [({"start": 1700000000}, NUMBERS), (DATED, DATES)])
@pytest.mark.parametrize("in_file", [False, True])
def test_small_steps_far_from_zero(run_job, window, times, in_file):
    series = ({"file": "a.csv", "time": "t", "values": "y"} if in_file
              else {"time": times, "values": list(STEPS)})
    job = changed(TANK, {"/window": {**window, "dt": 0.01, "end": times[-1]}, RAIN: series,
                         "/model/equations/x": "rain + 1", "/background/std": 0,
                         "/observations/0": {**series, "std": 1}})
    text = "t,y\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times))
    result = run_job(job, files={"a.csv": text})
    assert result["analysis"]["mean"] == [[k] for k in STEPS] and result["cost"]["total"] == 0


def test_elapsed_times_in_the_job(run_job):
    job = changed(TANK, {"/window": {"unit": "hours", "dt": 12, "end": "36:00:00"},
                         "/observations/0/time": ["0:00:00", "12:00:00", 24, "1 day, 12:00:00"]})
    result = run_job(job)
    assert result["observations"][0]["time"] == [0, 12, 24, 36] and "date" not in result["analysis"]


def test_the_later_of_two_rows_at_one_time_holds(run_job):
    job = changed(TANK, {RAIN: {"time": [2, 1, 0, 1, 2, 2], "values": [9, 7, 1, 2, 8, 3]},
                         "/model/equations/x": "rain", "/background/std": 0})
    assert run_job(job)["analysis"]["mean"] == [[0], [1], [2], [3]]
    job = changed(job, {RAIN: {"time": [1.5, 1.5], "values": [2, 4]}, "/model/type": "ode"})
    assert [x for x, in run_job(job)["analysis"]["mean"]] == pytest.approx([0, 2, 5, 9])


@pytest.mark.parametrize("integrator", ["rk4", "implicit"])
@pytest.mark.parametrize("jump", [0.3, 0.25])
def test_a_linear_input_jumps_between_two_rows_at_one_time(run_job, integrator, jump):
    rain = {"time": [0, jump, jump, 1], "values": [0, 8, 2, 2], "interpolation": "linear"}
    job = changed(TANK, {RAIN: rain, "/model/type": "ode", "/model/integrator": integrator,
                         "/model/equations/x": "rain", "/background/std": 0, "/window/dt": 0.1,
                         "/window/steps": 4,
                         "/observations/0": {"of": "rain", "time": jump, "values": 0, "std": 1}})
    result = run_job(job)
    assert result["analysis"]["mean"][4][0] == pytest.approx(4 * jump + 2 * (0.4 - jump), rel=1e-12)
    assert result["observations"][0]["fitted"] == [2]


def test_steps_under_a_millisecond_have_dates_of_their_own(run_job, invoke):
    job = changed(TANK, {"/window": {"start": "2024-01-01", "unit": "seconds", "dt": 1e-4,
                                     "steps": 3}, "/output": {"forecast_steps": 1},
                         "/observations/0": {"values": [1], "std": 1}})
    dates = [f"2024-01-01T00:00:00.000{k}00Z" for k in range(5)]
    result = run_job(job)
    assert result["analysis"]["date"] + result["forecast"]["date"] == dates
    assert [line.split(",")[1] for line in invoke("run", job, "--format", "csv").stdout.split()[1:]
            ] == dates


def test_an_input_across_a_table(run_job):
    job = changed(TANK, {RAIN: {"file": "a.csv", "across": True, "where": {"site": "B"}}})
    result = run_job(job, files={"a.csv": "site,0,1,2\nA,0,0,0\nB,1,2,4\n"})
    assert result["analysis"] == run_job(TANK)["analysis"]
