"""Marginal parameters and scores, against the dense Gaussian likelihood."""
import numpy as np
import pytest
from dense_problem import jacobian
from scipy.optimize import minimize
from scipy.signal import lfilter

STEPS = 120
METHODS = ["4dvar", "kalman_filter", "kalman_smoother"]


def series(observation_error=1.0):
    random = np.random.default_rng(5)
    x = lfilter([1], [1, -0.8], np.r_[0, 0.7 * random.normal(size=STEPS)])
    return x + observation_error * random.normal(size=STEPS + 1)


def autoregression(y, method="4dvar", estimate=True, a=None, q=0.7, r=1.0, **options):
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "a*x"},
                      "parameters": {"a": a or {"value": 0.5, "estimate": True}}},
            "window": {"steps": len(y) - 1}, "background": {"mean": 0, "std": 1.4},
            "model_error": {"std": q, "estimate": estimate},
            "observations": [{"std": r, "values": y, "estimate": estimate}],
            "method": {"name": method, **options}}


def prior_covariance(a, q):
    root = lfilter([1], [1, -a], np.diag(np.r_[1.4, np.full(STEPS, q)]), axis=0)
    return root @ root.T


def unlikelihood(y, a, q, r):
    covariance = prior_covariance(a, q) + r * r * np.eye(len(y))
    return (np.linalg.slogdet(2 * np.pi * covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2


def optimum(objective, start):
    """The minimum, its value, and the inverse of the curvature there."""
    best = minimize(objective, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-11})
    steps = 1e-3 * np.eye(len(start))
    curvature = [[sum(s * t * objective(best.x + s * u + t * v) for s in (1, -1) for t in (1, -1))
                  for u in steps] for v in steps]
    return best.x, best.fun, np.linalg.inv(np.array(curvature) / 4e-6)


Y = series()


@pytest.fixture(scope="module")
def reference():
    return optimum(lambda p: unlikelihood(Y, p[0], *np.exp(p[1:])), [0.7, -0.3, 0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("q, r", [(1, 1), (1e-5, 30), (100, 1e-4)])
def test_parameters_and_noise_levels_maximise_the_likelihood(run_job, reference, method, q, r):
    best, value, covariance = reference
    result = run_job(autoregression(Y, method, q=q, r=r))
    assert result["diagnostics"]["parameters"] == "marginal"
    assert result["parameters"]["a"]["value"] == pytest.approx(best[0], abs=1e-4)
    assert result["parameters"]["a"]["std"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-2)
    levels = [q * result["noise"]["model_error"], r * result["noise"]["observations"][0]]
    assert levels == pytest.approx(np.exp(best[1:]), rel=1e-3)
    assert result["scores"] == pytest.approx({"log_likelihood": -value, "aic": 6 + 2 * value})


@pytest.mark.parametrize("method", ["4dvar", "kalman_smoother"])
def test_the_trajectory_has_the_error_of_the_parameters_too(run_job, reference, method):
    def gain(p):
        b = prior_covariance(p[0], np.exp(p[1]))
        return b @ np.linalg.inv(b + np.exp(2 * p[2]) * np.eye(STEPS + 1))

    best, _, covariance = reference
    moved = (np.array([gain(best + h) - gain(best - h) for h in 1e-5 * np.eye(3)]) @ Y / 2e-5).T
    variance = np.exp(2 * best[2]) * np.diag(gain(best))
    variance += (moved @ covariance[0]) ** 2 / covariance[0, 0]
    analysis = run_job(autoregression(Y, method))["analysis"]
    np.testing.assert_allclose(np.ravel(analysis["mean"]), gain(best) @ Y, atol=1e-3)
    np.testing.assert_allclose(np.ravel(analysis["std"]), np.sqrt(variance), rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_log_normal_prior_is_a_density_of_the_logarithm(run_job, method):
    best, _, covariance = optimum(
        lambda p: unlikelihood(Y, np.exp(p[0]), 0.7, 1) + (p[0] - np.log(0.5)) ** 2 / 0.02, [-0.3])
    result = run_job(autoregression(Y, method, False, {"value": 0.5, "log_std": 0.1},
                                    parameters="marginal"))
    a = np.exp(best[0])
    assert result["parameters"]["a"]["value"] == pytest.approx(a, rel=1e-5)
    assert result["parameters"]["a"]["std"] == pytest.approx(a * covariance[0, 0] ** 0.5, rel=1e-3)
    assert result["scores"]["log_likelihood"] == pytest.approx(-unlikelihood(Y, a, 0.7, 1))


@pytest.mark.parametrize("method", METHODS)
def test_a_marginal_parameter_stops_at_its_bound(run_job, method):
    result = run_job(autoregression(Y, method, a={"value": 0.2, "estimate": True, "max": 0.4}))
    value = optimum(lambda p: unlikelihood(Y, 0.4, *np.exp(p)), [0, -0.5])[1]
    assert result["parameters"]["a"]["value"] == 0.4
    assert result["scores"]["log_likelihood"] == pytest.approx(-value, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_scores_are_at_the_joint_parameters_too(run_job, method):
    result = run_job(autoregression(Y, method, False, {"value": 0.5, "std": 0.3}))
    assert result["diagnostics"]["parameters"] == "joint"
    value = unlikelihood(Y, result["parameters"]["a"]["value"], 0.7, 1)
    assert result["scores"] == pytest.approx({"log_likelihood": -value, "aic": 2 + 2 * value}, 1e-4)


@pytest.mark.parametrize("observation_error, warned", [(0.1, False), (1.5, True)])
def test_joint_parameters_far_from_marginal_ones_are_reported(run_job, observation_error, warned):
    y = series(observation_error)
    likeliest = optimum(lambda p: unlikelihood(y, p[0], 0.7, observation_error), [0.7])[0][0]
    result = run_job(autoregression(y, estimate=False, r=observation_error))
    fit = result["parameters"]["a"]
    assert (abs(fit["value"] - likeliest) > fit["std"]) == warned
    assert any('"parameters": "marginal"' in text for text in result["warnings"]) == warned


def test_a_nonlinear_model_takes_laplaces_approximation(run_job):
    steps, random = 25, np.random.default_rng(2)

    def run(r, errors):
        x = [1 + 0.2 * errors[0]]
        for error in errors[1:]:
            x.append(x[-1] + r * (1 - np.exp(x[-1]) / 6) + 0.25 * error)
        return np.array(x)

    y = run(0.4, random.normal(size=steps + 1)) + 0.3 * random.normal(size=steps + 1)

    def laplace(p):
        def residuals(v):
            return np.r_[v, (run(p[0], v) - y) / 0.3]

        v = np.zeros(steps + 1)
        for _ in range(12):
            slopes = jacobian(residuals, v)
            v -= np.linalg.lstsq(slopes, residuals(v), rcond=None)[0]
        return (residuals(v) @ residuals(v) + np.linalg.slogdet(slopes.T @ slopes)[1]
                + len(y) * np.log(2 * np.pi * 0.09)) / 2

    result = run_job({"model": {"type": "map", "states": ["x"],
                                "equations": {"x": "x + r*(1 - exp(x)/6)"},
                                "parameters": {"r": {"value": 0.2, "estimate": True}}},
                      "window": {"steps": steps}, "background": {"mean": 1, "std": 0.2},
                      "model_error": {"std": 0.25}, "observations": [{"values": y, "std": 0.3}],
                      "method": {"name": "4dvar", "parameters": "marginal"}})
    fit, h = result["parameters"]["r"], 0.01
    below, at, above = (laplace([fit["value"] + k * h]) for k in (-1, 0, 1))
    assert result["scores"]["log_likelihood"] == pytest.approx(-at, abs=1e-5)
    assert abs(above - below) / (2 * h) * fit["std"] < 0.01
    assert fit["std"] == pytest.approx(h / np.sqrt(below - 2 * at + above), rel=0.02)


def test_many_values_at_one_time_need_no_innovations(run_job):
    random = np.random.default_rng(3)
    y = 2 + 0.5 * random.normal(size=(3, 40))
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                                "parameters": {"c": {"value": 1, "estimate": True}}},
                      "window": {"steps": 2}, "background": {"mean": 0, "std": 0},
                      "observations": [{"of": ["c"] * 40, "values": y, "std": 9, "estimate": True}],
                      "method": "kalman_filter"})
    assert result["parameters"]["c"]["value"] == pytest.approx(y.mean(), rel=1e-5)
    assert result["parameters"]["c"]["std"] == pytest.approx(y.std() / 120**0.5, rel=1e-3)
    assert 9 * result["noise"]["observations"][0] == pytest.approx(y.std(), rel=1e-4)


def test_what_cannot_be_marginal_is_refused_by_name(refusal):
    job = autoregression(Y, estimate=False, parameters="marginal")
    assert "/method/parameters" in refusal({**job, "cycle": {"steps": 10}})
    assert "/method/memory" in refusal({**job, "method": {**job["method"], "memory": "checkpoint"}})
    job["model"]["states"] = [{"name": "x", "size": 2000}]
    job["observations"][0]["of"] = "x[0]"
    assert '"joint"' in refusal(job, "--memory", "200M")
