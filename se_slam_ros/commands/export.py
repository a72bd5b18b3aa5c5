"""`se-slam export`."""

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from se_slam_ros.commands.console import OK, printable, say
from se_slam_ros.errors import InputError
from se_slam_ros.export import colmap, nerfstudio
from se_slam_ros.export.floor_plan import format_plan
from se_slam_ros.export.obj import format_obj
from se_slam_ros.export.posed_images import IMAGES, write_images
from se_slam_ros.files.atomic import atomic_additions, atomic_batch, prepare_folder
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.outputs.saved_run import InputMissing, SavedRun

DATA_SETS = {  # the writer, and what it makes beside the images
    "colmap": (colmap.write_colmap, (colmap.MODEL,)),
    "nerfstudio": (nerfstudio.write_nerfstudio, (nerfstudio.TRANSFORMS, nerfstudio.POINTS)),
}
DRAWINGS = {"lines": ".obj", "plan": ".svg"}


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="RESULTS", help="the --out folder of a run")
    add("--to", required=True, choices=[*DATA_SETS, *DRAWINGS], help="a data set, 3D lines, or a floor plan")
    add("--out", type=Path, required=True, metavar="PATH", help="the folder of a data set, or the file of a drawing")
    add("--input", type=Path, metavar="INPUT", help="the run's video, bag or folder, if it has moved")
    add("--views", type=int, metavar="N", help="how many images; by default 20 to 400, as the path needs")
    add("--level", action=argparse.BooleanOptionalAction, help="turn z up, which is the default but for lines")


def execute(options: argparse.Namespace) -> int:
    """Write the results of a run for Gaussian splatting, NeRF or CAD."""
    run = SavedRun(options.folder)
    print(printable(_data_set(run, options) if options.to in DATA_SETS else _drawing(run, options)))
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


def _drawing(run: SavedRun, options: argparse.Namespace) -> str:
    if options.out.suffix.lower() != (suffix := DRAWINGS[options.to]):  # so it is none of the results either
        raise InputError(f"--to {options.to} writes a {suffix} file: give --out a name that ends so")
    if options.views is not None or options.input:
        raise InputError(f"--to {options.to} uses no images: leave out --views and --input")
    from se_slam_ros.export.lines import lines_of

    if not (len(run.trajectory.poses) and (lines := lines_of(run))):
        raise InputError(f"{run.folder} holds no map with lines: see the warnings in its report.json")
    path = run.trajectory.poses[:, :3, 3]
    if options.level or (options.level is None and options.to == "plan"):
        lines, path = list(map(run.framing.applied, lines)), run.framing.applied(path)
        if not run.is_level:
            say("nothing shows which way is up, so z is as the first camera was held")
    prepare_folder(options.out.parent)
    with atomic_batch() as batch:
        if options.to == "lines":
            batch.write(options.out, format_obj(lines, run.is_metric))
        else:
            batch.write(options.out, format_plan(lines, path, run.is_metric, run.folder.resolve().name))
    return f"{len(lines):,} lines are in {options.out}"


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
