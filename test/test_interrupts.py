"""Ctrl-C at the moments at which Python would print a traceback, or lose it."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from se_slam_ros.interrupts import Interrupts


def test_an_import_is_finished_first(tmp_path, monkeypatch):
    (tmp_path / "hit_midway.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\nwhole = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), Interrupts():
        __import__("hit_midway")
        time.sleep(30)
    assert sys.modules.pop("hit_midway").whole


def test_one_that_comes_in_a_finaliser_is_neither_printed_nor_lost(monkeypatch):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    printed = []
    monkeypatch.setattr(sys, "unraisablehook", printed.append)
    with pytest.raises(KeyboardInterrupt), Interrupts():
        Doomed()
        time.sleep(30)
    assert not printed


def test_the_program_is_quiet_while_it_loads_its_libraries_and_while_it_exits():
    script = """import atexit, signal, sys
from se_slam_ros.cli import main
sys.addaudithook(lambda event, what: event == "import" and what[0] == "numpy" and signal.raise_signal(signal.SIGINT))
atexit.register(signal.raise_signal, signal.SIGINT)
sys.exit(main())
"""
    command = [sys.executable, "-c", script, "warmup"]
    ended = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (-signal.SIGINT, "se-slam: stopped\n")
