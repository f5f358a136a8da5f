"""A small feed, its rows, and the one job that it must equal."""
import copy
import json

import numpy as np
from numpy.testing import assert_allclose

from live_daemon import multipart

TANK = {"model": {"type": "ode", "states": ["level"], "equations": {"level": "rain - k*level"},
                  "parameters": {"k": {"value": 0.3, "log_std": 0.3}},
                  "inputs": {"rain": {"file": "rain.csv", "time": "t", "values": "mm"}}},
        "window": {"start": 0, "dt": 0.5}, "background": {"mean": 3, "std": 1},
        "model_error": {"std": 0.1}, "method": "kalman_filter", "output": {"forecast_steps": 3},
        "observations": [{"of": "level", "file": "gauge.csv", "time": "t", "values": "y",
                          "std": 0.2}]}
WALK = {"model": {"type": "linear", "matrix": [[1]]}, "window": {"start": 0},
        "background": {"mean": 0, "std": 1}, "model_error": {"std": 1}, "method": "kalman_filter",
        "observations": [{"file": "y.csv", "time": "t", "values": "y", "std": 1}]}
HEADERS = {"gauge.csv": "t,y", "rain.csv": "t,mm", "y.csv": "t,y"}


def changed(job, **changes):
    return {key: value for key, value in {**copy.deepcopy(job), **changes}.items()
            if value is not None}


def tank_rows(count=40, seed=0):
    """As (file, time, value), in order of time, and many of them between steps."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([0.25, 0.5, 0.7], count)).round(2)
    rows = [("gauge.csv", t, round(3 + np.sin(t) / 3 + 0.2 * random.normal(), 3)) for t in times]
    rows += [("rain.csv", t, round(random.uniform(0.5, 1.5), 2))
             for t in np.arange(0, times[-1], 1.3).round(1)]
    return sorted(rows, key=lambda row: row[1])


def as_files(rows, headers=HEADERS):
    files = {}
    for name, *cells in rows:
        files[name] = files.get(name, headers[name] + "\n") + ",".join(map(str, cells)) + "\n"
    return {name: text.encode() for name, text in files.items()}


def walk_filter(values):
    """The mean and standard deviation of WALK after rows at times 0, 1, ..., by the recursion."""
    mean, variance = 0, 0
    for value in values:
        variance += 1
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (value - mean), variance * (1 - gain)
    return mean, variance ** 0.5


class Feed:
    def __init__(self, daemon, name, job, headers=HEADERS):
        self.daemon, self.path, self.headers = daemon, f"/v1/feeds/{name}", headers
        self.job = job
        self.created = daemon.request("PUT", self.path, job, expect=201).json

    def post(self, rows, wait=60, expect=200):
        body, headers = multipart(None, as_files(rows, self.headers))
        return self.daemon.post(f"{self.path}/data" + (f"?wait={wait}" if wait else ""), body,
                                headers, expect).json

    def send(self, body, query="?wait=60", expect=200):
        body = body if isinstance(body, (str, bytes)) else json.dumps(body)
        return self.daemon.post(f"{self.path}/data{query}", body, expect=expect).json

    def get(self, route="", expect=200):
        return self.daemon.get(self.path + route, expect=expect).json

    def check(self, rows, reference=None, rtol=1e-9):
        """The result and the estimate must be those of one job over the last row for each time."""
        last = {row[:2]: row for row in rows}
        job = changed(self.job, feed=None)
        files = as_files(last.values(), self.headers)
        whole = (reference or self.daemon).solve(job, files)["result"]
        record = self.get("?wait=60")
        assert record["status"] == "current", record["error"]
        result = self.get("/result")
        for key in whole.keys() | result.keys():
            assert key in ("resources", "warnings") or result[key] == whole[key], key
        estimate, latest = record["estimate"], self.get("/latest")
        assert_allclose(estimate["time"], whole["analysis"]["time"][-1])
        for key in "mean", "std":
            assert_allclose(estimate[key], whole["analysis"][key][-1], rtol=rtol)
            if "forecast" in whole:
                assert_allclose(latest["forecast"][key], whole["forecast"][key], rtol=rtol)
        for name, parameter in whole.get("parameters", {}).items():
            for key in "value", "std":
                assert_allclose(estimate["parameters"][name][key], parameter[key], rtol=rtol)
        return whole
