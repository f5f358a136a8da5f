"""Small jobs that take long to check hold up nobody, and their checks end."""
import json
from math import comb
from pathlib import Path

import pytest

from live_daemon import Stopwatch, eventually, tiny_job


def stencil_job(depth, streams):
    """Each definition averages the one before over two neighbours."""
    define = {"d0": "u", **{f"d{k}": f"(d{k - 1}[i+1] + d{k - 1}[i-1])/2"
                            for k in range(1, depth + 1)}}
    return tiny_job(model={"type": "map", "define": define, "equations": {"u": "u"},
                           "states": [{"name": "u", "size": 40, "boundary": "periodic"}]},
                    observations=[{**stream, "values": [1], "std": 1} for stream in streams])


# No two streams have the same text, so each is compiled: minutes in all.
SLOW = stencil_job(100, [{"of": f"{k}*d100", "indices": [0]} for k in range(2, 10000)])


def children(daemon):
    tasks = Path(f"/proc/{daemon.process.pid}/task")
    return [pid for task in tasks.iterdir() for pid in (task / "children").read_text().split()]


def post_and_stay(daemon, path, job):
    connection = daemon.connect()
    connection.request("POST", path, json.dumps(job))
    return connection


def test_streams_share_their_definitions(daemon):
    def job(count):
        return stencil_job(40, [{"of": "d40", "indices": [k % 40]} for k in range(count)])

    one, many = (daemon.post("/v1/validate", job(n), expect=200).json for n in (1, 400))
    assert many["memory_bytes"] - many["solver_bytes"] < 3 * one["memory_bytes"]
    mean = [float(k * k % 7) for k in range(40)]
    result = daemon.solve({**job(40), "background": {"mean": mean, "std": 1e-9}})["result"]
    binomial = [sum(comb(40, j) * mean[(k + 2 * j) % 40] for j in range(41)) / 2**40
                for k in range(40)]
    assert [stream["fitted"][0] for stream in result["observations"]] == pytest.approx(binomial)


def test_a_slow_check_holds_up_no_small_job_and_ends_with_its_client(start_daemon):
    daemon = start_daemon("--check-timeout", 3600)
    slow = [post_and_stay(daemon, path, SLOW) for path in ("/v1/validate", "/v1/jobs") * 2]
    eventually(lambda: children(daemon))
    daemon.solve(tiny_job())
    for connection in slow:
        connection.close()
    eventually(lambda: daemon.metric("upload_bytes") == 0)
    assert not children(daemon) and len(daemon.get("/v1/jobs").json["jobs"]) == 1


def test_a_check_ends_at_its_limit_or_with_the_daemon(start_daemon):
    daemon = start_daemon("--check-timeout", 1)
    assert "--check-timeout" in daemon.post("/v1/jobs", SLOW, expect=413).json["detail"]
    daemon.stop()
    daemon.start("--check-timeout", 3600)
    connection = post_and_stay(daemon, "/v1/jobs", SLOW)
    eventually(lambda: children(daemon))
    daemon.stop()
    assert connection.getresponse().status == 503 and "forced" not in daemon.log


def test_a_job_is_cancelled_while_its_worker_reads_it(start_daemon):
    daemon = start_daemon("--workers", 0)
    job_id = daemon.submit(tiny_job())
    daemon.stop()
    text = json.dumps({**SLOW, "observations": SLOW["observations"][:900]}).encode()
    daemon.query("UPDATE chunks SET data = ?", text)
    daemon.query("UPDATE blobs SET size = ?", len(text))
    daemon.start("--workers", 1)
    watch = Stopwatch(daemon)
    eventually(lambda: watch.is_past(0.3 / watch.slowdown))
    watch = Stopwatch(daemon)
    daemon.cancel(job_id)
    eventually(lambda: daemon.metric("memory_claimed_bytes") == 0)
    assert not watch.is_past(1)
