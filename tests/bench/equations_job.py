"""Whole 4D-Var jobs on Lorenz-63, written as equations and built in: the least of several runs."""
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

EXAMPLE = Path(__file__).resolve().parents[2] / "schemas/examples/lorenz63.json"
EQUATIONS = {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"}


def seconds(assimd: str, job: dict[str, Any]) -> float:
    process = subprocess.run([assimd, "run", "-"], input=json.dumps(job), text=True,
                             capture_output=True, check=True)
    return float(json.loads(process.stdout)["resources"]["seconds"])


def compare(assimd: str, name: str, job: dict[str, Any]) -> None:
    model = job["model"]
    written = {**job, "model": {**model, "type": "ode", "states": list(EQUATIONS),
                                "equations": EQUATIONS,
                                "parameters": {"sigma": 10, "beta": 8 / 3, **model["parameters"]}}}
    runs = [(seconds(assimd, job), seconds(assimd, written)) for _ in range(15)]
    built_in, equations = map(min, zip(*runs))
    print(f"{name:31} {1e6 * built_in:10.0f} {1e6 * equations:10.0f} {equations / built_in:6.2f}")


def main(assimd: str) -> None:
    job = json.loads(EXAMPLE.read_text())
    for substeps in 1, 2, 10:
        job["model"]["substeps"] = substeps
        compare(assimd, f"Lorenz-63 4D-Var, {substeps} substeps", job)


if __name__ == "__main__":
    main(sys.argv[1])
