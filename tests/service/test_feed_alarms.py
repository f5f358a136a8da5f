"""A feed names the sensor or the input that has failed, and no other."""
import itertools

import numpy as np
import pytest

from feed_support import TANK, WALK, Feed, changed
from live_daemon import read_events

NAMES = (f"alarm-{number}" for number in itertools.count())
DECAY, DRIVE = 0.8, 0.3


class Sensors:
    """Sensors with unit errors, on one autoregressive state or on one each."""

    def __init__(self, daemon, count, seed, rows, shared=True, method="kalman_filter"):
        states = 1 if shared else count
        self.names = [f"s{i}" for i in range(count)]
        streams = [{"name": name, "indices": [i % states], "file": "y.csv", "time": "t",
                    "values": name, "std": 1} for i, name in enumerate(self.names)]
        job = changed(WALK, observations=streams, model_error={"std": DRIVE}, method=method,
                      model={"type": "linear", "matrix": (DECAY * np.eye(states)).tolist()})
        self.feed = Feed(daemon, next(NAMES), job, {"y.csv": ",".join(["t", *self.names])})
        random = np.random.default_rng(seed)
        truth = [random.normal(size=states)]
        for _ in range(rows - 1):
            truth.append(DECAY * truth[-1] + DRIVE * random.normal(size=states))
        self.values = np.array(truth) + random.normal(size=(rows, count))

    def post(self, batch):
        rows = [("y.csv", t, *row) for t, row in enumerate(self.values)]
        return [self.feed.post(rows[t:t + batch])["fits"] for t in range(0, len(rows), batch)]

    def alarms(self):
        """As (stream, time), up to the update of one more row."""
        end = len(self.values)
        self.feed.post([("y.csv", end, *self.values[-1])])
        with self.feed.daemon.open("GET", f"{self.feed.path}/events") as stream:
            events = itertools.takewhile(lambda event: event[2]["estimate"]["time"] < end,
                                         read_events(stream))
            return [(data["stream"], data["estimate"]["time"]) for _, kind, data in events
                    if kind == "misfit"]


@pytest.mark.parametrize("count, shared, method", [
    (3, True, "kalman_filter"), (5, True, "kalman_filter"), (5, False, "kalman_filter"),
    (3, True, {"name": "etkf", "members": 40})])
def test_a_stuck_sensor_is_named_among_sound_ones(daemon, count, shared, method):
    sensors = Sensors(daemon, count, count, 140, shared, method)
    sensors.values[60:, 1] = 0.1
    sensors.post(10)
    (name, time), = sensors.alarms()
    assert name == "s1" and 60 < time < 130


def test_sound_sensors_are_not_named_for_one_that_pulls_the_estimate(daemon):
    sensors = Sensors(daemon, 3, 1, 80)
    sensors.values[40:, 2] += 15
    sensors.post(5)
    assert sensors.alarms() == [("s2", 44)]


def test_a_second_failure_is_named_while_the_first_lasts(daemon):
    sensors = Sensors(daemon, 4, 2, 160, shared=False)
    sensors.values[20:, 3] = sensors.values[80:, 0] = 0
    sensors.post(10)
    assert [name for name, _ in sensors.alarms()] == ["s3", "s0"]


@pytest.mark.parametrize("count, shared", [(3, True), (5, False), (20, True)])
def test_sound_sensors_raise_no_alarm(daemon, count, shared):
    assert all(Sensors(daemon, count, count, 500, shared).post(10))


def test_the_ratio_of_each_stream_is_that_of_the_recursion(daemon):
    sensors = Sensors(daemon, 2, 0, 30)
    sensors.post(30)
    mean, variance, squares = 0, 1, []
    for row in sensors.values:
        squares.append((row - mean) ** 2 / (variance + 1))
        analysed = 1 / (1 / variance + len(row))
        mean = DECAY * analysed * (mean / variance + row.sum())
        variance = DECAY ** 2 * analysed + DRIVE ** 2
    streams = sensors.feed.get("/result")["diagnostics"]["streams"]
    assert [one["innovation_ratio"] for one in streams] == pytest.approx(np.mean(squares, axis=0))


@pytest.mark.parametrize("method", [{}, {"method": "4dvar", "cycle": {"steps": 2}}])
def test_the_record_warns_of_a_stopped_input_until_it_comes_again(daemon, method):
    job = changed(TANK, output=None, **method)
    job["model"]["events"] = [{"time": [0.5, 1], "set": {"level": "level + 0.01"}}]
    job["observations"].append({**job["observations"][0], "file": "y.csv"})
    feed = Feed(daemon, next(NAMES), job)
    feed.post([("rain.csv", 0, 1), ("y.csv", 0, 3.2)])
    for t in range(1, 8):
        record = feed.post([("gauge.csv", t, 3.2 + 0.2 * (-1) ** t)])
    warning, = record["warnings"]
    assert 'the input "rain" ends at 0' in warning
    feed.post([("rain.csv", 9, 1)])
    assert feed.post([("gauge.csv", 8, 3.4)])["warnings"] == []
