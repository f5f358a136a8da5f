"""How time and memory grow with a job, a million variables, and the gain from a second thread."""
import argparse
import os
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from common import Json, Run, assimd, burgers_job, figure, print_head, print_row, quickest


@dataclass(frozen=True)
class Twin:
    """Lorenz-96 with every point observed, so that more points or steps are no harder a problem.
    Sampling it more often, with each observation's variance raised to match, is no harder either.
    """
    name: str
    method: Json
    state: int
    steps: int
    observations: int = 1  # of each point, each time
    members: int = 0
    dt: float = 0.01
    fixed_span: bool = False  # more steps are shorter ones
    weak: bool = True

    def times_ten(self, quantity: str) -> "Twin":
        changes: Json = {quantity: 10 * getattr(self, quantity)}
        if quantity == "steps" and self.fixed_span:
            changes["dt"] = self.dt / 10
        return replace(self, **changes)

    def job(self) -> Json:
        method = {**self.method, "members": self.members} if self.members else self.method
        every = self.steps // 2 if self.fixed_span else 10
        # Between the steps that are kept, so that the result does not list them.
        stream = {"first": every // 2, "every": every, "variance": self.observations}
        return {
            "model": {"type": "lorenz96", "size": self.state},
            "window": {"dt": self.dt, "steps": self.steps},
            "background": {"mean": 3, "std": 1},
            **({"model_error": {"variance": self.dt}} if self.weak else {}),
            "observations": [stream] * self.observations,
            "twin": {"seed": 1},
            "output": {"every": self.steps, "std": False},
            "method": method,
        }


def variational(solver: str, **options: object) -> Json:
    return {"name": "4dvar", "solver": solver, **options}


LETKF = Twin("`letkf`", {"name": "letkf", "inflation": 1.03, "localization": {"radius": 14.56}},
             2000, 200, members=10, weak=False)
# Beside each quantity, the growth of time and of memory that the algorithm's leading term has.
GROWTH: list[tuple[Twin, dict[str, tuple[float, float]]]] = [
    (Twin("`4dvar`, `rpcg`", variational("rpcg"), 10_000, 20, fixed_span=True),
     {"state": (10, 10), "steps": (10, 10), "observations": (10, 10)}),
    (Twin("`4dvar`, checkpoints", variational("rpcg", memory="checkpoint"), 1000, 40, dt=0.005,
          fixed_span=True), {"state": (10, 10), "steps": (10, 3.2)}),
    (Twin("`4dvar`, `direct`", variational("direct", first_guess="filter"), 16, 300),
     {"state": (1000, 100), "steps": (10, 10), "observations": (10, 10)}),
    (Twin("`kalman_filter`", {"name": "kalman_filter"}, 20, 3000),
     {"state": (1000, 100), "steps": (10, 1), "observations": (10, 10)}),
    (Twin("`kalman_smoother`", {"name": "kalman_smoother"}, 20, 1000),
     {"state": (1000, 100), "steps": (10, 10), "observations": (10, 10)}),
    (Twin("`etkf`", {"name": "etkf"}, 4000, 200, members=20, weak=False),
     {"state": (10, 10), "steps": (10, 1), "observations": (10, 10), "members": (100, 10)}),
    (LETKF, {"state": (10, 10), "steps": (10, 1), "observations": (10, 10), "members": (1000, 10)}),
]


@dataclass(frozen=True)
class Cost:
    seconds: float
    solver_bytes: float


def iterations_of(result: Json) -> str:
    inner = result["diagnostics"].get("inner_iterations")
    return f"{result['iterations']} ({inner})" if inner else str(result.get("iterations") or "")


def cost_of(twin: Twin, idle: Run) -> Cost:
    job = twin.job()
    run = assimd("run", job)
    if run.seconds < 0.5:
        run = quickest(3, "run", job)
    return Cost(run.seconds - idle.seconds, run.result()["resources"]["solver_bytes"])


def growth() -> None:
    idle = quickest(5, "run", Twin("", {"name": "kalman_filter"}, 4, 10).job())
    columns = ("state", "steps", "observations", "members")
    print_head("Job", "Seconds", "Solver MB", *columns)
    for twin, quantities in GROWTH:
        base, cells = cost_of(twin, idle), dict.fromkeys(columns, "")
        for quantity, (time, memory) in quantities.items():
            large = cost_of(twin.times_ten(quantity), idle)
            cells[quantity] = (f"{figure(large.seconds / base.seconds)} ({time:,}); "
                               f"{figure(large.solver_bytes / base.solver_bytes)} ({memory})")
        print_row(f"{twin.name}: {twin.state:,} points, {twin.steps:,} steps"
                  + (f", {twin.members} members" if twin.members else ""),
                  figure(base.seconds), figure(base.solver_bytes / 1e6), *cells.values())


def million() -> None:
    twin = Twin("", {"name": "4dvar"}, 1_000_000, 20)
    run = assimd("run", twin.job())
    result = run.result()
    held, observed = result["resources"]["solver_bytes"], twin.state * twin.steps // 10
    print_head("Seconds", "Iterations (inner)", "Solver MB", "In trajectories", "Resident MB",
               "2 × cost / observations")
    print_row(figure(run.seconds), iterations_of(result), figure(held / 1e6),
              figure(held / (8 * twin.state * (twin.steps + 1))), figure(run.peak_bytes / 1e6),
              f"{2 * result['cost']['total'] / observed:.3f}")


def seconds_of_two_at_once(job: Json) -> float:
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda _: assimd("run", job, allowed=(0, 3)), range(2))
        return statistics.mean(float(run.result()["resources"]["seconds"]) for run in runs)


def threads() -> None:
    if len(os.sched_getaffinity(0)) < 2:
        print("The gain from threads needs two processors.")
        return
    shooting = {"name": "multiple_shooting", "solver": "lagrangian", "segments": 36,
                "stored_vectors": 6, "max_iterations": 300}
    jobs = {
        "`letkf`: Lorenz-96, 10,000 points, 20 members, 100 steps":
            replace(LETKF, state=10_000, steps=100, members=20, dt=0.05).job()
            | {"observations": {"std": 1}},
        "`multiple_shooting`: Burgers, 499 points, 2,400 steps, 36 segments, 300 iterations":
            burgers_job(499, 2400, 4e-6, 1.6e-11) | {"twin": {"seed": 1}, "method": shooting},
    }
    print_head("Job", "One thread, s", "Two threads, s", "Gain", "Of two processes", "Results")
    for name, job in jobs.items():
        results = [assimd("run", job, threads=count, allowed=(0, 3)).result()
                   for count in (1, 2) * 5]
        seconds = [result.pop("resources")["seconds"] for result in results]
        if any(result != results[0] for result in results):
            sys.exit(f"{name}: the result depends on the threads")
        one, two = statistics.median(seconds[::2]), statistics.median(seconds[1::2])
        paired = statistics.median(seconds_of_two_at_once(job) for _ in range(3))
        print_row(name, figure(one), figure(two), f"{one / two:.2f}", f"{2 * one / paired:.2f}",
                  "identical")


if __name__ == "__main__":
    TABLES = {"growth": growth, "million": million, "threads": threads}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    TABLES[parser.parse_args().table]()
