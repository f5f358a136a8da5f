"""Plugins that are programs, against the same models written as equations."""
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "schemas/examples/plugins"
SHELL = '#!/bin/sh\nread -r _\necho \'{"states": {"x": 2}, "timeout": 1}\'\n'
PYTHON = f"""#!{sys.executable}
import os, sys
sys.path.insert(0, {str(ROOT / "clients/python")!r})
import numpy as np
from assimd.plugin import Reject, serve
"""


@pytest.fixture
def program(tmp_path):
    """program(text) installs the plugin "model", and gives the flags that let a job find it."""
    def install(text):
        (tmp_path / "model").write_text(text)
        (tmp_path / "model").chmod(0o755)
        return "--plugins", tmp_path
    return install


def job_of(method, **model):
    return {"model": {"type": "plugin", "name": "model", **model}, "window": {"steps": 3},
            "background": {"mean": 1, "std": 1}, "method": method,
            "observations": [{"of": "sum(x)", "values": [1, 2, 3, 2], "std": 1}]}


def test_the_shell_example(run_job):
    job = json.loads((EXAMPLES / "cooling.json").read_text())
    result = run_job(job, "--plugins", EXAMPLES)
    job["model"] = {"type": "map", "states": ["T"], "parameters": job["model"]["parameters"],
                    "equations": {"T": "20 + (T - 20)*exp(-rate)"}}
    assert result["parameters"]["rate"]["value"] == pytest.approx(
        run_job(job)["parameters"]["rate"]["value"], rel=1e-6)


def test_members_run_side_by_side_with_the_same_result(run_job, program, tmp_path):
    flags = program(PYTHON + """
def step(state, p, time, dt):
    print("chatter" * 20000)
    return {"x": p["a"] * np.roll(state["x"], 1, 1) + time * dt, "y": state["y"] + 1}
serve(step, {"x": (100, 90), "y": ()}, {"a": 0.9},
      configure=lambda folder: open(f"{folder}/{os.getpid()}.pid", "w"))
""")
    parameters = {"a": {"value": 0.8, "std": 0.1}}
    job = job_of({"name": "etkf", "members": 7}, config=str(tmp_path), parameters=parameters)
    result = run_job(job, *flags, "--threads", 3)
    started = [int(path.stem) for path in tmp_path.glob("*.pid")]
    assert len(started) == 3 and not any(os.path.exists(f"/proc/{pid}") for pid in started)
    job["model"] = {"type": "map", "parameters": parameters,
                    "states": [{"name": "x", "size": [100, 90], "boundary": "periodic"}, "y"],
                    "equations": {"x": "a*x[i,j-1] + t", "y": "y + 1"}}
    np.testing.assert_allclose(result["analysis"]["mean"], run_job(job)["analysis"]["mean"],
                               rtol=1e-6, atol=1e-8)


def test_a_rejected_state_only_shortens_a_step(run_job, program, tmp_path):
    flags = program(PYTHON + f"""
def step(state, p, time, dt):
    if state["x"][0] > 4:
        open({str(tmp_path / "rejected")!r}, "w")
        raise Reject
    return {{"x": np.exp(state["x"])}}
serve(step, {{"x": 1}})
""")
    job = {**job_of({"name": "4dvar", "first_guess": "background"}), "window": {"steps": 1},
           "background": {"mean": 0, "std": 100},
           "observations": [{"first": 1, "values": [20], "std": 0.1}]}
    assert run_job(job, *flags)["analysis"]["mean"][0] == [pytest.approx(np.log(20))]
    assert (tmp_path / "rejected").exists()


@pytest.mark.parametrize("method", ["4dvar", "etkf"])
@pytest.mark.parametrize("fault, message", [
    ("exit 7", "exited with status 7"), ("kill -SEGV $$", "signal 11"),
    ("exec sleep 30", "no answer within its timeout of 1 s"),
    ("printf 'Hello\\033[1m\\377\\n'", 'answered "Hello [1m " in place of ok'),
    ("echo ok; echo 1 2 3", "3 numbers for a state of 2"),
    ("echo ok; echo 1 2x", '"2x" in place of a number'),
    ("printf 'ok\\n1 2\\nok\\n3 4\\n'", 'wrote "ok" after its answer'),
    ("exec cat /dev/zero", "a line with no end")])
def test_a_fault_fails_the_job_with_the_last_words(refusal, program, method, fault, message):
    flags = program(SHELL + f"""n=0
while read -r _ && read -r x; do
  n=$((n + 1))
  if [ $n = 9 ]; then echo "out of fuel" >&2; {fault}; else echo ok; echo "$x"; fi
done""")
    text = refusal(job_of(method), *flags, status=1)
    assert message in text and "its last words: out of fuel" in text


def test_an_exception_is_no_rejected_step(refusal, program):
    flags = program(PYTHON + "serve(lambda state, p, time, dt: 1 / 0, {'x': 2})")
    assert "ZeroDivisionError" in refusal(job_of("4dvar"), *flags, status=1)


@pytest.mark.parametrize("text, message", [
    ("#!/bin/sh\necho 'no licence' >&2", "exited with status 0; its last words: no licence"),
    ('#!/bin/sh\necho \'{"error": "no grid"}\'', "refused to open: no grid"),
    ("#!/bin/sh\necho Welcome", "must first write a line of JSON"),
    ('#!/bin/sh\necho \'{"states": {"x": [1e9, 1e9]}}\'', "whole sizes"),
    ('#!/bin/sh\necho \'{"states": {}}\'', "at least one variable"),
    ("no program", "cannot be started")])
def test_a_program_that_does_not_open_is_refused(refusal, program, text, message):
    assert message in refusal(job_of("4dvar"), *program(text))


def test_only_an_executable_in_the_folder_is_run(refusal, program, tmp_path):
    flags = program(SHELL)
    assert "letters" in refusal(job_of("4dvar", name=f"../{tmp_path.name}/model"), *flags)
    assert 'the nearest is "model"' in refusal(job_of("4dvar", name="modle"), *flags)
    (tmp_path / "model").chmod(0o644)
    assert "not executable" in refusal(job_of("4dvar"), *flags)


def test_the_job_gives_a_variable_its_grid_and_mask(run_job, refusal, program):
    flags = program(PYTHON + """
def step(state, p, time, dt):
    assert state["x"][0, 1] == 0
    return {"x": state["x"] + [[1, np.nan, 1], [1, 1, 1]]}
serve(step, {"x": (2, 3)})
""")
    sea = xarray.Dataset({"sst": (("y", "x"), [[1, np.nan, 1], [1, 1, 1]])},
                         {"y": [0, 1], "x": [0, 1, 5]}).to_netcdf()
    states = [{"name": "x", "grid": {"file": "sea.nc", "variable": "sst"}}]
    job = {**job_of("etkf", states=states), "background": {"mean": 1, "std": 0}}
    result = run_job(job, *flags, files={"sea.nc": sea})
    assert result["analysis"]["mean"][-1] == [4, None, 4, 4, 4, 4]
    assert "another shape" in refusal(job_of("etkf", states=[{"name": "x", "size": [3, 2]}]),
                                      *flags)
    assert 'no variable "y"' in refusal(job_of("etkf", states=["y"]), *flags)
