import contextlib
import itertools

from live_daemon import endless_job, eventually, example, read_events, tiny_job, validate

SCHEMA_OF = {"status": "StatusEvent", "iteration": "Iteration", "done": "Record"}


def without_comments(events):
    return [event for event in events if event[1] != "comment"]


def test_a_stream_tells_the_whole_story_live_or_later(daemon):
    job_id = daemon.submit(example("lorenz63"))
    live = without_comments(daemon.events(job_id))
    assert [number for number, _, _ in live] == list(range(1, len(live) + 1))
    assert [kind for kind, _ in itertools.groupby(kind for _, kind, _ in live)] == [
        "status", "iteration", "status", "done"]
    assert [data["status"] for _, kind, data in live if kind != "iteration"] == [
        "queued", "running", "succeeded", "succeeded"]
    for _, kind, data in live:
        validate(data, {"$ref": f"#/components/schemas/{SCHEMA_OF[kind]}"})
    for seen in (0, 3, len(live) - 1):
        assert list(daemon.events(job_id, after=seen)) == live[seen:]
    path = f"/v1/jobs/{job_id}/events"
    daemon.get(path, {"Last-Event-ID": str(len(live))}, expect=204)
    daemon.get(path, {"Last-Event-ID": "x"}, expect=400)


def test_resuming_in_mid_run_leaves_no_gap_and_no_repeat(daemon):
    job_id = daemon.submit(endless_job())
    seen = []
    for _ in range(4):
        with contextlib.closing(daemon.events(job_id, after=len(seen))) as events:
            seen += without_comments(itertools.islice(events, 10))
    assert daemon.cancel(job_id)["status"] == "cancelled"
    seen += daemon.events(job_id, after=len(seen))
    assert seen == list(daemon.events(job_id))
    assert [data for _, kind, data in seen if kind == "iteration"] == daemon.get(
        f"/v1/jobs/{job_id}/iterations").json["iterations"]


def test_quiet_streams_beat_and_those_who_leave_are_forgotten(start_daemon):
    daemon = start_daemon("--workers", 0, "--heartbeat", 1)
    job_id = daemon.submit(tiny_job())
    responses = [daemon.open("GET", f"/v1/jobs/{job_id}/events") for _ in range(100)]
    waiter = daemon.connect()
    waiter.request("GET", f"/v1/jobs/{job_id}?wait=1000")
    assert daemon.metric("event_streams") == 100
    for leaver in [waiter, *responses[50:]]:
        leaver.close()
    streams = [read_events(response) for response in responses[:50]]
    assert [next(streams[0])[1], next(streams[0])[1]] == ["status", "comment"]
    eventually(lambda: daemon.metric("http_connections") == 51)
    daemon.cancel(job_id)
    assert all(list(stream)[-1][1] == "done" for stream in streams)


def test_a_stop_ends_streams_and_waits_without_done(start_daemon):
    daemon = start_daemon("--workers", 0)
    job_id = daemon.submit(tiny_job())
    waiter = daemon.connect()
    waiter.request("GET", f"/v1/jobs/{job_id}?wait=1000")
    events = daemon.events(job_id)
    next(events)
    daemon.stop()
    assert not without_comments(events)
    assert b'"status":"queued"' in waiter.getresponse().read()
    assert "stopped=true" in daemon.log
