"""POST /v1/preview, and slices of a stream by its places."""
import json
import subprocess

from live_daemon import Daemon, tiny_job


def test_a_preview_has_the_rows_and_the_job_that_init_writes(daemon, assimd, tmp_path):
    table = ("when,a,b\n" + "".join(f"2024-01-01T{i // 3600:02}:{i // 60 % 60:02}:{i % 60:02},{i},"
                                    f"{i or 'NA'}\n" for i in range(3999))).encode()
    preview = daemon.post("/v1/preview?file=t.csv&values=a&values=b", table, expect=200).json
    assert [column["kind"] for column in preview["columns"]] == ["date", "number", "number"]
    assert preview["calendar"] == {"epoch": 1704067200, "unit_seconds": 60}
    assert preview["rows"] == 3999 and preview["time"] == [i / 60 for i in range(0, 3999, 2)]
    assert preview["values"] == [list(range(0, 3999, 2)), [None, *range(2, 3999, 2)]]
    (tmp_path / "t.csv").write_bytes(table)
    assert preview["job"] == json.loads(subprocess.check_output([assimd, "init", "t.csv"],
                                                                cwd=tmp_path))


def test_a_preview_of_a_bad_table(daemon):
    preview = daemon.post("/v1/preview?file=t", b"t,y\n1/2/2024,1\n2/2/2024,2\n", expect=200).json
    assert preview["fault"]["pointer"] == "/time_format" and "job" not in preview
    assert preview["columns"][1] == {"name": "y", "kind": "number", "cells": ["1", "2"]}
    daemon.post("/v1/preview?file=t", b"", expect=422)
    daemon.post("/v1/preview", b"1\n2\n", expect=400)
    daemon.post("/v1/preview?file=t&unit=days&unit=hours", b"1\n2\n", expect=400)


def test_a_preview_keeps_to_the_memory_budget(assimd, tmp_path):
    small = Daemon(assimd, tmp_path, "--memory", "8M")
    try:
        small.post("/v1/preview?file=t", b"1\n2\n" * 300000, expect=413)
        small.post("/v1/preview?file=t", b"1\n2\n", expect=200)
    finally:
        small.stop()


def test_a_slice_picks_places_before_it_thins(daemon):
    job_id = daemon.solve(tiny_job(
        model={"type": "linear", "matrix": [[1, 0], [0, 1]]}, window={"steps": 9},
        observations=[{"values": [[k, -k if k % 2 else None] for k in range(10)], "std": 1}]))["id"]
    path = f"/v1/jobs/{job_id}/result/slice?array="
    second = daemon.get(path + "observations/0/value&first_index=1&max_rows=3").json
    assert (second["matches"], second["values"], second["rows"]) == (5, [-1, -5, -9], [2, 8, 14])
    assert daemon.get(path + "observations/0/value&end_index=1&end_row=4").json["values"] == [
        0, 1, 2]
    assert daemon.get(path + "observations/0/value&first_index=2").json["values"] == []
    daemon.get(path + "analysis/time&end_index=1", expect=404)
