"""What bounds cost 4D-Var: each job with and without them."""
import numpy as np

from common import Json, assimd, figure, print_head, print_row

CHARGES = [0, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
VOLTAGES = [3.0, 3.35, 3.5, 3.62, 3.72, 3.9, 4.08, 4.2]


def battery_job(bounded: bool) -> Json:
    """A cell's charge and two polarisation voltages. It rests full, is emptied, and rests again."""
    random, steps, rest = np.random.default_rng(0), 3000, 500
    current = np.repeat(random.uniform(0, 2, steps), 20)[:steps + 1]
    current[:rest] = current[-rest:] = 0
    capacity = current.sum()
    state, voltage = np.array([1.0, 0, 0]), []
    for amperes in current:
        voltage.append(np.interp(state[0], CHARGES, VOLTAGES) - state[1:].sum() - 0.02 * amperes)
        state = state * [1, 0.95, 0.995] + amperes * np.array([-1 / capacity, 1e-3, 1e-4])
    values = voltage + 0.005 * random.normal(size=steps + 1)
    bends = np.diff(np.diff(VOLTAGES) / np.diff(CHARGES), prepend=0)
    curve = f"{VOLTAGES[0]} + {bends[0]}*charge" + "".join(
        f" + {bend}*max(charge - {knot}, 0)" for bend, knot in zip(bends[1:], CHARGES[1:]))
    limits = [{"min": 0, "max": 1}, {"min": 0}, {"min": 0}] if bounded else [{}] * 3
    return {"model": {"type": "map",
                      "states": [{"name": name, **limit}
                                 for name, limit in zip(["charge", "fast", "slow"], limits)],
                      "inputs": {"current": {"values": current.tolist()}},
                      "define": {"open_circuit": curve},
                      "equations": {"charge": f"charge - current/{capacity}",
                                    "fast": "0.95*fast + 1e-3*current",
                                    "slow": "0.995*slow + 1e-4*current"}},
            "window": {"steps": steps},
            "background": {"mean": [0.8, 0, 0], "std": [0.2, 0.01, 0.01]},
            "model_error": {"std": [1e-4, 3e-4, 1e-4]},
            "observations": [{"of": "open_circuit - fast - slow - 0.02*current",
                              "std": 0.005, "values": values.tolist()}]}


def emission_job(bounded: bool) -> Json:
    """Two sources in a turning wind, seen at 25 stations. Most of the field is on its bound."""
    random, steps, rows, columns = np.random.default_rng(0), 48, 24, 30
    i, j = np.mgrid[:rows, :columns]
    truth = sum(np.exp(-((i - a * rows)**2 + (j - b * columns)**2) / 12)
                for a, b in [(0.3, 0.3), (0.7, 0.6)])
    field = {"size": [rows, columns], "boundary": "zero"}
    stations = {"of": "c", "first": 1, "std": 0.1,
                "positions": (random.random((25, 2)) * [rows - 1, columns - 1]).tolist()}
    return {
        "model": {"type": "ode", "substeps": 1, "states": [{"name": "c", **field}],
                  "parameters": {"e": {**field, "value": 0.2, "std": 0.5,
                                       "correlation": {"type": "soar", "length": 2},
                                       **({"min": 0} if bounded else {})}},
                  "equations": {"c": "e - 0.05*c - 0.2*cos(t/8)*(c[i,j+1] - c[i,j-1]) + "
                                     "0.2*(c[i+1,j] + c[i-1,j] + c[i,j+1] + c[i,j-1] - 4*c)"}},
        "window": {"steps": steps}, "output": {"every": steps, "std": False},
        "background": {"mean": 0, "std": 0},
        "observations": [stations],
        "twin": {"seed": 1, "parameters": {"e": truth.tolist()}}}


def main() -> None:
    print_head("job", "seconds without bounds", "with bounds", "iterations", "inner iterations")
    for name, job in [("battery, 3,000 steps", battery_job),
                      ("emission field of 24 × 30", emission_job)]:
        free, bounded = (assimd("run", job(flag)) for flag in (False, True))
        result = bounded.result()
        print_row(name, figure(free.seconds), figure(bounded.seconds), result["iterations"],
                  f"{result['diagnostics']['inner_iterations']:,}")


if __name__ == "__main__":
    main()
