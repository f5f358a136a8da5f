"""Weak-constraint 4D-Var on Burgers' equation, by SciPy's L-BFGS-B over a Numba model and adjoint.

The unknowns are the whitened errors of the first state and of each step. States carry the two
zeros of the boundary, so no loop has a special end.
"""
import math
import time
from typing import Any

import numba
import numpy as np
import scipy.optimize

from common import assimd, burgers_job

from .contest import Answer, Array, Contest

SIZE, VISCOSITY, BACKGROUND_STD, EVERY_STEP = 499, 0.01, 0.1, 10


@numba.njit(fastmath=True)  # type: ignore[misc]
def thomas(gains: Array, r: float, line: Array) -> None:
    """Solves (1 + 2r) x[j] - r (x[j-1] + x[j+1]) = line[j] in place, one product in each link."""
    carried = 0.0
    for j in range(1, SIZE + 1):
        carried = line[j] + gains[j - 1] * carried
        line[j] = carried
    carried, inverse = 0.0, 1 / r
    for j in range(SIZE, 0, -1):
        line[j] *= gains[j] * inverse
    for j in range(SIZE, 0, -1):
        carried = line[j] + gains[j] * carried
        line[j] = carried


@numba.njit(fastmath=True)  # type: ignore[misc]
def run_model(gains: Array, r: float, courant: float, std: float, errors: Array, u: Array) -> None:
    for k in range(1, len(u)):
        before, after = u[k - 1], u[k]
        for j in range(1, SIZE + 1):
            after[j] = before[j] + courant / 4 * (before[j - 1] ** 2 - before[j + 1] ** 2)
        thomas(gains, r, after)
        for j in range(SIZE):
            after[j + 1] += std * errors[k, j]


@numba.njit(fastmath=True)  # type: ignore[misc]
def run_adjoint(gains: Array, r: float, courant: float, std: float, errors: Array, u: Array,
                stride: int, pulls: Array, gradient: Array) -> None:
    costate, solved = np.zeros(SIZE + 2), np.zeros(SIZE + 2)
    for k in range(len(u) - 1, -1, -1):
        if k % EVERY_STEP == 0:
            for i in range(pulls.shape[1]):
                costate[stride * (i + 1)] += pulls[k // EVERY_STEP, i]
        scale = std if k else BACKGROUND_STD
        for j in range(SIZE):
            gradient[k, j] = errors[k, j] + scale * costate[j + 1]
            solved[j + 1] = costate[j + 1]
        if k:
            thomas(gains, r, solved)
            for j in range(1, SIZE + 1):
                costate[j] = solved[j] + courant / 2 * u[k - 1, j] * (solved[j + 1] - solved[j - 1])


class CloseEnough(Exception):
    pass


class Burgers:
    """A twin: the observations are made here, from a draw of every error."""

    def __init__(self, steps: int, dt: float, model_error: float, noise: float, stride: int):
        self.job = burgers_job(SIZE, steps, dt, model_error, noise, stride, EVERY_STEP)
        self.mean, self.noise, self.stride = np.array(self.job["background"]["mean"]), noise, stride
        r, gains = VISCOSITY * dt * (SIZE + 1) ** 2, np.zeros(SIZE + 2)
        for j in range(1, SIZE + 1):
            gains[j] = r / (1 + r * (2 - gains[j - 1]))
        self.scheme = gains, r, dt * (SIZE + 1), math.sqrt(model_error)
        self.u = np.zeros((steps + 1, SIZE + 2))
        self.observed = self.u[::EVERY_STEP, stride:-1:stride]
        random = np.random.default_rng(1)
        self.run(random.standard_normal((steps + 1, SIZE)))
        self.values = random.normal(np.sin(self.observed), math.sqrt(noise))
        self.job["observations"][0]["values"] = self.values.tolist()

    def run(self, errors: Array) -> None:
        self.u[0, 1:-1] = self.mean + BACKGROUND_STD * errors[0]
        run_model(*self.scheme, errors, self.u)

    def evaluate(self, unknowns: Array) -> tuple[float, Array]:
        errors = unknowns.reshape(-1, SIZE)
        self.run(errors)
        misfits, gradient = np.sin(self.observed) - self.values, np.empty_like(errors)
        run_adjoint(*self.scheme, errors, self.u, self.stride,
                    misfits * np.cos(self.observed) / self.noise, gradient)
        return float(unknowns @ unknowns + np.sum(misfits**2) / self.noise) / 2, gradient.ravel()

    def descend_to(self, optimum: float) -> Answer:
        """Stops at the first cost within a millionth of the optimum, with no test of its own."""
        cost, unknowns = math.inf, np.zeros(len(self.u) * SIZE)

        def watched(point: Array) -> Any:
            nonlocal cost
            cost, gradient = self.evaluate(point)
            if cost < optimum * (1 + 1e-6):
                raise CloseEnough
            return cost, gradient

        self.evaluate(unknowns)  # Numba compiles on the first call
        start = time.perf_counter()
        try:
            scipy.optimize.fmin_l_bfgs_b(watched, unknowns, m=6, factr=0, pgtol=0)
        except CloseEnough:
            pass
        return Answer(time.perf_counter() - start, cost, self.u[[0, -1], 1:-1])


def contest(problem: Burgers) -> Contest:
    optimum = assimd("run", problem.job).result()["cost"]["total"]
    # A cost within δ of the optimum is within √(2δ) standard deviations of it, in all.
    spread = math.hypot(BACKGROUND_STD, problem.scheme[3] * math.sqrt(len(problem.u)))
    return Contest(problem.job, lambda: problem.descend_to(optimum),
                   math.sqrt(2e-6 * optimum) * spread)


def long_window() -> Contest:
    return contest(Burgers(steps=2400, dt=4e-6, model_error=1.6e-11, noise=0.01, stride=10))


def noisy_model() -> Contest:
    return contest(Burgers(steps=500, dt=2e-6, model_error=1e-3, noise=1e-3, stride=100))
