"""Clients that stall, trickle, vanish or never read."""
import contextlib
import json
import socket
import struct
import time

import pytest

from live_daemon import endless_job, eventually, tiny_job

UPLOAD = b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000\r\n\r\n"


@pytest.fixture
def dial():
    """dial(daemon, bytes) sends them on a connection that takes in very little."""
    with contextlib.ExitStack() as stack:
        def connect(daemon, opening):
            connection = stack.enter_context(socket.socket())
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            connection.settimeout(60)
            connection.connect(("127.0.0.1", daemon.port))
            connection.sendall(opening)
            return connection
        yield connect


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def status_on(connection):
    return int(connection.recv(12, socket.MSG_WAITALL)[9:])


def vanish(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def trickle(connections):
    for connection in connections:
        with contextlib.suppress(OSError):
            connection.send(b"x")
    time.sleep(0.05)


def test_idle_and_trickling_clients_make_way(start_daemon, dial):
    daemon = start_daemon("--max-connections", 5, "--idle-timeout", 3600, "--workers", 0)
    with contextlib.closing(daemon.connect()) as waiter:
        waiter.request("POST", "/v1/jobs", json.dumps(tiny_job()))
        job_id = json.load(waiter.getresponse())["id"]
        waiter.request("GET", f"/v1/jobs/{job_id}?wait=600")
        idle = [dial(daemon, b""), dial(daemon, get("/healthz"))]
        slow = [dial(daemon, b"GET / HTTP/1.1\r\nSlow: "), dial(daemon, UPLOAD)]
        newcomers = []

        def is_served():
            trickle(slow)
            connection = dial(daemon, get(f"/v1/jobs/{job_id}/events" if len(newcomers) < 3
                                          else "/healthz"))
            if status_on(connection) != 200:
                return connection.close()
            newcomers.append(connection)
            return len(newcomers) == 4
        eventually(is_served)
        for connection in idle + slow:
            with contextlib.suppress(ConnectionResetError):
                while connection.recv(4096):
                    pass
        daemon.stop()
        assert waiter.getresponse().status == 200, "it waited for the daemon, and kept its place"


def test_a_trickling_upload_loses_its_memory(start_daemon, dial):
    daemon = start_daemon("--idle-timeout", 1)
    slow = dial(daemon, UPLOAD + bytes(900000))
    eventually(lambda: daemon.metric("upload_bytes") > 0)
    eventually(lambda: trickle([slow]) or daemon.metric("upload_bytes") == 0)


def test_streams_and_waits_leave_room_for_others(start_daemon, dial):
    daemon = start_daemon("--max-connections", 32, "--workers", 0, "--heartbeat", 1)
    path = f"/v1/jobs/{daemon.submit(tiny_job())}"
    streams = [dial(daemon, get(f"{path}/events")) for _ in range(28)]
    assert {status_on(stream) for stream in streams} == {200}
    assert "share" in daemon.get(f"{path}/events", expect=503).json["detail"]
    assert daemon.get(f"{path}?wait=600").json["status"] == "queued"
    daemon.submit(tiny_job())
    for stream in streams:
        vanish(stream)
    eventually(lambda: daemon.metric("event_streams") == 0)


def test_readers_that_never_read_cost_little_and_hold_up_nobody(start_daemon, dial):
    daemon = start_daemon("--workers", 2)
    large = daemon.submit(tiny_job(method="kalman_filter", output={"forecast_steps": 400000}))
    assert daemon.record(f"{large}?wait=60&result=false")["status"] == "succeeded"
    running = daemon.submit(endless_job())
    eventually(lambda: daemon.record(running)["progress"])
    before = daemon.memory()
    paths = ([f"{running}/events"] * 50 + [f"{large}/result", f"{large}/result?format=csv"] * 3
             + [f"{large}/result?format=netcdf"] * 4)
    readers = [dial(daemon, get(f"/v1/jobs/{path}")) for path in paths]
    assert {status_on(reader) for reader in readers} == {200}
    daemon.get(f"/v1/jobs/{large}/result?format=netcdf", expect=503)
    small = daemon.solve(tiny_job())["id"]
    assert daemon.get(f"/v1/jobs/{small}/result?format=netcdf").body.startswith(b"CDF")
    reached = daemon.record(running)["progress"]["iteration"]
    eventually(lambda: daemon.record(running)["progress"]["iteration"] > reached + 20)
    assert daemon.is_instrumented or daemon.memory() - before < 80e6
    daemon.cancel(running)
    for reader in readers:
        vanish(reader)
    eventually(lambda: daemon.metric("http_connections") == 1)
    assert len(daemon.get(f"/v1/jobs/{large}/result?format=netcdf").body) > 6e6


def test_clients_that_vanish_at_any_point_leave_nothing_behind(start_daemon, dial):
    daemon = start_daemon("--workers", 0)
    body = json.dumps(tiny_job()).encode()
    request = (b"POST /v1/jobs?wait=600 HTTP/1.1\r\nHost: localhost\r\n"
               b"Content-Length: %d\r\n\r\n" % len(body) + body)
    for length in range(0, len(request), 7):
        vanish(dial(daemon, request[:length]))
    whole = dial(daemon, request)
    eventually(lambda: daemon.metric("jobs_accepted_total") == 1)
    vanish(whole)
    eventually(lambda: daemon.metric("http_connections") == 1)
    assert (daemon.metric("upload_bytes"), daemon.metric("jobs_queued")) == (0, 1)
