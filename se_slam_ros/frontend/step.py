"""What the tracker makes of one image."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from se_slam_ros.messages import Placement, Query, TrackedFrame
from se_slam_ros.states import Scale


class State(str, Enum):
    """What users are told. It is "tracking" only with a pose in the frame that they know."""

    STARTING = "starting"
    TRACKING = "tracking"
    LOST = "lost"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, kw_only=True)
class Step:
    state: State
    progress: float = 1.0  # of the motion that a start needs
    T_world_camera: np.ndarray | None = None
    T_smooth_camera: np.ndarray | None = None  # the same motion without jumps
    velocity: np.ndarray | None = None  # (3,) in the camera's axes, and the world's unit a second
    covariance: np.ndarray | None = None  # (6, 6) of the motion since the last pose, in the camera's axes
    drift: np.ndarray | None = None  # (6, 6) of all motions so far, likewise
    sensors: tuple[str, ...] = ()  # that gave the pose
    placement: Placement | None = None  # of the segment, if the image was tracked
    unit: float = 1.0  # the length in the world of the unit of its frames' depths
    frames: tuple[TrackedFrame, ...] = ()  # for the back end
    query: Query | None = None  # for the loop closer

    @property
    def metric(self) -> bool:
        return self.placement is not None and self.placement.metric

    @property
    def in_true_metres(self) -> bool:
        """What users are told: its sensor has not been found to disagree with the camera."""
        return self.placement is not None and self.placement.metric and not self.placement.contradicted

    @property
    def degenerate(self) -> bool:
        return self.placement is not None and self.placement.scale is Scale.DEGENERATE
