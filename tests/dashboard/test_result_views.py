"""Intervals, predictions, experiments, real grids, sweeps, comparisons and feeds."""
import json

import numpy as np
import pytest
import xarray
from browser import along
from live_daemon import SCHEMAS, tiny_job


def decay(**changes):
    return {"model": {"type": "ode", "states": ["x"], "equations": {"x": "-k*x"},
                      "parameters": {"k": {"value": 0.3, "log_std": 1}}},
            "window": {"steps": 4}, "background": {"mean": 10},
            "observations": [{"name": "seen", "of": "x", "std": 0.5,
                              "values": [10.2, 6.4, 3.3, 2.4, "<2"]}], **changes}


def numbers(text):
    return [float(word.replace("−", "-")) for word in text.split(" to ")]


def test_profiles_derived_quantities_and_predictions(page, daemon):
    result = page.show(daemon, decay(output={
        "intervals": "profile", "derived": {"twice": "2*x"}, "forecast_steps": 2}))
    rate, seen = result["parameters"]["k"], result["observations"][0]
    assert "by profile" in page.text(".estimates")
    assert numbers(page.texts(".estimates td")[2]) == pytest.approx(rate["interval"], abs=1e-3)
    assert along(page.plot("Profile of k")["rise of the objective"], "x") == sorted(
        rate["profile"]["value"])
    twice = result["analysis"]["derived"]["twice"]
    assert along(page.plot("twice")["estimate"], "high") == [
        mean + 2 * std for mean, std in zip(twice["mean"], twice["std"])]
    fit = page.plot("seen")
    assert along(fit["95% prediction"], "low") == result["forecast"]["observations"][0]["lower"]
    assert fit["fitted"][2]["high"] == seen["fitted"][2] + 2 * seen["fitted_std"][2]
    assert along(fit["only a bound"]) == [2] and len(fit["observed"]) == 4
    assert along(page.plot("x")["only a bound"]) == [2]


def test_draws_and_quantiles(page, daemon):
    result = page.show(daemon, decay(method={"name": "mcmc", "chains": 2, "draws": 100},
                                     output={"quantiles": [0.1, 0.5, 0.9]}))
    draws = result["draws"]["parameters"]["k"]
    assert along(page.plot("Chains of k")["2"]) == draws[1]
    assert along(page.plot("Draws of k")["density"])[::2] == pytest.approx(
        np.histogram(draws, 30, density=True)[0])
    assert along(page.plot("x")["estimate"], "high") == [
        row[0] for row in result["analysis"]["quantiles"][2]]
    assert "from the 10% to the 90% quantile" in page.text()
    page.see("A sampler wanders")


def test_experiments_share_a_scale(page, daemon):
    job = decay(background={"mean": "start"}, experiments=[
        {"name": f"well {i}", "observations": [
            {"name": "seen", "of": "x", "std": 0.1, "values": [i, i / 2, i / 4]}]}
        for i in range(1, 14)])
    job["model"]["parameters"]["start"] = {"each": True, "value": 5}
    del job["observations"]
    result = page.show(daemon, job)
    assert len(page.texts(".multiples h3")) == 12
    assert along(page.plot("well 2")["observed"]) == [2, 1, 0.5]
    assert page.ranges("Plot of well 2")[1] == page.ranges("Plot of well 12")[1]
    page.choose("Plot", "x")
    page.choose("Show", "well 13")
    page.until(lambda: page.texts(".multiples h3") == ["well 13"])
    assert along(page.plot("well 13")["estimate"]) == [
        row[0] for row in result["experiments"][12]["analysis"]["mean"]]


def test_a_map_has_coordinates_land_levels_and_places(page, daemon, tmp_path):
    values = np.arange(24.0).reshape(4, 2, 3)
    values[0, :, 0] = np.nan
    xarray.Dataset({"T": (("lon", "depth", "lat"), values)}, {
        "lon": ("lon", [340, 345, 350, 358], {"units": "degrees_east"}),
        "depth": ("depth", [0, 50], {"units": "m"}),
        "lat": ("lat", [60, 55, 45], {"units": "degrees_north"})}).to_netcdf(tmp_path / "sea.nc")
    source = {"file": "sea.nc", "variable": "T"}
    page.show(daemon, {
        "model": {"type": "none", "states": [{"name": "T", "grid": source}]},
        "window": {"steps": 0}, "background": {"mean": {"T": source}, "std": 1e-9},
        "observations": [{"of": "T", "std": 1, "values": [1, 2],
                          "at": {"lon": [-10, 346], "lat": [50, 56], "depth": [45, 0]}}],
    }, {"sea.nc": (tmp_path / "sea.nc").read_bytes()})

    def dots():
        return page.on_chart("Map of T", "return chart.data.datasets[2].data")

    assert dots() == [{"x": 346, "y": 56}]
    page.drag("Map of T", (340, 60), (340, 60))
    assert page.text(".readout") == "lon 340, lat 60: masked"
    page.choose("depth (m)", "50")
    page.see("depth 50, observed", ".map")
    assert dots() == [{"x": 350, "y": 50}]
    page.drag("Map of T", (357, 47), (357, 47))
    assert page.text(".readout") == f"lon 358, lat 45: {values[3, 1, 2]:.0f}"


def test_a_field_of_parameters(page, daemon):
    result = page.show(daemon, tiny_job(
        model={"type": "map", "states": [{"name": "u", "size": 6}], "equations": {"u": "u + p"},
               "parameters": {"p": {"size": 6, "value": 0, "std": 1}}},
        window={"steps": 1}, observations=[{"steps": [1], "values": [list(range(6))], "std": 1}]))
    assert along(page.plot("p")["estimate"]) == result["parameters"]["p"]["value"]


def test_a_sweep_sorts_and_plots(page, daemon):
    rows = daemon.get("/v1/jobs/" + daemon.post("/v1/jobs?wait=60", tiny_job(sweep={
        "/background/mean": [4, 0, 10], "/observations/0/std": [1, 2]})).json["id"]).json
    page.open(daemon, f"/jobs/{rows['id']}")
    page.choose("Plot", "Cost")
    assert [(p["x"], p["y"]) for p in page.plot("Cost by /background/mean")["std 2"]] == [
        (mean, pytest.approx((3 - mean) ** 2 / 10)) for mean in (0, 4, 10)]
    page.click("Cost")
    assert page.texts(".sweep tbody th") == ["2", "1", "4", "3", "6", "5"]
    page.click("Cost")
    page.find(".sweep tbody a").click()
    assert page.plot("x")["estimate"][0]["y"] == pytest.approx(6.5)
    page.see("its sweep")


def test_a_second_run_is_compared_with_the_first(page, daemon):
    first = page.show(daemon, decay())
    page.click("Run again with edits")
    page.write(decay(background={"mean": 12}))
    page.click("Run")
    page.click("Compare with the earlier run")
    lines = page.plot("x")
    assert along(lines["A"]) == [row[0] for row in first["analysis"]["mean"]]
    assert lines["B"][0]["y"] == 12
    differences, figures = page.texts(".differences tbody")
    assert differences.split() == ["/background/mean", "10", "12"]
    rate = next(row for row in figures.splitlines() if row.startswith("k")).split()[1]
    assert float(rate) == pytest.approx(first["parameters"]["k"]["value"], abs=1e-3)


def test_a_feed_is_followed(page, daemon):
    def post(rows):
        return daemon.post("/v1/feeds/tank/data?wait=60", f"t,level\n{rows}".encode(),
                           expect=200).json["estimate"]

    job = json.loads((SCHEMAS / "examples/service/feed.json").read_text())
    daemon.request("PUT", "/v1/feeds/tank", job, expect=201)
    earlier = [post("0,1.1\n1,1.7\n"), post("2,2.6\n")]
    page.open(daemon, "/feeds")
    page.click("tank")
    page.plot("level (m)")
    earlier.append(post("3,3.3\n"))
    page.until(lambda: along(page.plot("level (m)")["forecast"], "x") == [3, 4, 5, 6])
    level = page.plot("level (m)")
    assert along(level["estimate"])[-3:] == pytest.approx([one["mean"][0] for one in earlier])
    assert level["observed"][-1] == {"x": 3, "y": 3.3}
    page.see("Past forecasts")
    post("".join(f"{t},{t % 2 * 9}\n" for t in range(4, 30)))
    page.see("The latest rows do not fit")
