"""How soon an IMU gives a map its metres, in every window of a sequence: `imu_start.py SEQUENCE [--thin 4]`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from se_slam_ros import Slam
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.inputs.imu import ImuFeed
from se_slam_ros.inputs.recording import Recording, open_recording
from se_slam_ros.inputs.source import Frame
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory


class Start(NamedTuple):
    """All are NaN for a map that never gets its metres."""

    seconds: float = np.nan  # until `Slam.metric`
    first_error: float = np.nan  # of the scale then, as a share
    last_error: float = np.nan  # and in the result
    sigma: float = np.nan  # that the result states


def start(recording: Recording, frames: Sequence[Frame], imu: ImuFeed, truth: Trajectory, thin: int) -> Start:
    found, count = Start(), 0
    with Slam(recording.camera, T_imu_camera=imu.T_imu_camera) as slam:
        for frame in frames:
            for sample in imu.until(frame.stamp_ns):
                if (count := count + 1) % thin == 0:
                    slam.add_imu(*sample)
            slam.track(frame.image, frame.stamp_ns)
            if slam.metric and np.isnan(found.seconds):
                slam._fold_in(0)  # `finish` would refine it
                error = 1 / evaluate(slam._backend.trajectory(), truth).scale - 1
                found = Start((frame.stamp_ns - frames[0].stamp_ns) / 1e9, error)
        result = slam.finish()
    if not (result.metric and result.scale_sigma):
        return found
    return found._replace(last_error=1 / evaluate(result.trajectory, truth).scale - 1, sigma=result.scale_sigma)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", type=Path, help="in EuRoC's layout, with a groundtruth.tum")
    parser.add_argument("--seconds", type=float, default=4.0, help="the length of a window")
    parser.add_argument("--stride", type=float, default=1.0, help="seconds from one window to the next")
    parser.add_argument("--thin", type=int, default=1, help="use only every so many samples")
    options = parser.parse_args()
    recording, truth = open_recording(options.sequence), read_trajectory(options.sequence / "groundtruth.tum")
    frames = list(recording.frames())
    length, stride = (round(seconds * recording.fps) for seconds in (options.seconds, options.stride))
    starts = []
    for first in range(0, len(frames) - length + 1, stride):
        imu = ImuFeed(recording, str(options.sequence))
        starts.append(start(recording, frames[first : first + length], imu, truth, options.thin))
        print(f"{first:4}:", "metric after {:.2f} s, {:+.1%} off; in the end {:+.1%} ± {:.1%}".format(*starts[-1]))
    seconds, first_errors, last_errors, sigmas = np.abs(starts).T
    print(
        f"Of {len(starts)} windows, {np.sum(seconds <= 3)} are metric within 3 s, "
        f"{np.sum((seconds <= 3) & (first_errors < 0.05))} of these within 5%. {np.sum(sigmas > 0)} end metric, "
        f"{np.sum(last_errors < 0.05)} within 5%, and {np.sum(last_errors < 3 * sigmas)} within three sigmas."
    )


if __name__ == "__main__":
    main()
