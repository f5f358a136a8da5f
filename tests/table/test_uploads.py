"""Files that come to a daemon with a job."""
import gzip
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pytest

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "tests/service"), str(ROOT / "clients/python")]
from live_daemon import Daemon, tiny_job  # noqa: E402
import assimd as package  # noqa: E402


@pytest.fixture(scope="module")
def daemon(assimd, tmp_path_factory):
    started = Daemon(assimd, tmp_path_factory.mktemp("daemon"))
    yield started
    started.stop()


def reading(name, **keys):
    return tiny_job(observations=[{"file": name, "values": "y", "std": 1, **keys}])


@pytest.mark.parametrize("name, uploads, unread", [
    ("data/my é.csv", ["my%20%C3%a9.csv"], None), ("a.csv", ["data%2Fa.csv"], None),
    ("50%.csv", ["50%.csv"], None), ("a%20b", ["a%20b", "a%2520b"], "a%2520b"),
    ("a b", ["a b", "a%20b"], "a%20b"), ("a", ["%61", "a%00"], "a%00")])
def test_names_match_exactly_or_else_decoded(daemon, name, uploads, unread):
    files = {upload: b"y\n%d\n" % (3 + i) for i, upload in reversed(list(enumerate(uploads)))}
    result = daemon.solve(reading(name), files)["result"]
    assert result["observations"][0]["value"] == [3]
    warning = f'the file "{unread}" was uploaded, but the job never reads it'
    assert result["warnings"] == ([warning] if unread else [])


def test_jobs_in_different_zones_run_together(daemon):
    def hours(zone):
        job = {**reading("a", time="t", time_zone=zone),
               "window": {"start": "2024-07-01", "unit": "hours", "steps": 24}}
        files = {"a": b"t,y\n" + b"2024-07-01 12:00,1\n" * 2000}
        return set(daemon.solve(job, files)["result"]["observations"][0]["time"])
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(hours, ["Europe/Berlin", "America/Denver", "Asia/Tokyo"] * 4))
    assert found == [{10}, {18}, {3}] * 4


def test_the_python_client_sends_every_kind_of_file(daemon, tmp_path):
    book = openpyxl.Workbook()
    for row in ["site", "y"], ["a", 3], ["b", 9]:
        book.active.append(row)
    book.save(tmp_path / "a b.xlsx")
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        dataset.createDimension("file", 2)
        dataset.createVariable("file", str, ["file"])[:] = np.array(["one", "two"], object)
        dataset.createVariable("y", "f8", ["file"])[:] = 9, 3
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    client = package.Client(daemon.url)
    for job in [reading("a b.xlsx", sheet="Sheet", where={"site": ["a"]}),
                reading("a.nc.gz", select={"file": "two"})]:
        (tmp_path / "job.json").write_text(json.dumps(job))
        assert client.solve(tmp_path / "job.json").analysis.mean["x"] == pytest.approx(2)


def test_the_python_client_spans_small_steps_far_from_zero():
    assert package.window(1700000000 + np.arange(300) / 100)["steps"] == 299
