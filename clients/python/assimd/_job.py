"""Turns a job that holds NumPy and pandas objects into plain JSON values."""
import datetime
import math
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import below, invalid

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_ON_STEP = 1e-6


def _is(value: object, module: str, *names: str) -> bool:
    """isinstance() that imports nothing: whoever holds such a value has loaded its module."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n) for n in names))


def _utc(moment: datetime.date) -> datetime.date:
    if isinstance(moment, datetime.datetime) and moment.tzinfo:
        return moment.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return moment


def _array(value: Any) -> Any:
    """An ndarray in which a gap is NaN, and a date is a datetime64 in UTC."""
    if _is(value, "pandas", "Series") and (value.dtype.kind == "M" or "period" in value.dtype.name):
        value = sys.modules["pandas"].Index(value)
    if _is(value, "pandas", "PeriodIndex"):
        value = value.to_timestamp()
    if _is(value, "pandas", "DatetimeIndex") and value.tz:
        value = value.tz_convert(None)
    if _is(value, "numpy.ma", "MaskedArray"):
        return value.astype(float).filled(np.nan)
    array = np.asarray(value)
    if array.dtype == object and array.size and all(
            isinstance(item, datetime.date) and item == item for item in array.flat):
        return np.array([_utc(item) for item in array.flat], "datetime64[us]").reshape(array.shape)
    return array


def window(times: Any, *, unit: str = "days", dt: float | None = None) -> dict[str, Any]:
    """The window that spans these dates or numbers, such as a frame's index.

    With dates, `dt` and the model's time count `unit`. By default `dt` is the smallest gap, of
    which the others must be multiples.
    """
    points = np.unique(_array(times))
    if not points.size or points.dtype.kind not in "iufM" or not np.isfinite(points).all():
        raise invalid("/window", "expected dates or numbers, with none missing")
    if unit not in _SECONDS:
        raise invalid("/window/unit", f"expected one of {', '.join(_SECONDS)}, not {unit!r}")
    dated = points.dtype.kind == "M"
    if dated:
        points = points.astype("datetime64[us]")
    offsets = (points - points[0]) / (np.timedelta64(_SECONDS[unit], "s") if dated else 1)
    rounding = 0.0 if dated else 2 * sys.float_info.epsilon * float(np.abs(points).max())
    if dt is None and points.size > 1:
        gaps = np.diff(offsets)
        dt = float(offsets[-1] / np.round(gaps / gaps.min()).sum())
        if np.abs(offsets / dt - np.round(offsets / dt)).max() > max(_ON_STEP, rounding / dt):
            raise invalid("/window", "the times are not evenly spaced: use window(times, dt=...)")
    dt = 1.0 if dt is None else dt
    if not 0 < dt < math.inf:
        raise invalid("/window/dt", "must be above 0")
    return {"start": _plain(points[0], "/window/start"), **({"unit": unit} if dated else {}),
            "dt": dt, "steps": math.ceil(offsets[-1] / dt - max(_ON_STEP, rounding / dt))}


def _plain_array(array: Any, pointer: str) -> Any:
    kind = array.dtype.kind
    if kind == "M":
        if np.isnat(array).any():
            raise invalid(pointer, "a date is missing")
        whole = (array == array.astype("datetime64[s]")).all()
        return np.datetime_as_string(array, "s" if whole else "us", "UTC").tolist()
    if kind == "f":
        array = array.astype(float, copy=False)
        if np.isinf(array).any():
            place = "".join(f"/{i}" for i in np.argwhere(np.isinf(array))[0]) if array.ndim else ""
            raise invalid(pointer + place, "a number must be finite; NaN marks a missing one")
        gaps = np.isnan(array)
        return (np.where(gaps, np.array(None), array) if gaps.any() else array).tolist()
    if kind in "biuU":
        return array.tolist()
    if kind == "O":
        return _plain(array.tolist(), pointer)
    raise invalid(pointer, f"a job cannot hold values of type {array.dtype}")


def _plain(value: Any, pointer: str) -> Any:
    if value is None or type(value) in (str, bool, int):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, below(pointer, key)) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [_plain(item, f"{pointer}/{i}") for i, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if "pandas" in sys.modules and value is sys.modules["pandas"].NA:
        return None
    if _is(value, "pandas", "Series") and value.index.inferred_type == "string":
        if not value.index.is_unique:
            raise invalid(pointer, "the index repeats a name")
        return _plain(value.to_dict(), pointer)
    array = _array(value)
    if array.dtype == object and not array.ndim:
        raise invalid(pointer, f"a job cannot hold this {type(value).__name__}")
    return _plain_array(array, pointer)


def _framed(value: Any, axes: tuple[Any, ...]) -> Any:
    """A DataArray over time as a pandas object, with a field laid out in the order of `axes`."""
    if not _is(value, "xarray", "DataArray") or "time" not in value.indexes:
        return value
    value = value.transpose("time", *(a for a in axes if a != "time" and a in value.dims), ...)
    if value.ndim <= 2:
        return value.to_pandas()
    return sys.modules["pandas"].DataFrame(value.values.reshape(len(value), -1),
                                           value.indexes["time"])


def _align_errors(owner: dict[str, Any], values: Any, axes: tuple[Any, ...], pointer: str) -> None:
    for key in ("std", "variance"):
        error = _framed(owner.get(key), axes)
        framed = _is(error, "pandas", "DataFrame")
        if error is None or not (framed or _is(error, "pandas", "Series")):
            continue
        if not framed and error.index.inferred_type == "string":
            continue
        if not error.index.equals(values.index):
            raise invalid(f"{pointer}/{key}", 'its index differs from that of "values"')
        if framed and values.ndim == 2 and set(error.columns) >= set(values.columns):
            error = error[list(values.columns)]
        rows = _array(error).reshape(len(values), -1)
        if rows.shape[1] == 1 and values.ndim == 2:
            rows = rows.repeat(values.shape[1], axis=1)
        owner[key] = rows


def _with_times(owner: Any, pointer: str, counts_steps: bool) -> Any:
    """A stream or an input whose times, and perhaps names, are taken from its frame."""
    values = owner.get("values") if isinstance(owner, Mapping) else None
    if values is None:
        return owner
    axes = values.dims if _is(values, "xarray", "DataArray") else ()
    values = _framed(values, axes)
    if not _is(values, "pandas", "Series", "DataFrame"):
        return owner
    owner = dict(owner)
    if not owner.keys() & {"time", "steps", "first", "every"}:
        if _is(values.index, "pandas", "RangeIndex") and values.index.name is None \
                and values.index.start == 0 and not counts_steps:
            raise invalid(f"{pointer}/values", 'the index only counts rows: give "time", index '
                          "the frame by time, or use .to_numpy() for one row a step")
        owner["time"] = _array(values.index)
    if values.ndim == 2 and pointer.startswith("/observations"):
        names = list(values.columns)
        if not owner.keys() & {"of", "matrix", "indices", "positions"}:
            if values.columns.inferred_type == "string":
                owner["of"] = names
        elif isinstance(owner.get("of"), (list, tuple)) and set(owner["of"]) <= set(names):
            values = values[list(owner["of"])]
    _align_errors(owner, values, axes, pointer)
    owner["values"] = _array(values)
    return owner


def _state_names(model: Any) -> list[Any]:
    if not isinstance(model, Mapping):
        return []
    states = model.get("states", ["x", "y", "z"] if model.get("type") == "lorenz63" else [])
    if isinstance(states, (str, Mapping)) or not np.iterable(states):
        return []
    return [state.get("name") if isinstance(state, Mapping) else state for state in states]


def _in_order(owner: Any, states: list[Any]) -> Any:
    """A matrix is sent without its labels, so those that name the states must fix its order."""
    if not isinstance(owner, Mapping):
        return owner
    of = owner.get("of")
    observed = list(of) if isinstance(of, (list, tuple)) else states
    owner = dict(owner)
    for key, rows, columns in [("covariance", observed, observed), ("ensemble", [], observed),
                               ("matrix", states, states), ("first_guess", [], states)]:
        matrix = owner.get(key)
        if key == "matrix" and "type" not in owner:  # a stream's rows go with its values
            rows = []
        if matrix is None or not _is(matrix, "pandas", "DataFrame"):
            continue
        for axis, names in enumerate([rows, columns]):
            labels = matrix.axes[axis]
            if labels.is_unique and sorted(map(str, labels)) == sorted(map(str, names)):
                matrix = matrix.take(labels.map(str).get_indexer(list(map(str, names))), axis)
        owner[key] = matrix
    return owner


def prepare(job: Mapping[str, Any]) -> dict[str, Any]:
    """The job as it is sent: plain values that json.dumps() takes. The argument is unchanged."""
    job = dict(job)
    span = job.get("window", {})
    if not isinstance(span, Mapping):
        span = job["window"] = window(span)
    span = _plain(span, "/window")
    counts = span.get("start", 0) == 0 and span.get("dt", 1) == 1
    states = _state_names(job.get("model"))
    for key in job.keys() & {"model", "background", "model_error", "method"}:
        job[key] = _in_order(job[key], states)
    streams, model = job.get("observations"), job.get("model")
    if isinstance(streams, (list, tuple)):
        job["observations"] = [_in_order(_with_times(stream, f"/observations/{i}", counts), states)
                               for i, stream in enumerate(streams)]
    elif streams is not None:
        job["observations"] = _in_order(_with_times(streams, "/observations", counts), states)
    if isinstance(model, Mapping) and isinstance(model.get("inputs"), Mapping):
        job["model"] = {**model, "inputs": {
            name: _with_times(series, below("/model/inputs", name), counts)
            for name, series in model["inputs"].items()}}
    return dict(_plain(job, ""))
