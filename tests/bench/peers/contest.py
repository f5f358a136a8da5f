"""A job for assimd, and a peer that solves the same problem."""
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from common import Json

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Answer:
    seconds: float
    objective: float  # the cost, or the log likelihood
    states: Array  # at the window's first and last steps
    std: Array | None = None


@dataclass(frozen=True)
class Contest:
    job: Json
    peer: Callable[[], Answer]
    state_tolerance: float  # how far apart the two may stop
