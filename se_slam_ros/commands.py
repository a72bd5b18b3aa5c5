"""The commands of `se-slam`, and their options."""

import argparse
import gc
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import prepare_folder
from se_slam_ros.inputs.config_file import read_config
from se_slam_ros.inputs.description import MISSING, describe
from se_slam_ros.inputs.ground_truth import read_truth
from se_slam_ros.inputs.motion_sensors import MotionSensors
from se_slam_ros.inputs.partner import open_partner, stereo_views, unused_partners
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.interrupts import INTERRUPTED, Interrupts
from se_slam_ros.outputs.calibration_file import CALIBRATION_FILE, free_name, remove_ours
from se_slam_ros.outputs.debug_video import debug_video
from se_slam_ros.outputs.evaluation import Evaluation, evaluate
from se_slam_ros.outputs.results import write_results
from se_slam_ros.outputs.summary import advice, summary, timing
from se_slam_ros.outputs.view import write_view
from se_slam_ros.result import Result, Trajectory

OK, FAILED = 0, 1


def execute(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    """The exit code. Bad input gets one line."""
    options = _parser().parse_args(arguments)
    options.interrupts = interrupts
    try:
        return int(options.command(options))
    except Exception as error:
        if _is_out_of_memory(error):
            _say(
                "out of memory: close other programs, lower the settings max_pixels and edgepoints, or split the input"
            )
        elif isinstance(error, InputError | OSError):
            _say(str(error))
        else:
            raise
        return FAILED


def run(options: argparse.Namespace) -> int:
    """Track a recording, and write its trajectory and map."""
    config = read_config(options.config) if options.config else Config()
    config = replace(config, localize_only=config.localize_only or options.localize_only)
    topic, stereo = stereo_views(options.input, options.topic, options.stereo)
    recording = open_recording(options.input, options.calibration, topic, options.fps, bool(stereo))
    partner = open_partner(recording, stereo, options.depth, options.second_calibration, options.fps)
    for kind, use in () if partner else unused_partners(recording.source):
        _say(f"the recording also has {kind} images: {use}")
    sensors = MotionSensors(recording, options.odometry, options.imu, _say)
    truth = read_truth(options.groundtruth, recording) if options.groundtruth else None
    if options.map and not os.path.isfile(options.map):
        raise InputError(f"{options.map} is not a file: give the map.seslam of an earlier run")
    mounting = sensors.mountings(config, has_depths=partner is not None)
    folder = prepare_folder(options.out)
    _load_kernels()
    from se_slam_ros.replay import Replay

    filming = debug_video(folder / "debug.mp4", recording.size, recording.fps) if options.debug_video else nullcontext()
    with options.interrupts.deferred() as stop, filming as film:
        replay = Replay(
            recording=recording,
            config=config,
            sensors=sensors,
            partner=partner,
            film=film,
            stop=stop,
            say=_say,
        )
        result, slam = replay.run(options.map, mounting)
        extra = {"skipped": dict(recording.skipped), "losses": replay.losses, "interrupted": stop.is_set()}
        report = write_results(folder, result, replay.processing_s, _evaluated(result, truth), extra, result.camera)
        if result.camera is None:
            remove_ours(folder, unless=recording.calibration)
        elif free_name(folder) != CALIBRATION_FILE:
            _say(f"{folder / CALIBRATION_FILE} is your own and stays: this run's camera is in {free_name(folder)}")
        slam.save_map(folder / "map.seslam")
    for line in advice(report, recording):
        _say(line)
    print(*summary(report), *(timing(report) if options.timing else ()), f"Results are in {folder}", sep="\n")
    return INTERRUPTED if report["interrupted"] else OK if report["tracked"] else FAILED


def info(options: argparse.Namespace) -> int:
    """Say what an input holds, and what a run would miss."""
    lines = list(describe(options.input, options.calibration, options.topic, options.fps))
    print(*(f"{label:12} {_printable(text)}" for label, text in lines), sep="\n")
    return FAILED if lines[-1][0] == MISSING else OK


def view(options: argparse.Namespace) -> int:
    """Write a web page in which to turn the cloud and the trajectory of a run."""
    print(f"Open {write_view(options.folder).absolute().as_uri()}")
    return OK


def warmup(_: argparse.Namespace) -> int:
    """Compile the kernels now, and not in the first run."""
    from se_slam_ros.warmup import warm_up

    warm_up(_say)
    print("The kernels are ready.")
    return OK


def _is_out_of_memory(error: Exception) -> bool:
    """OpenCV, the loader and threads each have their own words for it."""
    words = "Insufficient memory|bad_alloc|can't start new thread|failed to map segment|Cannot allocate memory"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error)))


def _load_kernels() -> None:
    """Imported here, since the other commands need none of them."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)  # loading makes many objects and no garbage
    from se_slam_ros.warmup import warm_up

    warm_up(_say)
    gc.freeze()  # or each full collection would walk them
    gc.set_threshold(*usual)


def _evaluated(result: Result, truth: Trajectory | None) -> Evaluation | None:
    """A ground truth that does not fit must not cost the run."""
    try:
        return evaluate(result.trajectory, truth, result.metric) if truth else None
    except InputError as error:
        _say(f"no error is reported: {error}")
        return None


def _say(message: str) -> None:
    tqdm.write(f"se-slam: {_printable(message)}", sys.stderr)


def _printable(text: str) -> str:
    """One line, whatever a file name or a bag holds."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class _PrintVersion(argparse.Action):
    """argparse's own action would have every command look the version up."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib import metadata

        try:
            print(parser.prog, metadata.version("se_slam_ros"))
        except metadata.PackageNotFoundError:
            print(parser.prog, "(not installed, so its version is that in package.xml)")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="se-slam", description="Visual SLAM on edges.")
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the release's number and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], int]) -> Callable[..., object]:
        subparser = commands.add_parser(function.__name__, help=function.__doc__, description=function.__doc__)
        subparser.set_defaults(command=function)
        return subparser.add_argument

    of_run, of_info = command(run), command(info)
    for add in (of_run, of_info):
        add("input", type=Path, metavar="INPUT", help="a bag, a data set's folder, a folder of images or a video")
        add("--calibration", type=Path, metavar="FILE", help="the camera; by default that of INPUT, or it is found")
        add("--topic", metavar="NAME", help="a bag's image topic, or a data set's camera folder, such as cam1")
        add("--fps", type=float, help="frames a second, for images that have no stamps")
    of_run("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    of_run("--config", type=Path, metavar="FILE", help="settings: plain YAML, or a ROS parameter file")
    of_run("--odometry", metavar="FILE_OR_TOPIC", help="a TUM file or a bag's topic, which puts the map in metres")
    of_run("--imu", metavar="FOLDER_FILE_OR_TOPIC", help="an IMU, which gives the map metres and gravity")
    of_run("--stereo", metavar="FOLDER_FILE_OR_TOPIC", help="the second camera; 'right' for a video's other half")
    of_run("--depth", metavar="FOLDER_OR_TOPIC", help="depth images, such as depth0 or depth.txt")
    of_run("--second-calibration", type=Path, metavar="FILE", help="the second camera, if it has a file of its own")
    of_run("--map", type=Path, metavar="FILE", help="the map.seslam of an earlier run, to go on in")
    of_run("--localize-only", action="store_true", help="track in --map without changing it")
    of_run("--groundtruth", type=Path, metavar="FILE", help="true poses, to add the error to the report and picture")
    of_run("--debug-video", action="store_true", help="also write debug.mp4, with the edges coloured by depth")
    of_run("--timing", action="store_true", help="print the time that each stage took")
    command(view)("folder", type=Path, metavar="DIR", help="the --out folder of a run")
    command(warmup)
    return parser
