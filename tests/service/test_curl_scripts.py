import json
import os
import subprocess

import pytest

from feed_support import WALK
from live_daemon import ROOT, endless_job, tiny_job


@pytest.fixture
def script(start_daemon, tmp_path):
    """script(name, *arguments, job=...) gives the output. The job is saved as job.json."""
    (tmp_path / "token").write_text("sesame\n")
    daemon = start_daemon("--token-file", tmp_path / "token")
    environment = {**os.environ, "ASSIMD_URL": daemon.url, "ASSIMD_TOKEN_FILE": "token",
                   "no_proxy": "*"}

    def call(name, *arguments, job=None, status=0):
        (tmp_path / "job.json").write_text(json.dumps(job))
        process = subprocess.run([ROOT / "clients/curl" / name, *arguments], cwd=tmp_path,
                                 env=environment, capture_output=True, text=True, timeout=60)
        assert process.returncode == status, process.stderr
        return (process.stderr if status else process.stdout).strip()
    return call


def test_submit_watch_fetch_and_cancel(script):
    job_id = script("submit", "job.json", job=tiny_job(5))
    lines = script("watch", job_id).splitlines()
    assert lines[:2] + lines[-1:] == ["queued", "running", "succeeded"] and "cost" in lines[2]
    assert json.loads(script("fetch", job_id))["analysis"]["mean"] == [[pytest.approx(3)]]
    assert "/nmae" in script("submit", "job.json", job=tiny_job(nmae=1), status=1)
    job_id = script("submit", "job.json", job=endless_job())
    assert json.loads(script("cancel", job_id))["status"] == "cancelled"
    script("poll", job_id, status=1)


def test_chained_batches_average_all_their_observations(script, tmp_path):
    for start, value in enumerate((3, 8, 4)):
        (tmp_path / "new, rows.csv").write_text(f"t,y\n{start + 1},{value}\n")
        job = tiny_job(window={"start": start, "steps": 1}, observations=[
            {"file": "new, rows.csv", "time": "t", "values": "y", "std": 1}])
        job_id = script("chain", "state", "job.json", "new, rows.csv", job=job)
    assert json.loads(script("poll", job_id))["status"] == "succeeded"
    assert json.loads(script("fetch", job_id))["analysis"]["mean"][-1] == [pytest.approx(4)]


def test_a_feed(script, tmp_path):
    assert json.loads(script("feed", "put", "walk", "job.json", job=WALK))["status"] == "waiting"
    (tmp_path / "y.csv").write_text("t,y\n0,2\n1,3\n")
    assert json.loads(script("feed", "post", "walk", "y.csv"))["estimate"]["mean"] == [
        pytest.approx(2.2)]
    assert json.loads(script("feed", "result", "walk"))["analysis"]["time"] == [0, 1]
    (tmp_path / "y.csv").write_text("t,y\n2,1e300\n")
    assert "the update failed" in script("feed", "post", "walk", "y.csv", status=1)
    script("feed", "delete", "walk")
    assert "no such feed" in script("feed", "show", "walk", status=1)


def test_the_demo_ends_with_a_feed_that_notices_a_slipped_sensor(assimd):
    lines = subprocess.check_output([ROOT / "scripts/demo", assimd], text=True).splitlines()
    rows = [line.split("\t") for line in lines[-22:-2]]
    assert float(rows[15][4]) == pytest.approx(0.2, abs=0.02)
    assert all(len(row) == 5 for row in rows[:16]) and "no longer fit" in rows[-1][-1]
