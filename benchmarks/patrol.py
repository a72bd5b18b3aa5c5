"""A wheeled robot that patrols the demo room at 30 Hz: its images and its odometry."""

import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from se_slam_ros.demo.render import render
from se_slam_ros.demo.robot import CRATE, T_BASE_CAMERA
from se_slam_ros.demo.room import make_room, with_boxes
from se_slam_ros.files.atomic import atomic_write, prepare_folder
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera

RATE = 30
LENS = Camera(640, 480, 460.0, 460.0, 322.0, 238.0, (0.06, -0.12, 0.0, 0.0))
LAP = 600  # frames, at about 0.4 m/s
LAPS = 3  # that differ by up to 45 cm, after which the route is back at its start
TOUR = LAPS * LAP
_BRAKING = 15  # frames from full speed to a stop, or back
_NOISE = 1.5  # grey levels
_WHEEL_GAIN = np.array([1.005, 1, 1, 1, 1, 1.02])
_CACHE = Path(__file__).absolute().parents[1] / "out" / "patrol"


class Moment(NamedTuple):
    image: np.ndarray
    T_odom_base: np.ndarray


def patrol(camera: Camera, frames: int, pauses: Iterable[int]) -> Iterator[Moment]:
    """It drives so many frames of the route and then stands, for each of `pauses`. Only a whole `TOUR` can repeat.

    The views are rendered once, and the noise of the images and the wheels never repeats.
    """
    speeds = np.minimum(np.arange(frames), np.arange(frames)[::-1]).clip(max=_BRAKING)
    poses = np.array([_base_pose(angle) for angle in 2 * np.pi * frames / LAP * np.cumsum(speeds) / speeds.sum()])
    steps = [np.zeros(6), *(se3.log(se3.relative(*poses[index : index + 2])) for index in range(frames - 1))]
    views, rng, T_odom_base = _views(camera, poses @ T_BASE_CAMERA), np.random.default_rng(0), np.eye(4)
    pixels = views[0].size
    grain = (_NOISE * rng.standard_normal(8 * pixels)).round().astype(np.int16)
    for pause in pauses:
        for frame in range(frames + pause):
            if frame < frames:
                step = steps[frame] * (_WHEEL_GAIN + 0.02 * rng.normal(size=6))
                view, T_odom_base = views[frame], se3.orthonormal(T_odom_base @ se3.exp(step))
            noise = grain[rng.integers(7 * pixels) :][:pixels].reshape(view.shape)
            yield Moment((view + noise).clip(0, 255).astype(np.uint8), T_odom_base)


def _views(camera: Camera, poses: np.ndarray) -> np.ndarray:
    """To render takes longer than to track, so they are kept under a name that changes with the room and the route."""
    room = with_boxes(make_room(), [CRATE])
    path = _CACHE / f"{zlib.crc32(poses.tobytes(), zlib.crc32(render(room, camera, poses[0]).tobytes())):08x}.npy"
    if not path.exists():
        print(f"Rendering {len(poses)} images into {path}", flush=True)
        prepare_folder(_CACHE)
        with atomic_write(path) as file:
            np.save(file, [render(room, camera, T_room_camera) for T_room_camera in poses])
    return np.load(path)


def _position(angle: float) -> np.ndarray:
    return (1 + 0.15 * np.sin(angle / LAPS)) * np.array([1.5 * np.cos(angle), np.sin(angle)])


def _base_pose(angle: float) -> np.ndarray:
    dx, dy = _position(angle + 1e-4) - _position(angle - 1e-4)
    T_room_base = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(dy, dx)]))
    T_room_base[:2, 3] = _position(angle)
    return T_room_base
