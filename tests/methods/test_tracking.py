"""Tracking against the Riccati sweep and SciPy, and its correction against NumPy's lstsq."""
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, lsq_linear

EXAMPLES = Path(__file__).resolve().parents[2] / "schemas/examples"
SIZE, STEPS, VARIANCE = 4, 14, 0.04
RNG = np.random.default_rng(11)
M = np.linalg.qr(RNG.normal(size=(SIZE, SIZE)))[0]
START = RNG.normal(size=SIZE)
TARGET = RNG.normal(size=(STEPS + 1, SIZE))


def linear_job(**options):
    return {"model": {"type": "linear", "matrix": M}, "window": {"steps": STEPS},
            "background": {"mean": START},
            "observations": [{"values": TARGET, "variance": VARIANCE}],
            "method": {"name": "tracking", **options}}


def riccati(G, C):
    """The costate is P x - g, swept backwards; returns the states and the controls."""
    identity = np.eye(SIZE)
    E = G @ np.linalg.solve(C, G.T)
    sweep = [(identity / VARIANCE, TARGET[-1] / VARIANCE)]
    for z in TARGET[-2:0:-1]:
        P, g = sweep[0]
        closed = P @ np.linalg.inv(identity + E @ P)
        sweep.insert(0, (M.T @ closed @ M + identity / VARIANCE,
                         M.T @ (g - closed @ E @ g) + z / VARIANCE))
    states, controls = [START], []
    for P, g in sweep:
        states.append(np.linalg.solve(identity + E @ P, M @ states[-1] + E @ g))
        controls.append(-np.linalg.solve(C, G.T @ (P @ states[-1] - g)))
    return np.array(states), np.array(controls)


def control_cases():
    tall, wide, root = (RNG.normal(size=shape) for shape in ((SIZE, 2), (SIZE, 6), (SIZE, SIZE)))
    dense, twice = root @ root.T, np.hstack([tall[:, :1]] * 2)
    return [({}, np.eye(SIZE), np.eye(SIZE)),
            ({"control_weight": [1, 2, 30, 400]}, np.eye(SIZE), np.diag([1, 2, 30, 400])),
            ({"control_weight": dense}, np.eye(SIZE), dense),
            ({"control_matrix": tall, "control_weight": dense[:2, :2]}, tall, dense[:2, :2]),
            ({"control_matrix": tall[:, 0], "control_weight": 5}, tall[:, :1], 5 * np.eye(1)),
            ({"control_matrix": wide, "control_weight": 50}, wide, 50 * np.eye(6)),
            ({"control_matrix": twice, "control_weight": [1, 3]}, twice, np.diag([1, 3]))]


@pytest.mark.parametrize("solver", ["auto", "rpcg"])
@pytest.mark.parametrize("options, G, C", control_cases())
def test_linear_tracking_is_the_riccati_sweep(run_job, options, G, C, solver):
    result = run_job(linear_job(solver=solver, **options))
    states, controls = riccati(G, C)
    assert_allclose(result["analysis"]["mean"], states, atol=1e-8)
    assert_allclose(result["control"], controls, atol=1e-8)
    assert result["cost"]["background"] == 0
    assert result["cost"]["model_error"] == pytest.approx(np.sum(controls @ C * controls) / 2)


def test_nonlinear_tracking_with_observations_between_the_steps(run_job):
    """dx/dt = -x² has a closed form, and the forcing comes at the end of each step."""
    times, values = np.array([0.5, 1, 1.25, 2.75, 3]), np.array([0.8, 1.4, 1.0, 0.9, 0.3])

    def states(u):
        x = [1.0]
        for push in u:
            x.append(x[-1] / (1 + x[-1]) + 2 * push)
        return np.array(x)

    def residuals(u):
        x = states(u)[times.astype(int)]
        return np.concatenate([np.sqrt(3) * u, (x / (1 + x * (times % 1)) - values) / 0.1])
    best = least_squares(residuals, np.zeros(3), xtol=1e-14, ftol=1e-14)
    result = run_job({
        "model": {"type": "ode", "states": ["x"], "equations": {"x": "-x^2"}, "substeps": 100},
        "window": {"steps": 3}, "background": {"mean": 1},
        "observations": [{"time": times, "values": values, "std": 0.1}],
        "method": {"name": "tracking", "control_matrix": 2, "control_weight": 3}})
    assert result["cost"]["total"] == pytest.approx(best.cost, rel=1e-7)
    assert_allclose(np.ravel(result["control"]), best.x, atol=1e-5)
    assert_allclose(np.ravel(result["analysis"]["mean"]), states(np.ravel(result["control"])))


def test_a_large_state_is_tracked_without_a_matrix(run_job):
    size = 5000
    result = run_job({"model": {"type": "map", "states": [{"name": "x", "size": size}],
                                "equations": {"x": "0.5*x"}},
                      "window": {"steps": 1}, "background": {"mean": 2},
                      "observations": [{"steps": [1], "values": [np.arange(size)], "std": 1}],
                      "method": {"name": "tracking", "control_weight": 3}})
    assert_allclose(result["control"][0], (np.arange(size) - 1) / 4, atol=1e-8)
    assert result["resources"]["solver_bytes"] < size * size


MASKS = {"full": np.ones((SIZE, SIZE)), "diagonal": np.eye(SIZE), "lower_triangular": np.tri(SIZE),
         "tridiagonal": np.tri(SIZE, k=1) * np.tri(SIZE, k=1).T}


@pytest.mark.parametrize("segments", [1, 3, 5])
@pytest.mark.parametrize("structure", MASKS)
def test_correction_and_its_free_run(run_job, structure, segments):
    G = np.arange(8.0).reshape(SIZE, 2) % 3
    result = run_job(linear_job(control_matrix=G, control_weight=100,
                                correction={"structure": structure, "segments": segments}))
    x, forcing = np.array(result["analysis"]["mean"]), np.array(result["control"]) @ G.T
    edges = [STEPS * j // segments for j in range(segments + 1)]
    correction, corrected, plain = result["correction"], [START], [START]
    assert correction["first_steps"] == edges[:-1]
    for found, first, end in zip(correction["matrices"], edges, edges[1:]):
        S = np.zeros((SIZE, SIZE))
        for i, free in enumerate(MASKS[structure] > 0):
            S[i, free] = np.linalg.lstsq(x[first:end, free], forcing[first:end, i], rcond=None)[0]
        assert_allclose(found, S, atol=1e-9)
        for _ in range(first, end):
            corrected.append((M + S) @ corrected[-1])
            plain.append(M @ plain[-1])
    assert correction["misfit"] == pytest.approx(
        {"corrected": np.sum((corrected - TARGET)**2) / 2 / VARIANCE,
         "uncorrected": np.sum((plain - TARGET)**2) / 2 / VARIANCE})
    too_short = STEPS // segments < MASKS[structure].sum(axis=1).max()
    assert any("do not determine" in w for w in result.get("warnings", [])) == too_short


@pytest.mark.parametrize("structure", MASKS)
@pytest.mark.parametrize("segments", [1, 2, 7])
def test_a_bounded_correction_is_the_bounded_fit(run_job, structure, segments):
    upper = np.where(np.eye(SIZE), 1e300, 0.1)
    upper[0, 0] = -0.2  # which fixes that entry
    result = run_job(linear_job(correction={"structure": structure, "segments": segments,
                                            "min": -0.2, "max": upper}))
    x, forcing = np.array(result["analysis"]["mean"]), np.array(result["control"])
    edges = [STEPS * j // segments for j in range(segments + 1)]
    for S, first, end in zip(np.array(result["correction"]["matrices"]), edges, edges[1:]):
        assert S[0, 0] == -0.2 and not S[MASKS[structure] == 0].any()
        for i, free in enumerate(MASKS[structure] > 0):
            assert np.all((-0.2 <= S[i, free]) & (S[i, free] <= upper[i, free]))
            high = np.where(upper[i, free] > 1, np.inf, upper[i, free] + 1e-13)
            best = lsq_linear(x[first:end, free], forcing[first:end, i], (-0.2, high), "bvls",
                              tol=1e-14, max_iter=100)
            cost = np.sum((x[first:end] @ S[i] - forcing[first:end, i]) ** 2) / 2
            assert cost == pytest.approx(best.cost, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("bounds, words", [
    ({"min": [0, 0]}, "/method/correction/min: expected one number, or a matrix of 4 × 4"),
    ({"min": 1, "max": 0}, "/method/correction/max: it is below"),
])
def test_bounds_that_cannot_be_kept_are_refused(refusal, bounds, words):
    assert words in refusal(linear_job(correction=bounds))


def test_the_forecast_is_unforced_but_as_uncertain_as_the_forcing(run_job):
    job = {"model": {"type": "linear", "matrix": [[0.5]]}, "window": {"steps": 1},
           "background": {"mean": 0}, "observations": [{"values": [None, 2], "std": 0.5}],
           "method": {"name": "tracking", "control_weight": 4}, "output": {"forecast_steps": 1}}
    forecast = run_job(job)["forecast"]
    assert forecast["mean"][0] == pytest.approx([0.5])
    assert forecast["std"][0] == pytest.approx([np.sqrt(0.25 / 8 + 0.25)])


def test_spectral_advection(run_job):
    """What Lakshmivarahan, Lewis and Phan report: the misfit falls with the weight, four controls
    beat one, and the corrected model runs closer to the data."""
    def solve(name, weight):
        job = json.loads((EXAMPLES / f"{name}.json").read_text())
        job["method"]["control_weight"] = weight
        return run_job(job)
    four = [solve("tracking_advection", weight) for weight in (1e5, 1e3, 1)]
    misfits = [result["cost"]["observations"] for result in four]
    assert misfits == sorted(misfits, reverse=True)
    assert solve("tracking_advection_one_control", 1)["cost"]["observations"] > 10 * misfits[2]
    free = four[0]["correction"]["misfit"]
    assert free["corrected"] < free["uncorrected"]
    r = np.tanh(0.1 * np.arange(11))
    first_mode = np.array(four[2]["analysis"]["mean"])[:, 0]
    assert np.sqrt(np.mean((first_mode - (1 - r * r))**2)) == pytest.approx(0.0302, abs=5e-5)


@pytest.mark.parametrize("options, place", [
    ({"control_matrix": np.ones((3, 2))}, "/method/control_matrix"),
    ({"control_weight": [1, 2]}, "/method/control_weight"),
    ({"control_weight": [1, 2, 0, 1]}, "/method/control_weight"),
    ({"control_weight": 0}, "/method/control_weight"),
    ({"control_weight": np.ones((SIZE, SIZE))}, "/method/control_weight"),
    ({"control_weight": np.tri(SIZE).T + np.eye(SIZE)}, "/method/control_weight"),
    ({"correction": {"segments": STEPS + 1}}, "/method/correction/segments")])
def test_bad_options_are_refused(refusal, options, place):
    assert place in refusal(linear_job(**options))


def test_errors_that_it_would_ignore_are_refused(refusal):
    assert "/model_error" in refusal({**linear_job(), "model_error": {"std": 1}})
    assert "/background/std" in refusal({**linear_job(), "background": {"mean": 0, "std": 1}})


def test_an_event_does_not_hide_the_control_of_its_step(run_job):
    model = {"type": "map", "states": ["x"], "equations": {"x": "0.9*x"}}
    job = {"model": model, "background": {"mean": 10}, "method": "tracking",
           "observations": [{"first": 1, "values": [9, 7, 8, 6], "std": 1}]}
    events = [{"time": [0, 2], "set": {"x": "x + 1"}}]
    result = run_job({**job, "model": {**model, "events": events}})
    x = np.ravel(result["analysis"]["mean"])
    assert_allclose(np.ravel(result["control"]), x[1:] - 0.9 * x[:-1] - [0, 1, 0, 0], atol=1e-10)
