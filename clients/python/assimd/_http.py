"""Requests to one daemon. Each is safe to repeat, so passing failures are tried again."""
import http.client
import ipaddress
import json
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._errors import Error, Fault, InvalidJob, RequestFailed

DROPPED = (OSError, http.client.HTTPException)
LONGEST_WAIT = 20  # seconds of one request, within what proxies allow
_BUSY = (429, 502, 503, 504)
_SILENCE = 300  # seconds; a quiet stream has heartbeats


class _NoRedirection(urllib.request.HTTPRedirectHandler):
    """A redirection would take the token elsewhere."""

    def redirect_request(self, *arguments: Any, **keywords: Any) -> None:
        return None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _refusal(response: urllib.error.HTTPError) -> Error:
    try:
        with response:
            problem = json.load(response)
        if problem.get("errors"):
            return InvalidJob([Fault(e["pointer"], e["detail"]) for e in problem["errors"]])
        return RequestFailed(response.code, problem["detail"])
    except (ValueError, LookupError, AttributeError, OSError, http.client.HTTPException):
        return RequestFailed(response.code, str(response.reason))


def pauses(seconds: float) -> Iterator[float]:
    """Growing pauses, each cut to what is left of `seconds` from the first."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while (left := deadline - time.monotonic()) > 0:
        yield min(pause, left)
        pause = min(2 * pause, 2)


def _events(lines: Iterable[bytes]) -> Iterator[dict[str, str]]:
    """The fields of each whole event. A heartbeat has no "data"."""
    fields: dict[str, str] = {}
    for line in lines:
        if not line.endswith(b"\n"):
            return
        if text := line.decode().rstrip("\r\n"):
            name, _, value = text.partition(":")
            fields[name] = value.removeprefix(" ")
        else:
            yield fields
            fields = {}


class Transport:
    def __init__(self, url: str, token: str | None, retry_seconds: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        parts = urllib.parse.urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(f"expected an address such as http://host:8080, not {url!r}")
        if token and not token.isprintable():
            raise ValueError("a token is one line of printable characters")
        self.retry_seconds = retry_seconds
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({} if _is_loopback(parts.hostname) else None),
            _NoRedirection)
        self._reached = False

    def open(self, method: str, path: str, body: bytes | None = None,
             headers: Mapping[str, str] | None = None, whole: bool = False) -> Any:
        """The open response, or its bytes if `whole`."""
        waits, deadline = pauses(self.retry_seconds), time.monotonic() + self.retry_seconds
        while True:
            request = urllib.request.Request(self.url + path, body,
                                             {**self._headers, **(headers or {})}, method=method)
            asked = 0.0
            try:
                response = self._opener.open(request, timeout=_SILENCE)
                self._reached = True
                if not whole:
                    return response
                with response:
                    return response.read()
            except urllib.error.HTTPError as answer:
                failure, passing = _refusal(answer), answer.code in _BUSY
                after = answer.headers.get("Retry-After", "")
                asked = min(float(after), deadline - time.monotonic()) if after.isdecimal() else 0
            except DROPPED as error:
                cause = getattr(error, "reason", error)
                if isinstance(cause, (BrokenPipeError, ConnectionResetError)) and body:
                    hint = "; is the job past the daemon's --max-body, or the token wrong?"
                else:
                    hint = ""
                failure = RequestFailed(None, f"no answer from {self.url}: {cause}{hint}")
                # A daemon that never answered is more likely a wrong address than a restart.
                lost = isinstance(cause, (ConnectionResetError, BrokenPipeError,
                                          http.client.IncompleteRead))
                passing = (self._reached or lost) and not isinstance(cause, ssl.SSLError)
            pause = next(waits, None) if passing else None
            if pause is None:
                raise failure
            time.sleep(max(pause, asked))

    def json(self, method: str, path: str, body: bytes | None = None,
             headers: Mapping[str, str] | None = None) -> dict[str, Any]:
        text = self.open(method, path, body, headers, whole=True)
        try:
            return dict(json.loads(text))
        except (ValueError, TypeError):
            raise RequestFailed(None, f"the answer from {self.url} is not assimd's") from None

    def events(self, path: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """The kind and data of each event. A stream that ends or is dropped is resumed."""
        headers: dict[str, str] = {}
        waits = pauses(self.retry_seconds)
        while True:
            with self.open("GET", path, headers=headers) as stream:
                try:
                    for event in _events(stream):
                        waits = pauses(self.retry_seconds)
                        if "id" in event:
                            headers["Last-Event-ID"] = event["id"]
                        if "data" in event:
                            yield event.get("event", ""), json.loads(event["data"])
                except DROPPED:
                    pass
            pause = next(waits, None)
            if pause is None:
                raise RequestFailed(None, f"the events at {path} keep breaking off")
            time.sleep(pause)
