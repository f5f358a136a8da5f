"""What every method in the list must do. A new method fails here until it has an entry."""
import json
import subprocess

import numpy as np
import pytest

VARIANTS = {
    "4dvar": [{}, *({"solver": solver} for solver in ["cg", "rpcg", "lbfgs", "newton", "svd"]),
              {"memory": "checkpoint"}],
    "3dvar": [{}],
    "shooting": [{"solver": "lbfgs"}, {"solver": "broyden"}],
    "multiple_shooting": [{}],
    "tracking": [{"control_weight": 100}],
    "kalman_filter": [{}],
    "kalman_smoother": [{}],
    "enkf": [{"members": 60}],
    "etkf": [{"members": 60}],
    "letkf": [{"members": 20, "localization": {"radius": 6}}],
    "enks": [{"members": 60}, {"members": 60, "lag": 3}],
    "mcmc": [{"chains": 2, "draws": 500, "warmup": 80}],
    "lm_enks": [{"members": 60}],
    "ienks": [{"members": 60, "lag": 2}, {"members": 20, "localization": {"radius": 6}}],
    "esmda": [{"members": 200}, {"members": 40, "localization": {"radius": 6}}],
    "particle_filter": [{"members": 5000}],
}
METHODS = [{"name": name, **options} for name in VARIANTS for options in VARIANTS[name]]


def job_for(method, size=16, steps=12, **output):
    start = 8 * np.sin(np.arange(size) ** 2)
    job = {"model": {"type": "lorenz96", "size": size}, "window": {"dt": 0.01, "steps": steps},
           "background": {"mean": start, "std": 0.5}, "model_error": {"std": 0.1},
           "observations": [{"of": "x", "every": 2, "std": 0.2}], "twin": {"seed": 3},
           "method": method, "output": output}
    if method["name"] == "tracking":
        job["background"] = {"mean": start}
        job["twin"]["start"] = start + 0.3
        del job["model_error"]
    return job


def free_run(x, steps, dt):
    """Lorenz-96 by the classical Runge-Kutta rule."""
    def slope(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    states = [x]
    for _ in range(steps):
        a = slope(x)
        b = slope(x + dt / 2 * a)
        c = slope(x + dt / 2 * b)
        x = x + dt / 6 * (a + 2 * b + 2 * c + slope(x + dt * c))
        states.append(x)
    return np.array(states)


def test_every_method_has_an_entry(assimd):
    listed = json.loads(subprocess.check_output([assimd, "capabilities"]))["methods"]
    assert {method["name"] for method in listed} == set(VARIANTS)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_analysis_beats_the_free_run_and_repeats_on_any_threads(run_job, method):
    job = job_for(method, forecast_steps=2)
    one, three = (run_job(job, "--threads", threads) for threads in [1, 3])
    assert one["analysis"] == three["analysis"] and one["forecast"] == three["forecast"]
    assert np.shape(one["analysis"]["mean"]) == (13, 16)
    assert np.shape(one["forecast"]["mean"]) == (2, 16)
    # A filter's own background is its forecast, so the free run is made here.
    truth, free = np.array(one["twin"]["truth"]), free_run(job["background"]["mean"], 12, 0.01)
    analysis_error, free_error = (np.sqrt(np.mean((states - truth)[::2] ** 2))
                                  for states in [one["analysis"]["mean"], free])
    assert analysis_error < 0.6 * free_error
    # Sixteen precise values at once are many for weights alone.
    assert one["twin"]["rmse"] < (0.3 if method["name"] == "particle_filter" else 0.2)


@pytest.mark.parametrize("shape", [{"size": 16, "steps": 24}, {"size": 60, "steps": 4},
                                   {"size": 30, "steps": 6, "std": False, "forecast_steps": 1}],
                         ids=str)
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_memory_estimate_is_within_a_quarter(invoke, method, shape):
    job = job_for(method, **shape)
    estimate = json.loads(invoke("check", job, "--format", "json").stdout)["solver_bytes"]
    held = json.loads(invoke("run", job).stdout)["resources"]["solver_bytes"]
    assert estimate == pytest.approx(held, rel=0.25)
