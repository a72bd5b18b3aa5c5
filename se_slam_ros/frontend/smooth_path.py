"""The camera's motion without the jumps of loops and relocalisations, and a count of the jumps of its world."""

import numpy as np

from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.se3 import exp, orthonormal, product
from se_slam_ros.geometry.upright import least_turn
from se_slam_ros.jit import quick
from se_slam_ros.messages import Placement
from se_slam_ros.tuning import DRIFT


class SmoothPath:
    def __init__(self) -> None:
        self.T_smooth_camera = se3.T_BODY_OPTICAL
        self._up: np.ndarray | None = None  # in its own frame, from when the world was first level

    def advance(self, segment: SegmentTracker, T_world_camera: np.ndarray) -> np.ndarray:
        """By its last step, which it returns."""
        is_level = segment.placement.world.level
        pull = min(segment.last_interval_ns / DRIFT.levelling_ns, 1.0) if is_level and self._up is not None else 0.0
        self.T_smooth_camera, T_old_new = _advanced(
            self.T_smooth_camera,
            segment.T_previous_last,
            segment.placement.unit,
            np.zeros(3) if self._up is None else pull * self._up,
            T_world_camera[2, :3].copy(),
        )
        return T_old_new

    def level(self, T_world_camera: np.ndarray, senses_gravity: bool) -> bool:
        """Take a level world's tilt at once. An autopilot needs z up, so with an IMU it first jumps there: True."""
        jumps = senses_gravity and self._up is None
        T = self.T_smooth_camera = (T_world_camera if jumps else self.T_smooth_camera).copy()
        up = T[:3, :3] @ T_world_camera[2, :3]
        if self._up is None:
            self._up = up
        T[:3, :3] = least_turn(up, self._up) @ T[:3, :3]
        return jumps


class Gauge:
    """The frame and the unit of the poses that users get."""

    def __init__(self) -> None:
        self.resets = 0
        self._placement: Placement | None = None  # with which it began
        self._last: Placement | None = None

    def changes_with(self, placement: Placement) -> bool:
        """Call it for each pose. A loop moves the camera in its map, and is no such change."""
        old, last, self._last = self._placement, self._last, placement
        if placement is last:
            return False
        if old and old.map_id == placement.map_id and old.world is placement.world:
            moved = np.abs(placement.S_world_map - old.S_world_map)[:3, :3].max()
            if not moved or moved < DRIFT.same_gauge * se3.scale_of(old.S_world_map):
                return False
        self.resets += old is not None
        self._placement = placement
        return True


@quick
def _advanced(
    T_smooth_camera: np.ndarray, T_old_new: np.ndarray, unit: float, pull: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`pull` is up in the path's frame, as long as the share of the tilt to take out. `up` is in the camera's."""
    step = T_old_new.copy()
    for axis in range(3):
        step[axis, 3] *= unit
    T = product(T_smooth_camera, step)
    own = np.zeros(3)
    for axis in range(3):
        own[axis] = T[0, axis] * pull[0] + T[1, axis] * pull[1] + T[2, axis] * pull[2]
    turn = np.zeros(6)
    for axis in range(3):
        turn[3 + axis] = up[axis - 2] * own[axis - 1] - up[axis - 1] * own[axis - 2]
    step = product(step, exp(turn))
    return orthonormal(product(T_smooth_camera, step)), step
