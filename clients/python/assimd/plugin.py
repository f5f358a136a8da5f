"""Makes a program for the daemon's --plugins folder from a function.

    #!/usr/bin/env python3
    import assimd.plugin

    def step(state, p, time, dt):
        return {"x": state["x"] * (1 - p["rate"] * dt)}

    assimd.plugin.serve(step, states={"x": ()}, parameters={"rate": 0.1})
"""
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

State = dict[str, NDArray[np.float64]]
Step = Callable[[State, dict[str, float], float, float], Mapping[str, ArrayLike]]


class Reject(Exception):
    """Raised by a step for a state that the model cannot run. A minimiser then backs off."""


def _pack(state: Mapping[str, ArrayLike], shapes: Mapping[str, tuple[int, ...]]) -> bytes:
    arrays = {name: np.asarray(state[name], float) for name in shapes}
    for name, array in arrays.items():
        if array.shape != shapes[name]:
            raise ValueError(f"the step gave {name} the shape {array.shape}, not {shapes[name]}")
    return b"".join(array.tobytes() for array in arrays.values())


def serve(step: Step, states: Mapping[str, int | Sequence[int]],
          parameters: Mapping[str, float] | None = None, *,
          configure: Callable[[Any], object] | None = None,
          continuous: bool = False, timeout: float = 60) -> None:
    """Answers the daemon with step(state, parameters, time, dt), until the job ends.

    `states` has each variable's shape, () for a scalar, and `parameters` their default values.
    `configure` first receives the job's `config`. With `continuous`, dt may be shorter than the
    window's. A step that takes over `timeout` seconds, or raises anything but Reject, fails the
    job. Whatever the function prints goes to standard error.
    """
    shapes = {name: tuple(int(n) for n in np.atleast_1d(shape)) for name, shape in states.items()}
    defaults = {name: float(value) for name, value in (parameters or {}).items()}
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    with open(os.dup(0), "rb") as source, open(os.dup(1), "wb") as sink, open(os.devnull) as null:
        os.dup2(null.fileno(), 0)
        os.dup2(2, 1)
        greeting = json.loads(source.readline())
        if configure:
            configure(greeting["config"])
        sink.write(json.dumps({"states": shapes, "parameters": defaults, "binary": True,
                               "continuous": continuous, "timeout": timeout}).encode() + b"\n")
        sink.flush()
        while line := source.readline():
            time, length, _ = map(float, line.split())
            numbers = np.frombuffer(source.read(8 * (int(ends[-1]) + len(defaults)))).copy()
            *fields, values = np.split(numbers, ends)
            state = {name: field.reshape(shapes[name]) for name, field in zip(shapes, fields)}
            try:
                answer = step(state, dict(zip(defaults, values.tolist())), time, length)
                sink.write(b"ok\n" + _pack(answer, shapes))
            except Reject:
                sink.write(b"reject\n")
            sink.flush()
