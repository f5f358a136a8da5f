"""Measures feeds and a sweep on loopback: feeds.py [SECONDS].

The daemon has its default settings, and its data folder is in $TMPDIR, which should be a real disk.
"""
import contextlib
import http.client
import json
import math
import shutil
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import ASSIMD, print_head, print_row
from service import Daemon, serving
from workers import started

SECONDS = int(sys.argv[1]) if len(sys.argv) > 1 else 10
FEEDS, POSTERS, SINGLE_POSTS = 1000, 32, 300
EXAMPLES = Path(__file__).resolve().parents[2] / "schemas/examples/service"
JOB = json.loads((EXAMPLES / "feed.json").read_text())

# Each request is the next row of the next feed. It is answered once its update is on disk.
POSTS = f"""
count = 0
request = function()
  count = count + 1
  local row = "t,level\\n" .. math.floor(count / {FEEDS}) .. "," .. 5 + math.sin(count) / 7 .. "\\n"
  return wrk.format("POST", "/v1/feeds/f" .. count % {FEEDS} .. "/data?wait=60", nil, row)
end
"""


def rows(first: int, end: int) -> str:
    return "t,level\n" + "".join(f"{t},{5 + math.sin(t * t) / 7:.3f}\n" for t in range(first, end))


def history(daemon: Daemon, count: int) -> None:
    path = f"/v1/feeds/history-{count}"
    daemon.call("PUT", path, JOB)
    daemon.call("POST", f"{path}/data?wait=300", rows(0, count))
    seconds, before = [], daemon.cpu_seconds()
    for t in range(count, count + SINGLE_POSTS):
        began = time.monotonic()
        record = daemon.call("POST", f"{path}/data?wait=60", rows(t, t + 1))
        seconds.append(time.monotonic() - began)
        if record["estimate"]["time"] != t:
            sys.exit(f"an update failed: {record}")
    print_row(f"one row into the estimate, after {count:,} rows",
              f"{1e3 * statistics.median(seconds):.2f} ms",
              f"{1e3 * (daemon.cpu_seconds() - before) / SINGLE_POSTS:.2f} ms")
    began, before = time.monotonic(), daemon.cpu_seconds()
    daemon.call("GET", f"{path}/result")
    print_row("the result over all of those", f"{time.monotonic() - began:.2f} s",
              f"{daemon.cpu_seconds() - before:.2f} s")


def many_feeds(daemon: Daemon, folder: Path) -> None:
    for number in range(FEEDS):
        daemon.call("PUT", f"/v1/feeds/f{number}", JOB)
    (folder / "posts.lua").write_text(POSTS)
    (folder / "polls.lua").write_text("delay = function() return 5 end")
    with ThreadPoolExecutor(1) as pool:
        polls = pool.submit(daemon.wrk, "/v1/feeds/f1", 2, SECONDS, "-s", str(folder / "polls.lua"))
        posts = daemon.wrk("/", POSTERS, SECONDS, "-s", str(folder / "posts.lua"))
    feeds = daemon.call("GET", f"/v1/feeds?limit={FEEDS}")["feeds"]
    if any(feed["error"] for feed in feeds) or \
            sum(feed["updates"] for feed in feeds) < posts.requests:
        sys.exit("some posts had no update of their own")
    print_row(f"durable updates over {FEEDS:,} feeds, {POSTERS} at a time",
              f"{posts.per_second:,.0f} a second", f"{posts.cpu_ms:.2f} ms each, polls included")
    print_row("99th percentile of a poll meanwhile", f"{polls.result().p99_ms:.1f} ms", "")


def solve(address: str, job: dict[str, Any]) -> tuple[float, float]:
    """The seconds that a sweep took, and the sum of its members'."""
    began = time.monotonic()
    with contextlib.closing(http.client.HTTPConnection(address)) as connection:
        connection.request("POST", "/v1/jobs?wait=600", json.dumps(job))
        entries = json.load(connection.getresponse())["result"]["sweep"]
    return (time.monotonic() - began,
            sum(entry["summary"]["resources"]["seconds"] for entry in entries))


def sweep(folder: Path, stack: contextlib.ExitStack) -> None:
    job = json.loads((EXAMPLES / "sweep.json").read_text())
    job["sweep"]["/twin/seed"] = list(range(8))
    _, broker = stack.enter_context(started(
        folder / "nats.log", r"(?s)client connections on (\S+).*is ready",
        shutil.which("nats-server") or "/usr/sbin/nats-server", "--addr", "127.0.0.1",
        "--port", "-1", "--jetstream", "--store_dir", str(folder)))
    _, address = stack.enter_context(started(
        folder / "daemon.log", r"http://(.*)\n", str(ASSIMD), "serve", "--listen", "127.0.0.1:0",
        "--data", str(folder / "remote"), "--workers", "0", "--nats", broker))
    for count in 1, 2:
        stack.enter_context(started(folder / f"{count}.log", '(state="ready")', str(ASSIMD),
                                    "worker", "--nats", broker, "--slots", "1", "--threads", "1"))
        seconds, solving = solve(address, job)
        print_row(f"a sweep of 24 filters on {count} remote worker{'s' * (count - 1)}",
                  f"{seconds:.2f} s: {seconds / solving:.2f} of its members' own times", "")


if __name__ == "__main__":
    print_head("work", "measured", "daemon's processor time")
    with tempfile.TemporaryDirectory() as temporary, contextlib.ExitStack() as processes:
        with serving(Path(temporary) / "data") as own:
            for length in 1000, 100_000:
                history(own, length)
            many_feeds(own, Path(temporary))
        sweep(Path(temporary), processes)
