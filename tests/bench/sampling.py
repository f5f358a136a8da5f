"""Effective draws a second of a predator-prey posterior, beside NumPyro.

NUMPYRO_PYTHON names an interpreter that has it, as from conda-forge. Both take the same Runge-Kutta
steps, and 4 chains of 400 + 1000 iterations on one core.
"""
import json
import os
import subprocess
from pathlib import Path

import numpy as np
from common import Json, assimd, figure, print_head, print_row

PRIORS = {"alpha": (0.6, 0.3), "beta": (0.03, 0.5), "gamma": (0.8, 0.3), "delta": (0.03, 0.5),
          "s_prey": (0.3, 0.7), "s_predator": (0.3, 0.7)}
MODEL = {"type": "ode", "states": ["h", "l"], "substeps": 4,
         "equations": {"h": "alpha - beta*exp(l)", "l": "delta*exp(h) - gamma"}}


def simulated_job() -> Json:
    """The states are the logarithms of the two populations, which are counted for 21 years."""
    job: Json = {"model": {**MODEL, "parameters": {"alpha": 0.55, "beta": 0.028, "gamma": 0.8,
                                                   "delta": 0.024}},
                 "window": {"dt": 1, "steps": 20}, "background": {"mean": [3.5, 1.8]}}
    states = np.array(assimd("run", job).result()["analysis"]["mean"])
    values = np.exp(states + np.random.default_rng(1).normal(0, 0.25, states.shape))
    job["model"]["parameters"] = {name: {"value": value, "log_std": std}
                                  for name, (value, std) in PRIORS.items()}
    return {**job, "background": {"mean": [3.4, 1.6], "std": 0.5}, "method": "mcmc",
            "observations": [{"of": f"exp({state})", "transform": "log", "std": std,
                              "values": column.tolist()}
                             for state, std, column in zip("hl", list(PRIORS)[-2:], values.T)]}


def main() -> None:
    job = simulated_job()
    run = assimd("run", job)
    result = run.result()
    rows = {"assimd": {"seconds": run.seconds, "ess": result["diagnostics"]["sampler"]["ess"],
                       "alpha": result["parameters"]["alpha"]["value"]}}
    if "NUMPYRO_PYTHON" in os.environ:
        peer = Path(__file__).with_name("numpyro_peer.py")
        rows.update(json.loads(subprocess.check_output([os.environ["NUMPYRO_PYTHON"], peer],
                                                       input=json.dumps(job).encode())))
    print_head("sampler", "processor seconds", "least `ess`", "a second", "mean of `alpha`")
    for name, row in rows.items():
        print_row(name, figure(row["seconds"]), round(row["ess"]),
                  round(row["ess"] / row["seconds"]), f"{row['alpha']:.3f}")


if __name__ == "__main__":
    main()
