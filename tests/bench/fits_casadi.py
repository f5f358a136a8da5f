"""The peer of fits.py: SciPy's reflective trust region on CVODES with forward sensitivities.

It reads a job, and prints the seconds of the search alone and the cost.
"""
import json
import sys
import time

import casadi
import numpy as np
from scipy.optimize import least_squares

job = json.load(sys.stdin)
model = job["model"]
rates = {name: rate for name, rate in model["parameters"].items() if name != "dose"}
x, logs = casadi.SX.sym("x", len(model["states"])), casadi.SX.sym("logs", len(rates))
unknowns, parts = casadi.MX.sym("unknowns", len(rates)), []
for entry in job["experiments"]:
    stream = entry["observations"][0]
    scope = {**dict(zip(model["states"], casadi.vertsplit(x))), **entry["parameters"],
             **dict(zip(rates, casadi.vertsplit(casadi.exp(logs))))}
    slopes = casadi.vertcat(*(eval(text, {}, scope) for text in model["equations"].values()))
    flow = casadi.integrator("flow", "cvodes", {"x": x, "p": logs, "ode": slopes}, 0,
                             stream["time"], {"reltol": 1e-8, "abstol": 1e-10})
    path = flow(x0=job["background"]["mean"], p=unknowns)["xf"]
    for name, values, std in zip(stream["of"], np.transpose(stream["values"]), stream["std"]):
        parts.append((path[model["states"].index(name), :].T - values) / std)
misfits = casadi.vertcat(*parts)
value = casadi.Function("value", [unknowns], [misfits])
jacobian = casadi.Function("jacobian", [unknowns], [casadi.jacobian(misfits, unknowns)])
guess, lower, upper = (np.log([rate[key] for rate in rates.values()])
                       for key in ("value", "min", "max"))
start = time.process_time()
fit = least_squares(lambda p: value(p).full().ravel(), guess, lambda p: jacobian(p).full(),
                    (lower, upper), ftol=1e-6)
print(time.process_time() - start, fit.cost)
