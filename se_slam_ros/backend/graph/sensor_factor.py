"""What the graph and the maps ask of the factor of a sensor beside the camera."""

from collections.abc import Sequence
from typing import Any, Protocol

from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.pose_graph import Factor
from se_slam_ros.backend.graph.variables import Parameters


class SensorFactor(Factor, Protocol):
    """It measures a chain of keyframes in metres. The first is the last of the factor before it."""

    keyframes: list[Keyframe]  # oldest first

    @property
    def states(self) -> Sequence[Parameters]:
        """The sensor's own variables at each of its keyframes, if it has any."""

    def chi_square(self) -> float: ...

    def as_tree(self) -> dict[str, Any]:
        """All but its keyframes, for the map file."""
