"""One series from a NetCDF file: its times, its packing, and the point or station it is at."""
import gzip

import netCDF4
import numpy as np
import pytest

HOURS = {"start": "2020-01-10", "unit": "hours"}
CUBE = np.arange(24.).reshape(2, 3, 4)


@pytest.fixture
def make(tmp_path):
    """make(name=(dimensions, values, attributes), ...) gives the bytes; t is there by default."""
    def call(kind="NETCDF3_CLASSIC", **variables):
        variables = {"t": ("t", np.arange(len(variables["y"][1]), dtype="f8"), {}), **variables}
        with netCDF4.Dataset(tmp_path / "made.nc", "w", format=kind) as dataset:
            for name, (dimensions, values, attributes) in variables.items():
                values = np.asarray(values, None if hasattr(values, "dtype") else "f8")
                for dimension, size in zip(dimensions.split(), values.shape):
                    if dimension not in dataset.dimensions:
                        dataset.createDimension(dimension, size)
                stored = dataset.createVariable(
                    name, str if values.dtype == object else values.dtype, dimensions.split())
                stored.set_auto_maskandscale(False)
                stored.setncatts(attributes)
                stored[:] = values
        return (tmp_path / "made.nc").read_bytes()
    return call


def series(make, times=(0, 1), **attributes):
    return make(t=("t", times, attributes), y=("t", [5, 6], {}))


@pytest.mark.parametrize("origin, hours", [
    ("after 2020-01-11", 24), ("from 2020-1-11", 24), ("ref 20200111", 24), ("@2020-01-11", 24),
    ("SINCE  2020-01-11 00:00:00 0:00", 24), ("since 2020-01-10 06Z", 6), ("since 2020-01-10 6", 6),
    ("since 2020-01-10T06", 6), ("since 2020-01-10 09:00:00 5:30", 3.5),
    ("since 2020-01-10 0:0:0.0 -6", 6), ("since 2020-01-10 12 UTC ", 12), ("", 0)])
def test_origins(read, make, origin, hours):
    assert read(series(make, units=f"hours {origin}"), HOURS) == [(hours, 5), (hours + 1, 6)]


def test_origins_that_are_no_dates(read, refuse, make):
    assert read(series(make, [216, 217], units="h since 2020"), HOURS) == [(0, 5), (1, 6)]
    for units in ["hours after launch", "hours from 00:00 UTC"]:
        assert read(series(make, units=units), HOURS, "window's start")[0] == (0, 5)
    for units in ["days 2020-01-11", "day as %Y%m%d.%f", "days after 2020-13-01", "days since 0"]:
        assert "the date cannot be read" in refuse(series(make, units=units), HOURS)


def test_an_undated_window_takes_the_files_numbers(read, make):
    content = series(make, [7, 9], units="days since 1850-01-01", calendar="360_day")
    assert read(content) == read(gzip.compress(content)) == [(7, 5), (9, 6)]
    assert read(content, {"unit": "hours"}, "not the window's unit") == [(7, 5), (9, 6)]


def test_times_that_the_job_does_not_use(read, make):
    units = "hours since 2020-01-10"
    assert read(series(make, [0, 2], units=units), HOURS, "were not used", time=None)[1] == (1, 6)
    assert read(series(make, [0, 2], units=units), HOURS, time=None, every=2)[1] == (2, 6)
    assert read(series(make, units=units, calendar="noleap"), HOURS, "were not used", time=None)


@pytest.mark.parametrize("kind, stored, attributes, keys, values", [
    ("i2", [100, -9999], {"scale_factor": 0.1}, {"missing": -999.9}, [10]),
    ("i2", [100, -9999, -9998], {"scale_factor": np.float32(0.1)}, {"missing": -999.9},
     [10, -999.8]),
    ("i2", [100, -9999], {"scale_factor": 0.1, "missing_value": -999.9}, {}, [10]),
    ("i2", [100, -1234], {"scale_factor": 0.1}, {"missing": -1234, "warns": "list -123.4"},
     [10, -123.4]),
    ("i2", [-1, 0, 1000, 1001],
     {"scale_factor": np.float32(0.1), "valid_range": np.float32([0, 100])}, {}, [0, 100]),
    ("i2", [2, 3, 4], {"scale_factor": 0.1, "valid_max": 0.3}, {}, [0.2, 0.3]),
    ("f8", [0.1, 0.7, 0.8], {"valid_range": np.float32([0.1, 0.7])}, {}, [0.1, 0.7]),
    ("f8", [1, 1e20], {"missing_value": np.float32(1e20)}, {}, [1]),
    ("i1", [100, -56], {"valid_range": np.int16([0, 255])}, {}, [100, 200]),
    ("i1", [100, -56, -1], {"valid_range": np.int8([0, -2])}, {}, [100, 200]),
    ("i1", [100, -56], {"valid_max": np.int16(250), "scale_factor": 0.5}, {}, [50, 100]),
    ("i1", [100, -56], {"valid_range": np.int16([-100, 200])}, {}, [100, -56]),
    ("i1", [100, -56], {"valid_range": np.int8([0, 100])}, {}, [100]),
    ("f4", [1, -9999], {}, {"warns": "if it marks a gap"}, [1, -9999]),
])
def test_packing(read, make, kind, stored, attributes, keys, values):
    rows = read(make(y=("t", np.array(stored, kind), attributes)), **keys)
    assert [value for _, value in rows] == pytest.approx(values, rel=1e-6)


def grid(make):
    return make(y=("t lat lon", CUBE, {}), lat=("lat", np.float32([50.2, 50.1, 50]), {}),
                lon=("lon", [0, 90, 180, 270], {"units": "degrees_east"}))


@pytest.mark.parametrize("lat, lon, i, j, warns", [
    (50.1, 100, 1, 1, None), (50.24, -80, 0, 3, None), (50, 350, 2, 0, None),
    (5, 0, 2, 0, "no entry close to 5")])
def test_the_nearest_point(read, make, lat, lon, i, j, warns):
    assert read(grid(make), None, warns, select={"lon": lon, "lat": lat}) == list(
        enumerate(CUBE[:, i, j]))


NAMES = np.array(["Mill", "Süd ", "Weir"], object)
LETTERS = np.array([name.encode() for name in NAMES], "S6").view("S1").reshape(3, 6)
ROLE = {"cf_role": "timeseries_id"}


@pytest.mark.parametrize("labels, select", [
    ({"station": ("station", NAMES, {})}, {"station": "Süd"}),
    ({"name": ("station n", LETTERS, ROLE)}, {"station": "Süd"}),
    ({"name": ("station n", LETTERS, {})}, {"name": "Süd"}),
    ({"station": ("station", [0, 1, 2], {}), "name": ("station", NAMES, ROLE)}, {"station": "Süd"}),
    ({"id": ("station", np.int32([60, 70, 80]), ROLE)}, {"station": "070"}),
    ({}, {"station": 1})])
def test_a_station(read, make, labels, select):
    content = make("NETCDF4", t=("t", [0, 1], {}), y=("station t", CUBE[:, :, 0].T, {}), **labels)
    assert read(content, select=select) == [(0, 4), (1, 16)]


@pytest.mark.parametrize("select, words", [
    ({"station": "Wier"}, 'no entry of "name" is "Wier"; the nearest is "Weir"'),
    ({"id": 71}, 'no entry of "id" is "71"'), ({"id": 80}, "several entries"),
    ({"staton": 1}, 'no dimension "staton"'), ({"n": 1}, 'does not vary along "n"'),
    ({"n": 6}, "counted from 0"), ({"id": 70, "name": "Mill"}, "the same dimension"),
    ({"t": "noon"}, "has numbers"), ({"id": [70, 80]}, "one value"), ({}, "select picks")])
def test_faults_of_select(refuse, make, select, words):
    content = make(y=("t station", CUBE[:, :, 0], {}), name=("station n", LETTERS, ROLE),
                   id=("station", np.int32([70, 80, 80]), ROLE))
    assert words in refuse(content, select=select)


def test_select_applies_to_arrays_and_not_to_text(run_job, refuse, make):
    content = make(t=("t", [0, 1], {"units": "days since 2020-01-10"}), y=("t i j", CUBE, {}))
    mean = {"file": "a.nc", "variable": "y", "select": {"t": "2020-01-11", "i": 2}}
    result = run_job({"model": {"type": "lorenz96", "size": 4}, "window": {"steps": 0},
                      "background": {"mean": mean, "std": 0},
                      "observations": {"values": [[0] * 4], "std": 1}}, files={"a.nc": content})
    assert result["analysis"]["mean"] == [CUBE[1, 2].tolist()]
    assert "applies to NetCDF" in refuse("t,y\n0,1\n", select={"t": 0})
