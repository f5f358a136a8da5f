"""Writing and submitting a job."""
import json
import os
import signal

from flaky_proxy import flaky_proxy
from live_daemon import example, tiny_job
from selenium.webdriver import Keys

OF_A_TABLE = tiny_job(observations=[{"file": "a b.csv", "time": "t", "values": "y", "std": 1}])


def test_an_example_brings_its_file_and_leaves_the_users(page, daemon):
    page.open(daemon, "/new")
    page.click("JSON")
    page.drop({"mine.csv": "t,y\n0,5\n"})
    page.choose("Start from", "Town outbreak")
    page.see("Ready to run")
    assert page.texts(".files li :first-child") == ["mine.csv", "cases.csv"]
    page.until(lambda: "S(0) = 4985" in page.control("Equations").get_property("value"))
    page.choose("Start from", example("nile")["name"])
    page.until(lambda: page.texts(".files li :first-child") == ["mine.csv"])
    page.find("textarea").send_keys(Keys.CONTROL, Keys.ENTER)
    assert len(page.plot("level")["observed"]) == 100


def test_faults_are_marked_at_their_places(page, daemon):
    page.open(daemon, "/new")
    page.write(tiny_job(window={"steps": 0, "<b>dt": 1}, background={"mean": 1, "std": -1}))
    page.see("2 faults")
    assert page.texts("mark") == ['"<b>dt": 1', '"std": -1']
    page.find(".faults li:last-child button").click()
    assert page.run("const {value, selectionStart, selectionEnd} = document.activeElement;"
                    "return value.slice(selectionStart, selectionEnd)") == '"std": -1'
    page.write('{\n "name": "é€é" ? 1}')
    page.click("Run")
    page.see("Line 2", ".faults")
    assert page.texts("mark") == ["?"]
    assert daemon.get("/v1/jobs").json["jobs"] == []


def test_dropped_files_are_kept_for_a_second_run(page, daemon):
    page.open(daemon, "/new")
    page.drop({"job.json": json.dumps(OF_A_TABLE), "a b.csv": "t,y\n0,5\n"})
    page.see("Ready to run")
    page.click("Run")
    assert round(page.plot("x")["estimate"][0]["y"], 9) == 3
    page.click("Run again with edits")
    page.see("a b.csv", ".files")
    page.write(page.written().replace('"mean": 1', '"mean": 3'))
    page.click("Run")
    assert round(page.plot("x")["estimate"][0]["y"], 9) == 4


def test_typing_is_never_lost_without_a_question(page, daemon):
    other = daemon.solve(tiny_job(name="other"))["id"]
    page.open(daemon, "/new")
    page.write(OF_A_TABLE)
    page.drop({"a b.csv": "t,y\n0,5\n"})
    page.see("Ready to run")
    page.driver.refresh()
    page.see("Ready to run")
    page.open(daemon, f"/jobs/{other}")
    page.click("Run again with edits")
    page.answer(False)
    assert json.loads(page.written()) == OF_A_TABLE
    for accept, kept in [(False, OF_A_TABLE), (True, {})]:
        page.drop({"job.json": "{}"})
        page.answer(accept)
        page.until(lambda: json.loads(page.written()) == kept)


def test_a_file_that_changed_on_disk_is_named(page, daemon, tmp_path):
    table = tmp_path / "a b.csv"
    table.write_text("t,y\n0,x\n")
    os.utime(table, (1e9, 1e9))
    page.open(daemon, "/new")
    page.write(OF_A_TABLE)
    page.find("input[type=file]").send_keys(str(table))
    page.see("1 fault")
    table.write_text("t,y\n0,5555\n")
    page.click("Run")
    page.see("“a b.csv” has changed on disk", ".notice")
    assert page.text("#offline") == ""
    page.find("input[type=file]").send_keys(str(table))
    page.see("Ready to run")


def test_an_outage_and_a_frozen_daemon_are_noticed_and_so_is_their_end(page, daemon):
    page.open(daemon, "/new")
    page.find(".compose")
    daemon.kill()
    page.write(tiny_job())
    page.see("not answering", ".notice")
    daemon.start("--listen", f"127.0.0.1:{daemon.port}")
    page.see("Ready to run")
    assert page.text("#offline") == ""
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        page.see("not answering", "#offline")
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    page.until(lambda: page.text("#offline") == "")


def test_a_run_whose_answer_is_lost_runs_once(page, daemon):
    losing = [True]

    def spoil(head, number):
        return 0 if losing and head.startswith("POST /v1/jobs") else None

    daemon.stop()
    daemon.start("--allow-hosts", "127.0.0.1")
    with flaky_proxy(daemon, spoil) as (url, _):
        page.driver.get(f"{url}/#/new")
        page.write(tiny_job())
        page.click("Run")
        page.see("may have been taken")
        losing.clear()
        page.click("Run")
        page.settle()
        page.driver.get("about:blank")
    assert len(daemon.get("/v1/jobs").json["jobs"]) == 1
