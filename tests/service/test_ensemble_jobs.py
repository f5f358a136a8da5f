"""What only a daemon shows of the ensemble methods: their logs, and chains."""
import pytest

START = [8.0] * 9 + [9.0]


def ring(steps, **changes):
    return {"model": {"type": "lorenz96", "size": 10,
                      "parameters": {"forcing": {"value": 8, "std": 1}}},
            "window": {"dt": 0.05, "steps": steps}, "background": {"mean": START, "std": 1},
            "method": {"name": "etkf", "members": 12, "inflation": 1.05}, **changes}


def test_a_chain_carries_the_very_members(daemon, moments):
    rows = [[7 + (i * k) % 3 for i in range(10)] for k in range(6)]

    def seen(values):
        return {"first": 1, "values": values, "std": 1}

    whole = daemon.solve(ring(6, observations=seen(rows)))["result"]
    first = daemon.solve(ring(3, observations=seen(rows[:3])))
    second = daemon.solve(ring(3, observations=seen(rows[3:]), background={"from_job": first["id"]},
                               method={"name": "etkf", "inflation": 1.05}))["result"]
    for key in "mean", "std":
        assert second["analysis"][key][-1] == pytest.approx(whole["analysis"][key][-1], rel=1e-10)
    assert moments(second, "forcing") == pytest.approx(moments(whole, "forcing"))


def test_links_with_one_seed_draw_fresh_noise(daemon):
    """Variances add; with the same noise in each link, standard deviations would."""
    job = {"model": {"type": "linear", "matrix": [[1]]}, "window": {"steps": 1},
           "background": {"mean": 0, "std": 1}, "model_error": {"std": 1},
           "observations": {"values": [0], "std": 1e6}, "method": {"name": "etkf", "members": 2000}}
    for _ in range(4):
        record = daemon.solve(job)
        job["background"] = {"from_job": record["id"]}
    assert record["result"]["analysis"]["std"][-1][0] == pytest.approx(5**0.5, rel=0.1)


def test_a_long_run_logs_spread_and_innovation_sparingly(daemon):
    record = daemon.solve(ring(1500, observations={"std": 1}, twin={"seed": 1},
                               output={"every": 1500}))
    log = daemon.get(f"/v1/jobs/{record['id']}/iterations").json["iterations"]
    assert record["result"]["iterations"] == 1501 and 250 <= len(log) <= 500
    assert all(0 < line["spread"] < 1 for line in log)
    assert sum(line["innovation"] ** 2 for line in log) / len(log) == pytest.approx(1, abs=0.15)


def test_a_chain_carries_adaptive_inflation(daemon):
    rows = [[4 * ((i * k) % 5) for i in range(10)] for k in range(6)]
    method = {"name": "letkf", "members": 12, "inflation": "adaptive",
              "localization": {"radius": 4}}

    def solve(values, **changes):
        return daemon.solve(ring(len(values), observations={"first": 1, "values": values, "std": 1},
                                 model={"type": "lorenz96", "size": 10}, method=method, **changes))

    whole, first = solve(rows)["result"], solve(rows[:3])
    second = solve(rows[3:], background={"from_job": first["id"]})["result"]
    assert min(first["result"]["inflation"][0]) > 1.01
    assert second["inflation"][0] == pytest.approx(whole["inflation"][0], rel=1e-8)
