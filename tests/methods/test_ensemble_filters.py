"""The ensemble filters and smoother against plain NumPy."""
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

METHODS = ["enkf", "etkf", "letkf", "enks"]


def linear_case(steps=12, noise=0.0):
    random = np.random.default_rng(5)
    root = random.normal(size=(3, 3))
    values = random.normal(size=(steps + 1, 2))
    values[2, 0] = values[4] = np.nan
    job = {"model": {"type": "linear", "matrix": 0.98 * np.linalg.qr(root)[0]},
           "window": {"steps": steps},
           "background": {"mean": [1, 0, -1], "covariance": root @ root.T},
           "observations": {"matrix": random.normal(size=(2, 3)),
                            "covariance": np.array([[1, 0.4], [0.4, 0.5]]),
                            "values": np.where(np.isnan(values), None, values)}}
    return {**job, "model_error": {"std": noise}} if noise else job


def kalman(job, lag=0, inflation=1):
    """Conditions the whole trajectory on one row at a time. Gives means, stds and likelihood."""
    model, seen = job["model"]["matrix"], job["observations"]
    mean, joint = np.array(job["background"]["mean"], float), job["background"]["covariance"]
    history, likelihood = [], 0
    for k, row in enumerate(np.array(seen["values"], float)):
        if k:
            grow = np.vstack([np.eye(3 * k), np.hstack([np.zeros((3, 3 * k - 3)), model])])
            mean, joint = grow @ mean, grow @ joint @ grow.T
            joint[-3:, -3:] += job.get("model_error", {"std": 0})["std"] ** 2 * np.eye(3)
        if (present := ~np.isnan(row)).any():
            h = np.hstack([np.zeros((2, 3 * k)), seen["matrix"]])[present]
            total = h @ joint @ h.T + seen["covariance"][np.ix_(present, present)]
            gain, miss = joint @ h.T @ np.linalg.inv(total), row[present] - h @ mean
            likelihood -= (miss @ np.linalg.solve(total, miss)
                           + np.linalg.slogdet(2 * np.pi * total)[1]) / 2
            factors = np.r_[np.ones(3 * k), [inflation] * 3]
            mean = mean + gain @ miss
            joint = (joint - gain @ h @ joint) * np.outer(factors, factors)
        history.append((mean.reshape(-1, 3), np.sqrt(np.diag(joint)).reshape(-1, 3)))
    final = [history[min(k + lag, len(history) - 1)] for k in range(len(history))]
    return *(np.array([f[i][k] for k, f in enumerate(final)]) for i in (0, 1)), likelihood


@pytest.mark.parametrize("method, lag", [
    ({"name": "etkf", "members": 4}, 0),
    ({"name": "etkf", "members": 301, "rotate": True, "inflation": 1.1}, 0),
    ({"name": "enks", "members": 5, "rotate": True, "inflation": 1.1}, 99),
    ({"name": "enks", "members": 500, "rotate": True}, 99),
    ({"name": "enks", "members": 6, "lag": 3}, 3),
    ({"name": "enks", "members": 6, "lag": 0}, 0)])
def test_square_root_forms_are_exact_for_a_perfect_linear_model(run_job, method, lag):
    job = linear_case()
    mean, std, likelihood = kalman(job, lag, method.get("inflation", 1))
    result = run_job({**job, "method": method})
    assert_allclose(result["analysis"]["mean"], mean, atol=1e-11)
    assert_allclose(result["analysis"]["std"], std, rtol=1e-10)
    assert_allclose(result["log_likelihood"], likelihood, rtol=1e-11)


@pytest.mark.parametrize("name, lag", [("enkf", 0), ("etkf", 0), ("enks", 99)])
def test_many_members_reach_the_kalman_answer_in_little_memory(run_job, name, lag):
    job = linear_case(noise=0.5)
    mean, std, _ = kalman(job, lag)
    result = run_job({**job, "method": {"name": name, "members": 10000}})
    assert np.all(np.abs(result["analysis"]["mean"] - mean) < 0.15 * std)
    assert_allclose(result["analysis"]["std"], std, rtol=0.04)
    assert result["resources"]["solver_bytes"] < 2e7


def taper(distance, radius):
    z = np.clip(2 * distance / radius, 1e-99, 2)
    return np.maximum(0, np.where(
        z <= 1, -z**5 / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1,
        z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z))) * (z < 2)


def analysed(members, predicted, values, precisions):
    """Hunt's LETKF for one set of weights; members are rows."""
    n, y = len(members), predicted - predicted.mean(0)
    u, sigma, v = np.linalg.svd(y * np.sqrt(precisions), full_matrices=False)
    curvature = n - 1 + sigma**2
    weights = u * (sigma / curvature) @ v @ (np.sqrt(precisions) * (values - predicted.mean(0)))
    root = np.eye(n) + u * (np.sqrt((n - 1) / curvature) - 1) @ u.T
    return members.mean(0) + (root + weights) @ (members - members.mean(0))


@pytest.mark.parametrize("count, std", [(9, 0.7), (9, 1e-5), (130, 0.7)])
def test_letkf_on_two_periodic_planes_and_a_scalar(run_job, count, std):
    random = np.random.default_rng(1)
    members = random.normal(size=(count, 2 * 66 + 1))
    points, values = np.arange(0, 66, 2), random.normal(size=34)
    plane = {"size": [6, 11], "boundary": "periodic", "spacing": 0.5}
    result = run_job({
        "model": {"type": "map", "states": [{"name": "u", **plane}, {"name": "v", **plane}, "s"],
                  "equations": {"u": "u", "v": "v", "s": "s"}},
        "window": {"steps": 0}, "background": {"ensemble": members},
        "observations": [{"of": "u", "indices": points, "values": [values[:-1]], "std": std},
                         {"of": "s", "values": values[-1:], "std": 2}],
        "method": {"name": "letkf", "localization": {"radius": 1.9}}})
    expected, seen, scalar = members.copy(), [], []
    for point in range(66):
        down, across = np.abs(point // 11 - points // 11), np.abs(point % 11 - points % 11)
        distance = 0.5 * np.hypot(np.minimum(down, 6 - down), np.minimum(across, 11 - across))
        weights = np.r_[taper(distance, 1.9), 1]
        local = analysed(members, members[:, [*points, -1]], values,
                         weights / np.r_[[std**2] * 33, 4])
        expected[:, [point, 66 + point]] = local[:, [point, 66 + point]]
        seen.append(weights.sum())
        scalar.append(local[:, -1])
    expected[:, -1] = np.average(scalar, 0, seen)
    assert_allclose(result["analysis"]["mean"][0], expected.mean(0), atol=1e-8)
    assert_allclose(result["analysis"]["std"][0], expected.std(0, ddof=1), rtol=1e-7)


def lorenz96(size=40, steps=200, **method):
    return {"model": {"type": "lorenz96", "size": size}, "window": {"dt": 0.05, "steps": steps},
            "background": {"std": 0.5}, "observations": {"std": 1},
            "twin": {"seed": 1, "start": np.sin(np.arange(size) ** 2) * 4, "spin_up": 100},
            "method": method}


@pytest.mark.parametrize("method", [{"name": "enkf"}, {"name": "etkf"}, {"name": "enks", "lag": 2},
                                    {"name": "enks", "rotate": True}])
def test_an_unlimited_radius_is_the_global_analysis(run_job, method, moments):
    job = lorenz96(12, 6, members=8, **method)
    job["model"]["parameters"] = {"forcing": {"value": 8, "std": 1}}
    job["observations"] = [{"covariance": 0.6 ** np.abs(np.subtract.outer(*[np.arange(12)] * 2))},
                           {"of": "sum(x)", "std": 1, "time": [0.07, 0.18]}]
    whole = run_job(job)
    job["method"]["localization"] = {"radius": 1e12}
    local = run_job(job)
    for key in "mean", "std":
        assert_allclose(local["analysis"][key], whole["analysis"][key], atol=1e-10)
    assert moments(local, "forcing") == pytest.approx(moments(whole, "forcing"))


def test_localization_saves_a_small_ensemble_and_its_loss_is_reported(run_job):
    job = lorenz96(name="letkf", members=8, inflation=1.05, localization={"radius": 12})
    job["model"]["parameters"] = {"forcing": {"value": 7, "std": 1}}
    job["twin"].update(parameters={"forcing": 8}, burn_in=50)
    result = run_job(job)
    assert result["twin"]["rmse"] < 0.3 and not result.get("warnings")
    forcing = result["parameters"]["forcing"]
    assert abs(forcing["value"] - 8) < 3 * forcing["std"] < 1.5
    lost = run_job({**job, "method": {"name": "etkf", "members": 8}})
    assert lost["twin"]["rmse"] > 2
    assert any("diverged" in warning for warning in lost["warnings"])


def test_too_many_observations_for_the_members_are_reported(run_job):
    result = run_job(lorenz96(1000, 0, name="etkf", members=10))
    assert np.mean(result["analysis"]["std"]) < result["twin"]["rmse"] / 3
    assert any("collapsed" in warning for warning in result["warnings"])


def test_identical_members_are_reported(run_job):
    job = {**linear_case(), "background": {"mean": 1, "std": 0}, "method": "enkf"}
    assert any("collapsed" in warning for warning in run_job(job)["warnings"])


@pytest.mark.parametrize("name", ["enkf", "letkf"])
def test_a_seed_repeats_with_any_number_of_threads(run_job, name):
    job = lorenz96(1701, 2, name=name, members=20, localization={"radius": 6}, seed=4)
    job["model"]["parameters"] = {"forcing": {"value": 7, "std": 1}}
    job["model_error"] = {"std": 0.1}
    first, second = (run_job(job, "--threads", threads) for threads in (1, 3))
    assert (first["analysis"], first["parameters"]) == (second["analysis"], second["parameters"])
    job["method"]["seed"] = 5
    assert run_job(job)["analysis"] != first["analysis"]


def scalar_job(background, observations, method="etkf", state="x", steps=0, **more):
    return {"model": {"type": "map", "states": [state], "equations": {"x": "x"}},
            "window": {"steps": steps}, "background": background, "observations": observations,
            "method": method, **more}


def test_a_vague_prior_loses_no_accuracy(run_job):
    result = run_job(scalar_job({"mean": 0, "std": 1e6},
                                {"of": ["x", "x"], "values": [[1, 1.002]], "std": 1e-3}))
    assert_allclose(result["analysis"]["mean"], [[1.001]], rtol=1e-8)
    assert_allclose(result["analysis"]["std"], [[1e-3 / np.sqrt(2)]], rtol=1e-5)


@pytest.mark.parametrize("value, wanted", [(10, 360), (170, 440)])
def test_angles_are_averaged_on_the_circle(run_job, value, wanted):
    """In the second case the members' departures straddle the cut."""
    result = run_job(scalar_job({"ensemble": [[341], [351], [361]], "mean": 351},
                                {"values": [value - 1], "std": 10, "period": 360}))
    assert_allclose(result["analysis"]["mean"], [[wanted]])
    assert_allclose(result["analysis"]["std"], [[np.sqrt(50)]])


def test_logarithms(run_job):
    stream = {"of": "exp(x)", "values": [np.e**2], "std": 1, "transform": "log"}
    assert_allclose(run_job(scalar_job({"mean": 0, "std": 1}, stream))["analysis"]["mean"], [[1]])
    result = run_job(scalar_job({"mean": 5, "std": 5}, {**stream, "of": "x"},
                                state={"name": "x", "min": 0}))
    assert any("no logarithm" in warning for warning in result["warnings"])


def test_a_rejected_value_is_a_missing_one(run_job):
    results = [run_job(scalar_job({"mean": 0, "std": 1}, {"std": 1, **stream}, steps=2))
               for stream in ({"values": [1, 30, 2], "reject_beyond": 4}, {"values": [1, None, 2]})]
    assert_allclose(results[0]["analysis"]["mean"], [[0.5], [0.5], [1]])
    assert results[0]["log_likelihood"] == pytest.approx(results[1]["log_likelihood"])
    assert results[0]["diagnostics"]["streams"][0]["rejected"]["value"] == [30]


@pytest.mark.parametrize("name", METHODS)
def test_members_stay_within_bounds(run_job, name):
    """A member below zero would make the square root fail."""
    job = scalar_job({"mean": 1, "std": 2}, {"values": [-3] * 9, "std": 1},
                     {"name": name, "inflation": 1.5}, {"name": "x", "min": 0, "max": 2}, 8,
                     model_error={"std": 1}, output={"forecast_steps": 3})
    job["model"]["equations"] = {"x": "sqrt(x * (2 - x))"}
    result = run_job(job)
    assert 0 <= np.min(result["analysis"]["mean"]) and np.max(result["forecast"]["mean"]) <= 2


def test_a_lag_counts_time_across_split_steps(run_job):
    times = np.array([0.25, 0.5, 1, 1.5, 2, 2.1, 2.2, 2.3, 3.5, 5])
    job = scalar_job({"mean": 0, "std": 1}, {"time": times, "values": times, "std": 1},
                     {"name": "enks", "lag": 2, "members": 3}, steps=5)
    job["model"].update(type="ode", equations={"x": "0"})
    used = [times[times <= step + 2] for step in range(6)]
    assert_allclose(np.ravel(run_job(job)["analysis"]["mean"]),
                    [seen.sum() / (len(seen) + 1) for seen in used])


def test_options_with_no_effect_are_refused(refusal):
    assert "lag" in refusal(lorenz96(name="etkf", lag=2))
    assert "/method/members" in refusal(lorenz96(name="enkf", members=1))
    assert "/method/localization" in refusal(
        {**linear_case(), "method": {"name": "letkf", "localization": {"radius": 2}}})


@pytest.mark.parametrize("size, steps, method", [
    (2000, 2, {"name": "etkf", "members": 30}),
    (20, 3, {"name": "enkf", "members": 3000, "rotate": True}),
    (4000, 2, {"name": "letkf", "members": 20, "localization": {"radius": 5}}),
    (40, 60, {"name": "enks", "members": 40}),
    (300, 20, {"name": "enks", "members": 10, "lag": 5, "localization": {"radius": 5}}),
    (10, 30, {"name": "lm_enks"}),
    (400, 5, {"name": "lm_enks", "members": 30, "max_iterations": 2})])
def test_memory_is_as_estimated(invoke, size, steps, method):
    job = {**lorenz96(size, steps, **method), "model_error": {"std": 0.1}}
    estimate, result = (json.loads(invoke(command, job, "--format", "json").stdout)
                        for command in ("check", "run"))
    assert estimate["solver_bytes"] == pytest.approx(result["resources"]["solver_bytes"], rel=0.25)


def test_the_noise_of_a_few_members_does_not_move_the_forecast(run_job):
    result = run_job({"model": {"type": "linear", "matrix": [[0.5]]}, "window": {"steps": 1},
                      "background": {"mean": 8, "std": 1}, "model_error": {"std": 1},
                      "observations": {"values": [8, 4], "std": 1},
                      "method": {"name": "etkf", "members": 5}, "output": {"forecast_steps": 2}})
    last = result["analysis"]["mean"][-1][0]
    assert np.ravel(result["forecast"]["mean"]) == pytest.approx([last / 2, last / 4])


def test_huber_weighs_a_row_as_the_kalman_filter_does(run_job):
    job = linear_case()
    job["observations"]["values"][5, 0] = 40
    job["observations"]["huber"] = 1
    wanted, result = (run_job({**job, "method": name}) for name in ("kalman_filter", "etkf"))
    for key in ("mean", "std"):
        assert_allclose(result["analysis"][key], wanted["analysis"][key], atol=1e-3)
    assert result["log_likelihood"] == pytest.approx(wanted["log_likelihood"], abs=1e-2)


def test_under_localisation_an_outlier_pulls_with_hubers_slope(run_job):
    stream = {"indices": [0], "values": [100], "std": 1, "huber": 1.5}
    job = scalar_job({"mean": 0, "std": 2}, stream,
                     {"name": "letkf", "localization": {"radius": 2}}, {"name": "x", "size": 3})
    assert_allclose(run_job(job)["analysis"]["mean"], [[2**2 * 1.5, 0, 0]], atol=1e-3)


@pytest.mark.parametrize("name", ["enkf", "enks"])
def test_noise_levels_are_near_the_kalman_filters(run_job, name):
    random = np.random.default_rng(3)
    values = 2 * random.normal(size=60).cumsum() + 3 * random.normal(size=60)
    job = scalar_job({"mean": 0, "std": 5}, {"values": values, "std": 1, "estimate": True},
                     {"name": name, "members": 400}, steps=59,
                     model_error={"std": 10, "estimate": True})
    wanted, result = run_job({**job, "method": "kalman_filter"}), run_job(job)
    for key in ("model_error", "observations"):
        assert_allclose(result["noise"][key], wanted["noise"][key], rtol=0.1)
