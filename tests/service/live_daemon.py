"""Starts a real daemon on a free port and talks to it. Every response is held to openapi.json."""
import contextlib
import http.client
import json
import os
import re
import signal
import sqlite3
import subprocess
import time
from pathlib import Path

import jsonschema

ROOT = Path(__file__).resolve().parents[2]
SCHEMAS = ROOT / "schemas"
OPENAPI = json.loads((SCHEMAS / "openapi.json").read_text())
REFERENCED = {f"http://localhost/schemas/{path.name}": json.loads(path.read_text())
              for path in SCHEMAS.glob("*.json")}


def example(name, **changes):
    return {**json.loads((SCHEMAS / "examples" / f"{name}.json").read_text()), **changes}


def tiny_job(value=3, **changes):
    """One variable with prior 1 +- 1, seen once with error 1: the analysis is (1 + value) / 2."""
    return {"model": {"type": "linear", "matrix": [[1]]}, "window": {"steps": 0},
            "background": {"mean": 1, "std": 1}, "observations": [{"values": [value], "std": 1}],
            **changes}


def endless_job(**changes):
    """A hopeless fit in a few megabytes, which logs iterations for far longer than any test."""
    return {"model": {"type": "lorenz96", "size": 100}, "window": {"dt": 0.05, "steps": 100},
            "background": {"mean": 2, "std": 3}, "model_error": {"std": 0.001},
            "observations": [{"indices": [0, 50], "std": 0.001}], "twin": {"seed": 1},
            "method": {"name": "4dvar", "solver": "lbfgs", "first_guess": "background",
                       "max_iterations": 100000000, "tolerance": 1e-15}, **changes}


def faulty_job(fault="none", **changes):
    return tiny_job(model={"type": "plugin", "name": "faulty", "config": {"fault": fault}},
                    window={"steps": 1}, **changes)


def eventually(probe, seconds=30):
    """The first true value of probe()."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return value


def validate(value, schema):
    """Checks a value against a schema whose references are those of openapi.json."""
    resolver = jsonschema.RefResolver("http://localhost/openapi.json", OPENAPI, REFERENCED)
    jsonschema.Draft202012Validator(schema, resolver=resolver).validate(value)


def _hold_to_openapi(method, path, reply):
    path = path.split("?")[0]
    operation = next((item.get(method.lower()) for pattern, item in OPENAPI["paths"].items()
                      if re.fullmatch(re.sub(r"{\w+}", "[^/]+", pattern), path)), None)
    if operation is None:
        return
    responses = operation["responses"]
    described = responses.get(str(reply.status), responses["default"])
    if "$ref" in described:
        described = OPENAPI["components"]["responses"][described["$ref"].rsplit("/", 1)[1]]
    assert all(name in reply.headers for name in described.get("headers", {}))
    if "content" not in described:
        assert reply.body == b""
        return
    media_type = reply.headers["Content-Type"].split(";")[0]
    if "*/*" in described["content"] or "Content-Encoding" in reply.headers:
        return
    assert media_type in described["content"]
    if media_type.endswith("json") and len(reply.body) < 100000:
        validate(reply.json, described["content"][media_type]["schema"])


class Reply:
    def __init__(self, response):
        self.status, self.headers, self.body = response.status, response.headers, response.read()

    @property
    def json(self):
        return json.loads(self.body)


def multipart(job, files, boundary="b0undary"):
    """The body and headers that upload a job, unless None, with files given as {name: bytes}."""
    parts = [] if job is None else [("job", "job.json", json.dumps(job).encode())]
    parts += [("file", name, content) for name, content in files.items()]
    body = b"".join(f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"; '
                    f'filename="{file_name}"\r\n\r\n'.encode() + content + b"\r\n"
                    for name, file_name, content in parts)
    return (body + f"--{boundary}--\r\n".encode(),
            {"Content-Type": f"multipart/form-data; boundary={boundary}"})


def read_events(response):
    """Yields (id, kind, data) for each event of a stream, and (None, "comment", text)."""
    fields = {}
    for line in response:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if name:
            fields[name] = value
        elif value:
            yield None, "comment", value
        elif fields:
            yield int(fields["id"]), fields["event"], json.loads(fields["data"])
            fields = {}


class Stopwatch:
    """The processor time of a daemon, and of its children that have ended."""

    def __init__(self, daemon):
        self.stat = Path(f"/proc/{daemon.process.pid}/stat")
        self.slowdown = 10 if daemon.is_instrumented else 1
        self.began = self.now()

    def now(self):
        return sum(map(int, self.stat.read_text().split()[13:17])) / os.sysconf("SC_CLK_TCK")

    def is_past(self, seconds):
        return self.now() - self.began > seconds * self.slowdown


class Daemon:
    def __init__(self, binary, folder, *flags, wrapper=(), **popen):
        self.data, self.log_path = folder / "data", folder / "log"
        self.command = [binary, "serve", "--listen", "127.0.0.1:0", "--data", str(self.data)]
        self.command[:0] = wrapper
        self.popen, self.headers, self.tls = popen, {}, None
        folder.mkdir(parents=True, exist_ok=True)
        self.start(*flags)

    def start(self, *flags):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen([*self.command, *map(str, flags)], text=True,
                                            stdout=subprocess.PIPE, stderr=log, **self.popen)
        with self.process.stdout as output:
            ready = re.fullmatch(r"listening on (https?)://.*:(\d+)\n", output.readline())
        assert ready, self.log
        self.port = int(ready[2])
        self.url = f"{ready[1]}://127.0.0.1:{self.port}"

    def stop(self):
        """A clean stop, in which the sanitizers also report leaks."""
        if self.process.returncode is None:
            self.process.terminate()
            try:
                assert self.process.wait(30) == 0, self.log[-5000:]
            finally:
                self.kill()

    def kill(self):
        if self.process.poll() is None:
            os.kill(self.process.pid, signal.SIGKILL)
        self.process.wait()

    @property
    def log(self):
        return self.log_path.read_text()

    @property
    def is_instrumented(self):
        """Sanitizers hold freed memory and reserve terabytes, so figures of memory mean nothing."""
        return bool(re.search(r"lib[at]san", Path(f"/proc/{self.process.pid}/maps").read_text()))

    def memory(self, figure="VmRSS"):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(re.search(rf"{figure}:\s*(\d+)", status)[1])

    def query(self, sql, *values):
        with contextlib.closing(sqlite3.connect(self.data / "assimd.db", 60)) as database, database:
            return database.execute(sql, values).fetchall()

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection("127.0.0.1", self.port, timeout=60, context=self.tls)
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def open(self, method, path, body=None, headers=None):
        """The response, still to be read."""
        connection = self.connect()
        body = json.dumps(body).encode() if isinstance(body, dict) else body
        connection.request(method, path, body,
                           {"Connection": "close", **self.headers, **(headers or {})})
        return connection.getresponse()

    def request(self, method, path, body=None, headers=None, expect=None):
        with self.open(method, path, body, headers) as response:
            reply = Reply(response)
        assert expect in (None, reply.status), reply.body[:2000]
        _hold_to_openapi(method, path, reply)
        return reply

    def get(self, path, headers=None, expect=200):
        return self.request("GET", path, None, headers, expect)

    def post(self, path, body=None, headers=None, expect=None):
        return self.request("POST", path, body, headers, expect)

    def submit(self, job):
        return self.post("/v1/jobs", job, expect=202).json["id"]

    def solve(self, job, files=None):
        """The record of a job that succeeded, with its result."""
        record = self.post("/v1/jobs?wait=60", *(multipart(job, files) if files else [job]),
                           expect=200).json
        assert record["status"] == "succeeded", record["error"]
        return record

    def record(self, job_id, wait=None):
        return self.get(f"/v1/jobs/{job_id}" + (f"?wait={wait}" if wait else "")).json

    def await_status(self, job_id, status):
        eventually(lambda: self.record(job_id)["status"] == status)

    def cancel(self, job_id):
        return self.post(f"/v1/jobs/{job_id}/cancel", expect=200).json

    def events(self, job_id, after=None):
        headers = {} if after is None else {"Last-Event-ID": str(after)}
        with self.open("GET", f"/v1/jobs/{job_id}/events", headers=headers) as response:
            assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
            yield from read_events(response)

    def metric(self, name):
        lines = self.get("/metrics").body.decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"assimd_{name} "))
