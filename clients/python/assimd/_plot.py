"""A panel for each variable: a band for a scalar, and a map for a field."""
from collections.abc import Mapping
from typing import Any

import matplotlib.dates
import matplotlib.pyplot
import numpy as np

from ._result import Result, Trajectory, split, times_of


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _draw_observations(axes: Any, result: Result, name: str) -> None:
    label = "observed"
    for stream in result.data.get("observations", []):
        index, first = np.array(stream.get("index", [])), 0
        for quantity in stream.get("quantities", []):
            own = (index >= first) & (index < first + quantity["count"])
            first += quantity["count"]
            if name in (quantity.get("variable"), quantity.get("of")) and own.any():
                axes.plot(times_of(stream)[own], np.array(stream["value"])[own], ".",
                          color="black", markersize=4, label=label)
                label = "_"


def _draw_scalar(axes: Any, result: Result, whole: Trajectory, name: str) -> None:
    mean, last = whole.mean[name].ravel(), len(result.analysis.time) - 1
    parts = [("analysis", slice(last + 1), "C0")]
    parts += [("forecast", slice(last, None), "C1")] if result.forecast else []
    for label, part, colour in parts:
        time, centre = whole.time[part], mean[part]
        axes.plot(time, centre, color=colour, marker="o" if len(time) == 1 else "",
                  label=label + (" ± 2 std" if name in whole.std else ""))
        if name in whole.std:
            reach = 2 * whole.std[name].ravel()[part]
            axes.fill_between(time, centre - reach, centre + reach, color=colour, alpha=0.25,
                              linewidth=3 if len(time) == 1 else 0)
    truth = split(result.data.get("twin", {}).get("truth"), result.data["variables"])
    if name in truth:
        axes.plot(result.analysis.time, truth[name].ravel(), "--", color="0.35", linewidth=1,
                  label="truth")
    _draw_observations(axes, result, name)
    axes.legend(fontsize="small")


def _draw_field(axes: Any, result: Result, whole: Trajectory, variable: Mapping[str, Any]) -> Any:
    name = variable["name"]
    points = [origin + spacing * np.arange(count) for origin, spacing, count
              in zip(variable["origin"], variable["spacing"], variable["shape"])]
    if len(points) == 2:
        axes.set_title("at the end of the analysis", fontsize="small")
        return axes.pcolormesh(points[1], points[0], result.analysis.mean[name][-1],
                               shading="nearest")
    axes.set_ylabel("position")
    if result.forecast:
        axes.axvline(result.analysis.time[-1], color="white", linestyle="--")
    return axes.pcolormesh(whole.time, points[0], whole.mean[name].T, shading="nearest")


def draw(result: Result, whole: Trajectory, names: list[str]) -> Any:
    figure, panels = matplotlib.pyplot.subplots(len(names), squeeze=False, layout="constrained",
                                                figsize=(9, 0.8 + 2.4 * len(names)))
    for axes, name in zip(panels[:, 0], names):
        variable: dict[str, Any] = {**result.variables[name], "name": name}
        label = _literal(f"{name} ({variable['units']})" if "units" in variable else name)
        if variable["size"] > 1:
            figure.colorbar(_draw_field(axes, result, whole, variable), ax=axes, label=label)
        else:
            _draw_scalar(axes, result, whole, name)
            axes.set_ylabel(label)
        if variable["size"] > 1 and len(variable["shape"]) == 2:
            continue
        if whole.time.dtype.kind == "M":
            axes.xaxis.set_major_formatter(
                matplotlib.dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
        else:
            axes.set_xlabel("time")
    figure.suptitle(result.data["method"] + ("" if result.converged else " did NOT converge"))
    return figure
