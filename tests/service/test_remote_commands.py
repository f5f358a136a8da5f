"""assimd submit, watch, result, jobs and cancel, against a real daemon."""
import json
import os
import pty
import re
import subprocess
import termios

import pytest
from flaky_proxy import cut_streams, flaky_proxy
from live_daemon import ROOT, endless_job, example, tiny_job

HOSTILE = "a\x1b[2Jb\x9b\u202e\nc"


def short_job(iterations):
    job = endless_job()
    job["method"]["max_iterations"] = iterations
    return job


@pytest.fixture
def cli(assimd, daemon, tmp_path):
    def call(*words, job=None, status=0, **variables):
        process = subprocess.run(
            [assimd, *map(str, words)], input=job and json.dumps(job), capture_output=True,
            text=True, timeout=60, cwd=tmp_path,
            env={**os.environ, "ASSIMD_URL": daemon.url, **variables})
        assert process.returncode == status, process.stderr
        assert status != 2 or process.stdout == ""
        return process
    return call


def on_terminal(*command, columns=80):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, columns))
    process = subprocess.Popen(command, stdout=terminal, stderr=terminal,
                               env={**os.environ, "TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as output, pytest.raises(OSError):
        while True:
            shown += output.read(4096)
    return process.wait(), shown.decode()


def reading(*files):
    return tiny_job(observations=[{"file": name, "values": "y", "std": 1} for name in files])


def test_submit_uploads_the_files_that_the_job_names(cli, tmp_path):
    (tmp_path / "in/data").mkdir(parents=True)
    (tmp_path / 'in/data/a "é".csv').write_text("y\n4\n")
    job = {**reading('data/a "é".csv', './data/a "é".csv'), "labels": {"file": "none.csv"}}
    (tmp_path / "in/job.json").write_text(json.dumps(job))
    job_id = cli("submit", "in/job.json").stdout.strip()
    assert json.loads(cli("result", job_id).stdout)["analysis"]["mean"] == [[pytest.approx(3)]]
    assert cli("result", job_id, "-o", "out.csv").stdout == ""
    assert (tmp_path / "out.csv").read_text() == cli("run", "in/job.json", "--format=csv").stdout


def test_bad_jobs_and_usage_exit_with_2(cli, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "y.csv").write_text("y\n4\n")
    (tmp_path / "broken.json").write_text("{\n,")
    for words, job, expected in [
            (["submit", "-"], tiny_job(windw=1), "/windw: unknown key"),
            (["submit", "-"], reading("gone.csv"), "/observations/0/file: cannot upload"),
            (["submit", "-"], reading("a/y.csv", "b/y.csv"), "/observations/1/file"),
            (["submit", "broken.json"], None, "line 2"),
            (["watch", "../x"], None, "not a job's id"),
            (["watch"], None, "name one job"),
            (["result", "nosuchjob"], None, "no"),
            (["result", "x", "-o", "gone/x.json"], None, "cannot write"),
            (["jobs", "--watch"], None, "unknown option --watch"),
            (["jobs", "--status", "odd"], None, "status"),
            (["jobs", "--limit", "0"], None, "--limit"),
            (["jobs", "--url", "ftp://127.0.0.1"], None, "--url")]:
        assert expected in cli(*words, job=job, status=2).stderr


def test_the_exit_status_follows_the_job(cli, daemon):
    watched = cli("submit", "-", "--watch", job=short_job(2), status=3)
    assert "DID NOT CONVERGE" in watched.stderr and "\x1b" not in watched.stderr
    job_id = watched.stdout.strip()
    assert json.loads(cli("result", job_id, status=3).stdout)["converged"] is False
    assert re.search(f"{job_id} +unconverged", cli("jobs").stdout)
    cli("cancel", job_id, status=1)
    job_id = daemon.submit(endless_job())
    cli("cancel", job_id)
    assert "was cancelled" in cli("watch", job_id, status=1).stderr
    assert cli("result", job_id, status=1).stdout == ""


def test_watch_resumes_with_no_gap_and_no_repeat(cli, daemon):
    job_id = daemon.submit(short_job(40))
    with flaky_proxy(daemon, cut_streams) as (url, heads):
        lines = cli("watch", job_id, "--format", "json", "--url", url, status=3).stdout
    assert sum("Last-Event-ID" in head for head in heads) >= 2
    assert [json.loads(line) for line in lines.splitlines()] == [
        {"event": kind, "data": data} for number, kind, data in daemon.events(job_id) if number]


def test_a_broken_download_keeps_the_old_file(cli, daemon, tmp_path):
    job_id = daemon.solve(example("nile"))["id"]
    (tmp_path / "out.json").write_text("old")
    with flaky_proxy(daemon, lambda head, _: 900 if "/result" in head else None) as (url, _):
        cli("result", job_id, "-o", "out.json", "--url", url, status=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_jobs_filters_and_keeps_names_harmless(cli, daemon):
    ids = [daemon.submit(tiny_job(name=HOSTILE, labels={"k": "a&b c"})) for _ in range(3)]
    listed = cli("jobs", "--label", "k:a&b c", "--limit", 2)
    assert [line.split()[0] for line in listed.stdout.splitlines()] == ["ID", ids[2], ids[1]]
    assert listed.stdout.endswith("a?[2Jb???c\n") and "older" in listed.stderr
    assert json.loads(cli("jobs", "--format", "json", "--limit", 1).stdout)["name"] == HOSTILE


def test_tokens_and_proxies(cli, start_daemon, tmp_path):
    (tmp_path / "token").write_text("a-token-of-some-length\n")
    guarded = start_daemon("--token-file", tmp_path / "token")
    url = ["--url", guarded.url + "/"]
    assert "ASSIMD_TOKEN" in cli("jobs", *url, status=2).stderr
    cli("jobs", *url, "--token-file", "token", ASSIMD_TOKEN="wrong")
    cli("jobs", *url, ASSIMD_TOKEN_FILE="token")
    assert "one line" in cli("jobs", *url, ASSIMD_TOKEN="a\nb", status=2).stderr
    with flaky_proxy(guarded, lambda *_: b"") as (proxy, heads):
        cli("jobs", *url, ASSIMD_TOKEN="a-token-of-some-length", http_proxy=proxy, no_proxy="",
            NO_PROXY="")
    assert heads == []
    guarded.stop()
    assert "no daemon answers" in cli("jobs", *url, status=1).stderr


def test_a_terminal_gets_a_bar_and_a_summary(assimd, daemon, tmp_path):
    job = tmp_path / "job.json"
    job.write_text(json.dumps({**example("outbreak"), "name": HOSTILE}))
    status, shown = on_terminal(assimd, "run", job, "-o", tmp_path / "out.json", columns=40)
    *bars, summary = shown.split("\r\x1b[K")[1:]
    assert status == 0 and bars and all(re.fullmatch(r"\[[#.]{16}\] iter.{16}", b) for b in bars)
    beta = json.loads((tmp_path / "out.json").read_text())["parameters"]["beta"]
    line = f"beta = {beta['value']:.6g} +/- {beta['std']:.3g}"
    assert summary.startswith("a?[2Jb???c: converged") and line in summary
    status, shown = on_terminal(assimd, "submit", job, "--watch", "--url", daemon.url)
    assert status == 0 and "a?[2Jb???c: converged" in shown and line in shown
    job_id = daemon.submit(endless_job(timeout_seconds=0.7))
    status, shown = on_terminal(assimd, "watch", job_id, "--url", daemon.url)
    assert status == 1 and "] iteration" in shown and f"\x1b[Kassimd: job {job_id} failed" in shown


def test_libcurl_is_not_linked(assimd):
    libraries = subprocess.check_output(["ldd", assimd], text=True)
    assert "libuv" in libraries and "libcurl" not in libraries


def test_the_man_page_names_every_command_and_flag(cli):
    page = (ROOT / "deploy/assimd.1").read_text().replace("\\-", "-")
    commands = re.findall(r"^  (\w+) ", cli("--help").stdout, re.M)
    assert {"run", "serve", "submit"} <= set(commands)
    for command in commands:
        assert re.search(rf'^\.SS "?assimd {command}\b', page, re.M), command
        for flag in re.findall(r"--[a-z][a-z-]*", cli(command, "--help").stdout):
            assert re.search(rf"{flag}(?![a-z-])", page), f"deploy/assimd.1 lacks {flag}"
