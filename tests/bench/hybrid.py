"""3D-Var on Lorenz-96 with a static, a localised ensemble and a hybrid covariance.

The model runs here. Each cycle, 3dvar analyses its forecast with the departures of a small LETKF
ensemble, which is then moved to that analysis.
"""
import numpy as np
from common import Json, assimd, print_head, print_row
from numpy.typing import NDArray

Array = NDArray[np.float64]
SIZE, MEMBERS, DT, CYCLES, BURN_IN = 40, 5, 0.05, 250, 50
STATIC: Json = {"std": 0.45, "correlation": {"type": "gaussian", "length": 0.5}}
LOCALIZATION = {"radius": 10}


def step(x: Array) -> Array:
    def slope(x: Array) -> Array:
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8

    a = slope(x)
    b = slope(x + DT / 2 * a)
    c = slope(x + DT / 2 * b)
    return np.asarray(x + DT / 6 * (a + 2 * b + 2 * c + slope(x + DT * c)))


def analyse(background: Json, values: Array, method: Json, **output: bool) -> Json:
    return assimd("run", {
        "model": {"type": "none", "states": [{"name": "x", "size": SIZE, "boundary": "periodic"}]},
        "window": {"steps": 0}, "background": background, "method": method,
        "observations": {"values": [values.tolist()], "std": 1},
        "output": {"std": False, **output}}).result()


def error(weight: float) -> float:
    random = np.random.default_rng(1)
    truth = 8 + np.eye(SIZE)[0]
    for _ in range(1000):
        truth = step(truth)
    members, errors = truth + random.normal(0, 0.5, (MEMBERS, SIZE)), []
    mean = members.mean(0)
    for _ in range(CYCLES):
        truth, mean, members = step(truth), step(mean), step(members)
        values = truth + random.normal(size=SIZE)
        ensemble: Json = {"ensemble": members.tolist(), "localization": LOCALIZATION}
        background = (STATIC if weight == 0 else ensemble if weight == 1 else
                      {**STATIC, **ensemble, "ensemble_weight": weight})
        mean = np.array(analyse({**background, "mean": mean.tolist()}, values,
                                {"name": "3dvar", "solver": "rpcg"})["analysis"]["mean"][0])
        if weight:
            method = {"name": "letkf", "inflation": 1.06, "localization": LOCALIZATION}
            members = np.array(analyse({"ensemble": members.tolist()}, values, method,
                                       members=True)["members"])
        members += mean - members.mean(0)
        errors.append(np.sqrt(np.mean((mean - truth) ** 2)))
    return float(np.mean(errors[BURN_IN:]))


def main() -> None:
    weights = [0, 0.5, 0.9, 1]
    print_head("`ensemble_weight`", *map(str, weights))
    print_row("Analysis error", *(f"{error(weight):.2f}" for weight in weights))


if __name__ == "__main__":
    main()
