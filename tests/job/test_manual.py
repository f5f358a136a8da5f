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
