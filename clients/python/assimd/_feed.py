"""A feed: an estimate that stays current as rows arrive."""
import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ._errors import JobFailed, ResultWarning
from ._http import LONGEST_WAIT, Transport
from ._job import prepare
from ._result import Result
from ._upload import Files, JobLike, encode, multipart


def _content(rows: Any) -> bytes:
    if isinstance(rows, bytes):
        return rows
    if isinstance(rows, (str, Path)):
        return Path(rows).read_bytes()
    if hasattr(rows, "to_dict"):
        rows = (rows.reset_index() if any(rows.index.names) else rows).to_dict("records")
    return json.dumps(prepare({"rows": rows})["rows"], allow_nan=False).encode()


class Feed:
    """Get one from Client.feed()."""

    def __init__(self, transport: Transport, name: str) -> None:
        self.name = name
        self._transport, self._path = transport, f"/v1/feeds/{quote(name, safe='')}"

    def __repr__(self) -> str:
        return f"<assimd.Feed {self.name} at {self._transport.url}>"

    def _send(self, method: str, route: str, body: bytes, kind: str) -> dict[str, Any]:
        record = self._transport.json(method, self._path + route, body, {"Content-Type": kind})
        for text in record["received"]["warnings"]:
            warnings.warn(text, ResultWarning, stacklevel=3)
        return record

    def put(self, job: JobLike, files: Files | None = None) -> dict[str, Any]:
        """States or replaces its job, and returns its record. Its rows are kept."""
        return self._send("PUT", "", *encode(job, files or {}, of_feed=True))

    def post(self, rows: Any = None, *, files: Mapping[str, Any] | None = None,
             wait: bool = True) -> dict[str, Any]:
        """Posts rows of its only file, or `files` by the names that the job has for them.

        Rows are a DataFrame (with its index, if that has a name), a dict of one row or a list of
        them, a file's bytes, or its path. With `wait` the record that is returned has them in its
        estimate, or else JobFailed is raised. InvalidJob means that none was kept.
        """
        named = {**({} if rows is None else {"": rows}), **(files or {})}
        body, kind = multipart(None, {name: _content(part) for name, part in named.items()})
        record = self._send("POST", f"/data?wait={LONGEST_WAIT * wait}", body, kind)
        received = record["received"]
        while wait and record["applied"] < received["version"]:
            if record["status"] == "failed":
                raise JobFailed({"id": self.name, **record})
            record = self._transport.json("GET", f"{self._path}?wait={LONGEST_WAIT}")
        return {**record, "received": received}

    def record(self) -> dict[str, Any]:
        """Its record now: status, estimate, fits and so on."""
        return self._transport.json("GET", self._path)

    def result(self) -> Result:
        """Over all its rows."""
        return Result(self._transport.json("GET", f"{self._path}/result"))

    def latest(self) -> Result:
        """Of its last update: the last steps, and the forecast."""
        return Result(self._transport.json("GET", f"{self._path}/latest"))

    def scores(self) -> list[dict[str, Any]]:
        """For each stream, the errors of the forecasts by lead."""
        return list(self._transport.json("GET", f"{self._path}/scores")["streams"])

    def events(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The kind and data of each event, from the oldest kept, for as long as the feed lives."""
        return self._transport.events(f"{self._path}/events")

    def delete(self) -> None:
        self._transport.open("DELETE", self._path, whole=True)
