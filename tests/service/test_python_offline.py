"""The client's analyze() and calibrate(), against a real daemon and the Kalman formulas."""
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import pytest
import xarray
from live_daemon import ROOT
from numpy.testing import assert_allclose

sys.path.insert(0, str(ROOT / "clients/python"))
import assimd as package  # noqa: E402


@pytest.fixture
def client(daemon):
    return package.Client(daemon.url)


def kalman_mean(rows, seen, value, std):
    covariance = np.cov(rows.T)
    gain = covariance[:, seen] / (covariance[seen, seen] + std**2)
    return rows.mean(0) + gain * (value - rows[:, seen].mean())


def test_an_array_is_updated_in_its_shape(client):
    members = np.random.default_rng(0).normal(size=(9, 2, 3))
    updated = client.analyze(members, {"of": "x[1,0]", "values": [2], "std": 0.5})
    assert updated.shape == members.shape
    assert_allclose(updated.mean(0).ravel(), kalman_mean(members.reshape(9, 6), 3, 2, 0.5))
    with pytest.warns(package.ResultWarning):
        bounded = client.analyze({"a": members[:, 0, 0]}, {"values": [-9], "std": 0.1},
                                 states={"a": {"min": -3}})
    assert bounded["a"].min() == -3


def test_a_dataset_keeps_its_layout_mask_and_other_variables(client):
    values = np.random.default_rng(1).normal(size=(4, 8, 3))
    values[1, :, 1] = np.nan
    dataset = xarray.Dataset(
        {"sst": (("lon", "run", "lat"), values, {"units": "K"}), "depth": ("lat", [1, 2, 3]),
         "bias": ("run", values[0, :, 0])},
        {"lon": ("lon", [0, 10, 20, 90], {"units": "degrees_east"}), "run": list("abcdefgh"),
         "lat": ("lat", [-5, 0, 5], {"units": "degrees_north"})})
    buoy = {"of": "sst", "at": {"lat": [5], "lon": [10]}, "values": [1.5], "std": 0.3}
    updated = client.analyze(dataset, buoy, member="run", localization={"radius": 3000})
    assert updated.sst.dims == dataset.sst.dims and updated.sst.units == "K"
    assert updated.depth.identical(dataset.depth) and updated.sst[1, :, 1].isnull().all()
    assert_allclose(updated.sst[3], values[3])
    assert float(updated.sst[1, :, 2].mean()) == pytest.approx(
        kalman_mean(values[:, :, 2].T, 1, 1.5, 0.3)[1])
    assert client.analyze(dataset.sst, buoy, member="run").dims == dataset.sst.dims


@pytest.mark.parametrize("index", [None, [7, 3]])
def test_the_index_of_a_table_of_observations_is_no_time(client, index):
    members = np.random.default_rng(2).normal(size=(9, 4))
    table = pandas.DataFrame({"i": [1, 1], "value": [0.5, 1.5], "std": 0.5 * 2**0.5}, index)
    updated = client.analyze(members, {"of": "x", "at": {"i": table.i}, "values": table.value,
                                       "std": table["std"]})
    assert_allclose(updated.mean(0), kalman_mean(members, 1, 1, 0.5))


def test_what_is_masked_is_never_taken_for_its_fill_value(client):
    with pytest.raises(package.InvalidJob, match="missing values"):
        client.analyze(np.ma.masked_equal([[1, -999], [2, -999]], -999),
                       {"of": "x[0]", "values": [1], "std": 1})
    found = client.calibrate(lambda p: [p["a"]] * 2, {"a": {"value": 0, "std": 1}},
                             np.ma.masked_equal([2, -999], -999), 1, members=400, progress=False)
    assert found.mean["a"] == pytest.approx(1, abs=0.15)


def test_each_entry_of_a_parameter_may_have_its_own_bounds(client):
    prior = {"value": [1, 1], "log_std": 1, "min": [0, 0.9], "max": [1.1, 9]}
    found = client.calibrate(lambda p: p["k"], {"k": prior}, [1, 1], 1, progress=False)
    assert [found.members["k"][:, 0].max(), found.members["k"][:, 1].min()] == pytest.approx(
        [1.1, 0.9], abs=0.02)


def test_calibration_finds_the_linear_posterior(client, capsys):
    design = np.c_[np.ones(6), np.arange(6)]
    values = np.array([1.2, 1.9, np.nan, 4.2, 4.8, 6.1])
    found = client.calibrate(lambda p: design @ [p["a"], np.log(p["b"])],
                             {"a": {"value": 0, "std": 2}, "b": {"value": 1, "log_std": 2}},
                             values, 0.3, members=1000)
    used = design[np.isfinite(values)] / 0.3
    covariance = np.linalg.inv(used.T @ used + np.eye(2) / 4)
    draws = np.c_[found.members["a"], np.log(found.members["b"])]
    assert_allclose(draws.mean(0), covariance @ used.T @ values[np.isfinite(values)] / 0.3,
                    atol=0.02)
    assert_allclose(draws.std(0), np.sqrt(np.diag(covariance)), rtol=0.08)
    assert "round 5 of 5: 1000 of 1000 members ran" in capsys.readouterr().err


def test_calibration_survives_members_that_fail(client):
    def decay(p):
        if p["rate"] > 1.5:
            raise OverflowError("too fast")
        return np.exp(-p["rate"] * np.arange(8)) * (np.nan if p["rate"] < 0.1 else 1)

    prior, values = {"rate": {"value": 0.6, "log_std": 1}}, np.exp(-0.4 * np.arange(8))
    with pytest.warns(package.ResultWarning, match="runs failed"), ThreadPoolExecutor(2) as pool:
        found = client.calibrate(decay, prior, values, 0.02, executor=pool, progress=False)
    assert found.failures > 5 and len(found.predicted) > 95
    assert found.mean["rate"] == pytest.approx(0.4, abs=0.02)
    with pytest.raises(package.Error, match="only 0 of 100 members ran: KeyError"):
        client.calibrate(lambda p: p["rat"], prior, values, 0.02)


def test_calibration_is_localised(client):
    prior = np.random.default_rng(2).normal(size=(10, 30))
    found = client.calibrate(lambda p: p["k"][[5]], {"k": prior}, [2], 0.5, members=10,
                             at={"i": [5]}, localization={"radius": 4}, progress=False)
    assert list(np.flatnonzero(abs(found.members["k"] - prior).max(0) > 1e-9)) == list(range(2, 9))
