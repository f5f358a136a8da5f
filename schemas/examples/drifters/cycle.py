"""Cycles a model that lives outside assimd, with simulated buoys that drift.

Usage: python3 cycle.py FOLDER. It runs $ASSIMD, or else assimd.
"""
import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
MEMBERS, BUOYS, DAYS, BUOY_ERROR = 12, 25, 8, 0.1
LAT, LON = np.arange(40, 50.1, 0.5), np.arange(-25, -9.9, 0.5)
LAND = (np.hypot(LAT[:, None] - 45, LON + 17) < 1.3) | ((LAT[:, None] < 43) & (LON > -12))
random = np.random.default_rng(1)


def weather() -> Array:
    """A smooth random field with a standard deviation of about 1."""
    north, east, phase = random.normal(0, [[0.6], [0.6], [10]], (3, 20))[..., None, None]
    field: Array = np.cos(north * LAT[:, None] + east * LON + phase).sum(0) / np.sqrt(10)
    return field


def forecast(temperature: Array) -> Array:
    """The model: a day of eastward flow and mixing, with closed coasts, and of unknown weather."""
    for _ in range(4):
        around = np.pad(temperature, 1, "edge")
        neighbours = around[1:-1, :-2], around[1:-1, 2:], around[:-2, 1:-1], around[2:, 1:-1]
        temperature = temperature + sum(rate * np.nan_to_num(other - temperature) for rate, other
                                        in zip([0.25, 0.02, 0.02, 0.02], neighbours))
    return temperature + 0.15 * weather()


def save(path: Path, temperature: Array) -> None:
    with netCDF4.Dataset(path, "w") as file:
        for name, values, units in [("lat", LAT, "degrees_north"), ("lon", LON, "degrees_east")]:
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
            file[name].units = units
        file.createVariable("sst", "f4", ("lat", "lon"), fill_value=np.nan)[:] = temperature


def load(path: Path) -> Array:
    with netCDF4.Dataset(path) as file:
        return np.array(file["sst"][:].filled(np.nan), float)


def measure(path: Path, truth: Array, lat: Array, lon: Array) -> None:
    """Each buoy reports the nearest point. One that has run aground reports nothing."""
    values = truth[np.abs(LAT - lat[:, None]).argmin(1), np.abs(LON - lon[:, None]).argmin(1)]
    rows = np.c_[lat, lon, values + random.normal(0, BUOY_ERROR, BUOYS)][np.isfinite(values)]
    np.savetxt(path, rows, "%.3f", ",", header="latitude,longitude,sst", comments="")


def analyse(folder: Path) -> None:
    assimd = os.environ.get("ASSIMD", "assimd")
    subprocess.run([assimd, "run", "job.json", "-o", "result.nc"], cwd=folder, check=True)
    subprocess.run([assimd, "members", "--job", "job.json", "--result", "result.nc", "--to",
                    "analysis"], cwd=folder, check=True)


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    shutil.copy(Path(__file__).with_name("job.json"), folder)
    names = [f"m{i + 1}.nc" for i in range(MEMBERS)]
    truth, *members = (np.where(LAND, np.nan, 15 + weather()) for _ in range(MEMBERS + 1))
    alone = members
    lat, lon = random.uniform(40, 50, BUOYS), random.uniform(-25, -12, BUOYS)
    print("| Day | Error without buoys | Error of the analysis | Its spread |")
    for day in range(1, DAYS + 1):
        truth, alone = forecast(truth), [forecast(member) for member in alone]
        lat, lon = lat + random.normal(0, 0.1, BUOYS), lon + 0.3
        measure(folder / "buoys.csv", truth, lat, lon)
        for name, member in zip(names, members):
            save(folder / name, forecast(member))
        analyse(folder)
        members = [load(folder / "analysis" / name) for name in names]
        sizes = [np.mean(alone, 0) - truth, np.mean(members, 0) - truth, np.std(members, 0, ddof=1)]
        print(f"| {day} |", *(f"{np.sqrt(np.nanmean(size ** 2)):.2f} |" for size in sizes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
