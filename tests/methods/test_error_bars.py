"""Profiles, draws and observation impact, against quadrature and closed forms."""
import csv
import io

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from textbook import Linear

TIMES = np.arange(1.0, 7)
VALUES = np.array([4.6, 7.7, 9.6, 13.1, 14.6, 15.0])
RISE = stats.chi2.ppf(0.95, 1) / 2


def saturation(method="4dvar", std=0.9, **output):
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                      "parameters": {"a": {"value": 15, "estimate": True},
                                     "k": {"value": 0.4, "estimate": True, "min": 0}}},
            "window": {"steps": 6}, "background": {"mean": 0}, "method": method, "output": output,
            "observations": [{"of": "a*(1 - exp(-k*t))", "first": 1, "values": VALUES, "std": std}]}


def level_ends(profile, centre, low, high):
    least = profile(centre)
    return [optimize.brentq(lambda v: profile(v) - least - RISE, centre, end)
            for end in (low, high)]


def squares_given_rate(k):
    shape = 1 - np.exp(-k * TIMES)
    return VALUES @ VALUES - (shape @ VALUES)**2 / (shape @ shape)


@pytest.mark.parametrize("method", ["4dvar", {"name": "4dvar", "solver": "direct"},
                                    "kalman_filter"], ids=str)
def test_a_profile_ends_where_the_objective_has_risen(run_job, method):
    result = run_job(saturation(method, intervals="profile"))
    k = result["parameters"]["k"]

    def profile(rate):
        return squares_given_rate(rate) / 0.81 / 2
    assert k["interval"] == pytest.approx(level_ends(profile, k["value"], 0.01, 2), rel=2e-3)
    assert_allclose(k["profile"]["rise"],
                    [profile(v) - profile(k["value"]) for v in k["profile"]["value"]], atol=2e-3)
    assert len(k["profile"]["value"]) > 6 and result["warnings"] == []


def test_a_profile_follows_an_unknown_noise_level(run_job):
    job = saturation(intervals="profile")
    job["observations"][0]["estimate"] = True
    k = run_job(job)["parameters"]["k"]
    assert k["interval"] == pytest.approx(
        level_ends(lambda v: 4 / 2 * np.log(squares_given_rate(v)), k["value"], 0.01, 2), rel=5e-3)


def test_an_end_that_is_never_reached_is_the_bound_or_null(run_job):
    parameters = run_job(saturation(std=3, intervals="profile"))["parameters"]
    assert parameters["a"]["interval"][1] is None and parameters["a"]["interval"][0] > 0


def test_the_profile_of_a_fit_that_explains_nothing_follows_the_noise_level(run_job):
    job = constant({"estimate": True}, {"values": FEW, "std": 1, "estimate": True}, "4dvar",
                   output={"intervals": "profile"})
    ends = level_ends(lambda v: 7 / 2 * np.log(np.sum((FEW - v)**2)), FEW.mean(), -9, 9)
    assert run_job(job)["parameters"]["p"]["interval"] == pytest.approx(ends, rel=1e-3)
    job["observations"][0].update(of="p + 10*t", values=FEW + 10 * np.arange(8))
    assert run_job(job)["parameters"]["p"]["interval"] == pytest.approx(ends, rel=1e-3)
    job["method"] = {"name": "4dvar", "solver": "direct"}
    assert any("hold the noise factors" in text for text in run_job(job)["warnings"])


@pytest.mark.parametrize("form", [{"min": 0}, {"scale": "log"}], ids=str)
def test_the_profile_of_a_rate_that_has_run_to_zero(run_job, form):
    job = constant({"estimate": True, **form}, {"values": [0, 0, 0], "distribution": "poisson"},
                   "4dvar", output={"intervals": "profile"})
    result = run_job(job)
    assert result["parameters"]["p"]["interval"] == pytest.approx([0, RISE / 3], rel=2e-3)
    assert any("parameter p" in text for text in result["warnings"])


def level(y, method, **output):
    """A random walk whose steps have an unknown size."""
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                      "parameters": {"q": {"value": 0.3, "log_std": 0.7}}},
            "background": {"mean": 0, "std": "2*q"}, "model_error": {"variance": "q*q"},
            "observations": [{"values": y, "std": 1}], "method": method, "output": output}


WALK = np.random.default_rng(4).normal(size=12) + np.linspace(0, 3, 12)
STEPS = np.minimum.outer(np.arange(13), np.arange(13)) + 4


def walk_cost(log_q):
    return (-stats.multivariate_normal.logpdf(WALK, cov=np.exp(2 * log_q) * STEPS[:12, :12]
                                              + np.eye(12)) + ((log_q - np.log(0.3)) / 0.7)**2 / 2)


@pytest.mark.parametrize("method", ["4dvar", "kalman_smoother"])
def test_a_marginal_profile(run_job, method):
    q = run_job(level(WALK, method, intervals="profile"))["parameters"]["q"]
    assert q["interval"] == pytest.approx(np.exp(level_ends(walk_cost, np.log(q["value"]), -6, 3)),
                                          rel=3e-3)


def test_a_warning_says_when_the_linearised_interval_misleads(run_job):
    assert any("far from quadratic" in text and "profile" in text and "mcmc" in text
               for text in run_job(saturation(std=1.2))["warnings"])
    assert not any("quadratic" in text for text in run_job(saturation(std=0.3))["warnings"])


@pytest.mark.parametrize("method", ["mcmc", "3dvar"])
def test_other_methods_refuse_a_profile(refusal, method):
    assert "/output/intervals" in refusal(saturation(method, intervals="profile"))


def assert_draws_follow(fit, grid, log_density):
    """Within four standard errors of the effective sample."""
    weights = special.softmax(log_density)
    mean = weights @ grid
    std = np.sqrt(weights @ (grid - mean)**2)
    assert fit["ess"] > 400 and fit["rhat"] < 1.02
    assert fit["value"] == pytest.approx(mean, abs=4 * std / np.sqrt(fit["ess"]))
    assert fit["std"] == pytest.approx(std, rel=0.15)
    assert np.interp(fit["interval"], grid, np.cumsum(weights)) == pytest.approx([0.025, 0.975],
                                                                                 abs=0.018)


def test_draws_of_a_linear_problem_are_the_smoothers(run_job):
    problem = Linear(3, steps=6, noise_rank=2)
    result = run_job(problem.job("mcmc"))
    mean, std = problem.smoother()
    assert np.all(np.abs(result["analysis"]["mean"] - mean) < 0.1 * std)
    assert_allclose(result["analysis"]["std"], std, rtol=0.07)


def test_draws_of_the_size_of_errors_reach_the_forecast(run_job):
    result = run_job(level(WALK, "mcmc", forecast_steps=1))
    grid = np.linspace(-5, 2, 400)
    log_density = -np.array([walk_cost(v) for v in grid])
    assert_draws_follow(result["parameters"]["q"], np.exp(grid), log_density)
    moments = []
    for P in np.multiply.outer(np.exp(2 * grid), STEPS):
        gain = np.linalg.solve(P[:12, :12] + np.eye(12), P[12, :12])
        moments.append([gain @ WALK, P[12, 12] - gain @ P[12, :12] + (gain @ WALK)**2])
    mean, square = special.softmax(log_density) @ moments
    assert result["forecast"]["std"][0][0] == pytest.approx(np.sqrt(square - mean**2), rel=0.06)


def constant(parameter, stream, method="mcmc", **more):
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "x"},
                      "parameters": {"p": {"value": 1, **parameter}}},
            "background": {"mean": 0}, "observations": [{"of": "p", **stream}], "method": method,
            **more}


GRID = np.linspace(0.001, 12, 6000)
FEW = np.array([1.2, 3.1, 2.2, 0.4, 2.9, 1.8, 2.5, 1.1])


@pytest.mark.parametrize("parameter, stream, log_density", [
    ({"estimate": True, "scale": "log"}, {"values": [0, 3, 1, 0], "distribution": "poisson"},
     stats.gamma.logpdf(GRID, 4, scale=1 / 4)),
    ({"estimate": True, "min": 0}, {"values": [-1], "std": 1}, stats.norm.logpdf(GRID, -1)),
    ({"std": 2, "min": 0, "max": 1.5}, {"values": [2], "std": 1},
     np.where(GRID < 1.5, stats.norm.logpdf(GRID, 2) + stats.norm.logpdf(GRID, 1, 2), -np.inf)),
    ({"estimate": True}, {"values": FEW + 3, "std": 1, "estimate": True},
     stats.t.logpdf(GRID, 7, FEW.mean() + 3, stats.sem(FEW)))],
    ids=["count", "on its bound", "between bounds", "unknown noise"])
def test_draws_of_one_parameter(run_job, parameter, stream, log_density):
    assert_draws_follow(run_job(constant(parameter, stream))["parameters"]["p"], GRID, log_density)


def test_draws_of_a_factor_on_the_model_error(run_job):
    job = level(3 * WALK, "mcmc")
    job["model"]["parameters"]["q"] = 1
    job["model_error"]["estimate"] = True
    grid = np.linspace(-1, 3, 200)
    weights = special.softmax([stats.multivariate_normal.logpdf(
        3 * WALK, cov=np.exp(2 * v) * (STEPS[:12, :12] - 4) + 4 + np.eye(12)) for v in grid])
    assert run_job(job)["noise"]["model_error"] == pytest.approx(weights @ np.exp(grid), rel=0.06)


def test_draws_of_a_noise_factor_reach_the_forecast(run_job):
    few = FEW[:5]
    job = constant({"estimate": True}, {"values": few, "std": 3, "estimate": True},
                   {"name": "mcmc", "draws": 3000, "acceptance": 0.95},
                   output={"forecast_steps": 1})
    ahead = run_job(job)["forecast"]["observations"][0]
    assert ahead["lower"] + ahead["upper"] == pytest.approx(
        stats.t.interval(0.95, 4, few.mean(), few.std(ddof=1) * np.sqrt(6 / 5)), abs=0.2)


def test_impact_from_draws_holds_the_noise_factors(run_job):
    job = level(3 * WALK, {"name": "mcmc", "draws": 600, "warmup": 200}, impact=True,
                forecast_steps=1, derived={"d": "x"})
    job["model"]["parameters"]["q"] = 1
    job["model_error"] = {"std": 20, "estimate": True}
    job["observations"].append({"values": 3 * WALK + 2 * (-1)**np.arange(12), "std": 30,
                                "estimate": True})
    result = run_job(job)
    q, r = 20 * result["noise"]["model_error"], 30 * result["noise"]["observations"][1]
    P = q**2 * (STEPS - 4) + 4

    def ahead(variance):
        return P[12, 12] - P[12, :12] @ np.linalg.solve(P[:12, :12] + variance * np.eye(12),
                                                        P[12, :12])
    assert result["diagnostics"]["streams"][0]["variance_reduction"]["derived"]["d"] == (
        pytest.approx(1 - ahead(1 / (1 + r**-2)) / ahead(r**2), abs=0.1))


def test_a_bound_on_a_state_cuts_the_posterior_off(run_job):
    result = run_job({"model": {"type": "map", "states": [{"name": "x", "min": 0}],
                                "equations": {"x": "x"}}, "method": "mcmc",
                      "background": {"mean": 1, "std": 1}, "window": {"steps": 0}})
    assert result["analysis"]["mean"][0][0] == pytest.approx(
        stats.truncnorm.mean(-1, np.inf, 1), abs=0.08)


def test_draws_of_random_effects(run_job):
    y = np.array([2.8, 0.8, -0.3, 0.7, -0.1, 0.1, 1.8, 1.2])
    job = constant({}, {})
    job["model"]["parameters"] = {"mu": {"value": 0, "std": 3}, "tau": {"value": 1, "log_std": 0.6},
                                  "p": {"each": True, "value": "mu", "std": "tau"}}
    del job["observations"]
    job["experiments"] = [{"name": f"s{i}", "observations": [{"of": "p", "values": [v], "std": 1}]}
                          for i, v in enumerate(y)]
    result = run_job(job)
    grid = np.linspace(-4, 3, 300)
    covariances = [(np.exp(2 * v) + 1) * np.eye(8) + 9 for v in grid]
    log_density = np.array([stats.multivariate_normal.logpdf(y, cov=C) for C in covariances])
    log_density -= (grid / 0.6)**2 / 2
    assert_draws_follow(result["parameters"]["tau"], np.exp(grid), log_density)
    first = special.softmax(log_density) @ [y[0] - np.linalg.solve(C, y)[0] for C in covariances]
    own = result["experiments"][0]["parameters"]["p"]
    assert own["value"] == pytest.approx(first, abs=4 * own["std"] / np.sqrt(own["ess"]))


def test_chains_that_cannot_mix_say_so(run_job):
    result = run_job(constant({"estimate": True}, {"of": "1 + 0*p", "values": [1], "std": 1},
                              {"name": "mcmc", "draws": 50, "warmup": 40}), status=3)
    assert result["stop_reason"] == "rhat"
    assert any("chains disagree about p" in text for text in result["warnings"])


def test_draws_can_be_downloaded_and_judged_again(run_job, invoke, tmp_path):
    job = level(WALK, {"name": "mcmc", "draws": 500, "chains": 3})
    result = run_job(job)
    draws = np.array(result["draws"]["parameters"]["q"])
    rows = list(csv.DictReader(io.StringIO(invoke("run", job, "--format", "draws.csv").stdout)))
    assert [float(row["q"]) for row in rows if row["chain"] == "2"] == list(draws[2])
    invoke("run", job, "--format", "draws.nc", "--output", tmp_path / "draws.nc")
    posterior = xarray.load_dataset(tmp_path / "draws.nc", group="posterior")
    assert posterior.q.dims == ("chain", "draw") and np.array_equal(posterior.q, draws)
    assert xarray.load_dataset(tmp_path / "draws.nc", group="sample_stats").diverging.dtype == bool

    def rhat(values):
        z = stats.norm.ppf((stats.rankdata(values) - 3 / 8) / (values.size + 1 / 4)).reshape(6, -1)
        return np.sqrt(249 / 250 + z.mean(axis=1).var(ddof=1) / z.var(axis=1, ddof=1).mean())
    assert result["parameters"]["q"]["rhat"] == pytest.approx(
        max(rhat(draws), rhat(np.abs(draws - np.median(draws)))))


@pytest.mark.parametrize("method", ["4dvar", "kalman_smoother"])
def test_impact_is_the_variance_that_a_stream_removes(run_job, method):
    result = run_job({
        "model": {"type": "map", "states": ["x"], "equations": {"x": "x + u"},
                  "parameters": {"u": {"value": 0, "std": 1}}},
        "window": {"steps": 2}, "background": {"mean": 0, "std": 2}, "twin": {}, "method": method,
        "observations": [{"of": "x", "std": 1.5}, {"of": "u", "steps": [0], "std": 0.5}],
        "output": {"impact": True, "forecast_steps": 2, "derived": {"d": "x"}}})
    rows = [np.array([[1, 0], [1, 1], [1, 2]]) / 1.5, np.array([[0, 2]])]
    precisions, prior = [H.T @ H for H in rows], np.diag([0.25, 1])
    both, ahead = np.linalg.inv(prior + sum(precisions)), np.array([1, 4])
    for i, stream in enumerate(result["diagnostics"]["streams"]):
        without = np.linalg.inv(prior + precisions[1 - i])
        assert stream["signal_dof"] == pytest.approx(np.trace(both @ precisions[i]))
        assert stream["variance_reduction"] == {
            "parameters": {"u": pytest.approx(1 - both[1, 1] / without[1, 1])},
            "derived": {"d": pytest.approx(1 - ahead @ both @ ahead / (ahead @ without @ ahead))}}
