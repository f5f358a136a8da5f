"""Every format, and the Python client, holds what the JSON holds."""
import csv
import io
import sys

import numpy as np
import pytest
import xarray

from job_support import RESULT_SCHEMA, ROOT

sys.path.insert(0, str(ROOT / "clients/python"))
import assimd as client  # noqa: E402

JOB = {"model": {"type": "map", "states": ["x", {"name": "u", "size": 2}],
                 "parameters": {"k": {"value": 0.5, "log_std": 0.3}},
                 "equations": {"x": "k*x + 1", "u": "u"}},
       "window": {"start": "2024-01-01", "unit": "days", "steps": 3},
       "background": {"mean": 1, "std": 1},
       "observations": [{"name": '=gauge, "A"', "of": "x", "values": [1, 1.4, 1.9, 1.7],
                         "std": 0.2},
                        {"of": "u", "values": [[1, None], [0, 2]], "std": 1, "passive": True}],
       "output": {"forecast_steps": 2, "quantiles": [0.025, 0.5],
                  "derived": {"flow": "k*x", "field": "u*x", "x": "-x"}}}


@pytest.fixture
def result(run_job):
    return run_job(JOB)


def table(invoke, name):
    return list(csv.DictReader(io.StringIO(invoke("run", JOB, "--format", name).stdout)))


def joined(result, name, key):
    return np.concatenate([result[phase]["derived"][name][key]
                           for phase in ("analysis", "forecast")], axis=int(key == "quantiles"))


def test_the_schema_knows_every_key(result):
    RESULT_SCHEMA.validate(result)


def test_csv(invoke, result):
    rows = table(invoke, "csv")
    levels = result["analysis"]["quantiles"][1] + result["forecast"]["quantiles"][1]
    for column, wanted in [("flow", joined(result, "flow", "mean")),
                           ("flow_q0.025", joined(result, "flow", "quantiles")[0]),
                           ("field[1]_std", joined(result, "field", "std")[:, 1]),
                           ("x_2", joined(result, "x", "mean")),
                           ("u[0]_q0.5", np.array(levels)[:, 1]),
                           ("k_q0.025", [result["parameters"]["k"]["interval"][0]] * 6)]:
        assert [float(row[column]) for row in rows] == list(wanted)


def test_the_table_of_observations(invoke, result):
    rows = table(invoke, "observations.csv")
    assert [row["stream"] for row in rows] == ['\'=gauge, "A"'] * 6 + ["stream 1"] * 7
    assert [float(row["fitted_std"]) for row in rows[:4]] == result["observations"][0]["fitted_std"]
    assert [(row["date"], row["index"], row["value"]) for row in rows[-5:-2]] == [
        ("2024-01-02", "1", "2"), ("2024-01-05", "0", ""), ("2024-01-05", "1", "")]
    assert [float(row["upper"]) for row in rows[-4:]] == list(
        np.ravel(result["forecast"]["observations"][1]["upper"]))
    frame = client.Result(result).observations()
    for key in "index", "fitted", "lower":
        np.testing.assert_array_equal(frame[key], [float(row[key] or "nan") for row in rows])


def test_the_summary_table(invoke, result):
    values = {row["key"]: row["value"] for row in table(invoke, "summary.csv")}
    assert (values["converged"], values["diagnostics/parameters"]) == ("true", "joint")
    assert float(values["scores/aic"]) == result["scores"]["aic"]
    assert float(values["cost/observations"]) == result["cost"]["observations"]
    assert float(values["parameters/k/interval/1"]) == result["parameters"]["k"]["interval"][1]
    assert float(values["diagnostics/streams/1/nse"]) == result["diagnostics"]["streams"][1]["nse"]
    assert not any(key.startswith(("analysis", "forecast", "handover")) for key in values)


def test_netcdf_and_the_client(invoke, result, tmp_path):
    invoke("run", JOB, "--output", tmp_path / "out.nc")
    file, wrapped = xarray.load_dataset(tmp_path / "out.nc"), client.Result(result)
    for data in file, wrapped.to_xarray():
        np.testing.assert_array_equal(data.flow, joined(result, "flow", "mean"))
        np.testing.assert_array_equal(data.field_std, joined(result, "field", "std"))
        assert data.k_upper == result["parameters"]["k"]["interval"][1]
        assert data.attrs["scores_aic"] == result["scores"]["aic"]
    lowest = joined(result, "flow", "quantiles")[0]
    for found in (file.flow_q0_025, wrapped.to_xarray().flow_quantiles[0],
                  wrapped.to_dataframe()["flow_q0.025"]):
        np.testing.assert_array_equal(found, lowest)
    assert file.attrs["diagnostics_parameters"] == "joint"
    assert list(file.forecast_observations_0_std) == result["forecast"]["observations"][0]["std"]
    assert list(file.observations_0_fitted_std) == result["observations"][0]["fitted_std"]
    np.testing.assert_array_equal(wrapped.analysis.mean["x_"], -wrapped.analysis.mean["x"])
    assert len(wrapped.plot().axes) == 7
