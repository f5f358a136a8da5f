"""Experiments, against closed forms and dense Gaussian likelihoods."""
import io
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from dense_problem import jacobian
from scipy.optimize import least_squares, minimize
from scipy.stats import multivariate_normal

ROOT = Path(__file__).resolve().parents[2]
HOURS = np.arange(6.0)
NAMES = ["north", "b,2", "=c", "ünï"]
HEAT = np.array([20.0, 30, 25, 35])


def table(columns):
    def cell(value):
        return f'"{value}"' if isinstance(value, str) else repr(float(value))
    return "\n".join([",".join(columns), *(",".join(map(cell, row))
                                           for row in zip(*columns.values()))]) + "\n"


def decay(k, q, gains):
    return gains[:, None] * np.exp(-k * np.exp(q * (HEAT[:, None] - 20)) * HOURS)


SIGNAL = (decay(0.15, 0.05, np.array([5.0, 7, 6, 9]))
          + 0.1 * np.random.default_rng(1).normal(size=(4, 6)))
# The wells' rows are interleaved.
PLATE = {"plate.csv": table({"well": NAMES * 6, "celsius": np.tile(HEAT, 6),
                             "hour": np.repeat(HOURS, 4), "signal": SIGNAL.T.ravel()})}


def plate(gain=None, state="x", stream=None, **method):
    return {"model": {"type": "ode", "states": [state], "substeps": 16,
                      "equations": {"x": "-k*exp(q*(heat - 20))*x"},
                      "parameters": {"k": {"value": 0.1, "estimate": True},
                                     "q": {"value": 0.03, "estimate": True},
                                     "heat": {"column": "celsius"},
                                     "gain": {"value": 6, "each": True, **(gain or {})}}},
            "window": {"dt": 1, "end": 5}, "background": {"mean": 1, "std": 0},
            "observations": [{"of": "gain*x", "file": "plate.csv", "time": "hour",
                              "values": "signal", "std": 0.1, **(stream or {})}],
            "experiments": {"by": "well"}, "method": {"name": "4dvar", **method}}


def plate_fit(upper=np.inf):
    fit = least_squares(lambda p: (decay(p[0], p[1], p[2:]) - SIGNAL).ravel() / 0.1,
                        [0.1, 0.03, 6, 6, 6, 6], bounds=(-np.inf, [np.inf] * 2 + [upper] * 4),
                        xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return fit, np.linalg.inv(fit.jac.T @ fit.jac)


def estimates(result, key, shared, own):
    return ([result["parameters"][name][key] for name in shared]
            + [e["parameters"][own][key] for e in result["experiments"]])


@pytest.mark.parametrize("options, error", [({}, 1e-5), ({"solver": "direct"}, 0.02)])
def test_own_parameters_without_a_prior_are_those_of_one_regression(run_job, options, error):
    result = run_job(plate(**options), files=PLATE)
    fit, covariance = plate_fit()
    assert [e["name"] for e in result["experiments"]] == NAMES
    assert list(result["parameters"]) == ["k", "q"]
    assert result["cost"]["total"] == pytest.approx(fit.cost, abs=1e-4)
    std = np.sqrt(np.diag(covariance))
    assert np.abs((estimates(result, "value", "kq", "gain") - fit.x) / std).max() < 0.01
    assert estimates(result, "std", "kq", "gain") == pytest.approx(std, rel=error)
    score = -fit.cost - 24 * np.log(0.1 * np.sqrt(2 * np.pi))
    assert result["scores"] == pytest.approx({"log_likelihood": score, "aic": 4 - 2 * score},
                                             abs=1e-3)
    slopes = jacobian(lambda p: decay(p[0], p[1], np.ones(4))[3], fit.x)
    assert np.ravel(result["experiments"][3]["analysis"]["std"]) == pytest.approx(
        np.sqrt(np.diag(slopes @ covariance @ slopes.T)), rel=max(error, 1e-4), abs=1e-9)


def test_a_bound_holds_an_experiments_own_parameter(run_job):
    result = run_job(plate({"max": 8}), files=PLATE)
    fit, _ = plate_fit(8)
    assert estimates(result, "value", "kq", "gain") == pytest.approx(fit.x, rel=1e-4)
    assert result["warnings"][0].startswith('in the experiment "ünï": the parameter gain lies on')


def test_a_shared_noise_factor_keeps_the_degrees_of_freedom(run_job):
    result = run_job(plate(stream={"estimate": True}), files=PLATE)
    factor = np.sqrt(2 * plate_fit()[0].cost / (24 - 6))
    assert result["noise"]["observations"] == pytest.approx([factor], rel=1e-6)
    assert result["experiments"][2]["noise"]["observations"] == pytest.approx([factor], rel=1e-6)


def test_bounds_that_bind_the_states_are_kept(run_job):
    job = plate(state={"name": "x", "max": 1.1})
    job["model"]["parameters"]["gain"] = 7
    job["background"]["std"] = 0.3
    result = run_job(job, files=PLATE)
    fit = least_squares(lambda p: np.r_[(decay(p[0], p[1], 7 * p[2:]) - SIGNAL).ravel() / 0.1,
                                        (p[2:] - 1) / 0.3],
                        [0.1, 0.03, 1, 1, 1, 1], bounds=(-1, 1.1))
    assert result["experiments"][3]["analysis"]["mean"][0] == pytest.approx([1.1])
    assert result["cost"]["total"] == pytest.approx(fit.cost, abs=0.05)


def test_a_gate_drops_an_outlier_of_one_experiment(run_job):
    lines = PLATE["plate.csv"].splitlines()
    spoilt, gap = ("\n".join([*lines[:10], lines[10].rsplit(",", 1)[0] + end, *lines[11:]])
                   for end in (",30", ","))
    gated = run_job(plate(stream={"reject_beyond": 5}), files={"plate.csv": spoilt})
    clean = run_job(plate(), files={"plate.csv": gap})
    assert gated["parameters"]["k"]["value"] == pytest.approx(clean["parameters"]["k"]["value"])


def walks(count=5):
    random = np.random.default_rng(2)
    return (np.cumsum(0.3 * random.normal(size=(count, 6)), axis=1)
            + 0.2 * random.normal(size=(count, 6))
            + (1 + 0.8 * random.normal(size=(count, 1))) * HOURS)


def population(method, model_error):
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "x + b_i"},
                      "parameters": {"b": {"value": 0.5, "estimate": True},
                                     "spread": {"value": 1, "estimate": True, "scale": "log"},
                                     "b_i": {"each": True, "value": "b", "std": "spread"}}},
            "window": {"steps": 5}, "background": {"mean": 0, "std": 0.5},
            **({"model_error": {"std": model_error}} if model_error else {}),
            "experiments": [{"observations": [{"values": y, "std": 0.3}]} for y in walks()],
            "method": method}


@pytest.mark.parametrize("method, model_error", [
    ("4dvar", 0), ({"name": "4dvar", "solver": "direct"}, 0), ("4dvar", 0.3),
    ("kalman_filter", 0.3), ("kalman_smoother", 0)])
def test_random_effects_have_the_exact_likelihood_of_a_linear_model(run_job, method, model_error):
    fixed = 0.25 + 0.09 * np.eye(6) + model_error**2 * np.minimum.outer(HOURS, HOURS)

    def cost(p):
        return -multivariate_normal(p[0] * HOURS, fixed + np.exp(2 * p[1]) * np.outer(
            HOURS, HOURS)).logpdf(walks()).sum()
    best = minimize(cost, [0.5, 0], tol=1e-10)
    steps = 1e-3 * np.eye(2)
    std = np.sqrt(np.diag(np.linalg.inv([[
        sum(s * t * cost(best.x + s * u + t * v) for s in (1, -1) for t in (1, -1)) / 4e-6
        for u in steps] for v in steps])))
    result = run_job(population(method, model_error))
    b, spread = best.x[0], np.exp(best.x[1])
    assert result["diagnostics"]["parameters"] == "marginal"
    assert result["scores"]["log_likelihood"] == pytest.approx(-best.fun, abs=1e-4)
    assert [result["parameters"][n]["value"] for n in ("b", "spread")] == pytest.approx(
        [b, spread], abs=3e-3)
    assert [result["parameters"][n]["std"] for n in ("b", "spread")] == pytest.approx(
        std * [1, spread], rel=0.03)
    weights = np.linalg.solve(fixed, HOURS)
    variance = 1 / (weights @ HOURS + spread**-2)
    assert estimates(result, "value", [], "b_i") == pytest.approx(
        variance * (walks() @ weights + b / spread**2), abs=1e-3)
    assert estimates(result, "std", [], "b_i") == pytest.approx([np.sqrt(variance)] * 5, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"solver": "direct"}])
def test_a_marginal_fit_maximises_over_an_own_parameter_with_no_prior(run_job, options):
    job = population({"name": "4dvar", "parameters": "marginal", **options}, 0)
    job["model"]["parameters"] = {"b_i": {"each": True, "value": 1}}
    covariance = 0.25 + 0.09 * np.eye(6)
    weights = np.linalg.solve(covariance, HOURS)
    residuals = walks() - np.outer(walks() @ weights / (weights @ HOURS), HOURS)
    assert run_job(job)["scores"]["log_likelihood"] == pytest.approx(
        multivariate_normal(cov=covariance).logpdf(residuals).sum(), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"solver": "direct"}])
def test_an_entry_replaces_parameters_by_expressions_of_the_jobs(run_job, options):
    def predict(p):
        return np.array([np.exp(-p[0] * HOURS), 3 * p[1] * np.exp(-2 * p[0] * p[1] * HOURS)])
    y = predict([0.3, 0.7]) + 0.02 * np.random.default_rng(3).normal(size=(2, 6))
    job = {"model": {"type": "map", "states": ["x"], "equations": {"x": "x*exp(-k*E)"},
                     "parameters": {"k": {"value": 0.2, "estimate": True}, "E": 1, "x0": 1,
                                    "kept": {"value": 1, "estimate": True}}},
           "window": {"steps": 5}, "background": {"mean": "x0"},
           "method": {"name": "4dvar", **options},
           "experiments": [{"observations": [{"values": y[0], "std": 0.02}]},
                           {"parameters": {"E": "2*E*kept", "x0": "3*E*kept"},
                            "observations": [{"values": y[1], "std": 0.02}]}]}
    fit = least_squares(lambda p: (predict(p) - y).ravel() / 0.02, [0.2, 1])
    result = run_job(job)
    assert [p["value"] for p in result["parameters"].values()] == pytest.approx(fit.x, rel=1e-4)
    assert [p["std"] for p in result["parameters"].values()] == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))), rel=0.01)


@pytest.mark.parametrize("method", ["kalman_smoother", "etkf", "3dvar", "4dvar"])
def test_experiments_that_share_nothing_are_separate_jobs(run_job, method):
    job = population(method, 0 if method == "3dvar" else 0.3)
    job["model"]["parameters"] = {"b_i": 1}
    job["output"] = {"forecast_steps": 2}
    job["experiments"][1]["parameters"] = {"b_i": 2}
    together = run_job(job)
    job["model"]["parameters"] = {"b_i": 2}
    job["observations"] = job.pop("experiments")[1]["observations"]
    alone = run_job(job)
    for key in ("analysis", "forecast", "observations"):
        assert together["experiments"][1][key] == alone[key]


def test_by_splits_each_table_with_the_column_and_ends_each_window(run_job):
    files = {"y.csv": "id,t,y\nb,1,1\na,2,1\nb,3,1\n", "z.csv": "id,t,z\na,5,2\n",
             "doses.csv": "id,t,amount\na,1,10\nb,0.5,3\nb,2,4\nc,1,1\n",
             "u.csv": "t,u\n0,1\n9,1\n"}
    result = run_job({
        "model": {"type": "ode", "states": ["x"], "equations": {"x": "u"},
                  "inputs": {"u": {"file": "u.csv", "time": "t", "values": "u"}},
                  "events": [{"file": "doses.csv", "time": "t", "covariates": {"d": "amount"},
                              "set": {"x": "x + d"}}]},
        "window": {"start": 0}, "background": {"mean": 0}, "experiments": {"by": "id"},
        "observations": [{"file": f"{n}.csv", "time": "t", "values": n, "std": 9} for n in "yz"]},
        files=files)
    rows = {e["name"]: (e["analysis"]["time"], np.ravel(e["analysis"]["mean"]).round(6).tolist())
            for e in result["experiments"]}
    assert rows == {"b": ([0, 1, 3], [0, 4, 10]), "a": ([0, 2, 5], [0, 12, 15])}
    assert any('doses.csv has rows that are not' in w and '"c"' in w for w in result["warnings"])


def test_dated_experiments_keep_their_own_time_and_dates(run_job):
    result = run_job({
        "model": {"type": "map", "states": ["x"], "equations": {"x": "t"}},
        "background": {"mean": 0},
        "experiments": [{"window": {"start": start, "unit": "days", "steps": 2}}
                        for start in ("2024-03-01", "2024-03-11")]})
    first, second = (e["analysis"] for e in result["experiments"])
    assert second["date"] == ["2024-03-11", "2024-03-12", "2024-03-13"]
    assert second["mean"] == first["mean"]


@pytest.mark.parametrize("job", [plate(starts=9), population("4dvar", 0), population("4dvar", 0.3),
                                 population("kalman_filter", 0.3)])
def test_the_number_of_threads_changes_nothing(run_job, job):
    one, three = ({**run_job(job, "--threads", n, files=PLATE), "resources": None} for n in (1, 3))
    assert json.dumps(one) == json.dumps(three)


def changed(job, path, value):
    *above, last = path
    owner = job
    for key in above:
        owner = owner[key]
    owner[last] = value
    return job


@pytest.mark.parametrize("path, value, words", [
    (["experiments"], {"by": "wel"}, '/experiments/by: no stream reads a table that has'),
    (["experiments"], [{}], '/heat/column: it needs "experiments" with "by"'),
    (["model", "parameters", "heat"], {"column": "hour"},
     '/heat/column: in the experiment "north": the column has both 0 and 1'),
    (["model", "parameters", "gain"], {"each": True, "value": "k"}, "only a random effect"),
    (["model", "parameters", "gain"], {"each": True, "value": 1, "std": "gain"},
     "/gain/std: only shared parameters"),
    (["model", "parameters", "gain"], {"each": True, "value": 1, "std": "-k"}, "must be above 0"),
    (["method"], "kalman_filter", "/gain: an experiment's own parameter"),
    (["cycle"], {"steps": 2}, "/k: a cycle cannot estimate a parameter that experiments share"),
    (["twin"], {}, "a twin has one truth")])
def test_a_faulty_column_job_is_refused(refusal, path, value, words):
    assert words in refusal(changed(plate(), path, value), files=PLATE)


@pytest.mark.parametrize("path, value, words", [
    (["experiments", 2, "name"], "1", "/experiments/2/name: another experiment has"),
    (["experiments", 2, "parameters"], {"b": 1}, "/experiments/2/parameters/b: in the experiment "
     '"3": b is estimated'),
    (["experiments", 3, "observations", 0, "time"], [7, 8, 9, 10, 11, 12],
     '/experiments/3/observations/0: in the experiment "4": all 6 rows'),
    (["experiments"], [], "there are 0 experiments")])
def test_a_faulty_entry_is_named(refusal, path, value, words):
    assert words in refusal(changed(population("4dvar", 0), path, value))


def test_an_ensemble_cannot_share_a_parameter(refusal):
    job = population("etkf", 0)
    job["model"]["parameters"] = {"b_i": {"value": 1, "std": 1}}
    assert "/b_i: the method etkf cannot estimate a parameter that experiments" in refusal(job)


@pytest.mark.parametrize("method", ["4dvar", {"name": "4dvar", "parameters": "marginal"},
                                    "kalman_filter"])
def test_a_run_that_fails_names_its_experiment(refusal, method):
    job = population(method, 0)
    job["model"].update(equations={"x": "x + b*sqrt(c)"},
                        parameters={"b": {"value": 1, "std": 1}, "c": 1})
    job["experiments"][3]["parameters"] = {"c": -1}
    assert 'in the experiment "4": the model gave' in refusal(job, status=1)


def test_every_format_is_a_long_table(run_job, invoke, tmp_path, monkeypatch):
    import pandas
    import xarray
    monkeypatch.syspath_prepend(ROOT / "clients/python")
    import assimd
    job = {**plate(), "output": {"forecast_steps": 1}}
    data = run_job(job, files=PLATE)
    x = np.concatenate([np.ravel(e[phase]["mean"]) for e in data["experiments"]
                        for phase in ("analysis", "forecast")])
    gains = np.repeat(estimates(data, "value", [], "gain"), 7)
    assert invoke("run", job, "--output", tmp_path / "out.nc").returncode == 0
    saved, client = xarray.load_dataset(tmp_path / "out.nc"), assimd.Result(data)
    text = pandas.read_csv(io.StringIO(invoke("run", job, "--format", "csv").stdout))
    text["experiment"] = text["experiment"].str.removeprefix("'")
    for rows in (text, saved, client.to_dataframe().reset_index(), client.to_xarray()):
        assert list(np.array(rows["experiment"])) == list(np.repeat(NAMES, 7))
        assert np.array(rows["time"]) == pytest.approx(np.tile(np.arange(7), 4))
        assert np.array(rows["x"]) == pytest.approx(x)
        assert np.array(rows["gain"]) == pytest.approx(gains)
    for names, values in [(saved["observations_experiment"], saved["observations_value"]),
                          client.observations().query("phase == 'analysis'")[
                              ["experiment", "value"]].T.values]:
        assert list(np.array(names)) == list(np.repeat(NAMES, 6))
        assert np.array(values, float) == pytest.approx(SIGNAL.ravel())


def test_totals_are_summed_in_each_experiment(run_job):
    result = run_job({
        "model": {"type": "ode", "states": ["x"], "equations": {"x": "a*c"},
                  "parameters": {"a": {"value": 3, "estimate": True}, "c": 1}},
        "window": {"end": 4}, "background": {"mean": 0}, "experiments": [
            {"observations": [{"of": "x", "time": [4], "values": [8], "std": 1}]},
            {"parameters": {"c": "a"}, "observations": [
                {"of": "x", "aggregate": "sum", "time": [2, 4], "values": [8, 24], "std": 1}]}]})
    assert result["parameters"]["a"]["value"] == pytest.approx(2)
    assert np.ravel(result["experiments"][1]["analysis"]["mean"]) == pytest.approx(4 * HOURS[:5])


def test_the_example_finds_what_was_simulated(run_job):
    folder = ROOT / "schemas/examples/population"
    result = run_job((folder / "job.json").read_text(),
                     files={"trial.csv": (folder / "trial.csv").read_text()})
    jsonschema.validate(result, json.loads((ROOT / "schemas/result.json").read_text()))
    assert result["warnings"] == []
    for fit, truth in zip(result["parameters"].values(), [1.2, 4, 30, 0.3, 0.2, 0.1], strict=True):
        assert abs(fit["value"] - truth) < 3 * fit["std"] < 0.7 * truth
