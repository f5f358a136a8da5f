"""Fits of written equations from one start, beside SciPy, on simulated data.

CASADI_PYTHON names a Python with CasADi and SciPy; without it the differential equations have no
peer. It fails if the two sides reach different costs.
"""
import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from common import Json, assimd, figure, print_head, print_row

ROUNDS = 5
Fit = tuple[float, float]  # seconds, and the cost


def kinetics(equations: dict[str, str], start: list[float], rates: dict[str, float],
             observed: list[str], doses: list[float], end: float) -> Json:
    """An experiment a dose, with errors of 3%. The first guesses are off by a factor of two."""
    random = np.random.default_rng(1)
    times = np.linspace(0, 1, 17)[1:]**2 * end
    job: Json = {
        "model": {"type": "ode", "states": list(equations), "equations": equations,
                  "parameters": {**rates, "dose": 0}},
        "window": {"start": 0}, "background": {"mean": start},
        "experiments": [{"parameters": {"dose": dose}, "observations": [
            {"of": observed, "time": times.tolist(), "std": 1,
             "values": np.zeros((len(times), len(observed))).tolist()}]} for dose in doses]}
    for entry, run in zip(job["experiments"], assimd("run", job).result()["experiments"]):
        truth = np.reshape(run["observations"][0]["fitted"], (len(times), -1))
        std = 0.03 * truth.max(axis=0)
        entry["observations"][0].update(
            std=std.tolist(), values=(truth + std * random.normal(size=truth.shape)).tolist())
    for k, (name, rate) in enumerate(rates.items()):
        job["model"]["parameters"][name] = {"value": rate * 2.0**(-1)**k, "estimate": True,
                                            "scale": "log", "min": 1e-4, "max": 1e5}
    return job


def cascade() -> Json:
    return kinetics({"R": "on*dose*(1 - R) - off*R - sink*R*E", "A": "a*R*(1 - A) - da*A",
                     "B": "b*A*(1 - B) - db*B", "E": "e*B*(1 - E) - de*E"}, [0, 0, 0, 0],
                    {"on": 0.8, "off": 0.2, "sink": 2, "a": 3, "da": 1, "b": 2, "db": 0.6, "e": 0.5,
                     "de": 0.1}, ["R", "A", "B", "E"], [0.2, 1, 5], 30)


def enzyme() -> Json:
    return kinetics({"S": "dose - 1000*S*(1 - C - D) + off*C",
                     "C": "1000*S*(1 - C - D) - (off + cat)*C", "D": "cat*C - free*D",
                     "P": "free*D - loss*P", "Q": "loss*P"}, [5, 0, 0, 0, 0],
                    {"off": 800, "cat": 2, "free": 5, "loss": 0.3}, ["S", "D", "P", "Q"], [0], 12)


def regression(formula: str, truth: dict[str, float], rows: int) -> Json:
    x = np.linspace(0.1, 10, rows)
    y = eval(formula, {"exp": np.exp, "x": x, **truth})
    y += 0.01 * np.random.default_rng(1).normal(size=rows)
    return {"model": {"type": "map", "states": ["z"], "equations": {"z": "z"},
                      "inputs": {"x": {"values": x.tolist()}},
                      "parameters": {name: {"value": value * 1.3**(-1)**k, "estimate": True}
                                     for k, (name, value) in enumerate(truth.items())}},
            "window": {"steps": rows - 1}, "background": {"mean": 0},
            "observations": [{"of": formula, "values": y.tolist(), "std": 0.01}]}


def by_minpack(job: Json) -> Fit:
    stream, guesses = job["observations"][0], job["model"]["parameters"]
    code, y = compile(stream["of"], "", "eval"), np.array(stream["values"])
    scope = {"exp": np.exp, "x": np.array(job["model"]["inputs"]["x"]["values"])}
    start = time.process_time()
    fit = least_squares(lambda p: (eval(code, scope, dict(zip(guesses, p))) - y) / stream["std"],
                        [guess["value"] for guess in guesses.values()], method="lm")
    return time.process_time() - start, fit.cost


def by_casadi(job: Json) -> Fit | None:
    if "CASADI_PYTHON" not in os.environ:
        return None
    printed = subprocess.check_output(
        [os.environ["CASADI_PYTHON"], Path(__file__).with_name("fits_casadi.py")],
        input=json.dumps(job), text=True)
    seconds, cost = map(float, printed.split()[-2:])
    return seconds, cost


def compare(title: str, job: Json) -> None:
    job["method"] = {"name": "4dvar", "starts": 1}
    results = [assimd("run", job).result() for _ in range(ROUNDS)]
    seconds = min(result["resources"]["seconds"] for result in results)
    is_ode = job["model"]["type"] == "ode"
    peer = by_casadi(job) if is_ode else min(by_minpack(job) for _ in range(ROUNDS))
    if peer:
        np.testing.assert_allclose(results[0]["cost"]["total"], peer[1], rtol=1e-4)
    print_row(title, "SciPy on CasADi" if is_ode else "SciPy's MINPACK",
              figure(1e3 * peer[0]) if peer else "", figure(1e3 * seconds),
              figure(peer[0] / seconds) if peer else "")


if __name__ == "__main__":
    print_head("Fit", "Peer", "Peer, ms", "assimd, ms", "Times as fast")
    compare("Signalling cascade: 4 states, 9 rates, 3 experiments", cascade())
    compare("Stiff enzyme: 5 states, 4 rates", enzyme())
    compare("Two exponentials: 4 parameters, 24 values",
            regression("a*exp(-b*x) + c*exp(-d*x)", {"a": 3, "b": 1.5, "c": 1, "d": 0.2}, 24))
    compare("Peak on a slope: 5 parameters, 250 values",
            regression("a*exp(-((x - m)/s)**2) + b + c*x",
                       {"a": 2, "m": 4, "s": 1.5, "b": 1, "c": 0.1}, 250))
