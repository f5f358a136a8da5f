"""Outlines and slices against the whole result, a job's files, and the queue's state."""
from urllib.parse import quote

import numpy as np
import pytest
from live_daemon import endless_job, example, tiny_job, validate


@pytest.fixture(scope="module")
def grid(daemon):
    """A scalar and then a 6 by 7 field, over 31 times: (the result's route, the result)."""
    record = daemon.solve({
        "model": {"type": "map", "states": ["a", {"name": "u", "size": [6, 7], "spacing": 2}],
                  "equations": {"a": "0.9*a", "u": "0.95*u + a"}},
        "window": {"start": "2024-03-01", "unit": "hours", "steps": 30},
        "background": {"mean": 1, "std": 1}, "twin": {},
        "observations": [{"std": 1, "every": 10},
                         {"of": ["a", "u", "u^2"], "positions": [[1, 2], [3.5, 4]], "std": 1},
                         {"indices": [0, 9, 10], "std": 1},
                         {"matrix": [[1] + [0] * 42, [2] + [0] * 42, [1] * 43], "std": 1}]})
    return f"/v1/jobs/{record['id']}/result", record["result"]


def test_a_result_says_what_each_stream_observes(grid):
    a, u = {"of": "a", "variable": "a", "count": 1}, {"of": "u", "variable": "u"}
    between = {"count": 2, "positions": [[1, 2], [3.5, 4]]}
    validate(grid[1], {"$ref": "schemas/result.json"})
    assert [stream["quantities"] for stream in grid[1]["observations"]] == [
        [a, {**u, "count": 42}],
        [a, {**u, **between}, {"of": "u^2", **between}],
        [a, {**u, "count": 2, "positions": [[2, 2], [2, 4]]}],
        [a, {"count": 2}]]


def test_the_outline_has_shapes_for_long_arrays(daemon, grid):
    route, result = grid
    outline = daemon.get(f"{route}/outline").json
    assert outline["analysis"]["mean"] == {"shape": [31, 43]}
    assert outline["analysis"]["time"] == result["analysis"]["time"]
    assert outline["calendar"] == {"epoch": 1709251200, "unit_seconds": 3600}
    least = daemon.get(f"{route}/outline?longest=2").json
    assert (least["analysis"]["time"], least["variables"]) == ({"shape": [31]}, result["variables"])


def test_slices_hold_the_results_numbers(daemon, grid):
    route, result = grid
    mean = np.array(result["analysis"]["mean"])
    part = daemon.get(f"{route}/slice?array=analysis/mean&first_row=2&end_row=23&max_rows=3"
                      "&first_column=40").json
    assert (part["shape"], part["rows"], part["columns"]) == ([31, 43], [2, 12, 22], [40, 41, 42])
    assert part["values"] == mean[2:23:10, 40:].tolist()
    field = daemon.get(f"{route}/slice?array=analysis/mean&field=u&at=5&first_row=1&max_columns=3")
    assert field.json["shape"] == [6, 7]
    assert field.json["values"] == mean[5, 1:].reshape(6, 7)[1:, ::3].tolist()
    times = daemon.get(f"{route}/slice?array=analysis/time&max_rows=2")
    assert times.json["date"] == result["analysis"]["date"][::30]
    daemon.get(f"{route}/slice?array=analysis/time&max_rows=2",
               {"If-None-Match": times.headers["ETag"]}, expect=304)


@pytest.mark.parametrize("query, status, cause", [
    ("slice", 400, "array"), ("slice?array=cost", 404, "no such array"),
    ("slice?array=handover/mean", 404, "no such array"), ("slice?array=" + "a/" * 400, 404, "such"),
    ("slice?array=analysis/mean&max_rows=0", 400, "max_rows"),
    ("slice?array=analysis/mean&first_row=5&end_row=4", 400, "end_row"),
    ("slice?array=analysis/mean&field=u", 400, "go together"),
    ("slice?array=analysis/mean&field=a&at=0", 404, "2-D field"),
    ("slice?array=analysis/mean&field=u&at=31", 404, "2-D field"),
    ("slice?array=observations/1/quantities/1/positions&field=u&at=0", 404, "2-D field"),
    ("outline?longest=1", 400, "longest")], ids=lambda value: str(value)[:50])
def test_bad_views_are_refused(daemon, grid, query, status, cause):
    assert cause in daemon.get(f"{grid[0]}/{query}", expect=status).json["detail"]


def test_a_slice_has_a_limit(daemon):
    job = example("lorenz96", model={"type": "lorenz96", "size": 1000},
                  window={"dt": 0.01, "steps": 1000}, output={"std": False},
                  background={"mean": 2, "std": 1}, twin={},
                  observations=[{"indices": [0], "steps": [0], "std": 1}])
    del job["model_error"]
    job_id = daemon.post("/v1/jobs?wait=60&result=false", job, expect=200).json["id"]
    route = f"/v1/jobs/{job_id}/result/slice?array=analysis/mean"
    assert "1000000" in daemon.get(route, expect=400).json["detail"]
    assert daemon.get(route + "&max_rows=2&max_columns=2").json["rows"] == [0, 1000]


def test_uploads_come_back_as_they_were(daemon):
    files = {"a&b é.csv": b"t,y\n0,3\n", "big.bin": bytes(range(256)) * 1500, "empty": b""}
    job = tiny_job(observations=[{"file": "a&b é.csv", "time": "t", "values": "y", "std": 1}])
    route = f"/v1/jobs/{daemon.solve(job, files)['id']}"
    listed = daemon.get(f"{route}/files").json["files"]
    assert {file["name"]: file["bytes"] for file in listed} == {n: len(files[n]) for n in files}
    for name, content in files.items():
        assert daemon.get(f"{route}/file?name={quote(name)}").body == content
    daemon.get(f"{route}/file?name=other", expect=404)
    daemon.get(f"{route}/file", expect=400)


def test_the_queue_shows_its_workers(start_daemon):
    daemon = start_daemon("--workers", 1, "--memory", "1G")
    running, waiting = daemon.submit(endless_job()), daemon.submit(tiny_job())
    daemon.await_status(running, "running")
    queue = daemon.get("/v1/queue").json
    assert queue["workers"][0].pop("claimed_bytes") > 0
    assert queue == {"queued": 1, "running": 1, "broker": "none", "workers": [
        {"id": "local", "name": "local", "slots": 1, "running": 1, "memory_bytes": 2 ** 30,
         "finished": 0}]}
    daemon.get(f"/v1/jobs/{waiting}/result/outline", expect=409)
    daemon.cancel(running)
