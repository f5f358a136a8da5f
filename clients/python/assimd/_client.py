"""The daemon and its jobs."""
import math
import os
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from numpy.typing import ArrayLike

from . import _offline
from ._errors import JobFailed, ResultWarning, invalid
from ._feed import Feed
from ._http import LONGEST_WAIT, Transport
from ._result import Result
from ._sweep import Sweep
from ._upload import Files, JobLike, encode


class Run:
    """A job that a daemon has accepted. Get one from Client.submit() or Client.run()."""

    def __init__(self, transport: Transport, job_id: str) -> None:
        self.id = job_id
        self._transport, self._path = transport, f"/v1/jobs/{quote(job_id, safe='')}"

    def __repr__(self) -> str:
        return f"<assimd.Run {self.id} at {self._transport.url}>"

    def record(self) -> dict[str, Any]:
        """Its record now: status, progress, summary, error and so on."""
        return self._transport.json("GET", self._path)

    def progress(self) -> Iterator[dict[str, Any]]:
        """Each iteration from the first, until the job ends. A dropped stream is resumed."""
        for kind, data in self._transport.events(f"{self._path}/events"):
            if kind == "done":
                return
            if kind == "iteration":
                yield data

    def result(self, timeout: float | None = None) -> Result:
        """Waits for the end. Raises JobFailed, or TimeoutError, which leaves the job running.

        Each of the result's warnings is issued as a ResultWarning.
        """
        return Result(self._download(timeout, sweep=False))

    def table(self, timeout: float | None = None) -> Sweep:
        """As result(), for a job with a `sweep`."""
        return Sweep(self._download(timeout, sweep=True))

    def _download(self, timeout: float | None, sweep: bool) -> dict[str, Any]:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            wait = max(0, min(LONGEST_WAIT, deadline - time.monotonic()))
            record = self._transport.json("GET", f"{self._path}?wait={wait:.3f}&result=false")
            if bool(record.get("combinations")) != sweep:
                raise ValueError(f"job {self.id} is {'no' if sweep else 'a'} sweep: use "
                                 f"Client.run(id).{'result' if sweep else 'table'}()")
            if record["status"] in ("failed", "cancelled"):
                raise JobFailed(record)
            if record["status"] == "succeeded":
                break
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {self.id} is still {record['status']}")
        result = self._transport.json("GET", f"{self._path}/result")
        for text in result.get("warnings", []):
            warnings.warn(text, ResultWarning, stacklevel=3)
        return result

    def cancel(self) -> None:
        self._transport.json("POST", f"{self._path}/cancel", b"")

    def delete(self) -> None:
        """Removes a job that has ended, with all that it stored."""
        self._transport.open("DELETE", self._path, whole=True)


class Client:
    """A daemon, by default at ASSIMD_URL, with the token in ASSIMD_TOKEN or ASSIMD_TOKEN_FILE.

    A busy daemon or a lost connection is tried again for `retry_seconds`.
    """

    def __init__(self, url: str | None = None, token: str | None = None, *,
                 retry_seconds: float = 60) -> None:
        token = token or os.environ.get("ASSIMD_TOKEN")
        if not token and (path := os.environ.get("ASSIMD_TOKEN_FILE")):
            token = Path(path).read_text()
        self._transport = Transport(url or os.environ.get("ASSIMD_URL") or "http://127.0.0.1:8080",
                                    token and token.strip(), retry_seconds)

    def submit(self, job: JobLike, files: Files | None = None, *,
               idempotency_key: str | None = None) -> Run:
        """Posts a job, a dict or the path of a JSON file, with the files that it names.

        `files` gives any of those by name, as bytes or a path. Submissions with the same
        `idempotency_key` are one job. Raises InvalidJob.
        """
        body, kind = encode(job, files or {})
        headers = {"Content-Type": kind, "Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return self.run(self._transport.json("POST", "/v1/jobs", body, headers)["id"])

    def solve(self, job: JobLike, files: Files | None = None) -> Result:
        """Submits a job and waits for its result."""
        return Result(self.submit(job, files)._download(None, sweep=False))

    def sweep(self, job: JobLike, files: Files | None = None) -> Sweep:
        """Submits a job with a `sweep` and waits for its table."""
        return Sweep(self.submit(job, files)._download(None, sweep=True))

    def analyze(self, ensemble: Any, observations: _offline.Streams, *, member: str = "member",
                states: Mapping[str, Mapping[str, Any]] | None = None, **method: Any) -> Any:
        """Updates an ensemble with observations, and returns it in the form in which it came.

        It is an xarray Dataset or DataArray with the dimension `member`; or an array, called x,
        or a dict of arrays, with the members along the first axis. `observations` are streams as
        in a job. `states` adds keys such as "min" by name. Other keywords are those of the method,
        which is etkf unless `name` says otherwise.
        """
        return _offline.analyze(self._solve_once, ensemble, observations, member, states or {},
                                method)

    def calibrate(self, function: _offline.Model, parameters: Mapping[str, Any], values: ArrayLike,
                  std: ArrayLike, *, members: int = 100, iterations: int = 4, seed: int = 0,
                  executor: Executor | None = None, progress: bool = True,
                  at: Mapping[str, ArrayLike] | None = None,
                  localization: Mapping[str, float] | None = None) -> _offline.Calibration:
        """Fits function(parameters) to the values by ES-MDA. The function runs here.

        Each parameter is a prior as in a job, or an array of its members. A member that raises
        or predicts NaN is replaced, with a warning. `executor` runs members side by side.
        `localization` goes with `at`, each value's place among the points of array parameters.
        """
        if (at is None) != (localization is None):
            raise invalid("/method/localization", "give both localization and at, or neither")
        return _offline.calibrate(self._solve_once, function, parameters, values, std, members,
                                  iterations, seed, executor, progress,
                                  {"at": at, "localization": localization} if at else {})

    def _solve_once(self, job: Mapping[str, Any], files: Files) -> Result:
        """Leaves no ensemble behind in the daemon."""
        run = self.submit(job, files)
        result = run.result()
        run.delete()
        return result

    def run(self, job_id: str) -> Run:
        """A job that was submitted earlier."""
        return Run(self._transport, job_id)

    def feed(self, name: str, job: JobLike | None = None, files: Files | None = None) -> Feed:
        """The feed of this name. With `job` it is stated or replaced, as by Feed.put()."""
        feed = Feed(self._transport, name)
        if job is not None:
            feed.put(job, files)
        return feed

    def feeds(self) -> Iterator[dict[str, Any]]:
        """The records of all feeds by name, without their estimates."""
        cursor: str | None = ""
        while cursor is not None:
            page = self._transport.json("GET", f"/v1/feeds?cursor={quote(cursor)}")
            yield from page["feeds"]
            cursor = page["next"]

    def jobs(self, *, status: str | None = None,
             labels: Mapping[str, str] | None = None) -> Iterator[dict[str, Any]]:
        """The records of the jobs that match, newest first."""
        query = [("label", f"{key}:{value}") for key, value in (labels or {}).items()]
        query += [("status", status)] if status else []
        cursor: list[tuple[str, str]] = []
        while True:
            page = self._transport.json(
                "GET", f"/v1/jobs?{urlencode(query + cursor, quote_via=quote)}")
            yield from page["jobs"]
            if page["next"] is None:
                return
            cursor = [("cursor", str(page["next"]))]
