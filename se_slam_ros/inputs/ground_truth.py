"""True poses as they are published, as those of the recording's camera."""

from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import in_order, read_poses
from se_slam_ros.inputs.calibration.reader import read_imu_mounting, read_mounting
from se_slam_ros.inputs.listing import child
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.result import Trajectory


def read_truth(path: Path, recording: Recording) -> Trajectory:
    source = recording.source
    published = read_poses(path, source.warnings.append, source.stamps)
    stamps_ns, poses = source.ground_truth(in_order(published.trajectory))
    if len(poses) < 3:
        raise InputError(f"{path} has {len(poses)} poses: give lines of 't x y z qx qy qz qw'")
    if not published.of_euroc:
        return Trajectory(stamps_ns, poses)
    files = filter(None, (recording.calibration, source.calibration))
    mountings = (read_imu_mounting(file, source.stream) for file in files)
    T_body_camera = next((T for T in mountings if T is not None), None)
    if T_body_camera is None:
        source.warnings.append(
            f"{path} has a body's poses, and their offset from the camera counts as error: "
            "give a calibration with T_BS or T_cam_imu"
        )
        return Trajectory(stamps_ns, poses)
    own = child(path.parent, "sensor.yaml")  # that of a motion-capture marker
    is_camera = own in (recording.calibration, source.calibration)
    T_body_sensor = read_mounting(own) if own and not is_camera else None
    T_sensor_camera = T_body_camera if T_body_sensor is None else np.linalg.solve(T_body_sensor, T_body_camera)
    return Trajectory(stamps_ns, poses @ T_sensor_camera)
