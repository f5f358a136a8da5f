"""The manual's links lead somewhere, and the tutorial gives what it says."""
import json
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def names_in(keys):
    return {name for key in keys for name in [key["name"], *names_in(key.get("keys", []))]}


def test_every_key_is_in_the_manual(assimd):
    listed = json.loads(subprocess.run([assimd, "capabilities"], capture_output=True).stdout)
    code = " ".join(text for page in PAGES
                    for text in re.findall(r"```.*?```|`[^`]*`", page.read_text(), re.DOTALL))
    names = names_in(key for top in listed["keys"] for key in top["keys"])
    assert {"huber", "layers", "variable"} <= names
    assert names - set(re.findall(r"[\w$]+", code)) == set()


def test_the_tutorial_shows_its_job_and_its_results(run_job):
    folder, page = ROOT / "schemas/examples/tutorial", (ROOT / "docs/tutorial.md").read_text()
    job = (folder / "job.json").read_text()
    result = run_job(job, files={"cases.csv": (folder / "cases.csv").read_text()})
    assert job in page and result["warnings"] == []
    for name, fit in result["parameters"].items():
        assert f"| `{name}` | {fit['value']:.3f} | {fit['std']:.3f} |" in page
    date, mean, std = (result["forecast"][key][-1] for key in ["date", "mean", "std"])
    assert f"| {date} | forecast | {mean[2]:.0f} | {std[2]:.0f} |" in page


@pytest.mark.parametrize("job", re.findall(r"```json\n(.*?)```",
                                           (ROOT / "docs/recipes.md").read_text(), re.DOTALL))
def test_each_recipe_runs_without_a_warning(run_job, job):
    result = run_job(job)
    assert result["warnings"] == [] and result["parameters"]


def run_example(run_job, name):
    folder = ROOT / "schemas/examples"
    return run_job((folder / f"{name}.json").read_text(),
                   files={f"{name}.csv": (folder / f"{name}.csv").read_text()})


def test_the_band_of_the_reproduction_number_holds_its_truth(run_job):
    result = run_example(run_job, "weekly_cases")
    band = result["analysis"]["derived"]["R"]
    for day, truth in [(30, 1.58), (105, 0.80)]:
        susceptible = result["analysis"]["mean"][day][0] / 1e6
        assert abs(band["mean"][day] - truth * susceptible) < 2 * band["std"][day] < 0.4
    assert result["warnings"] == []


def test_the_catchment_gives_back_its_parameters(run_job):
    result = run_example(run_job, "catchment")
    for name, truth in {"quick_share": 0.35, "quick_days": 2.5, "gauge_error": 0.06}.items():
        fit = result["parameters"][name]
        assert abs(fit["value"] - truth) < 2.5 * fit["std"] < 0.4 * truth
    assert len(result["forecast"]["derived"]["flow"]["std"]) == 9 and result["warnings"] == []
