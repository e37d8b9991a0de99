"""Ctrl-C gives one line and the status 130, however early it comes."""

import subprocess
import sys

import pytest

# Sends the signal while a module is being imported, and lets the import deal with it in some way.
SCRIPT = """
import signal, sys, time

_, MODULE, FATE = sys.argv
sys.argv[1:] = ["run", "study.toml", "-o", "out"]
signal.signal(signal.SIGINT, signal.default_int_handler)

class Dropped:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Finder:
    def find_spec(self, name, *others):
        if name == MODULE and FATE == "swallowed":
            Dropped()
            for _ in range(500):
                time.sleep(0.01)
        elif name == MODULE:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                if FATE == "disguised":
                    raise ImportError("initialization failed") from None
                raise

sys.meta_path.insert(0, Finder())
from fieldcast.cli import main
main()
"""


@pytest.mark.parametrize(
    ("module", "fate"),
    [("typer", "raised"), ("numpy", "disguised"), ("typer", "swallowed"), ("numba", "raised")],
)
def test_an_interrupt_during_the_imports_is_no_crash(tmp_path, module, fate):
    command = [sys.executable, "-c", SCRIPT, module, fate]
    stopped = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (stopped.returncode, stopped.stderr.strip()) == (130, "Interrupted.")
    assert list(tmp_path.iterdir()) == []
