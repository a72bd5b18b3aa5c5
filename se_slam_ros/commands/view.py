"""`se-slam view`."""

import argparse
from pathlib import Path

import numpy as np

from se_slam_ros.commands.console import OK, say
from se_slam_ros.errors import InputError
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.viewer.page import write_page
from se_slam_ros.viewer.pictures import pictures_of


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of a run")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--input", type=Path, metavar="INPUT", help="the run's video, bag or folder, if it has moved")
    add("--no-pictures", action="store_true", help="leave the camera's pictures out, as for a page to share")


def execute(options: argparse.Namespace) -> int:
    """Write a web page in which to look at the map of a run, replay its path, and measure."""
    run = SavedRun(options.folder)
    is_empty = not (len(run.cloud.points) or len(run.trajectory.poses))
    pictures = {} if is_empty or options.no_pictures else _pictures(run, options.input)
    print(f"Open {write_page(run, [] if is_empty else _lines(run), pictures).absolute().as_uri()}")
    return OK


def _pictures(run: SavedRun, path: Path | None) -> dict[int, bytes]:
    _ = run.framing  # damaged results are an error, and no mere lack of pictures
    try:
        return pictures_of(run, run.recording(path))
    except InputError as error:
        if path:
            raise
        say(f"the page has no pictures, since {error}")
        return {}


def _lines(run: SavedRun) -> list[np.ndarray]:
    from se_slam_ros.export.lines import lines_of

    try:
        return lines_of(run)
    except InputError as error:
        say(f"the page has no lines, since {error}")
        return []
