"""Requests just past each limit, and small jobs that ask for enormous work or memory.

The daemon runs under a cap on its memory. Its promptness is judged in its own processor time, which
a busy machine does not stretch.
"""
import json
import resource
import socket

import pytest

from live_daemon import Daemon, Stopwatch, eventually, multipart, tiny_job

BUDGET = 256 << 20
HUGE = 10**12


@pytest.fixture(scope="module")
def capped(assimd, tmp_path_factory):
    daemon = Daemon(assimd, tmp_path_factory.mktemp("daemon"), "--workers", 1, "--threads", 1,
                    "--memory", BUDGET, "--max-result", "4M")
    if not daemon.is_instrumented:
        resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (1 << 30,) * 2)
    yield daemon
    daemon.stop()


def named(count, letter):
    return [f"{letter}{i}" for i in range(count)]


def with_states(names, **more):
    model = {"type": "map", "states": names, "equations": {name: name for name in names}, **more}
    return tiny_job(model=model, observations=[{"indices": [0], "values": [1], "std": 1}],
                    method="shooting" if len(names) > 1 else "4dvar")


LIMITS = {
    "name": (1000, lambda n: tiny_job(name="x" * n)),
    "description": (100000, lambda n: tiny_job(description="x" * n)),
    "label": (1000, lambda n: tiny_job(labels={"key": "x" * n})),
    "labels": (100, lambda n: tiny_job(labels=dict.fromkeys(named(n, "k"), ""))),
    "state name": (64, lambda n: with_states(["x" * n])),
    "states": (10000, lambda n: with_states(named(n, "x"))),
    "parameters": (10000, lambda n: with_states(["x"], parameters=dict.fromkeys(named(n, "p"), 1))),
    "definitions": (10000, lambda n: with_states(["x"], define=dict.fromkeys(named(n, "d"), "x"))),
    "inputs": (10000, lambda n: with_states(["x"], inputs=dict.fromkeys(
        named(n, "u"), {"time": [0], "values": [1]}))),
    "streams": (10000, lambda n: tiny_job(observations=[{"values": [1], "std": 1}] * n)),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_of_the_format_is_exact_and_named(capped, name):
    limit, make = LIMITS[name]
    capped.post("/v1/validate", make(limit), expect=200)
    watch = Stopwatch(capped)
    refusal = capped.post("/v1/jobs", make(limit + 1))
    assert refusal.status in (413, 422) and not watch.is_past(1)
    assert str(limit) in refusal.json["detail"].replace(",", "")


def test_the_limits_of_a_request_are_exact(capped):
    for count, status in ((256, 200), (257, 413)):
        files = dict.fromkeys(named(count, "f"), b"")
        capped.post("/v1/validate", *multipart(tiny_job(), files), expect=status)
    for length, status in ((255, 200), (256, 400)):
        capped.post("/v1/jobs?wait=60", tiny_job(), {"Idempotency-Key": "k" * length}, status)
    for depth, status in ((64, 422), (65, 413)):
        capped.post("/v1/jobs", b"[" * depth + b"]" * depth, expect=status)
    capped.get("/v1/jobs?limit=1000")
    capped.get("/v1/jobs?limit=1001", expect=400)
    capped.post("/v1/jobs", None, {"Content-Length": str((512 << 20) + 1)}, expect=413)
    assert capped.post("/v1/jobs", tiny_job(window={"steps": HUGE + 1})).status in (413, 422)
    with socket.create_connection(("127.0.0.1", capped.port), 60) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nLong: " + b"x" * (32 << 10))
        assert connection.recv(12, socket.MSG_WAITALL) == b"HTTP/1.1 431"


def test_text_that_would_swell_past_the_budget_is_refused(capped):
    text = json.dumps(tiny_job(description=[])).replace("[]", "[" + "[]," * 8000000 + "[]]")
    assert str(BUDGET) in capped.post("/v1/jobs", text, expect=413).json["detail"]


def test_a_result_past_its_limit_fails_its_job_and_is_swept_away(capped):
    job_id = capped.submit(tiny_job(method="kalman_filter", output={"forecast_steps": 10**6}))
    assert "--max-result" in capped.record(job_id, wait=60)["error"]
    eventually(lambda: not capped.query("SELECT 1 FROM blobs WHERE job = 0 OR job IS NULL"))


def modest_job(method):
    job = {"model": {"type": "lorenz96", "size": 8}, "window": {"dt": 0.01, "steps": 4},
           "background": {"mean": 2, "std": 1}, "method": {"name": method}, "output": {},
           "observations": [{"indices": [0], "steps": [0, 4], "values": [1, 2], "std": 1}]}
    if method == "tracking":
        del job["background"]["std"]
    if method == "letkf":
        job["method"]["localization"] = {"radius": 2}
    return job


def oversized_jobs(method, options):
    """Yields the modest job with one figure made enormous."""
    def changed(part, **values):
        job = modest_job(method)
        job[part] = {**job.get(part, {}), **values}
        return job

    for count in (10**6, HUGE):
        job = changed("window", steps=count)
        job["observations"][0]["steps"] = [0, count]
        job["output"]["every"] = count
        yield f"{count} steps", job
        yield f"{count} forecast steps", changed("output", forecast_steps=count, every=count)
    for count in (3000, HUGE):
        yield f"{count} variables", changed("model", size=count)
    yield "substeps", changed("model", substeps=10**6)
    yield "spin-up", changed("twin", spin_up=HUGE, start=1)
    for name in {"members", "stored_vectors", "segments"} & set(options):
        for count in (2000, 10**6):
            yield f"{count} {name}", changed("method", **{name: count})


def is_idle(daemon):
    return daemon.metric("memory_claimed_bytes") == 0


def outcome_of(daemon, job):
    watch = Stopwatch(daemon)
    reply = daemon.post("/v1/jobs", job)
    assert not watch.is_past(1), f"slow to answer: {job}"
    if reply.status != 202:
        assert reply.status in (413, 422)
        return "refused"
    eventually(lambda: watch.is_past(0.02 / watch.slowdown) or is_idle(daemon))
    watch = Stopwatch(daemon)
    cancelled = daemon.post(f"/v1/jobs/{reply.json['id']}/cancel").status == 200
    eventually(lambda: watch.is_past(1) or is_idle(daemon))
    assert not watch.is_past(1), f"slow to stop: {job}"
    return "cancelled" if cancelled else "ended"


def test_every_method_is_refused_or_can_be_stopped(capped):
    for method in capped.get("/v1/capabilities").json["methods"]:
        name, options = method["name"], [option["name"] for option in method["options"]]
        capped.post("/v1/validate", modest_job(name), expect=200)
        outcomes = {what: outcome_of(capped, job) for what, job in oversized_jobs(name, options)}
        assert {"refused", "cancelled"} <= set(outcomes.values()), (name, outcomes)
    assert capped.is_instrumented or capped.memory("VmHWM") < 2 * BUDGET


def test_the_timeout_catches_what_the_estimate_cannot(capped):
    job = {**modest_job("4dvar"), "twin": {"spin_up": HUGE, "start": 1}, "timeout_seconds": 0.05}
    assert "timeout" in capped.record(capped.submit(job), wait=60)["error"]
    capped.solve(tiny_job())
