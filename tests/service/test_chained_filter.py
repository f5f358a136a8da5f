"""Chained jobs equal one long filter run on a linear problem, and a cycle shows its progress."""
import numpy as np
import pytest
from numpy.testing import assert_allclose

VALUES = np.random.default_rng(1).normal(size=21).tolist()
FILTER = {"name": "kalman_filter", "inflation": 1.1}


def batch(method, first, last, background, **changes):
    """An oscillator with a singular model error, pushed by an unknown constant."""
    return {"model": {"type": "map", "states": ["x", "v"],
                      "equations": {"x": "x + 0.5*v", "v": "0.8*v - 0.3*x + push"},
                      "parameters": {"push": {"value": 0, "std": 1}}},
            "window": {"start": first, "end": last}, "background": background,
            "model_error": {"std": {"v": 0.2}}, "method": method,
            "observations": [{"of": "x", "first": 1, "values": VALUES[first + 1:last + 1],
                              "std": 0.5}], **changes}


@pytest.mark.parametrize("method, changes", [
    (FILTER, {}), ("kalman_smoother", {}), ("4dvar", {}),
    ("4dvar", {"cycle": {"steps": 4, "shift": 3}})], ids=str)
def test_two_jobs_equal_one(daemon, method, changes, moments):
    prior = {"mean": [1, 0], "std": 1}
    whole = daemon.solve(batch(method if method == FILTER else "kalman_filter", 0, 20, prior))
    first = daemon.solve(batch(method, 0, 9, prior, **changes))
    second = daemon.solve(batch(method, 9, 20, {"from_job": first["id"]}, **changes))
    whole, first, second = (record["result"] for record in (whole, first, second))
    for key in ("mean", "std"):
        assert_allclose(second["analysis"][key][-1], whole["analysis"][key][-1], rtol=1e-10)
    assert moments(second, "push") == pytest.approx(moments(whole, "push"), rel=1e-10)
    assert first["log_likelihood"] + second["log_likelihood"] == \
        pytest.approx(whole["log_likelihood"], rel=1e-10)


@pytest.mark.parametrize("method, changes", [
    ("3dvar", {}), ("4dvar", {"cycle": {"steps": 3, "covariance": "fixed"}})], ids=str)
def test_a_fixed_covariance_goes_on_learning_an_inherited_parameter(daemon, method, changes):
    first = daemon.solve(batch("kalman_filter", 0, 5, {"mean": [1, 0], "std": 1}))
    second = daemon.solve(batch(method, 5, 20, {"from_job": first["id"]}, **changes))
    assert second["result"]["parameters"]["push"]["std"] < \
        first["result"]["parameters"]["push"]["std"]


def test_a_cycle_logs_a_line_for_each_window(daemon):
    job = batch("4dvar", 0, 20, {"mean": [1, 0], "std": 1}, cycle={"steps": 8, "shift": 5})
    lines = daemon.get(f"/v1/jobs/{daemon.solve(job)['id']}/iterations").json["iterations"]
    assert [(line["iteration"], line["step"]) for line in lines] == [
        (1, 8), (2, 13), (3, 18), (4, 20)]


def test_a_chain_takes_only_the_new_rows_of_a_growing_series(daemon):
    def job(first, last, background):
        made = batch("kalman_filter", first, last, background)
        del made["window"]["end"]
        # The gauge's value at time 9 comes too late for the job that ends there.
        late = [t for t in (3, 9, 15) if t < last]
        made["observations"] = [
            {"name": "daily", "of": "x", "time": list(range(last + 1)), "std": 0.5,
             "values": VALUES[:last + 1]},
            {"name": "gauge", "of": "v", "time": late, "values": [0.3] * len(late), "std": 0.2,
             "optional": True}][::-1 if first == 9 else 1]
        return made
    record = daemon.solve(job(0, 9, {"mean": [1, 0], "std": 1}))
    for first, last in (9, 12), (12, 14), (14, 20):
        record = daemon.solve(job(first, last, {"from_job": record["id"], "skip_used": True}))
        silent = [text for text in record["result"]["warnings"] if "/observations" in text]
        assert len(silent) == (last == 14) and all("gauge has no rows" in text for text in silent)
    whole = daemon.solve(job(0, 20, {"mean": [1, 0], "std": 1}))["result"]
    for key in ("mean", "std"):
        assert_allclose(record["result"]["analysis"][key][-1], whole["analysis"][key][-1], 1e-10)


@pytest.mark.parametrize("method", [{"name": "particle_filter", "members": 200000},
                                    {"name": "ienks", "members": 1000}], ids=str)
def test_a_chain_of_members_follows_the_kalman_filter(daemon, method):
    prior = {"mean": [1, 0], "std": 1}
    whole = daemon.solve(batch("kalman_filter", 0, 6, prior))["result"]
    link = daemon.solve(batch(method, 0, 2, prior))
    for first in 2, 4:
        link = daemon.solve(batch(method, first, first + 2, {"from_job": link["id"]}))
    for key in ("mean", "std"):
        assert_allclose(link["result"]["analysis"][key][-1], whole["analysis"][key][-1], atol=0.05)


def test_a_field_parameter_is_handed_over(daemon):
    def job(first, last, background, size=2):
        model = {"type": "map", "states": [{"name": "c", "size": 2}],
                 "parameters": {"a": {"value": 0, "std": 1},
                                "e": {"size": size, "value": 0, "std": 1}},
                 "equations": {"c": "0.5*c + e[i] + a*t"}}
        return {"model": model, "window": {"start": first, "end": last}, "background": background,
                "observations": [{"first": 1, "std": 0.5, "values": np.reshape(
                    VALUES[2 * first:2 * last], (-1, 2)).tolist()}]}

    whole, first = (daemon.solve(job(0, last, {"mean": 0, "std": 1})) for last in (8, 3))
    second = daemon.solve(job(3, 8, {"from_job": first["id"]}))
    for key in "value", "std":
        assert_allclose(second["result"]["parameters"]["e"][key],
                        whole["result"]["parameters"]["e"][key], rtol=1e-7)
    answer = daemon.post("/v1/jobs?wait=60", job(3, 8, {"from_job": first["id"]}, 3), expect=422)
    assert "e has 2 points in that job" in answer.json["detail"]


def test_draws_start_from_a_filter_and_hand_over_to_one(daemon):
    prior = {"mean": [1, 0], "std": 1}
    record = daemon.solve(batch("kalman_filter", 0, 9, prior))
    for method, first, last in ("mcmc", 9, 14), ("kalman_filter", 14, 20):
        record = daemon.solve(batch(method, first, last, {"from_job": record["id"]}))
        found = record["result"]["parameters"]["push"]
        push = daemon.solve(batch("kalman_filter", 0, last, prior))["result"]["parameters"]["push"]
        assert found["interval"] == pytest.approx(push["interval"], abs=0.2 * push["std"])


def leaky(kind, first, last, background, **stream):
    """A store that is fed at an unknown rate."""
    return {"model": {"type": kind, "states": ["x"],
                      "equations": {"x": "0.9*x + feed" if kind == "map" else "feed - 0.1*x"},
                      "parameters": {"feed": {"value": 0, "std": 1}}},
            "window": {"start": first, "end": last}, "background": background,
            "model_error": {"std": 0.3}, "method": "kalman_filter",
            "observations": [{"std": 1, "optional": True, **stream}],
            "output": {"forecast_steps": 10}}


def weekly(kind, first, last, background, known=None):
    ends = list(range(7, (known or last) + 1, 7))
    return leaky(kind, first, last, background, aggregate="sum", time=ends,
                 values=VALUES[:len(ends)])


@pytest.mark.parametrize("kind", ["map", "ode"])
def test_a_chain_carries_sums_across_its_links(daemon, kind, moments):
    prior = {"mean": 1, "std": 1}
    whole = daemon.solve(weekly(kind, 0, 30, prior))["result"]
    link = daemon.solve(weekly(kind, 0, 10, prior))
    for first, last in (10, 12), (12, 21), (21, 25), (25, 30):
        link = daemon.solve(weekly(kind, first, last, {"from_job": link["id"], "skip_used": True}))
    assert moments(link["result"], "feed") == pytest.approx(moments(whole, "feed"), rel=1e-9)
    for key in "mean", "std":
        assert_allclose(link["result"]["forecast"]["observations"][0][key],
                        whole["forecast"]["observations"][0][key], rtol=1e-9)


@pytest.mark.parametrize("end, lost", [(14, [14, 21]), (16, [21])])
def test_a_total_that_came_too_late_spoils_no_other(daemon, end, lost, moments):
    prior = {"mean": 1, "std": 1}
    first = daemon.solve(weekly("ode", 0, end, prior, known=7))
    second = daemon.solve(weekly("ode", end, 28, {"from_job": first["id"], "skip_used": True}))
    job = weekly("ode", 0, 28, prior)
    job["observations"][0]["values"][1:3] = None, None
    assert moments(second["result"], "feed") == \
        pytest.approx(moments(daemon.solve(job)["result"], "feed"), rel=1e-9)
    assert [text for text in second["result"]["warnings"] if "too late" in text] == [
        f"/observations/0: the value at {time} was left out, since the row at 14 came too late "
        "for the previous job" for time in lost]


def test_an_event_between_two_links_acts_once(daemon):
    def job(first, last, background):
        made = leaky("ode", first, last, background, time=[2, 8], values=[1, 9])
        made["model"]["events"] = [{"time": [5], "set": {"x": "x + 10"}}]
        return made
    prior = {"mean": 1, "std": 1}
    first = daemon.solve(job(0, 5, prior))
    second = daemon.solve(job(5, 9, {"from_job": first["id"]}))
    whole = daemon.solve(job(0, 9, prior))
    assert_allclose(second["result"]["analysis"]["mean"][-1],
                    whole["result"]["analysis"]["mean"][-1], rtol=1e-9)
