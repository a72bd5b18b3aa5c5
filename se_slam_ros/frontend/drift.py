"""How uncertain the tracked pose has become, calibrated as it goes by the back end's corrections.

A step's formal covariance has the right shape, but is off by a factor of up to a thousand either way, which depends on
the camera and the scene. What the back end changes of a second's motion shows that factor.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from se_slam_ros.frontend.fusion import CAMERA, Fusion
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.se3 import adjoint, inverse, product
from se_slam_ros.jit import quick
from se_slam_ros.states import Scale
from se_slam_ros.tuning import DRIFT

_TURN = slice(3, 6)


class ReportedPose(NamedTuple):
    T_world_camera: np.ndarray
    T_old_new: np.ndarray  # the step to it on the path without jumps, in the world's unit
    unit: float  # the length in the world of the segment's
    up: np.ndarray  # (3,) in the camera's axes, or 0 if the world is not level


class Checkpoint(NamedTuple):
    stamp_ns: int
    T_world_camera: np.ndarray
    T_segment_camera: np.ndarray
    formal: np.ndarray  # (2,) the variances of shift and of turn, summed over all steps before it


class Drift:
    """Covariances are (6, 6), in the camera's axes and the world's unit."""

    def __init__(self) -> None:
        self.of_step = np.zeros((6, 6))
        self.of_pose = DRIFT.min_variance * np.eye(6)
        self._gains = np.ones(2)  # on the formal variances of shift and of turn
        self._formal = np.zeros(2)
        self._is_aided: bool | None = None  # the kind of step that the gains are for
        self._learnt_s = 0.0
        self._checkpoints: deque[Checkpoint] = deque()

    def interrupt(self) -> None:
        """The next pose does not compare with the last, since its segment or its world is another."""
        self._checkpoints.clear()

    def add_gap(self) -> None:
        """The motion since the last pose is unknown."""
        self.of_pose = self.of_pose + DRIFT.gap_sigma**2 * np.eye(6)

    def level(self, up: np.ndarray, is_origin: bool) -> None:
        """The tilt is known now, whatever it was before. `up` is in the camera's axes."""
        kept = np.eye(6)
        kept[_TURN, _TURN] = np.outer(up, up)
        self.of_pose = DRIFT.min_variance * np.eye(6) + (0 if is_origin else kept @ self.of_pose @ kept)
        self.of_pose[_TURN, _TURN] += DRIFT.tilt_sigma**2 * (np.eye(3) - np.outer(up, up))

    def add_step(self, fusion: Fusion, pose: ReportedPose) -> None:
        """The last one of its segment."""
        segment, by_camera, is_aided = fusion.segment, CAMERA in fusion.sensors, fusion.was_aided
        placement = segment.placement
        if is_aided != self._is_aided and by_camera:
            self._is_aided = is_aided
            self._gains = np.array(DRIFT.aided_gains if is_aided else DRIFT.unaided_gains)
            self._learnt_s = 0.0
            self._checkpoints.clear()
        # An error of scale is the same in all steps, and so adds up faster. This is right over the span.
        scale_variance = (placement.scale_sigma or 0.0) ** 2 * DRIFT.span_ns / max(segment.last_interval_ns, 1)
        if placement.scale is Scale.DEGENERATE:
            scale_variance = DRIFT.degenerate_variance
        gains = self._gains if by_camera else np.ones(2)
        self.of_step, self.of_pose, formal = _with_step(
            self.of_pose, pose.T_old_new, segment.covariance, pose.unit, gains, scale_variance, pose.up
        )
        self._formal = self._formal + formal
        if not by_camera:
            self._checkpoints.clear()
        elif not self._checkpoints or segment.last.stamp_ns >= self._checkpoints[-1].stamp_ns + DRIFT.period_ns:
            last = segment.last
            self._learn(Checkpoint(last.stamp_ns, pose.T_world_camera, last.T_segment_camera, self._formal), pose.unit)

    def _learn(self, now: Checkpoint, unit: float) -> None:
        checkpoints = self._checkpoints
        checkpoints.append(now)
        while len(checkpoints) > 1 and checkpoints[1].stamp_ns <= now.stamp_ns - DRIFT.span_ns:
            checkpoints.popleft()
        old = checkpoints[0]
        formal = now.formal - old.formal
        if now.stamp_ns - old.stamp_ns < DRIFT.span_ns or not formal.all():
            return
        tracked = se3.scaled(se3.relative(old.T_segment_camera, now.T_segment_camera), unit)
        correction = se3.log(se3.relative(tracked, se3.relative(old.T_world_camera, now.T_world_camera)))
        gains = np.sum(correction.reshape(2, 3) ** 2, axis=1) / formal
        if gains.min() > DRIFT.min_gain:  # or else the back end has said nothing
            seconds = DRIFT.period_ns / 1e9
            self._learnt_s = min(self._learnt_s + seconds, DRIFT.memory_s)
            share = seconds / (self._learnt_s + DRIFT.prior_s)
            self._gains = self._gains + share * (np.minimum(gains, DRIFT.max_surprise * self._gains) - self._gains)


@quick
def _with_step(
    before: np.ndarray,
    T_old_new: np.ndarray,
    formal: np.ndarray,
    unit: float,
    gains: np.ndarray,
    scale_variance: float,
    up: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step's covariance, the sum `before` with it, and its two formal variances. No tilt from `up` adds up."""
    back = inverse(T_old_new)
    step = np.zeros((6, 6))
    variances = np.zeros(2)
    for axis in range(3):
        variances[0] += formal[axis, axis] * unit**2
        variances[1] += formal[3 + axis, 3 + axis]
    for row in range(3):
        for column in range(3):  # half as the edges have it, and half alike in all directions
            even = 1 / 3 if row == column else 0.0
            step[row, column] = gains[0] / 2 * (formal[row, column] * unit**2 + even * variances[0])
            step[row, column] += scale_variance * back[row, 3] * back[column, 3]
            step[3 + row, 3 + column] = gains[1] / 2 * (formal[3 + row, 3 + column] + even * variances[1])
    carried = adjoint(back)
    after = product(product(carried, before), carried.T.copy())
    is_level = up[0] != 0 or up[1] != 0 or up[2] != 0
    for row in range(3):
        for column in range(3):
            after[row, column] += step[row, column]
            about_up = gains[1] * variances[1] / 3 * up[row] * up[column]
            after[3 + row, 3 + column] += about_up if is_level else step[3 + row, 3 + column]
    return step, after, variances
