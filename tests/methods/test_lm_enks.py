"""LM-EnKS against SciPy on the same cost, written out densely."""
import subprocess
from pathlib import Path

import numpy as np
import pytest
from dense_problem import DenseProblem, assert_same_optimum, lorenz63, rk4
from numpy.testing import assert_allclose

START = np.array([1.0, 2, 20])


def lorenz_case(noise, steps=20, dt=0.05, power=1):
    """Gives the job, its dense problem started at the truth, and the optimum."""
    random = np.random.default_rng(2)
    noise_root = np.diag(noise)[:, np.flatnonzero(noise)]
    values = np.zeros((steps + 1, 3))
    dense = DenseProblem(rk4(lorenz63, dt), steps, START, np.eye(3),
                         lambda x, p: x**power - values, noise_root)
    dense.start = random.normal(size=dense.start.size)
    values += dense.trajectory(dense.start) ** power + random.normal(size=values.shape)
    job = {"model": {"type": "lorenz63"}, "window": {"dt": dt, "steps": steps},
           "background": {"mean": START, "std": 1}, "model_error": {"std": noise},
           "observations": {"of": [f"{name}^{power}" for name in "xyz"], "values": values,
                            "std": 1}}
    return job, dense, dense.solve()


@pytest.mark.parametrize("noise", [[0, 0, 0], [1e-4] * 3, [0.5] * 3, [0, 0.3, 0]])
def test_it_reaches_the_optimum(run_job, noise):
    job, dense, optimum = lorenz_case(noise)
    for options in ({}, {"regularization": "probabilistic", "members": 7},
                    {"regularization": 0, "tau": 1e-5, "first_guess": "filter"},
                    {"regularization": 0.3, "tau": 1, "covariance_scale": 1e-10},
                    {"first_guess": dense.trajectory(dense.start)}):
        result = run_job({**job, "method": {"name": "lm_enks", **options}})
        assert_same_optimum(result, dense, optimum, within=3e-3)


def test_a_perfect_model_over_a_long_chaotic_window(run_job):
    job, dense, optimum = lorenz_case([0, 0, 0], steps=150, dt=0.06)
    assert_same_optimum(run_job({**job, "method": "lm_enks"}), dense, optimum, within=3e-3)


def test_a_long_window_with_model_error(run_job):
    job = {"model": {"type": "lorenz63"}, "window": {"dt": 0.05, "steps": 800},
           "background": {"mean": START, "std": 1}, "model_error": {"std": 0.1},
           "observations": {"std": 1, "every": 2}, "twin": {"seed": 3}}
    wanted, result = run_job(job), run_job({**job, "method": {"name": "lm_enks", "members": 20}})
    assert_allclose(result["cost"]["total"], wanted["cost"]["total"], rtol=1e-6)


def test_whole_increments_as_differences_do_not_converge_and_say_so(run_job):
    job, dense, optimum = lorenz_case([0, 0, 0], power=3)
    method = {"name": "lm_enks", "regularization": 0, "max_iterations": 10}
    result = run_job({**job, "method": {**method, "tau": 1}}, status=3)
    assert result["iterations"] == 10 and result["cost"]["total"] > 1.001 * dense.cost(optimum)
    control = np.array(result["analysis"]["mean"][0]) - START
    assert_allclose(result["cost"]["total"], dense.cost(control), rtol=1e-8)
    assert_same_optimum(run_job({**job, "method": method}), dense, optimum, within=3e-3)


def test_a_large_gamma_is_not_mistaken_for_convergence(run_job):
    job, _, _ = lorenz_case([0.1] * 3)
    method = {"name": "lm_enks", "regularization": 1e9, "max_iterations": 3}
    assert run_job({**job, "method": method}, status=3)["stop_reason"] == "max_iterations"


@pytest.mark.parametrize("size, members", [(2, 5), (110, 400)])
def test_a_fixed_gamma_takes_the_regularised_step(run_job, size, members):
    """Each form of the smoother, on independent random walks of one step."""
    values = np.linspace(1, 2, size)
    result = run_job({
        "model": {"type": "linear", "matrix": np.eye(size)}, "window": {"steps": 1},
        "background": {"mean": 0, "std": 2}, "model_error": {"std": 1},
        "observations": {"steps": [1], "values": [values], "std": 1},
        "method": {"name": "lm_enks", "members": members, "regularization": 3,
                   "first_guess": "background", "max_iterations": 1}}, status=3)
    hessian = np.array([[1 / 4 + 1, -1], [-1, 2]])
    step = np.linalg.solve(hessian + 9 / 4 * np.eye(2), [0 * values, values])
    assert_allclose(result["analysis"]["mean"], step, rtol=1e-9)
    assert_allclose(result["analysis"]["std"],
                    np.outer(np.sqrt(np.diag(np.linalg.inv(hessian))), np.ones(size)), rtol=1e-9)


def test_fewer_members_than_unknowns_still_reach_the_optimum(run_job):
    job = {"model": {"type": "lorenz96", "size": 30}, "window": {"dt": 0.05, "steps": 3},
           "background": {"mean": 3, "std": 0.5}, "model_error": {"std": 0.1},
           "observations": {"std": 1}, "twin": {"seed": 1}}
    wanted = run_job(job)["cost"]["total"]
    method = {"name": "lm_enks", "members": 25, "max_iterations": 500}
    result = run_job({**job, "method": method})
    assert_allclose(result["cost"]["total"], wanted, rtol=1e-7)
    assert any("cannot span" in warning for warning in result["warnings"])
    early = run_job({**job, "method": {**method, "max_iterations": 5}}, status=3)
    assert early["cost"]["total"] > wanted


def test_parameters_split_steps_and_every_kind_of_stream(run_job, moments):
    times = np.array([0.3, 1, 1.7, 2.2, 3, 3.9])
    job = {"model": {"type": "ode", "states": ["x", "angle"],
                     "parameters": {"rate": {"value": 0.3, "log_std": 1}},
                     "equations": {"x": "-rate*x", "angle": "20*x"}, "substeps": 4},
           "window": {"steps": 4}, "model_error": {"std": {"x": 0.02}},
           "background": {"mean": [2, 340], "std": [0.3, 10]},
           "observations": [
               {"of": "x", "time": times, "values": 2 * np.exp(-times / 2) * [1, 1, 2, 1, 1, 1],
                "transform": "log", "std": 0.1, "huber": 1.5},
               {"of": "angle", "values": [345, 15, None, 40, 52], "std": 3, "period": 360}],
           "output": {"forecast_steps": 1}}
    wanted, result = run_job(job), run_job({**job, "method": "lm_enks"})
    assert_allclose(result["cost"]["total"], wanted["cost"]["total"], rtol=1e-6)
    assert_allclose(result["analysis"]["mean"], wanted["analysis"]["mean"], rtol=1e-3)
    assert moments(result, "rate") == pytest.approx(moments(wanted, "rate"), rel=0.05)
    assert_allclose(result["forecast"]["std"], wanted["forecast"]["std"], rtol=0.3)


def test_what_it_cannot_take(refusal):
    job, _, _ = lorenz_case([0, 0, 0], steps=2)
    assert "3 rows of 3" in refusal({**job, "method": {"name": "lm_enks", "first_guess": [START]}})
    job["background"]["mean"] = 1e150
    assert "not finite" in refusal({**job, "method": "lm_enks"}, status=1)


@pytest.mark.parametrize("covariance", ["fixed", "carried"])
def test_a_cycle_agrees_with_4dvar(run_job, covariance):
    job = {"model": {"type": "lorenz63"}, "window": {"dt": 0.05, "steps": 40},
           "background": {"mean": START, "std": 1}, "model_error": {"std": 0.1},
           "observations": {"std": 1}, "twin": {"seed": 3},
           "cycle": {"steps": 12, "shift": 7, "covariance": covariance}}
    wanted, result = run_job(job), run_job({**job, "method": "lm_enks"})
    for key in "mean", "std":
        assert_allclose(result["analysis"][key], wanted["analysis"][key], atol=2e-3)


def test_a_large_plugin_with_no_derivatives(run_job, tmp_path):
    tests = Path(__file__).resolve().parents[1]
    subprocess.run(["cc", "-shared", "-fPIC", "-I", tests.parent / "core/include", "-DSIZE=3000",
                    "-DNO_TANGENT", "-DNO_ADJOINT", tests / "plugins/faulty.c",
                    "-o", tmp_path / "enzyme.so"], check=True)
    parameters = {"rate": {"value": 3e-10, "log_std": 0.2}, "half": {"value": 2e-9, "log_std": 0.2}}
    job = {"model": {"type": "plugin", "name": "enzyme", "parameters": parameters},
           "window": {"steps": 10}, "background": {"mean": 5e-9, "std": 0},
           "observations": {"indices": [7], "std": 3e-11}, "twin": {"seed": 3}}
    result = run_job({**job, "method": {"name": "lm_enks", "members": 6}}, "--plugins", tmp_path)
    wanted = run_job({**job, "observations": {"std": 3e-11}, "model": {
        "type": "map", "states": ["x"], "parameters": parameters,
        "equations": {"x": "x - rate*x/(half + x)"}}})
    assert_allclose(result["cost"]["total"], wanted["cost"]["total"], rtol=1e-7)
    for name in parameters:
        for key, number in wanted["parameters"][name].items():
            assert result["parameters"][name][key] == pytest.approx(number, 1e-3, 0)


@pytest.mark.parametrize("guess", ["auto", "background"])
def test_an_outlier_is_rejected_before_the_search(run_job, guess):
    job, _, _ = lorenz_case([0.5] * 3)
    values = job["observations"]["values"] = job["observations"]["values"].tolist()
    values[9][1] = None
    without = run_job(job)
    values[9][1] = 200
    job["observations"]["reject_beyond"] = 6
    result = run_job({**job, "method": {"name": "lm_enks", "first_guess": guess}})
    assert result["cost"]["total"] == pytest.approx(without["cost"]["total"], rel=1e-6)


@pytest.mark.parametrize("size, model_error", [(1, {"model_error": {"std": 0.2}}), (110, {})],
                         ids=["sequential", "in one batch"])
def test_the_bounded_optimum_is_4dvars(run_job, size, model_error):
    values = np.sin(np.add.outer(np.arange(8 if model_error else 3), np.arange(size)))
    job = {"model": {"type": "map", "equations": {"u": "a * u + 0.2 * u[i-1]"},
                     "states": [{"name": "u", "size": size, "boundary": "periodic", "min": 0}],
                     "parameters": {"a": {"value": 0.3, "std": 0.2, "max": 0.35}}},
           "window": {"steps": len(values) - 1}, "background": {"mean": 0.3, "std": 1},
           "observations": {"values": values, "std": 0.3}, **model_error}
    wanted, result = run_job(job), run_job({**job, "method": "lm_enks"})
    assert result["converged"] and np.min(result["analysis"]["mean"]) == 0
    assert_allclose(result["cost"]["total"], wanted["cost"]["total"], rtol=1e-6)
    assert_allclose(result["analysis"]["mean"], wanted["analysis"]["mean"], atol=1e-4)
    assert_allclose(result["analysis"]["std"], wanted["analysis"]["std"], rtol=1e-3)


@pytest.mark.parametrize("members", [4, 100])
@pytest.mark.parametrize("vague", [1e9, 1e20])
def test_a_vague_prior_leaves_the_errors_of_the_observations(run_job, vague, members):
    """A line through three points, of which none is at the start, and a bystander."""
    job = {"model": {"type": "map", "states": ["x", "v", "w"],
                     "equations": {"x": "x + v", "v": "v", "w": "w"}},
           "window": {"steps": 3}, "background": {"mean": 0, "std": [vague, vague, 2]},
           "observations": [{"of": "x", "first": 1, "values": [3, 5, 7], "std": 1}],
           "method": {"name": "lm_enks", "members": members}}
    result = run_job(job)
    np.testing.assert_allclose(result["analysis"]["mean"][0], [1, 2, 0], atol=1e-3)
    np.testing.assert_allclose(result["analysis"]["std"][0], np.sqrt([7 / 3, 1 / 2, 4]), rtol=1e-4)
    assert not any("rounding" in text for text in result["warnings"])


def test_digits_lost_to_a_vague_sum_are_warned_of(invoke):
    job = {"model": {"type": "map", "states": ["x", "y"], "equations": {"x": "x + y", "y": "y"}},
           "window": {"steps": 1}, "background": {"mean": 0, "std": 1e20}, "method": "lm_enks",
           "observations": [{"of": "x", "first": 1, "values": [3], "std": 1}]}
    assert "rounding may have spoilt" in invoke("run", job).stdout
