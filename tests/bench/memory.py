"""Reruns the Burgers experiments of the two shooting papers, and prints Markdown tables.

Anitescu, Zeng and Constantinescu (2014), sections 5.2.1 to 5.2.3;
Xu and Anitescu (2016), section 5.
"""
import argparse
import json
import math
import os
import resource
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

Json = dict[str, Any]
ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Experiment:
    name: str
    paper: str  # what it reports
    size: int
    steps: int
    dt: float
    segments: int | None = None  # one more than the paper's checkpoint pairs
    parameters: dict[str, float] = field(default_factory=dict)
    background: float = 0.01  # variances
    noise: float = 0.01
    model_error: float | None = None  # dt², doubled at both ends
    observed: str = "sin(u)"
    every_step: int = 10
    every_point: int = 10

    def job(self, method: Json) -> Json:
        points = range(1, self.size + 1)
        error = self.model_error or [self.dt**2 * (1 + (j in (1, self.size))) for j in points]
        return {
            "model": {"type": "burgers", "size": self.size, "parameters": self.parameters},
            "window": {"dt": self.dt, "steps": self.steps},
            "background": {"mean": [math.sin(math.pi * j / (self.size + 1)) for j in points],
                           "variance": self.background},
            "model_error": {"variance": error},
            "observations": [{"of": self.observed, "every": self.every_step, "variance": self.noise,
                              "indices": [j - 1 for j in points if j % self.every_point == 0]}],
            "twin": {"seed": 1},
            "output": {"every": self.steps, "std": False},
            "method": method,
        }


PLAIN = Experiment("700 steps", "cost down 2 to 5 orders", 500, 700, 1e-3 / 501)
ADVECTION = replace(PLAIN, name="700, advection", paper="fast convergence",
                    parameters={"viscosity": 0, "nonlinearity": 0, "drift": 0.01})
EXPERIMENTS = [
    PLAIN,
    replace(PLAIN, name="700, drift", paper="the same", parameters={"drift": 0.1}),
    ADVECTION,
    *(Experiment(f"{steps} steps", f"{vectors} vectors", 499, steps, 4e-6, pairs + 1)
      for steps, pairs, vectors in [(800, 12, 434), (1000, 14, 469), (1200, 15, 525),
                                    (1400, 17, 546), (1600, 19, 560), (2400, 36, 455)]),
    Experiment("800, logistic", "like 800 steps", 499, 800, 4e-6, 13,
               observed="1/(1 + exp(-u)) - 0.5"),
    Experiment("500, large model error", "91 vectors; stalls", 499, 500, 2e-6, 39,
               model_error=1e-3, noise=1e-3, every_point=100),
    Experiment("300, sparse", "3.4% of L-BFGS's memory", 699, 300, 1 / 23800, 31,
               background=1e-3, model_error=1e-8, every_step=30, every_point=200),
]
FULL: Json = {"name": "4dvar", "memory": "full"}
CHECKPOINT: Json = {"name": "4dvar", "memory": "checkpoint"}


@dataclass(frozen=True)
class Run:
    cost: float
    converged: bool
    vectors: float
    seconds: float  # of the processor

    def held(self) -> str:
        return f"{self.vectors:,.0f}"

    def cell(self, optimum: float) -> str:
        excess = self.cost / optimum - 1
        shown = "<1e-8" if abs(excess) < 1e-8 else f"{excess:.0e}".replace("e-0", "e-")
        return f"{shown}{'' if self.converged else '†'} / {self.held()} / {self.seconds:.1f}"


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(binary: str, experiment: Experiment, method: Json) -> Run | None:
    """None if the shooting recursion blew up."""
    start = processor_seconds()
    process = subprocess.run([binary, "run", "-", "--threads", "1"], capture_output=True,
                             input=json.dumps(experiment.job(method)), encoding="utf-8")
    if process.returncode == 1 and "blows up" in process.stderr:
        return None
    if process.returncode not in (0, 3):
        raise SystemExit(f"{experiment.name}, {method}: {process.stderr}")
    result = json.loads(process.stdout)
    return Run(result["cost"]["total"], result["converged"],
               result["resources"]["solver_bytes"] / (8 * experiment.size),
               processor_seconds() - start)


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def compare_methods(binary: str, experiments: list[Experiment], iterations: int) -> None:
    print("Relative excess of cost / state vectors held / processor seconds.")
    print(f"† did not converge; shooting and L-BFGS stop at {iterations} iterations.\n")
    print_head("experiment", "the paper", "`shooting`", "`multiple_shooting`", "checkpoint",
               "full L-BFGS", "full `4dvar`")
    for experiment in experiments:
        capped: Json = {"max_iterations": iterations}
        segments: Json = {"segments": experiment.segments} if experiment.segments else {}
        methods: list[Json] = [
            {"name": "shooting", "stored_vectors": 6, **capped},
            {"name": "multiple_shooting", **segments, **capped},
            CHECKPOINT, {**FULL, "solver": "lbfgs", **capped}, FULL]
        runs = [run(binary, experiment, method) for method in methods]
        optimum = runs[-1]
        if not optimum or not optimum.converged:
            raise SystemExit(f"{experiment.name}: 4dvar found no optimum to compare with")
        print_row(experiment.name, experiment.paper,
                  *(r.cell(optimum.cost) if r else "blows up" for r in runs))


def compare_lengths(binary: str) -> None:
    print("State vectors held on the advective flow, with the same 11 observation times.\n")
    print_head("steps", "`shooting`", "`multiple_shooting`", "checkpoint", "full `4dvar`")
    for steps in (2400, 7600, 24000):
        experiment = replace(ADVECTION, steps=steps, every_step=steps // 10)
        runs = [run(binary, experiment, {**method, "max_iterations": 2}) for method in (
            {"name": "shooting"}, {"name": "multiple_shooting"}, CHECKPOINT, FULL)]
        print_row(f"{steps:,}", *(r.held() if r else "blows up" for r in runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default=os.environ.get("ASSIMD", str(ROOT / "build/assimd")))
    parser.add_argument("--iterations", type=int, default=500, help="the cap on the slow methods")
    parser.add_argument("--only", default="", help="the experiments whose names start so")
    options = parser.parse_args()
    chosen = [e for e in EXPERIMENTS if e.name.startswith(options.only)]
    compare_methods(options.binary, chosen, options.iterations)
    if not options.only:
        print()
        compare_lengths(options.binary)


if __name__ == "__main__":
    main()
