"""NetCDF out, as xarray sees it, and in, against the same job written out in JSON."""
import copy

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr

RANDOM = np.random.default_rng(5)
MEAN = RANDOM.normal(size=(2, 3))
MEMBERS = RANDOM.normal(size=(8, 2, 3))
SEEN = RANDOM.integers(-40, 40, size=(3, 2, 3)) / 4
JOB = {
    "name": "plate",
    "model": {"type": "ode", "parameters": {"k": {"value": 0.1, "std": 0.05}},
              "states": [{"name": "T", "size": [2, 3], "spacing": 0.5, "units": "K"}],
              "equations": {"T": "-k*T"}},
    "window": {"start": "2020-02-28", "unit": "days", "dt": 1 / 24, "steps": 30},
    "background": {"mean": MEAN, "std": 2},
    "observations": [{"time": [0, 0.5, 1.25], "values": SEEN.reshape(3, 6), "std": 3}],
}
FROM_FILE = {"file": "in.nc", "time": "time", "values": "seen", "std": 3}


def changed(**parts):
    return {**copy.deepcopy(JOB), **parts}


def variable(name):
    return {"file": "in.nc", "variable": name}


def add(dataset, name, kind, dimensions, values, fill=None, **attributes):
    stored = dataset.createVariable(name, kind, dimensions, fill_value=fill)
    stored.set_auto_maskandscale(False)
    stored.setncatts(attributes)
    stored[:] = values


def write_input(path, kind="NETCDF4", units="hours since 2020-02-27 23:00 -01:00", **time):
    with netCDF4.Dataset(path / "in.nc", "w", format=kind) as dataset:
        for name, size in {"time": 3, "y": 2, "x": 3, "member": 8, "one": 1, "step": 31}.items():
            dataset.createDimension(name, size)
        add(dataset, "time", "i4", ["time"], time.pop("at", [0, 12, 30]), units=units, **time)
        add(dataset, "mean", "f8", ["one", "y", "x"], MEAN)
        add(dataset, "spread", "f4", ["y", "x"], 2)
        add(dataset, "members", "f8", ["y", "x", "member"], MEMBERS.transpose(1, 2, 0))
        add(dataset, "guess", "f8", ["step", "y", "x"], np.broadcast_to(MEAN, (31, 2, 3)))
        add(dataset, "seen", "f8", ["y", "time", "x"], SEEN.transpose(1, 0, 2))
        add(dataset, "error", "f4", ["time"], [1, 2, 3])
        packed = (SEEN - 10) * 4
        packed[0, 0] = -999, -998, 500
        add(dataset, "packed", "i2", ["time", "y", "x"], packed, fill=-999, scale_factor=0.25,
            add_offset=10.0, missing_value=np.int16(-998), valid_max=np.int16(499))


@pytest.fixture
def export(invoke, tmp_path):
    def call(job):
        process = invoke("run", job, "--format", "netcdf", "--output", tmp_path / "out.nc")
        assert process.returncode == 0, process.stderr
        return xr.load_dataset(tmp_path / "out.nc")
    return call


def test_xarray_opens_the_result(export, run_job):
    job = changed(output={"forecast_steps": 2})
    result, data = run_job(job), export(job)
    assert data["T"].dims == ("time", "T_i", "T_j") and data["T"].attrs["units"] == "K"
    assert data.T_j.values.tolist() == [0, 0.5, 1]
    hours = np.arange(33) * np.timedelta64(1, "h")
    np.testing.assert_array_equal(data.time, np.datetime64("2020-02-28") + hours)
    assert data.phase.values.tolist() == [0] * 31 + [1] * 2
    for name, key in ("T", "mean"), ("T_std", "std"):
        rows = result["analysis"][key] + result["forecast"][key]
        assert data[name].values.reshape(33, 6).tolist() == rows
    assert {"value": data.k.item(), "std": data.k_std.item(),
            "interval": [data.k_lower.item(), data.k_upper.item()]} == result["parameters"]["k"]
    assert data.attrs["cost_total"] == result["cost"]["total"]
    assert (data.attrs["title"], data.attrs["converged"]) == ("plate", 1)


def test_long_results_and_clashing_names(export):
    steps = 100000
    data = export({"model": {"type": "map", "states": ["time", "phase", "phase_std"],
                             "equations": {"time": "time + 1", "phase": "phase - 2",
                                           "phase_std": "7"}},
                   "window": {"steps": steps, "dt": 0.5}, "method": "kalman_filter",
                   "background": {"mean": [0, 0, 7], "std": 1},
                   "observations": {"of": "time", "values": [0], "std": 1}})
    count = np.arange(steps + 1)
    np.testing.assert_array_equal(data.time, count / 2)
    np.testing.assert_array_equal(data.time_2, count)
    np.testing.assert_array_equal(data.phase, -2 * count)
    assert (data.phase_std == 7).all() and data.phase.ancillary_variables == "phase_std_2"


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_arrays_and_observations_from_a_file(run_job, tmp_path, kind):
    write_input(tmp_path, kind)
    job = changed(background={"mean": variable("mean"), "std": {"T": variable("spread")}},
                  observations=FROM_FILE,
                  method={"name": "4dvar", "first_guess": variable("guess")})
    plain = changed(method={"name": "4dvar", "first_guess": np.tile(MEAN.ravel(), (31, 1))})
    assert run_job(job)["analysis"] == run_job(plain)["analysis"]


def test_ensemble_packing_and_fill_values(run_job, tmp_path):
    write_input(tmp_path)
    job = changed(background={"ensemble": variable("members")},
                  observations={**FROM_FILE, "values": "packed", "std": "error"})
    values = SEEN.reshape(3, 6).tolist()
    values[0][:3] = None, None, None
    plain = changed(background={"ensemble": MEMBERS.reshape(8, 6)})
    plain["observations"][0].update(values=values, std=np.repeat([[1], [2], [3]], 6, axis=1))
    assert run_job(job)["analysis"] == run_job(plain)["analysis"]


def test_times_counted_from_a_julian_date(run_job, tmp_path):
    units = "hours since 1-1-1 00:00:0.0"
    first = netCDF4.date2num(np.datetime64("2020-02-28", "s").item(), units, "standard")
    write_input(tmp_path, units=units, at=first + np.array([0, 12, 30]))
    assert run_job(changed(observations=FROM_FILE))["analysis"] == run_job(JOB)["analysis"]


@pytest.mark.parametrize("parts, words", [
    ({"background": {"mean": variable("maen"), "std": 1}}, 'the nearest is "mean"'),
    ({"background": {"mean": variable("packed"), "std": 1}}, "entry 0 is missing"),
    ({"background": {"mean": variable("error"), "std": 1}}, "expected 6 numbers, found 3"),
    ({"background": {"mean": {"file": "job.json", "variable": "x"}, "std": 1}}, "not a NetCDF"),
    ({"observations": {**FROM_FILE, "values": "error"}}, "gives 1 value at a time"),
    ({"observations": {**FROM_FILE, "values": "spread"}}, 'the dimension "time"'),
    ({"observations": {**FROM_FILE, "where": {"x": 1}}}, "applies to text"),
    ({"observations": {**FROM_FILE, "sheet": "A"}}, "applies to text"),
])
def test_faults(refusal, tmp_path, parts, words):
    write_input(tmp_path)
    assert words in refusal(changed(**parts))


def test_other_calendars_are_refused(refusal, tmp_path):
    write_input(tmp_path, calendar="noleap")
    assert "Gregorian" in refusal(changed(observations=FROM_FILE))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(refusal, tmp_path, kind):
    write_input(tmp_path, kind)
    cut = (tmp_path / "in.nc").read_bytes()[:-20]
    job = changed(observations={**FROM_FILE, "values": "packed"})
    message = refusal(job, files={"in.nc": cut})
    assert "damaged" in message and "HDF5-DIAG" not in message


def test_a_classic_file_that_is_mostly_header(run_job, refusal, tmp_path):
    with scipy.io.netcdf_file(tmp_path / "in.nc", "w") as file:
        file.history = "x" * 300
        file.createDimension("point", 6)
        file.createVariable("mean", "d", ["point"])[:] = MEAN.ravel()
    job = changed(background={"mean": variable("mean"), "std": 2})
    assert run_job(job)["analysis"] == run_job(JOB)["analysis"]
    assert "cut short" in refusal(job, files={"in.nc": (tmp_path / "in.nc").read_bytes()[:-1]})


@pytest.mark.parametrize("way", ["storage", "link"])
def test_data_in_other_files_is_not_followed(refusal, tmp_path, way):
    other = tmp_path / "other"
    with h5py.File(tmp_path / "in.nc", "w") as file:
        if way == "storage":
            other.write_bytes(MEAN.tobytes())
            file.create_dataset("mean", (6,), "f8", external=[(str(other), 0, 48)])
        else:
            with h5py.File(other, "w") as target:
                target["mean"] = MEAN
            file["mean"] = h5py.ExternalLink(str(other), "mean")
    assert "other files" in refusal(changed(background={"mean": variable("mean"), "std": 1}))
