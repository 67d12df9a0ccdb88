import subprocess
import sys

import pytest

SCRIPT = """
import atexit, sys
from imgreal.cli.process import short_lived
with short_lived():
    atexit.register(print, "cleaned up", end="")
    print("unflushed", end=", ")
    {}
"""


@pytest.mark.parametrize(("end", "status"), [("sys.exit(0)", 0), ("sys.exit(130)", 130), ("1 / 0", 1), ("pass", 0)])
def test_a_quick_end_keeps_the_status_the_output_and_the_exit_handlers(monkeypatch, end, status):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    done = subprocess.run([sys.executable, "-c", SCRIPT.format(end)], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, "unflushed, cleaned up")
