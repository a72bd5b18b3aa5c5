"""A wheeled robot that laps an island in the demo's room, with odometry as robots give it."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros import Config, Slam
from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import make_room, outline_distance, with_boxes
from se_slam_ros.demo.sequence import CAMERA, RATE, stamp_ns
from se_slam_ros.sensors.mounting import mounting_of

LENS = CAMERA.resized(470, 300)
MOUNTING = (0.15, 0.0, 0.5, 0.0, 0.14, 0.0)
T_BASE_CAMERA = mounting_of(MOUNTING)
STRAIGHT, RADIUS, SPEED = 1.4, 1.05, 0.9
LAP = round((2 * STRAIGHT + 2 * np.pi * RADIUS) / SPEED * RATE)  # frames
ISLAND = np.array([[-0.8, -0.3, 0.0], [0.8, 0.3, 0.9]])
BOX = np.array([[-2.3, 1.15, 0.0], [-1.9, 1.65, 0.7]])  # at the end of the second straight, on the first lap only


def planar(x, y, yaw):
    T = np.eye(4)
    T[:3, :3], T[:2, 3] = Rotation.from_euler("z", yaw).as_matrix(), (x, y)
    return T


T_ODOM_FIRST = planar(5, -3, 1)


def base_pose(frame):
    """T_room_base. `frame` may have a fraction."""
    halves, along = divmod(2 * frame / LAP, 1)
    along *= STRAIGHT + np.pi * RADIUS
    yaw = max(along - STRAIGHT, 0) / RADIUS
    x, y = min(along, STRAIGHT) - STRAIGHT / 2 + RADIUS * np.sin(yaw), -RADIUS * np.cos(yaw)
    return planar(0, 0, np.pi * halves) @ planar(x, y, yaw)


T_MAP_ROOM = T_ODOM_FIRST @ np.linalg.inv(base_pose(0))


def camera_pose(frame):
    """The true T_map_camera."""
    return T_MAP_ROOM @ base_pose(frame) @ T_BASE_CAMERA


@cache
def room(with_box=False, style="painted"):
    return with_boxes(make_room(0, style), [ISLAND, BOX][: 1 + with_box])


@cache
def image(frame):
    if frame >= 2 * LAP:
        return image(frame - LAP)
    return render(room(with_box=frame < LAP), LENS, base_pose(frame) @ T_BASE_CAMERA)


def clearance(points, scene=None, height=1.0):
    """The distance of points (N, 2) of the map from the outline of all that is lower than `height`; 0 inside."""
    xy = (np.c_[points, np.zeros(len(points)), np.ones(len(points))] @ np.linalg.inv(T_MAP_ROOM).T)[:, :2]
    return outline_distance(scene or room(), xy, height)


@cache
def odometry(frames=3 * LAP):
    """Stamps and T_odom_base: 50 Hz on its own stamps, drifting, with a gap of 2 s and 1 s of wheel spin."""
    rng, T, samples = np.random.default_rng(0), T_ODOM_FIRST @ planar(-0.003 * SPEED, 0, 0), []
    for seconds in np.arange(-0.003, frames / RATE + 0.1, 0.02):
        if not 4 < seconds < 6:
            samples.append((stamp_ns(0) + round(seconds * 1e9), T))
        step = np.linalg.solve(base_pose(seconds * RATE), base_pose((seconds + 0.02) * RATE))
        gain = (2.5 if 7 < seconds < 8 else 1) * (1 + 0.03 * rng.normal())
        T = T @ planar(gain * step[0, 3], step[1, 3], 1.02 * np.arctan2(step[1, 0], step[0, 0]))
    return samples


def odometry_with(frame):
    """The samples that come between the image before and the one after."""
    start = stamp_ns(frame) if frame else 0
    return [sample for sample in odometry() if start <= sample[0] < stamp_ns(frame + 1)]


def imu_with(frame):
    """The samples of an IMU at the base, at 200 Hz, from this image to the next."""
    for tenth in range(0 if frame else -10, 10):
        before, now = base_pose(frame + tenth / 10 - 1e-3), base_pose(frame + tenth / 10)
        rate = np.arcsin((before[:3, :3].T @ now[:3, :3])[1, 0]) * RATE / 1e-3
        yield stamp_ns(frame) + tenth * 5_000_000, (0, 0, rate), (0, SPEED * rate, 9.81)


def drive(slam, frames, T_other_odom=None):
    """The live poses by frame."""
    poses, T_other_odom = {}, np.eye(4) if T_other_odom is None else T_other_odom
    for frame in frames:
        for stamp, T_odom_base in odometry_with(frame):
            slam.add_odometry(stamp, T_other_odom @ T_odom_base)
        poses[frame] = slam.track(image(frame), stamp_ns(frame))
    return poses


def new_slam(map_path=None, **settings):
    return Slam(LENS, Config(edgepoints=3000, camera_mounting=MOUNTING, **settings), map_path)


def cell_centres(grid, value):
    return (np.argwhere(grid.cells == value)[:, ::-1] + 0.5) * grid.resolution + grid.origin


def error_cm(trajectory):
    """The largest distance from the truth, with no alignment at all."""
    frames = (trajectory.stamps_ns - stamp_ns(0)) * RATE / 1e9
    truth = np.array([camera_pose(frame) for frame in frames])
    return 100 * np.linalg.norm(trajectory.poses[:, :3, 3] - truth[:, :3, 3], axis=1).max()
