"""The data folders in stored/, each left by an earlier version, must open and read as they did."""
import json
import shutil
from pathlib import Path

import netCDF4
import pytest

from live_daemon import Daemon
from make_stored_folder import KEY, PADDING, TABLE, child_of, describe, uploaded_job

FOLDERS = sorted(Path(__file__).with_name("stored").iterdir())


def as_then(now, then):
    """Without the keys that have been added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_then(now[key], value) for key, value in then.items()}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_then, now, then))
    return now


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def opened(request, assimd, tmp_path):
    shutil.copytree(request.param, tmp_path / "data")
    daemon = Daemon(assimd, tmp_path, "--workers", 0)
    yield daemon, json.loads((request.param / "answers.json").read_text())
    daemon.stop()


def test_records_logs_files_and_results_are_as_they_were(opened):
    daemon, answers = opened
    for then in answers.values():
        assert as_then(describe(daemon, then["record"]["id"]), then) == then
    assert [job["status"] for job in daemon.get("/v1/jobs").json["jobs"]] == [
        "queued", "queued", "queued", "cancelled", "failed", "succeeded", "succeeded"]
    job, = daemon.get("/v1/jobs?label=site:a&status=succeeded").json["jobs"]
    path = f"/v1/jobs/{job['id']}"
    assert daemon.get(f"{path}/file?name=gauge.csv").body == TABLE
    assert daemon.get(f"{path}/file?name=padding").body == PADDING
    with netCDF4.Dataset("kept", memory=daemon.get(f"{path}/result?format=netcdf").body) as kept:
        assert kept["x"][:].ravel().tolist() == pytest.approx([4, 4, 4])
    body, headers = uploaded_job()
    assert daemon.post("/v1/jobs", body, {**headers, **KEY}, 202).json["id"] == job["id"]


def test_unfinished_jobs_run_and_old_results_can_be_continued(opened):
    daemon, answers = opened
    ids = {role: answer["record"]["id"] for role, answer in answers.items()}
    daemon.stop()
    daemon.start()
    ids["new"] = daemon.submit(child_of(ids["chained"], 11, start="2001-02-05", unit="days"))
    for role, seen in [("queued", [5]), ("waiting", [5, 9]), ("handed over", [3, 8, 20]),
                       ("new", [3, 8, 12, 11])]:
        mean = daemon.record(ids[role], wait=60)["result"]["analysis"]["mean"]
        assert mean[-1] == [pytest.approx((1 + sum(seen)) / (1 + len(seen)))]
