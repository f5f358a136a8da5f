"""Relaxation and inflation in the ensemble filters."""
import numpy as np
import pytest
from numpy.testing import assert_allclose


def half_observed(**method):
    return {"model": {"type": "map", "states": ["a", "b"], "equations": {"a": "a", "b": "b"}},
            "window": {"steps": 100}, "background": {"mean": 5, "std": 1},
            "observations": [{"of": "a", "std": 1,
                              "values": np.random.default_rng(1).normal(5, 1, 101)}],
            "method": method}


def runaway(result):
    return [warning for warning in result["warnings"] if "run away" in warning]


@pytest.mark.parametrize("name", ["enkf", "etkf", "letkf", "enks"])
def test_inflation_of_what_is_not_observed_is_named(run_job, name):
    [warning] = runaway(run_job(half_observed(name=name, inflation=1.05)))
    assert "spread of b " in warning and "relaxation" in warning


def test_relaxation_leaves_alone_what_is_not_observed(run_job):
    result = run_job(half_observed(name="etkf", relaxation=0.9))
    assert not runaway(result)
    assert result["analysis"]["std"][-1][1] == pytest.approx(1)


def test_a_run_that_inflation_breaks_says_so(refusal):
    job = half_observed(name="etkf", inflation=1.5)
    job["model"]["equations"]["b"] = "b + 1e-300*exp(b/100)"
    assert "spread of b " in refusal(job, status=1)


def test_a_filter_that_starts_too_narrow_has_not_run_away(run_job):
    assert not runaway(run_job({
        "model": {"type": "lorenz96", "size": 20}, "window": {"dt": 0.05, "steps": 400},
        "background": {"mean": 8 * np.sin(np.arange(20) ** 2), "std": 1e-4},
        "observations": [{"std": 1}], "twin": {"seed": 1},
        "method": {"name": "etkf", "members": 20, "inflation": 1.04}}))


def test_relaxation_blends_the_spreads_before_inflation(run_job):
    job = {**half_observed(), "window": {"steps": 0}}
    job["observations"][0]["values"] = [6]
    result = run_job({**job, "method": {"name": "etkf", "relaxation": 0.7, "inflation": 1.1}})
    assert_allclose(result["analysis"]["mean"], [[5.5, 5]])
    assert_allclose(result["analysis"]["std"], [[1.1 * (0.7 + 0.3 * 0.5 ** 0.5), 1.1]])


def lorenz(inflation, steps=800):
    return {"model": {"type": "lorenz96", "size": 24, "parameters": {"forcing": 6}},
            "window": {"dt": 0.05, "steps": steps}, "background": {"std": 1},
            "observations": [{"std": 1}],
            "twin": {"start": 8 + np.eye(24)[0], "spin_up": 200, "burn_in": 400,
                     "parameters": {"forcing": 8}},
            "method": {"name": "letkf", "members": 10, "inflation": inflation,
                       "localization": {"radius": 10}}}


def test_adaptive_inflation_makes_up_for_a_wrong_model(run_job):
    adaptive = run_job(lorenz("adaptive"))
    assert adaptive["twin"]["rmse"] < min(0.7, 0.5 * run_job(lorenz(1))["twin"]["rmse"])
    assert np.all(np.array(adaptive["inflation"]) > 1.1)


def test_adaptive_inflation_starts_where_it_is_told_and_spares_the_unobserved(run_job):
    job = half_observed(name="etkf", inflation="adaptive")
    job["background"]["inflation"] = 1.5
    result = run_job(job)
    assert result["analysis"]["std"][0][0] == pytest.approx(1.5 * 0.5 ** 0.5, rel=1e-3)
    assert result["analysis"]["std"][-1][1] == pytest.approx(1)
