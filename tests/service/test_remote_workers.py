"""Jobs on remote workers behave as on local ones, whichever process dies."""
import json
import signal
import subprocess

import pytest
import yaml

from live_daemon import ROOT, endless_job, eventually, example, faulty_job, tiny_job
from live_nats import LossyLink, workers_of


def finite_job():
    """Long enough to be interrupted."""
    job = endless_job()
    job["method"]["max_iterations"] = 1500
    return job


def answer_of(record):
    assert record["status"] == "succeeded", record["error"]
    return record["result"]["analysis"], record["result"]["cost"]


def statuses(daemon, job_id):
    return [data["status"] for _, kind, data in daemon.events(job_id) if kind == "status"]


def started(daemon, job):
    job_id = daemon.submit(job)
    eventually(lambda: daemon.record(job_id)["progress"])
    return job_id


def test_results_events_and_chains_equal_the_local_ones(cluster, daemon):
    broker = cluster.broker("max_payload: 8192")
    remote = cluster.daemon(broker.url)
    cluster.worker(broker.url, "--name", 'a "b"')
    table = b"t,y\n" + b"".join(b"%d,%d.25\n" % (t, t % 7) for t in range(5000))
    large = tiny_job(window={"steps": 4999}, model_error={"std": 1}, description="x" * 50000,
                     observations=[{"file": "y.csv", "time": "t", "values": "y", "std": 1}])

    def history(place):
        records = [place.solve(example("nile")), place.solve(large, {"y.csv": table, "none": b""})]
        records.append(place.solve(tiny_job(background={"from_job": records[1]["id"]})))
        return [(answer_of(record), [(number, kind, data.get("status"), data.get("cost"))
                                     for number, kind, data in place.events(record["id"])])
                for record in records]
    assert history(remote) == history(daemon)
    assert workers_of(remote)['a "b"']["finished"] == 3
    assert remote.get("/v1/queue").json["workers"] == list(workers_of(remote).values())
    assert [remote.metric(name) for name in ("remote_workers", "nats_connected")] == [1, 1]
    stream = json.loads(broker.ask("$JS.API.STREAM.INFO.assimd_default"))
    assert stream["config"]["retention"] == "workqueue" and stream["state"]["last_seq"] >= 3
    assert daemon.get("/v1/queue").json["broker"] == "none"


def test_priority_cancel_and_timeout(cluster):
    broker = cluster.broker()
    daemon = cluster.daemon(broker.url)
    worker = cluster.worker(broker.url)
    blocker = started(daemon, endless_job())
    jobs = [daemon.submit(tiny_job(priority=priority)) for priority in (0, 5, -1, 5)]
    assert daemon.cancel(blocker)["status"] == "cancelled"
    assert daemon.record(jobs[2], wait=60)["status"] == "succeeded"
    eventually(lambda: jobs[2] in worker.log)
    assert sorted(jobs, key=worker.log.index) == [jobs[1], jobs[3], jobs[0], jobs[2]]
    assert f"{blocker} status=stopped" in worker.log
    record = daemon.record(daemon.submit(endless_job(timeout_seconds=0.1)), wait=60)
    assert record["status"] == "failed" and "past its timeout" in record["error"]


def test_local_and_remote_workers_share_the_jobs(cluster):
    broker = cluster.broker()
    daemon = cluster.daemon(broker.url, "--workers", 1)
    cluster.worker(broker.url, "--name", "far")
    for _ in range(2):
        started(daemon, endless_job())
    running = {name: worker["running"] for name, worker in workers_of(daemon).items()}
    assert running == {"local": 1, "far": 1}


def test_a_job_moves_from_a_cut_off_worker_whose_late_result_changes_nothing(cluster, daemon):
    broker = cluster.broker()
    remote = cluster.daemon(broker.url, "--worker-timeout", 1)
    first = cluster.worker(broker.url, "--name", "first")
    job_id = started(remote, finite_job())
    first.process.send_signal(signal.SIGSTOP)
    cluster.worker(broker.url)
    expected = answer_of(daemon.solve(finite_job()))
    record = remote.record(job_id, wait=60)
    assert answer_of(record) == expected and record["attempts"] == 2
    events = list(remote.events(job_id))
    first.process.send_signal(signal.SIGCONT)
    eventually(lambda: "first" in workers_of(remote))
    assert remote.record(job_id, wait=1) == record and list(remote.events(job_id)) == events
    assert statuses(remote, job_id) == ["queued", "running", "queued", "running", "succeeded"]


def test_only_a_killed_worker_uses_up_an_attempt(cluster):
    broker = cluster.broker()
    daemon = cluster.daemon(broker.url, "--worker-timeout", 1)
    job_id = daemon.submit(endless_job())
    for end, attempts in (("stop", 0), ("kill", 1), ("stop", 1), ("kill", 2), ("kill", 3)):
        worker = cluster.worker(broker.url)
        eventually(lambda: job_id in worker.log)
        getattr(worker, end)()
        daemon.await_status(job_id, "queued" if attempts < 3 else "failed")
        assert daemon.record(job_id)["attempts"] == attempts
    assert "worker was lost" in daemon.record(job_id)["error"]
    assert daemon.metric("attempts_lost_total") == 3 and not workers_of(daemon)


def test_jobs_outlive_the_broker_and_the_daemon(cluster, daemon):
    broker = cluster.broker()
    remote = cluster.daemon(broker.url)
    cluster.worker(broker.url)
    job_id = started(remote, finite_job())
    broker.kill()
    eventually(lambda: remote.get("/v1/queue").json["broker"] == "disconnected")
    waiting = remote.submit(tiny_job(5))
    broker.start(wiped=True)
    expected = answer_of(daemon.solve(finite_job()))
    record = remote.record(job_id, wait=60)
    assert answer_of(record) == expected and record["attempts"] == 1
    numbers = [data["iteration"] for _, kind, data in remote.events(job_id) if kind == "iteration"]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert answer_of(remote.record(waiting, wait=60))[0]["mean"] == [[pytest.approx(3)]]

    job_id = started(remote, finite_job())
    remote.kill()
    broker.kill()
    remote.restart()
    broker.start()
    record = remote.record(job_id, wait=60)
    assert answer_of(record) == expected and record["attempts"] == 2


def test_each_kind_of_message_may_be_lost(cluster, daemon):
    broker = cluster.broker("max_payload: 4096")
    remote = cluster.daemon(broker.url, "--worker-timeout", 3)
    link = LossyLink(broker, [b'"kind":"%s"' % kind
                              for kind in (b"run", b"fetch", b"input", b"report", b"ok", b"stop")])
    worker = cluster.worker(link.url)
    record = remote.solve(example("nile"))
    assert answer_of(record) == answer_of(daemon.solve(example("nile"))) and record["attempts"] == 1
    job_id = remote.cancel(started(remote, endless_job()))["id"]
    eventually(lambda: f"{job_id} status=stopped" in worker.log)
    assert not link.left


def test_a_worker_takes_only_what_fits_its_memory(cluster):
    broker = cluster.broker()
    daemon = cluster.daemon(broker.url)
    small = cluster.worker(broker.url, "--memory", "1M")
    large = endless_job(window={"dt": 0.05, "steps": 400})
    size = daemon.post("/v1/validate", large).json["memory_bytes"]
    assert size > 1 << 20
    first, second = daemon.submit(large), daemon.submit(large)
    daemon.solve(tiny_job())
    assert daemon.record(first)["attempts"] == 0
    small.stop()

    cluster.worker(broker.url, "--memory", int(1.9 * size), "--slots", 3)
    daemon.await_status(first, "running")
    behind = daemon.submit(tiny_job())
    assert [daemon.record(job)["attempts"] for job in (second, behind)] == [0, 0]
    daemon.cancel(first)
    assert daemon.record(behind, wait=60)["status"] == "succeeded"
    assert daemon.record(second)["status"] == "running"


def test_plugins_are_checked_and_run_where_they_are(cluster, plugins):
    broker = cluster.broker()
    daemon = cluster.daemon(broker.url, "--workers", 1)
    daemon.post("/v1/jobs", faulty_job(), expect=503)
    cluster.worker(broker.url, "--name", "plain")
    assert "nor any worker" in daemon.post("/v1/jobs", faulty_job(), expect=422).json["detail"]
    able = cluster.worker(broker.url, "--name", "able", "--plugins", plugins)
    assert workers_of(daemon)["able"]["plugins"] == ["faulty"]
    errors = daemon.post("/v1/validate", faulty_job(nmae=1), expect=422).json["errors"]
    assert errors[0]["pointer"] == "/nmae"
    stream = {"file": "y.csv", "time": "t", "values": "y", "std": 1}
    first = daemon.solve(faulty_job(observations=[stream]), {"y.csv": b"t,y\n1,7\n"})
    second = daemon.solve(faulty_job(background={"from_job": first["id"]}))
    assert second["result"]["analysis"]["mean"][-1] == [pytest.approx((1 + 7 + 3) / 3)]
    assert "signal 9" in daemon.record(daemon.submit(faulty_job("crash in step")), wait=60)["error"]

    hanging = daemon.submit(faulty_job("hang in step"))
    eventually(lambda: "hanging in process" in able.log)
    waiting = daemon.submit(faulty_job())
    able.stop()
    daemon.stop()
    daemon.restart()
    eventually(lambda: "plain" in workers_of(daemon))
    daemon.solve(tiny_job())
    assert daemon.record(waiting)["attempts"] == daemon.cancel(hanging)["attempts"] == 0
    cluster.worker(broker.url, "--plugins", plugins)
    assert daemon.record(waiting, wait=60)["status"] == "succeeded"


def test_daemons_share_a_broker_by_name(cluster, tmp_path):
    broker = cluster.broker()
    one, two = (cluster.daemon(broker.url, "--nats-name", name) for name in ("one", "two"))
    waiting = one.submit(tiny_job())
    cluster.worker(broker.url, "--nats-name", "two")
    two.solve(tiny_job())
    assert not workers_of(one) and one.record(waiting)["status"] == "queued"
    twin = cluster.process("serve", "--listen", "127.0.0.1:0", "--data", tmp_path,
                           "--nats", broker.url, "--nats-name", "one")
    assert twin.process.wait(30) == 1 and "--nats-name" in twin.log


def test_other_versions_and_malformed_messages_are_refused(cluster):
    broker = cluster.broker()
    daemon = cluster.daemon(broker.url)
    cluster.worker(broker.url, "--name", "real")
    beat = {"wire": 1, "kind": "heartbeat", "worker": "w", "slots": 1, "leases": [], "plugins": [],
            "version": daemon.get("/v1/capabilities").json["version"]}
    heads = [{**beat, "wire": 2}, {**beat, "version": "0.0.1"}, [1], {"wire": 1, "kind": "report"}]
    bodies = [b"", b"{"] + [json.dumps(head).encode() + b"\n" for head in heads]
    kinds = [json.loads(broker.ask("assimd.default.daemon", body))["kind"] for body in bodies]
    assert kinds == ["refused"] * 5 + ["gone"] and list(workers_of(daemon)) == ["real"]


def test_a_broker_without_jetstream_is_named_as_the_cause(cluster):
    worker = cluster.process("worker", "--nats", cluster.broker(jetstream=False).url)
    eventually(lambda: "start it with --jetstream" in worker.log)


def test_the_compose_file_names_only_real_settings(assimd):
    services = yaml.safe_load((ROOT / "deploy/compose.nats.yaml").read_text())["services"]
    for service in (services["daemon"], services["worker"]):
        usage = subprocess.check_output([assimd, *service["command"], "--help"], text=True).split()
        assert set(service["environment"]) <= {word.rstrip(";") for word in usage}
