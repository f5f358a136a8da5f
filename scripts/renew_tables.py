"""Reruns benchmarks and replaces their tables in a page: renew_tables.py PAGE [NAME...]

The output of `make bench-NAME` goes between <!-- bench-NAME --> and <!-- end -->. With no names,
every table of the page is renewed. A benchmark that fails leaves its table as it was.
"""
import os
import re
import subprocess
import sys
from pathlib import Path

TABLE = re.compile(r"^<!-- bench-([\w-]+) -->\n(.*?)^<!-- end -->$", re.MULTILINE | re.DOTALL)


def renew(page: Path, name: str) -> bool:
    print(f"bench-{name}", flush=True)
    done = subprocess.run([os.environ.get("MAKE", "make"), "--no-print-directory", f"bench-{name}"],
                          stdout=subprocess.PIPE, encoding="utf-8")
    print(done.stdout, flush=True)
    if done.returncode:
        return False
    fresh = f"<!-- bench-{name} -->\n\n{done.stdout.strip()}\n\n<!-- end -->"
    page.write_text(TABLE.sub(lambda table: fresh if table[1] == name else table[0],
                              page.read_text("utf-8")), "utf-8")
    return True


def main(page: Path, names: list[str]) -> None:
    known = [table[1] for table in TABLE.finditer(page.read_text("utf-8"))]
    if not set(names) <= set(known):
        sys.exit(f"the tables of {page} are {', '.join(known)}")
    if failed := [name for name in names or known if not renew(page, name)]:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
