"""Parameters and inputs that are fields, against dense algebra."""
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "clients/python"))
import assimd as package  # noqa: E402

STEPS = 4


def source_case(size=12, **method):
    """A tracer on a ring, with an unknown source, a known wind and an unknown offset."""
    random = np.random.default_rng(size)
    wind, values = random.random((STEPS, size)) / 2, random.normal(size=(STEPS, size // 2))
    job = {"model": {"type": "map", "states": [{"name": "c", "size": size, "boundary": "periodic"}],
                     "parameters": {"b": {"value": 0, "std": 0.3},
                                    "e": {"size": size, "value": 0.2, "std": 0.5,
                                          "correlation": {"type": "exponential", "length": 2}}},
                     "inputs": {"u": {"size": size, "boundary": "periodic", "values": wind}},
                     "equations": {"c": "c - u*c + u[i-1]*c[i-1] + e + b"}},
           "window": {"steps": STEPS}, "background": {"mean": 0, "std": 0},
           "observations": [{"indices": list(range(0, size, 2)), "first": 1, "std": 0.4,
                             "values": values}],
           "method": {"name": "4dvar", **method}}
    response, rows = np.zeros((size, size + 1)), []
    for u in wind:
        response += np.roll(u[:, None] * response, 1, 0) - u[:, None] * response
        response += np.c_[np.eye(size), np.ones(size)]
        rows.append(response[::2] / 0.4)
    rows, prior = np.vstack(rows), np.zeros((size + 1, size + 1))
    prior[:-1, :-1] = 0.25 * np.exp(-abs(np.subtract.outer(range(size), range(size))) / 2)
    prior[-1, -1] = 0.09
    covariance = np.linalg.inv(np.linalg.inv(prior) + rows.T @ rows)
    centre = np.r_[[0.2] * size, 0]
    mean = centre + covariance @ rows.T @ (values.ravel() / 0.4 - rows @ centre)
    return job, mean, np.sqrt(np.diag(covariance))


def estimates(result, key):
    return np.r_[result["parameters"]["e"][key], result["parameters"]["b"][key]]


@pytest.mark.parametrize("method", [
    {}, {"solver": "rpcg"}, {"name": "kalman_filter"}, {"name": "kalman_smoother"},
    {"name": "etkf"}, {"name": "lm_enks"}, {"name": "ienks"},
    {"name": "letkf", "localization": {"radius": 1e9}}])
def test_a_linear_field_has_the_exact_posterior(run_job, method):
    job, mean, std = source_case(**method)
    result = run_job(job)
    assert_allclose(estimates(result, "value"), mean, atol=1e-4)
    assert_allclose(estimates(result, "std"), std, rtol=1e-4)
    assert result["parameter_fields"][0]["shape"] == [12]
    assert len(result["analysis"]["mean"][0]) == 12
    assert result["parameter_correlation"]["names"] == ["b"]


def test_a_large_field_has_sampled_errors_in_little_memory(run_job):
    job, mean, std = source_case(1500, solver="rpcg")
    result = run_job(job)
    assert_allclose(estimates(result, "value"), mean, atol=5e-3)
    assert np.median(estimates(result, "std") / std) == pytest.approx(1, abs=0.03)
    assert result["parameters"]["b"]["std"] == pytest.approx(std[-1], rel=1e-4)
    assert result["resources"]["solver_bytes"] < 8 * 1500**2 / 2


def test_localisation_leaves_the_far_points_of_a_field_alone(run_job):
    job, _, _ = source_case(40, name="letkf", members=10, localization={"radius": 3})
    job["observations"] = [{"indices": [20], "first": 2, "values": [3], "std": 0.1}]
    moved = abs(np.array(run_job(job)["parameters"]["e"]["value"]) - 0.2) > 1e-9
    assert list(np.flatnonzero(moved)) == [18, 19, 20, 21, 22]


def test_a_log_normal_field_is_observed_directly_too(run_job):
    depth, flows = np.arange(1.0, 7), np.array([0.5, 2.5, 1, 6, 2, 9])
    job = {"model": {"type": "map", "states": [{"name": "q", "size": [2, 3]}],
                     "parameters": {"k": {"size": [2, 3], "value": 1, "log_std": [0.5] * 6},
                                    "depth": {"size": [2, 3], "value": depth}},
                     "equations": {"q": "k*depth + k[0,1]"}},
           "window": {"steps": 1}, "background": {"mean": 0, "std": 0},
           "observations": [{"first": 1, "values": [flows], "std": 0.3},
                            {"of": "k", "indices": [4], "values": [0.7], "std": 0.1}]}
    fit = least_squares(lambda v: np.r_[v / 0.5, (np.exp(v) * depth + np.exp(v[1]) - flows) / 0.3,
                                        (np.exp(v[4]) - 0.7) / 0.1], np.zeros(6), ftol=1e-14)
    found = run_job(job)["parameters"]
    assert list(found) == ["k"]
    assert_allclose(found["k"]["value"], np.exp(fit.x), rtol=1e-3)
    assert_allclose(found["k"]["std"],
                    np.exp(fit.x) * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))), rtol=1e-3)


@pytest.mark.parametrize("integrator", ["rk4", "implicit", "adaptive"])
@pytest.mark.parametrize("interpolation, total", [("hold", [2, 4]), ("linear", [4, 10])])
def test_a_field_input_is_sorted_and_bridges_a_missing_row(run_job, integrator, interpolation,
                                                           total):
    wind = {"size": 2, "time": [2, 1, 0], "values": [[3, 8], [None, None], [1, 2]],
            "interpolation": interpolation}
    job = {"model": {"type": "ode", "states": [{"name": "x", "size": 2}, "y"],
                     "inputs": {"u": wind},
                     "equations": {"x": "u", "y": "u[1]"}, "integrator": integrator},
           "window": {"steps": 2}, "background": {"mean": 0, "std": 0},
           "observations": [{"of": "y", "values": [0], "std": 1}]}
    assert_allclose(run_job(job)["analysis"]["mean"][-1], [*total, total[1]], rtol=1e-7)


def test_a_twin_has_a_true_field(run_job):
    job, _, _ = source_case()
    truth = np.sin(np.arange(12))
    job["model"]["parameters"]["b"] = 0
    job |= {"observations": [{"std": 1e-3}], "twin": {"parameters": {"e": truth}}}
    assert_allclose(run_job(job)["parameters"]["e"]["value"], truth, atol=5e-3)


@pytest.mark.parametrize("change, message", [
    (lambda job: job["model"]["parameters"]["e"].update(value=[1, 2]), "/parameters/e/value"),
    (lambda job: job["model"]["parameters"]["e"].update(min=0.5), "point 0 must lie between"),
    (lambda job: job["model"]["parameters"]["e"].update(size=1e12), "memory"),
    (lambda job: job["model"]["parameters"]["e"].update(size=11), '"e" has 11 points'),
    (lambda job: job["model"]["parameters"]["b"].update(spacing=2), "only a field has it"),
    (lambda job: job["model"]["inputs"]["u"].update(values=[[1] * 11 + [None]] * 4), "lacks 1 of"),
    (lambda job: job["model"]["equations"].update(c="u(t - 1)"), "only at the time t"),
    (lambda job: job["method"].update(parameters="marginal"), 'only under "joint"'),
    (lambda job: job["method"].update(name="3dvar"), "3dvar does not estimate")])
def test_refusals(invoke, change, message):
    job, _, _ = source_case()
    change(job)
    process = invoke("run", job)
    assert process.returncode and message in process.stderr


def test_a_field_reaches_every_format(invoke, run_job, tmp_path):
    job = json.loads((ROOT / "schemas/examples/emission.json").read_text())
    job["output"]["quantiles"] = [0.025, 0.5]
    result = run_job(job)
    fit = {key: np.reshape(numbers, (-1, 8, 10)).squeeze()
           for key, numbers in result["parameters"]["emission"].items()}
    assert_allclose(fit["value"], job["twin"]["parameters"]["emission"], atol=0.2)
    assert invoke("run", job, "-o", tmp_path / "out.nc").returncode == 0
    for dataset in xarray.load_dataset(tmp_path / "out.nc"), package.Result(result).to_xarray():
        assert_allclose(dataset.emission, fit["value"])
        assert_allclose(dataset.emission_std, fit["std"])
        assert_allclose(dataset.emission_upper, fit["value"] + 1.959964 * fit["std"], rtol=1e-6)
        assert_allclose(dataset.emission_lower, fit["quantiles"][0])
    summary = invoke("run", job, "--format", "summary.csv").stdout
    assert f"parameters/emission/value/22,{fit['value'][2, 2]}" in summary


def test_fields_take_the_grid_and_mask_of_a_file(run_job):
    wind = np.arange(12.0).reshape(2, 2, 3)
    wind[:, 1, 0] = np.nan
    file = xarray.Dataset({"u": (("time", "y", "x"), wind),
                           "a": (("x", "y"), wind[0].T),
                           "turned": (("time", "x", "y"), wind.transpose(0, 2, 1))},
                          {"time": [0, 1], "y": [0, 5], "x": [0, 1, 3]}).to_netcdf()
    grid = {"grid": {"file": "sea.nc", "variable": "u"}}
    job = {"model": {"type": "map", "states": [{"name": "c", **grid}],
                     "parameters": {"k": {**grid, "value": 1, "log_std": 1,
                                          "correlation": {"type": "soar", "length": 1}},
                                    "a": {**grid, "value": {"file": "sea.nc", "variable": "a"}}},
                     "inputs": {"u": {**grid, "file": "sea.nc", "time": "time",
                                      "values": "turned"}},
                     "equations": {"c": "k*u + a - 3*i - j"}},
           "window": {"steps": 2}, "background": {"mean": 0, "std": 0},
           "observations": [{"of": "c", "indices": [0, 1, 2, 4, 5], "first": 2, "std": 1e-3,
                             "values": [[12, 14, 16, 20, 22]]}]}
    found = run_job(job, files={"sea.nc": file})["parameters"]["k"]
    assert_allclose(np.array(found["value"], float), [2, 2, 2, np.nan, 2, 2], rtol=1e-5)
