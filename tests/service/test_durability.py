"""Restarts, kills, and a store that cannot be used."""
import os
import resource
import subprocess

import pytest

from live_daemon import endless_job, eventually, example, multipart, tiny_job


def refused_start(daemon):
    process = subprocess.run(daemon.command, capture_output=True, text=True, timeout=60)
    assert (process.returncode, process.stdout) == (1, "")
    return process.stderr


def test_a_result_is_read_back_after_a_restart(start_daemon):
    daemon = start_daemon()
    record = daemon.solve(example("nile"))
    events = list(daemon.events(record["id"]))
    daemon.kill()
    daemon.start()
    assert daemon.record(record["id"], wait=1) == record
    assert list(daemon.events(record["id"])) == events


def test_three_kills_fail_a_job_and_clean_stops_do_not_count(start_daemon):
    daemon = start_daemon()
    job_id = daemon.submit(endless_job())

    def running(attempt):
        record = daemon.record(job_id)
        return (record["status"], record["attempts"]) == ("running", attempt) and record["progress"]

    for attempt, interrupt in [(1, daemon.stop), (1, daemon.kill), (2, daemon.kill),
                               (3, daemon.stop), (3, daemon.kill)]:
        eventually(lambda: running(attempt))
        interrupt()
        daemon.start()
    record = daemon.record(job_id, wait=60)
    assert record["status"] == "failed" and "3 attempts" in record["error"]
    numbers = [line["iteration"]
               for line in daemon.get(f"/v1/jobs/{job_id}/iterations").json["iterations"]]
    assert numbers and numbers == sorted(set(numbers)), "only the last attempt is listed"


def test_a_second_daemon_on_the_folder_is_refused(daemon):
    assert "in use" in refused_start(daemon)
    daemon.solve(tiny_job())


def scramble(daemon):
    with (daemon.data / "assimd.db").open("r+b") as file:
        file.seek(2 * 4096)
        file.write(b"\xff" * 4096)


@pytest.mark.parametrize("spoil, words", [
    (scramble, "damaged"),
    (lambda daemon: os.truncate(daemon.data / "assimd.db", 10000), "damaged"),
    (lambda daemon: (daemon.data / "assimd.db").write_text("notes " * 999), "damaged"),
    (lambda daemon: daemon.query("PRAGMA user_version = 1000"), "newer"),
    (lambda daemon: daemon.query("PRAGMA application_id = 7"), "not an assimd database")])
def test_an_unusable_database_is_refused_untouched(start_daemon, spoil, words):
    daemon = start_daemon()
    daemon.solve(tiny_job())
    daemon.stop()
    spoil(daemon)
    before = (daemon.data / "assimd.db").read_bytes()
    assert words in refused_start(daemon)
    assert (daemon.data / "assimd.db").read_bytes() == before


@pytest.mark.parametrize("size", [0, 10000])
def test_the_log_of_a_damaged_database_is_left_too(start_daemon, size):
    daemon = start_daemon()
    daemon.solve(tiny_job(), {"unused": bytes(100000)})
    daemon.stop()
    daemon.start()
    daemon.solve(tiny_job())
    daemon.kill()
    files = [daemon.data / "assimd.db", daemon.data / "assimd.db-wal"]
    os.truncate(files[0], size)
    before = [file.read_bytes() for file in files]
    assert "damaged" in refused_start(daemon)
    assert [file.read_bytes() for file in files] == before


def test_an_older_database_is_migrated(start_daemon):
    daemon = start_daemon()
    daemon.stop()
    latest = daemon.query("PRAGMA user_version")
    (daemon.data / "assimd.db").unlink()
    daemon.query("PRAGMA user_version = 0")
    assert (daemon.data / "assimd.db").stat().st_size > 0
    daemon.start()
    daemon.solve(tiny_job())
    assert daemon.query("PRAGMA user_version") == latest != [(0,)]


def test_failing_writes_are_reported_and_recovered_from(start_daemon):
    daemon = start_daemon("--workers", 1)
    blocker = daemon.submit(endless_job())
    waiting = daemon.submit(tiny_job(5))
    eventually(lambda: daemon.record(blocker)["progress"])
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
    for body, headers in [(tiny_job(), {}), multipart(tiny_job(), {"big": bytes(2 << 20)})]:
        assert daemon.post("/v1/jobs", body, headers).status in (503, 507)
    assert daemon.post(f"/v1/jobs/{blocker}/cancel").status in (503, 507)
    daemon.get("/readyz", expect=503)
    assert len(daemon.get("/v1/jobs").json["jobs"]) == 2

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    assert daemon.record(waiting, wait=60)["result"]["analysis"]["mean"] == [[pytest.approx(3)]]
    daemon.get("/readyz")
    numbers = [number for number, _, _ in daemon.events(blocker)]
    assert numbers == list(range(1, len(numbers) + 1))


def test_deleting_gives_the_space_back(start_daemon):
    daemon = start_daemon()
    job_id = daemon.solve(tiny_job(), {"unused": bytes(6 << 20)})["id"]
    assert daemon.query("PRAGMA page_count")[0][0] > 1500
    daemon.request("DELETE", f"/v1/jobs/{job_id}", expect=204)
    eventually(lambda: daemon.query("PRAGMA page_count")[0][0] < 50)
    for table in ("jobs", "labels", "events", "blobs", "chunks"):
        assert daemon.query(f"SELECT count(*) FROM {table}") == [(0,)]
