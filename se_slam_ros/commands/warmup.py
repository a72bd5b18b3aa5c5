"""`se-slam warmup`."""

import argparse

from se_slam_ros.commands.console import OK, say


def declare(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def execute(_: argparse.Namespace) -> int:
    """Compile the kernels of all sensors now, and not in the first run."""
    from se_slam_ros.warmup import USES, warm_up

    warm_up(say, *USES)
    print("The kernels are ready.")
    return OK
