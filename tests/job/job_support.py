"""Small jobs to vary, the schemas, and a dense solution to compare with."""
import copy
import json
from pathlib import Path

import numpy as np
from jsonschema import Draft202012Validator

ROOT = Path(__file__).resolve().parents[2]
JOB_SCHEMA = Draft202012Validator(json.loads((ROOT / "schemas/job.json").read_text()))
RESULT_SCHEMA = Draft202012Validator(json.loads((ROOT / "schemas/result.json").read_text()))
GONE = object()

LINEAR = {
    "model": {"type": "linear", "states": ["p", "v"], "matrix": [[1, 0.5], [-0.25, 0.75]]},
    "window": {"dt": 0.5, "steps": 3},
    "background": {"mean": [1, 2], "std": [2, 3]},
    "model_error": {"std": [0.5, 0]},
    "observations": [{"values": [[1, 2], [2, None], [3, 1], [2, 0]], "std": [0.5, 0.25]}],
}
TANK = {
    "model": {"type": "map", "states": ["x"], "parameters": {"k": 0.5},
              "inputs": {"rain": {"values": [1, 2, 4]}}, "equations": {"x": "k*x + rain"}},
    "window": {"steps": 3},
    "background": {"mean": 0, "std": 1},
    "observations": [{"values": [0.5, 1, 3, 5], "std": 1}],
}
RING = {
    "model": {"type": "lorenz96", "size": 6},
    "window": {"steps": 0},
    "background": {"mean": 0, "std": 1},
    "observations": [{"values": [[1, 0, 2, 1, 0, 3]], "std": 1}],
}


def changed(job, changes):
    """A copy with each {pointer: value} applied; GONE removes a key."""
    job = copy.deepcopy(job)
    for pointer, value in changes.items():
        *outer, last = [int(key) if key.isdigit() else key for key in pointer.split("/")[1:]]
        holder = job
        for key in outer:
            holder = holder[key]
        if value is GONE:
            del holder[last]
        else:
            holder[last] = copy.deepcopy(value)
    return job


def posterior(mean, covariance, operator, values, errors):
    """The mean and standard deviations of a Gaussian after one linear observation."""
    gain = covariance @ operator.T @ np.linalg.inv(operator @ covariance @ operator.T + errors)
    return (mean + gain @ (values - operator @ mean),
            np.sqrt(np.diag(covariance - gain @ operator @ covariance)))


def assert_same_analysis(result, other):
    for key in ("mean", "std"):
        np.testing.assert_allclose(result["analysis"][key], other["analysis"][key], atol=1e-10)
