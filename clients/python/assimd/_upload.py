"""The body of a submission: the job, and the files that it names."""
import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ._errors import below, invalid
from ._job import prepare

JobLike = Mapping[str, Any] | str | os.PathLike[str]
Files = Mapping[str, bytes | str | os.PathLike[str]]

# Below these, keys are the user's own words, and "file" means nothing.
_FREE_TEXT = re.compile(
    r"/labels|/model/(config|equations|define)|.*(?<!/model/inputs)/(where|select)"
    r"|.*/events(/\d+)?/(set|covariates)")
_SERIES_FILE = re.compile(r"/(observations(/\d+)?|model/inputs/[^/]*)/file")


def _named_files(value: Any, pointer: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and not _FREE_TEXT.fullmatch(pointer):
        for key, item in value.items():
            if (pointer and key == "file" and isinstance(item, (str, list))
                    or pointer == "/sweep" and key.endswith("/file")):
                names = item if isinstance(item, list) else [item]
                yield from ((below(pointer, key), name) for name in names if isinstance(name, str))
            else:
                yield from _named_files(item, below(pointer, key))
    elif isinstance(value, list):
        for i, item in enumerate(value):
            if isinstance(item, dict):
                yield from _named_files(item, f"{pointer}/{i}")


def _contents(job: Any, folder: Path, given: Files, of_feed: bool) -> dict[str, bytes]:
    """By base name, which is all that the daemon knows of a file."""
    contents: dict[str, bytes] = {}
    for pointer, name in _named_files(job, ""):
        base = re.split(r"[/\\]", name)[-1]
        if "\r" in base or "\n" in base:
            raise invalid(pointer, "a file's name has no line break")
        if of_feed and _SERIES_FILE.fullmatch(pointer) and not given.keys() & {name, base}:
            continue
        source = given.get(name, given.get(base, folder / name))
        try:
            content = source if isinstance(source, bytes) else Path(source).read_bytes()
        except OSError as error:
            raise invalid(pointer, f"cannot upload {name}: {error.strerror}") from error
        if contents.setdefault(base, content) != content:
            raise invalid(pointer, f"the job names two different files called {base}; rename one")
    used = {name for _, name in _named_files(job, "")} | contents.keys()
    if job is not None and given.keys() - used:
        raise invalid("", f"the job names no file {min(given.keys() - used)}")
    return contents


def encode(job: JobLike, files: Files, of_feed: bool = False) -> tuple[bytes, str]:
    """The body and its content type. A feed's rows are sent only if they are in `files`."""
    plain: Any
    if isinstance(job, Mapping):
        plain, folder = prepare(job), Path()
        text = json.dumps(plain, allow_nan=False, separators=(",", ":")).encode()
    else:
        text, folder = Path(job).read_bytes(), Path(job).parent
        try:
            plain = json.loads(text)
        except ValueError:  # the daemon says where
            plain = None
    contents = _contents(plain, folder, files, of_feed)
    return multipart(text, contents) if contents else (text, "application/json")


def multipart(job: bytes | None, contents: Mapping[str, bytes]) -> tuple[bytes, str]:
    boundary = secrets.token_hex(20)
    parts = [] if job is None else [('name="job"', job)]
    parts += [('name="file"; filename="' + name.replace('"', '\\"') + '"', content)
              for name, content in contents.items()]
    pieces = []
    for names, content in parts:
        pieces += [f"--{boundary}\r\nContent-Disposition: form-data; {names}\r\n\r\n".encode(),
                   content, b"\r\n"]
    return (b"".join([*pieces, f"--{boundary}--\r\n".encode()]),
            f"multipart/form-data; boundary={boundary}")
