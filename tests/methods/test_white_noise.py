"""Continuous model error, against Van Loan's closed form."""
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from textbook import deviations, update

TIMES = [0.3, 0.35, 1.9, 2.0, 4.7, 5.0]
VALUES = [0.5, 0.2, 1.9, 2.4, 3.0, 3.9]
MODELS = {"tracker": ({"x": "v", "v": "0"}, [[0, 1], [0, 0]], 1e-9),
          "oscillator": ({"x": "v", "v": "-x - 0.4*v"}, [[0, 1], [-1, -0.4]], 1e-4)}


def van_loan(A, intensity, length):
    blocks = expm(length * np.block([[-A, intensity], [0 * A, A.T]]))
    return blocks[2:, 2:].T, blocks[2:, 2:].T @ blocks[:2, 2:]


def job_for(equations, method):
    return {"model": {"type": "ode", "states": ["x", "v"], "equations": equations, "substeps": 4},
            "window": {"dt": 1, "steps": 5}, "background": {"mean": [0, 1], "std": [1, 0.5]},
            "model_error": {"std": {"v": 0.8}, "continuous": True}, "method": method,
            "observations": [{"of": "x", "time": TIMES, "values": VALUES, "std": 0.1}],
            "output": {"forecast_steps": 2}}


@pytest.mark.parametrize("method", ["kalman_filter", "kalman_smoother", "4dvar",
                                    {"name": "etkf", "members": 4000}], ids=str)
@pytest.mark.parametrize("model", MODELS)
def test_the_noise_is_carried_through_the_dynamics(run_job, model, method):
    equations, A, within = MODELS[model]
    x, P, before, total, ends = np.array([0, 1.0]), np.diag([1, 0.25]), 0, 0, []
    for time, y in [*zip(TIMES, VALUES), (6, None), (7, None)]:
        M, Q = van_loan(np.array(A, float), np.diag([0, 0.64]), time - before)
        x, P, before = M @ x, M @ P @ M.T + Q, time
        if y is not None:
            x, P, density = update(x, P, np.eye(2)[:1], np.array([[0.01]]), np.array([y]))
            total += density
        ends.append((x, deviations(P)))
    result = run_job(job_for(equations, method))
    assert result["analysis"]["time"] == list(range(6))
    within = 0.05 if isinstance(method, dict) else within
    for key, wanted in zip(("mean", "std"), zip(*ends[-3:])):
        assert_allclose(result["analysis"][key][-1:] + result["forecast"][key], wanted,
                        rtol=within, atol=within if key == "mean" else 0)
    assert result["log_likelihood"] == pytest.approx(total, rel=within)


def test_steps_too_long_for_the_noise_are_named(run_job):
    job = job_for({"x": "v", "v": "-8*v"}, "kalman_filter")
    assert any("smaller dt" in text for text in run_job(job)["warnings"])
    job["window"] = {"dt": 0.2, "steps": 25}
    assert not any("continuous" in text for text in run_job(job)["warnings"])


def test_a_map_has_no_continuous_noise(refusal):
    job = job_for({"x": "v", "v": "0"}, "4dvar")
    job["model"] = {"type": "map", "states": ["x", "v"], "equations": {"x": "x", "v": "v"}}
    assert "/model_error/continuous" in refusal(job)
