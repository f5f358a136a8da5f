"""A result as arrays, a DataFrame or a Dataset."""
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    Derived quantities follow the states; one with the name of a state gains an underscore.
    `quantiles[name]` has the level as its first axis, and then time.
    """
    time: NDArray[Any]
    mean: dict[str, NDArray[np.float64]]
    std: dict[str, NDArray[np.float64]]
    quantiles: dict[str, NDArray[np.float64]] = field(default_factory=dict)


def split(rows: Any, variables: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[np.float64]]:
    if rows is None:
        return {}
    table = np.array(rows, float)
    return {v["name"]: table[:, v["offset"]:v["offset"] + v["size"]].reshape(
        len(table), *v.get("shape", ())) for v in variables}


def _end_to_end(parts: Sequence[Trajectory]) -> Trajectory:
    """With the statistics that all of them have."""
    def join(key: str, axis: int) -> dict[str, NDArray[np.float64]]:
        tables = [getattr(part, key) for part in parts]
        return {name: np.concatenate([table[name] for table in tables], axis)
                for name in tables[0] if all(name in table for table in tables)}
    return Trajectory(np.concatenate([part.time for part in parts]), join("mean", 0),
                      join("std", 0), join("quantiles", 1))


class Result:
    """A job's result. `data` is all of it, as the daemon or `assimd run` wrote it.

    With experiments, `experiments[name]` is a Result for each, whose `parameters` are its own, and
    the tables hold all of them, with a column `experiment`.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data
        self.converged: bool = data["converged"]
        self.warnings: list[str] = data.get("warnings", [])
        self.parameters: dict[str, dict[str, Any]] = data.get("parameters", {})
        self.scores: dict[str, float] = data.get("scores", {})
        self.diagnostics: dict[str, Any] = data.get("diagnostics", {})
        self.draws = {name: np.array(table, float)
                      for name, table in data.get("draws", {}).get("parameters", {}).items()}
        self.levels: list[float] = data.get("quantile_levels", [])
        self.variables: dict[str, Mapping[str, Any]] = {v["name"]: v for v in data["variables"]}
        for quantity in data.get("derived", []):
            name = quantity["name"]
            while name in self.variables or name in self.parameters:
                name += "_"
            self.variables[name] = quantity
        self.members = split(data.get("members"), data["variables"])
        shared = {key: data[key] for key in ("method", "converged", "variables", "derived",
                                             "quantile_levels") if key in data}
        self.experiments = {own["name"]: Result({**shared, **own})
                            for own in data.get("experiments", [])}
        self.analysis = (Trajectory(np.empty(0), {}, {}) if self.experiments
                         else self._trajectory(data["analysis"]))
        self.forecast = self._trajectory(data["forecast"]) if "forecast" in data else None

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "NOT converged"
        fitted = "".join(f", {name}={p['value']:.6g}" for name, p in self.parameters.items()
                         if isinstance(p["value"], (int, float)))
        return f"<assimd.Result {self.data['method']}, {ending}{fitted}>"

    def _trajectory(self, part: Mapping[str, Any]) -> Trajectory:
        variables = self.data["variables"]
        levels = [split(rows, variables) for rows in part.get("quantiles", [])]
        made = Trajectory(times_of(part), split(part["mean"], variables),
                          split(part.get("std"), variables),
                          {name: np.array([level[name] for level in levels])
                           for name in (levels[0] if levels else ())})
        for name, quantity in list(self.variables.items())[len(variables):]:
            shape = (len(made.time), *quantity.get("shape", ()))
            for key, values in part["derived"][quantity["name"]].items():
                getattr(made, key)[name] = np.array(values, float).reshape(
                    (-1, *shape) if key == "quantiles" else shape)
        return made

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
        quantiles = {name: np.concatenate([levels, second.quantiles[name]], axis=1)
                     for name, levels in first.quantiles.items() if name in second.quantiles}
        return (Trajectory(np.concatenate([first.time, second.time]), join("mean"), join("std"),
                           quantiles),
                phases + ["forecast"] * len(second.time))

    def _free(self, name: str) -> str:
        """A name of ours, with underscores added while a variable or a parameter has it."""
        while name in self.variables or name in self.parameters:
            name += "_"
        return name

    def _stack(self, frames: Sequence[Any]) -> Any:
        """The experiments' tables, one under another."""
        import pandas
        whole = pandas.concat(frames)
        whole.insert(0, self._free("experiment"),
                     np.repeat(list(self.experiments), [len(frame) for frame in frames]))
        return whole

    def _own_parameters(self) -> dict[str, float]:
        return {label: parameter[key] for name, parameter in self.parameters.items()
                for key, label in (("value", name), ("std", self._free(f"{name}_std")))
                if key in parameter}

    def to_dataframe(self) -> Any:
        """A pandas DataFrame by time: `phase`, then NAME and NAME_std for each state component."""
        import pandas
        if self.experiments:
            return self._stack([own.to_dataframe().assign(**own._own_parameters())
                                for own in self.experiments.values()])
        whole, phases = self._joined()
        columns: dict[str, Any] = {self._free("phase"): phases}
        for name, mean in whole.mean.items():
            for point in np.ndindex(*mean.shape[1:]):
                label = f"{name}[{','.join(map(str, point))}]" if point else name
                place: Any = (..., *point)
                columns[label] = mean[place]
                if name in whole.std:
                    columns[self._free(f"{label}_std")] = whole.std[name][place]
                for level, values in zip(self.levels, whole.quantiles.get(name, ())):
                    columns[self._free(f"{label}_q{level:.15g}")] = values[place]
        return pandas.DataFrame(columns, pandas.Index(whole.time, name="time"))

    def observations(self) -> Any:
        """A pandas DataFrame of each value with its fit, and of each stream's forecast."""
        import pandas
        if self.experiments:
            return self._stack([own.observations() for own in self.experiments.values()]
                               ).reset_index(drop=True)
        frames = []
        for i, stream in enumerate(self.data.get("observations", [])):
            name = self.diagnostics["streams"][i]["name"]
            frames.append(pandas.DataFrame({
                "stream": name, "time": times_of(stream), "phase": "analysis",
                **{key: np.array(stream[key], int if key == "index" else float)
                   for key in ("index", "value", "std", "fitted", "fitted_std", "censored",
                               "prior_mean", "prior_spread") if key in stream},
                **stream.get("at", {})}))
            ahead = self.stream_forecast(i)
            if self.forecast and ahead:
                width = ahead["fitted"].shape[1]
                frames.append(pandas.DataFrame({
                    "stream": name, "time": np.repeat(self.forecast.time, width),
                    "phase": "forecast", "index": np.arange(ahead["fitted"].size) % width,
                    **{key: values.ravel() for key, values in ahead.items()}}))
        return pandas.concat(frames, ignore_index=True) if frames else pandas.DataFrame()

    def stream_forecast(self, index: int) -> dict[str, NDArray[np.float64]]:
        """`fitted`, `fitted_std`, `lower` and `upper`, as far as there are any, a row a time."""
        streams = self.data.get("forecast", {}).get("observations")
        keys = {"mean": "fitted", "std": "fitted_std", "lower": "lower", "upper": "upper"}
        return {keys[key]: np.array(rows, float).reshape(len(rows), -1)
                for key, rows in (streams[index] if streams else {}).items() if key in keys}

    def _add_field(self, fields: dict[str, Any], name: str, axes: dict[str, int],
                   level: str) -> None:
        lists = dict(self.parameters[name])
        lists.update(zip(("lower", "upper"), lists.pop("interval", ())))
        for key, numbers in lists.items():
            array = np.array(numbers, float)
            fields[name if key == "value" else self._free(f"{name}_{key}")] = (
                [level] * (array.ndim - 1) + list(axes),
                array.reshape(*array.shape[:-1], *axes.values()))

    def _add_axes(self, name: str, variable: Mapping[str, Any],
                  coordinates: dict[str, Any]) -> list[str]:
        """Adds a variable's coordinates, and gives the names of its dimensions."""
        def add(wanted: str, dimensions: list[str], values: Any, units: str | None) -> str:
            label, array = self._free(wanted), np.array(values, float)
            while label in coordinates and not np.array_equal(
                    coordinates[label][1], array, equal_nan=True):
                label += "_"
            coordinates[label] = (dimensions or [label], array, {"units": units} if units else {})
            return label

        if "axes" not in variable:
            return [add(f"{name}_{index}", [], origin + spacing * np.arange(points), None)
                    for index, points, origin, spacing in zip(
                        "ijk", *(variable.get(key, ()) for key in ("shape", "origin", "spacing")))]
        axes = [add(a["name"], [], a["coordinates"], a.get("units")) for a in variable["axes"]]
        curved = [label for label, a in zip(axes, variable["axes"]) if a.get("curvilinear")]
        for key, units in [("latitude", "degrees_north"), ("longitude", "degrees_east")]:
            if curved:
                add(variable[key]["name"], curved, variable[key]["coordinates"], units)
        return axes

    def _add_series(self, fields: dict[str, Any], coordinates: dict[str, Any], level: str) -> None:
        parts = [own._joined() for own in self.experiments.values() or [self]]
        whole, lengths = _end_to_end([part for part, _ in parts]), [len(p) for _, p in parts]
        time = self._free("row" if self.experiments else "time")
        coordinates[self._free("time")] = (time, whole.time)
        coordinates[self._free("phase")] = (time, [phase for _, some in parts for phase in some])
        if self.experiments:
            coordinates[self._free("experiment")] = (time,
                                                     np.repeat(list(self.experiments), lengths))
            owns = [own._own_parameters() for own in self.experiments.values()]
            for label in owns[0]:
                fields[label] = (time, np.repeat([own.get(label, np.nan) for own in owns], lengths))
        grids = {field["name"]: field for field in self.data.get("parameter_fields", ())}
        for name, variable in (self.variables | grids).items():
            axes = self._add_axes(name, variable, coordinates)
            units = {"units": variable["units"]} if "units" in variable else {}
            if name in grids:
                self._add_field(fields, name, dict(zip(axes, variable["shape"])), level)
                continue
            fields[name] = ([time, *axes], whole.mean[name], units)
            if name in whole.std:
                fields[self._free(f"{name}_std")] = ([time, *axes], whole.std[name], units)
            if name in self.members:
                fields[self._free(f"{name}_members")] = ([self._free("member"), *axes],
                                                         self.members[name], units)
            if name in whole.quantiles:
                fields[self._free(f"{name}_quantiles")] = ([level, time, *axes],
                                                           whole.quantiles[name], units)

    def to_xarray(self) -> Any:
        """An xarray Dataset with NAME and NAME_std for each variable and estimated parameter."""
        import xarray
        fields: dict[str, Any] = {}
        level = self._free("quantile")
        coordinates: dict[str, Any] = {level: self.levels} if self.levels else {}
        self._add_series(fields, coordinates, level)
        for name, parameter in self.parameters.items():
            if not np.isscalar(parameter["value"]):
                continue
            fields[name] = parameter["value"]
            if "std" in parameter:
                fields[self._free(f"{name}_std")] = parameter["std"]
            for end, value in zip(("lower", "upper"), parameter.get("interval", ())):
                fields[self._free(f"{name}_{end}")] = np.nan if value is None else value
            if "quantiles" in parameter:
                fields[self._free(f"{name}_quantiles")] = (level, parameter["quantiles"])
        return xarray.Dataset(fields, coordinates, {
            "method": self.data["method"], "converged": int(self.converged),
            "warnings": "\n".join(self.warnings),
            **{f"scores_{key}": score for key, score in self.scores.items()}})

    def plot(self, *names: str) -> Any:
        """A matplotlib Figure of these variables, or of the first eight."""
        from ._plot import draw
        if self.experiments:
            raise ValueError("plot one experiment, as in "
                             f"result.experiments[{next(iter(self.experiments))!r}].plot()")
        for name in names:
            if name not in self.analysis.mean:
                raise KeyError(f"no variable {name!r}; there are {', '.join(self.analysis.mean)}")
        return draw(self, self._joined()[0], list(names or list(self.analysis.mean)[:8]))
