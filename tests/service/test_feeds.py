"""A feed equals one job over all its rows, however they came."""
import gzip
import itertools
import json
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from feed_support import TANK, WALK, Feed, as_files, changed, tank_rows, walk_filter
from live_daemon import Daemon, endless_job, eventually, faulty_job, multipart, read_events

NAMES = (f"feed-{number}" for number in itertools.count())


@pytest.fixture
def new_feed(daemon):
    return lambda job, **options: Feed(daemon, next(NAMES), job, **options)


def in_batches(rows, seed):
    """Some rows late, some twice, and some first with a wrong value."""
    draw = random.Random(seed)
    order = sorted(range(len(rows)), key=lambda i: i + (draw.random() < 0.2) * draw.randrange(30))
    sent = []
    for row in (rows[i] for i in order):
        if draw.random() < 0.15:
            sent.insert(max(0, len(sent) - draw.randrange(5)), (*row[:2], 2.5))
        sent += [row] * draw.choice([1, 1, 1, 2])
    while sent:
        size = draw.choice([1, 1, 2, 7])
        yield sent[:size]
        sent = sent[size:]


def tank_with(**input_keys):
    job = changed(TANK)
    job["model"]["inputs"]["rain"].update(input_keys)
    return job


FIXED = {**TANK["model"], "parameters": {"k": 0.3}}
RESUMED = {
    "kalman_filter": TANK,
    "linear input": tank_with(interpolation="linear"),
    "delay": changed(TANK, model={**TANK["model"],
                                  "equations": {"level": "rain(t - 2) - k*level"}}),
    "snap": changed(TANK, observations=[{**TANK["observations"][0], "snap": True}]),
    "smoother": changed(TANK, method={"name": "kalman_smoother", "inflation": 1.05}),
    "events": changed(TANK, model={**TANK["model"], "integrator": "adaptive", "events": [
        {"time": list(range(1, 37)), "set": {"level": "level + 0.2"}},
        {"when": "level > 3.4", "set": {"level": "level - 0.3"}}]}),
    "3dvar": changed(TANK, model=FIXED, method="3dvar"),
    "cycle": changed(TANK, model=FIXED, method="4dvar", cycle={"steps": 4, "shift": 1}),
    "enkf": changed(TANK, method={"name": "enkf", "members": 12, "seed": 3}),
    "enks": changed(TANK, method={"name": "enks", "members": 8, "lag": 3}),
    "etkf": changed(TANK, method={"name": "etkf", "members": 8, "rotate": True}),
}
AFRESH = {
    "/method": changed(TANK, method="4dvar"),
    "/observations/0/estimate": changed(
        TANK, observations=[{**TANK["observations"][0], "estimate": True}]),
    "/model/parameters/k": changed(TANK, method="3dvar"),
    "/observations/0/aggregate": changed(
        TANK, observations=[{**TANK["observations"][0], "aggregate": "mean"}]),
    "/window": changed(TANK, window={"start": 0}, model_error=None),
}


@pytest.mark.parametrize("name", [*RESUMED, *AFRESH])
def test_any_batches_equal_one_job(new_feed, name):
    feed, rows = new_feed({**RESUMED, **AFRESH}[name]), tank_rows()
    assert [text.split(":")[0] for text in feed.created["warnings"]] == [name] * (name in AFRESH)
    for batch in in_batches(rows, name):
        feed.post(batch, expect=None)
    feed.check(rows, rtol=1e-6 if name == "cycle" else 1e-9)
    assert feed.get()["rows"] == len(rows)
    for time in 30, 31, 32, 33, 34, 35:
        rows += [("gauge.csv", time, 3), ("rain.csv", time, 1)]
        feed.post(rows[-2:])
    feed.check(rows, rtol=1e-6 if name == "cycle" else 1e-9)
    assert (feed.get("/latest")["analysis"]["time"][0] > 0) == (name in RESUMED)
    assert not any("previous job" in text for text in feed.get("/latest")["warnings"])


@pytest.mark.parametrize("remote", [False, True])
def test_posts_at_once_with_a_kill_between(daemon, start_daemon, cluster, remote):
    if remote:
        broker = cluster.broker()
        own = cluster.daemon(broker.url)
        cluster.worker(broker.url)
    else:
        own = start_daemon()
        own.restart = own.start
    feed, rows = Feed(own, "tank", TANK), tank_rows(150)
    for part in rows[:70], rows[70:140], rows[140:]:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda row: feed.post([row], None, 202), part))
        own.kill()
        own.restart()
    feed.check(rows, daemon)


def test_a_particle_filter_follows_the_exact_one(new_feed):
    feed = new_feed(changed(WALK, method={"name": "particle_filter", "members": 20000}))
    values = [1, 2, 0, 1, 3, 2]
    for t, y in enumerate(values):
        estimate = feed.send({"t": t, "y": y})["estimate"]
    assert estimate["mean"] + estimate["std"] == pytest.approx(walk_filter(values), abs=0.04)
    assert feed.get("/latest")["analysis"]["time"] == [4, 5]


def test_a_moving_window_tracks_a_chaotic_model(daemon, new_feed):
    job = {"model": {"type": "lorenz63"}, "window": {"start": 0, "dt": 0.02},
           "background": {"mean": [1, 1, 20], "std": 2}, "cycle": {"steps": 20, "shift": 10}}
    twin = daemon.solve({**job, "window": {"dt": 0.02, "steps": 1000}, "twin": {"seed": 1},
                         "observations": [{"every": 10, "std": 1}]})["result"]
    feed = new_feed({**job, "observations": [
        {"file": "y.csv", "time": "t", "values": ["x", "y", "z"], "std": 1}]})
    errors = []
    for k, row in enumerate(np.reshape(twin["observations"][0]["value"], (-1, 3))):
        estimate = feed.send({"t": k / 5, **dict(zip("xyz", row))})["estimate"]
        errors.append(np.subtract(estimate["mean"], twin["twin"]["truth"][10 * k]))
    assert np.mean(np.square(errors).mean(axis=1) ** 0.5) < 1.25 * twin["twin"]["rmse"] < 1


def test_a_large_batch_leaves_few_states_and_a_late_row_reruns_little(daemon, new_feed):
    feed = new_feed(changed(WALK, feed={"horizon": 500}))
    values = np.random.default_rng(0).normal(size=5000).cumsum().round(2)
    feed.post([("y.csv", t, y) for t, y in enumerate(values)])
    for late in 3, 200, 40:
        values[-late] += 1
        record = feed.post([("y.csv", 5000 - late, values[-late])])
        assert record["received"]["corrected"] == 1
        assert record["estimate"]["mean"] + record["estimate"]["std"] == \
            pytest.approx(walk_filter(values), rel=1e-12)
        assert len(feed.get("/latest")["analysis"]["time"]) <= 66
    assert daemon.query("SELECT count(*) FROM feed_states JOIN feeds ON feed = serial"
                        " WHERE name = ?", record["name"])[0][0] < 25
    refusal = feed.post([("y.csv", 5000, 0), ("y.csv", 4400, 1e3)], expect=422)["detail"]
    assert "y.csv, line 3" in refusal and "4400" in refusal and "horizon of 500" in refusal
    assert feed.post([("y.csv", 7, values[7])])["received"]["repeated"] == 1
    assert feed.get()["rows"] == 5000


def test_rows_come_as_csv_or_json_in_a_dated_window(new_feed):
    stream = {"of": "x", "file": "logs/my log.csv", "time": "at", "values": "y", "std": "s",
              "where": {"site": "a"}, "decimal": ","}
    feed = new_feed(changed(WALK, window={"start": "2024-03-01", "unit": "hours"},
                            model={"type": "map", "states": ["x"], "equations": {"x": "x + t"}},
                            observations=[stream]), headers={"my log.csv": "at;site;y;s"})

    def row(hour, y):
        return {"at": f"2024-03-01T0{hour}:00Z", "site": "a", "y": y, "s": 0.5}
    feed.send("at;site;y;s\n2024-03-01 01:00;a;1,5;0,5\n2024-03-01 01:00;b;9;1\n")
    feed.send(row(2, 2.5))
    feed.send([row(3, None), row(4, 7.25)], "?wait=60&file=my%20log.csv")
    feed.send({"my log.csv": [row(5, 11)]})
    record = feed.send("at;site;y;s\n2024-03-01 09:00;b;9;1\n")
    assert "no stream" in record["received"]["warnings"][0]
    record = feed.send(gzip.compress(b"at;site;y;s\n2024-03-01 06:00;a;16;0,5\n"))
    assert record["estimate"]["date"] == "2024-03-01T06:00:00Z"
    feed.check([("my log.csv", f"2024-03-01 0{hour}:00;a;{y};0") + ("5",)
                for hour, y in [(1, "1,5"), (2, "2,5"), (4, "7,25"), (5, 11), (6, 16)]])
    csv = feed.daemon.get(f"{feed.path}/result?format=csv")
    part = feed.daemon.get(f"{feed.path}/result?format=csv", {"Range": "bytes=5-"}, 206)
    assert csv.body.startswith(b"time,date,phase,x") and part.body == csv.body[5:]
    feed.daemon.get(f"{feed.path}/result?format=csv", {"If-None-Match": csv.headers["ETag"]}, 304)
    feed.send(row(7, 22))
    feed.daemon.get(f"{feed.path}/result?format=csv", {"If-None-Match": csv.headers["ETag"]}, 200)


def test_covariates_expressions_and_censored_values(new_feed):
    stream = {"of": "gain*x", "file": "y.csv", "time": "t", "values": "y",
              "covariates": {"gain": "g"}, "std": "0.1 + 0.2*gain"}
    job = changed(WALK, model={"type": "map", "states": ["x"], "equations": {"x": "0.9*x"}},
                  observations=[stream], method="4dvar", cycle={"steps": 50})
    feed = new_feed(job, headers={"y.csv": "t,y,g"})
    rows = [("y.csv", t, "<0.5" if t == 3 else t % 3, 1 + t % 2) for t in range(8)]
    for row in rows:
        feed.post([row])
    feed.check(rows)


@pytest.mark.parametrize("body, words", [
    ("t,y,s\n3,1,1\n4,oops,1\n", "y.csv, line 3"),
    ("t,y,s\n3,1,1\n5,1,1\n4.5,1,1\n", "y.csv, line 4: time 4.5"),
    ("t,y,s\n3,1,1\n4,1,0\n5,1,1\n", "y.csv, line 3: the error"),
    ("t,y,s\n3,1,1\n1e9,1,1\n", "y.csv, line 3: the row for 1000000000"),
    ("t,z,s\n3,1,1\n", 'no column "y"'),
    ('[{"t": 3, "y": 1, "s": 1}, {"t": 4, "y": true}]', 'row 2, column "y": a cell is'),
    ('{"t": 3, "y": 1, "s": 1, "y": 2}', 'row 1 has the column "y" twice'),
    ('{"t": [3, 4], "y": [1, 2]}', "t: row 1 is not an object"),
    ('{"z.csv": [{"t": 3}]}', 'reads "z.csv"')])
def test_a_bad_batch_is_refused_whole_and_the_feed_goes_on(new_feed, body, words):
    feed = new_feed(changed(WALK, observations=[{**WALK["observations"][0], "std": "s"}]))
    feed.send("t,y,s\n0,2,1\n")
    assert words in feed.send(body, expect=422)["detail"]
    record = feed.send("t,y,s\n1,3,1\n")
    assert record["rows"] == 2 and record["estimate"]["mean"] == [pytest.approx(2.2)]


@pytest.mark.parametrize("changes, pointer", [
    ({"window": {"steps": 4}}, "/window/steps"), ({"window": None}, "/window"),
    ({"twin": {}}, "/twin"), ({"sweep": {"/name": ["a"]}}, "/sweep"),
    ({"background": {"from_job": "j"}}, "/background/from_job"),
    ({"observations": [{"values": [1], "std": 1}]}, "/observations/0/file"),
    ({"observations": [{"file": "y.csv", "values": "y", "std": 1}]}, "/observations/0/time"),
    ({"observations": [{**WALK["observations"][0], "std": -1}]}, "/observations/0/std"),
    ({"observations": None}, "/observations"), ({"observations": ["a"]}, "/observations/0/file"),
    ({"model": {"type": "linear", "matrix": [[[1]], [[2]]]}}, "/model"),
    ({"model": 3}, "/model"), ({"method": "kalman"}, "/method"),
    ({"feed": {"horizon": 0}}, "/feed/horizon")])
def test_a_job_that_cannot_be_a_feed(daemon, changes, pointer):
    reply = daemon.request("PUT", "/v1/feeds/bad", changed(WALK, **changes), expect=422)
    assert reply.json["errors"][0]["pointer"] == pointer
    daemon.get("/v1/feeds/bad", expect=404)


def test_names_lists_and_deleting(start_daemon):
    daemon = start_daemon()
    for name in ".hidden", "a%20b", "x" * 101:
        daemon.request("PUT", f"/v1/feeds/{name}", WALK, expect=400)
    daemon.request("PUT", "/v1/feeds/a", "[", expect=400)
    daemon.post("/v1/jobs", changed(WALK, feed={}), expect=422)
    feeds = [Feed(daemon, name, WALK) for name in ("b", "a.1", "c")]
    assert feeds[0].created["status"] == "waiting" and feeds[0].get("/request") == WALK
    feeds[0].get("/result", 409)
    feeds[0].get("/latest", 409)
    page = daemon.get("/v1/feeds?limit=2").json
    rest = daemon.get(f"/v1/feeds?cursor={page['next']}").json
    assert [feed["name"] for feed in page["feeds"] + rest["feeds"]] == ["a.1", "b", "c"]
    for feed in feeds:
        for t in range(3):
            feed.send(f"t,y\n{t},1\n")
        feed.get("/result")
        with daemon.open("GET", f"{feed.path}/events") as stream:
            daemon.request("DELETE", feed.path, expect=204)
            assert {kind for _, kind, _ in read_events(stream)} <= {"update"}
        feed.send("t,y\n9,1\n", expect=404)
        daemon.request("DELETE", feed.path, expect=404)
    for table in "blobs chunks feed_rows feed_batches feed_states feed_events".split():
        eventually(lambda: not daemon.query(f"SELECT 1 FROM {table}"))


def test_a_feed_goes_on_after_a_failed_update(new_feed):
    feed = new_feed(changed(WALK, model={"type": "map", "states": ["x"],
                                         "equations": {"x": "sqrt(x)"}},
                            background={"mean": 1, "std": 1}))
    rows = [("y.csv", t, 1.5) for t in range(4)]
    feed.post(rows[:2])
    record = feed.post([("y.csv", 2, -50), rows[3]], expect=202)
    assert record["status"] == "failed" and record["error"] and record["estimate"]["time"] == 1
    assert "not finite" in feed.get("/result", 409)["detail"]
    assert feed.daemon.metric(f'feed_failed{{feed="{record["name"]}"}}') == 1
    assert feed.post([rows[2]])["error"] is None
    feed.check(rows)


def test_a_row_with_a_wrong_time_is_taken_back_by_an_empty_one(new_feed):
    feed = new_feed(WALK)
    record = feed.send("t,y\n0,1\n1,2\n20000,3\n-5,9\n")
    assert "line 5 lies before the window's start" in record["received"]["warnings"][0]
    assert "before the row for 20000" in feed.send("t,y\n2,3\n", expect=422)["detail"]
    record = feed.send("t,y\n20000,\n")
    assert record["estimate"]["time"] == 1
    assert "line 2 takes back a value for 20000" in record["received"]["warnings"][0]
    assert feed.send("t,y\n2,3\n")["estimate"]["mean"] == [pytest.approx(walk_filter([1, 2, 3])[0])]


def test_a_post_is_told_of_its_own_rows_that_do_not_count(new_feed):
    feed = new_feed(WALK)
    assert feed.send("t,y\n0,2\n0,2\n")["received"]["warnings"] == []
    record = feed.send("t,y\n1,9\n1,3\n")
    warning, = record["received"]["warnings"]
    assert "y.csv, line 3 replaces line 2" in warning
    assert record["estimate"]["mean"] == [pytest.approx(2.2)]
    assert feed.send("t,y\n1,4\n")["received"]["warnings"] == []


def test_events_act_once_however_often_the_feed_resumes(new_feed):
    feed = new_feed(changed(WALK, model={"type": "map", "states": ["x"], "equations": {"x": "x"},
                                         "events": {"time": [1, 2, 3], "set": {"x": "x + 10"}}}))
    values = [1, 2, 0, 1]
    for t, y in enumerate(values):
        mean, = feed.send({"t": t, "y": y + 10 * t})["estimate"]["mean"]
    assert mean == pytest.approx(walk_filter(values)[0] + 30)


def test_a_new_job_keeps_the_rows(daemon, new_feed):
    feed = new_feed(WALK, headers={"y.csv": "t,y,z"})
    rows = [("y.csv", t, t, 10 - t) for t in range(6)] + [("y.csv", 2, 0, 0)]
    for row in rows:
        feed.post([row])
    stream = {**WALK["observations"][0], "values": "z", "std": 2}
    refused = daemon.request("PUT", feed.path, changed(WALK, observations=[
        {**stream, "values": "w"}]), expect=422).json
    assert 'no column "w"' in refused["detail"]
    feed.check(rows)
    feed.job = changed(WALK, observations=[stream], window={"start": -1, "dt": 0.5})
    rows.append(("y.csv", 6, 1, 1))
    daemon.request("PUT", feed.path, *multipart(feed.job, as_files(rows[-1:], feed.headers)), 200)
    feed.check(rows)


def test_posts_that_wait_are_taken_together(start_daemon):
    daemon = start_daemon("--workers", 1)
    feed, blocker = Feed(daemon, "walk", WALK), daemon.submit(endless_job())
    for t in range(5):
        assert feed.post([("y.csv", t, t)], 0.01, 202)["status"] == "updating"
    assert daemon.metric('feed_lag_seconds{feed="walk"}') > 0
    feed.get("/result?wait=0", 503)
    daemon.cancel(blocker)
    record = feed.get("?wait=60")
    assert (record["updates"], record["estimate"]["time"]) == (1, 4)
    assert daemon.metric('feed_lag_seconds{feed="walk"}') == 0
    assert daemon.metric('feed_last_row_age_seconds{feed="walk"}') > 0
    daemon.submit(endless_job())
    feed.post([("y.csv", 5, 5)], None, 202)
    daemon.stop()
    daemon.start("--workers", 2)
    assert feed.get("?wait=60")["estimate"]["mean"] == [pytest.approx(walk_filter(range(6))[0])]


def test_a_plugin_runs_in_a_feed(start_daemon, plugins):
    daemon = start_daemon("--plugins", plugins)
    feed = Feed(daemon, "plugin", changed(WALK, model=faulty_job()["model"]))
    rows = [("y.csv", t, t) for t in range(3)]
    for row in rows:
        feed.post([row])
    feed.check(rows)


@pytest.mark.parametrize("gate", [{}, {"reject_beyond": 4}])
def test_an_event_names_the_sensor_that_fails(daemon, new_feed, gate):
    streams = [{"of": name, "name": name, "file": "y.csv", "time": "t", "values": name, "std": 1,
                **gate} for name in "ab"]
    feed = new_feed(changed(WALK, observations=streams, model_error={"std": 0.01},
                            model={"type": "map", "states": ["a", "b"],
                                   "equations": {"a": "a/2", "b": "b/2"}}),
                    headers={"y.csv": "t,a,b"})
    noise = np.random.default_rng(2).normal(size=(170, 2))
    noise[60:70, 1] += 6
    for t, row in enumerate(noise):
        record = feed.post([("y.csv", t, *row)])
        if t == 69:
            assert not record["fits"] and record["innovation_ratio"] > 2
            assert daemon.metric(f'feed_fits{{feed="{record["name"]}"}}') == 0
    with daemon.open("GET", f"{feed.path}/events", headers={"Last-Event-ID": "10"}) as stream:
        events = list(itertools.islice(read_events(stream), 162))
    assert [number for number, _, _ in events] == list(range(11, 173))
    (misfit, raised), (fit, _) = [event[1:] for event in events if event[1] != "update"]
    assert (misfit, fit, raised["stream"]) == ("misfit", "fit", "b")
    assert 60 <= raised["estimate"]["time"] < 65


def test_an_event_names_a_lone_sensor_that_is_stuck(daemon, new_feed):
    feed = new_feed(changed(WALK, observations=[{**WALK["observations"][0], "name": "gauge"}]))
    assert not feed.post([("y.csv", t, 3.7) for t in range(60)])["fits"]
    for first in 60, 80, 100:  # by now the innovations are exactly 0
        assert not feed.post([("y.csv", t, 3.7) for t in range(first, first + 20)])["fits"]
    with daemon.open("GET", f"{feed.path}/events") as stream:
        _, (_, kind, event) = itertools.islice(read_events(stream), 2)
    assert (kind, event["stream"]) == ("misfit", "gauge")


def test_forecasts_are_scored_by_lead_beside_persistence(new_feed):
    feed = new_feed(changed(WALK, model={"type": "map", "states": ["x"], "equations": {"x": "x/2"}},
                            observations=[{**WALK["observations"][0], "of": "2*x"}],
                            output={"forecast_steps": 3}))
    values = np.random.default_rng(1).normal(size=12)
    means = np.array([feed.send({"t": t, "y": y})["estimate"]["mean"][0]
                      for t, y in enumerate(values)])
    feed.send({"t": 11, "y": values[11]})
    feed.daemon.request("PUT", feed.path, feed.job, expect=200)
    scores, = feed.get("/scores")["streams"]
    assert (scores["lead"], scores["count"]) == ([1, 2, 3], [11, 10, 9])
    for k in 1, 2, 3:
        errors = values[k:] - 2 * means[:-k] / 2 ** k
        changes = values[k:] - values[:-k]
        assert [scores[key][k - 1] for key in ("bias", "rmse", "persistence_rmse")] == \
            pytest.approx([errors.mean(), np.mean(errors ** 2) ** .5, np.mean(changes ** 2) ** .5])


def test_retention_drops_old_rows_but_not_what_they_taught(daemon, start_daemon):
    own = start_daemon("--retain-age", 1)
    feed, rows = Feed(own, "tank", changed(TANK, feed={"horizon": 10})), tank_rows(200)
    for first in range(0, len(rows) - 1, 20):
        feed.post(rows[first:min(first + 20, len(rows) - 1)])
    eventually(lambda: feed.get()["rows"] < 100)
    record = feed.post(rows[-1:])
    whole = daemon.solve(TANK, as_files(rows))["result"]["analysis"]
    result = feed.get("/result")
    kept = len(result["analysis"]["time"])
    assert 10 < kept < 100 and "retention" in result["warnings"][0]
    np.testing.assert_allclose(result["analysis"]["mean"], whole["mean"][-kept:], rtol=1e-9)
    assert record["estimate"]["mean"] == pytest.approx(whole["mean"][-1], rel=1e-9)
    assert own.query("SELECT count(*) FROM feed_batches")[0][0] < 14


@pytest.mark.parametrize("restated", [False, True])
def test_retention_does_not_undo_a_correction_for_a_new_job(start_daemon, restated):
    own = start_daemon()
    job = changed(WALK, feed={"horizon": 10})
    feed = Feed(own, "walk", job)
    feed.post([("y.csv", 0, 1), ("y.csv", 1, 999)] + [("y.csv", t, 1) for t in range(2, 9)]
              + [("y.csv", 200, "")])
    feed.post([("y.csv", 1, 1)])
    feed.post([("y.csv", t, 1) for t in range(9, 200)])
    if restated:
        own.request("PUT", feed.path + "?wait=60", changed(job, name="again"), expect=200)
    own.stop()
    own.start("--retain-age", 1)
    eventually(lambda: feed.get()["rows"] < 100)
    own.request("PUT", feed.path, changed(job, name="another"), expect=200)
    assert set(feed.get("/result")["observations"][0]["value"]) == {1}


def test_the_token_and_a_backup_cover_feeds(start_daemon, assimd, tmp_path):
    (tmp_path / "token").write_text("a-token-of-some-length")
    daemon = start_daemon("--token-file", tmp_path / "token")
    for method, route in [("PUT", ""), ("GET", ""), ("DELETE", ""), ("POST", "/data"),
                          ("GET", "/result"), ("GET", "/events"), ("GET", "/scores")]:
        daemon.request(method, "/v1/feeds/walk" + route, json.dumps(WALK), expect=401)
    daemon.headers = {"Authorization": "Bearer a-token-of-some-length"}
    feed = Feed(daemon, "walk", WALK)
    feed.send("t,y\n0,1\n1,2\n")
    subprocess.run([assimd, "backup", "--data", daemon.data, "--to", tmp_path / "data"], check=True)
    feed.daemon = Daemon(assimd, tmp_path)
    try:
        assert feed.send("t,y\n2,3\n")["estimate"]["mean"] == [
            pytest.approx(walk_filter([1, 2, 3])[0])]
    finally:
        feed.daemon.stop()


def test_rows_at_one_time_differ_by_their_place(new_feed):
    model = {"type": "map", "states": [{"name": "u", "size": 6, "boundary": "periodic"}],
             "equations": {"u": "0.5*u + 0.4*u[i-1]"}}
    stream = {"of": "u", "file": "y.csv", "time": "t", "values": "y", "at": {"i": "x"}, "std": 1}
    feed = new_feed(changed(WALK, model=model, observations=[stream]), headers={"y.csv": "t,x,y"})
    for row in "1,2.5,9", "1,0,1", "2,4,2", "1,2.5,3":
        feed.post([("y.csv", row)])
    whole = feed.daemon.solve(feed.job, {"y.csv": b"t,x,y\n1,0,1\n1,2.5,3\n2,4,2\n"})["result"]
    assert feed.get()["estimate"]["mean"] == pytest.approx(whole["analysis"]["mean"][-1])
    assert feed.get("/result")["observations"] == whole["observations"]


def test_the_command_line(daemon, assimd, tmp_path):
    def feed(*arguments, status=0, **keywords):
        done = subprocess.run([assimd, "feed", *arguments, "--url", daemon.url], cwd=tmp_path,
                              capture_output=True, text=True, **keywords)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    model = {"type": "map", "states": ["x"], "equations": {"x": "same(x)"},
             "tables": {"same": {"file": "line.csv", "x": "a", "y": "b"}}}
    for name, text in {"job.json": json.dumps(changed(WALK, model=model)), "y.csv": "t,y\n0,2\n",
                       "line.csv": "a,b\n-99,-99\n99,99\n"}.items():
        (tmp_path / name).write_text(text)
    assert json.loads(feed("put", "shell", "job.json"))["rows"] == 0
    feed("post", "shell", "y.csv")
    assert json.loads(feed("post", "shell", "-", input="t,y\n1,3\n"))["estimate"]["mean"] == [
        pytest.approx(2.2)]
    assert "line 2" in feed("post", "shell", "-", input="t,y\n2,?!\n", status=2)
    assert len(feed("result", "shell", "--format", "csv").splitlines()) == 3
    assert "shell" in [json.loads(line)["name"] for line in feed("list").splitlines()]
    assert "name" in feed("show", "a/b", status=2) + feed(status=2)
    feed("delete", "shell")
    assert "no such feed" in feed("show", "shell", status=2)
