"""A simulated trial of repeated doses: how a population fit grows with its subjects."""
import json
import tempfile
from pathlib import Path

import numpy as np

from common import assimd, figure, print_head, print_row

EXAMPLE = Path(__file__).resolve().parents[2] / "schemas/examples/population/job.json"

DOSES, SAMPLES = np.array([0, 12, 24]), np.array([0.5, 1, 2, 6, 11, 26, 30, 36])


def trial(subjects: int) -> str:
    """The table of schemas/examples/population, which has 20 subjects."""
    random = np.random.default_rng(1)
    lines = ["subject,kg,hour,dose,level"]
    for subject in range(1, subjects + 1):
        kg, mg = round(random.uniform(50, 100)), 100 * (1 + subject % 2)
        volume = 30 * kg / 70 * random.lognormal(0, 0.2)
        rate = 4 * (kg / 70)**0.75 * random.lognormal(0, 0.3) / volume
        since = np.maximum(SAMPLES[:, None] - DOSES, 0)
        shape = 1.2 / (1.2 - rate) * (np.exp(-rate * since) - np.exp(-1.2 * since)).sum(axis=1)
        levels = mg / volume * shape * random.lognormal(0, 0.1, len(SAMPLES))
        rows = [(t, f"{mg},") for t in DOSES] + [(t, f",{c:.3g}") for t, c in zip(SAMPLES, levels)]
        lines += [f"{subject},{kg},{hour:g},{rest}" for hour, rest in sorted(rows)]
    return "\n".join(lines) + "\n"


def main() -> None:
    job = {**json.loads(EXAMPLE.read_text()), "window": {"dt": 0.5, "end": 36}}
    del job["model"]["tolerance"]
    print_head("Subjects", "Seconds", "Ms a subject", "Iterations", "Solver MB", "Resident MB")
    for subjects in (100, 300, 1000):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "trial.csv").write_text(trial(subjects))
            Path(folder, "job.json").write_text(json.dumps(job))
            run = assimd("run", Path(folder, "job.json"))
        result = run.result()
        print_row(f"{subjects:,}", figure(run.seconds), figure(1e3 * run.seconds / subjects),
                  result["iterations"], figure(result["resources"]["solver_bytes"] / 1e6),
                  figure(run.peak_bytes / 1e6))


if __name__ == "__main__":
    main()
