"""HEAD, conditions, negotiation, ranges and compression, and jobs deleted while they are read."""
import gzip
import http.client
import json
import random
import socket
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from live_daemon import endless_job, eventually, multipart, tiny_job

UPLOAD = random.Random(1).randbytes(300000)
DOWNLOADS = ["result", "result?format=csv", "result?format=netcdf", "request", "file?name=data"]


def long_job(steps):
    return tiny_job(method="kalman_filter", model_error={"std": 1}, description="x" * 90000,
                    output={"forecast_steps": steps})


@pytest.fixture(scope="module")
def job(daemon):
    """The path of a job whose downloads each take several pieces."""
    return "/v1/jobs/" + daemon.solve(long_job(20000), {"data": UPLOAD})["id"]


def finished(daemon, job):
    return "/v1/jobs/" + daemon.post("/v1/jobs?wait=60&result=false", job, expect=200).json["id"]


def send(daemon, *requests):
    connection = socket.socket()
    connection.settimeout(60)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.connect(("127.0.0.1", daemon.port))
    connection.sendall("".join(f"{text}\r\nHost: localhost\r\n\r\n" for text in requests).encode())
    return connection


def head_and_rest(daemon, request):
    """The head of the answer, and all that follows it when a second request does."""
    with send(daemon, request, "GET /healthz HTTP/1.1\r\nConnection: close") as connection:
        with connection.makefile("rb") as stream:
            return stream.readline(), http.client.parse_headers(stream), stream.read()


@pytest.mark.parametrize("route", ["", "?wait=1", "/events", "/iterations", "/files",
                                   "/result/outline", *(f"/{name}" for name in DOWNLOADS)])
def test_a_head_or_a_304_has_no_body_and_no_false_length(daemon, job, route):
    whole = daemon.get(job + route)
    requests = {200: f"HEAD {job}{route} HTTP/1.1"}
    if whole.headers["ETag"]:
        requests[304] = f"GET {job}{route} HTTP/1.1\r\nIf-None-Match: W/{whole.headers['ETag']}"
    for status, request in requests.items():
        line, headers, rest = head_and_rest(daemon, request)
        assert int(line.split()[1]) == status and headers["ETag"] == whole.headers["ETag"]
        if headers["Content-Length"] or (status == 200 and route != "/events"):
            assert headers["Content-Length"] == str(len(whole.body))
            assert rest.startswith(b"HTTP/1.1 200")
        else:
            assert (headers["Connection"], rest) == ("close", b"")


def test_if_match(daemon, job):
    for route in ("", "/result", "/result/outline", "/request"):
        tag = daemon.get(job + route).headers["ETag"]
        for value, status in ((f'"other", {tag}', 200), ("*", 200), ('"other"', 412),
                              (f"W/{tag}", 412)):
            daemon.get(job + route, {"If-Match": value}, status)
    daemon.get("/v1/jobs", {"If-Match": '"any"'}, 412)
    running = "/v1/jobs/" + daemon.submit(endless_job())
    daemon.post(running + "/cancel", None, {"If-Match": '"0"'}, 412)
    daemon.post(running + "/cancel", None, {"If-Match": "*"}, 200)
    for path in (running, finished(daemon, tiny_job())):
        tag = daemon.get(path + "?wait=1").headers["ETag"]
        daemon.request("DELETE", path, None, {"If-Match": '"1"'}, 412)
        daemon.request("DELETE", path, None, {"If-None-Match": "*"}, 412)
        daemon.request("DELETE", path, None, {"If-Match": tag}, 204)


@pytest.mark.parametrize("accept, chosen", [
    ("text/csv;q=0.9, application/json;q=0.1", "text/csv"),
    ("application/json;q=0.1, */*", "text/csv"), ("text/*", "text/csv"),
    ("text/csv, */*", "text/csv"), ("text/csv; Q=0.5, */*", "application/json"),
    ("text/*, text/csv;q=0", "application/json"), ("text/html", "application/json"),
    ("application/*, application/json;q=0", "application/x-netcdf"),
    ("application/json;q=0", "application/problem+json"), ("*/*;q=0", "application/problem+json")])
def test_accept_is_weighed(daemon, job, accept, chosen):
    reply = daemon.get(job + "/result", {"Accept": accept}, 406 if "problem" in chosen else 200)
    assert reply.headers.get_content_type() == chosen


@pytest.mark.parametrize("name", DOWNLOADS)
def test_any_range_of_a_download(daemon, job, name):
    path = f"{job}/{name}"
    reply = daemon.get(path)
    whole, size, tag = reply.body, len(reply.body), reply.headers["ETag"]
    assert reply.headers["Accept-Ranges"] == "bytes"
    cuts = sorted(random.Random(name).sample(range(size), 2))
    for text, first, end in (("0-0", 0, 1), (f"{cuts[0]}-", cuts[0], size), ("-7", size - 7, size),
                             ("{}-{}".format(*cuts), cuts[0], cuts[1] + 1),
                             (f"5-{2 * size}", 5, size), (f"-{2 * size}", 0, size)):
        part = daemon.get(path, {"Range": f"bytes={text}", "If-Range": tag,
                                 "Accept-Encoding": "gzip"}, 206)
        assert part.headers["Content-Range"] == f"bytes {first}-{end - 1}/{size}"
        assert part.body == whole[first:end]
    for text in (f"{size}-", "-0"):
        refusal = daemon.get(path, {"Range": f"bytes={text}"}, 416)
        assert refusal.headers["Content-Range"] == f"bytes */{size}"
    for headers in ({"Range": "bytes=1-", "If-Range": '"old"'}, {"Range": "bytes=0-1,5-6"},
                    {"Range": "bytes=9-2"}, {"Range": "rows=1-2"}):
        assert daemon.get(path, headers).body == whole


@pytest.mark.parametrize("route", ["?wait=1", "/result", "/result?format=csv", "/request",
                                   "/result/slice?array=forecast/std"])
def test_large_text_is_compressed_on_request(daemon, job, route):
    plain = daemon.get(job + route, {"Accept-Encoding": "gzip;q=0, br"})
    packed = daemon.get(job + route, {"Accept-Encoding": "br, gzip"})
    assert gzip.decompress(packed.body) == plain.body and len(packed.body) < 0.6 * len(plain.body)
    assert packed.headers["ETag"] == "W/" + plain.headers["ETag"]
    assert "Accept-Encoding" in packed.headers.get_all("Vary")
    daemon.get(job + route, {"If-None-Match": packed.headers["ETag"]}, 304)


def test_a_compressed_request(start_daemon):
    daemon = start_daemon("--max-body", "4M")
    text = json.dumps(tiny_job()).encode() + b" " * (3 << 20)
    form, form_headers = multipart(tiny_job(), {"data": UPLOAD * 5})
    for body, headers in (
            (gzip.compress(text), {"Content-Encoding": "gzip"}), (gzip.compress(text), {}),
            (zlib.compress(text), {"Content-Encoding": "deflate"}),
            (gzip.compress(text[:9]) + gzip.compress(text[9:]), {"Content-Encoding": "gzip"}),
            (text, {"Content-Encoding": "UTF-8"})):
        job_id = daemon.post("/v1/jobs", body, headers, 202).json["id"]
        assert daemon.get(f"/v1/jobs/{job_id}/request").body == text
    job_id = daemon.post("/v1/jobs", gzip.compress(form, 1), form_headers, 202).json["id"]
    assert daemon.get(f"/v1/jobs/{job_id}/file?name=data").body == UPLOAD * 5
    packed = gzip.compress(text)
    for body, coding, status, words in (
            (gzip.compress(text * 2), "gzip", 413, "--max-body"),
            (packed[:-3], "gzip", 400, "soon"), (packed[:-8] + bytes(8), "gzip", 400, "check"),
            (packed + b"junk", "gzip", 400, "header"), (b"\x28\xb5\x2f\xfd", "zstd", 415, "gzip")):
        assert words in daemon.post("/v1/validate", body, {"Content-Encoding": coding},
                                    status).json["detail"]
    assert daemon.metric("upload_bytes") == 0


def test_of_simultaneous_deletes_one_succeeds(daemon):
    for _ in range(5):
        path = finished(daemon, tiny_job())
        connections = [send(daemon, f"DELETE {path} HTTP/1.1") for _ in range(6)]
        statuses = sorted(connection.recv(12, socket.MSG_WAITALL)[9:] for connection in connections)
        assert statuses == [b"204"] + [b"404"] * 5
        for connection in connections:
            connection.close()


def test_a_job_deleted_before_the_first_byte_is_not_found(daemon):
    routes = ["result?format=netcdf", "result/slice?array=forecast/mean", "iterations?format=csv"]

    def status(path):
        with daemon.open("GET", path) as response:
            return response.status

    path = finished(daemon, long_job(400000))
    with ThreadPoolExecutor(len(routes)) as pool:
        last = send(daemon, f"GET {path}/result HTTP/1.1\r\nRange: bytes=-1")
        statuses = pool.map(status, [f"{path}/{route}" for route in routes])
        daemon.request("DELETE", path, expect=204)
        assert set(statuses) <= {200, 404}
    with last:
        assert last.recv(12, socket.MSG_WAITALL)[9:] in (b"206", b"404")


@pytest.mark.parametrize("route", ["/result?format=csv", "?wait=1"])
def test_a_cut_download_does_not_look_whole_in_http_1_0(start_daemon, route):
    daemon = start_daemon()
    path = finished(daemon, long_job(400000))
    with send(daemon, f"GET {path}{route} HTTP/1.0") as connection:
        response = http.client.HTTPResponse(connection)
        response.begin()
        daemon.request("DELETE", path, expect=204)
        eventually(lambda: not daemon.query("SELECT 1 FROM blobs"))
        with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
            response.read()
