"""The child process that jobs with a plugin run in. Ordinary jobs are marked to take that path,
so that their answers can be compared and their process ended from outside."""
import contextlib
import os
import signal
import sqlite3
from pathlib import Path

import pytest

from live_daemon import endless_job, eventually, example, multipart, tiny_job


@pytest.fixture
def isolate(start_daemon):
    """isolate(*submissions) gives a daemon that runs them in children, and their ids."""
    def start(*submissions):
        daemon = start_daemon("--workers", 0)
        ids = [daemon.post("/v1/jobs", *multipart(*each), expect=202).json["id"]
               for each in submissions]
        daemon.stop()
        with contextlib.closing(sqlite3.connect(daemon.data / "assimd.db")) as database, database:
            database.execute("UPDATE jobs SET isolated = 1")
        daemon.start("--workers", 1)
        return daemon, ids
    return start


def processes():
    """{pid: parent's pid} of those alive."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, parent = path.read_text().rsplit(")", 1)[1].split()[:2]
            if state != "Z":
                found[int(path.parent.name)] = int(parent)
    return found


def child_running(daemon, job_id):
    eventually(lambda: daemon.record(job_id)["progress"])
    child, = (pid for pid, parent in processes().items() if parent == daemon.process.pid)
    return child


def test_a_child_gives_the_same_answers(isolate, run_job):
    with_file = tiny_job(observations=[{"file": "y.csv", "time": "t", "values": "y", "std": 1}])
    daemon, ids = isolate((example("nile"), {}), (with_file, {"y.csv": b"t,y\n0,7\n", "no": b""}))
    nile, small = (daemon.record(job_id, wait=60) for job_id in ids)
    assert {**nile["result"], "resources": 0} == {**run_job(example("nile")), "resources": 0}
    assert nile["progress"] and nile["summary"]["cost"] == nile["result"]["cost"]
    assert small["result"]["analysis"]["mean"] == [[pytest.approx(4)]]


def test_a_child_dies_alone_and_never_outlives_its_job(isolate):
    daemon, (crashed, cancelled, orphaned) = isolate(*[(endless_job(), {})] * 3)
    os.kill(child_running(daemon, crashed), signal.SIGKILL)
    assert "signal 9" in daemon.record(crashed, wait=60)["error"]
    for job_id, end in ((cancelled, lambda: daemon.cancel(cancelled)), (orphaned, daemon.kill)):
        child = child_running(daemon, job_id)
        os.kill(child, signal.SIGSTOP)  # as deaf as a plugin that hangs
        end()
        eventually(lambda: child not in processes())
