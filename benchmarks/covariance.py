"""Whether the stated sigmas fit the errors: `covariance.py SEQUENCE[+imu][+odometry] ...`.

For the motion over each second, it prints the mean normalised squared error over its expectation, which should be 1.
In a level map that is of the shift and the heading. One camera's unit drifts, so it is that of five seconds.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from se_slam_ros import Config, Slam
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.geometry import se3
from se_slam_ros.inputs.motion_sensors import MotionSensors
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.outputs.evaluation import evaluate

SECOND_NS = 999_000_000


class Live(NamedTuple):
    stamps_ns: np.ndarray
    poses: np.ndarray
    smooth_poses: np.ndarray  # as in `se_slam/odom`
    covariances: np.ndarray
    velocities: np.ndarray
    truth: np.ndarray


def length(poses: np.ndarray) -> float:
    return float(np.sqrt(poses[:, :3, 3].var(axis=0).sum()))


def normalised_error(live: Live, poses: np.ndarray, metric: bool, level: bool) -> float:
    squares = []
    for first, last in enumerate(np.searchsorted(live.stamps_ns, live.stamps_ns + SECOND_NS)):
        if last < len(poses):
            around = np.abs(live.stamps_ns - live.stamps_ns[(first + last) // 2]) < 2.5 * SECOND_NS
            unit = 1.0 if metric else length(poses[around]) / length(live.truth[around])
            true = se3.scaled(se3.relative(*live.truth[[first, last]]), unit)
            error = se3.log(se3.relative(true, se3.relative(*poses[[first, last]])))
            carried = se3.adjoint(se3.relative(*live.smooth_poses[[last, first]]))
            added = live.covariances[last] - carried @ live.covariances[first] @ carried.T
            rows = block_diag(np.eye(3), live.poses[last, 2, :3]) if level else np.eye(6)
            squares.append(rows @ error @ np.linalg.solve(rows @ added @ rows.T, rows @ error) / len(rows))
    return float(np.mean(squares))


def measure(folder: Path, options: list[str]) -> str:
    recording, truth = open_recording(folder), read_trajectory(folder / "groundtruth.tum")
    odometry = str(folder / "odometry.tum") if "odometry" in options else None
    sensors = MotionSensors(recording, odometry, str(folder) if "imu" in options else None, print)
    rows, resets = [], 0
    with Slam(recording.camera, **sensors.mountings(Config(), has_depths=False)) as slam:
        for frame in recording.frames():
            sensors.feed(slam, frame.stamp_ns)
            pose = slam.track(frame.image, frame.stamp_ns)
            if slam.resets != resets:
                rows, resets = [], slam.resets
            at = np.abs(truth.stamps_ns - frame.stamp_ns).argmin()
            if pose is not None and abs(truth.stamps_ns[at] - frame.stamp_ns) < 2e6:
                smooth = slam._step.T_smooth_camera
                rows.append((frame.stamp_ns, pose, smooth, slam.covariance, slam.velocity, truth.poses[at]))
        result = slam.finish()
    live = Live(*map(np.array, zip(*rows, strict=True)))
    of_poses, of_odometry = (
        normalised_error(live, poses, result.metric, result.level) for poses in (live.poses, live.smooth_poses)
    )
    line = f"poses {of_poses:.2f}, odometry {of_odometry:.2f}"
    if result.level and "imu" in options:
        tilt = np.sqrt(np.mean(np.sum((live.poses - live.truth)[:, 2, :3] ** 2, axis=1)) / 2)
        up = live.poses[-1, 2, :3]
        sigma = np.sqrt((np.trace(live.covariances[-1, 3:, 3:]) - up @ live.covariances[-1, 3:, 3:] @ up) / 2)
        line += f"; tilt {np.degrees(tilt):.2f}° ± {np.degrees(sigma):.2f}°"
    if result.scale_sigma:
        true = np.gradient(live.truth[:, :3, 3], (live.stamps_ns - live.stamps_ns[0]) / 1e9, axis=0)
        errors = np.einsum("nji,nj->ni", live.poses[:, :3, :3], live.velocities)
        errors -= np.einsum("nji,nj->ni", live.truth[:, :3, :3], true)
        line += f"; velocity {100 * np.sqrt(np.mean(errors**2)):.1f} cm/s"
        line += f"; scale {1 / evaluate(result.trajectory, truth).scale - 1:+.2%} ± {result.scale_sigma:.2%}"
    return f"{line}; {resets} resets"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequences", nargs="+", help="folders in EuRoC's layout, each with a groundtruth.tum")
    for name in parser.parse_args().sequences:
        folder, *options = name.split("+")
        print(f"{Path(name).name:32}", measure(Path(folder), options), flush=True)


if __name__ == "__main__":
    main()
