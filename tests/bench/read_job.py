"""CPU time and peak memory of `assimd check` on a job of ten million numbers."""
import json
import os
import random
import subprocess
import tempfile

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
        command = [os.environ.get("ASSIMD", "build/assimd"), "check", job.name, "--memory", "1T"]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        print(f"{os.path.getsize(job.name) / 1e6:.0f} MB of JSON: {usage.ru_utime:.2f} s user, "
              f"{usage.ru_stime:.2f} s system, {usage.ru_maxrss * 1024 / 1e6:.0f} MB at the peak")


if __name__ == "__main__":
    main()
