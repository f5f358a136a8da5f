"""Makes a data folder that every later version must open: make_stored_folder.py ASSIMD NEW_FOLDER.

Beside the database, answers.json holds what the daemon said of its jobs. Add a folder to stored/
whenever a stored format changes, and never remake one that is there.
"""
import json
import shutil
import sys
import tempfile
from pathlib import Path

from feed_support import WALK, Feed
from live_daemon import Daemon, eventually, multipart, tiny_job

KEY = {"Idempotency-Key": "kept"}
TABLE = "day,Höhe\n2001-02-03,3\n2001-02-04,8\n".encode()
PADDING = bytes(range(251)) * 300  # more than one chunk
FED = [2, 3, 1, 4]  # to the feed "walk"; the last is not in its estimate yet


def uploaded_job():
    """A constant with prior 1 +- 1, seen as 3 and 8: the analysis is 4."""
    stream = {"file": "gauge.csv", "time": "day", "values": "Höhe", "std": 1}
    job = tiny_job(name="Pegel ü", labels={"site": "a"}, observations=[stream],
                   window={"start": "2001-02-03", "unit": "days", "steps": 1},
                   output={"forecast_steps": 1})
    return multipart(job, {"gauge.csv": TABLE, "padding": PADDING})


def child_of(parent, value, **window):
    return tiny_job(background={"from_job": parent}, window={"steps": 1, **window},
                    observations=[{"steps": [1], "values": [value], "std": 1}])


def fill(daemon):
    body, headers = uploaded_job()
    ids = {"succeeded": daemon.post("/v1/jobs?wait=60", body, {**headers, **KEY}, 200).json["id"]}
    dated = {"start": "2001-02-04", "unit": "days"}
    ids["chained"] = daemon.solve(child_of(ids["succeeded"], 12, **dated))["id"]
    overflow = tiny_job(model={"type": "linear", "matrix": [[1e200]]}, window={"steps": 3})
    ids["failed"] = daemon.post("/v1/jobs?wait=60", overflow, expect=200).json["id"]
    ids["sweep"] = daemon.solve(tiny_job(sweep={"/observations/0/values": [5, 7]}))["id"]
    feed = Feed(daemon, "walk", {**WALK, "output": {"forecast_steps": 1}})
    for time, value in enumerate(FED[:-1]):
        feed.send({"t": time, "y": value})
    feed.get("/result")
    daemon.stop()
    daemon.start("--workers", 0)
    feed.send(f"t,y\n{len(FED) - 1},{FED[-1]}\n", "", 202)
    ids["queued sweep"] = daemon.submit(tiny_job(sweep={"/observations/0/values": [9, 11]}))
    ids["cancelled"] = daemon.cancel(daemon.submit(tiny_job()))["id"]
    ids["queued"] = daemon.submit(tiny_job(5, priority=2, timeout_seconds=600))
    ids["waiting"] = daemon.submit(child_of(ids["queued"], 9, start=0))
    ids["handed over"] = daemon.submit(child_of(ids["succeeded"], 20, **dated))
    eventually(lambda: len(daemon.query("SELECT 1 FROM blobs WHERE role = 'handover'")) == 2)
    return ids


def describe(daemon, job_id):
    path = f"/v1/jobs/{job_id}"
    answers = {"record": daemon.record(job_id), "request": daemon.get(f"{path}/request").json,
               **daemon.get(f"{path}/iterations").json, **daemon.get(f"{path}/files").json}
    if answers["record"]["finished_at"]:
        answers["events"] = [list(event) for event in daemon.events(job_id)]
    if answers["record"]["status"] == "succeeded":
        answers["result"] = daemon.get(f"{path}/result").json
        answers["csv"] = daemon.get(f"{path}/result?format=csv").body.decode()
    return answers


def main(assimd, folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        daemon = Daemon(assimd, Path(scratch))
        try:
            answers = {role: describe(daemon, job_id) for role, job_id in fill(daemon).items()}
        finally:
            daemon.stop()
        shutil.copyfile(daemon.data / "assimd.db", folder / "assimd.db")
    lines = [f"{json.dumps(role)}: {json.dumps(answer)}" for role, answer in answers.items()]
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
