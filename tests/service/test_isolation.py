"""Jobs with a plugin are checked and run in a child process, which costs no other job anything."""
import json
import re
from pathlib import Path

import pytest

from live_daemon import eventually, faulty_job


@pytest.fixture
def daemon(start_daemon, plugins):
    return start_daemon("--plugins", plugins, "--check-timeout", 2, "--workers", 1)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except OSError:
        return False


def hung_child(daemon, count):
    def hung():
        return re.findall(r"hanging in process (\d+)", daemon.log)
    eventually(lambda: len(hung()) == count)
    return hung()[-1]


def test_files_progress_results_and_handovers_cross_over(daemon):
    stream = {"file": "y.csv", "time": "t", "values": "y", "std": 1}
    first = daemon.solve(faulty_job(observations=[stream]), {"y.csv": b"t,y\n1,7\n", "none": b""})
    assert first["result"]["analysis"]["mean"][-1] == [pytest.approx(4)]
    assert first["progress"] and first["summary"]["cost"] == first["result"]["cost"]
    second = daemon.solve(faulty_job(background={"from_job": first["id"]}))
    assert second["result"]["analysis"]["mean"][-1] == [pytest.approx((1 + 7 + 3) / 3)]
    assert "faulty" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()
    errors = daemon.post("/v1/validate", faulty_job(nmae=1), expect=422).json["errors"]
    assert errors[0]["pointer"] == "/nmae"


def test_a_plugin_that_dies_costs_one_job(daemon):
    for action, words in (("crash", "signal 9"), ("exit", "status 7")):
        refusal = daemon.post("/v1/jobs", faulty_job(f"{action} in open"), expect=422).json
        assert words in refusal["detail"]
        record = daemon.record(daemon.submit(faulty_job(f"{action} in step")), wait=60)
        assert (record["status"], record["attempts"]) == ("failed", 1) and words in record["error"]
    daemon.solve(faulty_job())


def test_a_plugin_that_hangs_never_outlives_its_job(daemon):
    checking = daemon.connect()
    checking.request("POST", "/v1/jobs", json.dumps(faulty_job("hang in open")))
    children = [hung_child(daemon, 1)]
    timed = daemon.submit(faulty_job("hang in step", timeout_seconds=0.5))
    children.append(hung_child(daemon, 2))
    assert "timed out" in daemon.record(timed, wait=60)["error"]
    cancelled = daemon.submit(faulty_job("hang in step"))
    children.append(hung_child(daemon, 3))
    daemon.cancel(cancelled)
    assert b"did not answer in time" in checking.getresponse().read()
    eventually(lambda: not any(map(is_alive, children)))
    daemon.submit(faulty_job("hang in step"))
    orphan = hung_child(daemon, 4)
    daemon.kill()
    eventually(lambda: not is_alive(orphan))


def test_a_program_runs_from_the_operators_folder(start_daemon):
    examples = Path(__file__).resolve().parents[2] / "schemas/examples/plugins"
    job = json.loads((examples / "cooling.json").read_text())
    result = start_daemon("--plugins", examples).solve(job)["result"]
    assert result["parameters"]["rate"]["value"] == pytest.approx(0.2, rel=0.02)
