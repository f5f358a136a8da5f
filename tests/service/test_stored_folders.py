"""The data folders in stored/, each left by an earlier version, must open and read as they did."""
import itertools
import json
import shutil
import subprocess
from pathlib import Path

import netCDF4
import pytest

from feed_support import WALK, Feed, walk_filter
from live_daemon import Daemon
from make_stored_folder import FED, KEY, PADDING, TABLE, child_of, describe, uploaded_job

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
    assert [job["status"] for job in daemon.get("/v1/jobs").json["jobs"]
            if not job["combinations"]] == [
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


def test_feeds_and_sweeps_go_on_or_can_begin(opened):
    daemon, answers = opened
    daemon.stop()
    daemon.start()
    values = []
    if "sweep" in answers:
        entries = daemon.record(answers["queued sweep"]["record"]["id"], 60)["result"]["sweep"]
        assert [entry["summary"]["cost"]["total"] for entry in entries] == pytest.approx([16, 25])
        assert daemon.get("/v1/feeds/walk/scores").json["streams"][0]["count"] == [3]
        values = FED
    else:
        Feed(daemon, "walk", WALK)
    record = daemon.post("/v1/feeds/walk/data?wait=60", {"t": len(values), "y": 5}, expect=200).json
    expected = [pytest.approx(walk_filter([*values, 5])[0])]
    assert record["estimate"]["mean"] == expected
    record = daemon.request("PUT", "/v1/feeds/walk?wait=60", {**WALK, "name": "again"}).json
    assert record["estimate"]["mean"] == expected


def test_a_migration_survives_a_kill_at_any_write(assimd, tmp_path):
    """The daemon is killed at its first write, then at its second, until it gets to listen."""
    killer = tmp_path / "killer.so"
    subprocess.run(["cc", "-shared", "-fPIC", Path(__file__).with_name("killed_at_write.c"), "-o",
                    killer], check=True)
    answers = json.loads((FOLDERS[0] / "answers.json").read_text())["chained"]
    for writes in itertools.count(1, 3):
        folder = tmp_path / str(writes)
        shutil.copytree(FOLDERS[0], folder / "data")
        with subprocess.Popen(
                [assimd, "serve", "--listen", "127.0.0.1:0", "--data", folder / "data", "--workers",
                 "0"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env={
                    "LD_PRELOAD": killer, "KILL_AT_WRITE": str(writes),
                    "ASAN_OPTIONS": "verify_asan_link_order=0"}) as process:
            listened = process.stdout.readline()
            process.kill()
        daemon = Daemon(assimd, folder, "--workers", 0)
        try:
            assert as_then(describe(daemon, answers["record"]["id"]), answers) == answers
            Feed(daemon, "walk", WALK)
            assert daemon.query("PRAGMA integrity_check") == [("ok",)]
        finally:
            daemon.stop()
        if listened:
            break
    assert writes > 20
