"""Analysis errors of cycled 4D-Var, 3D-Var and the Kalman filter on the Lorenz-96 benchmark.

Forty variables, each observed with an error of 1. A window moves on by one observation interval,
so twin.rmse is the error at each window's end, as DAPPER measures it. Prints Markdown tables.
"""
import statistics
from typing import Any

from common import assimd, print_head, print_row

SEEDS = (1, 2, 3)
STEPS, BURN_IN, INTERVAL = 8000, 400, 4
# Intervals in a window, the fixed background variance, and the error that DAPPER lists.
WINDOWS = ((1, 0.2, 0.46), (2, 0.1, 0.39), (4, 0.02, 0.37))


def error(seed: int, every: int, variance: float, choices: dict[str, Any]) -> float:
    job = {
        "model": {"type": "lorenz96", "size": 40},
        "window": {"dt": 0.05, "steps": STEPS},
        "background": {"variance": variance},
        "observations": [{"std": 1, "first": every, "every": every}],
        "twin": {"seed": seed, "start": [1] + [0] * 39, "spin_up": 1000, "burn_in": BURN_IN},
        "output": {"every": STEPS, "std": False},
        **choices,
    }
    return float(assimd("run", job).result()["twin"]["rmse"])


def cell(every: int, variance: float, **choices: Any) -> str:
    errors = [error(seed, every, variance, choices) for seed in SEEDS]
    return f"{statistics.mean(errors):.3f} ({max(errors):.3f})"


def main() -> None:
    print_head("intervals in a window", "B", "DAPPER", "`fixed`", "`carried`, inflation 1.1",
               "`auto`")
    for intervals, variance, listed in WINDOWS:
        shape = {"steps": intervals * INTERVAL, "shift": INTERVAL}
        kinds: list[dict[str, Any]] = [{"covariance": "fixed"},
                                       {"covariance": "carried", "inflation": 1.1}, {}]
        cells = [cell(INTERVAL, variance, cycle={**shape, **kind}) for kind in kinds]
        print_row(intervals, f"{variance} I", listed, *cells)
    print()
    print_head("observed every 0.05", "error")
    print_row("`3dvar`, B = 0.3 I", cell(1, 0.3, method="3dvar"))
    kalman = {"name": "kalman_filter", "inflation": 1.06}
    print_row("`kalman_filter`, inflation 1.06", cell(1, 0.1, method=kalman))


if __name__ == "__main__":
    main()
