"""Takes the picture for the manual: screenshot.py ASSIMD OUTPUT.png"""
import sys
import tempfile
from pathlib import Path

from browser import Browser
from live_daemon import Daemon, example

with tempfile.TemporaryDirectory() as folder:
    daemon = Daemon(sys.argv[1], Path(folder))
    try:
        page = Browser()
        try:
            page.emulate(1100, 690)
            page.open(daemon, f"/jobs/{daemon.solve(example('outbreak'))['id']}")
            page.settle()
            page.driver.save_screenshot(sys.argv[2])
        finally:
            page.driver.quit()
    finally:
        daemon.stop()
