"""A data set for nerfstudio: `transforms.json`, and the points from which splats begin."""

import json
from pathlib import Path

import numpy as np

from se_slam_ros.export.posed_images import IMAGES, PosedImages
from se_slam_ros.outputs.ply import format_cloud

TRANSFORMS, POINTS = "transforms.json", "sparse_pc.ply"
_T_OPTICAL_OPENGL = np.diag([1.0, -1, -1, 1])


def write_nerfstudio(folder: Path, views: PosedImages) -> None:
    camera = views.camera
    frames = [
        {"file_path": f"{IMAGES}/{name}", "transform_matrix": (T @ _T_OPTICAL_OPENGL).tolist()}
        for name, T in zip(views.names, views.poses, strict=True)
    ]
    data = {
        "camera_model": "OPENCV",
        "w": camera.width,
        "h": camera.height,
        "fl_x": camera.fx,
        "fl_y": camera.fy,
        "cx": camera.cx + 0.5,  # its pixels' corners are at whole numbers
        "cy": camera.cy + 0.5,
        **dict.fromkeys(("k1", "k2", "p1", "p2"), 0.0),
        "ply_file_path": POINTS,
        "frames": frames,
    }
    (folder / POINTS).write_bytes(format_cloud(views.cloud))
    (folder / TRANSFORMS).write_text(json.dumps(data, indent=2) + "\n")
