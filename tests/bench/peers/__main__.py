"""Solve times beside the peers: python3 -m peers [NAME...], from tests/bench.

Each side has one thread on one processor, and they take turns. It fails if their answers differ.
"""
import os
import sys

import numpy as np

from common import Json, assimd, figure, print_head, print_row

from . import burgers, kalman, lorenz96
from .contest import Answer, Contest

ROUNDS = 3
CONTESTS = {
    "burgers": ("Burgers, 499 points, 2,400 steps", "SciPy, Numba", burgers.long_window),
    "burgers_noisy": ("Burgers, 500 steps, noisy model", "SciPy, Numba", burgers.noisy_model),
    "lorenz96": ("Lorenz-96, 40 points, 500 steps", "Ceres", lorenz96.contest),
    "kalman": ("Kalman smoother, 6 states, 100,000 steps", "statsmodels", kalman.contest),
}


def disagreement(contest: Contest, theirs: Answer, ours: Json) -> float:
    """The relative difference of the objectives; raises unless they and the states agree."""
    objective = ours["cost"]["total"] if ours["method"] == "4dvar" else ours["log_likelihood"]
    np.testing.assert_allclose(theirs.objective, objective, rtol=1e-6, err_msg="objective")
    for key, rows in ("mean", theirs.states), ("std", theirs.std):
        if rows is not None:
            np.testing.assert_allclose(rows, ours["analysis"][key], rtol=0,
                                       atol=contest.state_tolerance, err_msg=key)
    return float(abs(theirs.objective / objective - 1))


def main(names: list[str]) -> None:
    if not set(names) <= set(CONTESTS):
        sys.exit(f"the problems are {', '.join(CONTESTS)}")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print_head("Problem", "Peer", "Peer, s", "assimd, s", "Times as fast", "Objectives differ by")
    for name in names or CONTESTS:
        problem, peer, make = CONTESTS[name]
        contest, rounds = make(), []
        for _ in range(ROUNDS):
            answer, result = contest.peer(), assimd("run", contest.job).result()
            seconds = result["resources"]["seconds"]
            rounds.append((answer.seconds, seconds, answer.seconds / seconds,
                           disagreement(contest, answer, result)))
        *times, difference = np.median(rounds, axis=0).tolist()
        print_row(problem, peer, *map(figure, times), f"{difference:.0e}")


main(sys.argv[1:])
