"""Single and multiple shooting, against dense solves and against 4dvar."""
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

LBFGS = {"name": "shooting", "solver": "lbfgs"}
BROYDEN = {"name": "shooting", "solver": "broyden"}
MULTIPLE = {"name": "multiple_shooting"}
LAGRANGIAN = {**MULTIPLE, "solver": "lagrangian"}
CONDENSED = {**MULTIPLE, "solver": "condensed"}
every_method = pytest.mark.parametrize(
    "method", [LBFGS, BROYDEN, {**LBFGS, "residual": "end"}, MULTIPLE, LAGRANGIAN],
    ids=["lbfgs", "broyden", "end", "multiple", "lagrangian"])


def burgers(size=49, steps=40, dt=2e-4, **parameters):
    return {
        "model": {"type": "burgers", "size": size, "parameters": parameters},
        "window": {"dt": dt, "steps": steps},
        "background": {"mean": np.sin(np.pi * np.arange(1, size + 1) / (size + 1)), "std": 0.1},
        "model_error": {"std": 1e-3},
        "observations": [{"of": "sin(u)", "indices": list(range(4, size, 10)),
                          "every": steps // 4, "std": 0.1}],
        "twin": {"seed": 1},
    }


def lorenz(steps, error=0.1, **stream):
    return {
        "model": {"type": "lorenz63"},
        "window": {"dt": 0.01, "steps": steps},
        "background": {"mean": [1.5, -1.5, 25], "std": 1},
        "model_error": {"std": error},
        "observations": [{"std": 1, **({} if "time" in stream else {"every": 5}), **stream}],
        "twin": {"seed": 1},
    }


def assert_same_optimum(run_job, job, method):
    wanted, got = run_job(job), run_job({**job, "method": method})
    assert got["cost"] == pytest.approx(wanted["cost"], rel=1e-3, abs=1e-6)
    assert got["cost"]["total"] == pytest.approx(wanted["cost"]["total"], rel=1e-6)
    assert_allclose(got["analysis"]["mean"], wanted["analysis"]["mean"], rtol=1e-3, atol=2e-3)
    return got, wanted


@every_method
@pytest.mark.parametrize("b_rank, q_rank", [(3, 3), (1, 3), (3, 1), (2, 0), (0, 2)])
def test_linear_problems_match_a_dense_solve(run_job, method, b_rank, q_rank):
    random = np.random.default_rng(b_rank + 4 * q_rank)
    steps, step = 8, np.eye(3) + 0.1 * random.normal(size=(3, 3))
    b, q = random.normal(size=(3, b_rank)), 0.1 * random.normal(size=(3, q_rank))
    mean, h = random.normal(size=3), random.normal(size=(2, 3))
    values = random.normal(size=(steps + 1, 2))
    # The state at step k is free[k] + effect[k] v, for whitened controls v.
    free, effect = [mean], [np.hstack([b, np.zeros((3, steps * q_rank))])]
    for k in range(steps):
        free.append(step @ free[-1])
        effect.append(step @ effect[-1])
        effect[-1][:, b_rank + k * q_rank:b_rank + (k + 1) * q_rank] = q
    rows, departures = np.vstack([h @ e for e in effect]), (values - free @ h.T).ravel()
    v = np.linalg.solve(rows.T @ rows + np.eye(rows.shape[1]), rows.T @ departures)

    result = run_job({
        "model": {"type": "linear", "matrix": step}, "window": {"steps": steps},
        "background": {"mean": mean, "covariance": b @ b.T},
        "model_error": {"covariance": q @ q.T},
        "observations": [{"matrix": h, "values": values, "std": 1}], "method": method})
    assert_allclose(result["analysis"]["mean"], free + np.array(effect) @ v, atol=1e-8)
    cost = (v @ v + np.sum((rows @ v - departures) ** 2)) / 2
    assert result["cost"]["total"] == pytest.approx(cost, rel=1e-10)


@every_method
@pytest.mark.parametrize("job", [
    burgers(drift=0.5),
    {**burgers(), "background": {**burgers()["background"],
                                 "correlation": {"type": "gaussian", "length": 0.05}}},
    lorenz(30, huber=1),
    lorenz(20, time=[0.033, 0.1, 0.1234, 0.2]),
    lorenz(100),
    {**lorenz(1), "window": {"steps": 0}},
], ids=["drift", "correlated", "huber", "split steps", "backing off", "no steps"])
def test_nonlinear_problems_match_4dvar(run_job, method, job):
    assert_same_optimum(run_job, job, method)


@every_method
@pytest.mark.parametrize("job", [
    burgers(viscosity={"value": 0.01, "log_std": 0.5}),
    {**lorenz(30), "model": {"type": "lorenz63", "parameters": {"rho": {"value": 27, "std": 2}}}},
], ids=["burgers", "lorenz"])
def test_parameters_and_forecasts_get_a_std(run_job, method, job):
    got, wanted = assert_same_optimum(run_job, {**job, "output": {"forecast_steps": 3}}, method)
    for name, parameter in wanted["parameters"].items():
        for key in ("value", "std"):
            assert got["parameters"][name][key] == pytest.approx(parameter[key], rel=1e-3)
    assert_allclose(got["forecast"]["std"], wanted["forecast"]["std"], rtol=1e-3)


@pytest.mark.parametrize("steps, seed", [(110, 3), (150, 2)])
def test_a_root_that_does_not_fit_the_data_is_not_the_last_word(run_job, steps, seed):
    job = {**lorenz(steps), "twin": {"seed": seed}}
    del job["model_error"]
    assert_same_optimum(run_job, job, LBFGS)


@pytest.mark.parametrize("method", [LBFGS, MULTIPLE])
def test_a_source_is_found_from_a_known_start(run_job, method):
    field = {"size": 30, "boundary": "periodic"}
    assert_same_optimum(run_job, {
        "model": {"type": "map", "states": [{"name": "c", **field}],
                  "parameters": {"e": {**field, "value": 0, "std": 0.7,
                                       "correlation": {"type": "exponential", "length": 2.5}}},
                  "equations": {"c": "0.6*c[i] + 0.3*c[i-1] + e[i]"}},
        "window": {"steps": 6}, "background": {"mean": 0}, "twin": {"seed": 1},
        "observations": [{"of": "c", "indices": [1, 5, 7, 12, 20, 26], "std": 0.1}]}, method)


def diffusive(steps):
    """The recursion magnifies short waves by 4% a step: 10⁸ times over 470 steps."""
    return {**burgers(99, steps, 1e-4), "model_error": {"std": 1e-6}}


def test_carrying_the_residual_back_overcomes_diffusion(run_job):
    got, wanted = assert_same_optimum(run_job, diffusive(480), LBFGS)
    assert got["iterations"] < 150
    plain = {**LBFGS, "residual": "end", "max_iterations": 150}
    stalled = run_job({**diffusive(480), "method": plain}, status=3)
    assert stalled["cost"]["total"] > 1.001 * wanted["cost"]["total"]


@pytest.mark.parametrize("segments", [{}, {"segments": 7}, {"segments": 60}])
def test_the_condensed_form_solves_a_window_that_one_sweep_cannot(run_job, segments):
    got, _ = assert_same_optimum(run_job, diffusive(1200), {**MULTIPLE, **segments})
    assert got["diagnostics"]["solver"] == "condensed" and got["iterations"] < 60


@pytest.mark.parametrize("job", [lorenz(30, huber=1), lorenz(20, time=[0.033, 0.1, 0.1234, 0.2])])
def test_the_condensed_form_takes_split_steps_and_outliers(run_job, job):
    assert_same_optimum(run_job, job, {**CONDENSED, "segments": 3})


def test_the_lagrangian_takes_over_under_a_large_model_error(run_job, invoke):
    job = {"model": {"type": "linear", "matrix": 0.95 * np.eye(20)}, "window": {"steps": 100},
           "background": {"mean": 0, "std": 1}, "model_error": {"std": 0.5},
           "observations": [{"std": 1}], "twin": {"seed": 1}}
    got, _ = assert_same_optimum(run_job, job, MULTIPLE)
    assert got["diagnostics"]["solver"] == "lagrangian"
    planned = json.loads(invoke("check", {**job, "method": MULTIPLE}, "--format", "json").stdout)
    assert got["resources"]["solver_bytes"] < 1.25 * planned["memory_bytes"]


def test_an_unsolved_window_costs_less_than_the_free_run(run_job):
    job = {**burgers(99, 100, 5e-5), "model_error": {"std": 0.03}}
    job["observations"][0].update(every=10, std=0.03)
    got = run_job({**job, "method": LBFGS}, status=3)
    stream = got["diagnostics"]["streams"][0]
    free_run = stream["count"] * (stream["minus_background"]["rms"] / 0.03)**2 / 2
    assert got["cost"]["total"] < 0.9 * free_run


@pytest.mark.parametrize("error", [0.5, 0.02, {"x": 0.1}, 0])
def test_multiple_shooting_holds_a_long_chaotic_window(run_job, error):
    got, _ = assert_same_optimum(run_job, lorenz(400, error), MULTIPLE)
    assert got["diagnostics"]["segments"] > 10


@every_method
def test_an_unfinished_run_reports_the_cost_of_its_own_trajectory(run_job, method):
    values = np.random.default_rng(0).normal(size=(13, 20))
    step = 0.9 * np.eye(20) + 0.2 * np.eye(20, k=1)
    result = run_job({
        "model": {"type": "linear", "matrix": step}, "window": {"steps": 12},
        "background": {"mean": 0, "std": 2}, "model_error": {"std": 0.1},
        "observations": [{"values": values, "std": 1}],
        "method": {**method, "max_iterations": 3}}, status=3)
    x = np.array(result["analysis"]["mean"])
    assert (result["stop_reason"], result["iterations"]) == ("max_iterations", 3)
    assert result["cost"]["background"] == pytest.approx(np.sum(x[0] ** 2) / 8)
    assert result["cost"]["model_error"] == pytest.approx(50 * np.sum((x[1:] - x[:-1] @ step.T)**2))
    assert result["cost"]["observations"] == pytest.approx(np.sum((x - values) ** 2) / 2)
    assert any("checkpoint" in warning for warning in result["warnings"])


@every_method
def test_a_residual_that_the_model_shrinks_is_not_convergence(run_job, method):
    """The end residual is 2⁻⁴⁰ of the gradient here."""
    result = run_job({
        "model": {"type": "linear", "matrix": [[2]]}, "window": {"steps": 40},
        "background": {"mean": 0, "std": 1},
        "observations": [{"steps": [0], "values": [1], "std": 1}], "method": method})
    assert result["analysis"]["mean"][0] == pytest.approx([0.5])


def test_a_blow_up_names_the_step_and_the_remedy(refusal):
    message = refusal({**lorenz(1000, 0.5), "method": BROYDEN}, status=1)
    assert "blows up in step" in message and '"memory": "checkpoint"' in message
    message = refusal({**lorenz(4000, 0.5), "method": {**MULTIPLE, "segments": 2}}, status=1)
    assert "blows up in step" in message and '"segments"' in message


@every_method
def test_a_step_with_no_inverse_fails(refusal, method):
    job = {"model": {"type": "linear", "matrix": [[1, 0], [1, 0]]}, "window": {"steps": 4},
           "background": {"mean": 1, "std": 1}, "model_error": {"std": 1}, "twin": {"seed": 1},
           "observations": [{"std": 1}], "method": method}
    assert "inverted" in refusal(job, status=1)


@pytest.mark.parametrize("change, place", [
    ({"method": LBFGS, "output": {"std": True}}, "/output/std"),
    ({"method": MULTIPLE, "output": {"std": True}}, "/output/std"),
    ({"method": {**MULTIPLE, "segments": 21}}, "/method/segments"),
    ({"method": {**CONDENSED, "penalty": 1}}, "/method/penalty"),
])
def test_what_cannot_be_honoured_is_refused(refusal, change, place):
    assert place in refusal({**lorenz(20), **change})


def test_single_shooting_holds_the_same_for_any_number_of_steps(run_job):
    held = [run_job({**burgers(199, steps, 0.001 / steps), "method": BROYDEN})["resources"]
            for steps in (40, 400)]
    assert held[0]["solver_bytes"] == held[1]["solver_bytes"] < 65 * 199 * 8


@every_method
@pytest.mark.parametrize("job", [burgers(199, 200, 1e-5), lorenz(30)], ids=["burgers", "lorenz"])
def test_the_memory_estimate_holds(run_job, invoke, method, job):
    job = {**job, "method": {**method, "max_iterations": 1}}
    estimate = json.loads(invoke("check", job, "--format", "json").stdout)["solver_bytes"]
    assert estimate == pytest.approx(run_job(job, status=3)["resources"]["solver_bytes"], rel=0.25)


def test_threads_do_not_change_the_result(run_job):
    job = {**burgers(199, 200, 1e-5), "method": {**LAGRANGIAN, "max_iterations": 20}}
    one, three = (run_job(job, "--threads", count, status=3) for count in (1, 3))
    assert three["resources"]["solver_bytes"] > one["resources"]["solver_bytes"]
    assert (one["analysis"], one["cost"]) == (three["analysis"], three["cost"])
