"""A COLMAP model in its binary form. The points have no tracks, since edges are not matched as features are."""

import struct
from pathlib import Path

import numpy as np

from se_slam_ros.export.posed_images import PosedImages
from se_slam_ros.geometry import quaternion, se3

MODEL = "sparse"  # its folder
_CAMERA_ID, _PINHOLE = 1, 1
_POINT = np.dtype([("id", "<u8"), ("xyz", "<f8", 3), ("rgb", "u1", 3), ("error", "<f8"), ("track_length", "<u8")])


def write_colmap(folder: Path, views: PosedImages) -> None:
    camera, model = views.camera, folder / MODEL / "0"
    model.mkdir(parents=True)
    intrinsics = camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5  # its pixels' corners are at whole numbers
    record = struct.pack("<IiQQ4d", _CAMERA_ID, _PINHOLE, camera.width, camera.height, *intrinsics)
    _write(model / "cameras.bin", 1, record)
    images = (_image(number, *view) for number, view in enumerate(zip(views.names, views.poses, strict=True), 1))
    _write(model / "images.bin", len(views.names), b"".join(images))
    points = np.zeros(len(views.cloud.points), _POINT)
    points["id"], points["xyz"], points["rgb"] = np.arange(len(points)) + 1, views.cloud.points, views.cloud.colours
    _write(model / "points3D.bin", len(points), points.tobytes())


def _image(number: int, name: str, T_scene_camera: np.ndarray) -> bytes:
    T_camera_scene = se3.inverse(T_scene_camera)
    x, y, z, w = quaternion.of_rows(T_camera_scene.tolist())
    pose = struct.pack("<I7dI", number, w, x, y, z, *T_camera_scene[:3, 3], _CAMERA_ID)
    return pose + name.encode() + b"\0" + struct.pack("<Q", 0)  # no keypoints


def _write(path: Path, count: int, records: bytes) -> None:
    path.write_bytes(struct.pack("<Q", count) + records)
