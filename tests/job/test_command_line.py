"""`assimd run` and `assimd check`: flags, exit status, and what is left behind."""
import json
import os
import pty
import signal
import subprocess

import pytest
from job_support import LINEAR, RING, assert_same_analysis, changed

CHAOTIC = {"model": {"type": "lorenz63"}, "window": {"dt": 0.05, "steps": 20},
           "background": {"std": 2}, "observations": {"of": "x", "std": 1}, "twin": {"start": 5}}
OVERFLOWING = changed(CHAOTIC, {"/window/dt": 50})
ENDLESS = changed(CHAOTIC, {"/twin/spin_up": 10**12})


def call(*command, **keywords):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **keywords)


def test_help_and_version(assimd):
    assert call(assimd, "--version").stdout.startswith("assimd 1.")
    assert "check" in call(assimd, "--help").stdout
    assert "--memory" in call(assimd, "run", "--help").stdout
    assert call(assimd, "help", "check").stdout == call(assimd, "check", "-h").stdout != ""


@pytest.mark.parametrize("arguments, words", [
    ([], "Usage"), (["rnu"], 'nearest is "run"'), (["run"], "name one job"),
    (["run", "a", "b"], "name one job"), (["run", "absent.json"], "No such file"),
    (["run", "-", "--fast"], "unknown option --fast"), (["run", "-", "-o"], "must follow -o"),
    (["run", "-", "--format", "xml"], "json, csv or netcdf"),
    (["run", "-", "--memory", "lots"], "such as 500M"), (["run", "-", "--threads", "0"], "from 1"),
    (["run", "-", "-o", "absent/out.json"], "cannot write"), (["check", "-", "-o", "x"], "prints"),
])
def test_bad_usage(assimd, tmp_path, arguments, words):
    process = call(assimd, *arguments, cwd=tmp_path, input=json.dumps(LINEAR))
    assert (process.returncode, process.stdout) == (2, "") and words in process.stderr


def test_standard_input_and_a_quiet_standard_error(assimd, run_job):
    process = call(assimd, "run", "-", input=json.dumps(LINEAR))
    assert (process.returncode, process.stderr) == (0, "")
    assert_same_analysis(json.loads(process.stdout), run_job(LINEAR))


def test_not_converged_still_gives_a_result(run_job):
    job = {**CHAOTIC, "method": {"max_iterations": 1, "first_guess": "background"}}
    result = run_job(job, status=3)
    assert not result["converged"] and any("not converge" in text for text in result["warnings"])


def test_a_flag_overrides_its_variable(run_job, refusal):
    environment = {**os.environ, "ASSIMD_MEMORY": "1KiB"}
    assert "memory" in refusal(LINEAR, env=environment)
    assert run_job(LINEAR, "--memory", "0.5G", env=environment)["converged"]


def test_output_is_replaced_only_by_a_result(invoke, tmp_path):
    target, link = tmp_path / "kept", tmp_path / "out.csv"
    target.write_text("earlier")
    target.chmod(0o640)
    link.symlink_to(target)
    assert invoke("run", OVERFLOWING, "-o", link).returncode == 1
    assert target.read_text() == "earlier"
    process = invoke("run", LINEAR, "-o", link)
    assert (process.returncode, process.stdout) == (0, "")
    assert target.read_text() == invoke("run", LINEAR, "--format", "csv").stdout
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640
    assert sorted(os.listdir(tmp_path)) == ["job.json", "kept", "out.csv"]


def test_a_large_result_is_spooled_to_tmpdir(run_job, refusal, tmp_path):
    job = changed(RING, {"/model/size": 200, "/window": {"dt": 0.001, "steps": 1000},
                         "/background": {"mean": 8, "std": 0}, "/output": {"std": False},
                         "/observations": {"of": "x[0]", "values": 8, "std": 1}})
    result = run_job(job, env={**os.environ, "TMPDIR": str(tmp_path)})
    assert result["analysis"]["mean"] == [[8] * 200] * 1001
    assert os.listdir(tmp_path) == ["job.json"]
    assert "TMPDIR" in refusal(job, status=1, env={**os.environ, "TMPDIR": str(tmp_path / "no")})


def test_timeout(refusal):
    assert "timeout" in refusal({**ENDLESS, "timeout_seconds": 0.05}, status=1)


def test_progress_shows_on_a_terminal_and_interrupt_cancels(assimd, tmp_path):
    job = changed(CHAOTIC, {"/model/substeps": 100, "/output": {"forecast_steps": 10**9}})
    (tmp_path / "job.json").write_text(json.dumps(job))
    screen, terminal = pty.openpty()
    process = subprocess.Popen([assimd, "run", "job.json", "-o", "out.json"], cwd=tmp_path,
                               stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert b"iteration" in shown.read(200)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
        assert b"cancelled" in shown.read(4096)
    assert os.listdir(tmp_path) == ["job.json"]


def test_check_sizes_a_job(invoke):
    job = changed(CHAOTIC, {"/model/parameters": {"rho": {"value": 28, "std": 1}}, "/name": "n"})
    report = json.loads(invoke("check", job, "--format", "json").stdout)
    sizes = [report[key] for key in ("state_size", "steps", "observations", "estimated_parameters")]
    assert sizes == [3, 20, 21, 1] and report["memory_bytes"] > report["solver_bytes"] > 0
    assert [(entry["pointer"], entry["passed"]) for entry in report["derivatives"]] == [
        ("/model", True), ("/observations/0", True)]
    text = invoke("check", job)
    assert text.returncode == 0 and "MB" in text.stdout and "adjoint error" in text.stdout


def test_check_takes_a_chained_job_and_refuses_a_bad_one(invoke):
    assert "abc" in invoke("check", {**LINEAR, "background": {"from_job": "abc"}}).stdout
    process = invoke("check", changed(LINEAR, {"/window/steps": -1}))
    assert (process.returncode, process.stdout) == (2, "") and "/window/steps" in process.stderr
