"""make install into a staging folder."""
import os
from pathlib import Path

import pytest
from installed import ROOT, check_tree, output


@pytest.fixture
def build(assimd):
    if "__asan_init" in output("nm", "-D", assimd) or "__tsan_init" in output("nm", "-D", assimd):
        pytest.skip("an instrumented build is not for installing")
    return Path(assimd).parent


def test_install_link_and_uninstall(build, tmp_path):
    root = tmp_path / "root"
    make = ["make", "-C", ROOT, "--old-file=all", f"BUILD={build}", f"DESTDIR={root}",
            "PREFIX=/opt/assim"]
    environment = {**os.environ, "MAKEFLAGS": ""}
    output(*make, "install", env=environment)
    check_tree(root, root / "opt/assim")
    check_tree(root, root / "opt/assim", static=True)
    output(*make, "uninstall", env=environment)
    assert [path for path in root.rglob("*") if not path.is_dir()] == []


@pytest.mark.parametrize("library, table", [("libassim.so", "-D"), ("libassim.a", "-g")])
def test_only_public_names_are_exported(build, library, table):
    lines = output("nm", table, "--defined-only", build / library).splitlines()
    names = [line.split()[2] for line in lines if len(line.split()) == 3]
    assert "assim_solve" in names and [n for n in names if not n.startswith("assim_")] == []
