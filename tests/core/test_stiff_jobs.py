"""Robertson's kinetics as whole jobs, against SciPy's Radau."""
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

RATES = np.array([0.04, 3e7, 1e4])
STD = np.array([1e-3, 1e-7, 1e-3])


def reference(rates, times):
    def slopes(_, y):
        slow, fast, back = rates * [y[0], y[1] ** 2, y[1] * y[2]]
        return [back - slow, slow - back - fast, fast]
    return solve_ivp(slopes, [0, times[-1]], [1, 0, 0], "Radau", times, rtol=1e-8, atol=1e-14).y.T


def job(parameters, times, values, dt, steps, substeps):
    return {"model": {"type": "ode", "integrator": "implicit", "substeps": substeps,
                      "states": ["a", "b", "c"], "parameters": parameters,
                      "equations": {"a": "k3*b*c - k1*a", "b": "k1*a - k3*b*c - k2*b^2",
                                    "c": "k2*b^2"}},
            "window": {"dt": dt, "steps": steps}, "background": {"mean": [1, 0, 0], "std": 0},
            "observations": [{"time": times, "values": values, "std": STD}]}


@pytest.mark.parametrize("dt, substeps, tolerance", [(4, 4, 1e-6), (4e4, 50, 2e-2)])
def test_large_steps_from_the_pure_reactant(run_job, dt, substeps, tolerance):
    times = dt * np.arange(1, 11)
    wanted = reference(RATES, times)
    result = run_job(job(dict(zip(["k1", "k2", "k3"], RATES)), times, wanted, dt, 10, substeps))
    got = np.array(result["analysis"]["mean"])
    np.testing.assert_allclose(got[-1], wanted[-1], tolerance)
    np.testing.assert_allclose(got.sum(axis=1), 1, 1e-12)


def test_rates_are_estimated_from_a_poor_guess(run_job):
    times = np.geomspace(0.01, 400, 12)
    values = reference(RATES, times) + STD * np.random.default_rng(1).standard_normal((12, 3))
    guess = RATES * [4, 0.2, 5]

    def residuals(logs):
        return np.r_[((reference(guess * np.exp(logs), times) - values) / STD).ravel(), logs / 2]
    best = least_squares(residuals, np.log(RATES / guess), diff_step=1e-5, ftol=1e-6)
    parameters = {f"k{n + 1}": {"value": value, "log_std": 2} for n, value in enumerate(guess)}
    result = run_job(job(parameters, times, values, 40, 10, 4))
    assert result["cost"]["total"] == pytest.approx(best.cost, rel=1e-3)
    rates = [result["parameters"][name]["value"] for name in parameters]
    np.testing.assert_allclose(rates, guess * np.exp(best.x), 1e-3)
