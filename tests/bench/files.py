"""Times the reading of a long table and the writing of a large result.

Reading is given as the excess over a short table; writing as a whole run, the model included.
"""
import json
import tempfile
from pathlib import Path

from common import Json, print_head, print_row, quickest

ROWS = 10_000_000


def measure(folder: Path, command: str, job: Json, *flags: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes, at the best of three runs."""
    (folder / "job.json").write_text(json.dumps(job))
    run = quickest(3, command, folder / "job.json", *flags)
    return run.seconds, run.peak_bytes / 1e6


def write_table(path: Path, rows: int, dated: bool) -> None:
    minutes = [f"{i // 60:02}:{i % 60:02},{i * 0.37:.2f}\n" for i in range(1000)]
    with path.open("w") as file:
        file.write("time,flow\n")
        for i in range(rows // 1000):
            day = f"{2000 + i // 336}-{1 + i // 28 % 12:02}-{1 + i % 28:02} "
            lead = day if dated else str(i)
            file.write((lead + lead.join(minutes)).replace(":", ":" if dated else ""))


def reading(folder: Path, dated: bool) -> None:
    start: Json = {"start": "2000-01-01", "unit": "minutes"} if dated else {}
    job = {"model": {"type": "ode", "states": "x", "equations": {"x": "0"}},
           "window": {**start, "steps": 10}, "background": {"mean": 0, "std": 1},
           "observations": {"file": "t.csv", "time": "time", "values": "flow", "std": 1}}
    figures = []
    for rows in 1000, ROWS:
        write_table(folder / "t.csv", rows, dated)
        figures.append(measure(folder, "check", job))
    (idle, idle_memory), (busy, memory) = figures
    print_row(f"reading {ROWS:,} rows, times as {'dates' if dated else 'numbers'}",
              f"{busy - idle:.2f}", f"{memory - idle_memory:.0f} of memory")


def writing(folder: Path) -> None:
    size, steps = 1000, ROWS // 1000
    job = {"model": {"type": "lorenz96", "size": size}, "window": {"dt": 0.01, "steps": 0},
           "background": {"mean": [i % 7 / 3 for i in range(size)], "std": 1},
           "observations": {"indices": 0, "values": [1], "std": 1},
           "output": {"forecast_steps": steps, "std": False}}
    for kind in "json", "csv", "netcdf":
        output = folder / "result"
        seconds, _ = measure(folder, "run", job, "--format", kind, "--output", str(output))
        print_row(f"a run that writes {size * steps:,} numbers as {kind}", f"{seconds:.2f}",
                  f"{output.stat().st_size / 1e6:.0f} of file")


if __name__ == "__main__":
    print_head("Work", "Processor seconds", "MB")
    with tempfile.TemporaryDirectory() as scratch:
        reading(Path(scratch), dated=False)
        reading(Path(scratch), dated=True)
        writing(Path(scratch))
