"""The package in clients/python, against a real daemon."""
import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import xarray
from feed_support import WALK, changed, walk_filter
from flaky_proxy import busy, cut_streams, flaky_proxy
from live_daemon import ROOT, endless_job, example, tiny_job

sys.path.insert(0, str(ROOT / "clients/python"))
import assimd as package  # noqa: E402

DAYS = pd.date_range("2024-03-30 01:00", periods=3, tz="Etc/GMT-1")
STILL = {"model": {"type": "map", "states": [{"name": "a", "units": "m"}, "b"],
                   "equations": {"a": "a", "b": "b"}},
         "background": {"mean": pd.Series({"b": 10, "a": np.float32(0)}), "std": np.ones(2)}}


@pytest.fixture
def client(daemon):
    return package.Client(daemon.url)


@pytest.mark.filterwarnings("ignore::assimd.ResultWarning")
def test_frames_go_in_and_come_out(client):
    frame = pd.DataFrame({"b": pd.array([None, 15, None], "Int64"), "a": [1, np.nan, 2]}, DAYS)
    errors = pd.DataFrame({"a": [1, 1, 1], "b": [9, 2, 9]}, DAYS)
    result = client.solve({**STILL, "window": frame.index, "output": {"forecast_steps": 1},
                           "observations": [{"values": frame, "std": errors}]})
    assert result.converged and result.analysis.mean["a"] == pytest.approx([1] * 3)
    assert result.forecast.mean["b"] == pytest.approx([11])
    assert result.analysis.std["a"] == pytest.approx([3 ** -0.5] * 3)
    table, dataset = result.to_dataframe(), result.to_xarray()
    assert list(table.columns) == ["phase", "a", "a_std", "b", "b_std"]
    assert list(table.index) == list(pd.date_range("2024-03-30", periods=4))
    assert list(table.phase) == ["analysis"] * 3 + ["forecast"]
    assert dataset.a.units == "m" and float(dataset.b.sel(time="2024-04-02")) == pytest.approx(11)
    dots = [[list(line.get_ydata()) for line in axes.lines if line.get_label() == "observed"]
            for axes in result.plot().axes]
    assert dots == [[[1, 2]], [[15]]]


def test_fields_keep_their_shape(client):
    mean = np.arange(6.0).reshape(2, 3)
    result = client.solve({
        "model": {"type": "map", "equations": {"u": "u", "v": "v"},
                  "states": [{"name": "u", "size": (2, 3), "spacing": [10, 1]},
                             {"name": "v", "size": 2}]},
        "window": np.array([5, 5.5, 6.5]), "background": {"mean": {"u": mean, "v": 0}, "std": 1},
        "observations": {"of": "v", "values": np.ma.masked_equal([[2, -9]], -9), "std": 1}})
    assert result.analysis.mean["u"] == pytest.approx(np.array([mean] * 4))
    assert result.to_dataframe().loc[6.5, ["u[1,0]", "v[0]", "v[1]"]].tolist() == \
        pytest.approx([3, 1, 0])
    assert float(result.to_xarray().u.sel(time=6, u_i=10, u_j=2)) == pytest.approx(5)
    assert len(result.plot().axes) == 4


def test_labels_fix_the_order_of_a_matrix():
    frame, ordered = pd.DataFrame([[4, 3], [2, 1]], ["b", "a"], ["b", "a"]), [[1, 2], [3, 4]]
    sent = package.prepare({
        "model": {**STILL["model"], "matrix": frame}, "model_error": {"covariance": frame},
        "background": {"ensemble": frame}, "method": {"first_guess": frame},
        "observations": [{"matrix": frame}, {"values": frame.set_axis([0, 1]),
                                             "covariance": frame.iloc[::-1, ::-1]}]})
    assert sent["model"]["matrix"] == sent["model_error"]["covariance"] == ordered
    assert (sent["background"]["ensemble"] == sent["method"]["first_guess"]
            == sent["observations"][0]["matrix"] == ordered[::-1])
    assert sent["observations"][1]["covariance"] == [[4, 3], [2, 1]]


def test_a_gridded_data_array_gives_a_row_a_time():
    grid = xarray.DataArray(np.arange(8).reshape(2, 2, 2), {"time": [5, 7]}, ["y", "time", "x"])
    sent = package.prepare({"observations": {"values": grid, "std": grid.T}})["observations"]
    assert sent["time"] == [5, 7] and sent["values"] == sent["std"] == [[0, 1, 4, 5], [2, 3, 6, 7]]


def test_windows_from_times():
    hours = pd.to_datetime(["2024-01-01 12:00", "2024-01-01 00:00", "2024-01-01 18:00"])
    assert package.window(hours) == {"start": "2024-01-01T00:00:00Z", "unit": "days", "dt": 0.25,
                                     "steps": 3}
    months = pd.period_range("2024-01", periods=3, freq="M")
    assert package.window(months, unit="hours", dt=24)["steps"] == 60
    with pytest.raises(package.InvalidJob, match="not evenly spaced"):
        package.window(months)


@pytest.mark.parametrize("changes, pointers", [
    ({"windw": 1, "model_error": {"std": -1}}, ["/windw", "/model_error/std"]),
    ({"background": {"mean": np.array([1, np.inf])}}, ["/background/mean/1"]),
    ({"background": {"mean": np.nan, "std": 1}}, ["/background/mean"]),
    ({"name": object()}, ["/name"]),
    ({"observations": [{"file": "gone.csv"}]}, ["/observations/0/file"]),
    ({"observations": [{"values": pd.Series([1], [pd.NaT])}]}, ["/observations/0/time"]),
    ({"observations": [{"values": pd.Series([1]), "std": pd.Series([1], [4])}]},
     ["/observations/0/std"]),
    ({"window": {"steps": 4, "dt": 0.5}, "observations": [{"values": pd.Series([1, 2])}]},
     ["/observations/0/values"])])
def test_faults_carry_their_pointers(client, changes, pointers):
    with pytest.raises(package.InvalidJob) as caught:
        client.submit(tiny_job(**changes))
    assert [fault.pointer for fault in caught.value.faults] == pointers
    assert str(pickle.loads(pickle.dumps(caught.value))).startswith(pointers[0] + ": ")


def test_files_are_uploaded(client, tmp_path):
    job = tiny_job(observations=[{"file": 'a "é".csv', "values": "y", "std": 1}])
    (tmp_path / "job.json").write_text(json.dumps(job))
    (tmp_path / 'a "é".csv').write_text("y\n3\n")
    assert client.solve(tmp_path / "job.json").analysis.mean["x"] == pytest.approx(2)
    assert client.solve(job, {'a "é".csv': b"y\n2\n"}).analysis.mean["x"] == pytest.approx(1.5)


def test_progress_resumes_and_a_short_run_warns(daemon):
    job = endless_job()
    job["method"]["max_iterations"] = 40
    with flaky_proxy(daemon, cut_streams) as (url, heads):
        run = package.Client(url).submit(job)
        seen = list(run.progress())
        with pytest.warns(package.ResultWarning) as caught:
            assert not run.result().converged
    assert any("did not converge" in str(warning.message) for warning in caught)
    assert sum("last-event-id" in head.lower() for head in heads) >= 2
    assert seen == daemon.get(f"/v1/jobs/{run.id}/iterations").json["iterations"]


def test_retries_make_one_job(client, daemon):
    mishaps = {1: busy(429), 2: busy(503), 3: 0}
    with flaky_proxy(daemon, lambda _, number: mishaps.get(number)) as (url, heads):
        run = package.Client(url).submit(tiny_job(labels={"once": "a b"}))
    assert len(heads) == 4
    assert [record["id"] for record in client.jobs(labels={"once": "a b"})] == [run.id]
    with flaky_proxy(daemon, lambda *_: busy(429)) as (url, _):
        with pytest.raises(package.RequestFailed, match="429"):
            package.Client(url, retry_seconds=0.05).submit(tiny_job())


def test_timeout_cancel_and_delete(client):
    run = client.submit(endless_job())
    with pytest.raises(TimeoutError):
        run.result(timeout=0.01)
    run.cancel()
    with pytest.raises(package.JobFailed, match="was cancelled"):
        client.run(run.id).result()
    run.delete()
    with pytest.raises(package.RequestFailed, match="404"):
        run.record()


def test_token_version_and_an_absent_daemon(start_daemon, tmp_path, monkeypatch):
    (tmp_path / "token").write_text("a-token-of-some-length\n")
    guarded = start_daemon("--token-file", tmp_path / "token")
    monkeypatch.setenv("ASSIMD_URL", guarded.url)
    with pytest.raises(package.RequestFailed, match="401"):
        package.Client().submit(tiny_job())
    monkeypatch.setenv("ASSIMD_TOKEN_FILE", str(tmp_path / "token"))
    assert package.Client().solve(example("outbreak")).parameters["beta"]["value"] == \
        pytest.approx(0.9, abs=0.05)
    guarded.headers = {"Authorization": "Bearer a-token-of-some-length"}
    assert guarded.get("/v1/capabilities").json["version"] == package.__version__
    guarded.stop()
    with pytest.raises(package.RequestFailed, match="no answer"):
        package.Client().submit(tiny_job())


def test_a_sweep_is_a_table_of_runs(client):
    job = tiny_job(observations=[{"file": "a.csv", "values": "y", "std": 1}],
                   sweep={"/observations/0/file": ["a.csv", "b.csv"]})
    run = client.submit(job, {"a.csv": b"y\n3\n", "b.csv": b"y\n2\n"})
    frame = run.table().to_dataframe()
    assert list(frame["/observations/0/file"]) == ["a.csv", "b.csv"]
    assert list(frame["cost.total"]) == pytest.approx([1, 0.25])
    assert client.run(frame["id"][1]).result().analysis.mean["x"].ravel() == pytest.approx([1.5])
    with pytest.raises(ValueError, match="table"):
        run.result()


def test_a_feed_takes_frames_rows_and_files(client):
    feed = client.feed("walk", changed(WALK, window={"start": DAYS[0], "unit": "days"},
                                       output={"forecast_steps": 1}))
    assert feed.post(pd.DataFrame({"y": [2, np.nan]}, DAYS[:2].rename("t")))["rows"] == 2
    feed.post({"t": DAYS[1], "y": np.float32(3)})
    record = feed.post(files={"y.csv": b"t,y\n2024-04-01,1\n"})
    assert record["estimate"]["mean"] == [pytest.approx(walk_filter([2, 3, 1])[0])]
    with pytest.raises(package.InvalidJob, match="line 2"):
        feed.post(b"t,y\n2024-04-02,much\n")
    assert len(feed.result().analysis.time) == 3 and len(feed.latest().forecast.time) == 1
    assert feed.scores()[0]["count"] == [1] and next(feed.events())[0] == "update"
    assert [record["name"] for record in client.feeds()] == ["walk"]
    feed.delete()
    assert not list(client.feeds())
