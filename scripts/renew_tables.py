"""Reruns benchmarks and replaces their tables in docs/: renew_tables.py [NAME...]

The output of `make bench-NAME` goes between <!-- bench-NAME --> and <!-- end -->. With no names,
every table is renewed. A benchmark that fails leaves its table as it was.
"""
import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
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


def main(names: list[str]) -> None:
    pages = {table[1]: page for page in sorted(DOCS.glob("*.md"))
             for table in TABLE.finditer(page.read_text("utf-8"))}
    if not set(names) <= set(pages):
        sys.exit(f"the tables are {', '.join(pages)}")
    if failed := [name for name in names or pages if not renew(pages[name], name)]:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
