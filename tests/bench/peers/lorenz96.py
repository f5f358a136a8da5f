"""Weak-constraint 4D-Var on a long chaotic window of Lorenz-96, by the program of lorenz96.cc."""
import os
import subprocess

import numpy as np

from common import ROOT

from .contest import Answer, Array, Contest

SIZE, STEPS, SPIN_UP, DT, MODEL_STD = 40, 500, 300, 0.05, 0.1
PROGRAM = os.environ.get("CERES_PEER", str(ROOT / "build/tests/bench/peers/lorenz96"))


def step(x: Array) -> Array:
    ring, slope, total = np.arange(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    for reach, weight in (0, 1), (0.5, 2), (0.5, 2), (1, 1):
        y = x + reach * DT * slope
        slope = 8 - y + y[ring - 1] * (y[ring + 1 - SIZE] - y[ring - 2])
        total += weight * slope
    return x + DT / 6 * total


def contest() -> Contest:
    """Both start from one noisy copy of the truth, since Ceres has no first guess of its own."""
    random = np.random.default_rng(1)
    run = [random.normal(3, 1, SIZE)]
    while len(run) <= SPIN_UP + STEPS:
        run.append(random.normal(step(run[-1]), MODEL_STD))
    truth = np.array(run[SPIN_UP:])
    guess, values = random.normal(truth), random.normal(truth[:, ::2])
    job = {
        "model": {"type": "lorenz96", "size": SIZE},
        "window": {"dt": DT, "steps": STEPS},
        "background": {"mean": guess[0].tolist(), "std": 1},
        "model_error": {"std": MODEL_STD},
        "observations": {"indices": list(range(0, SIZE, 2)), "values": values.tolist(), "std": 1},
        "method": {"name": "4dvar", "first_guess": guess.tolist()},
        "output": {"every": STEPS, "std": False},
    }

    def peer() -> Answer:
        done = subprocess.run([PROGRAM, str(DT), str(MODEL_STD)], stdout=subprocess.PIPE,
                              input=np.hstack([guess, values]).tobytes(), check=True)
        numbers = np.array(done.stdout.split(), dtype=float)
        return Answer(numbers[0], numbers[1], numbers[2:].reshape(2, SIZE))

    return Contest(job, peer, 0.02)
