"""A disk that fills up or fails, and a daemon that goes on without a restart."""
import contextlib
import errno
import os
import subprocess
from pathlib import Path

import pytest

from live_daemon import Daemon, endless_job, eventually, multipart, tiny_job


def is_ready(daemon):
    return daemon.request("GET", "/readyz").status == 200


def listed(daemon):
    return {job["id"] for job in daemon.get("/v1/jobs?limit=1000").json["jobs"]}


@pytest.fixture(scope="module")
def failing_disk(tmp_path_factory):
    library = tmp_path_factory.mktemp("shim") / "failing_disk.so"
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library,
                    Path(__file__).with_name("failing_disk.c")], check=True)
    return library


@pytest.mark.parametrize("order, status", [
    (f"write {errno.ENOSPC}", 507), (f"write {errno.EIO}", 503), (f"sync {errno.EIO}", 503)])
def test_nothing_is_acknowledged_while_writes_fail(start_daemon, failing_disk, tmp_path, order,
                                                   status):
    switch = tmp_path / "switch"
    daemon = start_daemon("--workers", 1, env={
        **os.environ, "LD_PRELOAD": str(failing_disk), "FAILING_DISK": str(switch),
        "ASAN_OPTIONS": "verify_asan_link_order=0"})
    done = daemon.solve(tiny_job())
    running, waiting = daemon.submit(endless_job()), daemon.submit(tiny_job(5))
    eventually(lambda: daemon.record(running)["progress"])
    switch.write_text(order)
    for body, headers in [(tiny_job(), {}), multipart(tiny_job(), {"big": bytes(2 << 20)})]:
        assert "cannot write" in daemon.post("/v1/jobs", body, headers, status).json["detail"]
    daemon.request("DELETE", f"/v1/jobs/{done['id']}", expect=status)
    assert not is_ready(daemon) and daemon.record(done["id"], wait=1) == done

    switch.unlink()
    eventually(lambda: is_ready(daemon))
    daemon.cancel(running)
    assert daemon.record(waiting, wait=60)["result"]["analysis"]["mean"] == [[pytest.approx(3)]]
    numbers = [number for number, _, _ in daemon.events(running)]
    assert numbers == list(range(1, len(numbers) + 1))
    daemon.kill()
    daemon.start()
    assert listed(daemon) == {done["id"], running, waiting}
    assert daemon.query("PRAGMA integrity_check") == [("ok",)]


@pytest.fixture
def limited(assimd, tmp_path):
    """A daemon whose data folder is a disk of 24 MB, in a mount namespace of its own."""
    (tmp_path / "data").mkdir()
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c",
               'mount -t tmpfs -o size=24m tmpfs "$0" && exec "$@"', str(tmp_path / "data")]
    if subprocess.run([*wrapper, "true"], capture_output=True).returncode:
        pytest.skip("mounting is not permitted")
    daemon = Daemon(assimd, tmp_path, wrapper=wrapper)
    yield daemon
    daemon.stop()


def test_a_daemon_that_filled_its_disk_can_empty_it(limited):
    kept = []
    for size in (3 << 20, 200000):
        while (reply := limited.post("/v1/jobs", *multipart(tiny_job(), {"x": bytes(size)}))
               ).status == 202:
            kept.append(reply.json["id"])
        assert reply.status == 507 and "full" in reply.json["detail"]
        if size > 1 << 20:
            eventually(lambda: is_ready(limited))
    assert len(kept) >= 3 and listed(limited) == set(kept)
    for job_id in kept:
        assert limited.record(job_id, wait=60)["result"]["analysis"]["mean"] == [[pytest.approx(2)]]
    for job_id in kept[:2]:
        limited.request("DELETE", f"/v1/jobs/{job_id}", expect=204)
    eventually(lambda: is_ready(limited))
    limited.solve(tiny_job(), {"x": bytes(2 << 20)})


def test_a_result_larger_than_the_disk_costs_only_its_job(limited):
    job_id = limited.submit(tiny_job(method="kalman_filter", output={"forecast_steps": 3000000}))
    assert "disk is full" in limited.record(job_id, wait=60)["error"]
    eventually(lambda: limited.post("/v1/jobs", *multipart(tiny_job(), {"x": bytes(5 << 20)})
                                    ).status == 202)


def test_a_disk_filled_by_another_is_waited_out(limited):
    first = limited.solve(tiny_job())
    filler = Path(f"/proc/{limited.process.pid}/root{limited.data}/filler")
    with contextlib.suppress(OSError), filler.open("wb", buffering=0) as file:
        for _ in range(100):
            file.write(bytes(1 << 20))
    limited.post("/v1/jobs", tiny_job(), expect=507)
    assert not is_ready(limited) and limited.record(first["id"], wait=1) == first
    filler.unlink()
    eventually(lambda: is_ready(limited))
    second = limited.solve(tiny_job())
    assert listed(limited) == {first["id"], second["id"]}
