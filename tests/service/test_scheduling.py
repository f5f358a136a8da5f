"""Order, budgets, cancellation, timeouts and chains."""
import pytest

from live_daemon import endless_job, eventually, tiny_job


def started_order(daemon):
    return [line.split("id=")[1].split()[0] for line in daemon.log.splitlines()
            if "status=running" in line]


def test_jobs_run_by_priority_and_then_age(start_daemon):
    daemon = start_daemon("--workers", 1)
    blocker = daemon.submit(endless_job())
    ids = [daemon.submit(tiny_job(priority=priority)) for priority in (0, 5, -1, 5, 0)]
    daemon.cancel(blocker)
    daemon.record(ids[2], wait=60)
    daemon.stop()
    assert started_order(daemon) == [blocker] + [ids[i] for i in (1, 3, 0, 4, 2)]


def test_running_jobs_stay_within_the_memory_budget(daemon, start_daemon):
    needed = daemon.post("/v1/validate", endless_job(), expect=200).json["memory_bytes"]
    tight = start_daemon("--workers", 2, "--memory", int(1.5 * needed))
    first, second = tight.submit(endless_job()), tight.submit(endless_job())
    eventually(lambda: tight.record(first)["progress"])
    assert tight.record(second)["status"] == "queued"
    assert tight.metric("memory_claimed_bytes") == needed
    tight.cancel(first)
    tight.await_status(second, "running")
    huge = endless_job(model={"type": "lorenz96", "size": 10000000})
    assert any(map(str.isdigit, tight.post("/v1/jobs", huge, expect=413).json["detail"]))


def test_a_full_queue_refuses_new_jobs_but_answers_retries(start_daemon):
    daemon = start_daemon("--workers", 0, "--max-queue", 2)
    key = {"Idempotency-Key": "k"}
    first = daemon.post("/v1/jobs", tiny_job(), key, expect=202).json["id"]
    daemon.submit(tiny_job())
    daemon.post("/v1/jobs", tiny_job(), expect=429)
    daemon.post("/v1/jobs", tiny_job(), {"Idempotency-Key": "other"}, expect=429)
    assert daemon.post("/v1/jobs", tiny_job(), key, expect=202).json["id"] == first
    daemon.cancel(first)
    daemon.submit(tiny_job())


def test_cancelling_frees_the_worker(start_daemon):
    daemon = start_daemon("--workers", 1)
    job_id = daemon.submit(endless_job())
    eventually(lambda: daemon.record(job_id)["progress"])
    record = daemon.cancel(job_id)
    assert record["status"] == "cancelled" and record["finished_at"]
    daemon.solve(tiny_job())
    assert daemon.cancel(job_id) == record
    daemon.get(f"/v1/jobs/{job_id}/result", expect=409)


def test_timeouts_of_the_job_and_of_the_daemon(start_daemon):
    daemon = start_daemon("--job-timeout", 1)
    own, capped = (daemon.submit(endless_job(timeout_seconds=seconds)) for seconds in (0.05, 1000))
    for job_id, words in ((own, "its timeout"), (capped, "--job-timeout")):
        record = daemon.record(job_id, wait=60)
        assert record["status"] == "failed" and words in record["error"]


def child_of(parent, value):
    return tiny_job(value, background={"from_job": parent}, window={"steps": 1},
                    observations=[{"steps": [1], "values": [value], "std": 1}])


def test_a_chain_equals_one_job_even_when_parents_are_deleted(start_daemon):
    daemon = start_daemon("--workers", 0)
    first = daemon.submit(tiny_job(3))
    second = daemon.submit({**child_of(first, 8), "priority": 9})
    daemon.stop()
    daemon.start("--workers", 1)
    daemon.record(second, wait=60)
    blocker = daemon.submit(endless_job())
    third = daemon.submit(child_of(second, 4))
    for parent in (first, second):
        daemon.request("DELETE", f"/v1/jobs/{parent}", expect=204)
    daemon.cancel(blocker)
    record = daemon.record(third, wait=60)
    assert record["from_job"] == second
    assert record["result"]["analysis"]["mean"][-1] == [pytest.approx((1 + 3 + 8 + 4) / 4)]
    assert record["result"]["analysis"]["std"][-1] == [pytest.approx(0.5)]


def test_a_parent_that_does_not_succeed_fails_its_descendants(start_daemon):
    daemon = start_daemon("--workers", 0)
    parent = daemon.submit(tiny_job())
    child = daemon.submit(child_of(parent, 1))
    grandchild = daemon.submit(child_of(child, 1))
    daemon.cancel(parent)
    for job_id in (child, grandchild, daemon.submit(child_of(parent, 1))):
        record = daemon.record(job_id, wait=60)
        assert record["status"] == "failed" and f"{parent}, was cancelled" in record["error"]


def test_an_unknown_or_unfitting_parent_is_refused(daemon):
    wider = {"model": {"type": "lorenz63"}, "observations": [{"values": [[1, 2, 3]], "std": 1}]}
    for job in (child_of("nobody", 1), {**child_of(daemon.solve(tiny_job())["id"], 1), **wider}):
        errors = daemon.post("/v1/jobs", job, expect=422).json["errors"]
        assert errors[0]["pointer"].startswith("/background")
