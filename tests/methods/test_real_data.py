"""What real data needs: bounds, outliers, angles, unknown noise and undetermined parameters."""
import json

import numpy as np
import pytest
from dense_problem import DenseProblem, assert_same_optimum, jacobian, rk4
from scipy.optimize import minimize

BOUNDED_SOLVERS = ["direct", "cg", "rpcg", "lbfgs"]


def constrained_optimum(problem, margins):
    found = minimize(problem.cost, problem.start, jac=problem.gradient, method="SLSQP",
                     constraints={"type": "ineq", "fun": margins,
                                  "jac": lambda u: jacobian(margins, u)},
                     options={"ftol": 1e-11, "maxiter": 500})
    assert margins(found.x).min() > -1e-7
    return found.x


@pytest.mark.parametrize("solver", BOUNDED_SOLVERS)
@pytest.mark.parametrize("weak", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_bounds_on_states_and_parameters_give_the_constrained_optimum(run_job, solver, weak, seed):
    values = np.random.default_rng(seed).normal(size=(13, 2)) * 0.4
    values[:, 0] += 3 * np.exp(-0.5 * np.arange(13)) - 0.3
    values[:, 1] += 2 * (1 - np.exp(-0.4 * np.arange(13)))
    job = {"model": {"type": "map", "states": [{"name": "a", "min": 0}, {"name": "b", "max": 1.7}],
                     "parameters": {"k": {"value": 0.2, "std": 0.2, "max": 0.3}},
                     "equations": {"a": "a - k*a - 0.05", "b": "b + k*a/(1 + 0.1*b^2)"}},
           "window": {"steps": 12}, "background": {"mean": [2.5, 0], "std": 1},
           "observations": [{"std": 0.4, "values": values}],
           "method": {"name": "4dvar", "solver": solver},
           **({"model_error": {"std": 0.1}} if weak else {})}
    problem = DenseProblem(
        lambda x, p, k: np.array([x[0] - p[0] * x[0] - 0.05,
                                  x[1] + p[0] * x[0] / (1 + 0.1 * x[1] ** 2)]),
        12, [2.5, 0], np.eye(2), lambda x, p: (x - values) / 0.4,
        0.1 * np.eye(2) if weak else None, [0.2], lambda p: (p - 0.2) / 0.2)

    def margins(u):
        x = problem.trajectory(u)
        return np.r_[x[:, 0], 1.7 - x[:, 1], 0.3 - u[2]]

    u = constrained_optimum(problem, margins)
    assert margins(u).min() < 1e-7
    result = run_job(job)
    x = np.array(result["analysis"]["mean"])
    assert x[:, 0].min() >= 0 and x[:, 1].max() <= 1.7 and result["parameters"]["k"]["value"] <= 0.3
    assert result["cost"]["total"] == pytest.approx(problem.cost(u), rel=1e-6)
    np.testing.assert_allclose(x, problem.trajectory(u), atol=1e-3)


def test_the_model_is_never_run_outside_its_bounds(run_job):
    job = {"model": {"type": "map", "states": [{"name": "s", "min": 0}],
                     "equations": {"s": "s - 0.3*s^1.5"}},
           "window": {"steps": 20}, "background": {"mean": 1, "std": 1},
           "model_error": {"std": 0.2},
           "observations": [{"std": 0.2, "values": np.cos(np.arange(21) / 3)}]}
    assert min(row[0] for row in run_job(job)["analysis"]["mean"]) == pytest.approx(0, abs=1e-9)


def test_bounds_that_no_run_can_keep_are_not_a_success(run_job):
    job = {"model": {"type": "map", "states": [{"name": "s", "min": 0, "max": 2}],
                     "equations": {"s": "s - 1"}},
           "window": {"steps": 4}, "background": {"mean": 1, "std": 1},
           "observations": [{"std": 1, "values": [1, 1]}]}
    assert any("within the bounds" in text for text in run_job(job, status=3)["warnings"])


def decay_job(parameters, rate, stream):
    return {"model": {"type": "ode", "states": ["y"], "parameters": parameters,
                      "equations": {"y": f"-{rate}*y"}, "substeps": 4},
            "window": {"steps": 10}, "background": {"mean": 10, "std": 0},
            "observations": [stream]}


DECAY = 10 * np.exp(-0.3 * np.arange(11) + 0.05 * np.random.default_rng(1).normal(size=11))


@pytest.mark.parametrize("solver", ["direct", "cg", "rpcg", "lbfgs"])
def test_free_parameters_with_a_log_transform(run_job, solver, moments):
    job = decay_job({"k": {"value": 1, "estimate": True}, "c": {"value": 3, "estimate": True}}, "k",
                    {"of": "c*y", "transform": "log", "std": 0.05, "values": DECAY})
    problem = DenseProblem(rk4(lambda x, p: -p[0] * x, 1, 4), 10, [10], np.zeros((1, 0)),
                           lambda x, p: np.log(p[1] * x[:, 0] / DECAY) / 0.05, parameters=[0.3, 1])
    u = problem.solve()
    result = run_job({**job, "method": {"name": "4dvar", "solver": solver}})
    assert_same_optimum(result, problem, u)
    covariance = problem.covariance(u)
    std = np.sqrt(np.diag(covariance))
    for name, value, error in zip("kc", u, std):
        assert moments(result, name) == pytest.approx({"value": value, "std": error}, rel=1e-4)
    assert result["parameter_correlation"]["names"] == ["k", "c"]
    np.testing.assert_allclose(result["parameter_correlation"]["matrix"],
                               covariance / np.outer(std, std), atol=1e-4)


@pytest.mark.parametrize("solver", ["direct", "rpcg"])
def test_undetermined_parameters_are_named_and_the_fit_is_kept(run_job, solver, moments):
    free = {name: {"value": 1, "estimate": True} for name in ["a", "b", "c", "unused"]}
    stream = {"of": "c*y", "std": 0.2, "values": DECAY}
    result = run_job({**decay_job(free, "a*b", stream),
                      "method": {"name": "4dvar", "solver": solver}})
    plain = run_job(decay_job({"a": free["a"], "c": free["c"]}, "a", stream))
    assert result["diagnostics"]["undetermined"] == ["a", "b", "unused"]
    assert "undetermined" not in plain["diagnostics"]
    assert result["cost"]["total"] == pytest.approx(plain["cost"]["total"], rel=1e-7)
    assert moments(result, "c") == pytest.approx(moments(plain, "c"), rel=1e-3)


def level_job(values, **stream):
    return {"model": {"type": "linear", "matrix": [[1]]}, "window": {"steps": len(values) - 1},
            "background": {"mean": 0, "std": 10}, "model_error": {"std": 0.5},
            "observations": [{"values": values, "std": 1, **stream}]}


WALK = np.cumsum(0.5 * np.random.default_rng(2).normal(size=60))
NOISY = WALK + np.random.default_rng(3).normal(size=60)
SPIKED = NOISY + 30 * np.isin(np.arange(60), [10, 41])


@pytest.mark.parametrize("solver", ["direct", "rpcg", "lbfgs"])
def test_huber_minimises_its_own_cost(run_job, solver):
    def cost(x):
        r = np.abs(x - SPIKED)
        return (np.where(r > 1.5, 1.5 * r - 1.125, r * r / 2).sum() + x[0] ** 2 / 200
                + 2 * np.sum(np.diff(x) ** 2))

    best = minimize(cost, NOISY, method="L-BFGS-B", options={"ftol": 1e-15, "maxfun": 10**6})
    result = run_job({**level_job(SPIKED, huber=1.5),
                      "method": {"name": "4dvar", "solver": solver}})
    assert result["cost"]["total"] == pytest.approx(best.fun, rel=1e-7)
    assert result["cost"]["total"] == pytest.approx(cost(np.ravel(result["analysis"]["mean"])))


def test_gating_drops_and_lists_the_spikes(run_job):
    result = run_job(level_job(SPIKED, reject_beyond=5))
    without = run_job(level_job(np.where(SPIKED == NOISY, NOISY, None)))
    stream = result["diagnostics"]["streams"][0]
    assert stream["rejected"]["time"] == [10, 41] and stream["count"] == 58
    np.testing.assert_allclose(result["analysis"]["mean"], without["analysis"]["mean"], atol=1e-10)


def test_gating_on_a_large_state_samples_the_spread(run_job):
    values = np.random.default_rng(4).normal(size=(2, 2000)) * 0.1
    values[1, 77] = 9
    job = {"model": {"type": "burgers", "size": 2000}, "window": {"dt": 1e-5, "steps": 1},
           "background": {"mean": 0, "std": 0.1}, "output": {"std": False},
           "observations": [{"values": values, "std": 0.1, "reject_beyond": 6}]}
    rejected = run_job(job)["diagnostics"]["streams"][0]["rejected"]
    assert rejected["index"] == [77] and rejected["value"] == [9]


def test_angles_wrap(run_job):
    wrapped = run_job(level_job((NOISY - 1) % 360, period=360))
    np.testing.assert_allclose(wrapped["analysis"]["mean"],
                               run_job(level_job(NOISY - 1))["analysis"]["mean"], atol=1e-8)


def level_likelihood(q, r):
    k = np.arange(60)
    covariance = 100 + q * q * np.minimum.outer(k, k) + r * r * np.eye(60)
    return -(np.linalg.slogdet(2 * np.pi * covariance)[1]
             + NOISY @ np.linalg.solve(covariance, NOISY)) / 2


@pytest.mark.parametrize("q, r", [(1, 1), (1e-4, 50), (300, 1e-3)])
def test_noise_levels_maximise_the_likelihood_from_any_start(run_job, q, r):
    best = minimize(lambda logs: -level_likelihood(*np.exp(logs)), [0, 0], method="Nelder-Mead",
                    options={"xatol": 1e-7, "fatol": 1e-10})
    job = level_job(NOISY, std=r, estimate=True)
    result = run_job({**job, "model_error": {"std": q, "estimate": True}})
    found = q * result["noise"]["model_error"], r * result["noise"]["observations"][0]
    np.testing.assert_allclose(found, np.exp(best.x), rtol=2e-3)
    assert result["log_likelihood"] == pytest.approx(-best.fun, rel=1e-7)


def test_the_noise_level_of_a_regression_is_its_residual_standard_error(run_job):
    free = {"k": {"value": 1, "estimate": True}, "c": {"value": 3, "estimate": True}}
    result = run_job(decay_job(free, "k", {"of": "c*y", "std": 1, "estimate": True,
                                           "values": DECAY}))
    residuals = np.subtract(result["observations"][0]["fitted"], DECAY)
    assert result["noise"]["observations"][0] == pytest.approx(
        np.sqrt(residuals @ residuals / (11 - 2)), rel=1e-3)


def constant_job(parameter, values, std, **stream):
    return {"model": {"type": "map", "states": ["x"], "parameters": {"c": parameter},
                      "equations": {"x": "x"}},
            "window": {"steps": len(values) - 1}, "background": {"mean": 0, "std": 0},
            "observations": [{"of": "c", "values": values, "std": std, **stream}]}


@pytest.mark.parametrize("solver", BOUNDED_SOLVERS)
def test_noise_is_estimated_from_the_fit_within_the_bounds(run_job, solver):
    values = np.random.default_rng(0).normal(5, 0.1, 30)
    job = constant_job({"value": 1, "estimate": True, "max": 3}, values, 1, estimate=True)
    result = run_job({**job, "method": {"name": "4dvar", "solver": solver}})
    variance = np.sum((values - 3) ** 2) / 29
    assert result["noise"]["observations"] == pytest.approx([variance ** 0.5], rel=1e-3)
    assert result["log_likelihood"] == pytest.approx(
        -(29 + 29 * np.log(2 * np.pi * variance) + np.log(30)) / 2, abs=1e-3)


@pytest.mark.parametrize("solver", ["direct", "rpcg"])
@pytest.mark.parametrize("unit", [1e-20, 1e5, 1e15])
def test_a_parameter_that_starts_at_zero_may_have_any_unit(run_job, solver, unit, moments):
    values = np.random.default_rng(1).normal(3, 1, 16) * unit
    job = constant_job({"value": 0, "estimate": True}, values, unit)
    result = run_job({**job, "method": {"name": "4dvar", "solver": solver}})
    assert moments(result, "c") == pytest.approx(
        {"value": values.mean(), "std": unit / 4}, rel=1e-5, abs=0)
    assert not result["warnings"]


@pytest.mark.parametrize("solver", ["cg", "rpcg"])
def test_a_gradient_lost_in_rounding_is_not_convergence(invoke, solver):
    job = {"model": {"type": "map", "states": ["x", "y"], "equations": {"x": "x", "y": "sin(y)"}},
           "window": {"steps": 2}, "background": {"mean": [0, 0], "std": [1e17, 1]},
           "observations": [{"values": [[1, 1], [2.3, 0.9], [0.4, 0.7]], "std": 0.5}]}
    jobs = ({**job, "method": {"name": "4dvar", "solver": s}} for s in ("direct", solver))
    best, found = (json.loads(invoke("run", each).stdout) for each in jobs)
    assert best["converged"] and best["analysis"]["mean"][0][0] == pytest.approx(3.7 / 3)
    reached = found["cost"]["total"] == pytest.approx(best["cost"]["total"], rel=1e-3)
    assert reached or not found["converged"]
    assert found["converged"] or found["warnings"]


@pytest.mark.parametrize("solver", ["direct", "cg", "rpcg"])
def test_a_long_valley_is_followed_to_its_end(run_job, solver):
    years = np.arange(1990, 2021) - 2000
    values = 3 + 0.2 * years + 0.01 * years**2 + 0.3 * np.random.default_rng(1).normal(size=31)
    result = run_job({
        "model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                  "parameters": {name: {"value": 1, "estimate": True} for name in "abc"}},
        "window": {"start": 1990, "steps": 30}, "background": {"mean": 0, "std": 0},
        "observations": [{"of": "a + b*t + c*t^2", "values": values, "std": 0.3}],
        "method": {"name": "4dvar", "solver": solver}})
    squares = np.polyfit(years, values, 2, full=True)[1][0]
    assert result["cost"]["total"] == pytest.approx(squares / 0.3**2 / 2, rel=1e-5)


@pytest.mark.parametrize("substeps, warned", [(1, True), (8, False)])
def test_integration_error_that_adds_up_in_a_parameter_is_reported(run_job, substeps, warned):
    job = {"model": {"type": "ode", "states": ["x", "v"], "substeps": substeps,
                     "parameters": {"w": {"value": 1, "log_std": 0.1}},
                     "equations": {"x": "v", "v": "-w^2*x"}},
           "window": {"dt": 0.5, "steps": 300}, "background": {"mean": [1, 0], "std": 0.1},
           "observations": [{"of": "x", "std": 0.05, "values": np.cos(0.5 * np.arange(301))}]}
    result = run_job(job)
    fit = result["parameters"]["w"]
    assert (abs(fit["value"] - 1) > fit["std"]) == warned
    assert any("integration error" in text for text in result["warnings"]) == warned


def test_parameters_that_cannot_be_run_are_scattered(run_job):
    job = {"model": {"type": "map", "states": ["y"], "equations": {"y": "(1 - k)*y"},
                     "parameters": {"k": {"value": 1.2, "log_std": 1}}},
           "window": {"steps": 10}, "background": {"mean": 10, "std": 0},
           "observations": [{"transform": "log", "std": 0.05, "values": DECAY}]}
    assert run_job(job)["parameters"]["k"]["value"] == pytest.approx(1 - np.exp(-0.3), rel=0.05)


def test_gating_follows_the_estimated_noise_and_not_its_guess(run_job):
    result = run_job(level_job(SPIKED, std=0.05, estimate=True, reject_beyond=5))
    without = run_job(level_job(np.where(SPIKED == NOISY, NOISY, None), std=0.05, estimate=True))
    assert result["diagnostics"]["streams"][0]["rejected"]["time"] == [10, 41]
    assert result["noise"]["observations"] == pytest.approx(without["noise"]["observations"], 1e-4)


@pytest.mark.parametrize("method", [{"name": "4dvar", "memory": "checkpoint"}, "4dvar"])
@pytest.mark.parametrize("gate", [{}, {"reject_beyond": 6}])
def test_every_search_recovers_from_a_first_guess_that_cannot_be_run(run_job, method, gate):
    job = {"model": {"type": "map", "states": ["y"], "equations": {"y": "(1 - k)*y"},
                     "parameters": {"k": {"value": 1.2, "log_std": 1}}},
           "window": {"steps": 10}, "background": {"mean": 10, "std": 0}, "method": method,
           "observations": [{"transform": "log", "std": 0.05, "values": DECAY, **gate}]}
    best = minimize(lambda k: np.sum(np.log(10 * (1 - k) ** np.arange(11) / DECAY) ** 2) / 0.05**2
                    + np.log(k / 1.2) ** 2, 0.25, bounds=[(0.1, 0.5)])
    assert run_job(job)["parameters"]["k"]["value"] == pytest.approx(best.x[0], rel=1e-4)


@pytest.mark.parametrize("method", ["4dvar", {"name": "4dvar", "memory": "checkpoint"},
                                    "kalman_filter"])
@pytest.mark.parametrize("outlier", [0, 17])
def test_a_first_guess_is_no_prior_for_the_gate(run_job, method, outlier):
    t = np.arange(30)
    values = 1 + 5 * t + 0.3 * np.random.default_rng(5).normal(size=30) + 20 * (t == outlier)
    job = constant_job({"value": 0.5, "estimate": True}, values, 0.3, reject_beyond=5)
    job["model"]["parameters"]["a"] = {"value": 1, "estimate": True}
    job["observations"][0]["of"] = "a + c*t"
    result = run_job({**job, "method": method})
    assert result["diagnostics"]["streams"][0]["rejected"]["time"] == [outlier]
    line = np.polyfit(t[t != outlier], values[t != outlier], 1)
    assert [result["parameters"][k]["value"] for k in "ca"] == pytest.approx(line, rel=1e-4)


@pytest.mark.parametrize("method", ["4dvar", "kalman_filter", "etkf", "3dvar"])
def test_a_gate_that_locks_out_says_from_when(run_job, method):
    job = level_job(np.r_[np.zeros(20), np.full(12, 90)], reject_beyond=4)
    warnings = run_job({**job, "method": method})["warnings"]
    assert any("every value from time 20 on, 12 in a row" in text for text in warnings)


@pytest.mark.parametrize("method", ["4dvar", {"name": "4dvar", "solver": "rpcg"}, "kalman_filter"])
@pytest.mark.parametrize("guess", [1e-16, 1e-7])
def test_a_first_guess_may_be_tiny(run_job, method, guess, moments):
    def fit(value):
        job = decay_job({"k": {"value": value, "estimate": True}}, "k",
                        {"std": 0.2, "values": DECAY})
        return moments(run_job({**job, "method": method}), "k")

    assert fit(guess) == pytest.approx(fit(0.3), rel=1e-3)


@pytest.mark.parametrize("weak", [False, True])
def test_a_constraint_may_be_written_as_a_precise_observation(run_job, weak):
    t = np.arange(13)
    values = 12 - 6 * np.exp(-0.5 * t) + 0.1 * np.random.default_rng(6).normal(size=13)
    free = {"value": 1, "estimate": True}
    job = {"model": {"type": "ode", "states": ["x"], "parameters": {"a": free, "b": free},
                     "equations": {"x": "2*a - b*x"}, "substeps": 8},
           "window": {"steps": 12}, "background": {"mean": 5, "std": 1000},
           "observations": [{"values": values, "std": 0.1},
                            {"of": "x - a/b", "time": 0, "values": 0, "std": 1e-6}],
           **({"model_error": {"std": 1e-4}} if weak else {})}
    best = minimize(lambda p: np.sum((p[0] / p[1] * (2 - np.exp(-p[1] * t)) - values) ** 2),
                    [3, 0.5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    found = run_job(job)["parameters"]
    assert [found[k]["value"] for k in "ab"] == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize("method", ["4dvar", "kalman_filter"])
def test_huber_with_correlated_errors_ignores_the_order_of_the_columns(run_job, method):
    covariance, values = np.array([[1, 0.7, 0.2], [0.7, 2, 0.5], [0.2, 0.5, 1.5]]), np.r_[9, 0.5, 1]
    std = np.sqrt(np.diag(covariance))
    levels, vectors = np.linalg.eigh(covariance / np.outer(std, std))

    def cost(x):
        r = np.abs(vectors @ (vectors.T @ ((x - values) / std) / np.sqrt(levels)))
        return np.where(r > 1, r - 0.5, r * r / 2).sum() + x[0] ** 2 / 200

    for order in [0, 1, 2], [2, 0, 1]:
        job = {"model": {"type": "linear", "matrix": [[1]]}, "window": {"steps": 0},
               "background": {"mean": 0, "std": 10}, "method": method,
               "observations": [{"matrix": np.ones((3, 1)), "values": [values[order]], "huber": 1,
                                 "covariance": covariance[np.ix_(order, order)]}]}
        assert run_job(job)["analysis"]["mean"][0] == pytest.approx(minimize(cost, [0]).x, abs=1e-3)


def test_a_logarithm_has_no_period(refusal):
    assert "/observations/0/period" in refusal(level_job([1, 2], transform="log", period=360))


def test_a_smooth_model_has_no_kink_to_stop_at(invoke):
    """At the minimum c² has no slope, so Gauss-Newton keeps promising what no step gains."""
    job = constant_job({"value": 1, "estimate": True}, np.r_[-0.01, np.tile([1, -1], 20)], 1)
    job["observations"][0]["of"] = "c^2"
    result = json.loads(invoke("run", {**job, "method": {"name": "4dvar", "solver": "cg"}}).stdout)
    assert result["stop_reason"] in ("gradient", "rounding") and result["converged"]
    assert not any("kink" in text for text in result["warnings"])


@pytest.mark.parametrize("method", ["kalman_filter", "etkf", "4dvar"])
def test_a_parameter_far_from_its_prior_is_reported(run_job, method):
    job = constant_job({"value": 0, "std": 0.1}, np.full(50, 1.0), 0.1)
    assert any("prior standard deviations" in text
               for text in run_job({**job, "method": method})["warnings"])
