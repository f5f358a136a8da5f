"""The limits of the host: OpenBLAS's buffers, address space, a processor quota, and process 1."""
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from live_daemon import eventually, faulty_job, tiny_job

ULIMIT = ["sh", "-c", 'ulimit "$0" 400000 && exec "$@"']


def lorenz_job(size, steps, method):
    return {"model": {"type": "lorenz96", "size": size}, "window": {"dt": 0.01, "steps": steps},
            "background": {"mean": 2, "std": 1}, "observations": [{"std": 1}], "method": method,
            "twin": {"seed": 1, "spin_up": 0}, "output": {"every": steps}}


SMOOTHER = lorenz_job(300, 2, "kalman_smoother")


@pytest.fixture
def plain_build(assimd):
    if re.search(rb"__[at]san_init", Path(assimd).read_bytes()):
        pytest.skip("the sanitizers reserve terabytes, and their threads are slow")


def namespace(*flags):
    command = ["unshare", "--user", "--map-root-user", *flags]
    if subprocess.run([*command, "true"], capture_output=True).returncode:
        pytest.skip("user namespaces are not permitted")
    return command


def children_of(pid):
    return [int(child) for task in Path(f"/proc/{pid}/task").iterdir()
            for child in (task / "children").read_text().split()]


def test_more_jobs_at_once_than_openblas_has_buffers(plain_build, start_daemon, tmp_path):
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", tmp_path / "slow_blas.so",
                    Path(__file__).with_name("slow_blas.c")], check=True)
    daemon = start_daemon("--workers", 0, env={**os.environ,
                                               "LD_PRELOAD": str(tmp_path / "slow_blas.so")})
    job = {**lorenz_job(120, 1, {"name": "etkf", "members": 120}), "output": {"std": False}}
    connection = daemon.connect()
    for _ in range(192):
        connection.request("POST", "/v1/jobs", json.dumps(job))
        connection.getresponse().read()
    daemon.stop()
    daemon.start("--workers", 192, "--memory", "16G")
    eventually(lambda: daemon.metric('jobs_finished_total{status="succeeded"}') == 192, 120)
    records = daemon.get("/v1/jobs?limit=192").json["jobs"]
    first, last = (daemon.record(records[k]["id"], wait=1)["result"] for k in (0, -1))
    assert first["analysis"] == last["analysis"]
    assert daemon.log.count("holding a buffer") > 128 and "OpenBLAS" not in daemon.log


@pytest.mark.parametrize("limit", ["-v", "-d"])
def test_a_daemon_keeps_within_its_address_space(plain_build, start_daemon, daemon, limit):
    expected = daemon.solve(SMOOTHER)["result"]["analysis"]
    limited = start_daemon(wrapper=[*ULIMIT, limit])
    limits = limited.get("/v1/capabilities").json["limits"]
    assert limits["workers"] == 1 and limits["memory_bytes"] < 200e6
    limited.post("/v1/jobs", lorenz_job(2500, 4, "kalman_smoother"), expect=413)
    limited.stop()
    limited.start("--workers", 3)
    for job_id in [limited.submit(SMOOTHER) for _ in range(4)]:
        assert limited.record(job_id, wait=60)["result"]["analysis"] == expected


def test_a_command_keeps_within_its_address_space(plain_build, assimd):
    def run(job, *flags, kilobytes=400000):
        return subprocess.run(["sh", "-c", f'ulimit -v {kilobytes} && exec "$@"', "sh", assimd,
                               "run", "-", *flags], input=json.dumps(job), text=True,
                              capture_output=True, timeout=60)

    assert run(SMOOTHER, "--threads", "8").returncode == 0
    large = lorenz_job(2500, 4, "kalman_smoother")
    assert "the limit is" in run(large).stderr
    assert "no room" in run(large, "--memory", "8G").stderr
    assert "ulimit" in run(SMOOTHER, kilobytes=150000).stderr


@pytest.mark.parametrize("groups, files", [
    ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000",
                 "memory.max": "1073741824"}),
    ("5:memory:/a\n4:cpu,cpuacct:/a", {
        "cpu,cpuacct/a/cpu.cfs_quota_us": "-1", "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/cpu.cfs_quota_us": "100000", "cpu,cpuacct/cpu.cfs_period_us": "100000",
        "memory/a/memory.limit_in_bytes": "1073741824"})])
def test_the_defaults_follow_the_control_group(start_daemon, tmp_path, groups, files):
    for name, text in {**files, "groups": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    script = ('mount --bind "$0" /sys/fs/cgroup && mount --bind "$0/groups" /proc/$$/cgroup'
              ' && exec "$@"')
    daemon = start_daemon(wrapper=[*namespace("--mount"), "sh", "-c", script, str(tmp_path)])
    limits = daemon.get("/v1/capabilities").json["limits"]
    assert (limits["workers"], limits["memory_bytes"]) == (1, 512 << 20)


def test_process_1_reaps_orphans_and_passes_on_signals(plain_build, start_daemon, plugins):
    daemon = start_daemon("--plugins", plugins,
                          wrapper=namespace("--pid", "--kill-child", "--mount-proc"))
    first, = children_of(daemon.process.pid)
    daemon.solve(faulty_job("orphan in step"))
    daemon.solve(tiny_job())
    eventually(lambda: all(Path(f"/proc/{pid}/cmdline").read_text() for pid in children_of(first)))
    os.kill(first, signal.SIGTERM)
    assert daemon.process.wait(30) == 0 and "stopped=true" in daemon.log
