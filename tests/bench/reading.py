"""CPU time and peak memory of `assimd check` on a job of ten million numbers."""
import json
import random
import tempfile
from pathlib import Path

from common import print_head, print_row, quickest

ROWS, WIDTH = 100_000, 100


def main() -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".json") as job:
        head, tail = json.dumps({
            "model": {"type": "lorenz96", "size": WIDTH},
            "window": {"dt": 0.01, "steps": ROWS - 1},
            "background": {"mean": 8, "std": 1},
            "observations": {"std": 1, "values": ["ROWS"]},
        }).split('"ROWS"')
        row = json.dumps([random.gauss(0, 4) for _ in range(WIDTH)])
        job.writelines([head, *[row + ",\n"] * (ROWS - 1), row, tail])
        job.flush()
        run = quickest(3, "check", Path(job.name), "--memory", "1T")
        print_head("Numbers", "MB of JSON", "Processor seconds", "Resident MB")
        print_row(f"{ROWS * WIDTH:,}", f"{job.tell() / 1e6:.0f}", f"{run.seconds:.2f}",
                  f"{run.peak_bytes / 1e6:.0f}")


if __name__ == "__main__":
    main()
