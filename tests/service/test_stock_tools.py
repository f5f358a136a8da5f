"""Other people's tools accept what the daemon serves. `make lint` checks the OpenAPI file."""
import json
import os
import shutil
import subprocess

import pytest
from live_daemon import example

FOLLOWER = """
const source = new (require("eventsource"))(process.argv[1]);
source.reconnectInterval = 10;
for (const kind of ["status", "iteration", "done"])
  source.addEventListener(kind, (event) =>
    console.log(JSON.stringify([Number(event.lastEventId), kind, JSON.parse(event.data)])));
"""


@pytest.mark.skipif(not shutil.which("promtool"), reason="scripts/packages promtool installs it")
def test_promtool_accepts_the_metrics(daemon):
    daemon.solve(example("nile"))
    metrics = daemon.get("/metrics").body
    check = subprocess.run(["promtool", "check", "metrics"], input=metrics, capture_output=True)
    assert b"assimd_jobs_finished_total" in metrics
    assert (check.returncode, check.stderr) == (0, b"")


def test_an_eventsource_client_follows_a_job_and_then_stops(daemon):
    """It never closes the source: the 204 after `done` must end it."""
    job_id = daemon.submit(example("lorenz63"))
    lines = subprocess.check_output(
        ["node", "-e", FOLLOWER, f"{daemon.url}/v1/jobs/{job_id}/events"], timeout=60,
        env={**os.environ, "NODE_PATH": "/usr/share/nodejs"}).splitlines()
    assert [tuple(json.loads(line)) for line in lines] == [
        event for event in daemon.events(job_id) if event[0]]
