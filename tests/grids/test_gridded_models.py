"""Equations on three axes and around masked points, and observations that move."""
import json

import numpy as np
import pytest
from gridded import floats, write
from numpy.testing import assert_allclose

LAPLACIAN = "c[i+1,j,k] + c[i-1,j,k] + c[i,j+1,k] + c[i,j-1,k] + c[i,j,k+1] + c[i,j,k-1] - 6*c"


def one_step(state, equation, mean, **model):
    return {"model": {"type": "map", "states": [state], "equations": {"c": equation}, **model},
            "window": {"steps": 1}, "background": {"mean": mean, "std": 0.1},
            "observations": {"of": "mean(c)", "steps": [0], "values": [0], "std": 1e9}}


def test_a_third_index(run_job, invoke):
    c = np.random.default_rng(0).normal(size=(3, 4, 5))
    job = one_step({"name": "c", "size": c.shape, "boundary": ["edge", "zero", "periodic"]},
                   "c[i+1,j-1,k+2] + i + 10*j + 100*k + c[2,1,3]*c[0,j,k] + mean(c[1,j,k])", c)
    padded = np.pad(c[[1, 2, 2]], [(0, 0), (1, 0), (0, 0)])[:, :4]
    i, j, k = np.indices(c.shape)
    expected = np.roll(padded, -2, 2) + i + 10 * j + 100 * k + c[2, 1, 3] * c[0] + c[1].mean()
    assert_allclose(run_job(job)["analysis"]["mean"][1], expected.ravel(), atol=1e-9)
    assert invoke("check", job).returncode == 0


def test_a_parameter_may_be_called_k(run_job):
    job = one_step({"name": "c", "size": [2, 2, 2], "boundary": "periodic"}, "k*c[i,j,k+1]",
                   np.arange(8), parameters={"k": 3})
    assert_allclose(run_job(job)["analysis"]["mean"][1], 3 * (np.arange(8) ^ 1), atol=1e-9)


@pytest.fixture
def basin(tmp_path):
    random = np.random.default_rng(1)
    c = np.where(random.random((3, 5, 8)) < 0.3, np.nan, random.uniform(1, 2, (3, 5, 8)))
    write(tmp_path / "c.nc",
          {"depth": [0, 5, 20], "lat": np.arange(5), "lon": np.arange(0, 360, 45)},
          c=("depth lat lon", c))
    return c


STORED = {"file": "c.nc", "variable": "c"}


def test_a_masked_neighbour_is_a_closed_edge(run_job, invoke, basin):
    job = one_step({"name": "c", "grid": STORED, "min": 0.01}, f"log(c) + 9 + {LAPLACIAN}", STORED)
    padded = np.pad(basin, [(1, 1), (1, 1), (0, 0)], "edge")
    padded = np.pad(padded, [(0, 0), (0, 0), (1, 1)], "wrap")
    flow = sum(np.nan_to_num(np.roll(padded, way, axis)[1:-1, 1:-1, 1:-1] - basin)
               for axis in range(3) for way in (1, -1))
    result = run_job(job)
    assert_allclose(floats(result["analysis"]["mean"][1]), (np.log(basin) + 9 + flow).ravel())
    assert result["observations"][0]["fitted"] == pytest.approx([np.nanmean(basin)])
    report = json.loads(invoke("check", job, "--format", "json").stdout)
    assert all(entry["passed"] for entry in report["derivatives"])


@pytest.mark.parametrize("integrator", ["rk4", "implicit", "adaptive"])
def test_diffusion_keeps_what_a_basin_holds(run_job, basin, integrator):
    job = one_step({"name": "c", "grid": STORED}, f"0.1*({LAPLACIAN})", STORED, type="ode",
                   integrator=integrator)
    after = floats(run_job(job)["analysis"]["mean"][1])
    assert np.nansum(after) == pytest.approx(np.nansum(basin))
    assert np.nanstd(after) < 0.9 * np.nanstd(basin)


@pytest.mark.parametrize("of", ["c", "c^2 + c[i,j+1]"])
@pytest.mark.parametrize("method", ["4dvar", {"name": "4dvar", "memory": "checkpoint"}, "3dvar",
                                    "kalman_smoother", "etkf", "lm_enks"], ids=str)
def test_a_moving_sensor_is_a_stream_for_each_place(run_job, method, of):
    places, values = [[0.5, 2.2], [3.1, 0.4], [2, 5.5], [1.7, 1]], [1.2, 0.8, 1.5, 0.9]
    job = {"model": {"type": "map", "states": [{"name": "c", "size": [3, 4], "spacing": 2,
                                                "boundary": "periodic"}],
                     "equations": {"c": "0.8*c + 0.2*c[i,j-1]"}},
           "window": {"steps": 3}, "background": {"mean": 0.7, "std": 0.2},
           "model_error": {"std": 0.05}, "method": method}
    moving = run_job({**job, "observations": {"of": of, "values": values, "std": 0.3,
                                              "at": dict(zip("ij", np.transpose(places)))}})
    fixed = run_job({**job, "observations": [
        {"of": of, "positions": [place], "steps": [step], "values": [value], "std": 0.3}
        for step, (place, value) in enumerate(zip(places, values))]})
    assert_allclose(moving["analysis"]["mean"], fixed["analysis"]["mean"], atol=1e-5)


@pytest.mark.parametrize("method", ["4dvar", "3dvar", "kalman_smoother", "etkf"])
def test_masked_points_are_not_observed(run_job, basin, method):
    job = {**one_step({"name": "c", "grid": STORED}, "c", STORED), "method": method}
    twin = run_job({**job, "observations": {"of": "c", "std": 0.1}, "twin": {}})
    given = run_job({**job, "observations": {"values": [np.full(basin.size, 1.5)], "std": 1}})
    assert twin["diagnostics"]["observations"] == 2 * np.isfinite(basin).sum()
    errors = floats(twin["analysis"]["mean"]) - floats(twin["twin"]["truth"])
    assert twin["twin"]["rmse"] == pytest.approx(np.sqrt(np.nanmean(errors ** 2, 1)).mean())
    assert given["diagnostics"]["observations"] == np.isfinite(basin).sum()
    assert any("at masked points" in warning for warning in given["warnings"])
