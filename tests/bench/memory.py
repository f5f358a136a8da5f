"""Reruns the Burgers experiments of the two shooting papers, and prints Markdown tables.

Anitescu, Zeng and Constantinescu (2014), sections 5.2.1 to 5.2.5;
Xu and Anitescu (2016), section 5.
"""
import argparse
from dataclasses import dataclass, field, replace

from common import Json, assimd, burgers_job, print_head, print_row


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
        job = burgers_job(self.size, self.steps, self.dt, error, self.noise, self.every_point,
                          self.every_step)
        job["model"]["parameters"] = self.parameters
        job["background"]["variance"] = self.background
        job["observations"][0]["of"] = self.observed
        return {**job, "twin": {"seed": 1}, "method": method}


PLAIN = Experiment("700 steps", "cost down 2 to 5 orders", 500, 700, 1e-3 / 501)
ADVECTION = replace(PLAIN, name="700, advection", paper="fast convergence",
                    parameters={"viscosity": 0, "nonlinearity": 0, "drift": 0.01})
SINGLE = [
    PLAIN,
    replace(PLAIN, name="700, drift", paper="the same", parameters={"drift": 0.1}),
    ADVECTION,
    *(replace(PLAIN, name=f"{steps:,} steps", paper="cost down 2 to 5 orders", steps=steps)
      for steps in (800, 900, 1000, 1100)),
    Experiment("110, large model error", "progress", 499, 110, 2e-6,
               model_error=1e-3, noise=1e-3, every_step=11, every_point=100),
    Experiment("32, long steps", "breaks down at iteration 43", 699, 32, 1 / 23834,
               background=1e-3, model_error=1e-8, every_step=31, every_point=200),
]
MULTIPLE = [
    *(Experiment(f"{steps:,} steps", f"{vectors} vectors", 499, steps, 4e-6, pairs + 1)
      for steps, pairs, vectors in [(800, 12, 434), (1000, 14, 469), (1200, 15, 525),
                                    (1400, 17, 546), (1600, 19, 560), (2400, 36, 455)]),
    Experiment("800, logistic", "like 800 steps", 499, 800, 4e-6, 13,
               observed="1/(1 + exp(-u)) - 0.5"),
    Experiment("500, large model error", "91 vectors; stalls", 499, 500, 2e-6, 39,
               model_error=1e-3, noise=1e-3, every_point=100),
    Experiment("300, sparse", "71 vectors", 699, 300, 1 / 23800, 31,
               background=1e-3, model_error=1e-8, every_step=30, every_point=200),
]
# These behave as their neighbours do, so only --all runs them.
ALIKE = [*(e for e in SINGLE if e.name == "700, drift" or e.steps in (800, 900, 1000)),
         *(e for e in MULTIPLE if e.name == "800, logistic" or 1000 <= e.steps <= 1600)]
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
        return f"{shown}{'' if self.converged else '†'}; {self.held()}; {self.seconds:.1f}"


def run(experiment: Experiment, method: Json) -> Run | None:
    """None if the shooting recursion blew up."""
    process = assimd("run", experiment.job(method), allowed=(0, 1, 3))
    if process.status == 1:
        if "blows up" in process.errors:
            return None
        raise SystemExit(f"{experiment.name}, {method}: {process.errors}")
    result = process.result()
    return Run(result["cost"]["total"], result["converged"],
               result["resources"]["solver_bytes"] / (8 * experiment.size), process.seconds)


def compare_methods(experiments: list[Experiment], name: str, published: Json) -> None:
    """`published` has the options of the paper's own form."""
    print_head("experiment", "the paper", f"`{name}`", "in the paper's form", "checkpoint",
               "full `4dvar`")
    for experiment in experiments:
        segments: Json = {"segments": experiment.segments} if experiment.segments else {}
        methods: list[Json] = [{"name": name, "max_iterations": 2000},
                               {"name": name, **published, **segments}, CHECKPOINT, FULL]
        runs = [run(experiment, method) for method in methods]
        optimum = runs[-1]
        if not optimum or not optimum.converged:
            raise SystemExit(f"{experiment.name}: 4dvar found no optimum to compare with")
        print_row(experiment.name, experiment.paper,
                  *(r.cell(optimum.cost) if r else "blows up" for r in runs))
    print()


def compare_lengths() -> None:
    print("State vectors held on the advective flow, with the same 11 observation times.\n")
    print_head("steps", "`shooting`", "`multiple_shooting`", "checkpoint", "full `4dvar`")
    for steps in (2400, 24000):
        experiment = replace(ADVECTION, steps=steps, every_step=steps // 10)
        runs = [run(experiment, {**method, "max_iterations": 2}) for method in (
            {"name": "shooting"}, {"name": "multiple_shooting"}, CHECKPOINT, FULL)]
        print_row(f"{steps:,}", *(r.held() if r else "blows up" for r in runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=500, help="the cap on the slow methods")
    parser.add_argument("--only", default="", help="the experiments whose names start so")
    parser.add_argument("--all", action="store_true", help="every experiment of the papers")
    options = parser.parse_args()
    print("Relative excess of cost; state vectors held; processor seconds.")
    print(f"† did not converge. The papers' forms stop at {options.iterations} iterations, and "
          "the defaults at 2,000.\n")
    capped: Json = {"max_iterations": options.iterations}
    single: Json = {"residual": "end", "stored_vectors": 6, **capped}
    multiple: Json = {"solver": "lagrangian", **capped}
    for experiments, name, published in [(SINGLE, "shooting", single),
                                         (MULTIPLE, "multiple_shooting", multiple)]:
        compare_methods([e for e in experiments if e.name.startswith(options.only)
                         and (options.all or options.only or e not in ALIKE)], name, published)
    if not options.only:
        compare_lengths()


if __name__ == "__main__":
    main()
