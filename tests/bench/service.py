"""Measures the daemon on loopback, with wrk: service.py [STORED_JOBS].

The daemon has its default settings, and its data folder is in $TMPDIR, which should be a real disk.
Beside each figure stands the daemon's processor time, which other work on the machine hardly moves.
"""
import contextlib
import http.client
import json
import re
import resource
import selectors
import socket
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from common import ASSIMD, print_head, print_row

STORED_JOBS = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
STREAMS = 1000

SMALL_JOB = {"model": {"type": "linear", "matrix": [[0.9]]}, "window": {"steps": 9},
             "background": {"mean": 1, "std": 1}, "model_error": {"std": 0.5},
             "observations": [{"values": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3], "std": 1}],
             "labels": {"site": "common"}}
ENDLESS_JOB = {"model": {"type": "lorenz96", "size": 1000}, "window": {"dt": 0.05, "steps": 100},
               "background": {"mean": 2, "std": 3}, "model_error": {"std": 0.001},
               "observations": [{"indices": [0, 50], "std": 0.001}], "twin": {"seed": 1},
               "method": {"name": "4dvar", "solver": "lbfgs", "first_guess": "background",
                          "max_iterations": 100_000_000, "tolerance": 1e-15}}


class Load(NamedTuple):
    requests: int
    per_second: float
    p99_ms: float
    cpu_ms: float  # the daemon's, for each request


class Daemon:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdout
        self.pid, self.port = process.pid, int(process.stdout.readline().rsplit(":", 1)[1])

    def call(self, method: str, path: str, body: Any = None) -> Any:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, 300)) as link:
            link.request(method, path, json.dumps(body) if isinstance(body, dict) else body)
            response = link.getresponse()
            if response.status >= 300:
                sys.exit(f"{method} {path}: {response.read()!r}")
            return json.load(response)

    def submit(self, job: Any, query: str = "") -> str:
        return f"/v1/jobs/{self.call('POST', '/v1/jobs' + query, job)['id']}"

    def cpu_seconds(self, only_loop: bool = False) -> float:
        threads = Path(f"/proc/{self.pid}/task").glob(str(self.pid) if only_loop else "*")
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9

    def wrk(self, path: str, connections: int, seconds: int, *flags: str) -> Load:
        before = self.cpu_seconds()
        report = subprocess.check_output(
            ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--latency", "--timeout", "60s",
             *flags, f"http://127.0.0.1:{self.port}{path}"], text=True)
        found = re.search(r"99% +([\d.]+)(\w+).*?(\d+) requests in.*?sec: +([\d.]+)", report, re.S)
        if not found or "Non-2xx" in report or "Socket errors" in report:
            sys.exit(report)
        count = int(found[3])
        return Load(count, float(found[4]),
                    float(found[1]) * {"us": 1e-3, "ms": 1, "s": 1e3}[found[2]],
                    1e3 * (self.cpu_seconds() - before) / count)


@contextlib.contextmanager
def serving(data: Path) -> Iterator[Daemon]:
    with subprocess.Popen([ASSIMD, "serve", "--listen", "127.0.0.1:0", "--data", data], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Daemon(process)
        finally:
            process.terminate()


def polls(daemon: Daemon) -> None:
    load = daemon.wrk(daemon.submit(SMALL_JOB, "?wait=60"), 32, 5)
    print_row("polls of a job", f"{load.per_second:,.0f} a second",
              f"{1e3 * load.cpu_ms:.0f} µs each")


def small_jobs(daemon: Daemon, folder: Path) -> None:
    """Each answer comes only when its job's result is on disk."""
    script = folder / "post.lua"
    script.write_text(f'wrk.method = "POST"\nwrk.body = [==[{json.dumps(SMALL_JOB)}]==]\n')
    load = daemon.wrk("/v1/jobs?wait=60&result=false", 32, 5, "-s", str(script))
    if daemon.call("GET", "/v1/jobs?status=failed")["jobs"]:
        sys.exit("a small job failed")
    print_row("small jobs, accepted and finished", f"{load.per_second:,.0f} a second",
              f"{load.cpu_ms:.2f} ms each")


def polls_under_pressure(daemon: Daemon) -> None:
    """The large job is sent again and again, for as long as the polling lasts."""
    rows = 10_000_000
    large = json.dumps({**SMALL_JOB, "window": {"steps": rows}, "method": "kalman_filter",
                        "observations": [{"values": "?", "std": 1}]})
    body = large.replace('"?"', "[" + "1.2345678," * rows + "1]").encode()
    workers = daemon.call("GET", "/v1/capabilities")["limits"]["workers"]
    jobs = [daemon.submit(ENDLESS_JOB) for _ in range(workers)]
    before = daemon.cpu_seconds(only_loop=True)
    with ThreadPoolExecutor(1) as pool:
        polling = pool.submit(daemon.wrk, jobs[0], 8, 8)
        while not polling.done():
            jobs.append(daemon.submit(body))
    load, loop = polling.result(), daemon.cpu_seconds(only_loop=True) - before
    if daemon.call("GET", "/v1/queue")["running"] != workers:
        sys.exit("a worker fell idle")
    for job in reversed(jobs):
        daemon.call("POST", f"{job}/cancel")
    print_row("99th percentile of a poll, with busy workers and 100 MB arriving",
              f"{load.p99_ms:.1f} ms", f"{1e6 * loop / load.requests:.0f} µs each, on the loop")


def streams(daemon: Daemon) -> None:
    job = daemon.submit(ENDLESS_JOB)
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        selector = stack.enter_context(selectors.DefaultSelector())
        for _ in range(STREAMS):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port)))
            link.sendall(f"GET {job}/events HTTP/1.0\r\n\r\n".encode())
            selector.register(link, selectors.EVENT_READ, (link, bytearray()))
        for key in selector.get_map().values():
            key.data[0].recv(1, socket.MSG_PEEK)  # it is open

        def poll_then_cancel() -> Load:
            try:
                return daemon.wrk(job, 8, 5)
            finally:
                daemon.call("POST", f"{job}/cancel")

        polling = pool.submit(poll_then_cancel)
        counts = set()
        while selector.get_map():
            for key, _ in selector.select():
                link, received = key.data
                received += (piece := link.recv(1 << 16))
                if not piece:
                    selector.unregister(link)
                    counts.add((received.count(b"\nid: "), received.count(b"event: done")))
    (events, ends), *others = counts
    if others or ends != 1:
        sys.exit(f"the streams differ: {counts}")
    print_row(f"{STREAMS:,} streams of one job", f"{events:,} events each, and a poll's "
              f"99th percentile is {polling.result().p99_ms:.1f} ms", "")


def fill(data: Path, count: int) -> None:
    """Copies one real job's record. The 50 oldest alone have failed, and have a rare label."""
    with serving(data) as daemon:
        daemon.submit(SMALL_JOB, "?wait=60")
    with contextlib.closing(sqlite3.connect(data / "assimd.db")) as database, database:
        kept = ", ".join(column[1] for column in database.execute("PRAGMA table_info(jobs)")
                         if column[1] not in ("serial", "id", "status"))
        database.execute(
            "WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < ?)"
            f" INSERT INTO jobs (serial, id, status, {kept}) SELECT i, hex(randomblob(8)),"
            f" iif(i <= 51, 'failed', 'succeeded'), {kept} FROM n, (SELECT * FROM jobs LIMIT 1)",
            (count,))
        database.execute("INSERT OR IGNORE INTO labels SELECT serial, 'site:common', status"
                         " FROM jobs UNION ALL SELECT serial, 'run:rare', status"
                         " FROM jobs WHERE status = 'failed'")


def listing(folder: Path) -> None:
    queries = ["", "status=failed", "label=run:rare", "label=site:common&status=failed",
               "label=site:common&label=run:rare"]
    loads = []
    for count in (100, STORED_JOBS):
        fill(folder / str(count), count)
        with serving(folder / str(count)) as daemon:
            if any(len(daemon.call("GET", f"/v1/jobs?{query}")["jobs"]) != 50 for query in queries):
                sys.exit("a page is not full")
            loads.append([daemon.wrk(f"/v1/jobs?{query}", 4, 2) for query in queries])
    few, many = (min(load, key=lambda one: one.per_second) for load in loads)
    print_row(f"a page of 50 from {STORED_JOBS:,} jobs, by the slowest of {len(queries)} queries",
              f"{many.per_second:,.0f} a second; from 100 jobs, {few.per_second:,.0f}",
              f"{many.cpu_ms:.2f} ms; {few.cpu_ms:.2f} ms")


def main() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    print_head("work", "measured", "processor time")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with serving(folder / "data") as daemon:
            polls(daemon)
            small_jobs(daemon, folder)
            polls_under_pressure(daemon)
            streams(daemon)
        listing(folder)


if __name__ == "__main__":
    main()
