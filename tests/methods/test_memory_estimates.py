"""`assimd check` foresees the memory of runs with options that change it."""
import json

import numpy as np
import pytest

from textbook import lorenz96_twin

WEAK = {"model_error": {"std": 0.05}}
OVERLAP = {"steps": 8, "shift": 4}
PARAMETER = {"model": {"type": "lorenz96", "size": 40,
                       "parameters": {"forcing": {"value": 8, "std": 1}}}}
EXACT_START = {"background": {}}


@pytest.mark.parametrize("method, changes", [
    ("kalman_filter", {}),
    ("kalman_filter", {**WEAK, "observations": [{"std": 1, "huber": 2}]}),
    ("kalman_smoother", WEAK),
    ("kalman_smoother", {"output": {"std": False, "forecast_steps": 2}}),
    ("3dvar", {}),
    ("3dvar", PARAMETER),
    ("3dvar", {"size": 3000, "steps": 4}),
    ("3dvar", {"size": 1000, "steps": 5}),
    ("4dvar", {"cycle": OVERLAP}),
    ("4dvar", {"cycle": {**OVERLAP, "covariance": "fixed"}, **WEAK, **PARAMETER}),
    ("4dvar", {"cycle": OVERLAP, "size": 3000, "steps": 12}),
    ("shooting", {"steps": 4, "output": {"forecast_steps": 1}}),
    ("etkf", {"observations": [{"std": 1, "huber": 2}]}),
    ("esmda", WEAK),
    ({"name": "esmda", "localization": {"radius": 8}}, {}),
    ({"name": "ienks", "lag": 3}, WEAK),
    ({"name": "ienks", "localization": {"radius": 8}}, {}),
    ("particle_filter", WEAK),
    ("4dvar", {"model": {**PARAMETER["model"], "parameters": {
        "forcing": {"value": 8, "std": 1, "max": 8}}}}),
    ("tracking", EXACT_START),
    ({"name": "tracking", "control_matrix": np.eye(40, 3), "correction": {}}, EXACT_START),
    ({"name": "4dvar", "solver": "newton"}, WEAK),
    ({"name": "4dvar", "solver": "svd"}, {}),
    ({"name": "4dvar", "solver": "lbfgs"}, {"model": {**PARAMETER["model"], "parameters": {
        "forcing": {"value": 8, "std": 1, "max": 8}}}}),
])
def test_the_estimate_is_within_a_quarter(invoke, run_job, method, changes):
    job = lorenz96_twin(method, **{"steps": 16, **changes})
    job["twin"]["spin_up"] = 10
    estimate = json.loads(invoke("check", job, "--format", "json").stdout)["solver_bytes"]
    assert estimate == pytest.approx(run_job(job)["resources"]["solver_bytes"], rel=0.25)


def test_3dvar_holds_no_matrix_for_one_observation_of_a_large_state(run_job):
    job = lorenz96_twin("3dvar", 1, size=4000, observations=[{"std": 1, "indices": [0]}])
    assert run_job(job)["resources"]["solver_bytes"] < 100 * 8 * 4000
