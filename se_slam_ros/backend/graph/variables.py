"""What the graph solves for beside keyframes' poses. All of its unknowns come in blocks of six."""

from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.graph.keyframe import Keyframe


@dataclass(eq=False)
class Parameters:
    """Six numbers that a step adds to."""

    id: float  # unlike any keyframe's; it gives a repeatable order
    values: np.ndarray = field(default_factory=lambda: np.zeros(6))

    def rotate(self, R: np.ndarray) -> None:
        """Its map has been turned. Those that have numbers in the map's axes turn them too."""


Variable = Keyframe | Parameters
