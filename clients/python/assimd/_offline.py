"""Analyses of ensembles whose model runs on the caller's machine."""
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import Error, ResultWarning, below, invalid
from ._job import _array, _is
from ._result import Result, split

Array = NDArray[np.float64]
Solve = Callable[[Mapping[str, Any], Mapping[str, bytes]], Result]
Streams = Mapping[str, Any] | Sequence[Mapping[str, Any]]
Model = Callable[[dict[str, Any]], ArrayLike]

_FILE = "ensemble.nc"
_TIME_KEYS = {"time", "steps", "first", "every"}


def _floats(value: Any) -> Array:
    """With NaN for what is masked, where np.asarray() would give the fill value."""
    return np.asarray(_array(value), float)


def _untimed(stream: Any) -> Any:
    """An analysis has one time, so the index of a frame of values gives none."""
    values: Any = stream.get("values") if isinstance(stream, Mapping) else None
    if _is(values, "pandas", "Series", "DataFrame") and not stream.keys() & _TIME_KEYS:
        return {**stream, "steps": [0] * len(values)}
    return stream


def _job(states: Sequence[Mapping[str, Any]], ensemble: Any, observations: Streams,
         method: Mapping[str, Any]) -> dict[str, Any]:
    streams = [_untimed(stream) for stream in observations] \
        if isinstance(observations, Sequence) else _untimed(observations)
    return {"model": {"type": "none", "states": states}, "window": {"steps": 0},
            "background": {"ensemble": ensemble}, "observations": streams,
            "method": method, "output": {"members": True, "std": False}}


def _members(result: Result) -> dict[str, Array]:
    return split(result.data["members"], result.data["variables"])


def _analyze_arrays(solve: Solve, arrays: Mapping[str, Array], observations: Streams,
                    method: Mapping[str, Any], states: Mapping[str, Any]) -> dict[str, Array]:
    counts = {array.shape[:1] for array in arrays.values()}
    if len(counts) != 1 or () in counts:
        raise invalid("/background/ensemble", "every array needs the members along its first axis")
    sizes: dict[str, dict[str, Any]] = {name: {"size": array.shape[1:]} if array.ndim > 1 else {}
                                        for name, array in arrays.items()}
    declared = [{"name": name, **sizes[name], **states.get(name, {})} for name in arrays]
    rows = np.hstack([array.reshape(len(array), -1) for array in arrays.values()])
    return _members(solve(_job(declared, rows, observations, method), {}))


def _analyze_dataset(solve: Solve, dataset: Any, member: str, observations: Streams,
                     method: Mapping[str, Any], states: Mapping[str, Any]) -> Any:
    names = [name for name, field in dataset.data_vars.items() if member in field.dims]
    if not names:
        raise invalid("/background/ensemble", f"no variable has the dimension {member!r}")
    fields = dataset[names].transpose(member, ...).astype(float)
    sent = fields.drop_vars(member, errors="ignore").rename({member: "member"})
    for variable in sent.variables.values():
        variable.encoding = {}
    declared = [{"name": name, **states.get(name, {}),
                 **({"grid": {"file": _FILE, "variable": name}} if fields[name].ndim > 1 else {})}
                for name in names]
    job = _job(declared, {"file": _FILE, "variable": names}, observations, method)
    updated = _members(solve(job, {_FILE: bytes(sent.to_netcdf())}))
    return dataset.assign({name: fields[name].copy(data=updated[name].reshape(fields[name].shape))
                           .transpose(*dataset[name].dims) for name in names})


def analyze(solve: Solve, ensemble: Any, observations: Streams, member: str,
            states: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
    method = {"name": "letkf" if "localization" in options else "etkf", **options}
    if _is(ensemble, "xarray", "DataArray"):
        name = ensemble.name or "x"
        return analyze(solve, ensemble.to_dataset(name=name), observations, member, states,
                       options)[name].rename(ensemble.name)
    named = _is(ensemble, "xarray", "Dataset") or isinstance(ensemble, Mapping)
    for name in states.keys() - set(ensemble if named else ["x"]):
        raise invalid("/model/states", f"the ensemble has no variable {name!r}")
    if _is(ensemble, "xarray", "Dataset"):
        return _analyze_dataset(solve, ensemble, member, observations, method, states)
    arrays = {name: _floats(array)
              for name, array in (ensemble if named else {"x": ensemble}).items()}
    for name in (name for name, array in arrays.items() if np.isnan(array).any()):
        raise invalid("/background/ensemble", f"{name!r} has missing values, which only an xarray "
                      "ensemble may have, as its mask")
    updated = _analyze_arrays(solve, arrays, observations, method, states)
    return updated if named else updated["x"]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The posterior ensemble. Arrays have the members along their first axis.

    `misfits` has the members' mean squared misfit in each round, from the prior's on, in units of
    the errors: about 1 is a good fit. `failures` counts the runs that failed.
    """
    members: dict[str, Array]
    predicted: Array
    misfits: list[float]
    failures: int

    @property
    def mean(self) -> dict[str, Any]:
        return {name: array.mean(axis=0) for name, array in self.members.items()}

    @property
    def std(self) -> dict[str, Any]:
        return {name: array.std(axis=0, ddof=1) for name, array in self.members.items()}


@dataclass(frozen=True)
class _Unknown:
    """A parameter, with its members and bounds in the scale in which it is updated."""
    draws: Array
    logarithmic: bool = False
    lower: float | Array = -np.inf
    upper: float | Array = np.inf

    def natural(self, draws: Array) -> Array:
        inside: Array = np.clip(draws, self.lower, self.upper)
        return np.exp(inside) if self.logarithmic else inside


def _unknown(name: str, prior: Any, count: int, random: np.random.Generator) -> _Unknown:
    pointer = below("/parameters", name)
    if not isinstance(prior, Mapping):
        if np.shape(prior)[:1] != (count,):
            raise invalid(pointer, f"expected a prior, or an array of {count} members")
        return _Unknown(np.array(prior, float))
    logarithmic = "log_std" in prior
    key = "log_std" if logarithmic else "std"
    if prior.keys() - {"min", "max"} != {"value", key}:
        raise invalid(pointer, 'give "value", one of "std" and "log_std", and if need be "min" '
                      'and "max"')
    value, std = np.broadcast_arrays(np.asarray(prior["value"], float), prior[key])
    lower, upper = _floats(prior.get("min", -np.inf)), _floats(prior.get("max", np.inf))
    if not np.all((std > 0) & (lower <= value) & (value <= upper) & ((value > 0) | (key == "std"))):
        raise invalid(pointer, f'"{key}" must be above 0, and "value" within its bounds'
                      + " and above 0" * logarithmic)
    if logarithmic:
        with np.errstate(divide="ignore"):
            value, lower, upper = np.log(value), np.log(np.maximum(lower, 0)), np.log(upper)
    draws = value + std * random.normal(size=(count, *value.shape))
    return _Unknown(np.clip(draws, lower, upper), logarithmic, lower, upper)


def _attempt(function: Model, parameters: dict[str, Any]) -> Array | Exception:
    try:
        return np.ravel(_floats(function(parameters)))
    except Exception as error:
        return error


def _show(text: str, end: str = "") -> None:
    if end or sys.stderr.isatty():
        print("\r" * sys.stderr.isatty() + text, end=end, file=sys.stderr, flush=True)


def _run_members(function: Model, members: Mapping[str, Array], values: Array,
                 executor: Executor | None, label: str) -> tuple[Array, list[Exception | None]]:
    """Each member's predictions, and why it has none."""
    tasks = [dict(zip(members, row)) for row in zip(*(a.copy() for a in members.values()))]
    attempt = partial(_attempt, function)
    predicted = np.zeros((len(tasks), values.size))
    faults: list[Exception | None] = []
    for j, answer in enumerate(executor.map(attempt, tasks) if executor else map(attempt, tasks)):
        if isinstance(answer, Exception):
            faults.append(answer)
        elif answer.size != values.size:
            faults.append(ValueError(f"it gave {answer.size} numbers for {values.size} values"))
        else:
            predicted[j] = np.where(np.isnan(values), 0, answer)
            finite = np.isfinite(predicted[j]).all()
            faults.append(None if finite else ValueError("a prediction is not finite"))
        if label:
            _show(f"{label}: {j + 1} of {len(tasks)} members")
    return predicted, faults


def calibrate(solve: Solve, function: Model, parameters: Mapping[str, Any], values: ArrayLike,
              std: ArrayLike, count: int, iterations: int, seed: int, executor: Executor | None,
              progress: bool, placing: Mapping[str, Any]) -> Calibration:
    data = np.ravel(_floats(values))
    errors = np.ravel(np.broadcast_to(np.asarray(std, float), np.shape(values)))
    if count < 2 or iterations < 1 or not parameters or np.isnan(data).all() \
            or not (errors > 0).all():
        raise invalid("", "a calibration needs a parameter, a value, errors above 0, two members "
                      "and one iteration")
    random = np.random.default_rng(seed)
    unknowns = {name: _unknown(name, prior, count, random) for name, prior in parameters.items()}
    draws = {name: unknown.draws for name, unknown in unknowns.items()}
    misfits: list[float] = []
    failures: list[Exception] = []
    for done in range(iterations + 1):
        members = {name: unknowns[name].natural(draws[name]) for name in draws}
        label = f"round {done + 1} of {iterations + 1}" * progress
        predicted, faults = _run_members(function, members, data, executor, label)
        ran = np.array([fault is None for fault in faults])
        failures += [fault for fault in faults if fault is not None]
        if ran.sum() < 2:
            raise Error(f"only {ran.sum()} of {count} members ran: {failures[-1]!r}") \
                from failures[-1]
        misfits.append(float(np.nanmean(((predicted[ran] - data) / errors) ** 2)))
        if progress:
            _show(f"{label}: {ran.sum()} of {count} members ran, misfit {misfits[-1]:.3g}", "\n")
        if done == iterations:
            break
        stream = {"values": data, "std": errors * iterations ** 0.5, "predicted": predicted[ran],
                  **({"at": placing["at"]} if placing else {})}
        method = {"name": "enkf", "seed": int(random.integers(2 ** 53)),
                  **({"localization": placing["localization"]} if placing else {})}
        with warnings.catch_warnings():
            # One step of several cannot tell whether the ensemble will come to fit.
            warnings.simplefilter("ignore", ResultWarning)
            updated = _analyze_arrays(solve, {name: draws[name][ran] for name in draws}, [stream],
                                      method, {})
        # A failed member is drawn again with the mean and covariance of the others.
        mixing = random.normal(size=(count - ran.sum(), ran.sum())) / np.sqrt(ran.sum() - 1)
        for name, array in updated.items():
            fresh = array.mean(axis=0) + np.tensordot(mixing, array - array.mean(axis=0), 1)
            draws[name] = np.clip(np.concatenate([array, fresh]), unknowns[name].lower,
                                  unknowns[name].upper)
    _warn(failures, count * (iterations + 1), misfits[-1], int(np.isfinite(data).sum()))
    return Calibration({name: array[ran] for name, array in members.items()},
                       np.where(np.isnan(data), np.nan, predicted[ran]), misfits, len(failures))


def _warn(failures: Sequence[Exception], runs: int, misfit: float, values: int) -> None:
    if failures:
        warnings.warn(f"{len(failures)} of {runs} runs failed, the first with {failures[0]!r}; the "
                      "posterior leaves out where they lay", ResultWarning, stacklevel=4)
    # Twice the expected misfit, and four of its standard deviations by chance.
    if misfit > 2 * (1 + 4 * (2 / values) ** 0.5):
        warnings.warn(f"the members do not fit: their mean squared misfit is {misfit:.3g} where "
                      "about 1 is expected. Try more iterations or members, or larger errors",
                      ResultWarning, stacklevel=4)
