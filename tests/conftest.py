"""Fixtures that put a job through the binary named by $ASSIMD."""
import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def assimd():
    """The path of the binary."""
    return str(Path(os.environ.get("ASSIMD", ROOT / "build/assimd")).resolve())


def _plain(value):
    return value.tolist()


@pytest.fixture
def invoke(assimd, tmp_path):
    """invoke(command, job, *flags, files={name: content}) gives the finished process.

    The job is a dict (NumPy values are fine), text or bytes. It is saved in tmp_path, beside the
    files. Other keywords go to subprocess.run.
    """
    def call(command, job, *flags, files=None, **keywords):
        if not isinstance(job, (str, bytes)):
            job = json.dumps(job, default=_plain)
        for name, content in {**(files or {}), "job.json": job}.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return subprocess.run([assimd, command, tmp_path / "job.json", *map(str, flags)],
                              capture_output=True, encoding="utf-8", timeout=120, **keywords)
    return call


@pytest.fixture
def run_job(invoke):
    """run_job(job, *flags, files=..., status=0) gives the result; status 3 is "not converged"."""
    def call(job, *flags, status=0, **keywords):
        process = invoke("run", job, *flags, **keywords)
        assert process.returncode == status, process.stderr or process.stdout[:2000]
        return json.loads(process.stdout)
    return call


@pytest.fixture
def refusal(invoke):
    """refusal(job, *flags, files=..., status=2) gives the message; status 1 is a failed run."""
    def call(job, *flags, status=2, **keywords):
        process = invoke("run", job, *flags, **keywords)
        assert (process.returncode, process.stdout[:2000]) == (status, ""), process.stderr
        return process.stderr
    return call


@pytest.fixture
def moments():
    """moments(result, name) gives a parameter's `value` and `std` alone."""
    return lambda result, name: {key: result["parameters"][name][key] for key in ("value", "std")}
