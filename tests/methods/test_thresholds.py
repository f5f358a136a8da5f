"""Models with kinks, and stores that run empty."""
import numpy as np
import pytest
from scipy.optimize import nnls


def with_bounds(job):
    states = [{"name": name, "min": 0} for name in job["model"]["states"]]
    return {**job, "model": {**job["model"], "states": states}}


def soil_job(seed):
    """A quick store that percolates into a slow one, but never more than it holds."""
    random = np.random.default_rng(seed)
    rain = np.where(random.random(200) < 0.3, random.gamma(0.8, 8, 200), 0)
    quick, slow, flow = 2, 20, []
    for fall in rain:
        flow.append(0.25 * quick + 0.03 * slow)
        down = min(1.5, quick + fall)
        quick, slow = 0.75 * (quick + fall - down), 0.97 * slow + down
    guesses = {"k1": 0.05, "k2": 0.01, "perc": 0.3}
    return {"model": {"type": "map", "states": ["quick", "slow"],
                      "inputs": {"rain": {"values": rain}},
                      "parameters": {name: {"value": value, "log_std": 2}
                                     for name, value in guesses.items()},
                      "define": {"down": "min(perc, quick + rain)"},
                      "equations": {"quick": "(1 - k1)*(quick + rain - down)",
                                    "slow": "(1 - k2)*slow + down"}},
            "window": {"steps": 199}, "background": {"mean": [2, 20], "std": [1, 5]},
            "method": {"name": "4dvar", "first_guess": "background"},
            "observations": [{"of": "k1*quick + k2*slow", "transform": "log", "std": 0.1,
                              "values": flow * np.exp(0.1 * random.normal(size=200))}]}


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_bound_that_the_model_keeps_by_itself_changes_nothing(run_job, seed):
    free, bounded = run_job(soil_job(seed)), run_job(with_bounds(soil_job(seed)))
    assert bounded["cost"]["total"] == pytest.approx(free["cost"]["total"], rel=1e-4)
    assert bounded["parameters"]["perc"]["value"] == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize("solver", ["direct", "rpcg"])
def test_an_integrator_that_overshoots_a_bound_does_not_bend_the_fit(run_job, solver):
    level = np.maximum(2 - 0.27 * np.arange(15), 0) ** 2
    job = {"model": {"type": "ode", "states": ["h"], "equations": {"h": "-a*sqrt(max(h, 0))"},
                     "parameters": {"a": {"value": 0.2, "log_std": 1}}, "substeps": 3},
           "window": {"steps": 14}, "background": {"mean": 4, "std": 0.5},
           "observations": [{"values": level, "std": 0.05}],
           "method": {"name": "4dvar", "solver": solver}}
    result = run_job(with_bounds(job))
    assert result["parameters"]["a"]["value"] == pytest.approx(0.54, rel=1e-3)
    assert np.min(result["analysis"]["mean"]) == 0


def test_equations_that_leave_a_bound_are_still_constrained(run_job):
    job = {"model": {"type": "ode", "states": ["h"], "equations": {"h": "-a"},
                     "parameters": {"a": {"value": 0.1, "estimate": True}}},
           "window": {"steps": 8}, "background": {"mean": 4, "std": 0},
           "observations": [{"values": np.maximum(4 - np.arange(9), 0), "std": 1}]}
    assert run_job(with_bounds(job))["parameters"]["a"]["value"] == pytest.approx(0.5)


def analysis_job(of, values):
    return {"model": {"type": "map", "states": ["x", "y"], "equations": {"x": "x", "y": "y"}},
            "window": {"steps": 0}, "background": {"mean": [0.3, -0.2], "std": 1},
            "observations": [{"of": of, "values": [values], "std": 1}]}


def test_the_search_follows_a_kink_to_its_minimum(run_job):
    """The first value cannot be met, and holds the estimate on the line x = y."""
    result = run_job(analysis_job(["10*abs(x - y)", "x"], [-2, 5]))
    np.testing.assert_allclose(result["analysis"]["mean"], [[1.7, 1.7]], atol=2e-3)
    assert result["cost"]["total"] == pytest.approx((1.4**2 + 1.9**2 + 3.3**2 + 4) / 2, rel=1e-6)
    assert result["stop_reason"] == "kink"


def test_heavy_damping_is_not_taken_for_a_vanishing_gradient(run_job):
    """The search runs into a jump, far from the least cost along it."""
    job = analysis_job(["if(x + y < 1, x, x - 100)", "y"], [9, 2])
    assert run_job(job, status=3)["stop_reason"] == "stalled"


def test_a_dry_season_on_the_bounds_takes_few_solves(run_job):
    random, count = np.random.default_rng(0), 200
    rain = np.where(np.arange(count) < 60, random.gamma(0.5, 4, count), 0)
    step = np.array([[0.6, 0], [0.4, 0.9]])
    dynamics = np.eye(2 * count) - np.kron(np.eye(count, k=-1), step)
    forcing = np.r_[1, 1, np.kron(rain[:-1], [1, 0])]
    observe = np.kron(np.eye(count), [0, 0.1])
    values = observe @ np.linalg.solve(dynamics, forcing) + 0.05 * random.normal(size=count)
    job = {"model": {"type": "map", "states": ["a", "b"], "inputs": {"rain": {"values": rain}},
                     "equations": {"a": "0.6*a + rain", "b": "0.9*b + 0.4*a"}},
           "window": {"steps": count - 1}, "background": {"mean": 1, "std": 0.1},
           "model_error": {"std": 0.1},
           "observations": [{"of": "0.1*b", "values": values, "std": 0.05}],
           "method": {"name": "4dvar", "first_guess": "background"}}
    residual = nnls(np.r_[dynamics / 0.1, observe / 0.05], np.r_[forcing / 0.1, values / 0.05])[1]
    result = run_job(with_bounds(job))
    assert result["cost"]["total"] == pytest.approx(residual**2 / 2, rel=1e-8)
    assert result["diagnostics"]["inner_iterations"] < 40


@pytest.mark.parametrize("solver", ["direct", "rpcg"])
def test_a_bounded_field_of_a_perfect_model_is_the_nonnegative_fit(run_job, solver):
    size, random = 70, np.random.default_rng(1)
    step = 0.5 * np.eye(size) + 0.4 * np.roll(np.eye(size), -1, axis=1)
    observe = np.vstack([np.linalg.matrix_power(step, k)[::2] for k in range(4)])
    values = observe @ np.maximum(np.sin(np.arange(size) / 4), 0) + 0.1 * random.normal(size=140)
    job = {"model": {"type": "map",
                     "states": [{"name": "c", "size": size, "min": 0, "boundary": "periodic"}],
                     "equations": {"c": "0.5*c + 0.4*c[i-1]"}},
           "window": {"steps": 3}, "background": {"mean": 0.1, "std": 1},
           "observations": [{"indices": list(range(0, size, 2)), "std": 0.1,
                             "values": values.reshape(4, -1)}],
           "method": {"name": "4dvar", "solver": solver}}
    field, residual = nnls(np.r_[np.eye(size), observe / 0.1], np.r_[[0.1] * size, values / 0.1])
    result = run_job(job)
    assert (field == 0).sum() > 10
    assert result["cost"]["total"] == pytest.approx(residual**2 / 2, rel=1e-7)
    np.testing.assert_allclose(result["analysis"]["mean"][0], field, atol=1e-4)
