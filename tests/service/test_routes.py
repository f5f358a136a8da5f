"""Each route, on its ordinary path and with bad input."""
import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import pytest

from live_daemon import OPENAPI, SCHEMAS, endless_job, eventually, example, multipart, tiny_job


def test_a_job_goes_from_submission_to_deletion(daemon):
    text = b'  {"name": "first",\n' + json.dumps(tiny_job(5)).encode()[1:]
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    accepted = daemon.post("/v1/jobs", text, form, expect=202)
    path = accepted.headers["Location"]
    assert path == f"/v1/jobs/{accepted.json['id']}"
    record = daemon.get(path + "?wait=60").json
    assert (record["status"], record["name"], record["attempts"]) == ("succeeded", "first", 1)
    assert record["created_at"] <= record["started_at"] <= record["finished_at"]
    assert record["result"]["analysis"]["mean"] == [[pytest.approx(3)]]
    assert record["summary"]["cost"] == record["result"]["cost"]
    assert daemon.get(path + "/result").json == record["result"]
    assert "result" not in daemon.get(path + "?wait=1&result=false").json
    assert daemon.get(path + "/request").body == text
    daemon.post(path + "/cancel", expect=409)
    daemon.request("DELETE", path, expect=204)
    for tail in ("", "/result", "/request", "/events", "/iterations"):
        daemon.get(path + tail, expect=404)
    daemon.request("DELETE", path, expect=404)
    daemon.post(path + "/cancel", expect=404)


def test_the_daemon_and_the_command_give_the_same_result(daemon, run_job, invoke):
    job = example("nile")
    record = daemon.solve(job)
    assert {**record["result"], "resources": 0} == {**run_job(job), "resources": 0}
    path = f"/v1/jobs/{record['id']}/result"
    table = invoke("run", job, "--format", "csv").stdout.splitlines()
    for reply in (daemon.get(path + "?format=csv"),
                  daemon.get(path, {"Accept": "application/json;q=0.5, text/csv"})):
        assert reply.body.decode().splitlines() == table
    daemon.get(path + "?format=xml", expect=400)


def test_requests_and_results_of_many_chunks_come_back_whole(daemon, run_job):
    size = 150000
    job = {"model": {"type": "burgers", "size": size}, "window": {"steps": 0},
           "background": {"mean": 0, "std": 1}, "output": {"std": False},
           "observations": [{"values": [[i / 7 for i in range(size)]], "std": 1}]}
    record = daemon.solve(job)
    assert record["result"]["analysis"] == run_job(job)["analysis"]
    assert daemon.get(f"/v1/jobs/{record['id']}/request").json == job


def test_a_job_that_ran_out_of_iterations_has_succeeded(daemon):
    job = endless_job(output={"every": 100, "std": False})
    job["method"]["max_iterations"] = 2
    summary = daemon.solve(job)["summary"]
    assert summary["converged"] is False and summary["warnings"]


def test_iterations_as_json_and_csv(daemon):
    record = daemon.solve(example("lorenz63", output={"every": 100}))
    path = f"/v1/jobs/{record['id']}/iterations"
    log = daemon.get(path).json["iterations"]
    assert len(log) > 2 and log[-1] == record["progress"]
    assert daemon.get(f"{path}?after={log[1]['iteration']}").json["iterations"] == log[2:]
    rows = csv.DictReader(io.StringIO(daemon.get(path + "?format=csv").body.decode()))
    assert [{key: float(cell) for key, cell in row.items() if cell} for row in rows] == [
        {key: value for key, value in line.items() if value is not None} for line in log]


def test_the_log_has_each_start_of_a_job_split_by_an_uploaded_column(daemon):
    job = {"model": {"type": "map", "states": ["x"], "equations": {"x": "a*x"},
                     "parameters": {"a": {"value": 1, "estimate": True, "min": 0, "max": 3}}},
           "background": {"mean": 1}, "window": {"start": 0}, "experiments": {"by": "id"},
           "observations": [{"file": "y.csv", "time": "t", "values": "y", "std": 0.1}],
           "method": {"name": "4dvar", "starts": 4}}
    record = daemon.solve(job, {"y.csv": b"id,t,y\na,1,2.1\nb,2,4\n"})
    path = f"/v1/jobs/{record['id']}/iterations"
    log = daemon.get(path).json["iterations"]
    assert [line["start_cost"] for line in log if "start" in line] == (
        record["result"]["diagnostics"]["starts"])
    assert b"start_cost" in daemon.get(path + "?format=csv").body
    for seen, line in enumerate(log, 1):
        assert daemon.get(f"{path}?after={line['iteration']}").json["iterations"] == log[seen:]


def test_pollers_get_304_until_the_record_changes(start_daemon):
    daemon = start_daemon("--workers", 0)
    path = f"/v1/jobs/{daemon.submit(tiny_job())}"
    held = {"If-None-Match": daemon.get(path).headers["ETag"]}
    daemon.get(path, held, expect=304)
    assert daemon.get(path + "?wait=0.05").json["status"] == "queued"
    assert daemon.post("/v1/jobs?wait=0.05", tiny_job(), expect=202).json["status"] == "queued"
    daemon.get(path + "/result", expect=409)
    daemon.request("DELETE", path, expect=409)
    daemon.post(path + "/cancel", expect=200)
    assert daemon.get(path, held).json["status"] == "cancelled"


def test_listing_pages_and_filters(start_daemon):
    daemon = start_daemon("--workers", 0)
    odd = "it's \"odd\" %"
    ids = [daemon.submit(tiny_job(labels={"parity": odd if i % 2 else "even", "third": str(i % 3)}))
           for i in range(7)]
    daemon.cancel(ids[1])
    daemon.cancel(ids[2])

    def listed(query):
        found, cursor = [], ""
        while cursor is not None:
            page = daemon.get(f"/v1/jobs?limit=2&{query}" + (cursor and f"&cursor={cursor}")).json
            assert len(page["jobs"]) <= 2
            found += [ids.index(job["id"]) for job in page["jobs"]]
            cursor = page["next"]
        return found

    assert listed("") == [6, 5, 4, 3, 2, 1, 0]
    assert listed("status=cancelled") == [2, 1]
    assert listed("label=parity:it's%20%22odd%22%20%25") == [5, 3, 1]
    assert listed("label=parity:even&status=queued") == [6, 4, 0]
    assert listed("label=parity:even&label=third:0") == [6, 0]
    assert listed("label=third:0&label=parity:even&label=third:0&status=queued") == [6, 0]
    assert listed("label=third:0&label=third:1") == []
    assert listed("label=parity:none") == []


@pytest.mark.parametrize("query", ["status=done", "label=x", "limit=0", "limit=1001", "cursor=x"])
def test_bad_list_arguments_are_named(daemon, query):
    assert query.split("=")[0] in daemon.get(f"/v1/jobs?{query}", expect=400).json["detail"]


def test_an_idempotency_key_gives_one_job_even_to_a_race(daemon):
    key = {"Idempotency-Key": "once"}
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: daemon.post("/v1/jobs", tiny_job(), key, 202), range(8)))
    assert len({reply.json["id"] for reply in replies}) == 1
    daemon.post("/v1/jobs", tiny_job(4), key, expect=409)


def test_validation_queues_nothing(daemon):
    before = daemon.metric("jobs_accepted_total")
    verdict = daemon.post("/v1/validate", example("nile"), expect=200).json
    assert verdict["observations"] == 100 and verdict["memory_bytes"] > 0
    assert daemon.metric("jobs_accepted_total") == before


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/validate"])
def test_faults_are_placed(daemon, path):
    assert "line 2" in daemon.post(path, b'{"model":\n oops}', expect=400).json["detail"]
    daemon.post(path, b"", expect=400)
    errors = daemon.post(path, tiny_job(priority="high", nmae="x"), expect=422).json["errors"]
    assert {error["pointer"] for error in errors} == {"/priority", "/nmae"}


def test_uploaded_files_are_kept_with_the_job(start_daemon):
    daemon = start_daemon("--workers", 0)
    job = tiny_job(observations=[{"file": "in/level.csv", "time": "t", "values": "y", "std": 1}])
    files = {"C:\\data\\level.csv": b"t,y\r\n0,7\r\n"}
    key = {"Idempotency-Key": "upload"}
    ids = {daemon.post("/v1/jobs", body, {**headers, **key}, expect=202).json["id"]
           for body, headers in (multipart(job, files, "one"), multipart(job, files, "two"))}
    assert len(ids) == 1
    daemon.stop()
    daemon.start()
    assert daemon.record(*ids, wait=60)["result"]["analysis"]["mean"] == [[pytest.approx(4)]]


def test_the_daemon_opens_no_path_from_a_job(daemon, tmp_path):
    table = tmp_path / "level.csv"
    table.write_text("t,y\n0,7\n")
    job = tiny_job(observations=[{"file": str(table), "time": "t", "values": "y", "std": 1}])
    errors = daemon.post("/v1/jobs", job, expect=422).json["errors"]
    assert errors[0]["pointer"] == "/observations/0/file"


def test_broken_uploads_are_explained(daemon):
    body, headers = multipart(tiny_job(), {"a/x.csv": b"1"})
    for broken, words in [(body[:-20], "ends before"),
                          (body.replace(b'name="job"', b'name="task"'), 'named "job"'),
                          (multipart({}, {"a/x.csv": b"1", "b/x.csv": b"2"})[0], "same base name")]:
        assert words in daemon.post("/v1/jobs", broken, headers, expect=400).json["detail"]
    daemon.post("/v1/jobs", *multipart({}, {f"{i}.csv": b"" for i in range(257)}), expect=413)


def test_wrong_paths_and_methods(daemon):
    job_id = daemon.submit(tiny_job())
    for path in ("/v2/jobs", "/v1/jobs/", f"/v1/jobs/{job_id}x", "/v1/jobs/" + "a" * 999):
        daemon.get(path, expect=404)
    for path in (f"/v1/jobs/{job_id}%00x", f"/v1/jobs/{job_id}%2Fresult"):
        daemon.get(path, expect=400)
    refusal = daemon.request("PUT", "/v1/jobs", b"{}", expect=405)
    assert refusal.headers["Allow"] == "GET, HEAD, POST"
    assert daemon.get(f"/v1/jobs/{job_id}/cancel", expect=405).headers["Allow"] == "POST"
    assert daemon.request("HEAD", "/healthz", expect=200).body == b""
    daemon.get(f"/v1/jobs/{job_id}?wait=soon", expect=400)


def test_a_connection_is_kept_through_errors_and_waits(daemon):
    connection = daemon.connect()
    connection.connect()
    first = connection.sock
    for path, status in [("/nowhere", 404), ("/v1/jobs?wait=60", 200), ("/v1/validate", 200)]:
        connection.request("POST", path, json.dumps(tiny_job()))
        response = connection.getresponse()
        response.read()
        assert (response.status, connection.sock) == (status, first)
    connection.close()


def test_the_service_describes_itself(daemon):
    for path, item in OPENAPI["paths"].items():
        if "get" in item and "{" not in path:
            daemon.get(path)
    for name in ("job.json", "result.json", "examples/nile.json"):
        assert daemon.get(f"/schemas/{name}").body == (SCHEMAS / name).read_bytes()
    assert daemon.get("/openapi.json").json == OPENAPI
    for schema in OPENAPI["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)
    capabilities = daemon.get("/v1/capabilities").json
    assert "4dvar" in [method["name"] for method in capabilities["methods"]]
    assert capabilities["limits"]["workers"] == 2


def test_the_log_has_one_line_an_event_whatever_users_send(daemon):
    job_id = daemon.solve(tiny_job(name="two\nlines"))["id"]
    daemon.get("/a%0Ab?secret=1", expect=404)
    eventually(lambda: 'path="/a\\u000ab"' in daemon.log)
    lines = [line.split(" ", 1)[1] for line in daemon.log.splitlines() if f"id={job_id}" in line]
    assert lines == [f'job id={job_id} status=queued attempts=0 name="two\\u000alines"',
                     f"job id={job_id} status=running attempts=1",
                     f"job id={job_id} status=succeeded attempts=1"]
    assert "secret" not in daemon.log
