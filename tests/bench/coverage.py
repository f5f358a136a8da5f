"""How often each kind of 95% interval holds the truth, over seeded twins: coverage.py [JOB...]"""
import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from common import ASSIMD, Json, print_head, print_row

TWINS = 400
# The range within which chance leaves a calibrated interval 99 times in 100.
CALIBRATED = (0.92, 0.98)
KINDS: dict[str, Json] = {"linearised": {}, "profile": {"output": {"intervals": "profile"}},
                          "mcmc": {"method": {"name": "mcmc", "chains": 2, "draws": 400,
                                              "warmup": 120}}}
CONSTANT = {"type": "map", "states": ["x"], "equations": {"x": "x"}}
POSITIVE: Json = {"estimate": True, "scale": "log"}


@dataclass(frozen=True)
class Twin:
    job: Json
    holds: Callable[[Json], bool]  # whether a result's interval has the truth


def within(truth: float, lower: float | None, upper: float | None) -> bool:
    return (lower is None or lower <= truth) and (upper is None or truth <= upper)


def of_parameter(job: Json, name: str, truth: float) -> Twin:
    return Twin(job, lambda result: within(truth, *result["parameters"][name]["interval"]))


def counts(random: np.random.Generator) -> Twin:
    """growth rate of 20 negative-binomial counts, dispersion unknown"""
    values = random.negative_binomial(5, 5 / (5 + 5 * np.exp(0.15 * np.arange(20))))
    parameters = {"r": {"value": 0.1, "estimate": True}, "first": {"value": 3, **POSITIVE},
                  "k": {"value": 8, "log_std": 1}}
    return of_parameter({"model": {**CONSTANT, "parameters": parameters}, "background": {"mean": 0},
                         "observations": [{"of": "first*exp(r*t)", "values": values.tolist(),
                                           "distribution": "negative_binomial",
                                           "dispersion": "k"}]}, "r", 0.15)


def effects(random: np.random.Generator) -> Twin:
    """spread of a random rate of decay, 12 subjects"""
    parameters = {"typical": {"value": 0.4, **POSITIVE}, "omega": {"value": 0.3, "log_std": 1},
                  "k": {"each": True, "value": "typical", "log_std": "omega"}}
    rows = 4 * np.exp(-np.outer(random.lognormal(np.log(0.3), 0.4, 12), range(4)))
    rows += random.normal(0, 0.4, rows.shape)
    subjects = [{"name": f"s{i}", "observations": [{"of": "4*exp(-k*t)", "std": 0.4,
                                                   "values": row}]}
                for i, row in enumerate(rows.tolist())]
    return of_parameter({"model": {**CONSTANT, "parameters": parameters}, "background": {"mean": 0},
                         "experiments": subjects}, "omega", 0.4)


def variances(random: np.random.Generator) -> Twin:
    """coefficient of an autoregression seen 300 times, both noise levels unknown"""
    x = [random.normal()]
    for _ in range(299):
        x.append(0.8 * x[-1] + 0.6 * random.normal())
    values = np.array(x) + random.normal(size=len(x))
    return of_parameter({"model": {"type": "map", "states": ["x"], "equations": {"x": "a*x"},
                                   "parameters": {"a": {"value": 0.5, "estimate": True}}},
                         "background": {"mean": 0, "std": 1},
                         "model_error": {"std": 1, "estimate": True},
                         "observations": [{"values": values.tolist(), "std": 1, "estimate": True}]},
                        "a", 0.8)


def chaos(random: np.random.Generator) -> Twin:
    """z of Lorenz-63 after two units of time, x alone seen"""
    def has_truth(result: Json) -> bool:
        lower, upper = (level[-1][2] for level in result["analysis"]["quantiles"])
        return within(result["twin"]["truth"][-1][2], lower, upper)
    return Twin({"model": {"type": "lorenz63"}, "window": {"dt": 0.05, "steps": 40},
                 "background": {"mean": [1.5, -1.5, 25], "std": 1},
                 "observations": [{"of": "x", "every": 4, "std": 1}],
                 "twin": {"seed": int(random.integers(2**32))},
                 "output": {"quantiles": [0.025, 0.975]}}, has_truth)


def skewed(random: np.random.Generator) -> Twin:
    """plateau of a saturating curve, 6 values"""
    values = 20 * (1 - np.exp(-0.2 * np.arange(1, 7))) + random.normal(0, 1.5, 6)
    parameters = {"a": {"value": 15, "estimate": True, "min": 1, "max": 200},
                  "k": {"value": 0.4, **POSITIVE, "min": 0.005, "max": 5}}
    return of_parameter({"model": {**CONSTANT, "parameters": parameters}, "background": {"mean": 0},
                         "observations": [{"of": "a*(1 - exp(-k*t))", "first": 1, "std": 1.5,
                                           "values": values.tolist()}]}, "a", 20)


def forecast(random: np.random.Generator) -> Twin:
    """a value 5 steps after 25 of a logistic growth, noise level unknown"""
    x = [1.0]
    for _ in range(29):
        x.append(x[-1] + 0.25 * x[-1] * (1 - x[-1] / 50))
    values = np.array(x) * random.lognormal(0, 0.15, len(x))

    def has_truth(result: Json) -> bool:
        ahead = result["forecast"]["observations"][0]
        return within(values[-1], ahead["lower"][-1], ahead["upper"][-1])
    parameters = {"r": {"value": 0.3, "log_std": 0.5}, "most": {"value": 40, "log_std": 0.5},
                  "s": {"value": 0.2, **POSITIVE}}
    return Twin({"model": {"type": "map", "states": ["x"], "parameters": parameters,
                           "equations": {"x": "x + r*x*(1 - x/most)"}},
                 "background": {"mean": 1}, "output": {"forecast_steps": 5},
                 "observations": [{"values": values[:25].tolist(), "transform": "log",
                                   "std": "s"}]}, has_truth)


# The kinds that are tried on each, of which the manual recommends the first.
JOBS = {counts: ["profile", "linearised"], effects: ["linearised", "profile", "mcmc"],
        variances: ["profile", "linearised"], chaos: ["linearised"],
        skewed: ["profile", "linearised"], forecast: ["mcmc", "linearised"]}


def holds(twin: Twin, kind: str) -> bool:
    """A run that does not converge is a miss."""
    run = subprocess.run([ASSIMD, "run", "-", "--threads", "1"], capture_output=True, text=True,
                         input=json.dumps({**twin.job, **KINDS[kind]}))
    if run.returncode not in (0, 3):
        sys.exit(run.stderr)
    return run.returncode == 0 and twin.holds(json.loads(run.stdout))


def coverage(make: Callable[[np.random.Generator], Twin], kind: str) -> float:
    twins = [make(np.random.default_rng(seed)) for seed in range(TWINS)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return sum(pool.map(holds, twins, [kind] * TWINS)) / TWINS


def main() -> None:
    print_head("interval of", *KINDS)
    calibrated = True
    for make, kinds in JOBS.items():
        if sys.argv[1:] and make.__name__ not in sys.argv:
            continue
        shares = {kind: coverage(make, kind) for kind in kinds}
        cells = {kind: f"{share:.1%}" for kind, share in shares.items()}
        cells[kinds[0]] = f"**{cells[kinds[0]]}**"
        print_row(make.__doc__, *(cells.get(kind, "") for kind in KINDS))
        calibrated &= CALIBRATED[0] <= shares[kinds[0]] <= CALIBRATED[1]
    if not calibrated:
        sys.exit("a recommended interval is not calibrated")


if __name__ == "__main__":
    main()
