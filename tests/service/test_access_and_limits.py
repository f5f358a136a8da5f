import json
import os
import re
import socket
import subprocess

import pytest

from live_daemon import ROOT, eventually, tiny_job


def test_foreign_hosts_and_origins_are_refused_on_loopback(start_daemon):
    daemon = start_daemon("--allow-hosts", "a.example,proxy.example")
    for headers in [{"Host": "localhost"}, {"Host": "[::1]:80"}, {"Origin": daemon.url},
                    {"Host": "proxy.example", "Origin": "https://proxy.example"}]:
        daemon.get("/v1/jobs", headers)
    for headers in [{"Host": "other.example"}, {"Host": "localhost.other.example"},
                    {"Host": "127.0.0.1.other.example"}, {"Origin": "null"},
                    {"Origin": "https://other.example"}, {"Origin": "http://127.0.0.1:1"}]:
        daemon.post("/v1/jobs", tiny_job(), headers, expect=403)
    assert daemon.get("/v1/jobs").json["jobs"] == []


def test_a_configured_token_guards_all_but_the_public_routes(start_daemon, tmp_path):
    (tmp_path / "token").write_text("sesame\n")
    daemon = start_daemon("--token-file", tmp_path / "token")
    for path in ("/healthz", "/readyz", "/"):
        daemon.get(path)
    for path in ("/v1/jobs", "/metrics", "/openapi.json", "/v1/capabilities"):
        assert "Bearer" in daemon.get(path, expect=401).headers["WWW-Authenticate"]
        daemon.get(path, {"Authorization": "bearer sesame"})
    for wrong in ("Bearer sesam", "Bearer sesame2", "Bearer ", "Basic sesame", "Bearer " * 99):
        daemon.post("/v1/jobs", tiny_job(), {"Authorization": wrong}, expect=401)
    daemon.stop()
    assert "sesam" not in daemon.log


def test_off_loopback_a_token_is_made_once(start_daemon):
    daemon = start_daemon("--listen", "0.0.0.0:0")
    path = daemon.data / "token"
    token = path.read_text().strip()
    assert path.stat().st_mode & 0o777 == 0o600 and len(token) >= 32
    assert str(path) in daemon.log and token not in daemon.log
    daemon.stop()
    daemon.start("--listen", "0.0.0.0:0")
    daemon.get("/v1/jobs", expect=401)
    daemon.get("/v1/jobs", {"Authorization": f"Bearer {token}", "Host": "any.example"})


def test_limits_on_a_body(start_daemon):
    daemon = start_daemon("--max-body", "2K", "--max-numbers", 50, "--max-depth", 8)
    text = json.dumps(tiny_job()).encode()
    daemon.post("/v1/jobs", text.ljust(2048), expect=202)
    daemon.post("/v1/jobs", iter([text, b" "]), expect=202)
    for body in (text.ljust(2049), text.ljust(20 << 20), iter([text, b" " * 100000])):
        assert "--max-body" in daemon.post("/v1/jobs", body, expect=413).json["detail"]
    daemon.post("/v1/jobs", None, {"Content-Length": str(1 << 50)}, expect=413)
    daemon.post("/v1/jobs", tiny_job([0] * 51), expect=413)
    daemon.post("/v1/jobs", b"[" * 9 + b"]" * 9, expect=413)
    assert daemon.metric("upload_bytes") == 0


def test_stalled_uploads_share_a_budget_and_are_dropped(start_daemon):
    daemon = start_daemon("--max-body", "1M", "--upload-memory", "1M")
    large = json.dumps(tiny_job()).encode().ljust(500000)
    stalled = daemon.connect()
    stalled.request("POST", "/v1/jobs", bytes(900000), {"Content-Length": "1000000"})
    eventually(lambda: daemon.metric("upload_bytes") == 900000)
    assert "--upload-memory" in daemon.post("/v1/jobs", large, expect=429).json["detail"]
    daemon.solve(tiny_job())
    stalled.close()
    eventually(lambda: daemon.metric("upload_bytes") == 0)
    daemon.post("/v1/jobs", large, expect=202)


def test_connections_past_the_limit_are_told_and_idle_ones_dropped(start_daemon):
    daemon = start_daemon("--max-connections", 3, "--idle-timeout", 1)
    idle = [socket.create_connection(("127.0.0.1", daemon.port), 30) for _ in range(3)]
    assert "--max-connections" in daemon.get("/v1/jobs", expect=503).json["detail"]
    for connection in idle:
        with connection:
            assert connection.recv(1) == b""
    eventually(lambda: daemon.request("GET", "/v1/jobs").status == 200)


def test_a_flag_overrides_its_variable(start_daemon):
    daemon = start_daemon("--workers=3", env={**os.environ, "ASSIMD_WORKERS": "5",
                                              "ASSIMD_MAX_BODY": "1.5M"})
    limits = daemon.get("/v1/capabilities").json["limits"]
    assert (limits["workers"], limits["max_body_bytes"]) == (3, 3 << 19)


@pytest.mark.parametrize("flags, words", [
    (["--wrokers", "1"], "--workers"), (["--workers", "-1"], "0 to 1000"), (["--data"], "DIR"),
    (["--memory", "lots"], "BYTES"), (["--log", "all"], "errors|jobs"),
    (["--listen", "8080"], "HOST:PORT"), (["--plugins", "missing"], "folder")])
def test_bad_settings_are_named(assimd, tmp_path, flags, words):
    process = subprocess.run([assimd, "serve", *flags], capture_output=True, text=True,
                             cwd=tmp_path, timeout=60)
    assert (process.returncode, process.stdout) == (2, "") and words in process.stderr


def test_the_manual_lists_every_setting(assimd):
    usage = subprocess.check_output([assimd, "serve", "--help"], text=True)
    flags = re.findall(r"^  (--[\w-]+)", usage, re.MULTILINE)
    manual = "".join((ROOT / "docs" / page).read_text()
                     for page in ("operations.md", "scale-out.md"))
    first_cells = "".join(re.findall(r"^\| (`--[^|]*)", manual, re.MULTILINE))
    assert flags and set(flags) == set(re.findall(r"`(--[\w-]+)[` ]", first_cells))
