"""4D-Var's Newton and SVD solvers, its fixed regularisation, and its iterative refinement."""
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from dense_problem import DenseProblem, assert_same_optimum, jacobian, lorenz63, rk4
from textbook import scalar_job


def fourdvar(job, **options):
    return {**job, "method": {"name": "4dvar", **options}}


def lorenz_case(weak):
    """Lorenz-63 with a parameter, seen through a product."""
    step = rk4(lambda x, p: lorenz63(x, p) + np.array([0, (p[0] - 28) * x[0], 0]), 0.02)
    values = np.array([2.0, 4.6, 1.5, 5.0, 4.0])
    problem = DenseProblem(step, 8, [1, 2, 20], np.eye(3),
                           lambda x, p: (x[::2, 0] * x[::2, 2] / 10 - values) / 0.5,
                           0.1 * np.eye(3) if weak else None, [28], lambda p: (p - 28) / 2)
    job = {"model": {"type": "lorenz63", "parameters": {"rho": {"value": 28, "std": 2}}},
           "window": {"dt": 0.02, "steps": 8}, "background": {"mean": [1, 2, 20], "std": 1},
           "observations": [{"of": "x*z/10", "every": 2, "std": 0.5, "values": values}]}
    return {**job, "model_error": {"std": 0.1}} if weak else job, problem


@pytest.mark.parametrize("weak", [False, True])
@pytest.mark.parametrize("solver", ["newton", "svd"])
def test_the_optimum_and_its_errors(run_job, solver, weak):
    job, problem = lorenz_case(weak)
    result, u = run_job(fourdvar(job, solver=solver)), problem.solve()
    assert_same_optimum(result, problem, u)
    assert result["log_likelihood"] == pytest.approx(run_job(job)["log_likelihood"], abs=1e-3)
    assert result["diagnostics"]["solver"] == solver


def first_step(run_job, job, **options):
    job = fourdvar(job, first_guess="background", max_iterations=1, **options)
    return np.array(run_job(job, status=3)["analysis"]["mean"])


@pytest.mark.parametrize("weak", [False, True])
def test_a_newton_step_uses_the_whole_hessian(run_job, weak):
    job, problem = lorenz_case(weak)
    u, gradient = problem.start, problem.gradient(problem.start)
    hessian = np.array([problem.gradient(u + h) - problem.gradient(u - h)
                        for h in 1e-5 * np.eye(u.size)]) / 2e-5
    J = jacobian(problem.residuals, u)
    newton, gauss = (problem.trajectory(u - np.linalg.solve(H, gradient))[0]
                     for H in (hessian, J.T @ J))
    found = first_step(run_job, job, solver="newton", globalization="none")[0]
    assert np.linalg.norm(found - newton) < 1e-3 * np.linalg.norm(gauss - newton)


def test_newton_is_quick_where_large_residuals_slow_gauss_newton(run_job):
    job = scalar_job(None, [-0.45], of="x^2")
    job["background"]["mean"] = 0.1
    best = minimize_scalar(lambda x: (x - 0.1)**2 + (x * x + 0.45)**2, tol=1e-14).x
    newton, gauss = (run_job(fourdvar(job, solver=solver, globalization="none", tolerance=1e-10,
                                      first_guess="background")) for solver in ("newton", "direct"))
    assert newton["analysis"]["mean"][0][0] == pytest.approx(best, abs=1e-8)
    assert newton["iterations"] <= 5 and gauss["iterations"] > 50


def test_newton_does_not_climb_where_the_hessian_is_indefinite(run_job):
    """Newton's own step from here leads to the maximum near 0."""
    job = scalar_job(None, [4], of="x^2")
    job["background"]["mean"] = 0.1
    best = minimize_scalar(lambda x: (x - 0.1)**2 + (x * x - 4)**2, bracket=(1, 3))
    result = run_job(fourdvar(job, solver="newton", first_guess="background"))
    assert result["cost"]["total"] == pytest.approx(best.fun / 2, rel=1e-9)


def test_newton_of_a_large_state_needs_no_matrix(run_job):
    size = 3000
    result = run_job({"model": {"type": "map", "states": [{"name": "x", "size": size}],
                                "equations": {"x": "x^2"}},
                      "window": {"steps": 1}, "background": {"mean": 0.1, "std": 1},
                      "observations": [{"steps": [1], "values": [[-0.45] * size], "std": 1}],
                      "method": {"name": "4dvar", "solver": "newton"}, "output": {"std": False}})
    best = minimize_scalar(lambda x: (x - 0.1)**2 + (x * x + 0.45)**2, tol=1e-14).x
    assert_allclose(result["analysis"]["mean"][0], best, atol=1e-7)
    assert result["iterations"] <= 5 and result["resources"]["solver_bytes"] < 2 * size * size


@pytest.mark.parametrize("solver", ["newton", "svd"])
def test_bounds_and_huber_are_honoured(run_job, solver):
    job, _ = lorenz_case(weak=True)
    job["model"]["parameters"]["rho"] = {"value": 25, "estimate": True, "min": 24.9, "max": 25.1}
    job["observations"][0]["huber"] = 1
    result = run_job(fourdvar(job, solver=solver))
    assert result["cost"]["total"] == pytest.approx(run_job(job)["cost"]["total"], rel=1e-6)
    assert abs(result["parameters"]["rho"]["value"] - 25) == pytest.approx(0.1)


@pytest.mark.parametrize("solver", ["direct", "svd"])
def test_a_fixed_regularisation_gives_the_damped_step(run_job, solver):
    job, problem = lorenz_case(weak=False)
    units = np.array([1, 1, 1, 2])
    J = jacobian(problem.residuals, problem.start) * units
    step = np.linalg.solve(J.T @ J + 9 * np.eye(4), -J.T @ problem.residuals(problem.start))
    assert_allclose(first_step(run_job, job, solver=solver, regularization=3),
                    problem.trajectory(problem.start + units * step), rtol=1e-9)


def analysis_job(H, y, std=1, prior=1):
    return {"model": {"type": "linear", "matrix": np.eye(H.shape[1])}, "window": {"steps": 0},
            "background": {"mean": 0, "std": prior},
            "observations": [{"matrix": H, "values": [y], "std": std}]}


def truncated(data, rank):
    U, singular, Vt = np.linalg.svd(data[:, :-1], full_matrices=False)
    return Vt[:rank].T @ (U.T @ data[:, -1] / singular)[:rank]


@pytest.mark.parametrize("rank", [1, 2, 4, 5])
def test_truncated_solution_and_its_condition_number(run_job, rank):
    rng = np.random.default_rng(rank)
    H, y = rng.normal(size=(7, 5)), 5 * rng.normal(size=7)
    result = run_job(fourdvar(analysis_job(H, y), solver="svd", rank=rank))
    data = np.block([[np.eye(5), np.zeros((5, 1))], [H, y[:, None]]])
    svd = result["diagnostics"]["svd"]
    assert_allclose(result["analysis"]["mean"][0], truncated(data, rank), atol=1e-12)
    assert_allclose(svd["singular_values"], np.linalg.svd(data[:, :-1])[1])
    changes = 1e-6 * np.eye(data.size).reshape(-1, *data.shape)
    slopes = [(truncated(data + h, rank) - truncated(data - h, rank)) / 2e-6 for h in changes]
    assert svd["condition"] == pytest.approx(np.linalg.norm(slopes, 2), rel=1e-6)
    assert 0.5 < svd["condition_lower"] / svd["condition"] < 1 + 1e-12
    assert 1 - 1e-12 < svd["condition_upper"] / svd["condition"] < 1.5
    optimum = np.linalg.lstsq(data[:, :-1], data[:, -1], rcond=None)[1][0] / 2
    assert result["cost"]["total"] - svd["cost_forgone"] == pytest.approx(optimum)
    assert any("truncated solution" in w for w in result["warnings"]) == (rank < 5)


def test_a_cut_between_equal_singular_values_has_no_condition_number(run_job):
    result = run_job(fourdvar(analysis_job(np.ones((1, 4)), [1]), solver="svd", rank=2))
    assert "condition" not in result["diagnostics"]["svd"]
    assert any("equal singular values" in warning for warning in result["warnings"])


def test_what_svd_cannot_do_is_refused(refusal):
    job = scalar_job(None, [1, 2], noise=1)
    assert "/method/rank" in refusal(fourdvar(job, rank=1))
    assert "/method/rank" in refusal(fourdvar(job, solver="svd", rank=3))
    long = scalar_job(None, [1] * 2000, noise=1)
    assert "/method/solver" in refusal(fourdvar(long, solver="svd"))
    job["model"]["states"] = [{"name": "x", "min": 0}]
    assert "/method/rank" in refusal(fourdvar(job, solver="svd", rank=1))


def exact_analysis(H, y, ratio):
    """Solves (HᵀH + ratio² I) x = Hᵀy in rational numbers."""
    data = np.vectorize(Fraction)(np.c_[H, y])
    system = data[:, :-1].T @ data
    for i in range(len(system)):
        system[i, i] += Fraction(ratio)**2
    for i in range(len(system)):
        pivot = system[i] / system[i, i]
        system -= np.outer(system[:, i], pivot)
        system[i] = pivot
    return system[:, -1].astype(float)


@pytest.mark.parametrize("prior", [1e3, 1e9, 1e15])
@pytest.mark.parametrize("method", ["4dvar", "kalman_filter", "kalman_smoother"])
def test_precise_data_against_a_vague_prior_lose_no_digits(run_job, method, prior):
    rng = np.random.default_rng(12)
    H = rng.normal(size=(12, 5))
    y = H @ rng.normal(size=5) + 1e-3 * rng.normal(size=12)
    analysis = run_job({**analysis_job(H, y, std=1e-3, prior=prior), "method": method})["analysis"]
    assert_allclose(analysis["mean"][0], exact_analysis(H, y, 1e-3 / prior), rtol=0, atol=1e-13)
    std = 1e-3 * np.linalg.norm(np.linalg.pinv(H), axis=1)
    assert_allclose(analysis["std"][0], std, rtol=1e-11)


def test_refinement_wins_back_what_one_direct_solve_loses(run_job):
    """A polynomial fit with a condition number of 2e4, from a first guess far from the answer."""
    H = np.vander(np.linspace(0, 1, 20), 7)
    y = H @ np.arange(1, 8)
    job, exact = analysis_job(H, y, std=1e-6, prior=1e3), exact_analysis(H, y, 1e-9)

    def error(status, **options):
        guessed = fourdvar(job, solver="direct", first_guess=np.full((1, 7), 1e8), **options)
        return np.abs(run_job(guessed, status=status)["analysis"]["mean"][0] - exact).max()
    assert error(0) < 1e-10 and error(3, max_iterations=1) > 1e-7
