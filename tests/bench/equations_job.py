"""Whole 4D-Var jobs on Lorenz-63, as equations and built in: the least CPU time of some runs."""
import json
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).resolve().parents[2] / "schemas/examples/lorenz63.json"
EQUATIONS = {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"}


def seconds(assimd: str, command: str, job: dict[str, Any]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([assimd, command, "-"], input=json.dumps(job), text=True, capture_output=True,
                   check=True, env={"OPENBLAS_NUM_THREADS": "1"})
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(assimd: str, name: str, job: dict[str, Any]) -> None:
    model = job["model"]
    written = {**job, "model": {**model, "type": "ode", "states": list(EQUATIONS),
                                "equations": EQUATIONS,
                                "parameters": {"sigma": 10, "beta": 8 / 3, **model["parameters"]}}}
    runs = [(seconds(assimd, "check", job), seconds(assimd, "run", job),
             seconds(assimd, "run", written)) for _ in range(7)]
    start_up, built_in, equations = (min(run[side] for run in runs) for side in range(3))
    built_in, equations = built_in - start_up, equations - start_up
    print(f"| {name} | {built_in:.2f} | {equations / built_in:.1f} |")


def main(assimd: str) -> None:
    job = json.loads(EXAMPLE.read_text())
    job["window"]["steps"] = 2000
    print("\n| A whole 4D-Var job of 2,000 steps | Built in, s | Equations |\n| --- | --- | --- |")
    for substeps in 1, 2, 10:
        job["model"]["substeps"] = substeps
        compare(assimd, f"Lorenz-63, substeps: {substeps}", job)


if __name__ == "__main__":
    main(sys.argv[1])
