"""The demo's cameras and walk, and a rendered sequence as an EuRoC folder."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from se_slam_ros.demo.render import depth_image, render
from se_slam_ros.demo.room import Room
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.geometry.se3 import T_BODY_OPTICAL
from se_slam_ros.inputs.pairing import DEPTH, STEREO

CAMERA = Camera(752, 480, 460.0, 460.0, 372.0, 243.0, (-0.2, 0.05, 0.0, 0.0))
SMALL_CAMERA = CAMERA.resized(376, 240)
T_CAMERA_SECOND = se3.exp(np.array([0.09, 0.002, -0.001, 0.004, -0.01, 0.003]))  # a pair that is not rectified
PARTNER_FOLDERS = {STEREO: "cam1", DEPTH: "depth0"}
RATE = 20  # frames a second
LAP = 400  # frames
_START_NS = 1_000 * 10**9


def camera_pose(position: tuple[float, float, float], yaw: float, pitch: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """`T_world_camera`. With all angles zero, it looks along x; a positive pitch looks down."""
    T_world_body = np.eye(4)
    T_world_body[:3, :3], T_world_body[:3, 3] = Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix(), position
    return T_world_body @ T_BODY_OPTICAL


def walk(frames: int, lap: int = LAP) -> np.ndarray:
    """`T_world_camera` (frames, 4, 4) of a hand-held camera that circles the room's middle and faces the walls."""
    poses = []
    for angle in 2 * np.pi * np.arange(frames) / lap:
        position = (1.5 * np.cos(angle), 1.0 * np.sin(angle), 1.35 + 0.2 * np.sin(5.3 * angle))
        poses.append(camera_pose(position, angle + 0.2, 0.15 + 0.08 * np.sin(3.7 * angle), 0.05 * np.sin(2.9 * angle)))
    return np.array(poses)


def stamp_ns(frame: int) -> int:
    return _START_NS + frame * 10**9 // RATE


def write_sequence(
    folder: Path, room: Room, camera: Camera, poses: np.ndarray, noise: float = 1.5, partner: str = ""
) -> None:
    """Render `poses` into an EuRoC folder, with "stereo" or "depth" too. `groundtruth.tum` marks a whole one."""
    stamps = [stamp_ns(frame) for frame in range(len(poses))]

    def photograph(seed: int, T_world_camera: np.ndarray) -> np.ndarray:
        grain = noise * np.random.default_rng(seed).standard_normal((camera.height, camera.width), np.float32)
        return (render(room, camera, T_world_camera) + grain).round().clip(0, 255).astype(np.uint8)

    def write_stream(name: str, sensor: dict[str, object], shoot: Callable[[int, np.ndarray], np.ndarray]) -> None:
        stream = folder / "mav0" / name
        (stream / "data").mkdir(parents=True, exist_ok=True)

        def write_image(stamp: int, T_world_camera: np.ndarray) -> None:
            image = shoot(stamp, T_world_camera)
            (stream / "data" / f"{stamp}.png").write_bytes(cv2.imencode(".png", image)[1].tobytes())

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(write_image, stamps, poses))
        (stream / "data.csv").write_text("#timestamp [ns],filename\n" + "".join(f"{t},{t}.png\n" for t in stamps))
        if sensor:
            (stream / "sensor.yaml").write_text(yaml.safe_dump(sensor, default_flow_style=None, sort_keys=False))

    write_stream("cam0", _sensor(camera) | (_mounted(np.eye(4)) if partner == STEREO else {}), photograph)
    if partner == STEREO:
        sensor = _sensor(camera) | _mounted(T_CAMERA_SECOND)
        write_stream(PARTNER_FOLDERS[partner], sensor, lambda stamp, T: photograph(stamp + 1, T @ T_CAMERA_SECOND))
    elif partner == DEPTH:
        write_stream(PARTNER_FOLDERS[partner], {}, lambda _, T: depth_image(room, camera, T))
    truth = np.c_[np.array(stamps) / 1e9, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()]
    np.savetxt(folder / "groundtruth.tum", truth, "%.9f", header="t x y z qx qy qz qw (T_world_camera)")


def _mounted(T_body_camera: np.ndarray) -> dict[str, object]:
    return {"T_BS": {"cols": 4, "rows": 4, "data": T_body_camera.ravel().tolist()}}


def _sensor(camera: Camera) -> dict[str, object]:
    return {
        "sensor_type": "camera",
        "rate_hz": RATE,
        "resolution": [camera.width, camera.height],
        "camera_model": "pinhole",
        "intrinsics": [float(value) for value in (camera.fx, camera.fy, camera.cx, camera.cy)],
        "distortion_model": "equidistant" if camera.model == "equidistant" else "radial-tangential",
        "distortion_coefficients": list(camera.distortion or (0.0,) * 4),
    }
