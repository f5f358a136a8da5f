"""A result as arrays, a DataFrame or a Dataset."""
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


def times_of(part: Mapping[str, Any]) -> NDArray[Any]:
    if "date" in part:
        return np.array([date.removesuffix("Z") for date in part["date"]], "datetime64[us]")
    return np.array(part["time"], float)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`mean` and `std` hold an array for each variable, with time as its first axis.

    `time` is datetime64 in UTC if the window is dated. `std` is empty if the result has none.
    """
    time: NDArray[Any]
    mean: dict[str, NDArray[np.float64]]
    std: dict[str, NDArray[np.float64]]


def split(rows: Any, variables: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[np.float64]]:
    if rows is None:
        return {}
    table = np.array(rows, float)
    return {v["name"]: table[:, v["offset"]:v["offset"] + v["size"]].reshape(
        len(table), *v.get("shape", ())) for v in variables}


class Result:
    """A job's result. `data` is all of it, as the daemon or `assimd run` wrote it."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data
        self.converged: bool = data["converged"]
        self.warnings: list[str] = data.get("warnings", [])
        self.parameters: dict[str, dict[str, float]] = data.get("parameters", {})
        self.analysis = self._trajectory(data["analysis"])
        self.forecast = self._trajectory(data["forecast"]) if "forecast" in data else None

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "NOT converged"
        fitted = "".join(f", {name}={p['value']:.6g}" for name, p in self.parameters.items())
        return f"<assimd.Result {self.data['method']}, {ending}{fitted}>"

    def _trajectory(self, part: Mapping[str, Any]) -> Trajectory:
        variables = self.data["variables"]
        return Trajectory(times_of(part), split(part["mean"], variables),
                          split(part.get("std"), variables))

    def _joined(self) -> tuple[Trajectory, list[str]]:
        """The analysis and the forecast end to end, and the phase of each time."""
        first, second = self.analysis, self.forecast
        phases = ["analysis"] * len(first.time)
        if second is None:
            return first, phases
        later = second.mean

        def join(key: str) -> dict[str, NDArray[np.float64]]:
            a, b = getattr(first, key), getattr(second, key)
            return {name: np.concatenate([a.get(name, first.mean[name] * np.nan),
                                          b.get(name, later[name] * np.nan)])
                    for name in (a or b)}
        return (Trajectory(np.concatenate([first.time, second.time]), join("mean"), join("std")),
                phases + ["forecast"] * len(second.time))

    def _free(self, name: str) -> str:
        """A name of ours, with underscores added while a variable or a parameter has it."""
        while name in self.analysis.mean or name in self.parameters:
            name += "_"
        return name

    def to_dataframe(self) -> Any:
        """A pandas DataFrame by time: `phase`, then NAME and NAME_std for each state component."""
        import pandas
        whole, phases = self._joined()
        columns: dict[str, Any] = {self._free("phase"): phases}
        for name, mean in whole.mean.items():
            for point in np.ndindex(*mean.shape[1:]):
                label = f"{name}[{','.join(map(str, point))}]" if point else name
                place: Any = (..., *point)
                columns[label] = mean[place]
                if whole.std:
                    columns[self._free(f"{label}_std")] = whole.std[name][place]
        return pandas.DataFrame(columns, pandas.Index(whole.time, name="time"))

    def to_xarray(self) -> Any:
        """An xarray Dataset with NAME and NAME_std for each variable and estimated parameter."""
        import xarray
        whole, phases = self._joined()
        time = self._free("time")
        coordinates: dict[str, Any] = {time: whole.time, self._free("phase"): (time, phases)}
        fields: dict[str, Any] = {}
        for variable in self.data["variables"]:
            name, shape = variable["name"], variable.get("shape", ())
            axes = [self._free(f"{name}_{axis}") for axis in "ij"[:len(shape)]]
            for i, axis in enumerate(axes):
                points = np.arange(shape[i])
                coordinates[axis] = variable["origin"][i] + variable["spacing"][i] * points
            units = {"units": variable["units"]} if "units" in variable else {}
            fields[name] = ([time, *axes], whole.mean[name], units)
            if whole.std:
                fields[self._free(f"{name}_std")] = ([time, *axes], whole.std[name], units)
        for name, parameter in self.parameters.items():
            fields[name] = parameter["value"]
            if "std" in parameter:
                fields[self._free(f"{name}_std")] = parameter["std"]
        return xarray.Dataset(fields, coordinates, {
            "method": self.data["method"], "converged": int(self.converged),
            "warnings": "\n".join(self.warnings)})

    def plot(self, *names: str) -> Any:
        """A matplotlib Figure of these variables, or of the first eight."""
        from ._plot import draw
        for name in names:
            if name not in self.analysis.mean:
                raise KeyError(f"no variable {name!r}; there are {', '.join(self.analysis.mean)}")
        return draw(self, self._joined()[0], list(names or list(self.analysis.mean)[:8]))
