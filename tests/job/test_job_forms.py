"""The ways of writing a job mean what the manual says."""
import json

import numpy as np
import pytest
from job_support import (GONE, JOB_SCHEMA, LINEAR, RING, TANK, assert_same_analysis, changed,
                         posterior)

S = "/observations/0"
RAIN = "/model/inputs/rain"
DATED = {"start": "2024-02-28T13:00+01:00", "unit": "days", "dt": 0.5, "end": "2024-03-01"}
SHUFFLED = [[2, 0], [1, 2], [3, 1], [2, None]]
ROWS = "when,p,v,sp,sv,site\n1.5,2,0,.5,.25,a\n0,1,2,.5,.25,a\n1,3,1,.5,.25,a\n0,9,9,1,1,b\n" \
       "0.5,2,-99,.5,,a\n"
FROM_FILE = {"file": "rows.csv", "time": "when", "values": ["p", "v"], "std": ["sp", "sv"],
             "where": {"site": "a"}, "missing": -99}

SAME = [
    (LINEAR, {"/window": {"dt": 0.5, "end": 1.5}}),
    (LINEAR, {"/model/matrix": [LINEAR["model"]["matrix"]] * 3, "/method": {"name": "4dvar"}}),
    (LINEAR, {"/background": {"mean": {"v": 2, "p": [1]}, "variance": {"p": 4, "v": 9}}}),
    (LINEAR, {"/background": {"mean": [1, 2], "covariance": [[4, 0], [0, 9]]}}),
    (LINEAR, {"/model_error": {"std": {"p": 0.5}}}),
    (LINEAR, {"/model_error": {"covariance": [[[0.25, 0], [0, 0]]] * 3}}),
    (LINEAR, {"/model_error": {"ensemble": [[6.5, 1], [7, 1], [7.5, 1]]}}),
    (LINEAR, {"/observations": LINEAR["observations"][0]}),
    (LINEAR, {S + "/std": {"v": 0.25, "p": 0.5}}),
    (LINEAR, {S + "/std": {"v": 0.25, "p + 0": 0.5}, S + "/of": ["p + 0", "v"]}),
    (LINEAR, {S + "/std": [[0.5, 0.25], [0.5, None], [0.5, 0.25], [0.5, 0.25]]}),
    (LINEAR, {S + "/std": GONE, S + "/covariance": [[0.25, 0], [0, 0.0625]]}),
    (LINEAR, {S + "/matrix": [[1, 0], [0, 1]]}),
    (LINEAR, {S + "/values": [[2, 1], [None, 2], [1, 3], [0, 2]], S + "/indices": [1, 0],
              S + "/std": {"p": 0.5, "v": 0.25}}),
    (LINEAR, {S + "/steps": [3, 0, 2, 1], S + "/values": SHUFFLED}),
    (LINEAR, {S + "/time": [1.4, 0.1, 1, 0.6], S + "/values": SHUFFLED, S + "/snap": True}),
    (LINEAR, {"/window": DATED, S + "/values": SHUFFLED,
              S + "/time": ["2024-03-01", "2024-02-28T12:00Z", 1, "2024-02-29T00:00:00"]}),
    (LINEAR, {"/observations": [
        {"matrix": [1, 0], "values": [[1], 2, 3, 2], "variance": [0.25] * 4},
        {"of": "v", "first": 2, "values": [1, 0], "std": 0.25},
        {"of": "v", "every": 2, "values": [[2], None], "covariance": 0.0625}]}),
    (LINEAR, {S: FROM_FILE}),
    (TANK, {RAIN: {"time": [2, 0, 1, 1], "values": [4, 1, 2, 2]}}),
    (TANK, {RAIN: {"file": "rain.csv", "values": "mm", "decimal": ","}}),
    (TANK, {RAIN: {"file": "rain.csv", "time": "day", "values": "mm", "time_format": "%d/%m/%Y",
                   "decimal": ","},
            "/window": {"start": "2024-05-01", "unit": "days", "steps": 3}}),
    (TANK, {"/model/states": "x", "/model/parameters/k": {"value": 0.5, "estimate": False}}),
    (TANK, {"/model/define": {"half": 0.5}, "/model/equations/x": "half*x + rain"}),
    (RING, {S: {"of": "x", "values": [1, 0, 2, 1, 0, 3], "time": 0, "std": {"x": [1] * 6}}}),
    (RING, {S + "/of": "x", S + "/positions": [0, 1, 2, 3, 4, 5], S + "/std": {"x": 1}}),
]
FILES = {"rows.csv": ROWS, "rain.csv": "day;mm\n01/05/2024;1,000\n02/05/2024;2\n03/05/2024;4\n"}


@pytest.mark.parametrize("base, changes", SAME, ids=range(len(SAME)))
def test_same_meaning(run_job, base, changes):
    job = changed(base, changes)
    JOB_SCHEMA.validate(job)
    assert_same_analysis(run_job(job, files=FILES), run_job(base))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings(run_job, encoding):
    job = changed(LINEAR, {S + "/name": "Zürich 🌊"})
    result = run_job(json.dumps(job, ensure_ascii=False, indent="\t").encode(encoding))
    assert result["diagnostics"]["streams"][0]["name"] == "Zürich 🌊"
    assert_same_analysis(result, run_job(LINEAR))


def test_numbers_arrive_exactly(run_job):
    rng = np.random.default_rng(1)
    mean = (rng.normal(size=6) * 10.0 ** rng.integers(-30, 30, 6)).tolist()
    job = changed(RING, {"/background": {"mean": mean, "std": 0}, "/window/start": 777})
    result = run_job(json.dumps(job).replace("777", "0." + "3" * 80))
    assert result["analysis"]["mean"] == [mean] and result["analysis"]["time"] == [1 / 3]


def ring_correlation(length):
    chord = 6 / np.pi * np.abs(np.sin(np.pi * np.subtract.outer(range(6), range(6)) / 6))
    return np.exp(-chord / length)


MEMBERS = np.random.default_rng(2).normal(size=(12, 6))
STD = np.linspace(0.5, 2, 6)
ERRORS = {
    "correlation": ({"std": STD, "correlation": {"type": "exponential", "length": 2}},
                    np.outer(STD, STD) * ring_correlation(2)),
    "covariance": ({"covariance": np.cov(MEMBERS.T)}, np.cov(MEMBERS.T)),
    "ensemble": ({"ensemble": MEMBERS}, np.cov(MEMBERS.T)),
}


@pytest.mark.parametrize("of_stream", ERRORS)
@pytest.mark.parametrize("of_background", ERRORS)
def test_errors_against_a_dense_solve(run_job, of_background, of_stream):
    (background, b), (stream, r) = ERRORS[of_background], ERRORS[of_stream]
    values, seen = [1, 0, None, 1, 0, 3], [0, 1, 3, 4, 5]
    result = run_job(changed(RING, {"/background": {"mean": 0.5, **background},
                                    S: {"values": [values], **stream}}))
    mean, std = posterior(np.full(6, 0.5), b, np.eye(6)[seen], [values[i] for i in seen],
                          r[np.ix_(seen, seen)])
    np.testing.assert_allclose(result["analysis"]["mean"][0], mean, atol=1e-9)
    np.testing.assert_allclose(result["analysis"]["std"][0], std, atol=1e-9)


def test_an_ensemble_gives_the_mean(run_job):
    result = run_job(changed(RING, {"/background": {"ensemble": MEMBERS}, S + "/std": 1e9}))
    np.testing.assert_allclose(result["analysis"]["mean"][0], MEMBERS.mean(0), atol=1e-9)


@pytest.mark.parametrize("stream, std", [
    ({"of": ["2*u", "a", "u[1]", "v"], "indices": [2, 0],
      "std": {"u": [1, 2], "a": 3, "u[1]": 4, "v": 5}}, [1, 2, 3, 4, 5, 5]),
    ({"indices": [4, 0, 1, 3], "std": {"u": [1, 2], "a": 3, "v": 4}}, [4, 1, 2, 3]),
    ({"positions": [0.5, 1], "std": {"u": 1, "a": 2, "v": 3}}, [1, 1, 2, 3, 3]),
])
def test_a_streams_errors_by_name(run_job, stream, std):
    result = run_job({
        "model": {"type": "map", "equations": {"u": "u", "a": "a", "v": "v"},
                  "states": [{"name": "u", "size": 3}, "a", {"name": "v", "size": 3}]},
        "window": {"steps": 0}, "background": {"mean": 0, "std": 1},
        "observations": {**stream, "values": [[0] * len(std)]}})
    assert result["observations"][0]["std"] == std


def test_a_plane_is_written_as_its_rows(run_job):
    result = run_job({
        "model": {"type": "map", "equations": {"u": "u"},
                  "states": {"name": "u", "size": [2, 3], "spacing": [1, 10]}},
        "window": {"steps": 0},
        "background": {"mean": {"u": [[1, 2, 3], [4, 5, 6]]}, "std": 0},
        "observations": {"of": "u", "positions": [0.5, 15], "values": 0, "std": 1}})
    assert result["analysis"]["mean"] == [[1, 2, 3, 4, 5, 6]]
    assert result["observations"][0]["fitted"] == pytest.approx([4])


@pytest.mark.parametrize("rain, states, words", [
    ({"values": [1, None, 4]}, [0, 1, 1.5, 4.75], "lacks 1 value, the first at 1"),
    ({"time": [1, 2], "values": [2, 4]}, [0, 2, 3, 5.5], "starts at 1"),
    ({"time": [0, 1], "values": [2, 4]}, [0, 2, 5, 6.5], "ends at 1, before the window"),
])
def test_an_input_with_gaps_warns(run_job, invoke, rain, states, words):
    job = changed(TANK, {RAIN: rain, "/background/std": 0})
    result = run_job(job)
    assert np.ravel(result["analysis"]["mean"]).tolist() == states
    described = json.loads(invoke("check", job, "--format", "json").stdout)
    for warnings in (result["warnings"], described["warnings"]):
        assert sum(words in warning for warning in warnings) == 1


def test_a_forecast_uses_further_entries_and_then_warns(run_job):
    job = changed(TANK, {RAIN + "/values": [1, 2, 4, 8], "/background/std": 0})
    for steps, states in [(1, [10.625]), (2, [10.625, 13.3125])]:
        result = run_job({**job, "output": {"forecast_steps": steps}})
        assert np.ravel(result["forecast"]["mean"]).tolist() == states
        assert any("before the forecast" in text for text in result["warnings"]) == (steps == 2)


def test_a_twin_has_its_own_parameters(run_job):
    result = run_job(changed(TANK, {
        "/twin": {"start": 8, "parameters": {"k": 0.25}}, "/background/mean": GONE,
        S: {"of": "k*x", "first": 1, "every": 2, "std": 1e-9}}))
    assert np.ravel(result["twin"]["truth"]).tolist() == [8, 3, 2.75, 4.6875]
    assert result["observations"][0]["time"] == [1, 3]
    assert result["observations"][0]["value"] == pytest.approx([0.75, 1.171875])


def test_a_twin_has_its_own_options(run_job):
    job = {"model": {"type": "lorenz63"}, "window": {"dt": 0.1, "steps": 3},
           "background": {"std": 1}, "observations": {"std": 1}, "twin": {"start": 5}}
    coarse, fine, mixed = (run_job(changed(job, changes))["twin"]["truth"] for changes in
                           ({}, {"/model/substeps": 8}, {"/twin/model": {"substeps": 8}}))
    assert mixed == fine != coarse
