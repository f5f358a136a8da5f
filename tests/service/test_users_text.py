"""Names and causes reach logs, tables and later jobs whole, and as text."""
import csv
import io
import json
import unicodedata

import pytest

from live_daemon import endless_job, eventually, tiny_job

CONTROLS = "\x1b\x7f\x85\x9b\u061c\u200f\u2028\u202e\u2066"


def table_of(daemon, states, **changes):
    """The CSV's one row. Each value's mean is its place in the state, and its std a tenth more."""
    size = sum(state.get("size", 1) if isinstance(state, dict) else 1 for state in states)
    matrix = [[float(i == j) for j in range(size)] for i in range(size)]
    job = tiny_job(model={"type": "linear", "matrix": matrix, "states": states},
                   background={"mean": list(range(size)), "std": [k + 0.1 for k in range(size)]},
                   observations=[{"indices": [0], "values": [0], "std": 1e9}], **changes)
    text = daemon.get(f"/v1/jobs/{daemon.solve(job)['id']}/result?format=csv").body.decode()
    header, row = csv.reader(io.StringIO(text))
    assert len(set(header)) == len(header) == len(row)
    return {name: cell if name == "phase" else round(float(cell), 6)
            for name, cell in zip(header, row)}


def test_no_two_columns_have_one_name(daemon):
    assert table_of(daemon, ["time", "x", "x_std"]) == {
        "time": 0, "phase": "analysis", "time_2": 0, "time_std": 0.1, "x": 1, "x_std_3": 1.1,
        "x_std": 2, "x_std_std": 2.1}
    table = table_of(daemon, ["phase", "phase_2", "u[1]", {"name": "u", "size": 2}, "c[0]", "c[1]",
                              "=a", "'=a", "b\x1b", "b?"])
    assert [table[name] for name in ("phase_2", "u[0]", "u[1]", "c[0]", "c[1]")] == [1, 3, 4, 5, 6]


def test_controls_reach_neither_the_log_nor_a_header(daemon):
    assert "é" + "?" * len(CONTROLS) in table_of(daemon, ["é" + CONTROLS], name="é" + CONTROLS)
    daemon.get("/%C2%9B%E2%80%AE", expect=404)
    eventually(lambda: 'path="/\\u009b\\u202e"' in daemon.log)
    names = [json.loads(line.split(" name=")[1]) for line in daemon.log.split("\n")
             if " name=" in line]
    assert "é" + CONTROLS in names
    assert {c for c in daemon.log if unicodedata.category(c) in ("Cc", "Cf", "Zl")} == {"\n"}


@pytest.mark.parametrize("end, cause", [("timeout", "timeout"), ("cancel", "was cancelled")])
def test_the_cause_of_a_failure_reaches_the_end_of_a_chain(daemon, end, cause):
    ids = [daemon.submit(endless_job(timeout_seconds=0.01 if end == "timeout" else 1000))]
    for _ in range(40):
        ids.append(daemon.submit(tiny_job(background={"from_job": ids[-1]})))
    if end == "cancel":
        daemon.cancel(ids[0])
    error = daemon.record(ids[-1], wait=60)["error"]
    assert error.startswith(f"its parent, job {ids[-2]}, failed: its ancestor, job {ids[0]}, ")
    assert cause in error and len(error) < 200
