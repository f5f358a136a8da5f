"""`make package-test`: the .deb and the Python package. Nothing is installed on the system."""
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from installed import ROOT, check_tree, output

sys.path.insert(0, str(ROOT / "tests/service"))
from live_daemon import Daemon  # noqa: E402

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]


def test_the_deb_runs_and_links(assimd, tmp_path):
    package = max(Path(assimd).parent.glob("assimd_*.deb"), key=os.path.getmtime)
    assert all(name in output("dpkg-deb", "--field", package, "Depends")
               for name in ("libmicrohttpd", "libcurl", "libopenblas"))
    root = tmp_path / "root"
    output("dpkg-deb", "--extract", package, root)
    check_tree(root, root / "usr")
    binary = root / "usr/bin/assimd"
    assert "BIND_NOW" in output("readelf", "--dynamic", binary)
    assert all(name in output("nm", "-D", binary) for name in ("__stack_chk_fail", "printf_chk"))
    recommended = output("dpkg-deb", "--field", package, "Recommends").strip().split(", ")
    nats, = set(re.findall(rb"libnats\.so\.[\d.]+", binary.read_bytes()))
    assert f"/{nats.decode()}\n" in output("dpkg-query", "--listfiles", *recommended)
    unit = (root / "lib/systemd/system/assimd.service").read_text().splitlines()
    assert {"RestartSec=5", "Wants=network-online.target", "After=network-online.target"} < {*unit}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_installs_the_client(assimd, tmp_path, source):
    copy = tmp_path / "repository"
    shutil.copytree(ROOT / "clients/python", copy / "clients/python")
    if source == "wheel":
        output(*PIP, "wheel", *OFFLINE, copy / "clients/python", cwd=tmp_path)
        wanted = next(tmp_path.glob("assimd-*-py3-none-any.whl"))
    else:
        for words in (["init"], ["add", "."], ["commit", "-m", "Copy the client"]):
            output("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words,
                   cwd=copy)
        wanted = f"git+{copy.as_uri()}#subdirectory=clients/python"
    output(*PIP, "install", *OFFLINE, "--target", tmp_path / "site", wanted)
    assert (tmp_path / "site/assimd/py.typed").exists()
    program = ("import assimd, sys; result = assimd.Client(sys.argv[1]).solve(sys.argv[2]);"
               "print(result.analysis.mean['level'][-1]); assert 'pandas' not in sys.modules")
    daemon = Daemon(assimd, tmp_path / "daemon")
    try:
        level = output(sys.executable, "-c", program, daemon.url,
                       ROOT / "schemas/examples/nile.json", cwd=tmp_path / "site")
    finally:
        daemon.stop()
    assert float(level) == pytest.approx(798.37, abs=0.01)
