"""TLS, secrecy of the token, retention and backup."""
import http.client
import json
import os
import resource
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from live_daemon import Daemon, endless_job, eventually, multipart, tiny_job


def make_certificate(folder, name):
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=test", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key],
                   check=True, capture_output=True)
    return certificate, key


def test_everything_works_over_tls_and_nothing_without(start_daemon, tmp_path):
    certificate, key = make_certificate(tmp_path, "own")
    daemon = start_daemon("--tls-certificate", certificate, "--tls-key", key, "--max-body", "3M")
    assert daemon.url.startswith("https://")
    with pytest.raises((OSError, http.client.HTTPException)):
        daemon.get("/healthz")
    daemon.tls = ssl.create_default_context(cafile=certificate)
    with socket.create_connection(("127.0.0.1", daemon.port)) as stalled:
        stalled.sendall(b"\x16\x03\x01")
        content = bytes(range(256)) * 8192
        record = daemon.solve(tiny_job(5), {"data": content})
    assert record["result"]["analysis"]["mean"] == [[pytest.approx(3)]]
    assert daemon.get(f"/v1/jobs/{record['id']}/file?name=data").body == content
    daemon.post("/v1/jobs", bytes(4 << 20), expect=413)
    job_id = daemon.submit(endless_job())
    events = daemon.events(job_id)
    next(event for event in events if event[1] == "iteration")
    daemon.cancel(job_id)
    assert list(events)[-1][1] == "done"


def test_the_command_line_trusts_a_certificate_only_when_told(assimd, start_daemon, tmp_path):
    certificate, key = make_certificate(tmp_path, "own")
    daemon = start_daemon("--tls-certificate", certificate, "--tls-key", key)
    for trusted, status in ((make_certificate(tmp_path, "other")[0], 1), (certificate, 0)):
        process = subprocess.run(
            [assimd, "submit", "-", "--watch", "--url", daemon.url], input=json.dumps(tiny_job()),
            env={**os.environ, "SSL_CERT_FILE": str(trusted)}, text=True, capture_output=True,
            timeout=60)
        assert (process.returncode, "SSL_CERT_FILE" in process.stderr) == (status, status == 1)


def test_a_bad_certificate_is_named_before_anything_is_touched(assimd, tmp_path):
    certificate, key = make_certificate(tmp_path, "own")
    _, other_key = make_certificate(tmp_path, "other")
    for flags, status, words in [
            (["--tls-key", key], 2, "together"),
            (["--tls-certificate", "absent", "--tls-key", key], 1, "absent: No such file"),
            (["--tls-certificate", key, "--tls-key", certificate], 1, "PEM"),
            (["--tls-certificate", certificate, "--tls-key", other_key], 1, "its unencrypted key")]:
        process = subprocess.run([assimd, "serve", "--listen", "127.0.0.1:0", *flags], text=True,
                                 capture_output=True, cwd=tmp_path, timeout=60)
        assert (process.returncode, process.stdout) == (status, "") and words in process.stderr
    assert not (tmp_path / "assimd-data").exists()


def test_a_token_is_wholly_compared_and_written_nowhere(start_daemon, tmp_path):
    token = "open-sesame-0123"
    (tmp_path / "token").write_text(token)
    daemon = start_daemon("--token-file", tmp_path / "token")
    wrong = [token[:i] + "#" + token[i + 1:] for i in range(len(token) + 1)] + [token[:-1]]
    replies = [daemon.get("/v1/jobs", {"Authorization": f"Bearer {text}"}, 401) for text in wrong]
    replies.append(daemon.get(f"/v1/jobs?access_token={token}", {"Cookie": token}, 401))
    daemon.headers["Authorization"] = f"Bearer {token}"
    daemon.solve(tiny_job())
    replies += [daemon.get(path) for path in ("/metrics", "/v1/capabilities", "/v1/jobs")]
    replies.append(daemon.post("/v1/jobs", b"{", expect=400))
    daemon.stop()
    assert daemon.log.count("status=401") == len(wrong) + 1
    for written in [daemon.log.encode(), *(reply.body for reply in replies),
                    *(path.read_bytes() for path in daemon.data.iterdir())]:
        assert b"sesame" not in written


def listed(daemon):
    return {job["id"] for job in daemon.get("/v1/jobs?limit=1000").json["jobs"]}


def backdate(daemon, seconds):
    daemon.query("UPDATE jobs SET finished_at = finished_at - ?", 1000 * seconds)


def test_old_jobs_go_but_not_before_their_children_have_what_they_need(start_daemon):
    daemon = start_daemon()
    parent = daemon.solve(tiny_job(3))["id"]
    daemon.solve(tiny_job())
    daemon.stop()
    backdate(daemon, 7200)
    daemon.start("--workers", 0)
    recent = daemon.cancel(daemon.submit(tiny_job()))["id"]
    child = daemon.submit(tiny_job(background={"from_job": parent}, window={"steps": 1},
                                   observations=[{"steps": [1], "values": [8], "std": 1}]))
    daemon.stop()
    # As if the daemon had died between accepting the child and handing over to it.
    daemon.query("UPDATE blobs SET job = 0 WHERE role = 'handover'")
    daemon.query("UPDATE jobs SET waits_for = from_job")
    daemon.start("--retain-age", 3600)
    assert daemon.record(child, wait=60)["result"]["analysis"]["mean"][-1] == [pytest.approx(4)]
    eventually(lambda: listed(daemon) == {recent, child})


def test_a_store_past_its_size_loses_its_oldest_jobs_and_shrinks(start_daemon):
    daemon = start_daemon()
    old = [daemon.solve(tiny_job(), {"unused": bytes(2 << 20)})["id"] for _ in range(4)]
    daemon.stop()
    backdate(daemon, 600)
    daemon.start("--retain-size", "5M")
    eventually(lambda: (daemon.data / "assimd.db").stat().st_size < 5 << 20)
    assert listed(daemon) == set(old[2:])
    fresh = daemon.solve(tiny_job(), {"unused": bytes(6 << 20)})["id"]
    eventually(lambda: listed(daemon) == {fresh})
    daemon.stop()
    assert daemon.query("SELECT id FROM jobs") == [(fresh,)]


def back_up(assimd, source, copy, **keywords):
    return subprocess.run([assimd, "backup", "--data", source, "--to", copy], text=True,
                          capture_output=True, timeout=60, **keywords)


def test_a_backup_under_load_holds_every_job_acknowledged_before_it(assimd, start_daemon, tmp_path):
    daemon = start_daemon()
    first = daemon.solve(tiny_job(), {"data": bytes(3 << 20)})
    acknowledged = {}
    with ThreadPoolExecutor(1) as pool:
        backup, before = None, None
        for value in range(10000):
            acknowledged[daemon.submit(tiny_job(value))] = value
            if value == 10:
                before = dict(acknowledged)
                backup = pool.submit(back_up, assimd, daemon.data, tmp_path / "data")
            if backup and backup.done():
                break
    assert (backup.result().returncode, backup.result().stderr) == (0, "")
    restored = Daemon(assimd, tmp_path)
    try:
        assert restored.record(first["id"], wait=1) == first
        for job_id, value in before.items():
            mean = restored.record(job_id, wait=60)["result"]["analysis"]["mean"]
            assert mean == [[pytest.approx((1 + value) / 2)]]
        restored.request("DELETE", f"/v1/jobs/{first['id']}", expect=204)
        eventually(lambda: (restored.data / "assimd.db").stat().st_size < 3 << 20)
    finally:
        restored.stop()


def test_a_backup_replaces_nothing_and_leaves_no_half(assimd, start_daemon, tmp_path):
    daemon = start_daemon("--workers", 0)
    daemon.post("/v1/jobs", *multipart(tiny_job(), {"data": bytes(1 << 20)}), expect=202)
    assert "in use" in back_up(assimd, daemon.data, daemon.data).stderr
    daemon.stop()
    copy = tmp_path / "copy"
    assert "No such file" in back_up(assimd, tmp_path / "absent", copy).stderr
    no_room = back_up(assimd, daemon.data, copy,
                      preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500000,) * 2))
    assert no_room.returncode == 1 and "cannot copy" in no_room.stderr
    assert [path.name for path in copy.iterdir()] == ["lock"]
    assert back_up(assimd, daemon.data, copy).returncode == 0
    kept = (copy / "assimd.db").read_bytes()
    assert json.dumps(tiny_job()).encode() in kept
    again = back_up(assimd, daemon.data, copy)
    assert again.returncode == 1 and "already holds" in again.stderr
    assert (copy / "assimd.db").read_bytes() == kept
