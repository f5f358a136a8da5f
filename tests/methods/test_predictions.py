"""Derived quantities, fitted values, the streams' forecasts and their scores, from every method."""
import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from textbook import update

STEPS, AHEAD = 12, 3
# x, v and a constant push u, which is estimated as a parameter.
M = np.array([[0.9, 0.3, 0], [-0.3, 0.85, 1], [0, 0, 1]])
MEAN, B, Q = np.array([1, -1, 0.2]), np.diag([1.5, 1, 0.3])**2, np.diag([0.4, 0.2, 0])**2
SEEN, WITHHELD, DERIVED = np.array([1, 0.5, 0]), np.array([1, 1, 0]), np.array([2, -1, 3])
Y, Z = np.random.default_rng(1).normal(size=(2, STEPS + 1))


def job_for(method, **output):
    return {"model": {"type": "map", "states": ["x", "v"],
                      "parameters": {"u": {"value": 0.2, "std": 0.3}},
                      "equations": {"x": "0.9*x + 0.3*v", "v": "-0.3*x + 0.85*v + u"}},
            "window": {"steps": STEPS}, "background": {"mean": [1, -1], "std": [1.5, 1]},
            "model_error": {"std": [0.4, 0.2]}, "method": method,
            "observations": [{"of": "x + 0.5*v", "values": Y, "std": 0.7},
                             {"of": "x + v", "values": Z, "std": 0.3, "passive": True}],
            "output": {"derived": {"d": "2*x - v + 3*u"}, "forecast_steps": AHEAD, **output}}


def given(last):
    """The mean and covariance at every step, the forecast's too, given the values up to `last`."""
    count = STEPS + 1 + AHEAD
    reach = np.block([[np.linalg.matrix_power(M, k - j) if j <= k else 0 * M for j in range(count)]
                      for k in range(count)])
    errors = np.kron(np.eye(count), Q)
    errors[:3, :3] = B
    x, P = reach[:, :3] @ MEAN, reach @ errors @ reach.T
    if last >= 0:
        x, P, _ = update(x, P, np.kron(np.eye(count)[:last + 1], SEEN), 0.49 * np.eye(last + 1),
                         Y[:last + 1])
    return x.reshape(count, 3), np.einsum("kikj->kij", P.reshape(count, 3, count, 3))


def along(h, x, P):
    return x @ h, np.sqrt(h @ P @ h)


def filtered(lead=0):
    pairs = [[part[k] for part in given(k - lead)] for k in range(STEPS + 1)]
    return [np.array(part) for part in zip(*pairs)]


def crps(y, mean, std):
    grid = np.linspace(-12, 12, 48001)[:, None]
    return np.mean(np.sum((stats.norm.cdf(grid, mean, std) - (grid >= y))**2, 0) * 5e-4)


CASES = [("4dvar", 1e-6), ({"name": "4dvar", "parameters": "marginal"}, 1e-4),
         ({"name": "4dvar", "solver": "cg"}, 1e-4), ("kalman_smoother", 1e-9),
         ({"name": "kalman_smoother", "parameters": "marginal"}, 1e-4), ("kalman_filter", 1e-9),
         ({"name": "lm_enks", "members": 2000}, 0.08), ({"name": "enks", "members": 3000}, 0.08),
         ({"name": "etkf", "members": 1000}, 0.08), ({"name": "enkf", "members": 3000}, 0.08)]


@pytest.mark.parametrize("method, within", CASES, ids=str)
def test_bands_count_the_joint_error_of_states_and_parameters(run_job, method, within):
    result = run_job(job_for(method, quantiles=[0.1, 0.9]))
    x, P = given(STEPS)
    filters = result["method"] in ("kalman_filter", "etkf", "enkf")
    window = filtered() if filters else (x[:STEPS + 1], P[:STEPS + 1])
    ahead = x[STEPS + 1:], P[STEPS + 1:]

    def check(found_mean, found_std, mean, std):
        assert_allclose(found_std, std, rtol=within)
        assert np.all(np.abs(found_mean - mean) < 3 * within * std)

    for phase, moments in ("analysis", window), ("forecast", ahead):
        derived, (mean, std) = result[phase]["derived"]["d"], along(DERIVED, *moments)
        check(derived["mean"], derived["std"], mean, std)
        check(derived["quantiles"][1], derived["std"], stats.norm.ppf(0.9, mean, std), std)
        mean, std = along(np.eye(3)[1], *moments)
        check(np.array(result[phase]["quantiles"])[0, :, 1], std,
              stats.norm.ppf(0.1, mean, std), std)
    for i, (h, y, error) in enumerate([(SEEN, Y, 0.7), (WITHHELD, Z, 0.3)]):
        stream, forecast = result["observations"][i], result["forecast"]["observations"][i]
        check(stream["fitted"], stream["fitted_std"], *along(h, *window))
        mean, std = along(h, *ahead)
        check(forecast["mean"], forecast["std"], mean, std)
        for end, level in ("lower", 0.025), ("upper", 0.975):
            check(forecast[end], std, stats.norm.ppf(level, mean, np.hypot(std, error)), std)

        scores, fitted = result["diagnostics"]["streams"][i], np.array(stream["fitted"])
        assert scores["nse"] == pytest.approx(1 - np.mean((y - fitted)**2) / y.var())
        mean, std = along(h, *(filtered(1) if filters else window))
        assert scores["crps"] == pytest.approx(crps(y, mean, np.hypot(std, error)),
                                               rel=max(within, 1e-3))
        r = (y - mean) / (np.hypot(std, error) if filters else error)
        r -= r.mean()
        assert scores["autocorrelation"] == pytest.approx(r[1:] @ r[:-1] / (r @ r), abs=within)
    u, levels = result["parameters"]["u"], stats.norm(x[0, 2], P[0, 2, 2]**0.5)
    assert_allclose(u["interval"] + u["quantiles"], levels.ppf([0.025, 0.975, 0.1, 0.9]),
                    atol=within)


@pytest.mark.parametrize("method, more", [
    ("4dvar", {}), ("4dvar", {"cycle": {"steps": 5, "shift": 2}}), ("3dvar", {}),
    ({"name": "kalman_filter", "inflation": 1.1}, {}), ("kalman_smoother", {}),
    ({"name": "4dvar", "solver": "rpcg"}, {}), ({"name": "enkf", "members": 30}, {})], ids=str)
def test_a_derived_state_has_that_states_band_and_a_passive_stream_changes_nothing(
        run_job, method, more):
    job = {**job_for(method, every=5), **more}
    job["output"]["derived"] = {"twice": "2*v"}
    job["observations"][0].update(values=Y[:5], every=3)
    result = run_job(job)
    for phase in "analysis", "forecast":
        for key in "mean", "std":
            assert_allclose(result[phase]["derived"]["twice"][key],
                            2 * np.array(result[phase][key])[:, 1], rtol=1e-8)
    assert min(result["observations"][1]["fitted_std"]) > 0
    del job["observations"][1]
    alone = run_job(job)
    for key in "analysis", "cost", "scores", "parameters":
        assert result.get(key) == alone.get(key)


def test_a_large_field_has_sampled_bands(run_job):
    job = {"model": {"type": "lorenz96", "size": 600}, "window": {"dt": 0.01, "steps": 2},
           "background": {"mean": 1, "std": 0.5}, "twin": {"seed": 1},
           "observations": [{"of": "x", "indices": [3, 9], "every": 2, "std": 0.2}],
           "output": {"std": True, "derived": {"y": "-3*x"}}}
    for method in {"name": "4dvar", "solver": "cg"}, {"name": "3dvar", "solver": "cg"}:
        analysis = run_job({**job, "method": method})["analysis"]
        ratios = np.array(analysis["derived"]["y"]["std"]) / analysis["std"]
        assert_allclose(ratios.mean(axis=1), 3, rtol=0.03)


def test_members_carry_a_skewed_quantity(run_job):
    job = job_for({"name": "enkf", "members": 4000}, quantiles=[0.5])
    job["output"]["derived"] = {"e": "exp(x)"}
    derived = run_job(job)["analysis"]["derived"]["e"]
    mean, std = along(np.eye(3)[0], *filtered())
    assert_allclose(derived["mean"], np.exp(mean + std**2 / 2), rtol=0.05)
    assert_allclose(derived["quantiles"][0], np.exp(mean), rtol=0.06)


def test_a_logarithmic_stream_has_a_positive_interval(run_job):
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x"}},
                      "background": {"mean": 0, "std": 2}, "output": {"forecast_steps": 1},
                      "observations": [{"of": "exp(x)", "values": [1], "std": 1.5,
                                        "transform": "log"}]})
    assert result["observations"][0]["fitted_std"] == pytest.approx([1.2])
    assert result["forecast"]["observations"][0]["lower"] == pytest.approx(
        [np.exp(stats.norm.ppf(0.025) * np.hypot(1.2, 1.5))])


def test_what_is_not_finite_is_null_with_a_warning(run_job, invoke):
    job = job_for("4dvar", derived={"root": "sqrt(x)"})
    result = run_job(job)
    negative = [x < 0 for x, _ in result["analysis"]["mean"]]
    assert any(negative) and not all(negative)
    assert [value is None for value in result["analysis"]["derived"]["root"]["mean"]] == negative
    assert any("/output/derived/root" in warning for warning in result["warnings"])
    rows = list(csv.DictReader(io.StringIO(invoke("run", job, "--format", "csv").stdout)))
    assert [row["root"] == "" for row in rows[:STEPS + 1]] == negative


def test_correlated_residuals_are_named_until_the_model_error_explains_them(run_job):
    rng = np.random.default_rng(2)
    job = {"model": {"type": "map", "states": ["x"], "equations": {"x": "x"}},
           "background": {"mean": 0, "std": 5},
           "observations": [{"values": np.cumsum(rng.normal(0, 0.2, 200)) + rng.normal(0, 0.3, 200),
                             "std": 0.3}]}
    assert any("too narrow" in text and "model_error" in text for text in run_job(job)["warnings"])
    assert run_job({**job, "model_error": {"std": 0.2}})["warnings"] == []


@pytest.mark.parametrize("output, message", [
    ({"derived": {"d": "x + w"}}, "/output/derived/d"), ({"derived": {"a/b": "x"}}, "letters"),
    ({"quantiles": [0.5, 1]}, "/output/quantiles/1"),
    ({"quantiles": [0.5], "std": False}, "ignored")])
def test_faults_have_their_place(refusal, output, message):
    assert message in refusal(job_for("4dvar", **output))


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("keys, given_x", [
    ({"of": "exp(x)", "distribution": "poisson"}, lambda x: stats.poisson(np.exp(x))),
    ({"of": "exp(x)", "distribution": "negative_binomial", "dispersion": "k"},
     lambda x: stats.nbinom(5, 5 / (5 + np.exp(x)))),
    ({"of": "1/(1 + exp(3 - x))", "distribution": "binomial", "trials": 50},
     lambda x: stats.binom(50, 1 / (1 + np.exp(3 - x)))),
    ({"of": "7*x", "distribution": "student", "dof": 3, "std": "k"},
     lambda x: stats.t(3, 7 * x, 5)),
    ({"of": "7*x", "distribution": "laplace", "std": "k + 0*t"},
     lambda x: stats.laplace(7 * x, 5))])
def test_a_prediction_interval_has_the_streams_distribution(run_job, keys, given_x, passive):
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                                "parameters": {"k": 5}},
                      "background": {"mean": 3, "std": 0.3}, "model_error": {"std": 0.2},
                      "observations": [{**keys, "values": [20, 24, 19], "passive": passive}],
                      "output": {"forecast_steps": 1}})
    x = stats.norm(result["forecast"]["mean"][0][0], result["forecast"]["std"][0][0])
    mixed, ahead = given_x(x.ppf((np.arange(4000) + 0.5) / 4000)), result["forecast"]
    for end, level in ("lower", 0.025), ("upper", 0.975):
        value = ahead["observations"][0][end][0]
        if "std" in keys:
            assert mixed.cdf(value).mean() == pytest.approx(level, abs=1e-4)
        else:
            assert mixed.cdf(value - 1).mean() < level <= mixed.cdf(value).mean()
    stream = result["observations"][0]
    variance = given_x(np.ravel(result["analysis"]["mean"])).var() + np.square(stream["fitted_std"])
    departures = np.subtract(stream["value"], stream["fitted"])
    assert result["diagnostics"]["streams"][0]["crps"] == pytest.approx(
        10 * crps(departures / 10, 0, np.sqrt(variance) / 10), rel=1e-3)
