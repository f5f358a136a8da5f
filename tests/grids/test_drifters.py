"""The tutorial that cycles an outside model gives what the manual says."""
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_the_buoys_correct_the_outside_model(assimd, tmp_path):
    example, page = ROOT / "schemas/examples/drifters", (ROOT / "docs/grids.md").read_text()
    lines = subprocess.check_output([sys.executable, example / "cycle.py", tmp_path], text=True,
                                    env={**os.environ, "ASSIMD": assimd}).splitlines()
    assert (example / "job.json").read_text() in page
    assert all(lines[day] in page for day in [0, 1, 6])
    _, alone, analysed, spread = map(float, lines[-1].strip("|").split("|"))
    assert analysed < 0.7 * alone and 0.6 < spread / analysed < 1.4
