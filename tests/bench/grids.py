"""One LETKF analysis on a masked latitude-longitude grid beside one on a plain grid.

Both have 40 members, as many unmasked points, a tenth as many observations, and about 50 of those
within the radius of a point. A fifth of the masked grid is land. Arguments give the points.
"""
import json
import math
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
from common import Json, Run, assimd, figure, print_head, print_row

MEMBERS, LAND, DEGREES, NEARBY = 40, 0.2, 0.02, 50
RADIUS = math.sqrt(10 * NEARBY / math.pi)  # in spacings
random = np.random.default_rng(0)


def write_job(folder: Path, points: int, masked: bool) -> Json:
    side = round(math.sqrt(points / (1 - LAND * masked)))
    index = np.arange(side)
    relief = np.sin(index / 37)[:, None] + np.sin(index / 53)
    land = relief > np.quantile(relief, 1 - LAND) if masked else np.zeros((side, side), bool)
    degrees = (index - side / 2) * DEGREES
    for member in range(MEMBERS):
        with netCDF4.Dataset(folder / f"{member}.nc", "w", format="NETCDF3_64BIT_OFFSET") as file:
            for name, units in [("lat", "degrees_north"), ("lon", "degrees_east")]:
                file.createDimension(name, side)
                file.createVariable(name, "f8", name)[:] = degrees
                file[name].units = units
            file.createVariable("T", "f4", ("lat", "lon"), fill_value=np.nan)[:] = np.where(
                land, np.nan, random.normal(size=land.shape))
    cells = np.argwhere(~land[:-1, :-1])
    places = random.choice(cells, points // 10) + random.random((points // 10, 2))
    values = random.normal(0, 1.2, len(places))
    where: Json = {"positions": places.tolist(), "values": [values.tolist()]}
    state: Json = {"size": [side, side]}
    if masked:
        state = {"grid": {"file": "0.nc", "variable": "T"}}
        where = {"at": dict(zip(["lat", "lon"], (degrees[0] + DEGREES * places.T).tolist())),
                 "values": values.tolist()}
    radius = RADIUS * (6371 * math.radians(DEGREES) if masked else 1)
    return {"model": {"type": "none", "states": [{"name": "T", **state}]}, "window": {"steps": 0},
            "background": {"ensemble": {"file": [f"{i}.nc" for i in range(MEMBERS)],
                                        "variable": "T"}},
            "observations": {"of": "T", "std": 1, **where}, "output": {"members": True},
            "method": {"name": "letkf", "localization": {"radius": radius}}}


def measure(points: int, masked: bool) -> Run:
    with tempfile.TemporaryDirectory() as name:
        job = Path(name, "job.json")
        job.write_text(json.dumps(write_job(job.parent, points, masked)))
        return assimd("run", job, "-o", str(job.with_name("result.nc")))


def main() -> None:
    print_head("Unmasked points", "Plain grid, s", "Masked grid, s", "Its peak, MB",
               "Times those points' members")
    for points in map(int, sys.argv[1:] or ["100000", "1000000"]):
        plain, masked = measure(points, False), measure(points, True)
        print_row(f"{points:,}", figure(plain.seconds), figure(masked.seconds),
                  figure(masked.peak_bytes / 1e6),
                  figure(masked.peak_bytes / (8 * MEMBERS * points)))


if __name__ == "__main__":
    main()
