"""A job's page draws the numbers of the whole result, which the tests fetch for themselves."""
import json

import numpy as np
import pytest
from browser import along
from live_daemon import endless_job, example, tiny_job
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select


def test_variables_parameters_and_residuals(page, daemon):
    result = page.show(daemon, example("outbreak"))
    analysis, seen = result["analysis"], result["observations"][0]
    mean, std = np.array(analysis["mean"])[:, 1], np.array(analysis["std"])[:, 1]
    ill = page.plot("I (people)")
    assert along(ill["estimate"], "x") == analysis["time"]
    assert along(ill["estimate"]) == list(mean)
    assert along(ill["estimate"], "high") == list(mean + 2 * std)
    assert along(ill["forecast"])[1:] == [row[1] for row in result["forecast"]["mean"]]
    assert along(ill["background"]) == [row[1] for row in analysis["background"]]
    assert along(ill["truth"]) == [row[1] for row in result["twin"]["truth"]]
    assert along(ill["observed"]) == seen["value"]
    assert "observed" not in page.plot("S (people)")
    assert along(page.plot("Residuals")["observed − fitted"]) == pytest.approx(
        np.log(np.divide(seen["value"], seen["fitted"])) / 0.1)
    beta = next(row for row in page.texts("tr") if row.startswith("beta")).split("\t")
    assert [float(beta[1]), float(beta[2])] == pytest.approx(
        [result["parameters"]["beta"][key] for key in ("value", "std")], abs=1e-3)
    across, up = page.run("const {x, y} = Chart.getChart(document.querySelector('canvas')).scales;"
                          "return [x, y].map(s => s.ticks.map(t => [t.value, t.label]))")
    assert [3, "11 Jan"] in across and [10000, "10,000"] in up  # the window starts on the 8th


def test_a_field_along_space_and_time(page, daemon):
    job = example("lorenz96")
    job["observations"][0]["indices"] = [30, 4, 12]
    result = page.show(daemon, job)
    mean, seen = result["analysis"]["mean"], result["observations"][0]["value"]
    profile = page.plot("x at t = 2")
    assert along(profile["estimate"]) == mean[-1]
    assert [(p["x"], p["y"]) for p in profile["observed"]] == sorted(zip([30, 4, 12], seen[-3:]))
    page.set(".controls label:nth-child(2) input", 43)
    assert along(page.plot("x at t = 2.15")["forecast"]) == result["forecast"]["mean"][2]
    page.set(".controls label:nth-child(3) input", 4)
    history = page.plot("x at position 4")
    assert along(history["estimate"]) == [row[4] for row in mean]
    assert along(history["observed"]) == seen[1::3]


def test_a_grid_is_drawn_the_right_way_up(page, daemon):
    mean = np.ones((4, 6))
    mean[3, 1] = 9
    page.show(daemon, {
        "model": {"type": "map", "states": ["a", {"name": "u", "size": [4, 6], "spacing": 10}],
                  "equations": {"a": "a", "u": "u"}},
        "window": {"steps": 1}, "background": {"mean": {"a": 0, "u": mean.tolist()}, "std": 1},
        "observations": [{"of": "u", "positions": [[0, 40]], "steps": [1], "values": [1],
                          "std": 1}]})
    page.see("observed at the dots")
    peak, plain, readout = page.run("""
        const canvas = document.querySelector(".map canvas"), {x, y} = Chart.getChart(canvas).scales
        const pixel = (...at) => [x.getPixelForValue(at[0]), y.getPixelForValue(at[1])];
        const copy = new OffscreenCanvas(canvas.width, canvas.height)
          .getContext("2d", {willReadFrequently: true});
        copy.drawImage(canvas, 0, 0);
        const colour = (...at) => [...copy.getImageData(...at, 1, 1).data];
        const box = canvas.getBoundingClientRect(), [left, top] = pixel(10, 30);
        canvas.dispatchEvent(
          new PointerEvent("pointermove",
            {clientX: box.left + left, clientY: box.top + top, bubbles: true}));
        return [colour(left, top), colour(...pixel(10, 0)),
                document.querySelector(".readout").innerText]""")
    assert (peak, plain, readout) == ([250, 232, 60, 255], [48, 18, 84, 255], "x 10, y 30: 9")
    Select(page.find(".controls select")).select_by_visible_text("standard deviation")
    page.see("u: standard deviation at t = 1")


def test_a_filter_of_a_nearly_level_field(page, daemon):
    page.show(daemon, {
        "model": {"type": "map", "states": [{"name": "p", "size": 5}], "equations": {"p": "p"}},
        "window": {"start": "2023-12-31T18:00", "unit": "hours", "dt": 6, "steps": 10},
        "background": {"mean": [101325.25] + [101325.5] * 4, "std": 1e-6}, "method": "etkf",
        "observations": [{"indices": [1], "values": [101325.5] * 11, "std": 1}]})
    assert page.text(".scale").split() == ["101,325.25", "101,325.5"]
    assert "2 Jan" in page.run("return Chart.getChart(document.querySelector('.map canvas'))"
                               ".scales.x.ticks.map(tick => tick.label)")
    assert "Convergence" not in page.text()


def test_millions_of_numbers_are_thinned_until_zoomed(page, daemon):
    job_id = daemon.post("/v1/jobs?wait=60&result=false", {
        "model": {"type": "lorenz96", "size": 4000}, "window": {"dt": 0.01, "steps": 300},
        "output": {"std": False},
        "background": {"mean": 2, "std": 1}, "twin": {},
        "observations": [{"indices": [0], "steps": [0], "std": 1}]}, expect=200).json["id"]
    page.open(daemon, f"/jobs/{job_id}")
    page.settle()
    assert len(page.plot("x at t = 3")["estimate (thinned)"]) == 1500
    assert sum(done["encodedDataLength"] for done in page.network("loadingFinished")) < 3e6
    frame = page.find(".plots .zooms")
    page.run("arguments[0].scrollIntoView({block: 'center'})", frame)
    ActionChains(page.driver, duration=0).drag_and_drop_by_offset(frame, 40, 0).perform()
    places = along(page.until(lambda: page.plot("x at t = 3").get("estimate")), "x")
    assert places == list(range(places[0], places[-1] + 1)) and 1000 < places[0] < 3000


def test_a_run_is_followed_across_a_restart_and_cancelled(page, daemon):
    job_id = daemon.submit(endless_job())
    page.open(daemon, f"/jobs/{job_id}")
    page.until(lambda: len(page.plot("Gradient").get("Gradient norm", [])) > 2)
    page.see("Iteration")
    daemon.kill()
    page.see("not answering", "#offline")
    daemon.start("--listen", f"127.0.0.1:{daemon.port}")
    page.see("attempt 2")
    assert page.text("#offline") == ""
    page.see("Iteration")
    page.click("Cancel")
    page.see("The job was cancelled")
    drawn = page.plot("Cost").get("Cost", [])
    logged = {entry["iteration"]: entry["cost"]
              for entry in daemon.get(f"/v1/jobs/{job_id}/iterations").json["iterations"]}
    assert along(drawn, "x") == sorted(set(along(drawn, "x")))
    assert along(drawn) == [logged[x] for x in along(drawn, "x")]
    resumed_from = [sent["request"]["headers"] for sent in page.network("requestWillBeSent")
                    if sent["request"]["url"].endswith("/events")][-1]
    assert int({k.lower(): v for k, v in resumed_from.items()}["last-event-id"]) > 2


def test_bad_endings_are_plain(page, daemon):
    page.show(daemon, example("lorenz63", method={"name": "4dvar", "max_iterations": 1}))
    assert page.text(".badge") == "not converged"
    assert "stopped before it converged" in page.text(".notice")
    job_id = daemon.submit(tiny_job(
        model={"type": "ode", "states": ["x"], "equations": {"x": "log(x - 5)"}},
        window={"steps": 2}))
    page.open(daemon, f"/jobs/{job_id}")
    page.see("not finite", ".notice.bad")
    page.click("Delete")
    page.driver.switch_to.alert.accept()
    page.find(".jobs")
    page.open(daemon, f"/jobs/{job_id}")
    page.see("There is no such job")


def test_the_token_is_asked_for_and_then_sent_everywhere(page, daemon, tmp_path):
    job_id = daemon.solve(example("lorenz63"))["id"]
    result = daemon.get(f"/v1/jobs/{job_id}/result").json
    (tmp_path / "token").write_text("a-long-enough-test-token\n")
    daemon.stop()
    daemon.start("--token-file", tmp_path / "token")
    page.open(daemon, f"/jobs/{job_id}")
    page.find("dialog input").send_keys("wrong", Keys.ENTER)
    page.see("not accepted", "dialog")
    page.driver.switch_to.active_element.send_keys("a-long-enough-test-token", Keys.ENTER)
    page.settle()
    page.driver.refresh()
    page.settle()
    page.until(lambda: len(page.plot("Cost").get("Cost", [])) == result["iterations"])
    page.click("Download")
    page.click("Result as JSON")
    saved = page.folder / f"{job_id}.json"
    assert json.loads(page.until(lambda: saved.exists() and saved.read_text())) == result
    assert page.run("return [localStorage.getItem('assimd.token'), document.cookie]") == [None, ""]


def test_a_zoom_fits_y_to_what_is_drawn_and_keeps_a_series_hidden(page, daemon):
    page.show(daemon, tiny_job(
        model={"type": "map", "states": ["x"], "equations": {"x": "10*x"}}, window={"steps": 4},
        background={"mean": 1, "std": 1e-9}, observations=[{"values": [1], "std": 1}]))
    page.click("background")
    page.drag("Plot of x", (1.25, None), (1.75, None))  # between two rows, at 10 and 100
    page.until(lambda: page.ranges("Plot of x")[0][0] > 1)
    across, up = page.ranges("Plot of x")
    low, high = (10 + 90 * (x - 1) for x in across)
    assert up == pytest.approx([low - 0.05 * (high - low), high + 0.05 * (high - low)], rel=1e-4)
    assert page.texts("[aria-pressed=false]") == ["background"]
    assert page.on_chart("Plot of x", "return chart.getSortedVisibleDatasetMetas()"
                         ".map(meta => meta.label)") == ["estimate"]


def test_a_quantity_is_chosen_before_its_stream_is_thinned(page, daemon):
    page.show(daemon, {
        "model": {"type": "linear", "states": ["a", "b"], "matrix": [[1, 0], [0, 1]]},
        "window": {"steps": 8999}, "background": {"mean": 0, "std": 1}, "method": "kalman_filter",
        "observations": [{"of": ["a", "b"], "std": 1,
                          "values": [[1, None if k % 1000 else 2] for k in range(9000)]}]})
    assert max(np.diff([0, *along(page.plot("a")["observed (a sample)"], "x"), 8999])) == 2
    assert along(page.plot("b")["observed"], "x") == list(range(0, 9000, 1000))
    page.see("not meant to fall")


def test_endings_costs_and_units_are_explained(page, daemon):
    job = example("outbreak")
    job["observations"][0].update(std=5, estimate=True)
    job["twin"] = {**job["twin"], "seed": 1}
    job["observations"][0]["values"] = daemon.solve(example("outbreak"))[
        "result"]["observations"][0]["value"]
    page.show(daemon, job)
    assert "converged" in page.text(".figures") and "stopped" not in page.text(".figures")
    assert "(in log units)" in page.text("tbody")
    page.see("when the sizes of the errors are estimated anew")
    page.open(daemon, f"/jobs/{daemon.submit(endless_job(timeout_seconds=0.05))}")
    page.see("timeout_seconds of 0.05", ".notice.bad")


def test_a_map_marks_its_pick_through_a_change_of_layer_and_a_zoom(page, daemon):
    def ring():
        return page.on_chart("Map of x", "return [chart.data.datasets[0].data]")[0]

    page.show(daemon, example("lorenz96"))
    page.drag("Map of x", (1, 12), (1, 12))
    page.until(lambda: ring() == [{"x": 1, "y": 12}])
    page.choose("Map of", "standard deviation")
    page.see("x: standard deviation")
    page.drag("Map of x", (0.5, 5), (1.5, 20))
    page.until(lambda: page.ranges("Map of x")[0][0] > 0.4)
    assert sum(page.ranges("Map of x"), []) == pytest.approx([0.5, 1.5, 5, 20], rel=0.05)
    assert ring() == [{"x": 1, "y": 12}] and page.plot("x at position 12")
    page.click("Show the whole map")
    page.until(lambda: page.ranges("Map of x")[1] == [-0.5, 39.5])


def test_a_failed_download_says_so(page, daemon):
    page.show(daemon, tiny_job())
    job_id = daemon.get("/v1/jobs").json["jobs"][0]["id"]
    daemon.request("DELETE", f"/v1/jobs/{job_id}", expect=204)
    page.click("Download")
    page.click("Result as CSV")
    page.see("There is no such job", ".notice.bad")
