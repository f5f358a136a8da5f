"""esmda, ienks and the particle filter, against the Kalman methods and quadrature."""
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

GRID = np.linspace(-8, 8, 1601)


def linear_job(method, weak):
    values = np.random.default_rng(0).normal(size=7)
    values[3] = np.nan
    return {"model": {"type": "linear", "matrix": [[0.9, 0.3], [-0.3, 0.85]], "states": ["u", "v"]},
            "window": {"steps": 14}, "background": {"mean": [1, -1], "std": 1.5},
            "observations": [{"of": "u", "every": 2, "std": 0.7,
                              "values": np.where(np.isnan(values), None, values)}],
            "method": method, **({"model_error": {"std": 0.3}} if weak else {})}


def assert_same_analysis(got, wanted, tolerance):
    for key in "mean", "std":
        assert_allclose(got["analysis"][key], wanted["analysis"][key], atol=tolerance)


@pytest.mark.parametrize("weak", [False, True])
@pytest.mark.parametrize("method, exact, tolerance", [
    ({"name": "esmda", "members": 5000}, "kalman_smoother", 0.04),
    ({"name": "ienks", "members": 1500}, "kalman_filter", 0.06),
    ({"name": "ienks", "members": 1500, "lag": 3}, "kalman_filter", 0.06),
    ({"name": "particle_filter", "members": 30000}, "kalman_filter", 0.04)])
def test_a_linear_problem_has_kalmans_answer(run_job, method, exact, tolerance, weak):
    got, wanted = run_job(linear_job(method, weak)), run_job(linear_job(exact, weak))
    assert_same_analysis(got, wanted, tolerance)
    assert not got["warnings"]
    if method["name"] != "esmda":
        assert got["scores"]["log_likelihood"] == pytest.approx(wanted["log_likelihood"], abs=0.1)


@pytest.mark.parametrize("method, exact, key", [
    ({"name": "esmda", "members": 3000}, "4dvar", "huber"),
    ({"name": "ienks", "members": 500}, "kalman_filter", "huber"),
    ({"name": "ienks", "members": 500}, "kalman_filter", "reject_beyond"),
    ({"name": "particle_filter", "members": 20000}, "kalman_filter", "reject_beyond")])
def test_an_outlier_is_resisted(run_job, method, exact, key):
    job = linear_job(exact, weak=False)
    job["observations"][0]["values"][4] = 40
    job["observations"][0][key] = 3
    assert_same_analysis(run_job({**job, "method": method}), run_job(job), 0.15)


@pytest.mark.parametrize("options", [{"lag": 1}, {"lag": 4, "rotate": True},
                                     {"lag": 2, "localization": {"radius": 1e9}}])
def test_iterating_a_linear_problem_changes_nothing(run_job, options):
    """A bound that is never reached makes it iterate."""
    job = linear_job("kalman_filter", weak=False)
    job["model"] = {"type": "map", "equations": {"u": "0.9*u + 0.3*u[i-1]"},
                    "states": [{"name": "u", "size": 2, "boundary": "periodic", "min": -99}]}
    job["observations"][0]["indices"] = [0]
    got = run_job({**job, "method": {"name": "ienks", "members": 6, **options}})
    assert_same_analysis(got, run_job(job), 1e-8)
    assert got["diagnostics"]["inner_iterations"] == 2 * got["iterations"]


def test_localised_ienks_finds_the_mode_where_one_analysis_does_not(run_job):
    job = {"model": {"type": "map", "states": [{"name": "x", "size": 3}],
                     "equations": {"x": "exp(x)"}},
           "window": {"steps": 1}, "background": {"mean": 0, "std": 1},
           "observations": [{"indices": [0], "first": 1, "values": [6], "std": 0.05}],
           "method": {"name": "ienks", "members": 5, "localization": {"radius": 1}}}
    mode = minimize_scalar(lambda x: x**2 + ((np.exp(x) - 6) / 0.05)**2).x
    assert run_job(job)["analysis"]["mean"][1][0] == pytest.approx(np.exp(mode), abs=1e-3)
    job["method"]["max_iterations"] = 1
    assert abs(run_job(job)["analysis"]["mean"][1][0] - np.exp(mode)) > 0.5


def decay_job(method, std=0.05):
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "x*exp(-k)"},
                      "parameters": {"k": {"value": 0.5, "log_std": 0.7}}},
            "window": {"steps": 5}, "background": {"mean": 1, "std": 0},
            "observations": [{"values": np.exp(-0.2 * np.arange(6)), "std": std}], "method": method}


@pytest.mark.parametrize("method", [{"name": "esmda", "members": 2000, "iterations": 30},
                                    {"name": "particle_filter", "members": 20000}])
def test_a_rate_has_the_posterior_of_quadrature(run_job, method):
    rates = np.exp(GRID / 4 - 1.5)
    misfits = (np.exp(-np.outer(rates, range(6))) - np.exp(-0.2 * np.arange(6))) / 0.05
    weights = stats.norm.pdf(np.log(rates / 0.5) / 0.7) * np.exp(-(misfits**2).sum(1) / 2)
    mean = np.average(rates, weights=weights)
    found = run_job(decay_job(method))["parameters"]["k"]
    assert found["value"] == pytest.approx(mean, rel=0.02)
    assert found["std"] == pytest.approx(np.average((rates - mean)**2, weights=weights)**0.5, 0.1)


def test_esmda_says_when_it_does_not_fit(run_job):
    result = run_job(decay_job({"name": "esmda", "iterations": 1}, std=1e-3))
    assert any("do not fit" in text for text in result["warnings"])


def test_localised_esmda_leaves_far_points_alone(run_job):
    job = {"model": {"type": "map", "states": [{"name": "x", "size": 20}], "equations": {"x": "x"}},
           "window": {"steps": 2}, "background": {"mean": 0, "std": 1}, "model_error": {"std": 0.1},
           "observations": [{"indices": [9], "values": [2, 2, 2], "std": 0.1}],
           "method": {"name": "esmda", "members": 10, "localization": {"radius": 3}}}
    means = np.array(run_job(job)["analysis"]["mean"])
    assert list(np.flatnonzero(abs(means).max(0) > 1e-9)) == [7, 8, 9, 10, 11]
    assert_allclose(means[:, 9], 2, atol=0.1)


@pytest.mark.parametrize("stream, density", [
    ({"of": "x^2", "std": 0.7}, lambda y: stats.norm.pdf(y, GRID**2, 0.7)),
    ({"of": "exp(x)", "distribution": "poisson"}, lambda y: stats.poisson.pmf(y, np.exp(GRID))),
    ({"of": "x", "distribution": "student", "dof": 3, "std": "0.5 + 0.1*x^2"},
     lambda y: stats.t.pdf(y, 3, GRID, 0.5 + 0.1 * GRID**2))])
def test_particles_follow_the_filter_on_a_grid(run_job, stream, density):
    values = [2, 0, 1, 3, 1]
    result = run_job({"model": {"type": "map", "states": ["x"], "equations": {"x": "0.8*x"}},
                      "window": {"steps": 4}, "background": {"mean": 0.3, "std": 1},
                      "model_error": {"std": 0.5}, "observations": [{**stream, "values": values}],
                      "method": {"name": "particle_filter", "members": 40000}})
    mass, likelihood = stats.norm.pdf(GRID, 0.3) * 0.01, 0
    for value, mean in zip(values, result["analysis"]["mean"]):
        mass *= density(value)
        likelihood += np.log(mass.sum())
        mass /= mass.sum()
        assert mean[0] == pytest.approx(mass @ GRID, abs=0.04)
        mass = stats.norm.pdf(GRID[:, None], 0.8 * GRID, 0.5) @ mass * 0.01
    assert result["scores"]["log_likelihood"] == pytest.approx(likelihood, abs=0.05)


def test_particles_that_collapse_or_cannot_run_are_reported(run_job, refusal):
    job = {"model": {"type": "map", "states": ["x"], "equations": {"x": "sqrt(x)^2"}},
           "window": {"steps": 1}, "background": {"mean": 0, "std": 1},
           "observations": [{"values": [0], "std": 1e3}], "model_error": {"std": 1e-9},
           "method": {"name": "particle_filter", "members": 10000}}
    result = run_job(job)
    assert result["analysis"]["mean"][1][0] == pytest.approx(np.sqrt(2 / np.pi), abs=0.03)
    assert "could not run a member" in result["warnings"][0]
    job["observations"] = [{"values": [1], "std": 1e-5}]
    assert "weights collapsed" in run_job(job)["warnings"][0]
    job["observations"] = [{"of": "log(-1 - x^2)", "values": [1], "std": 1}]
    assert "no member can give" in refusal(job, status=1)
