"""Open windows, exact backgrounds, simulations, and streams that may be silent."""
import numpy as np
import pytest
from numpy.testing import assert_allclose

from job_support import GONE, JOB_SCHEMA, LINEAR, RESULT_SCHEMA, TANK, changed

TIMES = [1e-7, 3e-7, 0.1, 0.1, 0.7, 2.3]
DECAY = {"model": {"type": "ode", "states": ["x"], "equations": {"x": "-k*x"}, "substeps": 50,
                   "integrator": "rk4", "parameters": {"k": {"value": 1, "estimate": True}}},
         "window": {"start": 0}, "background": {"mean": 4},
         "observations": [{"time": TIMES, "values": [4 * np.exp(-0.6 * t) for t in TIMES],
                           "std": 0.1}]}
METHODS = ["4dvar", "3dvar", "kalman_filter", "kalman_smoother", {"name": "etkf", "members": 400},
           {"name": "enks", "members": 400}, {"name": "lm_enks", "members": 40}]


def estimates(result):
    return {key: result.get(key) for key in ("analysis", "forecast", "cost", "parameters")}


@pytest.mark.parametrize("window", [{}, GONE])
def test_an_open_window_ends_with_the_rows(run_job, window):
    job = changed(TANK, {"/window": window})
    JOB_SCHEMA.validate(job)
    assert estimates(run_job(job)) == estimates(run_job(TANK))


def test_an_open_ode_has_its_rows_at_the_observations(run_job):
    result = run_job(changed(DECAY, {"/output": {"forecast_steps": 2}}))
    times = [0, *sorted(set(TIMES))]
    assert result["analysis"]["time"] == times and result["observations"][0]["time"] == TIMES
    assert result["forecast"]["time"] == [3.3, 4.3]
    assert result["analysis"]["std"][0] == [0]
    assert_allclose(np.ravel(result["analysis"]["mean"] + result["forecast"]["mean"]),
                    4 * np.exp(-0.6 * np.array(times + [3.3, 4.3])), rtol=1e-5)


def test_with_no_window_it_starts_at_the_first_observation(run_job):
    job = changed(DECAY, {"/window": GONE, "/observations/0/time": [t + 5 for t in TIMES]})
    assert run_job(job)["analysis"]["time"] == [t + 5 for t in sorted(set(TIMES))]


@pytest.mark.parametrize("changes, times", [
    ({"/window/dt": 0.5}, np.arange(6) / 2), ({"/window/dt": 2.3}, [0, 2.3]),
    ({"/model_error": {"std": 0.1}}, range(4))])
def test_steps_go_on_to_the_one_after_the_last_observation(run_job, changes, times):
    assert run_job(changed(DECAY, changes))["analysis"]["time"] == list(times)


def test_an_input_that_jumps_between_open_steps(run_job):
    job = changed(DECAY, {"/model/equations/x": "k*u", "/observations/0/values": [4] * 5 + [6],
                          "/model/inputs": {"u": {"time": [0, 1.3], "values": [0, 1]}}})
    result = run_job(job)
    assert result["parameters"]["k"]["value"] == pytest.approx(2)
    assert sum("before the window" in text for text in result["warnings"]) == 0


def test_parts_are_held_to_the_window_that_the_rows_give(refusal):
    assert "one value a step: 3, not 2" in refusal(
        changed(TANK, {"/window": GONE, "/model/inputs/rain/values": [1, 2]}))
    assert "/window/steps" in refusal(changed(TANK, {"/window": {}, "/observations": GONE}))


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_with_no_observations_the_job_is_a_simulation(run_job, method):
    job = changed(TANK, {"/observations": GONE, "/method": method,
                         "/output": {"forecast_steps": 1}})
    JOB_SCHEMA.validate(job)
    result = run_job(job)
    RESULT_SCHEMA.validate(result)
    assert_allclose(np.ravel(result["analysis"]["mean"]), [0, 1, 2.5, 5.25], atol=1e-9)
    assert_allclose(np.ravel(result["analysis"]["std"]),
                    1 if method == "3dvar" else 0.5**np.arange(4))
    assert result["forecast"]["mean"] == [[pytest.approx(6.625)]]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_background_with_no_error_is_exact(run_job, method):
    job = changed(LINEAR, {"/method": method, "/background/std": 0})
    assert estimates(run_job(changed(job, {"/background/std": GONE}))) == estimates(run_job(job))


@pytest.mark.parametrize("rows", [
    {"time": [], "values": []}, {"values": [None, None]}, {"time": [90], "values": [1]},
    {"values": [], "estimate": True, "reject_beyond": 3},
    {"file": "a.csv", "time": "t", "values": "y", "where": {"station": "B"}},
    {"file": "empty.csv", "time": "t", "values": "y", "std": "s"}], ids=str)
def test_an_optional_stream_may_be_silent(run_job, refusal, rows):
    files = {"a.csv": "t,station,y\n1,A,2\n", "empty.csv": "t,y,s\n"}
    job = changed(TANK, {"/observations": [*TANK["observations"],
                                           {"name": "spare", "std": 1, **rows}]})
    assert "/observations/1" in refusal(job, files=files)
    job["observations"][1]["optional"] = True
    JOB_SCHEMA.validate(job)
    result = run_job(job, files=files)
    assert estimates(result) == estimates(run_job(TANK))
    assert len(result["warnings"]) == 1 and "spare has no rows" in result["warnings"][0]
