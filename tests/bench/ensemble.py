"""The experiments of Bergou's thesis and DAPPER's Lorenz benchmarks, as Markdown tables.

Arguments name the experiments to run; the default is all. Jobs go to a daemon of its own, which
keeps their iteration logs.
"""
import contextlib
import http.client
import itertools
import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

Json = dict[str, Any]
SEEDS = range(1, 11)


class Service:
    def __init__(self, port: int) -> None:
        self.port = port

    def call(self, path: str, job: Json | None = None) -> Json:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("POST" if job else "GET", path, json.dumps(job) if job else None,
                               {"Content-Type": "application/json"})
            response = connection.getresponse()
            answer: Json = json.load(response)
        if response.status >= 300:
            sys.exit(f"{path}: {answer}")
        return answer

    def solve(self, job: Json) -> Json:
        """The result, with the cost after each iteration under "costs"."""
        record = self.call("/v1/jobs?wait=300", job)
        while record["status"] in ("queued", "running"):
            time.sleep(1)
            record = self.call(f"/v1/jobs/{record['id']}")
        if record["status"] != "succeeded":
            sys.exit(f"a job ended as {record['status']}: {record['error']}")
        log = self.call(f"/v1/jobs/{record['id']}/iterations")["iterations"]
        result = record.get("result") or self.call(f"/v1/jobs/{record['id']}/result")
        return {**result, "costs": [line.get("cost") for line in log]}


@contextlib.contextmanager
def daemon() -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(
            [os.environ.get("ASSIMD", "build/assimd"), "serve", "--listen", "127.0.0.1:0",
             "--data", folder], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout
            yield Service(int(process.stdout.readline().rsplit(b":", 1)[1]))
        finally:
            process.terminate()


def table(title: str, heads: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"### {title}\n")
    for row in itertools.chain([heads, ["---"] * len(heads)], rows):
        print("|", " | ".join(f"{x:.4g}" if isinstance(x, float) else str(x) for x in row), "|",
              flush=True)
    print(flush=True)


def cost_after(result: Json, iterations: int) -> float:
    return float(result["costs"][:iterations][-1])


def lorenz96(service: Service) -> None:
    def row(published: float, name: str, **options: object) -> list[object]:
        errors = [service.solve({
            "model": {"type": "lorenz96", "size": 40}, "window": {"dt": 0.05, "steps": 5000},
            "background": {"std": 0.3}, "observations": {"std": 1}, "output": {"every": 5000},
            "twin": {"seed": seed, "start": [1] + [0] * 39, "spin_up": 1000, "burn_in": 400},
            "method": {"name": name, **options, **({"seed": seed} if "members" in options else {})}
        })["twin"]["rmse"] for seed in SEEDS]
        return [f"`{name}`", options.get("members", ""), options["inflation"], published,
                f"{statistics.median(errors):.3f}", f"{min(errors):.3f} to {max(errors):.3f}"]

    table("Lorenz-96: analysis error over ten seeds",
          ["method", "members", "inflation", "DAPPER", "median", "range"],
          [row(0.18, "etkf", members=40, inflation=1.02, rotate=True),
           row(0.22, "enkf", members=40, inflation=1.06),
           row(0.22, "letkf", members=7, inflation=1.04, rotate=True,
               localization={"radius": 14.56}),
           row(0.24, "kalman_filter", inflation=1.06)])


def nonlinear_filters(service: Service) -> None:
    def row(published: float, name: str, **options: object) -> list[object]:
        errors = [service.solve({
            "model": {"type": "lorenz63"}, "window": {"dt": 0.01, "steps": 25000},
            "background": {"variance": 2}, "output": {"every": 25000},
            "observations": {"first": 25, "every": 25, "variance": 2},
            "twin": {"seed": seed, "start": [1.509, -1.531, 25.46], "burn_in": 1600},
            "method": {"name": name, "seed": seed, **options}})["twin"]["rmse"] for seed in SEEDS]
        return [f"`{name}`", options["members"], options.get("inflation", ""), published,
                f"{statistics.median(errors):.3f}", f"{min(errors):.3f} to {max(errors):.3f}"]

    table("Lorenz-63: analysis error over ten seeds",
          ["method", "members", "inflation", "DAPPER", "median", "range"],
          [row(0.60, "etkf", members=10, inflation=1.02, rotate=True),
           row(0.31, "ienks", members=10, inflation=1.02, rotate=True),
           row(0.28, "particle_filter", members=800),
           row(0.27, "particle_filter", members=4000)])


def lorenz63(twin: int, dt: float, observed: list[str], **method: object) -> Json:
    return {"model": {"type": "lorenz63"}, "window": {"dt": dt, "steps": 40},
            "background": {"std": 1}, "observations": {"of": observed, "std": 1},
            "twin": {"seed": twin, "start": 1}, "method": {"name": "lm_enks", **method}}


def weak_constraint(service: Service) -> None:
    def row(guess: str, regularization: str) -> list[object]:
        results = [service.solve({
            **lorenz63(seed, 0.11, ["10*x", "10*y", "10*z"], members=400, max_iterations=40,
                       first_guess=guess, regularization=regularization),
            "model_error": {"std": 1e-4}}) for seed in SEEDS]
        found = [result for result in results if result["cost"]["total"] < 123]
        return [f"`{guess}`", f"`{regularization}`", len(found)] + (
            [f"{statistics.median(result['twin']['rmse'] for result in found):.3f}",
             statistics.median_low(result["iterations"] for result in found)]
            if found else ["", ""])

    table("Section 5.2.3: Lorenz-63 with model error",
          ["first guess", "regularization", "optima found in ten twins", "their median error",
           "median iterations"],
          [row(guess, regularization) for guess in ("background", "auto")
           for regularization in ("probabilistic", "adaptive")])


def cubic_observations(service: Service) -> None:
    marks = 1, 2, 4, 6, 8

    def solve(seed: int, members: int, tau: float, scale: float) -> Json:
        return service.solve(lorenz63(
            seed, 0.05, ["x^3", "y^3", "z^3"], members=members, tau=tau, covariance_scale=scale,
            regularization=0, first_guess="background", max_iterations=8, seed=seed))

    def row(*settings: Any) -> list[object]:
        results = [solve(seed, *settings) for seed in twins]
        return [*settings,
                *(statistics.median(cost_after(result, k) for result in results) for k in marks)]

    twins = [seed for seed in range(1, 31) if solve(seed, 50, 1e-6, 1)["cost"]["total"] < 123]
    table(f"Section 6.1: median cost after each iteration, on the {len(twins)} of 30 twins that "
          "Gauss-Newton solves in 8",
          ["members", "tau", "scale", *marks],
          [*(row(members, 1e-6, 1) for members in (3, 10, 50, 500)),
           *(row(50, tau, 1) for tau in (1, 0.1, 1e-2, 1e-3)),
           *(row(50, 1, scale) for scale in (1e-2, 1e-3, 1e-6))])


def channel(method: Json, coarse: bool = False) -> Json:
    """The thesis's ten days, or five of a coarse channel whose step is too long for its errors.

    Steps are of twelve hours, and their model errors add up to the thesis's over five days.
    """
    draw = random.Random(1)
    counts = (4, 2, 2) if coarse else (17, 8, 17)

    def stream(of: list[str], count: int, std: float) -> Json:
        return {"of": of, "std": std, "first": 1,
                "positions": [[draw.uniform(1, 6), draw.uniform(0, 12)] for _ in range(count)]}

    def error(std: float, length: float, layers: float) -> Json:
        return {"std": std, "correlation": {"type": "gaussian", "length": length, "layers": layers}}

    grid = {"nx": 16, "ny": 8, "spacing": 0.75, "substeps": 6} if coarse else {"substeps": 12}
    return {"model": {"type": "qg", **grid, "parameters": {"depth1": 5500, "depth2": 4500}},
            "window": {"dt": 0.432, "steps": 10 if coarse else 20},
            "background": error(0.8, 1, 0.2), "model_error": error(0.2 / math.sqrt(10), 2, 0.5),
            "observations": [stream(["stream1", "stream2"], counts[0], 0.4),
                             stream(["u1", "v1", "u2", "v2"], counts[1], 0.6),
                             stream(["speed1", "speed2"], counts[2], 1.2)],
            "twin": {"seed": 1, "start": 0, "spin_up": 100,
                     "model": {"substeps": 24 if coarse else 144},
                     "parameters": {"depth1": 6000, "depth2": 4000}},
            "output": {"every": 10, "std": False}, "method": method}


def quasi_geostrophic(service: Service) -> None:
    marks = 1, 2, 3, 4, 5, 6, 7, 8

    members = int(os.environ.get("QG_MEMBERS", "400"))

    def row(gamma: float | str) -> list[object]:
        result = service.solve(channel({"name": "lm_enks", "regularization": gamma,
                                        "members": members, "first_guess": "background",
                                        "max_iterations": 8}))
        return [gamma, *(round(cost_after(result, k)) for k in marks)]

    gammas: list[float | str] = [0, 0.3, 1, 3]
    table("Section 6.2: the quasi-geostrophic cost after each iteration", ["gamma", *marks],
          map(row, gammas))


def coarse_channel(service: Service) -> None:
    def row(name: str, job: Json) -> list[object]:
        result = service.solve(job)
        return [name, result["iterations"], result["stop_reason"],
                result["diagnostics"]["cost_ratio"]]

    job = channel({"name": "4dvar"}, coarse=True)
    table("4D-Var on the coarse channel", ["the truth", "iterations", "stop", "cost ratio"], [
        row("other depths, and a quarter of the step", job),
        row("other depths", {**job, "twin": {**job["twin"], "model": {}}}),
        row("the same model", {**job, "twin": {**job["twin"], "model": {}, "parameters": {}}})])


def main() -> None:
    experiments = {run.__name__: run for run in (
        lorenz96, nonlinear_filters, weak_constraint, cubic_observations, quasi_geostrophic,
        coarse_channel)}
    if set(sys.argv[1:]) - set(experiments):
        sys.exit(f"The experiments are: {' '.join(experiments)}")
    with daemon() as service:
        for name in sys.argv[1:] or experiments:
            experiments[name](service)


if __name__ == "__main__":
    main()
