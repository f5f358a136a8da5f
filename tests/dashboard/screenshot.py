"""Takes the picture for the manual: screenshot.py ASSIMD OUTPUT.png"""
import sys
import tempfile
from pathlib import Path

from browser import Browser
from live_daemon import SCHEMAS, Daemon

with tempfile.TemporaryDirectory() as folder:
    daemon = Daemon(sys.argv[1], Path(folder))
    try:
        page = Browser()
        try:
            page.emulate(1200, 1090)
            page.open(daemon, "/new")
            page.drop({"cases.csv": (SCHEMAS / "examples/tutorial/cases.csv").read_text()})
            page.until(lambda: len(page.plot("Ill")) == 2)
            page.see("Ready to run")
            page.driver.save_screenshot(sys.argv[2])
        finally:
            page.quit()
    finally:
        daemon.stop()
