"""Times short jobs on local and on remote workers: workers.py [ASSIMD].

All processes run on this machine, so the rates are bounded by its processors. The processor time
that the daemon spends on a job is not, and gives the number of workers that it can keep busy.
"""
import contextlib
import http.client
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Iterator

ASSIMD = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("ASSIMD", "build/assimd")
JOB = json.dumps({"model": {"type": "linear", "matrix": [[1]]}, "window": {"steps": 0},
                  "background": {"mean": 1, "std": 1}, "observations": [{"values": [3], "std": 1}]})
ALONE_SECONDS, LOADED_SECONDS = 1, 3
WORKER_COUNTS = (1, 4, 64)


@contextlib.contextmanager
def started(log: Path, ready: str, *command: str) -> Iterator[tuple[int, str]]:
    """The process's id, and what the group in `ready` matched in its output."""
    with log.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file)
    try:
        while not (found := re.search(ready, log.read_text())):
            if process.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.002)
        yield process.pid, found[1]
    finally:
        process.terminate()
        process.wait()


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def solve_until(address: str, deadline: float) -> list[float]:
    """The seconds that each job took, one after another."""
    seconds = []
    with contextlib.closing(http.client.HTTPConnection(address)) as connection:
        while (began := time.monotonic()) < deadline:
            connection.request("POST", "/v1/jobs?wait=60&result=false", JOB.encode())
            record: dict[str, Any] = json.load(connection.getresponse())
            seconds.append(time.monotonic() - began)
            if record["status"] != "succeeded":
                sys.exit(f"a job did not succeed: {record}")
    return seconds


def measure(title: str, daemon: int, address: str, clients: int) -> tuple[float, float]:
    """Prints a row. Returns the seconds for a job alone, and the daemon's processor seconds."""
    alone = statistics.median(solve_until(address, time.monotonic() + ALONE_SECONDS))
    began, before = time.monotonic(), processor_seconds(daemon)
    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(solve_until, address, began + LOADED_SECONDS) for _ in range(clients)]
        jobs = sum(len(run.result()) for run in runs)
    rate, cost = jobs / (time.monotonic() - began), (processor_seconds(daemon) - before) / jobs
    print(f"| {title} | {alone * 1e3:.2f} | {rate:.0f} | {cost * 1e3:.2f} |", flush=True)
    return alone, cost


def main(folder: Path, stack: contextlib.ExitStack) -> None:
    def serve(name: str, *flags: str) -> contextlib.AbstractContextManager[tuple[int, str]]:
        return started(folder / f"{name}.log", r"http://(.*)\n", ASSIMD, "serve", "--log", "errors",
                       "--listen", "127.0.0.1:0", "--data", str(folder / name), *flags)

    print("| workers | one job alone, ms | jobs a second | daemon's processor time a job, ms |")
    print("| --- | --- | --- | --- |")
    with serve("local", "--workers", "2") as daemon:
        local, _ = measure("2 local", *daemon, clients=8)
    _, broker = stack.enter_context(started(
        folder / "nats.log", r"(?s)client connections on (\S+).*is ready",
        shutil.which("nats-server") or "/usr/sbin/nats-server", "--addr", "127.0.0.1",
        "--port", "-1", "--jetstream", "--store_dir", str(folder)))
    daemon = stack.enter_context(serve("remote", "--workers", "0", "--nats", broker))
    rows = []
    for count in range(1, max(WORKER_COUNTS) + 1):
        stack.enter_context(started(folder / f"{count}.log", '(state="ready")', ASSIMD, "worker",
                                    "--nats", broker, "--slots", "1"))
        if count in WORKER_COUNTS:
            rows.append(measure(f"{count} remote", *daemon, clients=max(8, 2 * count)))
    print(f"\nA remote job takes {(rows[0][0] - local) * 1e3:.2f} ms longer than a local one. "
          f"By its processor time, one core of the daemon feeds {0.1 / rows[-1][1]:.0f} workers "
          "whose jobs take 0.1 s and log few iterations.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, contextlib.ExitStack() as processes:
        main(Path(temporary), processes)
