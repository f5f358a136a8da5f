"""A sweep's entries equal its jobs run alone, wherever they run."""
import csv
import io
import itertools
import json
import subprocess

import pytest

from live_daemon import endless_job, eventually, multipart, tiny_job
from live_nats import workers_of

TWIN = {"model": {"type": "lorenz63"}, "window": {"dt": 0.02, "steps": 30},
        "background": {"mean": [1, 1, 20], "std": 2}, "observations": {"std": 1}, "method": "etkf"}
SWEEP = {"/method/inflation": [1, 1.1], "/observations/0/std": [0.5, 2], "/twin/seed": [1, 2]}
OVERFLOW = {"type": "linear", "matrix": [[1e200]]}


def alone():
    for inflation, std, seed in itertools.product(*SWEEP.values()):
        yield {**TWIN, "method": {"name": "etkf", "inflation": inflation},
               "observations": [{"std": std}], "twin": {"seed": seed}}


def timeless(result):
    return {key: value for key, value in result.items() if key != "resources"}


def members(daemon, sweep):
    return daemon.get(f"/v1/jobs?sweep={sweep}&limit=1000").json["jobs"][::-1]


def check_entries(daemon, reference):
    record = daemon.solve({**TWIN, "sweep": SWEEP})
    entries = record["result"]["sweep"]
    assert [tuple(entry["values"].values()) for entry in entries] == list(
        itertools.product(*SWEEP.values()))
    for entry, job in zip(entries, alone()):
        single = reference.solve(job)
        assert timeless(entry["summary"]) == timeless(single["summary"])
        result = single["result"]
        assert entry["summary"]["twin"] == {"rmse": result["twin"]["rmse"]}
        assert entry["summary"]["scores"] == result["scores"]
        assert entry["summary"]["diagnostics"] == {"streams": result["diagnostics"]["streams"]}
        assert timeless(daemon.get(f"/v1/jobs/{entry['id']}/result").json) == timeless(result)
    assert len({entry["summary"]["twin"]["rmse"] for entry in entries}) == 8
    assert record["summary"]["converged"] and record["progress"]["succeeded"] == 8
    return entries


def test_entries_equal_the_jobs_alone_here_and_by_command(daemon, run_job):
    entries = check_entries(daemon, daemon)
    assert [(e["values"], timeless(e["summary"])) for e in entries] == [
        (e["values"], timeless(e["summary"])) for e in run_job({**TWIN, "sweep": SWEEP})["sweep"]]


def test_entries_equal_the_jobs_alone_on_remote_workers(daemon, cluster):
    broker = cluster.broker()
    remote = cluster.daemon(broker.url)
    for name in "ab":
        cluster.worker(broker.url, "--name", name)
    check_entries(remote, daemon)
    assert all(worker["finished"] for worker in workers_of(remote).values())


def test_files_are_stored_once_and_go_with_the_sweep(start_daemon, assimd, tmp_path):
    daemon = start_daemon()
    job = tiny_job(observations=[{"file": "a.csv", "values": "y", "std": 1}],
                   sweep={"/observations/0/file": ["a.csv", "b.csv"], "/background/mean": [1, 3]})
    for name, text in {"a.csv": "y\n3\n", "b.csv": "y\n7\n", "job.json": json.dumps(job)}.items():
        (tmp_path / name).write_text(text)
    sweep = subprocess.check_output([assimd, "submit", tmp_path / "job.json", "--url", daemon.url],
                                    text=True).strip()
    entries = daemon.record(sweep, wait=60)["result"]["sweep"]
    results = [daemon.get(f"/v1/jobs/{entry['id']}/result").json for entry in entries]
    assert [r["analysis"]["mean"][0][0] for r in results] == pytest.approx([2, 3, 4, 5])
    assert not any("never reads" in text for r in results for text in r["warnings"])
    assert daemon.query("SELECT count(*) FROM blobs WHERE role = 'file'") == [(2,)]
    assert [job["id"] for job in daemon.get("/v1/jobs").json["jobs"]] == [sweep]
    daemon.request("DELETE", f"/v1/jobs/{entries[0]['id']}", expect=409)
    daemon.request("DELETE", f"/v1/jobs/{sweep}", expect=204)
    eventually(lambda: not daemon.query("SELECT 1 FROM blobs UNION SELECT 1 FROM jobs"))


def test_one_failure_leaves_the_rest(daemon, run_job):
    job = tiny_job(window={"steps": 3}, model_error={"std": 1}, sweep={
        "/model": [OVERFLOW, tiny_job()["model"]], "/model_error": [None], "/name": ["=1+1"]})
    record = daemon.solve(job)
    for result in record["result"], run_job(job, status=3):
        failed, good = result["sweep"]
        assert (failed["status"], good["status"]) == ("failed", "succeeded")
        assert failed["summary"] is None
        assert failed["error"] and not result["converged"] and "1 of the 2" in result["warnings"][0]
    assert (record["progress"]["failed"], record["progress"]["iteration"]) == (1, 2)
    path = f"/v1/jobs/{record['id']}/result"
    failed, good = csv.DictReader(io.StringIO(daemon.get(f"{path}?format=csv").body.decode()))
    assert json.loads(failed["/model"]) == OVERFLOW and failed["cost.total"] == ""
    assert float(good["cost.total"]) == pytest.approx(1) and good["/name"][0] != "="
    daemon.get(f"{path}?format=netcdf", expect=406)
    child = tiny_job(background={"from_job": record["id"]})
    assert "sweep" in daemon.post("/v1/jobs", child, expect=422).json["detail"]


def test_members_may_start_from_another_job(daemon):
    parent = daemon.submit(tiny_job(4))
    job = tiny_job(background={"from_job": parent}, window={"steps": 1},
                   observations=[{"steps": [1], "values": [0], "std": 1}],
                   sweep={"/observations/0/values/0": [1, 7]})
    means = [daemon.record(entry["id"], wait=1)["result"]["analysis"]["mean"][1][0]
             for entry in daemon.solve(job)["result"]["sweep"]]
    assert means == pytest.approx([2, 4])


@pytest.mark.parametrize("sweep, status, pointer, words", [
    ({"/background/std": [1, 2, -1]}, 422, "/background/std", '{"/background/std":-1}'),
    ({"/metod": ["etkf"]}, 422, "/metod", "combination 0"),
    ({"/observations/3/std": [1]}, 422, "/sweep/~1observations~13~1std", "no such entry"),
    ({"/window/steps/x": [1]}, 422, "/sweep/~1window~1steps~1x", "neither"),
    ({"/model/matrix": [1], "/model": [{}]}, 422, "/sweep/~1model", "would replace"),
    ({"name": ["a"]}, 422, "/sweep/name", "JSON pointer"),
    ({"/name": []}, 422, "/sweep/~1name", "no values"),
    ({"/sweep": [{}]}, 422, "/sweep/~1sweep", "itself"),
    ([], 422, "/sweep", "object"),
    ({"/priority": [0] * 101, "/version": [1] * 100}, 413, "/sweep", "limit of 10000")])
def test_a_bad_sweep_queues_nothing(daemon, refusal, sweep, status, pointer, words):
    before = daemon.metric("jobs_accepted_total")
    fault = daemon.post("/v1/jobs", tiny_job(sweep=sweep), expect=status).json["errors"][0]
    assert fault["pointer"] == pointer and words in fault["detail"]
    assert daemon.metric("jobs_accepted_total") == before
    assert words in refusal(tiny_job(sweep=sweep))


def test_a_misspelt_parameter_is_refused_but_one_that_only_the_sweep_states_is_not(daemon):
    job = tiny_job(model={"type": "map", "states": ["x"], "equations": {"x": "rate*x"},
                          "parameters": {"gain": 1}})
    rates = {"/model/parameters/rate": [1, 2]}
    fault, = daemon.post("/v1/jobs", {**job, "sweep": {**rates, "/model/parameters/rat": [1]}},
                         expect=422).json["errors"]
    assert fault["pointer"] == "/sweep/~1model~1parameters~1rat" and "neither" in fault["detail"]
    record = daemon.solve({**job, "sweep": {**rates, "/model/parameters/gain": [2]}})
    assert record["progress"]["succeeded"] == 2


def test_a_sweep_starves_no_job_and_is_cancelled_whole(start_daemon):
    daemon = start_daemon("--workers", 1, "--max-queue", 2)
    job = endless_job(sweep={"/twin/seed": list(range(20))})
    assert daemon.post("/v1/validate", job, expect=200).json["combinations"] == 20
    sweep = daemon.submit(job)
    other = daemon.submit(tiny_job())
    for member in members(daemon, sweep)[:2]:
        daemon.await_status(member["id"], "running")
        daemon.cancel(member["id"])
    assert daemon.record(other, wait=60)["status"] == "succeeded"
    assert daemon.record(sweep)["status"] == "running"
    daemon.cancel(sweep)
    eventually(lambda: {member["status"] for member in members(daemon, sweep)} == {"cancelled"})
    assert daemon.metric("jobs_queued") == 0


def test_a_sweep_goes_on_after_a_kill_and_retention_takes_it_whole(start_daemon):
    daemon = start_daemon("--workers", 1)
    body, headers = multipart(tiny_job(sweep={"/observations/0/values": list(range(300))}), {})
    headers["Idempotency-Key"] = "once"
    sweep = daemon.post("/v1/jobs", body, headers, 202).json["id"]
    eventually(lambda: daemon.record(sweep)["progress"])
    daemon.kill()
    daemon.start()
    assert daemon.post("/v1/jobs", body, headers).json["id"] == sweep
    record = daemon.record(sweep, wait=60)
    assert [entry["summary"]["cost"]["total"] for entry in record["result"]["sweep"]] == \
        pytest.approx([(value - 1) ** 2 / 4 for value in range(300)], abs=1e-9)
    daemon.stop()
    daemon.start("--retain-age", 1)
    eventually(lambda: not daemon.query("SELECT 1 FROM blobs UNION SELECT 1 FROM jobs"))
