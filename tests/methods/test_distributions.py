"""Each family of errors, censoring, and errors as expressions, against SciPy's densities."""
import json
import subprocess

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

T = np.arange(60)
TRIALS = 20 + T % 7
# For each family: its keys, and SciPy's distribution about a prediction.
FAMILIES = {
    "normal": ({"std": 0.7}, lambda h: stats.norm(h, 0.7)),
    "student": ({"std": 0.7, "dof": 3}, lambda h: stats.t(3, h, 0.7)),
    "laplace": ({"std": 0.7}, lambda h: stats.laplace(h, 0.7)),
    "poisson": ({}, stats.poisson),
    "negative_binomial": ({"dispersion": 4}, lambda h: stats.nbinom(4, 4 / (4 + h))),
    "binomial": ({"of": "x/20", "trials": TRIALS}, lambda h: stats.binom(TRIALS, h / 20)),
}
FREE = {"estimate": True}
LOG = {"estimate": True, "scale": "log"}


def decay(p):
    return p[0] * p[1] ** T


def log_density(law, y):
    return law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)


def maximum(log_likelihood, start):
    best = minimize(lambda p: -log_likelihood(p), start, method="Nelder-Mead",
                    options={"xatol": 1e-6, "fatol": 1e-8, "maxfev": 5000})
    return best.x, -best.fun


def job(stream, method="4dvar", **parameters):
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "a*x"},
                      "parameters": {"x0": {"value": 7, **LOG}, "a": {"value": 0.95, **FREE},
                                     **parameters}},
            "window": {"steps": len(T) - 1}, "background": {"mean": "x0"},
            "observations": [stream], "method": method}


def assert_fit(result, best, value, names=("x0", "a"), near=0.02):
    for name, expected in zip(names, best):
        fit = result["parameters"][name]
        assert abs(fit["value"] - expected) < near * fit["std"], name
    if "segments" not in result["diagnostics"]:  # checkpointing gives no likelihood
        assert result["scores"]["log_likelihood"] == pytest.approx(value, abs=3e-3)


def sample(name, seed=1):
    return FAMILIES[name][1](decay([12, 0.97])).rvs(random_state=seed).astype(float)


def test_every_family_has_a_sample(assimd):
    listed = json.loads(subprocess.run([assimd, "capabilities"], capture_output=True).stdout)
    streams = next(key for key in listed["keys"][0]["keys"] if key["name"] == "observations")
    assert [key["choices"] for key in streams["keys"] if key["name"] == "distribution"] == [
        list(FAMILIES)]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("censors", [False, True])
def test_the_fit_is_the_maximum_of_the_likelihood(run_job, name, censors):
    keys, law = FAMILIES[name]
    y = sample(name)
    below, above = censors & (y < 3), censors & (y > 9)
    last_below = 2 if hasattr(law(5).dist, "pmf") else 3

    def log_likelihood(p):
        d = law(decay(p))
        return np.where(below, d.logcdf(last_below),
                        np.where(above, d.logsf(9), log_density(d, y))).sum()

    values = ["<3" if low else "> 9" if high else v for v, low, high in zip(y, below, above)]
    result = run_job(job({"distribution": name, "values": values, **keys}))
    assert_fit(result, *maximum(log_likelihood, [12, 0.97]))
    assert result["warnings"] == []


@pytest.mark.parametrize("name, information", [
    ("laplace", lambda h: 1 / 0.49 + 0 * h), ("poisson", lambda h: 1 / h),
    ("negative_binomial", lambda h: 1 / (h + h * h / 4)),
    ("binomial", lambda h: TRIALS / (h * (20 - h)))])
@pytest.mark.parametrize("method", [{}, {"solver": "rpcg"}, {"memory": "checkpoint"}])
def test_errors_come_from_fishers_information(run_job, name, information, method):
    result = run_job(job({"distribution": name, "values": sample(name), **FAMILIES[name][0]},
                         {"name": "4dvar", **method}))
    p = [result["parameters"][key]["value"] for key in ("x0", "a")]
    slopes = decay(p) * np.array([np.ones_like(T) / p[0], T / p[1]])
    expected = np.sqrt(np.diag(np.linalg.inv(slopes * information(decay(p)) @ slopes.T)))
    found = [result["parameters"][key]["std"] for key in ("x0", "a")]
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("method", ["4dvar", "kalman_filter", {"name": "4dvar", "solver": "rpcg"},
                                    {"name": "4dvar", "memory": "checkpoint"}])
@pytest.mark.parametrize("keys, law, truth", [
    ({"std": "u + v*fitted"}, lambda h, u, v: stats.norm(h, u + v * h), [0.3, 0.1]),
    ({"variance": "u + v*z", "covariates": {"z": T % 5}},
     lambda h, u, v: stats.norm(h, np.sqrt(u + v * (T % 5))), [0.2, 0.3]),
    ({"distribution": "student", "std": "u", "dof": "v"},
     lambda h, u, v: stats.t(v, h, u), [0.5, 2]),
    ({"distribution": "negative_binomial", "dispersion": "u*v^(t/60)"},
     lambda h, u, v: stats.nbinom(u * v ** (T / 60), 1 / (1 + h / (u * v ** (T / 60)))), [2, 1]),
], ids=["proportional", "covariates", "dof", "dispersion"])
def test_parameters_of_the_errors_are_estimated(run_job, keys, law, truth, method):
    y = law(decay([12, 0.97]), *truth).rvs(random_state=4)
    names, unknown = ("x0", "a", "u", "v"), {"value": 1, **LOG}
    result = run_job(job({"values": y, **keys}, method, u=unknown, v=unknown))
    best, value = maximum(lambda p: log_density(law(decay(p), *np.abs(p[2:])), y).sum(),
                          [result["parameters"][key]["value"] * 1.01 for key in names])
    assert_fit(result, best, value, names)


@pytest.mark.parametrize("keys, law, truth", [
    ({"distribution": "student", "std": "u", "dof": "v"}, lambda u, v: stats.t(v, 5, u), [0.5, 3]),
    ({"distribution": "negative_binomial", "of": "u", "dispersion": "v"},
     lambda u, v: stats.nbinom(v, v / (v + u)), [6, 0.7])], ids=["dof", "dispersion"])
def test_a_shape_has_the_error_that_the_curvature_gives(run_job, keys, law, truth):
    y = law(*truth).ppf((np.arange(2000) + 0.5) / 2000)
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                                "parameters": {"u": {"value": 1, **LOG}, "v": {"value": 1, **LOG}}},
                      "window": {"steps": len(y) - 1}, "background": {"mean": 5},
                      "observations": [{"values": y, **keys}]})
    p = np.array([result["parameters"][key]["value"] for key in "uv"])
    steps = np.diag(1e-3 * p)
    curvature = np.array([[sum(s * t * log_density(law(*(p + s * a + t * b)), y).sum()
                               for s in (1, -1) for t in (1, -1)) / (4 * a.sum() * b.sum())
                           for a in steps] for b in steps])
    assert [result["parameters"][key]["std"] for key in "uv"] == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(-curvature))), rel=0.02)


@pytest.mark.parametrize("name", list(FAMILIES)[1:])
@pytest.mark.parametrize("method", ["kalman_filter", "kalman_smoother", "3dvar", "4dvar"])
def test_one_analysis_is_the_mode_of_the_posterior(run_job, name, method):
    keys, law = FAMILIES[name]
    y = law(np.full(len(T), 9.0)).rvs(random_state=2)
    best, _ = maximum(lambda p: log_density(law(p[0] + 0 * T), y).sum() - (p[0] - 5) ** 2 / 2, [8])
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x"}},
                      "window": {"steps": 0}, "background": {"mean": 5, "std": 1}, "method": method,
                      "observations": [{"distribution": name, "values": y, "time": 0 * T, **keys}]})
    assert result["analysis"]["mean"][0][0] == pytest.approx(best[0], abs=2e-3)


def test_a_filter_of_counts_takes_laplaces_approximation_at_each_time(run_job):
    y = np.random.default_rng(3).poisson(4, 20)
    mean, variance, total = 0.0, 1.0, 0.0
    for count in y:
        x = mean
        for _ in range(50):
            x -= (3 * np.exp(x) - count + (x - mean) / variance) / (3 * np.exp(x) + 1 / variance)
        after = 1 / (3 * np.exp(x) + 1 / variance)
        total += (stats.poisson.logpmf(count, 3 * np.exp(x)) - (x - mean) ** 2 / (2 * variance)
                  + np.log(after / variance) / 2)
        mean, variance = 0.9 * x, 0.81 * after + 0.09
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "0.9*x"}},
                      "window": {"steps": 19}, "background": {"mean": 0, "std": 1},
                      "model_error": {"std": 0.3}, "method": "kalman_filter",
                      "observations": [{"of": "3*exp(x)", "distribution": "poisson", "values": y}]})
    assert result["analysis"]["mean"][-1][0] == pytest.approx(x, abs=1e-6)
    assert result["analysis"]["std"][-1][0] == pytest.approx(after**0.5, rel=1e-6)
    assert result["scores"]["log_likelihood"] == pytest.approx(total, abs=1e-5)


def test_a_forecast_below_zero_is_moved_to_its_count(run_job):
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x"}},
                      "window": {"steps": 0}, "background": {"mean": -1, "std": 2},
                      "method": "kalman_filter",
                      "observations": [{"distribution": "poisson", "values": [3]}]})
    # (x + 1)/4 + 1 - 3/x = 0
    assert result["analysis"]["mean"][0][0] == pytest.approx((73**0.5 - 5) / 2, rel=1e-6)


def test_cycled_counts_end_near_the_whole_fit(run_job):
    whole = job({"distribution": "poisson", "values": sample("poisson")},
                x0={"value": 10, "log_std": 0.5}, a={"value": 0.96, "std": 0.03})
    fit, cycled = (run_job({**whole, **more})["parameters"]["a"]
                   for more in ({}, {"cycle": {"steps": 30, "shift": 10, "inflation": 1}}))
    assert abs(cycled["value"] - fit["value"]) < 0.3 * fit["std"]
    assert cycled["std"] == pytest.approx(fit["std"], rel=0.15)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_twin_draws_from_the_family(run_job, name):
    keys, law = FAMILIES[name]
    streams = [{"distribution": name, **keys}] * 30
    result = run_job({**job({}, x0=9, a=1), "twin": {"seed": 1}, "observations": streams})
    y, d = np.array([stream["value"] for stream in result["observations"]]), law(9.0 + 0 * T)
    below = d.cdf(y - 1) if hasattr(d.dist, "pmf") else d.cdf(y)
    uniform = below + np.random.default_rng(0).random(y.shape) * (d.cdf(y) - below)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01
    assert result["diagnostics"]["cost_ratio"] == pytest.approx(1, abs=0.1)


def test_overdispersed_counts_are_reported(run_job):
    y = stats.nbinom(1, 1 / (1 + decay([12, 0.97]))).rvs(random_state=1)
    warnings = run_job(job({"distribution": "poisson", "values": y}))["warnings"]
    assert any("do not fit the data" in text for text in warnings)


def test_a_table_holds_censored_values_trials_and_covariates(run_job):
    y = sample("binomial")
    cells = ["<3" if v < 3 else v for v in y]
    stream = {"distribution": "binomial", "of": "x/(20 + z)"}
    table = "y,n,z\n" + "".join(f"{v},{n},{t % 2}\n" for v, n, t in zip(cells, TRIALS, T))
    inline = run_job(job({**stream, "values": cells, "trials": TRIALS, "covariates": {"z": T % 2}}))
    filed = run_job(job({**stream, "file": "a.csv", "values": "y", "trials": "n",
                         "covariates": {"z": "z"}}), files={"a.csv": table})
    assert filed["parameters"] == inline["parameters"] and filed["scores"] == inline["scores"]


def test_a_name_is_a_column_before_it_is_a_parameter(run_job):
    table = "y,s\n" + "".join(f"{v},0.7\n" for v in sample("normal"))
    stream = {"file": "a.csv", "values": "y"}
    both, column, parameter = (run_job(job({**stream, "std": std}, **given), files={"a.csv": table})
                               for std, given in [("s", {"s": 3}), ("s", {}), ("r", {"r": 0.7})])
    assert both["parameters"] == column["parameters"] and "both" in both["warnings"][0]
    assert parameter["parameters"]["a"] == pytest.approx(column["parameters"]["a"])
    assert parameter["cost"]["total"] == pytest.approx(column["cost"]["total"] + 60 * np.log(0.7))


def test_a_built_in_model_takes_a_parameter_of_its_errors(run_job, refusal):
    y = sample("normal")
    model = {"type": "linear", "matrix": 0.97, "parameters": {"s": {"value": 1, **LOG}}}
    stated = {"model": model, "window": {"steps": 59}, "background": {"mean": 12}}
    result = run_job({**stated, "observations": [{"values": y, "std": "s"}]})
    expected = np.sqrt(np.mean((y - decay([12, 0.97])) ** 2))
    assert result["parameters"]["s"]["value"] == pytest.approx(expected, rel=1e-4)
    assert "/model/parameters/s" in refusal({**stated, "observations": [{"values": y, "std": 1}]})


@pytest.mark.parametrize("method", ["4dvar", "kalman_smoother"])
def test_the_errors_of_background_and_model_are_estimated(run_job, method):
    random = np.random.default_rng(5)
    near = np.exp(-np.abs(np.subtract.outer(range(8), range(8))) / 2)
    walk = np.minimum.outer(range(6), range(6))

    def covariance(b, q):
        return np.kron(b * b + q * walk, near) + 0.09 * np.eye(48)

    y = random.multivariate_normal(np.full(48, 2.0), covariance(1.5, 0.4))
    best, value = maximum(
        lambda p: stats.multivariate_normal.logpdf(y - p[0], cov=covariance(*p[1:])), [2, 1, 0.5])
    correlation = {"type": "exponential", "length": 2}
    result = run_job({
        "model": {"type": "map", "states": [{"name": "x", "size": 8}], "equations": {"x": "x"},
                  "parameters": {"m": {"value": 0, **FREE}, "b": {"value": 1, **LOG},
                                 "q": {"value": 1, **LOG}}},
        "window": {"steps": 5}, "background": {"mean": "m", "std": "b", "correlation": correlation},
        "model_error": {"variance": {"x": "q"}, "correlation": correlation}, "method": method,
        "observations": [{"values": y.reshape(6, 8), "std": 0.3}]})
    assert result["diagnostics"]["parameters"] == "marginal"
    assert_fit(result, best, value, "mbq")


@pytest.mark.parametrize("method, near", [
    ("4dvar", 1e-6), ("kalman_smoother", 1e-6), ("shooting", 1e-4), ("multiple_shooting", 1e-4),
    ({"name": "4dvar", "memory": "checkpoint"}, 1e-5), ({"name": "lm_enks", "members": 30}, 1e-2),
    ({"name": "etkf", "members": 400}, 0.05)])
def test_a_start_may_be_an_expression_with_an_error(run_job, method, near):
    y, gains = sample("normal")[:6], 0.97 ** T[:6]
    rows = np.vstack([np.diag([1 / 3, 1 / 0.5]), np.outer(gains, [2, 1]) / 0.7])
    best = np.linalg.lstsq(rows, np.r_[4 / 3, 0, (y - gains) / 0.7], rcond=None)[0]
    stated = job({"values": y, "std": 0.7}, method, x0={"value": 4, "std": 3}, a=0.97)
    result = run_job({**stated, "window": {"steps": 5}, "model_error": {"std": 1e-4},
                      "background": {"mean": ["2*x0 + 1"], "std": 0.5}})
    assert result["parameters"]["x0"]["value"] == pytest.approx(best[0], rel=near)
    assert result["analysis"]["time"] == list(range(6))


def test_a_bound_holds_of_the_start_and_not_of_its_error(run_job):
    stated = job({"values": [3.0], "std": 0.01}, x0={"value": 50, "std": 1e-3}, a=1)
    stated["model"]["states"] = [{"name": "x", "min": 0}]
    result = run_job({**stated, "background": {"mean": "x0", "std": 20}})
    assert result["analysis"]["mean"][0][0] == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("stream, words", [
    ({"distribution": "poisson", "values": [1, 2.5]}, ["/values/1", "not whole"]),
    ({"distribution": "poisson", "values": ["<0"]}, ["/values/0", "no count lies below"]),
    ({"distribution": "poisson", "values": [1], "std": 1}, ["/std", "follows from its mean"]),
    ({"distribution": "poisson", "values": [1], "transform": "log"}, ["/transform", "poisson"]),
    ({"distribution": "binomial", "values": [1, 5], "trials": [3, 4]}, ["/trials", "row 1"]),
    ({"distribution": "binomial", "values": [1], "trials": "x0"}, ["/trials", "must be known"]),
    ({"distribution": "student", "values": [1], "std": 1}, ["dof"]),
    ({"values": [1], "std": 1, "dof": 3}, ["/dof", "student"]),
    ({"values": ["<x"], "std": 1}, ["/values/0", "censored"]),
    ({"values": ["<1"], "std": 1, "huber": 2}, ["/huber", "censored"]),
    ({"values": [1, 1, 1], "std": "2 - t"}, ["/std", "row 2", "first guesses"]),
    ({"values": [1, 1], "std": "z", "covariates": {"z": [1]}}, ["/covariates/z", "expected 2"]),
])
def test_a_fault_has_its_place(refusal, stream, words):
    message = refusal(job(stream))
    assert message.startswith("assimd: /observations/0") and all(w in message for w in words)


def test_what_a_method_cannot_take_is_refused_by_name(refusal):
    priors = {"x0": {"value": 7, "log_std": 1}, "a": 0.97}
    counts = job({"distribution": "poisson", "values": [1]}, "etkf", **priors)
    assert "/observations/0/distribution: the method etkf" in refusal(counts)
    assert "/observations/0/std" in refusal(job({"std": "fitted", "values": [1]}, "etkf", **priors))
    joint = job({"std": 1, "values": [1]}, {"name": "4dvar", "parameters": "joint"})
    assert '"marginal"' in refusal({**joint, "model_error": {"std": "x0"}})
    assert "/model_error/std" in refusal({**joint, "model_error": {"std": "x"}})
    assert "/model_error/std" in refusal({**joint, "model_error": {"std": "a - 1"}})


@pytest.mark.parametrize("method", ["4dvar", "kalman_filter"])
@pytest.mark.parametrize("of, warned", [("x", True), ("exp(x)", False)])
def test_a_mean_that_zeros_press_against_zero_is_reported(run_job, method, of, warned):
    result = run_job({
        "model": {"type": "map", "states": ["x"], "equations": {"x": "x"}}, "method": method,
        "background": {"mean": 1, "std": 1}, "model_error": {"std": 0.3},
        "observations": [{"of": of, "distribution": "poisson", "values": [0, 0, 2, 1, 0, 1, 1]}]})
    assert any("end of its range, first at time 0" in text for text in result["warnings"]) == warned


def test_a_covariate_may_be_missing_only_with_its_value(run_job, refusal):
    stream = {"of": "c*x", "std": 1, "covariates": {"c": [1, None, 1]}}
    assert run_job(job({**stream, "values": [7, None, 6]}))["converged"]
    assert "/observations/0/covariates/c: this is missing at time 1 (row 1)" in \
        refusal(job({**stream, "values": [7, 7, 6]}))


def test_a_derived_value_that_does_not_exist_has_no_error(run_job):
    made = {**job({"std": 1, "values": [7, 6, 5]}), "output": {"derived": {"d": "log(x - 5.5)"}}}
    found = run_job(made)["analysis"]["derived"]["d"]
    assert [std is None for std in found["std"][:3]] == [False, False, True]
