"""The `se-slam` command."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.io.atomic import prepare_folder
from se_slam_ros.io.config_file import read_config
from se_slam_ros.io.prefetch import Prefetch
from se_slam_ros.io.recording import open_recording
from se_slam_ros.io.results import write_results


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="se-slam")
    parser.add_argument("command", choices=["run"])
    parser.add_argument("input", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--config", type=Path)
    parser.add_argument("--timing", action="store_true")
    options = parser.parse_args(arguments)
    from se_slam_ros.slam import Slam
    from se_slam_ros.warmup import warm_up

    try:
        recording = open_recording(options.input)
        prepare_folder(options.out)
        warm_up(print)
        with Slam(recording.camera, read_config(options.config) if options.config else Config()) as slam:
            began = time.perf_counter()
            for frame in tqdm(Prefetch(recording), total=len(recording), unit="frame"):
                slam.track(frame.image, frame.stamp_ns)
            result = slam.finish()
            print(write_results(options.out, result, time.perf_counter() - began))
    except InputError as error:
        print(f"se-slam: {error}", file=sys.stderr)
        return 1
    return 0
