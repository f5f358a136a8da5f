from typing import Any, NamedTuple


class Error(Exception):
    """The base of this package's exceptions."""


class Fault(NamedTuple):
    """What is wrong at one JSON pointer of a job."""
    pointer: str
    detail: str


class InvalidJob(Error, ValueError):
    """A job was refused, here or by the daemon."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__(faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(f"{at}: {detail}" if at else detail for at, detail in self.faults)


class RequestFailed(Error):
    """The daemon gave an HTTP error, or no answer: `status` is then None."""

    def __init__(self, status: int | None, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})" if self.status else self.detail


class JobFailed(Error):
    """A job failed or was cancelled, and has no result."""

    def __init__(self, record: dict[str, Any]) -> None:
        super().__init__(record)
        self.record = record

    def __str__(self) -> str:
        ending = "was cancelled" if self.record["status"] == "cancelled" else "failed"
        cause = f": {self.record['error']}" if self.record.get("error") else ""
        return f"job {self.record['id']} {ending}{cause}"


class ResultWarning(UserWarning):
    """One of a result's warnings, such as that the method did not converge."""


def invalid(pointer: str, detail: str) -> InvalidJob:
    return InvalidJob([Fault(pointer, detail)])


def below(pointer: str, key: object) -> str:
    return f"{pointer}/{str(key).replace('~', '~0').replace('/', '~1')}"
