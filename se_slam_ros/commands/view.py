"""`se-slam view`."""

import argparse
from pathlib import Path

from se_slam_ros.commands.console import OK
from se_slam_ros.outputs.view import write_view


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of a run")


def execute(options: argparse.Namespace) -> int:
    """Write a web page in which to turn the cloud and the trajectory of a run."""
    print(f"Open {write_view(options.folder).absolute().as_uri()}")
    return OK
