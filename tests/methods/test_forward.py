"""Fits with no model error, against SciPy and the filter's solver; and several starts."""
import json

import numpy as np
import pytest
from scipy.optimize import least_squares

TIMES = np.linspace(0, 8, 17)


def chain(a, b, start=1.0):
    return start * np.array([np.exp(-a * TIMES),
                             a / (b - a) * (np.exp(-a * TIMES) - np.exp(-b * TIMES))])


VALUES = chain(0.9, 0.3) + [[0.01], [0.05]] * np.random.default_rng(4).normal(size=(2, 17))


def job_for(a=None, streams=({}, {}), background=0, model=None, **method):
    return {"model": {"type": "ode", "states": ["x", "y"], **(model or {"substeps": 8}),
                      "equations": {"x": "-a*x", "y": "a*x - b*y"},
                      "parameters": {"a": {"value": 2, "estimate": True, **(a or {})},
                                     "b": {"value": 0.1, "log_std": 1}}},
            "window": {"dt": 0.5, "steps": 16}, "output": {"forecast_steps": 2},
            "background": {"mean": [1, 0], "std": [background, 0]},
            "observations": [{"of": of, "values": values, "std": std, **more} for
                             of, values, std, more in zip("xy", VALUES, [0.01, 0.05], streams)],
            "method": {"name": "4dvar", **method}}


def numbers(result):
    return np.concatenate([
        [p[key] for p in result["parameters"].values() for key in ("value", "std")],
        [result["cost"]["total"], result["log_likelihood"], result["scores"]["log_likelihood"]],
        result.get("noise", {}).get("observations", []), result["observations"][1]["fitted_std"],
        *(np.ravel(result[phase][key]) for phase in ("analysis", "forecast")
          for key in ("mean", "std"))])


@pytest.mark.parametrize("case", [
    {}, {"background": 0.1}, {"a": {"max": 0.89, "value": 0.5}}, {"a": {"std": 0.5}},
    {"streams": [{"huber": 1}, {}]}, {"streams": [{"estimate": True}] * 2, "background": 0.1},
    {"streams": [{}, {"estimate": True, "std": 5}]}, {"model": {"integrator": "adaptive"}},
    {"streams": [{}, {"std": "0.02 + 0.1*fitted"}]}])
def test_the_answer_is_the_filters(run_job, case):
    forward, filtered = run_job(job_for(**case)), run_job(job_for(**case, solver="direct"))
    assert forward["diagnostics"]["first_guess"] == "background"
    assert forward["warnings"] == filtered["warnings"]
    assert numbers(forward) == pytest.approx(numbers(filtered), rel=2e-3, abs=1e-6)


def test_the_noise_factor_under_huber_is_the_most_likely(run_job):
    def fit(**stream):
        return run_job(job_for(streams=[{"huber": 0.5, **stream}, {}]))
    factor = fit(estimate=True)["noise"]["observations"][0]
    below, at, above = (fit(std=0.01 * factor * ratio)["log_likelihood"]
                        for ratio in (0.99, 1, 1.01))
    assert at > max(below, above)


def test_a_loose_approach_ends_at_the_minimum_of_the_exact_solution(run_job):
    fit = least_squares(lambda p: np.r_[((chain(*p) - VALUES) / [[0.01], [0.05]]).ravel(),
                                        np.log(p[1] / 0.1)], [1, 0.2], xtol=1e-14, ftol=1e-14)
    result = run_job(job_for(model={"integrator": "adaptive"}, tolerance=1e-12))
    assert [result["parameters"][name]["value"] for name in "ab"] == pytest.approx(fit.x, rel=1e-6)
    assert result["cost"]["total"] == pytest.approx(fit.cost, abs=1e-5)


def regression(of, x, y, std, parameters, **method):
    return {"model": {"type": "map", "states": ["z"], "equations": {"z": "z"},
                      "parameters": {n: {"estimate": True, **p} for n, p in parameters.items()},
                      "inputs": {"x": {"values": x}}},
            "window": {"steps": len(y) - 1}, "background": {"mean": 0},
            "observations": [{"of": of, "values": y, "std": std}],
            "method": {"name": "4dvar", **method}}


@pytest.mark.parametrize("rows", [7, 64, 150])
def test_a_regression_on_states_inputs_and_covariates_is_scipys(run_job, rows):
    """Rows are taken in blocks. At x = 0 the power's slope in x is infinite."""
    random = np.random.default_rng(rows)
    t, x, w = np.arange(rows), np.r_[0, random.uniform(0, 3, rows - 1)], random.normal(size=rows)
    z, std = 2 * 0.98**t, random.uniform(0.01, 0.03, rows)

    def predict(a, b, c):
        return np.array([a * z * x**b - np.interp(c * x, [0, 1, 9], [0, 2, 3]) + 0.5 * w,
                         a * np.exp(-c * t / rows)])

    y = predict(1.5, 0.6, 0.8) + std * random.normal(size=(2, rows))
    y[0, 3] = np.nan

    def misfits(p):
        h = predict(*p)
        return np.nan_to_num(np.r_[(h[0] - y[0]) / std, np.log(h[1] / y[1])[::2] / 0.02])

    fit = least_squares(misfits, [1, 1, 1], jac="3-point", xtol=1e-14, ftol=1e-14)
    job = regression("a*z*x^b - curve(c*x) + k*w", x, [None if v != v else v for v in y[0]],
                     std[:, None], {"a": {"value": 1, "scale": "log"}, "b": {"value": 1},
                                    "c": {"value": 1}}, starts=1, tolerance=1e-12)
    job["model"]["parameters"]["k"] = 0.5
    job["model"].update(equations={"z": "0.98*z"},
                        tables={"curve": {"x": [0, 1, 9], "y": [0, 2, 3]}})
    job["background"]["mean"] = 2
    job["observations"][0]["covariates"] = {"w": w}
    job["observations"].append({"of": f"a*exp(-c*t/{rows})", "time": t[::2], "values": y[1, ::2],
                                "std": 0.02, "transform": "log"})
    result = run_job(job)
    found = result["parameters"]
    assert [found[n]["value"] for n in "abc"] == pytest.approx(fit.x, rel=1e-6)
    assert [found[n]["std"] for n in "abc"] == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))), rel=1e-4)
    assert result["cost"]["total"] == pytest.approx(fit.cost, rel=1e-9)


def test_a_narrow_curved_valley_is_followed_without_crawling(run_job):
    """Rosenbrock's, a hundred times narrower."""
    result = run_job(regression("if(x < 0.5, 1000*(b - a^2), a)", [0, 1], [0, 1], 1,
                                {"a": {"value": 5}, "b": {"value": 25}}, starts=1))
    assert result["parameters"]["b"]["value"] == pytest.approx(1)
    assert result["iterations"] < 70


def test_large_residuals_do_not_slow_the_search(run_job):
    """Brown and Dennis's function, on which Gauss-Newton converges very slowly."""
    of = "(a + x*b - exp(x))^2 + (c + d*sin(x) - cos(x))^2"
    guess = {name: {"value": value} for name, value in zip("abcd", [25, 5, -5, -1])}
    result = run_job(regression(of, np.arange(1, 21) / 5, np.zeros(20), 1, guess, starts=1))
    assert 2 * result["cost"]["total"] == pytest.approx(85822.2016, rel=1e-8)
    assert result["iterations"] < 50


def wave(**method):
    x = np.linspace(0, 6, 40)
    return regression("sin(w*x)", x, np.sin(7 * x) + 0.1 * np.cos(40 * x), 0.1,
                      {"w": {"value": 2, "min": 1, "max": 10}}, **method)


@pytest.mark.parametrize("options", [{}, {"solver": "direct"}])
def test_starts_find_a_narrow_minimum_on_any_number_of_threads(run_job, options):
    one, three = ({**run_job(wave(starts=60, **options), "--threads", n), "resources": None}
                  for n in (1, 3))
    assert json.dumps(one) == json.dumps(three)
    assert one["parameters"]["w"]["value"] == pytest.approx(7, abs=0.01)
    starts = one["diagnostics"]["starts"]
    assert len(starts) == 60 and min(starts) == pytest.approx(one["cost"]["total"])
    assert starts[0] == pytest.approx(run_job(wave(starts=1, **options))["cost"]["total"])
    assert not any("only one" in warning for warning in one["warnings"])


def test_a_best_that_one_start_reached_is_doubted(run_job):
    result = run_job(wave(starts=2))
    first, second = result["diagnostics"]["starts"]
    assert abs(first - second) > 1
    assert any("only one of 2 starts" in warning for warning in result["warnings"])


def test_auto_stops_at_a_start_that_fits(run_job):
    assert len(run_job(job_for())["diagnostics"]["starts"]) == 1
