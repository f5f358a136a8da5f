"""How often a 95% interval holds the truth, over seeded twins of several kinds of job."""
import sys
from collections.abc import Callable

import numpy as np
from common import Json, assimd, print_head, print_row

TWINS = 400
# The range within which chance leaves a calibrated interval 99 times in 100.
CALIBRATED = (0.92, 0.98)


def autoregression(random: np.random.Generator) -> tuple[Json, str, float]:
    """x(k+1) = 0.8 x(k) + an error of 0.6, seen 300 times with an error of 1. Neither is known."""
    x = [random.normal()]
    for _ in range(299):
        x.append(0.8 * x[-1] + 0.6 * random.normal())
    values = np.array(x) + random.normal(size=len(x))
    return {"model": {"type": "map", "states": ["x"], "equations": {"x": "a*x"},
                      "parameters": {"a": {"value": 0.5, "estimate": True}}},
            "window": {"steps": len(x) - 1}, "background": {"mean": 0, "std": 1},
            "model_error": {"std": 1, "estimate": True},
            "observations": [{"values": values.tolist(), "std": 1, "estimate": True}]}, "a", 0.8


def coverage(make: Callable[[np.random.Generator], tuple[Json, str, float]]) -> float:
    held = 0
    for seed in range(TWINS):
        job, name, truth = make(np.random.default_rng(seed))
        result = assimd("run", job, allowed=(0, 3)).result()
        fit = result["parameters"][name]
        held += result["converged"] and abs(fit["value"] - truth) <= 1.96 * fit["std"]
    return held / TWINS


def main() -> None:
    print_head("job", f"intervals that hold the truth, of {TWINS}")
    share = coverage(autoregression)
    print_row("autoregression, both noise levels unknown", f"{share:.1%}")
    if not CALIBRATED[0] <= share <= CALIBRATED[1]:
        sys.exit("the interval is not calibrated")


if __name__ == "__main__":
    main()
