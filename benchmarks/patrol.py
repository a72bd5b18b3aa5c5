"""A wheeled robot that patrols the demo room at 30 Hz, on laps that never repeat: its images and its odometry."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from se_slam_ros.demo.render import render
from se_slam_ros.demo.robot import CRATE, T_BASE_CAMERA
from se_slam_ros.demo.room import make_room, with_boxes
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera

RATE = 30
LENS = Camera(640, 480, 460.0, 460.0, 322.0, 238.0, (0.06, -0.12, 0.0, 0.0))
LAP = 600  # frames at full speed, which is about 0.4 m/s
_BRAKING = 15  # frames from full speed to a stop, or back
_NOISE = 1.5  # grey levels
_WHEEL_GAIN = np.array([1.005, 1, 1, 1, 1, 1.02])


class Moment(NamedTuple):
    image: np.ndarray
    T_odom_base: np.ndarray
    T_room_camera: np.ndarray


def patrol(camera: Camera, drives: Callable[[int], bool]) -> Iterator[Moment]:
    """Without end. `drives` says whether the robot is to drive at a frame."""
    room, rng = with_boxes(make_room(), [CRATE]), np.random.default_rng(0)
    pixels = camera.width * camera.height
    grain = (_NOISE * rng.standard_normal(8 * pixels)).round().astype(np.int16)
    angle, speed, T_odom_base, T_room_base = 0.0, 0, np.eye(4), _base_pose(0.0)
    view = render(room, camera, T_room_base @ T_BASE_CAMERA)
    for frame in count():
        speed = min(speed + 1, _BRAKING) if drives(frame) else max(speed - 1, 0)
        if speed:
            angle += 2 * np.pi / LAP * speed / _BRAKING
            T_before, T_room_base = T_room_base, _base_pose(angle)
            step = se3.log(se3.relative(T_before, T_room_base)) * (_WHEEL_GAIN + 0.02 * rng.normal(size=6))
            T_odom_base = se3.orthonormal(T_odom_base @ se3.exp(step))
            view = render(room, camera, T_room_base @ T_BASE_CAMERA)
        noise = grain[rng.integers(7 * pixels) :][:pixels].reshape(view.shape)
        yield Moment((view + noise).clip(0, 255).astype(np.uint8), T_odom_base, T_room_base @ T_BASE_CAMERA)


def _position(angle: float) -> np.ndarray:
    return (1 + 0.15 * np.sin(0.382 * angle)) * np.array([1.5 * np.cos(angle), np.sin(angle)])


def _base_pose(angle: float) -> np.ndarray:
    dx, dy = _position(angle + 1e-4) - _position(angle - 1e-4)
    T_room_base = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(dy, dx)]))
    T_room_base[:2, 3] = _position(angle)
    return T_room_base
