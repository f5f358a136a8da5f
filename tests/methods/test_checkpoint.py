"""Checkpointed 4D-Var reaches the optimum of the direct solver, in little memory."""
import json

import numpy as np
import pytest

CHECKPOINT = {"name": "4dvar", "memory": "checkpoint"}


def lorenz(**changes):
    return {"model": {"type": "lorenz63"}, "window": {"dt": 0.01, "steps": 150},
            "background": {"std": 1}, "model_error": {"std": 0.1},
            "observations": [{"std": 1, "every": 5}],
            "twin": {"seed": 2, "start": [1.5, -1.5, 25]}, **changes}


def burgers(steps):
    return {"model": {"type": "burgers", "size": 199},
            "window": {"dt": 0.01 / steps, "steps": steps},
            "background": {"mean": np.sin(np.pi * np.arange(1, 200) / 200), "std": 0.1},
            "model_error": {"std": 1e-4}, "twin": {"seed": 1},
            "observations": [{"of": "sin(u)", "indices": [20, 90, 150], "std": 0.1,
                              "every": steps // 10}],
            "output": {"every": steps, "std": False}}


JOBS = {
    "weak": lorenz(),
    "strong": {key: value for key, value in lorenz().items() if key != "model_error"},
    "one time": lorenz(window={"steps": 0}),
    "singular": lorenz(model_error={"std": {"y": 0.2}}),
    "split steps": lorenz(observations=[{"of": "x*z/10", "std": 1,
                                         "time": np.linspace(0.013, 1.49, 40)}]),
    "huber": lorenz(observations=[{"std": 1, "every": 5, "huber": 0.7}]),
    "parameters": lorenz(model={"type": "lorenz63", "parameters": {
        "rho": {"value": 27, "estimate": True}, "sigma": {"value": 10, "log_std": 0.1}}}),
    "chaotic, with much model error": lorenz(window={"dt": 0.01, "steps": 400},
                                             model_error={"std": 0.5}),
    "an operator that reads a state only late": lorenz(observations=[
        {"of": "if(t < 0.7, x^3/100 + x, z)", "std": 1, "every": 3}]),
    "burgers": burgers(30),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_optimum_is_that_of_the_direct_solver(run_job, name):
    job = JOBS[name]
    direct = run_job({**job, "output": {"std": True},
                      "method": {"name": "4dvar", "solver": "direct"}})
    result = run_job({**job, "output": {}, "method": CHECKPOINT})
    assert result["diagnostics"]["memory"] == "checkpoint"
    assert result["cost"]["total"] == pytest.approx(direct["cost"]["total"], rel=1e-7)
    error = np.subtract(result["analysis"]["mean"], direct["analysis"]["mean"])
    assert np.abs(error / direct["analysis"]["std"]).max() < 0.01
    for parameter, fit in direct.get("parameters", {}).items():
        for key, expected in fit.items():
            assert result["parameters"][parameter][key] == pytest.approx(expected, rel=1e-3)


def test_the_allocations_grow_as_the_root_of_the_steps(run_job):
    short, long = (run_job({**burgers(steps), "method": CHECKPOINT})["resources"]["solver_bytes"]
                   for steps in [400, 6400])
    assert 2.5 < long / short <= 4


def test_a_small_state_takes_a_few_passes_over_a_long_window(run_job):
    job = {"model": {"type": "linear", "matrix": [[1, 0.1], [0, 0.9]]}, "window": {"steps": 2000},
           "background": {"mean": 0, "std": [1000, 1]}, "model_error": {"std": [3, 1]},
           "observations": {"indices": [0], "std": 10}, "twin": {"seed": 1}}
    wanted, result = run_job(job), run_job({**job, "method": CHECKPOINT})
    np.testing.assert_allclose(result["analysis"]["mean"], wanted["analysis"]["mean"], atol=1e-4)
    assert result["diagnostics"]["inner_iterations"] < 10


def test_the_memory_claimed_covers_halved_segments(invoke, run_job):
    job = {**JOBS["chaotic, with much model error"], "method": CHECKPOINT}
    plain, checked = (json.loads(invoke("check", each, "--format", "json").stdout) for each in
                      [{**job, "method": "4dvar"}, job])
    inputs = plain["memory_bytes"] - plain["solver_bytes"]
    used = run_job(job)["resources"]["solver_bytes"]
    assert 1.25 * checked["solver_bytes"] < used < 1.05 * (checked["memory_bytes"] - inputs)


def test_a_job_too_large_for_full_memory_switches(run_job, refusal):
    result = run_job(burgers(2000), "--memory", "4M")
    assert result["diagnostics"]["memory"] == "checkpoint"
    assert result["cost"]["total"] == pytest.approx(run_job(burgers(2000))["cost"]["total"], 1e-7)
    assert "MB" in refusal({**burgers(2000), "method": {"name": "4dvar", "memory": "full"}},
                           "--memory", "4M")


@pytest.mark.parametrize("changes, words", [
    ({"output": {"std": True}}, '"std"'),
    ({"model_error": {"std": 1, "estimate": True}}, '"estimate"'),
    ({"method": {**CHECKPOINT, "solver": "direct"}}, '"solver"'),
])
def test_what_it_cannot_do_is_refused_by_name(refusal, changes, words):
    message = refusal(lorenz(**{"method": CHECKPOINT, **changes}))
    assert "/method/memory" in message and words in message


def level(values, **stream):
    return {"model": {"type": "map", "states": [{"name": "h", "min": 0}], "equations": {"h": "h"}},
            "window": {"steps": len(values) - 1}, "background": {"mean": 5, "std": 10},
            "model_error": {"std": 0.5}, "observations": {"values": values, "std": 1, **stream}}


@pytest.mark.parametrize("method", [CHECKPOINT, "shooting", "multiple_shooting"], ids=str)
def test_in_little_memory_the_same_values_are_rejected(run_job, method):
    """The outlier is well within the background's error, and only a filter can tell."""
    job = level([5, 6, 5, 20, 6, 4], reject_beyond=4)
    wanted, result = run_job(job), run_job({**job, "method": method})
    assert result["diagnostics"]["streams"][0]["rejected"]["value"] == [20]
    assert result["cost"]["total"] == pytest.approx(wanted["cost"]["total"], rel=1e-6)


@pytest.mark.parametrize("method", [CHECKPOINT, "shooting", "multiple_shooting"], ids=str)
def test_in_little_memory_a_bound_that_is_passed_fails_the_job(invoke, method):
    done = invoke("run", {**level([2, 2, 2, 0, -4]), "method": method})
    assert done.returncode == 1 and 'h passes its "min" at time 3' in done.stderr


def test_shortening_the_segments_does_not_move_a_converged_result(run_job):
    """The last step here asks for shorter segments."""
    job = {"model": {"type": "burgers", "size": 60,
                     "parameters": {"viscosity": {"value": 0.02, "log_std": 0.5}}},
           "window": {"dt": 0.001, "steps": 20}, "model_error": {"std": 0.1},
           "background": {"mean": np.sin(np.pi * np.arange(1, 61) / 61), "std": 0.3},
           "observations": {"std": 0.03}, "twin": {"seed": 18}}
    wanted, result = run_job(job), run_job({**job, "method": CHECKPOINT})
    assert result["cost"]["total"] == pytest.approx(wanted["cost"]["total"], rel=1e-6)
