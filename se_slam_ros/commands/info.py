"""`se-slam info`."""

import argparse

from se_slam_ros.commands.console import FAILED, OK, declare_input, printable
from se_slam_ros.inputs.description import MISSING, describe


def declare(parser: argparse.ArgumentParser) -> None:
    declare_input(parser)


def execute(options: argparse.Namespace) -> int:
    """Say what an input holds, and what a run would miss."""
    lines = list(describe(options.input, options.calibration, options.topic, options.fps))
    print(*(f"{label:12} {printable(text)}" for label, text in lines), sep="\n")
    return FAILED if lines[-1][0] == MISSING else OK
