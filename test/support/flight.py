"""A hand-held camera that sways along the demo's walk, and the IMU that rides with it."""

from functools import cache

import numpy as np
from scenes import shoot
from scipy.spatial.transform import Rotation

from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import RATE, camera_pose, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.imu.log import GRAVITY, ImuLog

T_IMU_CAMERA = se3.exp(np.array([0.03, -0.05, 0.01, 0.1, -0.2, 1.5]))
ERRORS = np.array([0.02, -0.01, 0.03, 0.012, 0.05, -0.08, 0.06])
FRAMES = 130


def pose(t):
    """T_room_camera."""
    position = (
        1.5 * np.cos(0.4 * t) + 0.15 * np.sin(2.9 * t),
        np.sin(0.4 * t) + 0.2 * np.sin(3.7 * t),
        1.3 + 0.2 * np.sin(3.1 * t),
    )
    return camera_pose(position, 0.4 * t + 0.15 * np.sin(2.3 * t), 0.25 + 0.1 * np.sin(3.3 * t), 0.1 * np.sin(2.7 * t))


def imu_pose(t):
    return pose(t) @ se3.inverse(T_IMU_CAMERA)


def velocity(t, h=1e-4):
    return (imu_pose(t + h) - imu_pose(t - h))[:3, 3] / (2 * h)


@cache
def samples(errors=tuple(ERRORS), h=1e-4):
    """Stamps, and (N, 6) at 200 Hz."""
    times, rows = np.arange(-0.1023, FRAMES / RATE + 0.2, 0.005), []
    for t in times:
        before, now, after = imu_pose(t - h), imu_pose(t), imu_pose(t + h)
        rate = Rotation.from_matrix(before[:3, :3].T @ after[:3, :3]).as_rotvec() / (2 * h)
        rows.append([*rate, *(((before - 2 * now + after)[:3, 3] / h**2 - GRAVITY) @ now[:3, :3])])
    return stamp_ns(0) + np.round((times + errors[3]) * 1e9).astype(np.int64), np.array(rows) + np.delete(errors, 3)


def log_of(stamps, values):
    log = ImuLog()
    log.extend(stamps, values)
    return log


@cache
def film():
    return shoot(make_room(), [pose(frame / RATE) for frame in range(FRAMES)])


def feed(slam, frames, imu=None, blind=()):
    """Tracks them, and yields each one's number and pose. While `blind`, there is no image and no sample."""
    stamps, values = imu or samples()
    for frame in frames:
        for at in range(*np.searchsorted(stamps, [stamp_ns(frame - 1) + 2e7, stamp_ns(frame) + 2e7])):
            if frame not in blind:
                slam.add_imu(stamps[at], values[at, :3], values[at, 3:])
        yield frame, slam.track(film().images[frame] * (frame not in blind), stamp_ns(frame))
