"""`se-slam run`."""

import argparse
import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from se_slam_ros import heap
from se_slam_ros.commands.console import FAILED, OK, declare_input, declare_sensors, load_kernels, say
from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import prepare_folder
from se_slam_ros.inputs.config_file import read_config
from se_slam_ros.inputs.ground_truth import read_truth
from se_slam_ros.inputs.motion_sensors import MotionSensors
from se_slam_ros.inputs.partner import open_partner, stereo_views, unused_partners
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.interrupts import INTERRUPTED
from se_slam_ros.outputs.calibration_file import CALIBRATION_FILE, free_name, remove_ours
from se_slam_ros.outputs.debug_video import debug_video
from se_slam_ros.outputs.evaluation import Evaluation, evaluate
from se_slam_ros.outputs.results import write_results
from se_slam_ros.outputs.saved_run import origin_of
from se_slam_ros.outputs.summary import advice, summary, timing
from se_slam_ros.result import Result, Trajectory


def declare(parser: argparse.ArgumentParser) -> None:
    declare_input(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--config", type=Path, metavar="FILE", help="settings: plain YAML, or a ROS parameter file")
    declare_sensors(parser)
    add("--marker", type=float, metavar="SIDE", help="metres across the black square of an AprilTag in the scene")
    add("--level", action="store_true", help="turn the results level by their edges, if no sensor knows up")
    add("--map", type=Path, action="append", metavar="FILE", help="the map.seslam of an earlier run, to go on in")
    add("--localize-only", action="store_true", help="track in --map without changing it")
    add("--groundtruth", type=Path, metavar="FILE", help="true poses, to add the error to the report and picture")
    add("--debug-video", action="store_true", help="also write debug.mp4, with the edges coloured by depth")
    add("--rerun", type=Path, nargs="?", const=True, metavar="FILE.rrd", help="watch the run in Rerun, or record that")
    add("--timing", action="store_true", help="print the time that each stage took")


def execute(options: argparse.Namespace) -> int:
    """Track a recording, and write its trajectory and map."""
    config, map_path = _settings(options), _only_map(options.map or [])
    topic, stereo = stereo_views(options.input, options.topic, options.stereo)
    recording = open_recording(options.input, options.calibration, topic, options.fps, bool(stereo))
    partner = open_partner(recording, stereo, options.depth, options.second_calibration, options.fps)
    for kind, use in () if partner else unused_partners(recording.source):
        say(f"the recording also has {kind} images: {use}")
    sensors = MotionSensors(recording, options.odometry, options.imu, say)
    truth = read_truth(options.groundtruth, recording) if options.groundtruth else None
    mounting = sensors.mountings(config, has_depths=partner is not None)
    folder = prepare_folder(options.out)
    video = folder / "debug.mp4"
    if options.debug_video and video.exists() and video.samefile(options.input):
        raise InputError(f"--debug-video would overwrite the input, {video}: choose another --out")
    load_kernels()
    from se_slam_ros.replay import Replay
    from se_slam_ros.viewer.rerun_stream import live_view

    filming = debug_video(video, recording.size, recording.fps, say) if options.debug_video else nullcontext()
    watching = live_view(None if options.rerun is True else options.rerun) if options.rerun else nullcontext()
    with options.interrupts.deferred() as stop, watching as live, filming as film:
        replay = Replay(
            recording=recording,
            config=config,
            sensors=sensors,
            partner=partner,
            film=film,
            live=live,
            stop=stop,
            say=say,
        )
        result, slam = replay.run(map_path, mounting)
        heap.trim()
        extra: dict[str, object] = {
            "skipped": dict(recording.skipped),
            "losses": replay.losses,
            "interrupted": stop.is_set(),
        }
        extra["input"] = origin_of(options.input, topic, options.fps, recording, slam.camera)
        report = write_results(folder, result, replay.processing_s, _evaluated(result, truth), extra, result.camera)
        if result.camera is None:
            remove_ours(folder, unless=recording.calibration)
        elif free_name(folder) != CALIBRATION_FILE:
            say(f"{folder / CALIBRATION_FILE} is your own and stays: this run's camera is in {free_name(folder)}")
        slam.save_map(folder / "map.seslam")
    for line in advice(report, recording):
        say(line)
    print(*summary(report), *(timing(report) if options.timing else ()), f"Results are in {folder}", sep="\n")
    return INTERRUPTED if report["interrupted"] else OK if report["tracked"] else FAILED


def _settings(options: argparse.Namespace) -> Config:
    config = read_config(options.config) if options.config else Config()
    if options.marker is not None and not 0 < options.marker <= 10:
        raise InputError(f"--marker is {options.marker:g}: give the black square's side in metres, such as 0.16")
    return replace(
        config,
        localize_only=config.localize_only or options.localize_only,
        level=config.level or options.level,
        marker=options.marker or config.marker,
    )


def _only_map(paths: list[Path]) -> Path | None:
    if len(paths) > 1:
        raise InputError(f"--map is given {len(paths)} times: give one, which 'se-slam map merge' can make of two")
    if paths and not os.path.isfile(paths[0]):
        raise InputError(f"{paths[0]} is not a file: give the map.seslam of an earlier run")
    return paths[0] if paths else None


def _evaluated(result: Result, truth: Trajectory | None) -> Evaluation | None:
    """A ground truth that does not fit must not cost the run."""
    try:
        return evaluate(result.trajectory, truth, result.metric) if truth else None
    except InputError as error:
        say(f"no error is reported: {error}")
        return None
