"""Writing and submitting a job."""
import json

from live_daemon import SCHEMAS, example, tiny_job
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select


def test_an_example_runs(page, daemon):
    page.open(daemon, "/new")
    examples = Select(page.find("select"))
    assert len(examples.options) == 1 + len(list((SCHEMAS / "examples").glob("*.json")))
    examples.select_by_visible_text(example("nile")["name"])
    page.see("Ready to run")
    page.find("textarea").send_keys(Keys.CONTROL, Keys.ENTER)
    assert len(page.plot("level")["observed"]) == 100


def test_faults_are_marked_at_their_places(page, daemon):
    job = tiny_job(window={"steps": 0, "<b>dt": 1}, background={"mean": 1, "std": -1})
    page.open(daemon, "/new")
    page.set("textarea", json.dumps(job, indent=1))
    page.see("2 faults")
    assert page.texts("mark") == ['"<b>dt": 1', '"std": -1']
    page.find(".faults li:last-child button").click()
    assert page.run("const {value, selectionStart, selectionEnd} = document.activeElement;"
                    "return value.slice(selectionStart, selectionEnd)") == '"std": -1'
    page.set("textarea", '{\n "name": "é€é" ? 1}')
    page.click("Run")
    page.see("Line 2", ".faults")
    assert page.texts("mark") == ["?"]
    assert daemon.get("/v1/jobs").json["jobs"] == []


def test_dropped_files_are_kept_for_a_second_run(page, daemon):
    job = tiny_job(observations=[{"file": "a b.csv", "time": "t", "values": "y", "std": 1}])
    page.open(daemon, "/new")
    page.find("textarea")
    page.run("""
        const dataTransfer = new DataTransfer();
        for (const [name, text] of arguments[0]) dataTransfer.items.add(new File([text], name));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}))""",
             [["job.json", json.dumps(job)], ["a b.csv", "t,y\n0,5\n"]])
    page.see("Ready to run")
    page.click("Run")
    assert round(page.plot("x")["estimate"][0]["y"], 9) == 3
    page.click("Run again with edits")
    page.see("a b.csv", ".files")
    page.set("textarea", page.find("textarea").get_property("value").replace('"mean": 1',
                                                                             '"mean": 3'))
    page.click("Run")
    assert round(page.plot("x")["estimate"][0]["y"], 9) == 4
