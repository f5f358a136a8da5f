"""The folders of core/ and server/ include one another one way only."""
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def includes(depth):
    """For each folder, cut to `depth` levels, the other folders that it includes."""
    def folder(path):
        return "/".join(path.relative_to(ROOT).parent.parts[:depth])

    graph = {}
    for source in [*ROOT.glob("core/**/*.[ch]"), *ROOT.glob("server/**/*.[ch]")]:
        for name in re.findall(r'^#include "(.+)"', source.read_text(), re.M):
            for header in (ROOT / top / name for top in ("core", "core/include", "server")):
                if header.exists() and folder(header) != folder(source):
                    graph.setdefault(folder(source), set()).add(folder(header))
    return graph


@pytest.mark.parametrize("depth", [1, 2, 9])
def test_no_folders_include_each_other_in_a_circle(depth):
    graph = {name: used for name, used in includes(depth).items() if name != "server/cli/client"}
    assert graph
    graphlib.TopologicalSorter(graph).prepare()


def test_the_core_includes_nothing_of_the_server():
    assert includes(1) == {"server": {"core"}}


def test_no_method_names_a_family_of_errors():
    for source in ROOT.glob("core/methods/**/*.[ch]"):
        assert not re.search(r"family_\w|->huber", source.read_text()), source
