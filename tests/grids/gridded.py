"""NetCDF files on real grids, and plain NumPy to compare with."""
import netCDF4
import numpy as np

UNITS = {"lat": "degrees_north", "lon": "degrees_east", "depth": "m"}


def write(path, axes, form="NETCDF3_CLASSIC", **variables):
    """Each variable is (dimensions, values) or (dimensions, values, attributes). NaN is a gap."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, values in axes.items():
            file.createDimension(name, values if np.isscalar(values) else len(values))
            if not np.isscalar(values):
                file.createVariable(name, "f8", name)[:] = values
                file[name].setncatts({"units": UNITS[name]} if name in UNITS else {})
        for name, (dimensions, values, *more) in variables.items():
            attributes = dict(*more)
            variable = file.createVariable(name, attributes.pop("type", "f8"), dimensions.split(),
                                           fill_value=-999)
            variable.setncatts(attributes)
            variable[:] = np.ma.array(np.nan_to_num(values), mask=np.isnan(values))


def arc(lat, lon, other_lat, other_lon):
    a, b, turn = np.radians(lat), np.radians(other_lat), np.radians(lon - other_lon)
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(
        np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2, 1)))


def gaspari_cohn(distance, radius):
    z = np.clip(2 * np.abs(distance) / radius, 1e-12, 2)
    return np.maximum(0, np.where(
        z <= 1, -z ** 5 / 4 + z ** 4 / 2 + 5 * z ** 3 / 8 - 5 * z ** 2 / 3 + 1,
        z ** 5 / 12 - z ** 4 / 2 + 5 * z ** 3 / 8 + 5 * z ** 2 / 3 - 5 * z + 4 - 2 / (3 * z)))


def letkf(members, predicted, values, std, weights):
    """Hunt, Kostelich and Szunyogh (2007). `weights` has a row for each column of `members`."""
    n = len(members)
    spread, miss = (predicted - predicted.mean(0)) / std, (values - predicted.mean(0)) / std
    analysed = np.empty_like(members)
    for i, weight in enumerate(weights):
        sizes, axes = np.linalg.eigh((n - 1) * np.eye(n) + spread * weight @ spread.T)
        mix = (axes / sizes @ axes.T @ (spread * weight @ miss)
               + axes * np.sqrt((n - 1) / sizes) @ axes.T)
        analysed[:, i] = members[:, i].mean() + mix @ (members[:, i] - members[:, i].mean())
    return analysed


def offline(observations, method="etkf", ensemble="members.nc", grid="members.nc"):
    return {"model": {"type": "none",
                      "states": [{"name": "T", "grid": {"file": grid, "variable": "T"}}]},
            "window": {"steps": 0},
            "background": {"ensemble": {"file": ensemble, "variable": "T"}},
            "observations": observations, "method": method, "output": {"members": True}}


def floats(rows):
    return np.array(rows, float)
