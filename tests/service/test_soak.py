"""Tests that `make soak` runs at length: kills under load, and memory over many jobs."""
import collections
import contextlib
import http.client
import itertools
import json
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from feed_support import WALK, Feed, walk_filter
from live_daemon import eventually, multipart, tiny_job

KILL_ROUNDS = int(os.environ.get("KILL_ROUNDS", 6))
SOAK_JOBS = int(os.environ.get("SOAK_JOBS", 600))
CLIENTS = 3


def call(connection, method, path, body=None, headers=None):
    """Without the checks against openapi.json, which would take most of the time."""
    connection.request(method, path, body, headers or {})
    response = connection.getresponse()
    text = response.read()
    assert response.status < 300, text
    return json.loads(text) if response.getheader("Content-Type") == "application/json" else text


class Client:
    """Submits jobs whose answers are known, and repeats the one that a kill left unanswered."""

    def __init__(self, number):
        self.values = itertools.count(number, CLIENTS)
        self.answers, self.latest, self.pending = {}, None, None

    def compose(self):
        value = next(self.values)
        job, files, answer = tiny_job(value), None, (1 + value) / 2
        if value % 40 == 1:  # an upload of several transactions
            stream = {"file": "y.csv", "time": "t", "values": "y", "std": 1}
            job = tiny_job(observations=[stream])
            files = {"y.csv": f"t,y\n0,{value}\n".encode(), "unused": bytes(2200000)}
        elif value % 40 == 2:  # and likewise a result
            job = tiny_job(value, output={"forecast_steps": 50000}, method="kalman_filter")
        elif value % 5 == 0 and self.latest:  # a child, which sees the same value once more
            parent, value = self.latest
            job = tiny_job(background={"from_job": parent}, window={"steps": 1},
                           observations=[{"steps": [1], "values": [value], "std": 1}])
            answer = (1 + 2 * value) / 3
        body, headers = multipart(job, files) if files else (json.dumps(job), {})
        key = {"Idempotency-Key": str(random.getrandbits(100))}
        return body, {**headers, **key}, answer, None if "from_job" in job["background"] else value

    def submit(self, connection):
        body, headers, answer, value = self.pending = self.pending or self.compose()
        job_id = call(connection, "POST", "/v1/jobs", body, headers)["id"]
        self.answers[job_id], self.pending = answer, None
        self.latest = None if value is None else (job_id, value)

    def submit_until_killed(self, daemon):
        with contextlib.closing(daemon.connect()) as connection:
            with contextlib.suppress(OSError, http.client.HTTPException):
                while True:
                    self.submit(connection)


class Logger:
    """Posts a row after another to a feed, and repeats the one that a kill left unanswered."""

    def __init__(self, daemon):
        self.feed, self.values = Feed(daemon, "walk", {**WALK, "output": {"forecast_steps": 1}}), []

    def submit(self, connection):
        value = len(self.values) % 7
        call(connection, "POST", f"{self.feed.path}/data", f"t,y\n{len(self.values)},{value}\n")
        self.values.append(value)

    submit_until_killed = Client.submit_until_killed

    def check(self):
        record = self.feed.get("?wait=60")
        assert record["rows"] == len(self.values)
        assert self.feed.get("/result")["observations"][0]["value"] == self.values
        assert record["estimate"]["mean"] + record["estimate"]["std"] == pytest.approx(
            walk_filter(self.values), rel=1e-12)
        assert self.feed.get("/scores")["streams"][0]["count"][0] < len(self.values)


def check_ending(connection, job_id, answer):
    record = call(connection, "GET", f"/v1/jobs/{job_id}?wait=60&result=false")
    if record["status"] == "failed":
        assert "interrupted in each of its 3 attempts" in record["error"]
        assert record["attempts"] == 3 or "its parent" in record["error"]
    else:
        mean = call(connection, "GET", f"/v1/jobs/{job_id}/result/slice?array=analysis/mean")
        assert mean["values"][-1] == [pytest.approx(answer)]
    stream = call(connection, "GET", f"/v1/jobs/{job_id}/events").decode().splitlines()
    numbers = [int(line[4:]) for line in stream if line.startswith("id: ")]
    assert numbers == list(range(1, len(numbers) + 1))
    statuses = [json.loads(data[6:])["status"]
                for kind, data in zip(stream, stream[1:]) if kind == "event: status"]
    assert set(statuses[:-1]) <= {"queued", "running"} and statuses[-1] == record["status"]
    assert statuses.count("running") == record["attempts"]
    return record["status"], record["attempts"]


def test_every_acknowledged_job_ends_once_whenever_the_daemon_is_killed(start_daemon):
    daemon, moments = start_daemon("--log", "errors"), random.Random(1)
    clients = [Client(number) for number in range(CLIENTS)]
    logger = Logger(daemon)

    def acknowledged():
        return sum(len(client.answers) for client in clients)

    with ThreadPoolExecutor(CLIENTS + 1) as pool:
        for _ in range(KILL_ROUNDS):
            load = [pool.submit(client.submit_until_killed, daemon)
                    for client in [*clients, logger]]
            # Counted in jobs, so that a busy machine does not turn this into a test without load.
            target = acknowledged() + max(0, moments.randrange(-5, 25))
            eventually(lambda: acknowledged() >= target or any(client.done() for client in load))
            time.sleep(moments.uniform(0, 0.02))
            daemon.kill()
            for client in load:
                client.result()
            daemon.start("--log", "errors")
    with contextlib.closing(daemon.connect()) as connection:
        for client in [*clients, logger]:
            client.submit(connection)
        logger.check()
        answers = {job: answer for client in clients for job, answer in client.answers.items()}
        endings = collections.Counter(check_ending(connection, *item) for item in answers.items())
    print(f"{KILL_ROUNDS} kills; {len(logger.values)} rows of a feed; "
          f"jobs by status and attempts: {dict(endings)}")
    assert any(status == "succeeded" for status, _ in endings)
    eventually(lambda: not daemon.query("SELECT 1 FROM blobs WHERE job = 0 OR job IS NULL"))
    daemon.stop()
    assert {job_id for job_id, in daemon.query("SELECT id FROM jobs")} == set(answers)
    results = daemon.query("SELECT job FROM blobs WHERE role = 'result' AND job > 0 ORDER BY job")
    assert results == daemon.query("SELECT serial FROM jobs WHERE status = 'succeeded' ORDER BY 1")
    assert not daemon.query("SELECT 1 FROM chunks WHERE place >> 24 NOT IN (SELECT id FROM blobs)")
    assert daemon.query("PRAGMA integrity_check") == [("ok",)]
    assert not daemon.query("PRAGMA foreign_key_check")


def test_memory_is_flat_over_many_jobs(start_daemon):
    daemon = start_daemon("--log", "errors", "--workers", 8)

    def work(count):
        with contextlib.closing(daemon.connect()) as connection:
            for value in range(count):
                job = json.dumps(tiny_job(value, labels={"batch": str(value % 7)}))
                record = call(connection, "POST", "/v1/jobs?wait=60", job)
                assert record["result"]["analysis"]["mean"] == [[pytest.approx((1 + value) / 2)]]
                path = f"/v1/jobs/{record['id']}"
                if value % 10 == 0:
                    for read in (f"{path}/events", f"{path}/result?format=csv", "/v1/jobs"):
                        call(connection, "GET", read)
                    call(connection, "DELETE", path)

    sizes = []
    with ThreadPoolExecutor(20) as pool:
        for _ in range(10):
            list(pool.map(work, [SOAK_JOBS // 200] * 20))
            sizes.append(daemon.memory())
    print(f"MB after each tenth of {SOAK_JOBS} jobs:", [round(size / 1e6, 1) for size in sizes])
    # SQLite's caches fill during the first half. In the full run this allows 80 bytes a job.
    assert daemon.is_instrumented or sizes[-1] - max(sizes[:5]) < 4e6
