"""`se-slam scale`."""

import argparse
from pathlib import Path

from se_slam_ros.commands.console import OK, printable
from se_slam_ros.errors import InputError
from se_slam_ros.outputs.saved_run import SavedRun


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="RESULTS", help="the --out folder of a run")
    add("--measured", type=float, required=True, metavar="LENGTH", help="a distance in the results, as in view.html")
    add("--metres", type=float, required=True, metavar="LENGTH", help="the same distance in truth")
    add("--out", type=Path, required=True, metavar="DIR", help="a new folder for the results in metres")


def execute(options: argparse.Namespace) -> int:
    """Put the results of a run in metres, by one distance that is known."""
    from se_slam_ros.outputs.rescaling import write_scaled

    for name in ("measured", "metres"):
        if not 1e-6 < (length := getattr(options, name)) < 1e6:
            raise InputError(f"--{name} is {length:g}: give a length above 0, and under a million")
    sigma = write_scaled(SavedRun(options.folder), options.measured, options.metres, options.out)
    print(printable(f"Results in metres (±{sigma:.1%}) are in {options.out}"))
    return OK
