"""Unknown variances of structural time series, beside statsmodels' fit from the same start."""
import sys
import time
from typing import Any

import numpy as np
from common import Json, figure, print_head, print_row, quickest
from numpy.typing import NDArray
from statsmodels.tsa.statespace.mlemodel import MLEModel

REPEATS = 5
Array = NDArray[np.float64]


class Structural(MLEModel):  # type: ignore[misc]
    """Its parameters are the logarithms of standard deviations, the observations' last."""

    def __init__(self, values: Array, step: Array, seen: Array, owners: list[int]) -> None:
        size = len(seen)
        super().__init__(values, k_states=size, initialization="known",
                         initial_state=np.zeros(size), initial_state_cov=25 * np.eye(size))
        self["transition"], self["design"], self["selection"] = step, seen[None], np.eye(size)
        self.owners = owners

    def update(self, params: Array, **keywords: Any) -> None:
        variances = np.exp(2 * super().update(params, **keywords))
        self["state_cov"], self["obs_cov"] = np.diag(variances[self.owners]), variances[-1:, None]


def compare(name: str, harmonics: int, steps: int, truth: list[float]) -> None:
    size = 2 + 2 * harmonics
    step, seen = np.eye(size), np.array([1.0, 0] * (1 + harmonics))
    step[0, 1] = 1
    for k in range(1, harmonics + 1):
        cos, sin = np.cos(k * np.pi / 6), np.sin(k * np.pi / 6)
        step[2 * k:2 * k + 2, 2 * k:2 * k + 2] = [[cos, sin], [-sin, cos]]
    owners, random = [0, 1] + [2] * 2 * harmonics, np.random.default_rng(1)
    state, values = random.normal(size=size), np.zeros(steps + 1)
    for k in range(steps + 1):
        values[k] = seen @ state + truth[-1] * random.normal()
        state = step @ state + np.array(truth)[owners] * random.normal(size=size)
    start = 2 * np.array(truth)
    states = [f"x{i}" for i in range(size)]

    def combination(row: Array) -> str:
        return " + ".join(f"{float(c)!r}*{x}" for c, x in zip(row, states) if c)

    job: Json = {
        "model": {"type": "map", "states": states,
                  "equations": {x: combination(row) for x, row in zip(states, step)},
                  "parameters": {f"s{i}": {"value": s, "estimate": True, "scale": "log"}
                                 for i, s in enumerate(start)}},
        "window": {"steps": steps}, "background": {"mean": 0, "std": 5},
        "model_error": {"std": [f"s{i}" for i in owners]},
        "observations": [{"of": combination(seen), "values": values.tolist(),
                          "std": f"s{len(truth) - 1}"}]}
    ours, theirs = np.inf, np.inf
    for _ in range(REPEATS):
        result = quickest(1, "run", job).result()
        ours = min(ours, result["resources"]["seconds"])
        model, began = Structural(values, step, seen, owners), time.process_time()
        fit = model.fit(np.log(start), disp=False)
        theirs = min(theirs, time.process_time() - began)
    if result["scores"]["log_likelihood"] < fit.llf - 1e-3:
        sys.exit(f"{name}: statsmodels found a higher likelihood")
    print_row(name, figure(1e3 * ours), figure(1e3 * theirs), figure(theirs / ours))


def main() -> None:
    print_head("model", "assimd, ms", "statsmodels, ms", "ratio")
    compare("linear trend: 2 states, 3 variances, 300 values", 0, 299, [0.7, 0.1, 1])
    compare("trend and seasons: 6 states, 4 variances, 800 values", 2, 799,
            [0.16, 0.003, 0.01, 0.2])


if __name__ == "__main__":
    main()
