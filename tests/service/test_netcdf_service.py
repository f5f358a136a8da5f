"""A NetCDF file goes in with a job, and its result comes out as one."""
import netCDF4
import pytest

from live_daemon import multipart, tiny_job


def test_netcdf_both_ways(start_daemon, tmp_path):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as dataset:
        dataset.createDimension("time", 1)
        dataset.createVariable("y", "f8", ["time"])[:] = 7
    content = (tmp_path / "in.nc").read_bytes()
    job = tiny_job(observations=[{"file": "in.nc", "values": "y", "std": 1}])
    daemon = start_daemon("--workers", 0)
    daemon.post("/v1/jobs", *multipart(job, {"in.nc": content[:-50]}), expect=422)
    job_id = daemon.post("/v1/jobs", *multipart(job, {"in.nc": content}), expect=202).json["id"]
    daemon.stop()
    daemon.start()
    result = daemon.record(job_id, wait=60)["result"]
    (tmp_path / "out.nc").write_bytes(daemon.get(f"/v1/jobs/{job_id}/result?format=netcdf").body)
    with netCDF4.Dataset(tmp_path / "out.nc") as dataset:
        assert dataset[result["variables"][0]["name"]][:].item() == pytest.approx(4)
