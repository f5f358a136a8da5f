"""Streams of sums and means, against closed forms and dense least squares."""
import numpy as np
import pytest

ENDS = np.array([1.5, 2, 4.25, 7, 10])


def decay(stream, **more):
    return {"model": {"type": "ode", "states": ["x"], "equations": {"x": "-k*x"}, "substeps": 20,
                      "parameters": {"k": {"value": 0.5, "estimate": True}}},
            "window": {"steps": 10}, "background": {"mean": 8},
            "observations": [{"of": "2*x", "std": 0.01, **stream}], **more}


def integrals(ends, start=0):
    return -np.diff(16 / 0.3 * np.exp(-0.3 * np.r_[start, ends]))


@pytest.mark.parametrize("integrator", [{}, {"integrator": "adaptive"}])
@pytest.mark.parametrize("kind", ["sum", "mean"])
def test_a_value_is_the_integral_since_the_row_before(run_job, kind, integrator):
    values = list(integrals(ENDS) / (np.diff(np.r_[0, ENDS]) if kind == "mean" else 1))
    values[2] = None
    job = decay({"aggregate": kind, "time": ENDS[::-1], "values": values[::-1]})
    if integrator:
        del job["model"]["substeps"]
    job["model"].update(integrator)
    result = run_job(job)
    assert result["parameters"]["k"]["value"] == pytest.approx(0.3, rel=1e-6)
    assert [v["name"] for v in result["variables"]] == ["x"]
    assert np.shape(result["analysis"]["mean"]) == np.shape(result["analysis"]["std"]) == (11, 1)


def test_a_forecast_goes_on_in_intervals_like_the_last(run_job):
    result = run_job(decay({"aggregate": "sum", "time": ENDS, "values": integrals(ENDS)},
                           output={"forecast_steps": 6}))
    totals = integrals([10, 13, 16], 7)
    assert result["forecast"]["observations"][0]["mean"] == pytest.approx(
        totals[[0, 0, 1, 1, 1, 2]], rel=1e-5)


def test_an_interval_that_begins_before_the_window_is_left_out(run_job):
    result = run_job(decay({"aggregate": "sum", "time": [-2, *ENDS],
                            "values": [None, 99, *integrals(ENDS)[1:]]}))
    assert result["parameters"]["k"]["value"] == pytest.approx(0.3, rel=1e-6)
    assert "the value at 1.5 was left out" in result["warnings"][0]


@pytest.mark.parametrize("method", ["4dvar", "kalman_smoother"])
@pytest.mark.parametrize("kind", ["sum", "mean"])
def test_a_map_sums_its_steps_with_their_errors(run_job, method, kind):
    steps, ends, random = 12, [3, 4, 9, 12], np.random.default_rng(1)
    run = np.tril(0.9 ** np.subtract.outer(range(steps + 1), range(steps + 1)))
    prior = run @ np.diag([4] + [0.25] * steps) @ run.T
    sums = np.array([[first < k <= last for k in range(steps + 1)]
                     for first, last in zip([0, *ends], ends)], float)
    sums /= sums.sum(1, keepdims=True) if kind == "mean" else 1
    y = random.normal(size=(4, 2))
    gain = prior @ sums.T @ np.linalg.inv(sums @ prior @ sums.T + 0.09 * np.eye(4))
    result = run_job({
        "model": {"type": "map", "states": [{"name": "x", "size": 3}], "equations": {"x": "0.9*x"}},
        "window": {"steps": steps}, "background": {"mean": 0, "std": 2}, "method": method,
        "model_error": {"std": 0.5},
        "observations": [{"of": "x", "indices": [2, 0], "aggregate": kind, "steps": ends,
                          "values": y, "std": 0.3}]})
    mean, std = (np.array(result["analysis"][key]) for key in ("mean", "std"))
    np.testing.assert_allclose(mean[:, [2, 0]], gain @ y, atol=1e-8)
    np.testing.assert_allclose(std[:, 0], np.diag(prior - gain @ sums @ prior) ** 0.5, rtol=1e-8)


def test_members_and_their_inflation_have_only_the_stated_states(run_job):
    job = decay({"aggregate": "mean", "time": ENDS, "values": [13, 9, 6, 3, 1], "std": 1},
                background={"mean": 8, "std": 1, "inflation": 1.1}, output={"members": True},
                method={"name": "etkf", "members": 6, "inflation": "adaptive"})
    job["model"]["parameters"]["k"] = 0.3
    result = run_job(job)
    assert np.shape(result["members"]) == (6, 1) and np.size(result["inflation"]) == 1


def test_a_twin_draws_totals(run_job):
    result = run_job(decay({"aggregate": "sum", "time": ENDS, "std": 1e-6},
                           twin={"parameters": {"k": 0.3}}))
    assert result["observations"][0]["value"] == pytest.approx(integrals(ENDS), abs=1e-4)
    assert np.shape(result["twin"]["truth"]) == (11, 1)


@pytest.mark.parametrize("stream, more, words", [
    ({"time": [0, 1], "values": [1, 1]}, {}, "(row 0) is empty"),
    ({"time": [1, 1], "values": [1, 1]}, {}, "(row 1) is empty"),
    ({"of": "y", "time": [1], "values": [1]}, {}, "/observations/0/of"),
    ({"time": [1], "values": [1]}, {"model": {"type": "lorenz63"}}, "written as equations"),
    ({"time": [1], "values": [1]},
     {"method": "3dvar", "model": {"type": "map", "states": ["x"], "equations": {"x": "x"}}},
     '3dvar does not take "aggregate"'),
    ({"time": [1], "values": [1]},
     {"method": "shooting", "model": {"type": "map", "states": ["x"], "equations": {"x": "x"}}},
     'do not take "aggregate"'),
    ({"time": [1], "values": [1]}, {"method": "tracking"}, 'tracking does not take "aggregate"')])
def test_what_has_no_total_is_refused(refusal, stream, more, words):
    assert words in refusal(decay({"aggregate": "sum", **stream}, **more))
