"""Cycled 4D-Var against joint Gaussian conditioning, and on Lorenz-96."""
import numpy as np
import pytest
from numpy.testing import assert_allclose

from textbook import Linear, lorenz96_twin, scalar_job

SHAPES = [(1, 1), (5, 5), (4, 1), (5, 2)]


def windows(steps, length, shift):
    """The start and the end of each window, and the first step that is new in it."""
    start, new = 0, 0
    while new <= steps:
        end = min(start + length, steps)
        yield start, end, new
        start, new = start + shift, end + 1


@pytest.mark.parametrize("noise_rank, prior_rank", [(3, 3), (0, 3), (1, 1), (0, 2), (0, 0)])
@pytest.mark.parametrize("length, shift", SHAPES)
def test_carried_windows_know_all_the_past_exactly_once(run_job, length, shift, noise_rank,
                                                        prior_rank):
    case = Linear(6, noise_rank=noise_rank, prior_rank=prior_rank)
    result = run_job(case.job("4dvar", cycle={"steps": length, "shift": shift}))
    spans = list(windows(case.steps, length, shift))
    for _, end, new in spans:
        means, std = case.smoother(end)
        assert_allclose(result["analysis"]["mean"][new:end + 1], means[new:], atol=1e-8)
        assert_allclose(result["analysis"]["std"][new:end + 1], std[new:], atol=1e-8)
    assert result["log_likelihood"] == pytest.approx(case.filter()[2], rel=1e-10)
    assert result["diagnostics"]["windows"]["covariance"] == "carried"
    assert result["diagnostics"]["windows"]["count"] == result["iterations"] == len(spans)
    assert result["diagnostics"]["streams"][0]["count"] == np.isfinite(case.y).sum()
    assert "cost" not in result


@pytest.mark.parametrize("solver", ["direct", "rpcg"])
@pytest.mark.parametrize("noise_rank", [0, 2])
@pytest.mark.parametrize("length, shift", SHAPES)
def test_fixed_windows_take_only_new_observations(run_job, length, shift, noise_rank, solver):
    case = Linear(7, noise_rank=noise_rank)
    result = run_job(case.job({"name": "4dvar", "solver": solver},
                              cycle={"steps": length, "shift": shift, "covariance": "fixed"}))
    rest = np.array([case.mean])
    for start, end, new in windows(case.steps, length, shift):
        drift = rest[1:] - rest[:-1] @ case.M.T - case.c
        means, std = case.condition(start, end, range(new, end + 1), rest[0], case.B, drift)
        assert_allclose(result["analysis"]["mean"][new:end + 1], means[new - start:], atol=1e-7)
        assert_allclose(result["analysis"]["std"][new:end + 1], std[new - start:], atol=1e-8)
        rest = means[shift:]


@pytest.mark.parametrize("method", [
    {"name": "4dvar", "memory": "checkpoint"}, {"name": "shooting"}, {"name": "lm_enks"},
    {"name": "multiple_shooting"}, {"name": "multiple_shooting", "segments": 6}], ids=str)
@pytest.mark.parametrize("covariance", ["carried", "fixed"])
def test_every_method_that_cycles_agrees_with_the_direct_solver(run_job, method, covariance):
    """The operator is nonlinear and the prior a placeholder when memory is estimated."""
    job = drifting_job({"std": 2})
    job["observations"] = {"of": "x + 0.1*sin(x)", "values": 3.0 * np.arange(21), "std": 1}
    job["cycle"] = {"steps": 7, "shift": 4, "covariance": covariance}
    assert_allclose(run_job({**job, "method": method})["analysis"]["mean"],
                    run_job({**job, "method": "4dvar"})["analysis"]["mean"], atol=1e-3)


def test_inflation_acts_between_windows(run_job):
    case = Linear(8)
    case.y[0], case.y[1:] = np.nan, np.nan_to_num(case.y[1:])
    result = run_job(case.job("4dvar", cycle={"steps": 1, "inflation": 1.3}))
    assert_allclose(result["analysis"]["mean"][1:], case.filter(1.3)[0][1:], atol=1e-9)


def test_one_window_is_the_plain_method(run_job):
    case = Linear(9)
    assert run_job(case.job("4dvar", cycle={"steps": 50}))["cost"] == \
        run_job(case.job("4dvar"))["cost"]


def drifting_job(prior):
    """Linear in the state and the parameter together, with observations that split steps."""
    times = np.arange(0.4, 20, 0.7)
    values = 3 * times + np.random.default_rng(10).normal(size=len(times))
    return {"model": {"type": "ode", "states": ["x"], "equations": {"x": "a"},
                      "parameters": {"a": {"value": 1, **prior}}},
            "window": {"steps": 20}, "background": {"mean": 0, "std": 1},
            "model_error": {"std": 0.2}, "output": {"forecast_steps": 2},
            "observations": [{"time": times, "values": values, "std": 1}]}


@pytest.mark.parametrize("prior", [{"std": 2}, {"estimate": True}])
@pytest.mark.parametrize("length, shift", [(4, 4), (6, 1)])
def test_carried_parameters_end_as_over_the_whole_record(run_job, prior, length, shift, moments):
    job = drifting_job(prior)
    whole, cycled = run_job(job), run_job({**job, "cycle": {"steps": length, "shift": shift}})
    assert moments(cycled, "a") == pytest.approx(moments(whole, "a"), rel=1e-6)
    assert cycled["log_likelihood"] == pytest.approx(whole["log_likelihood"], abs=1e-5)
    for key in ("mean", "std"):
        assert_allclose(cycled["forecast"][key], whole["forecast"][key], rtol=1e-6)


@pytest.mark.parametrize("prior", [{"std": 2}, {"estimate": True}])
@pytest.mark.parametrize("shift", [2, 4])
def test_parameters_accumulate_under_a_fixed_covariance(run_job, prior, shift):
    job = {**drifting_job(prior), "cycle": {"steps": 4, "shift": shift, "covariance": "fixed"}}
    first = run_job({**job, "window": {"steps": 4}})["parameters"]["a"]
    last = run_job(job)["parameters"]["a"]
    assert last["std"] < 0.6 * first["std"] and abs(last["value"] - 3) < 2 * last["std"]


@pytest.mark.parametrize("covariance", ["fixed", "carried"])
def test_a_rejected_value_is_listed_once(run_job, covariance):
    cycle = {"cycle": {"steps": 3, "shift": 1, "covariance": covariance}}
    values = [0.5, 0.1, 0.3, -0.2, 40, -0.3, 0.6, 0, 0.1]
    gated = run_job({**scalar_job("4dvar", values, reject_beyond=4), **cycle})
    values[4] = None
    missing = run_job({**scalar_job("4dvar", values), **cycle})
    assert_allclose(gated["analysis"]["mean"], missing["analysis"]["mean"])
    assert gated["diagnostics"]["streams"][0]["rejected"]["value"] == [40]


@pytest.mark.parametrize("covariance", ["fixed", "carried"])
def test_bounds_hold_in_every_window(run_job, covariance):
    job = scalar_job("4dvar", [1, -2, -3, -1, -2, 4, 5], noise=1)
    job["model"]["states"] = [{"name": "x", "min": 0}]
    result = run_job({**job, "cycle": {"steps": 2, "shift": 1, "covariance": covariance}})
    means = np.ravel(result["analysis"]["mean"])
    assert 0 <= means.min() < 1e-6 and means[-1] > 3


def test_windows_that_do_not_converge_are_counted_in_one_warning(run_job):
    job = lorenz96_twin({"name": "4dvar", "max_iterations": 1}, 40,
                        cycle={"steps": 4, "covariance": "fixed"})
    result = run_job(job, status=3)
    assert result["stop_reason"] == "max_iterations"
    assert result["diagnostics"]["windows"]["unconverged"] == 10
    assert sum("in 10 of 10 windows" in warning for warning in result["warnings"]) == 1
    assert len(result["warnings"]) <= 3


def test_carrying_the_covariance_beats_a_fixed_one_on_lorenz96(run_job):
    def error(**cycle):
        job = lorenz96_twin("4dvar", 400, variance=0.1, cycle={"steps": 8, "shift": 4, **cycle})
        return run_job(job)["twin"]["rmse"]
    fixed = error(covariance="fixed")
    assert 0.33 < fixed < 0.45
    assert error(inflation=1.1) < 0.9 * fixed
    assert error() < 0.9 * fixed


def test_auto_inflation_keeps_a_parameters_error_honest(run_job):
    job = lorenz96_twin("4dvar", 400, cycle={"steps": 8, "shift": 4})
    job["model"]["parameters"] = {"forcing": {"value": 7, "estimate": True}}
    job["twin"]["parameters"] = {"forcing": 8}
    forcing = run_job(job)["parameters"]["forcing"]
    assert forcing["std"] < 0.05 and abs(forcing["value"] - 8) < 5 * forcing["std"]


def test_only_auto_inflates_by_itself(run_job):
    def inflation(**cycle):
        job = lorenz96_twin("4dvar", 40, size=10, cycle={"steps": 4, **cycle})
        return run_job(job)["diagnostics"]["windows"]["inflation"]
    assert inflation(inflation=1) == inflation(covariance="carried") == 1 < inflation()


@pytest.mark.parametrize("covariance", ["fixed", "carried"])
@pytest.mark.parametrize(
    "method", ["shooting", "lm_enks", {"name": "4dvar", "memory": "checkpoint"}], ids=str)
def test_other_methods_cycle_alike(run_job, method, covariance):
    case, cycle = Linear(3), {"steps": 5, "shift": 2, "covariance": covariance}
    assert_allclose(run_job(case.job(method, cycle=cycle))["analysis"]["mean"],
                    run_job(case.job("4dvar", cycle=cycle))["analysis"]["mean"], atol=1e-4)


@pytest.mark.parametrize("covariance", ["fixed", "carried"])
def test_memory_does_not_grow_with_the_record(run_job, covariance):
    def peak(steps):
        job = lorenz96_twin("4dvar", steps, size=8, model_error={"std": 0.05},
                            cycle={"steps": 8, "shift": 4, "covariance": covariance})
        return run_job(job)["resources"]["solver_bytes"]
    assert peak(800) <= 1.01 * peak(40)


def test_auto_keeps_the_covariance_of_a_large_state_fixed(run_job):
    job = lorenz96_twin("4dvar", 4, every=2, size=3000, cycle={"steps": 2})
    job["twin"]["spin_up"] = 1
    assert run_job(job)["diagnostics"]["windows"]["covariance"] == "fixed"


def test_noise_levels_are_refused(refusal):
    job = {**scalar_job("4dvar", [1, 2, 3], estimate=True), "cycle": {"steps": 1}}
    assert "/observations/0/estimate" in refusal(job)


@pytest.mark.parametrize("more", [{"method": "3dvar"},
                                  {"cycle": {"steps": 2, "covariance": "fixed"}}])
def test_an_exact_background_leaves_the_parameters_to_learn(run_job, more):
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x + c"},
                                "parameters": {"c": {"value": 0, "std": 10}}},
                      "window": {"steps": 6}, "background": {"mean": 0}, **more,
                      "observations": [{"values": [0, 2, 4, 6, 8, 10, 12], "std": 0.01}]})
    assert result["parameters"]["c"]["value"] == pytest.approx(2, abs=1e-3)
