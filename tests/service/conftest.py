import contextlib
import subprocess
from pathlib import Path

import pytest

pytest.register_assert_rewrite("live_daemon", "live_nats")
from live_daemon import ROOT, Daemon  # noqa: E402
from live_nats import Cluster  # noqa: E402


@pytest.fixture
def start_daemon(assimd, tmp_path_factory):
    """start_daemon(*flags) gives a daemon with its own data folder, which must stop cleanly."""
    with contextlib.ExitStack() as stack:
        def start(*flags, **popen):
            daemon = Daemon(assimd, tmp_path_factory.mktemp("daemon"), *flags, **popen)
            stack.callback(daemon.stop)
            return daemon
        yield start


@pytest.fixture(scope="module")
def daemon(assimd, tmp_path_factory):
    """One daemon for the tests of a module."""
    shared = Daemon(assimd, tmp_path_factory.mktemp("daemon"), "--workers", 2, "--heartbeat", 1)
    yield shared
    shared.stop()


@pytest.fixture(scope="session")
def plugins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    subprocess.run(["cc", "-shared", "-fPIC", "-I", ROOT / "core/include",
                    Path(__file__).with_name("faulty_plugin.c"), "-o", folder / "faulty.so"],
                   check=True)
    return folder


@pytest.fixture
def cluster(assimd, tmp_path_factory, start_daemon):
    with Cluster(assimd, tmp_path_factory, start_daemon) as processes:
        yield processes
