"""A NetCDF file goes in with a job, and its result comes out as one."""
import json
import os
import subprocess

import netCDF4
import pytest

from live_daemon import endless_job, multipart, tiny_job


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


def test_a_missing_library_is_named_and_no_run_is_wasted(assimd, start_daemon, tmp_path):
    subprocess.run(["cc", "-shared", "-x", "c", os.devnull, "-o", tmp_path / "libnetcdf.so.19"],
                   check=True)
    without = {**os.environ, "LD_LIBRARY_PATH": str(tmp_path)}
    process = subprocess.run([assimd, "run", "-", "--format", "netcdf"], env=without, text=True,
                             input=json.dumps(endless_job()), capture_output=True, timeout=60)
    assert process.returncode == 1 and "needs libnetcdf" in process.stderr
    daemon = start_daemon(env=without)
    path = f"/v1/jobs/{daemon.solve(tiny_job())['id']}/result?format=netcdf"
    assert "libnetcdf" in daemon.get(path, expect=500).json["detail"]


def test_an_input_alone_in_netcdf_is_read(daemon, tmp_path):
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as dataset:
        dataset.createDimension("time", 3)
        dataset.createVariable("u", "f8", ["time"])[:] = [2, 3, 4]
    job = {"model": {"type": "map", "states": ["x"], "equations": {"x": "x + u"},
                     "inputs": {"u": {"file": "in.nc", "values": "u"}}},
           "window": {"steps": 2}, "background": {"mean": 0, "std": 1},
           "observations": [{"steps": [0], "values": [2], "std": 1}]}
    files = {"in.nc": (tmp_path / "in.nc").read_bytes()}
    record = daemon.post("/v1/jobs?wait=60", *multipart(job, files)).json
    assert [row[0] for row in record["result"]["analysis"]["mean"]] == pytest.approx([1, 3, 6])
