"""Events, tables, delays, steady starts and the adaptive integrator as whole jobs."""
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.linalg import expm

RATES = np.array([[-0.3, 0.0], [0.3, -0.1]])
MIXING = np.array([[0.5, 0.2], [0.5, 0.8]])
DOSES = {0: 5, 2: 3, 4.4: 6, 8: 2}
MIXED = [2, 5.7]
ROWS = [(t, False) for t in (0, 1, 2, 3.5, 4.4, 5, 7, 8)] + [(t, True) for t in (0, 2, 3, 4.4, 8)]
MEAN, STD, ERROR = np.array([4.0, 1.0]), np.array([1.0, 0.5]), 0.3


def affine_map(end, before=False):
    """The state at `end` is matrix @ start + shift."""
    matrix, shift, now = np.eye(2), np.zeros(2), 0
    for time in sorted({*DOSES, *MIXED, end}):
        flow = expm(RATES * (min(time, end) - now))
        matrix, shift, now = flow @ matrix, flow @ shift, min(time, end)
        if time > end or (time == end and before):
            break
        shift[0] += DOSES.get(time, 0)
        if time in MIXED:
            matrix, shift = MIXING @ matrix, MIXING @ shift
    return matrix, shift


def dosed(method, **integrator):
    """A linear job, and its posterior mean and std at each step by a dense solve."""
    maps = [affine_map(*row) for row in ROWS]
    design, offset = (np.array([part[k].sum(axis=0) for part in maps]) for k in range(2))
    values = design @ [5, 0.6] + offset + np.random.default_rng(1).normal(0, ERROR, len(ROWS))
    values += [part[0][0] @ [5, 0.6] + part[1][0] for part in maps]
    design, offset = design + [part[0][0] for part in maps], offset + [part[1][0] for part in maps]
    covariance = np.linalg.inv(np.diag(STD ** -2) + design.T @ design / ERROR ** 2)
    start = covariance @ (MEAN / STD ** 2 + design.T @ (values - offset) / ERROR ** 2)
    steps = [affine_map(time) for time in range(9)]
    job = {"model": {"type": "ode", "states": ["a", "b"], **integrator,
                     "equations": {"a": "-0.3*a", "b": "0.3*a - 0.1*b"},
                     "events": [{"time": list(DOSES), "covariates": {"dose": list(DOSES.values())},
                                 "set": {"a": "a + dose"}},
                                {"time": MIXED, "set": {"a": "0.5*a + 0.2*b",
                                                        "b": "0.5*a + 0.8*b"}}]},
           "window": {"steps": 8}, "background": {"mean": MEAN, "std": STD}, "method": method,
           "observations": [{"of": "2*a + b", "std": ERROR, "before_events": before,
                             "time": [t for t, flag in ROWS if flag == before],
                             "values": values[[flag == before for _, flag in ROWS]]}
                            for before in (False, True)]}
    return (job, np.array([m @ start + c for m, c in steps]),
            np.array([np.sqrt(np.diag(m @ covariance @ m.T)) for m, _ in steps]))


@pytest.mark.parametrize("integrator", [{"integrator": "adaptive"}, {"substeps": 8},
                                        {"integrator": "implicit", "substeps": 2}], ids=str)
def test_timed_events_under_each_integrator(run_job, integrator):
    job, mean, std = dosed("4dvar", **integrator)
    result = run_job(job)
    assert result["analysis"]["time"] == list(range(9))
    np.testing.assert_allclose(result["analysis"]["mean"], mean, rtol=1e-6)
    np.testing.assert_allclose(result["analysis"]["std"], std, rtol=1e-5)
    assert not result.get("warnings")


@pytest.mark.parametrize("method, rows, tolerance", [
    *(({"name": "4dvar", "solver": name}, 9, 1e-3) for name in ("cg", "lbfgs", "newton", "svd")),
    ({"name": "4dvar", "memory": "checkpoint"}, 9, 1e-3), ("shooting", 9, 1e-3),
    ("kalman_smoother", 9, 1e-6), ("kalman_filter", 1, 1e-6),
    ({"name": "etkf", "members": 8}, 1, 1e-6), ({"name": "enkf", "members": 500}, 1, 0.02),
    ({"name": "enks", "members": 500}, 9, 0.1), ({"name": "lm_enks", "members": 200}, 9, 0.1),
], ids=str)
def test_timed_events_under_each_method(run_job, method, rows, tolerance):
    job, mean, _ = dosed(method, integrator="adaptive")
    np.testing.assert_allclose(run_job(job)["analysis"]["mean"][-rows:], mean[-rows:],
                               rtol=tolerance)


@pytest.mark.parametrize("change", [{"method": "kalman_smoother"}, {"method": "shooting"},
                                    {"method": "multiple_shooting"},
                                    {"cycle": {"steps": 2, "covariance": "carried"}}], ids=str)
def test_an_event_adds_no_model_error(run_job, change):
    job = dosed("4dvar", integrator="adaptive")[0] | {"model_error": {"std": 0.2}}
    wanted = run_job(job)["analysis"]["mean"][-1]
    np.testing.assert_allclose(run_job(job | change)["analysis"]["mean"][-1], wanted, rtol=1e-3)


def simulation(model, steps=4, mean=0, **more):
    return {"model": {"type": "ode", "states": ["x"], "equations": {"x": 0}} | model,
            "window": {"steps": steps}, "background": {"mean": mean}} | more


def path_of(result):
    return np.ravel(result["analysis"]["mean"])


def test_a_dosing_table_with_dates_gaps_and_a_forecast(run_job):
    table = "day,drug,mg\n2024-02-28,X,9\n2024-03-02,X,1\n2024-03-02,X,2\n2024-03-03,Y,50\n" \
            "2024-03-04,X,\n2024-03-06,X,4\n2024-04-01,X,70\n"
    event = {"file": "doses.csv", "time": "day", "where": {"drug": "X"},
             "covariates": {"mg": "mg"}, "set": {"x": "x + mg"}}
    job = simulation({"events": [event]}, output={"forecast_steps": 2})
    job["window"] |= {"start": "2024-03-01", "unit": "days"}
    result = run_job(job, files={"doses.csv": table})
    assert list(path_of(result)) == [0, 3, 3, 3, 3]
    assert result["forecast"]["mean"] == [[7], [7]]
    warnings = " ".join(result["warnings"])
    assert "left out 1 of 6 rows" in warnings and "1 time before the window's start" in warnings


def test_a_map_takes_events_at_its_steps(run_job, refusal):
    model = {"type": "map", "equations": {"x": "2*x"}, "events": {"time": 2, "set": {"x": "x + 1"}}}
    assert list(path_of(run_job(simulation(model, mean=1)))) == [1, 2, 5, 10, 20]
    model["events"]["time"] = 2.5
    assert "/time: time 2.5 lies between two steps" in refusal(simulation(model))


@pytest.mark.parametrize("model, words", [
    ({"events": [{"set": {"x": 1}}]}, '/model/events/0: an event needs "time" or "when"'),
    ({"events": [{"time": 1}]}, "/model/events/0/set"),
    ({"events": [{"time": 1, "set": {}}]}, "/model/events/0/set"),
    ({"events": [{"time": 1, "when": "x > 1", "set": {"x": 1}}]}, "/model/events/0"),
    ({"events": [{"when": "x > 1", "set": {"x": 1}}]}, '"integrator": "adaptive"'),
    ({"events": [{"time": [1, 2], "covariates": {"a": [1]}, "set": {"x": "a"}}]},
     "/model/events/0/covariates/a"),
    ({"events": [{"time": [1], "covariates": {"a": [1], "b": [None]}, "set": {"x": "a"}}]},
     "/model/events/0/covariates/b: the event at time 1 lacks"),
    ({"tables": {"f": {"x": [1, 2], "y": [1]}}}, "/model/tables/f/y"),
    ({"tables": {"f": {"x": [1, 3, 2], "y": [1, 2, 3]}}}, "/model/tables/f/x"),
    ({"tables": {"f": {"x": "a", "y": "b"}}}, 'a column name needs "file"'),
    ({"integrator": "adaptive", "substeps": 2}, "/model/substeps"),
    ({"integrator": "rk4", "tolerance": 1e-6}, "/model/tolerance"),
])
def test_faults_are_named(refusal, model, words):
    assert words in refusal(simulation(model))


@pytest.mark.parametrize("method", ["4dvar", "kalman_filter", "etkf", "3dvar", "shooting"])
def test_a_run_that_cannot_go_on_names_the_time_and_the_state(refusal, method):
    job = simulation({"integrator": "adaptive", "equations": {"x": "x^2"}}, method=method,
                     observations={"time": [4], "values": [1], "std": 1})
    job["background"] = {"mean": 0.4, "std": 1e-9}
    message = refusal(job, status=1)
    assert "at time 2." in message and "where x is" in message


def test_an_event_that_is_not_finite_is_named(refusal):
    job = simulation({"states": ["x", "y", "z"], "equations": {"x": 0, "y": 0, "z": 0},
                      "events": [{"time": 1, "set": {"x": -1}},
                                 {"time": 2, "set": {"y": "log(x)"}}]})
    assert "/model/events/1 at time 2 gave y a value" in refusal(job, status=1)


def one_long_step(equations, mean, length, **model):
    return simulation({"integrator": "adaptive", "states": list(equations),
                       "equations": equations, **model},
                      mean=mean, window={"dt": length, "steps": 1})


@pytest.mark.parametrize("rate, more, wanted", [
    ("sin(2*pi*clock) > level", {}, 30),
    ("sin(2*pi*t) > level", {}, 30),
    ("max(0, sin(2*pi*t) - level)", {}, 90 * (np.sqrt(3) / (2 * np.pi) - 1 / 6)),
    ("peak(clock)", {"tables": {"peak": {"x": [36, 37, 38], "y": [0, 1, 0]}}}, 1),
    (0, {"events": {"when": "level < sin(t)", "set": {"total": "total + 1"}}}, 15)])
def test_no_pulse_is_stepped_over_while_the_state_is_calm(run_job, rate, more, wanted):
    job = one_long_step({"clock": 1, "level": 0, "total": rate}, [0, 0.5, 0], 90, **more)
    assert path_of(run_job(job))[-1] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("centre, swing", [(300, 1e-5), (1e6, 1)])
def test_a_crossing_that_rounding_blurs_is_passed(run_job, centre, swing):
    job = one_long_step({"x": "v", "v": f"{centre} - x", "n": 0}, [centre + swing, 0, 0], 100,
                        events={"when": f"x > {centre}", "set": {"n": "n + 1"}})
    x, _, n = run_job(job)["analysis"]["mean"][-1]
    assert n == 16 and (x - centre) / swing == pytest.approx(np.cos(100), abs=1e-4)


@pytest.mark.parametrize("force", ["spring(x)", "if(x > 1, 0.2, 3)*(1 - x)"])
def test_a_motion_comes_to_rest_on_a_switch(run_job, force):
    job = one_long_step({"x": "v", "v": f"{force} - 0.5*v"}, 0, 100,
                        tables={"spring": {"x": [0, 1, 2], "y": [3, 0, -0.2]}})
    assert path_of(run_job(job))[-2:] == pytest.approx([1, 0], abs=1e-7)


def test_a_table_from_a_file_is_integrated(run_job):
    x, y = [0.5, 1, 2.5, 3], [1, 4, 4.5, 9]
    text = "at;level\n" + "".join(f"{a};{b}\n" for a, b in zip(x[::-1], y[::-1]))
    model = {"integrator": "adaptive", "equations": {"x": "f(t)"},
             "tables": {"f": {"file": "f.csv", "x": "at", "y": "level", "interpolation": "cubic"}}}
    result = run_job(simulation(model), files={"f.csv": text})
    assert path_of(result)[-1] == pytest.approx(0.5 + PchipInterpolator(x, y).integrate(0.5, 3) + 9)
    assert not result.get("warnings")


@pytest.mark.parametrize("slope, warned", [("if(t > at, 1, 0)", True), ("u(t - at)", True),
                                           ("max(t - at, 0)", False)])
def test_fixed_steps_warn_of_a_threshold(invoke, slope, warned):
    model = {"parameters": {"at": {"value": 2, "std": 1}}, "equations": {"x": slope},
             "inputs": {"u": {"time": [-9, 0, 9], "values": [0, 1, 1]}}}
    job = simulation(model, observations={"time": [4], "values": [1.5], "std": 0.1})
    assert ("only through a comparison" in invoke("run", job).stdout) == warned
    job["model"]["integrator"] = "adaptive"
    assert "only through a comparison" not in invoke("run", job).stdout


def binding(steady, method="4dvar", **model):
    """The total is conserved, and the share that is bound at rest is on dose/(on dose + 1)."""
    return {"model": {"type": "ode", "states": ["free", "bound"], **model,
                      "parameters": {"on": {"value": 1, "log_std": 1}, "dose": 4,
                                     "total": {"value": 2, "log_std": 1}},
                      "equations": {"free": "bound - on*dose*free",
                                    "bound": "on*dose*free - bound"}},
            "window": {"dt": 0.1, "steps": 1}, "method": method,
            "background": {"mean": ["total", 0], "steady": steady},
            "observations": {"time": [0], "values": [[1, 2]], "std": 1e-4}}


@pytest.mark.parametrize("steady, on", [(True, 0.5), ({"parameters": {"dose": 1}}, 2),
                                        ({"parameters": {"dose": "dose*total"}}, 1 / 6)])
@pytest.mark.parametrize("more", [{"integrator": "adaptive"}, {"substeps": 9},
                                  {"method": {"name": "4dvar", "solver": "lbfgs"}}], ids=str)
def test_a_steady_start_keeps_what_is_conserved(run_job, steady, on, more):
    found = run_job(binding(steady, **more))["parameters"]
    assert found["on"]["value"] == pytest.approx(on, rel=1e-4)
    assert found["total"]["value"] == pytest.approx(3, rel=1e-4)
    if "method" not in more:
        assert found["total"]["std"] == pytest.approx(2 ** 0.5 * 1e-4, rel=1e-3)


@pytest.mark.parametrize("model, mean, wanted", [
    ({"equations": {"x": "1e-12*(3 - x)"}}, 1, 3),
    ({"equations": {"x": "1e9*(3 + t - x)"}, "integrator": "adaptive"}, 0, 3),
    ({"equations": {"x": "-x^2"}}, 1, 0),
    ({"equations": {"x": "u - x"},
      "inputs": {"u": {"time": [-1, 9], "values": [0, 10], "interpolation": "linear"}}}, 0, 1),
    ({"equations": {"x": "if(x < 2, 1, 0)"}}, 0, 2),
    ({"type": "map", "equations": {"x": "0.99*x + 0.03"}}, 0, 3),
])
def test_what_a_run_settles_to(run_job, model, mean, wanted):
    job = simulation(model, background={"mean": mean, "steady": True})
    assert path_of(run_job(job))[0] == pytest.approx(wanted, abs=1e-7)


def test_a_start_that_is_steady_already_has_its_derivative(run_job):
    job = simulation({"parameters": {"feed": {"value": 0, "std": 10}},
                      "equations": {"x": "feed - 0.001*x"}},
                     background={"mean": 0, "steady": True},
                     observations={"time": [0], "values": [500], "std": 1})
    assert run_job(job)["parameters"]["feed"]["value"] == pytest.approx(0.5)


@pytest.mark.parametrize("model", [
    {"equations": {"x": "1"}}, {"equations": {"x": "x^2"}},
    {"type": "map", "equations": {"x": "-x"}},
    {"states": ["x", "v"], "equations": {"x": "v", "v": "-x"}}], ids=str)
def test_a_model_that_never_settles_is_named(refusal, model):
    message = refusal(simulation(model, background={"mean": 1, "steady": True}))
    assert "/background/steady: the model failed to settle" in message


def test_steady_replaces_only_fixed_parameters(refusal):
    assert "/background/steady/parameters/on: on is estimated" in refusal(
        binding({"parameters": {"on": 1}}))


def test_the_heater_example_finds_the_dead_time_that_made_its_data(run_job):
    folder = Path(__file__).resolve().parents[2] / "schemas/examples/heater"
    found = run_job(json.loads((folder / "job.json").read_text()),
                    files={"heater.csv": (folder / "heater.csv").read_text()})["parameters"]
    for name, truth in {"gain": 0.6, "tau": 140, "lag": 16.6}.items():
        assert abs(found[name]["value"] - truth) < 3 * found[name]["std"] < 0.1 * truth
