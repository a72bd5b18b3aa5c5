"""Poses as users give them: a mounting as in a URDF, or a matrix."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3


def mounting_of(xyz_rpy: Sequence[float]) -> np.ndarray | None:
    """T_base_camera, in optical axes, of the setting `camera_mounting`."""
    if not len(xyz_rpy):
        return None
    T_base_body = np.eye(4)
    T_base_body[:3, :3] = Rotation.from_euler("xyz", xyz_rpy[3:]).as_matrix()
    T_base_body[:3, 3] = xyz_rpy[:3]
    return T_base_body @ se3.T_BODY_OPTICAL


def rigid(T: np.ndarray, name: str) -> np.ndarray:
    """A copy of a user's pose, if it is one."""
    T = np.array(T, np.float64, order="C")
    if T.shape == (4, 4) and np.isfinite(T).all():
        R = T[:3, :3]
        if max(np.abs(R @ R.T - np.eye(3)).max(), np.abs(T[3] - (0, 0, 0, 1)).max()) < 1e-2 and np.linalg.det(R) > 0:
            return se3.orthonormal(T)
    raise InputError(f"{name} is not a rigid motion: give a finite 4x4 matrix of a rotation and a translation")
