"""What a second camera and a depth image both give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import STEREO

# A second image or a depth image, or what reads it if it is needed. That gives None if it cannot.
Partner = np.ndarray | Callable[[], np.ndarray | None]


class SecondCamera(NamedTuple):
    """The other one of a stereo pair, or that of depth images which are not registered."""

    camera: Camera
    T_camera_second: np.ndarray


class Measurement(NamedTuple):
    depth: np.ndarray | None = None  # (2, N) of a frame's edgepoints, in 1/m
    ranges: np.ndarray | None = None  # as in a `TrackedFrame`
    fault: str = ""  # why there is no `depth`, with the cure, unless the view is to blame
    is_final: bool = False  # no later image can mend that
    is_proven: bool = True  # if not, a final fault may have spoilt the earlier ones too
    needs_next: bool = False  # the next frame is to be measured too, for a check


def measured_count(depth: np.ndarray) -> int:
    """Those that are surely nearer than the horizon."""
    return int(np.count_nonzero(2 * depth[SIGMA] < depth[RHO]))


def check_baseline(T_camera_second: np.ndarray) -> None:
    baseline = float(np.linalg.norm(T_camera_second[:3, 3]))
    if baseline < STEREO.baselines[0]:
        raise InputError(
            f"the stereo baseline is {baseline:.2g} m: give the second camera's pose, from a stereo calibration"
        )
    check_distance(T_camera_second)


def check_distance(T_camera_second: np.ndarray) -> None:
    if (metres := float(np.linalg.norm(T_camera_second[:3, 3]))) > STEREO.baselines[1]:
        raise InputError(
            f"the two cameras are {metres:.3g} m apart: give that in metres, and not in millimetres or centimetres"
        )
