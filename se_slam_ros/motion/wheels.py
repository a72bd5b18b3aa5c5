"""What a wheeled robot tells of itself: where its camera is mounted, and where its odometry puts it."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3

MAX_GAP_NS = 500_000_000  # between two poses, for the motion between them to count as steady
MAX_POSES = 20_000


def mounting_of(xyz_rpy: Sequence[float]) -> np.ndarray | None:
    """T_base_camera, in optical axes, of the setting `camera_mounting`."""
    if not len(xyz_rpy):
        return None
    T_base_body = np.eye(4)
    T_base_body[:3, :3], T_base_body[:3, 3] = Rotation.from_euler("xyz", xyz_rpy[3:]).as_matrix(), xyz_rpy[:3]
    return T_base_body @ se3.T_BODY_OPTICAL


def rigid(T: np.ndarray, name: str) -> np.ndarray:
    """A copy of a user's pose, if it is one."""
    T = np.array(T, np.float64, order="C")
    if T.shape == (4, 4) and np.isfinite(T).all():
        R = T[:3, :3]
        if max(np.abs(R @ R.T - np.eye(3)).max(), np.abs(T[3] - (0, 0, 0, 1)).max()) < 1e-2 and np.linalg.det(R) > 0:
            return se3.orthonormal(T)
    raise InputError(f"{name} is not a rigid motion: give a finite 4x4 matrix of a rotation and a translation")


class OdometryLog:
    """T_odom_base at any stamp. Old poses are forgotten, except at the stamps that were asked for."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._poses: list[np.ndarray] = []
        self._answers: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._stamps)

    @property
    def newest(self) -> tuple[int, np.ndarray]:
        return self._stamps[-1], self._poses[-1]

    def extend(self, stamped_poses: Iterable[tuple[int, np.ndarray]]) -> None:
        for stamp_ns, T_odom_base in stamped_poses:
            self.add(stamp_ns, T_odom_base)

    def add(self, stamp_ns: int, T_odom_base: np.ndarray) -> None:
        if self._stamps and stamp_ns <= self._stamps[-1]:
            if stamp_ns > self._stamps[-1] - MAX_GAP_NS:
                return  # repeated, or slightly out of order
            kept = bisect_left(self._stamps, stamp_ns)  # time jumped back, as in a looping bag
            del self._stamps[kept:], self._poses[kept:]
        self._stamps.append(stamp_ns)
        self._poses.append(T_odom_base)
        if len(self._stamps) > 2 * MAX_POSES:
            del self._stamps[:MAX_POSES], self._poses[:MAX_POSES]

    def at(self, stamp_ns: int) -> np.ndarray | None:
        """As `interpolated`, but the answer is kept for good."""
        if stamp_ns not in self._answers and (T := self.interpolated(stamp_ns)) is not None:
            self._answers[stamp_ns] = T
        return self._answers.get(stamp_ns)

    def interpolated(self, stamp_ns: int) -> np.ndarray | None:
        """None in a gap, and outside the log."""
        stamps, after = self._stamps, bisect_left(self._stamps, stamp_ns)
        if after < len(stamps) and stamps[after] == stamp_ns:
            return self._poses[after]
        if not 0 < after < len(stamps) or (gap_ns := stamps[after] - stamps[after - 1]) > MAX_GAP_NS:
            return None
        motion = se3.log(se3.relative(self._poses[after - 1], self._poses[after]))
        return self._poses[after - 1] @ se3.exp(motion * ((stamp_ns - stamps[after - 1]) / gap_ns))
