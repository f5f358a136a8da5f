"""Reads a file through a job that does nothing else with it."""
import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

SCHEMA = Draft202012Validator(
    json.loads((Path(__file__).resolve().parents[2] / "schemas/job.json").read_text()))


def file_job(window=None, **stream):
    """The stream has the columns t and y, unless it says otherwise; None leaves a key out."""
    stream = {"file": "data", "time": "t", "values": "y", "std": 1e9, **stream}
    return {"model": {"type": "ode", "states": "x", "equations": {"x": "0"}},
            "window": {"steps": 200, **(window or {})}, "background": {"mean": 0, "std": 1},
            "observations": {key: value for key, value in stream.items() if value is not None}}


@pytest.fixture
def read(run_job):
    """read(content, window, warns=words, **keys) gives the rows as (time, value).

    The file has one warning, with those words, or else none.
    """
    def call(content, window=None, warns=None, **stream):
        job = file_job(window, **stream)
        SCHEMA.validate(job)
        result = run_job(job, files={"data": content})
        warnings = [text for text in result["warnings"] if text.startswith("data")]
        assert [warns in text for text in warnings] == [True] if warns else warnings == [], warnings
        rows = result["observations"][0]
        return [(round(time, 7), value) for time, value in zip(rows["time"], rows["value"])]
    return call


@pytest.fixture
def refuse(refusal):
    """refuse(content, window, *flags, **keys) gives the message."""
    def call(content, window=None, *flags, **stream):
        return refusal(file_job(window, **stream), *flags, files={"data": content})
    return call
