"""What the tracking node, which listens to the robot, passes on to the back end."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class RobotMotion:
    stamps_ns: np.ndarray  # (K,) of the odometry since the last message
    poses: np.ndarray  # (K, 4, 4) T_odom_base
    T_base_camera: np.ndarray | None
    T_world_odom: np.ndarray  # as it is now
    seed_ns: int  # when the user last set the robot's pose, and...
    T_seeded_odom: np.ndarray | None  # ...what that made of T_world_odom
