"""Checks of an installed tree, from outside the checkout."""
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]


def output(*command, **keywords):
    process = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def check_tree(root, prefix, static=False):
    """The daemon solves an example, and the ten-line program links and gives the closed form."""
    schemas = prefix / "share/assimd/schemas"
    result = output(prefix / "bin/assimd", "run", schemas / "examples/nile.json", cwd=root)
    assert json.loads(result)["analysis"]["mean"][-1] == [pytest.approx(798.37, abs=0.01)]

    libraries = next(prefix.rglob("assim.pc")).parent.parent
    environment = {**os.environ, "PKG_CONFIG_PATH": str(libraries / "pkgconfig"),
                   "PKG_CONFIG_SYSROOT_DIR": str(root), "LD_LIBRARY_PATH": str(libraries)}
    flags = output("pkg-config", "--cflags", "--libs", *["--static"] * static, "assim",
                   env=environment)
    flags = flags.replace("-lassim", "-l:libassim.a" if static else "-lassim").split()
    program = root.parent / "cooling"
    output("cc", "-std=c99", "-Wall", "-Wpedantic", "-Werror",
           schemas / "examples/library/cooling.c", *flags, "-o", program)
    assert ("libassim.so.1" in output("readelf", "-d", program)) != static
    decay, excess = np.exp(-0.05 * np.array([0, 7, 12])), np.array([88, 67.5, 57.8]) - 20
    start = (65 / 100 + decay @ excess / 0.25) / (1 / 100 + decay @ decay / 0.25)
    assert float(output(program, env=environment)) == pytest.approx(20 + start / np.e, abs=1e-4)
