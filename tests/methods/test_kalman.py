"""kalman_filter, kalman_smoother and 3dvar against NumPy and SciPy."""
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar

from textbook import Linear, deviations, lorenz96_twin, scalar_job, update

RANKS = [(3, 3), (1, 3), (0, 3), (2, 1), (0, 1), (3, 0), (0, 0)]


@pytest.mark.parametrize("inflation", [1, 1.2])
@pytest.mark.parametrize("noise_rank, prior_rank", RANKS)
def test_filter_and_its_forecast(run_job, noise_rank, prior_rank, inflation):
    case = Linear(1, noise_rank=noise_rank, prior_rank=prior_rank)
    result = run_job(case.job({"name": "kalman_filter", "inflation": inflation},
                              output={"forecast_steps": 1}))
    means, covariances, log_likelihood = case.filter(inflation)
    assert_allclose(result["analysis"]["mean"], means, atol=1e-10)
    assert_allclose(result["analysis"]["std"], deviations(covariances), atol=1e-10)
    assert_allclose(result["analysis"]["background"][1:], means[:-1] @ case.M.T + case.c,
                    atol=1e-10)
    assert_allclose(result["forecast"]["std"][0],
                    deviations(case.M @ covariances[-1] @ case.M.T + case.Q), atol=1e-10)
    assert result["log_likelihood"] == pytest.approx(log_likelihood, rel=1e-11)
    assert "cost" not in result


@pytest.mark.parametrize("noise_rank, prior_rank", RANKS)
def test_smoother(run_job, noise_rank, prior_rank):
    case = Linear(2, noise_rank=noise_rank, prior_rank=prior_rank)
    result = run_job(case.job("kalman_smoother", output={"every": 5}))
    means, std = case.smoother()
    assert_allclose(result["analysis"]["mean"], means[[0, 5, 10, 12]], atol=1e-9)
    assert_allclose(result["analysis"]["std"], std[[0, 5, 10, 12]], atol=1e-9)
    for part, value in case.cost(means).items():
        assert result["cost"][part] == pytest.approx(value, abs=1e-8)


def independent_errors(case, variances, **changes):
    case.Q = np.diag(variances)
    return case.job("kalman_smoother", model_error={"variance": variances}, **changes)


@pytest.mark.parametrize("size", range(1, 10))
def test_smoother_of_a_small_state(run_job, size):
    case = Linear(size, size=size, prior_rank=max(1, size - 2))
    result = run_job(independent_errors(case, np.linspace(0.1, 1, size), output={"every": 5}))
    means, std = case.smoother()
    assert_allclose(result["analysis"]["mean"], means[[0, 5, 10, 12]], atol=1e-9)
    assert_allclose(result["analysis"]["std"], std[[0, 5, 10, 12]], atol=1e-9)
    assert result["log_likelihood"] == pytest.approx(case.filter()[2], rel=1e-11)
    for part, value in case.cost(means).items():
        assert result["cost"][part] == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_small_states_keep_the_accuracy_of_the_square_root(run_job, seed):
    """Unstable and badly scaled systems. A gate that never closes forces the square-root sweep."""
    rng = np.random.default_rng(seed)
    case = Linear(seed, steps=300, size=2 + seed % 5)
    case.M = case.M * rng.uniform(0.5, 1.6) + np.triu(rng.normal(size=case.M.shape)) * (seed % 2)
    case.R *= 10 ** rng.uniform(-6, 1)
    job = independent_errors(case, 10 ** rng.uniform(-seed / 3, 0, case.size),
                             output={"forecast_steps": 2})
    result = run_job(job)
    job["observations"][0]["reject_beyond"] = 1e100
    rooted = run_job(job)
    for part in ("analysis", "forecast"):
        std = np.array(rooted[part]["std"])
        assert_allclose(result[part]["std"], std, rtol=1e-8)
        assert_allclose(result[part]["mean"] / std, rooted[part]["mean"] / std, 1e-8, 1e-6)
    assert result["cost"]["total"] == pytest.approx(rooted["cost"]["total"], rel=1e-8)


@pytest.mark.parametrize("method", ["kalman_smoother", "4dvar"])
def test_a_vague_prior_is_exact_or_else_warned_of(run_job, method):
    def solve(case, std):
        return run_job(case.job(method, background={"mean": 0, "std": std}))
    perfect, noisy = Linear(1, seen=1, noise_rank=0), Linear(1, seen=1)
    wide, widest = solve(perfect, 1e6), solve(perfect, 1e20)
    for key in ("mean", "std"):
        assert_allclose(widest["analysis"][key], wide["analysis"][key], atol=1e-9)
    assert not widest["warnings"] and not solve(noisy, 1e8)["warnings"]
    assert "rounding" in solve(noisy, 1e14)["warnings"][0]


def logistic_job(method, noise):
    """x(k+1) = r x (1 - x) with a log-normal r, observed through its square."""
    rng, x, values = np.random.default_rng(3), 0.3, []
    for _ in range(16):
        values.append(x * x + 0.02 * rng.normal())
        x = 3.1 * x * (1 - x)
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "r*x*(1-x)"},
                      "parameters": {"r": {"value": 3, "log_std": 0.05}}},
            "window": {"steps": 15}, "background": {"mean": 0.32, "std": 0.03},
            "model_error": {"std": noise}, "method": method,
            "observations": [{"of": "x^2", "values": values, "std": 0.02}]}


def logistic_step(z):
    """The next (x, ln r), and its Jacobian."""
    x, r = z[0], np.exp(z[1])
    return np.array([r * x * (1 - x), z[1]]), np.array([[r * (1 - 2 * x), r * x * (1 - x)], [0, 1]])


def test_extended_filter_and_smoother_with_a_parameter(run_job, moments):
    job = logistic_job("kalman_filter", 0.01)
    values = np.array(job["observations"][0]["values"])
    z, P, forward = np.array([0.32, np.log(3)]), np.diag([0.03**2, 0.05**2]), []
    for y in values:
        H = np.array([[2 * z[0], 0]])
        analysis, A, _ = update(z, P, H, 0.02**2 * np.eye(1), y - z[0]**2 + H @ z)
        z, J = logistic_step(analysis)
        P = J @ A @ J.T + np.diag([0.01**2, 0])
        forward.append((analysis, A, z, P, A @ J.T @ np.linalg.inv(P)))
    filtered = run_job(job)
    assert_allclose(np.ravel(filtered["analysis"]["mean"]), [f[0][0] for f in forward], rtol=1e-10)
    r = np.exp(analysis[1])
    assert moments(filtered, "r") == pytest.approx({"value": r, "std": r * A[1, 1]**0.5})

    backward = [(analysis, A)]
    for a, A, z, P, gain in forward[-2::-1]:
        mean, covariance = backward[0]
        backward.insert(0, (a + gain @ (mean - z), A + gain @ (covariance - P) @ gain.T))
    smoothed = run_job({**job, "method": "kalman_smoother"})
    x = np.ravel(smoothed["analysis"]["mean"])
    assert_allclose(x, [b[0][0] for b in backward], rtol=1e-9)
    assert_allclose(np.ravel(smoothed["analysis"]["std"]), [b[1][0, 0]**0.5 for b in backward])
    errors = [(x[0] - 0.32) / 0.03, np.log(r / 3) / 0.05, *(x**2 - values) / 0.02,
              *(x[1:] - r * x[:-1] * (1 - x[:-1])) / 0.01]
    assert smoothed["cost"]["total"] == pytest.approx(np.dot(errors, errors) / 2, rel=1e-9)


def test_smoother_has_no_cost_where_it_is_no_run_of_the_model(run_job):
    assert "cost" not in run_job(logistic_job("kalman_smoother", 0))
    inflated = {"name": "kalman_smoother", "inflation": 1.1}
    assert "cost" not in run_job(Linear(2, noise_rank=0).job(inflated))


def test_split_steps_and_inputs_agree_with_4dvar(run_job):
    job = {"model": {"type": "ode", "states": ["x"], "equations": {"x": "rain - 0.3*x"},
                     "inputs": {"rain": {"time": [0, 1.5, 3], "values": [1, 0, 2]}}, "substeps": 4},
           "window": {"steps": 5}, "background": {"mean": 1, "std": 1}, "model_error": {"std": 0.4},
           "observations": [{"time": [0.25, 2, 3.7, 3.9], "values": [1.5, 1, 2, 2.6], "std": 0.3}]}
    optimum, smoothed = run_job(job), run_job({**job, "method": "kalman_smoother"})
    for key in ("mean", "std"):
        assert_allclose(smoothed["analysis"][key], optimum["analysis"][key], rtol=1e-9)
    assert smoothed["cost"] == pytest.approx(optimum["cost"])


@pytest.mark.parametrize("method", ["kalman_filter", "kalman_smoother", "3dvar"])
def test_gating_is_the_same_as_leaving_the_value_out(run_job, method):
    gated = run_job(scalar_job(method, [0.5, 0.1, 40, -0.3], reject_beyond=4))
    missing = run_job(scalar_job(method, [0.5, 0.1, None, -0.3]))
    assert_allclose(gated["analysis"]["mean"], missing["analysis"]["mean"])
    assert gated["log_likelihood"] == pytest.approx(missing["log_likelihood"])
    assert gated["diagnostics"]["streams"][0]["rejected"]["value"] == [40]


@pytest.mark.parametrize("method", ["kalman_filter", "3dvar"])
@pytest.mark.parametrize("std", [0.5, 100])
def test_huber_analysis_is_the_minimum_of_hubers_cost(run_job, method, std):
    values = np.array([1.0, 1.4, 30.0])

    def cost(x):
        r = abs(x - values)
        return (x / std)**2 / 2 + np.where(r > 1.5, 1.5 * r - 1.5**2 / 2, r * r / 2).sum()
    job = scalar_job(method, [values], std=std, matrix=np.ones((3, 1)), huber=1.5)
    assert run_job(job)["analysis"]["mean"][0] == pytest.approx([minimize_scalar(cost).x], rel=1e-3)


@pytest.mark.parametrize("method", ["kalman_filter", "kalman_smoother", "3dvar"])
def test_bounds_and_angles(run_job, method):
    job = scalar_job(method, [-2, -3, 4], noise=1)
    job["model"]["states"] = [{"name": "x", "min": 0}]
    means = np.ravel(run_job(job)["analysis"]["mean"])
    assert means.min() == pytest.approx(0, abs=1e-8) and means.min() >= 0 and means[2] > 1
    wrapped = run_job(scalar_job(method, [359, 2, 358], period=360))
    plain = run_job(scalar_job(method, [-1, 2, -2]))
    assert_allclose(wrapped["analysis"]["mean"], plain["analysis"]["mean"], atol=1e-9)


@pytest.mark.parametrize("method", ["kalman_filter", "kalman_smoother"])
def test_noise_levels_maximise_the_likelihood(run_job, method):
    case = Linear(4, steps=40)
    Q, R = case.Q, case.R
    case.Q = Q / 400
    job = case.job(method)
    job["model_error"]["estimate"] = job["observations"][0]["estimate"] = True
    result = run_job(job)

    def misfit(logs):
        case.Q, case.R = Q * np.exp(2 * logs[0]), R * np.exp(2 * logs[1])
        return -case.filter()[2]
    best = minimize(misfit, [0, 0])
    assert result["log_likelihood"] == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose([result["noise"]["model_error"] / 20, *result["noise"]["observations"]],
                    np.exp(best.x), rtol=2e-3)


@pytest.mark.parametrize("solver", ["auto", "cg", "rpcg", "lbfgs"])
def test_3dvar_starts_each_analysis_from_the_fixed_covariance(run_job, solver):
    case = Linear(5, noise_rank=0)
    case.y[[4, 12]] = np.nan
    result = run_job(case.job({"name": "3dvar", "solver": solver}))
    x, total = case.mean, 0
    for step, (mean, std) in enumerate(zip(result["analysis"]["mean"], result["analysis"]["std"])):
        x, P, density = update(x, case.B, *case.rows(step))
        assert_allclose(mean, x, atol=1e-7)
        assert_allclose(std, deviations(P), atol=1e-9)
        x, total = case.M @ x + case.c, total + density
    assert result["log_likelihood"] == pytest.approx(total)
    assert result["converged"] and "cost" not in result


def test_3dvar_minimises_through_a_nonlinear_operator(run_job):
    job = scalar_job("3dvar", [20, 3], of="exp(x)")
    x = 0
    for y, mean in zip([20, 3], run_job(job)["analysis"]["mean"]):
        x = minimize_scalar(lambda z: (z - x)**2 + (np.exp(z) - y)**2).x
        assert mean[0] == pytest.approx(x, abs=1e-4)


def test_3dvar_of_a_large_state_needs_no_matrix(run_job):
    size = 20000
    job = lorenz96_twin("3dvar", 2, every=1, variance=3, size=size, output={})
    job["twin"]["spin_up"] = 1
    result = run_job(job)
    forecast = np.array(result["analysis"]["background"][2])
    values = np.array(result["observations"][0]["value"][size:])
    assert_allclose(result["analysis"]["mean"][2], forecast + 0.75 * (values - forecast), atol=1e-9)
    assert result["resources"]["solver_bytes"] < 200 * 8 * size


def test_3dvar_learns_a_parameter_of_the_model(run_job):
    job = lorenz96_twin("3dvar", 300, every=1, variance=0.3)
    job["model"]["parameters"] = {"forcing": {"value": 6, "std": 2}}
    job["twin"]["parameters"] = {"forcing": 8}
    forcing = run_job(job)["parameters"]["forcing"]
    assert forcing["std"] < 0.3 and abs(forcing["value"] - 8) < 5 * forcing["std"]


def test_3dvar_weighs_a_parameter_by_its_effect_on_the_forecast(run_job, moments):
    job = {"model": {"type": "map", "states": ["x"], "equations": {"x": "x + a"},
                     "parameters": {"a": {"value": 1, "std": 2}}},
           "window": {"steps": 5}, "background": {"mean": 0, "std": 0.5}, "method": "3dvar",
           "observations": [{"steps": [2, 5], "values": [5, 11], "std": 1}]}
    z, variance = np.array([0.0, 1]), 4
    for gap, y in ((2, 5), (3, 11)):
        shear = np.array([[1, gap], [0, 1]])
        z, P, _ = update(shear @ z, shear @ np.diag([0.25, variance]) @ shear.T, np.eye(1, 2),
                         np.eye(1), np.array([y]))
        variance = P[1, 1]
    result = run_job(job)
    assert result["analysis"]["mean"][-1] == pytest.approx([z[0]])
    assert moments(result, "a") == pytest.approx({"value": z[1], "std": variance**0.5})


@pytest.mark.parametrize("method", ["kalman_filter", "3dvar"])
def test_memory_does_not_grow_with_the_steps(run_job, method):
    short, long = (run_job(lorenz96_twin(method, steps, size=8)) for steps in (40, 800))
    assert long["resources"]["solver_bytes"] == short["resources"]["solver_bytes"]


@pytest.mark.parametrize("method", ["kalman_filter", "kalman_smoother", "3dvar"])
def test_refusals_and_failures(refusal, method):
    job = logistic_job(method, 0.01)
    assert "/cycle" in refusal({**job, "cycle": {"steps": 2}})
    job["model"]["parameters"]["r"] = {"value": 3, "estimate": True}
    if method != "3dvar":
        job["method"] = {"name": method, "parameters": "joint"}
    assert "prior" in refusal(job)
    overflowing = scalar_job(method, [1] + [None] * 5, factor=1e100)
    assert "step" in refusal(overflowing, status=1)


@pytest.mark.parametrize("steps", [899, 900, 930])
def test_a_smoother_in_segments_gives_the_same_result(run_job, steps):
    job = {"model": {"type": "lorenz96", "size": 24}, "window": {"dt": 0.02, "steps": steps},
           "background": {"mean": [8.1] + [8] * 23, "std": 1}, "model_error": {"std": 0.1},
           "observations": [{"std": 0.5, "every": 2, "reject_beyond": 3}], "twin": {"seed": 1},
           "method": "kalman_smoother", "output": {"every": 50}}
    whole, parts = run_job(job), run_job(job, "--memory", "8M")
    assert parts["resources"]["solver_bytes"] < whole["resources"]["solver_bytes"] / 4
    assert parts["analysis"] == whole["analysis"] and parts["cost"] == whole["cost"]
