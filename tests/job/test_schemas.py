"""The schemas, the examples and the binary agree."""
import json
import subprocess
import sys

import pytest
from job_support import JOB_SCHEMA, LINEAR, RESULT_SCHEMA, ROOT

EXAMPLES = sorted((ROOT / "schemas/examples").glob("*.json"))


def output_of(*command, **keywords):
    return subprocess.run(command, capture_output=True, check=True, text=True, **keywords).stdout


@pytest.mark.parametrize("validator", [JOB_SCHEMA, RESULT_SCHEMA], ids=["job", "result"])
def test_schema_is_valid(validator):
    validator.check_schema(validator.schema)


def test_job_schema_is_current(assimd):
    fresh = output_of(sys.executable, ROOT / "scripts/job_schema.py",
                      input=output_of(assimd, "capabilities"))
    current = json.loads(fresh) == JOB_SCHEMA.schema
    assert current, "the models or methods have changed: run `make schemas`"


def trimmed(value):
    """The ends of each long list: the validator takes microseconds for every number."""
    if isinstance(value, dict):
        return {key: trimmed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [trimmed(item) for item in (value if len(value) < 9 else value[:4] + value[-4:])]
    return value


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs_as_it_is(assimd, path):
    JOB_SCHEMA.validate(json.loads(path.read_text()))
    output_of(assimd, "check", path)
    RESULT_SCHEMA.validate(trimmed(json.loads(output_of(assimd, "run", path))))


def test_the_manuals_jobs_run(run_job):
    text = (ROOT / "docs/job-format.md").read_text()
    jobs = [block.split("```")[0] for block in text.split("```json\n")[1:]]
    assert jobs
    for job in jobs:
        JOB_SCHEMA.validate(json.loads(job))
        assert run_job(job)["converged"]


def test_every_method_gives_a_valid_result(assimd, invoke):
    solved = []
    for method in json.loads(output_of(assimd, "capabilities"))["methods"]:
        job = {**LINEAR, "method": method["name"], "model_error": {"std": 0.5},
               "output": {"forecast_steps": 2}}
        if "no_background_error" in method["takes"]:
            job["background"] = {"mean": 0}
            del job["model_error"]
        process = invoke("run", job)
        if process.returncode == 2:
            assert process.stderr.startswith(("assimd: /method", "assimd: /model_error"))
            continue
        JOB_SCHEMA.validate(job)
        RESULT_SCHEMA.validate(json.loads(process.stdout))
        solved.append(method["name"])
    assert "4dvar" in solved


def test_the_result_schema_refuses_a_stray_key(run_job):
    result = run_job(LINEAR)
    assert RESULT_SCHEMA.is_valid(result)
    assert not RESULT_SCHEMA.is_valid({**result, "handover": {}})
