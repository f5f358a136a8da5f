"""What surrounds every method: statistics, warnings, forecasts, twins and the memory estimate."""
import numpy as np
import pytest
from dense_problem import lorenz63, rk4


def walk(values, std, **more):
    return {"model": {"type": "linear", "matrix": [[0.9]], "offset": [1]},
            "window": {"steps": len(values) - 1}, "background": {"mean": 2, "std": 1},
            "model_error": {"std": 0.5},
            "observations": [{"name": "gauge", "values": values, "std": std}], **more}


def test_statistics_of_each_stream(run_job):
    result = run_job(walk([1, None, 4, 5], 1))
    values, kept = np.array([1, 4, 5]), [0, 2, 3]
    background = np.array([2, 2.8, 3.52, 4.168])[kept]
    analysis = np.ravel(result["analysis"]["mean"])[kept]
    stream = result["diagnostics"]["streams"][0]
    assert (stream["name"], stream["count"]) == ("gauge", 3)
    for key, d in [("minus_background", values - background),
                   ("minus_analysis", values - analysis)]:
        assert stream[key] == pytest.approx({"bias": d.mean(), "rms": np.sqrt(d @ d / 3)})
    assert result["diagnostics"]["cost_ratio"] == pytest.approx(2 * result["cost"]["total"] / 3)
    assert result["observations"][0]["time"] == kept
    np.testing.assert_allclose(result["observations"][0]["fitted"], analysis)


@pytest.mark.parametrize("std, words", [(3, None), (0.3, "larger than"), (30, "smaller than")])
def test_errors_that_do_not_fit_the_data_get_a_warning(run_job, std, words):
    values = 10 - 8 * 0.9 ** np.arange(200) + 3 * np.random.default_rng(0).normal(size=200)
    warnings = run_job(walk(values, std))["warnings"]
    assert words in warnings[0] if words else not warnings


def test_the_forecast_carries_mean_and_variance(run_job):
    result = run_job(walk([1, 2], 1, output={"forecast_steps": 3}))
    mean, variance = result["analysis"]["mean"][-1][0], result["analysis"]["std"][-1][0] ** 2
    assert result["forecast"]["time"] == [2, 3, 4]
    for k in range(3):
        mean, variance = 0.9 * mean + 1, 0.81 * variance + 0.25
        assert result["forecast"]["mean"][k] == pytest.approx([mean])
        assert result["forecast"]["std"][k] == pytest.approx([variance ** 0.5])


def test_output_keeps_every_such_step_and_the_last(run_job):
    whole = run_job(walk(list(range(8)), 1))["analysis"]
    thinned = run_job(walk(list(range(8)), 1, output={"every": 3}))["analysis"]
    for key in ["time", "mean", "std"]:
        assert thinned[key] == [whole[key][k] for k in [0, 3, 6, 7]]


def twin(**more):
    return {"model": {"type": "lorenz63"}, "window": {"dt": 0.01, "steps": 600},
            "background": {"std": 1}, "observations": [{"std": 0.5, "every": 2}],
            "twin": {"seed": 5, "start": [1, 1, 1], "spin_up": 7, "burn_in": 100}, **more}


def test_a_twin_observes_its_truth_with_the_stated_noise(run_job):
    result = run_job(twin(model_error={"std": 0.05}))
    truth, mean = np.array(result["twin"]["truth"]), np.array(result["analysis"]["mean"])
    noise = truth[1:] - rk4(lorenz63, 0.01)(truth[:-1].T, None, 0).T
    errors = np.reshape(result["observations"][0]["value"], (-1, 3)) - truth[::2]
    assert noise.std() == pytest.approx(0.05, rel=0.08)
    assert errors.std() == pytest.approx(0.5, rel=0.1)
    assert result["twin"]["rmse"] == pytest.approx(
        np.sqrt(np.mean((mean - truth)[102::2] ** 2, axis=1)).mean())
    assert np.std((mean - truth) / result["analysis"]["std"]) == pytest.approx(1, rel=0.2)


def test_a_twin_starts_after_its_spin_up(run_job):
    start = rk4(lorenz63, 0.07, 7)(np.ones(3), None, 0)
    np.testing.assert_allclose(run_job(twin())["twin"]["truth"][0], start, rtol=1e-12)


@pytest.mark.parametrize("substeps, warned", [(1, True), (8, False)])
def test_a_coarse_integrator_gets_a_warning(run_job, substeps, warned):
    job = {"model": {"type": "ode", "states": ["y"], "equations": {"y": "-1.5*y"},
                     "substeps": substeps},
           "window": {"steps": 3}, "background": {"mean": 100, "std": 10},
           "observations": [{"std": 1, "values": 100 * np.exp(-1.5 * np.arange(4))}]}
    assert any("integration error" in text for text in run_job(job)["warnings"]) == warned


def test_a_time_between_the_steps_of_a_map_needs_snap(run_job, refusal):
    job = walk([1, 2], 1)
    job["observations"][0]["time"] = [0, 0.8]
    assert "/observations/0/time" in refusal(job)
    job["observations"][0]["snap"] = True
    assert run_job(job)["analysis"] == run_job(walk([1, 2], 1))["analysis"]


def test_rows_may_come_in_any_order_and_outside_the_window(run_job):
    times = np.random.default_rng(1).uniform(-1, 5, size=3000)
    job = {"model": {"type": "ode", "states": ["y"], "equations": {"y": "1"}},
           "window": {"steps": 4}, "background": {"mean": 0, "std": 1},
           "observations": [{"std": 1, "time": times, "values": times + 1}]}
    result = run_job(job)
    inside = np.sort(times[(times >= 0) & (times <= 4)])
    np.testing.assert_allclose(result["observations"][0]["time"], inside, atol=2e-6)
    assert result["analysis"]["mean"][0][0] == pytest.approx(inside.size / (inside.size + 1))
    assert f"{3000 - inside.size} rows outside" in result["warnings"][0]
