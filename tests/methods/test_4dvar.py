"""4D-Var against dense least squares, with every solver."""
import numpy as np
import pytest
from dense_problem import DenseProblem, assert_same_optimum, lorenz63, rk4

SOLVERS = ["direct", "cg", "rpcg", "lbfgs"]


def random_linear(seed):
    """Singular B and Q, a correlated R with gaps, and a stream wider than the state."""
    random = np.random.default_rng(seed)
    n, steps = random.integers(1, 11), int(random.integers(0, 9))
    matrix = random.normal(size=(n, n)) / np.sqrt(n)
    if seed % 3 == 0:
        matrix[0] = 0
    b = random.normal(size=(n, random.integers(1, n + 1)))
    q = 0.3 * random.normal(size=(n, random.integers(0, n + 1)))
    width = 50 if seed % 4 == 0 else random.integers(1, 4)
    h, r = random.normal(size=(width, n)), random.normal(size=(width, width + 3))
    r = r @ r.T
    values = 3 * random.normal(size=(steps + 1, width))
    present = random.random(values.shape) > 0.3
    present[0, 0] = True
    factors = [np.linalg.cholesky(r[np.ix_(kept, kept)]) for kept in present]
    mean = random.normal(size=n)
    job = {"model": {"type": "linear", "matrix": matrix}, "window": {"steps": steps},
           "background": {"mean": mean, "covariance": b @ b.T},
           "observations": [{"matrix": h, "covariance": r,
                             "values": np.where(present, values, None)}]}
    if q.size:
        job["model_error"] = {"covariance": q @ q.T}

    def misfits(x, p):
        return np.concatenate([np.linalg.solve(factor, (h @ state - y)[kept])
                               for factor, state, y, kept in zip(factors, x, values, present)])

    scale = sum(np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum() for factor in factors)
    return job, DenseProblem(lambda x, p, k: matrix @ x, steps, mean, b, misfits, q), scale


@pytest.mark.parametrize("seed", range(16))
def test_a_linear_problem_is_solved_to_rounding(run_job, seed):
    job, problem, scale = random_linear(seed)
    u = problem.solve()
    for solver in ["direct", SOLVERS[1 + seed % 3]]:
        result = run_job({**job, "method": {"name": "4dvar", "solver": solver}})
        assert_same_optimum(result, problem, u, within=1e-6)
        assert result["log_likelihood"] == pytest.approx(problem.log_likelihood(u, scale), rel=1e-9)


def lorenz_job(weak):
    random = np.random.default_rng(3)
    step, x = rk4(lorenz63, 0.02), [np.array([1.5, -1.5, 25.0])]
    for k in range(30):
        x.append(step(x[-1], None, k))
    x = np.array(x)[::3]
    values = np.c_[x[:, 0] * x[:, 2] / 10, x[:, 2]] + random.normal(size=(11, 2))
    job = {"model": {"type": "lorenz63"}, "window": {"dt": 0.02, "steps": 30},
           "background": {"mean": [2, -1, 24], "std": 1},
           "observations": [{"of": ["x*z/10", "z"], "every": 3, "std": 1, "values": values}]}
    if weak:
        job["model_error"] = {"std": 0.1}
    problem = DenseProblem(step, 30, [2, -1, 24], np.eye(3),
                           lambda x, p: np.c_[x[::3, 0] * x[::3, 2] / 10, x[::3, 2]] - values,
                           0.1 * np.eye(3) if weak else None)
    return job, problem


@pytest.fixture(scope="module", params=[False, True], ids=["strong", "weak"])
def lorenz(request):
    job, problem = lorenz_job(request.param)
    return job, problem, problem.solve()


@pytest.mark.parametrize("options", [
    *({"solver": solver} for solver in SOLVERS),
    *({"solver": solver, "first_guess": "background"} for solver in SOLVERS),
    {"first_guess": "filter"}, {"globalization": "line_search"}, {"globalization": "none"},
    {"solver": "rpcg", "regularization": 0.5}, {"regularization": 0.5},
], ids=str)
def test_every_option_reaches_the_same_optimum(run_job, lorenz, options):
    job, problem, u = lorenz
    result = run_job({**job, "method": {"name": "4dvar", **options}})
    assert_same_optimum(result, problem, u, within=3e-3)
    assert result["cost"]["background"] == pytest.approx(u[:3] @ u[:3] / 2, abs=2e-3)


def test_the_cost_is_that_of_the_trajectory_even_when_unconverged(run_job):
    job, problem = lorenz_job(weak=True)
    guess = np.tile([5.0, 5.0, 20.0], (31, 1))
    result = run_job({**job, "method": {"name": "4dvar", "first_guess": guess,
                                        "max_iterations": 1}}, status=3)
    x = np.array(result["analysis"]["mean"])
    noise = [(x[k + 1] - problem.step(x[k], None, k)) / 0.1 for k in range(30)]
    assert (result["iterations"], result["stop_reason"]) == (1, "max_iterations")
    assert "did not converge" in result["warnings"][0]
    assert result["cost"]["total"] == pytest.approx(
        problem.cost(np.r_[x[0] - problem.mean, np.ravel(noise)]), rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("steps, every, model_error", [(1500, 12, None), (600, 25, {"std": 0.05})])
def test_a_long_chaotic_window_finds_the_minimum_by_the_truth(run_job, seed, steps, every,
                                                              model_error):
    job = {"model": {"type": "lorenz63"}, "window": {"dt": 0.02, "steps": steps},
           "background": {"std": 2}, "observations": [{"std": 1.5, "every": every}],
           "twin": {"seed": seed, "start": [1, 1, 1], "spin_up": 300},
           **({"model_error": model_error} if model_error else {})}
    result = run_job(job)
    near_truth = run_job({**job, "method": {"name": "4dvar",
                                            "first_guess": result["twin"]["truth"]}})
    assert result["cost"]["total"] == pytest.approx(near_truth["cost"]["total"], rel=1e-6)
    assert result["twin"]["rmse"] < 1
    if not model_error:
        x = np.array(result["analysis"]["mean"])
        np.testing.assert_allclose(rk4(lorenz63, 0.02)(x[:-1].T, None, 0).T, x[1:], atol=1e-7)


def test_a_split_step_takes_its_share_of_the_model_error(run_job):
    job = {"model": {"type": "ode", "states": ["x"], "equations": {"x": "0"}},
           "window": {"dt": 2, "steps": 1}, "background": {"mean": 0, "variance": 1},
           "model_error": {"variance": 4},
           "observations": [{"time": [0.5], "values": [6], "variance": 1}]}
    analysis = run_job(job)["analysis"]
    np.testing.assert_allclose(analysis["mean"], [[2], [4]])
    np.testing.assert_allclose(np.square(analysis["std"]), [[2 / 3], [2 / 3 + 3]])


def large_job(**more):
    return {"model": {"type": "lorenz96", "size": 300, "parameters":
                      {"forcing": {"value": 7.5, "std": 1}}},
            "window": {"dt": 0.02, "steps": 4}, "model_error": {"std": 0.1},
            "background": {"std": 0.5, "correlation": {"type": "soar", "length": 2}},
            "observations": [{"of": "x", "indices": list(range(0, 300, 3)), "every": 2, "std": 1}],
            "twin": {"seed": 1, "start": np.sin(np.arange(300)), "spin_up": 200},
            "output": {"forecast_steps": 2}, **more}


def test_sampled_errors_are_labelled_and_near_the_exact_ones(run_job, moments):
    exact = run_job(large_job(method={"name": "4dvar", "solver": "direct"}))
    sampled = run_job(large_job(method={"name": "4dvar", "solver": "rpcg"}))
    assert (exact["diagnostics"]["std"], sampled["diagnostics"]["std"]) == ("exact", "estimated")
    for part in ["analysis", "forecast"]:
        ratio = np.divide(sampled[part]["std"], exact[part]["std"])
        assert abs(ratio.mean() - 1) < 0.04 and ratio.std() < 0.16
    assert moments(sampled, "forcing") == pytest.approx(moments(exact, "forcing"), 1e-3)


def test_a_state_too_large_for_the_direct_solver_takes_rpcg(run_job):
    assert run_job(large_job(), "--memory", "6M")["diagnostics"]["solver"] == "rpcg"


@pytest.mark.parametrize("options, place", [
    ({"solver": "lbfgs", "globalization": "none"}, "/method/globalization"),
    ({"globalization": "none", "regularization": 1}, "/method/regularization"),
    ({"first_guess": [[1, 2, 3]]}, "/method/first_guess"),
])
def test_an_option_that_cannot_be_honoured_is_refused(refusal, options, place):
    assert place in refusal({**lorenz_job(False)[0], "method": {"name": "4dvar", **options}})
