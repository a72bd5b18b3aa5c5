"""`se-slam export`."""

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from se_slam_ros.commands.console import OK, printable, say
from se_slam_ros.errors import InputError
from se_slam_ros.export import colmap, nerfstudio
from se_slam_ros.export.posed_images import IMAGES, write_images
from se_slam_ros.files.atomic import atomic_additions
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.outputs.saved_run import InputMissing, SavedRun

DATA_SETS = {  # the writer, and what it makes beside the images
    "colmap": (colmap.write_colmap, (colmap.MODEL,)),
    "nerfstudio": (nerfstudio.write_nerfstudio, (nerfstudio.TRANSFORMS, nerfstudio.POINTS)),
}


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="RESULTS", help="the --out folder of a run")
    add("--to", required=True, choices=[*DATA_SETS], help="the format")
    add("--out", type=Path, required=True, metavar="PATH", help="the folder of a data set, or the file of a drawing")
    add("--input", type=Path, metavar="INPUT", help="the run's video, bag or folder, if it has moved")
    add("--views", type=int, metavar="N", help="how many images; by default 20 to 400, as the path needs")
    add("--level", action=argparse.BooleanOptionalAction, help="turn z up, or keep the frame of the results")


def execute(options: argparse.Namespace) -> int:
    """Write the results of a run for Gaussian splatting, NeRF or CAD."""
    run = SavedRun(options.folder)
    print(printable(_data_set(run, options)))
    return OK


def _data_set(run: SavedRun, options: argparse.Namespace) -> str:
    if options.views is not None and options.views < 2:
        raise InputError(f"--views is {options.views}: give 2 or more")
    write, names = DATA_SETS[options.to]
    with atomic_additions(options.out, (IMAGES, *names)) as draft:
        recording = _recording(run, options.input)
        with tqdm(total=options.views, unit=" views", disable=None, leave=False) as bar:
            views = write_images(run, recording, draft, options.views, options.level is not False, bar.update)
        write(draft, views)
    if not run.has_calibration:
        say("the run could not vouch for its camera, so the poses are in doubt: let the trainer refine both")
    return f"{len(views.names)} views and {len(views.cloud.points):,} points are in {options.out}"


def _recording(run: SavedRun, path: Path | None) -> Recording:
    try:
        return run.recording(path)
    except InputMissing:
        if not (sys.stdin and sys.stdin.isatty()):
            raise
        print(f"The images of {printable(str(run.folder))} are not found. Where are they? ", end="", flush=True)
        if not (answer := sys.stdin.readline().strip()):
            raise
        return run.recording(Path(answer).expanduser())
