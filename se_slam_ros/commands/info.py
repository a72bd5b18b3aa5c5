"""`se-slam info`."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

from se_slam_ros.commands.console import FAILED, OK, declare_input, declare_sensors, printable
from se_slam_ros.inputs.description import MISSING, SensorNames, describe
from se_slam_ros.outputs.description import describe_results, holds_results
from se_slam_ros.outputs.saved_run import SavedRun


def declare(parser: argparse.ArgumentParser) -> None:
    declare_input(parser)
    declare_sensors(parser)


def execute(options: argparse.Namespace) -> int:
    """Say what an input, a map or a folder of results holds, and what a run would miss."""
    lines = list(_lines(options))
    print(*(f"{label:12} {printable(text)}" for label, text in lines), sep="\n")
    return FAILED if lines[-1][0] == MISSING else OK


def _lines(options: argparse.Namespace) -> Iterator[tuple[str, str]]:
    path: Path = options.input
    if _is_map(path):
        from se_slam_ros.outputs.saved_map import describe_map, open_map

        yield "map", str(path)
        yield from describe_map(open_map(path))
        return
    if holds_results(path):
        run = SavedRun(path)
        yield from describe_results(run)
        if run.input_path != os.path.abspath(path):  # or else they were written among the images
            return
    sensors = SensorNames(options.odometry, options.imu, options.stereo, options.depth, options.second_calibration)
    yield from describe(path, options.calibration, options.topic, options.fps, sensors)


def _is_map(path: Path) -> bool:
    from se_slam_ros.backend.atlas.container import MAGIC

    if path.suffix != ".seslam" and os.path.isfile(path) and os.access(path, os.R_OK):
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    return path.suffix == ".seslam"
