"""What the benchmarks share: measured runs of assimd, a few jobs, and Markdown tables."""
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]
ROOT = Path(__file__).resolve().parents[2]
ASSIMD = os.environ.get("ASSIMD", str(ROOT / "build/assimd"))


@dataclass(frozen=True)
class Run:
    status: int
    output: bytes
    errors: str
    seconds: float  # of the processor, for the whole process
    peak_bytes: int

    def result(self) -> Json:
        result: Json = json.loads(self.output)
        return result


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def assimd(command: str, job: Json | Path, *flags: str, threads: int = 1,
           allowed: Collection[int] = (0,)) -> Run:
    """Ends the benchmark on an exit status that is not `allowed`."""
    source, text = (str(job), "") if isinstance(job, Path) else ("-", json.dumps(job))
    with tempfile.NamedTemporaryFile("r") as peak:
        start = children_seconds()
        # A direct child would inherit this interpreter's own peak of memory.
        done = subprocess.run(["time", "--quiet", "--format=%M", f"--output={peak.name}", ASSIMD,
                               command, source, "--threads", str(threads), *flags],
                              input=text.encode(), capture_output=True,
                              env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
        run = Run(done.returncode, done.stdout, done.stderr.decode(), children_seconds() - start,
                  1024 * int(peak.read()))
    if run.status not in allowed:
        sys.exit(f"assimd {command} ended with status {run.status}: {run.errors}")
    return run


def quickest(repeats: int, command: str, job: Json | Path, *flags: str) -> Run:
    return min((assimd(command, job, *flags) for _ in range(repeats)), key=lambda run: run.seconds)


def burgers_job(size: int, steps: int, dt: float, model_error: float | list[float],
                noise: float = 0.01, every_point: int = 10, every_step: int = 10) -> Json:
    """Half a sine wave, seen through sin(u) on a stride. The errors are variances."""
    return {
        "model": {"type": "burgers", "size": size},
        "window": {"dt": dt, "steps": steps},
        "background": {"mean": [math.sin(math.pi * (j + 1) / (size + 1)) for j in range(size)],
                       "variance": 0.01},
        "model_error": {"variance": model_error},
        "observations": [{"of": "sin(u)", "every": every_step, "variance": noise,
                          "indices": list(range(every_point - 1, size, every_point))}],
        "output": {"every": steps, "std": False},
    }


def figure(value: float) -> str:
    """Three digits, and no exponent."""
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))
