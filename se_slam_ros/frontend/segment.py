"""A stretch of frames tracked without a break, in one frame of reference and one unit of length."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import PosePrior, overlap
from se_slam_ros.edges.chaining import compose
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.frame_to_frame import carried_depth, track_frame
from se_slam_ros.geometry import se3
from se_slam_ros.jit import quick
from se_slam_ros.messages import NO_KEYFRAME, SIGMA, Correction, Placement
from se_slam_ros.tuning import TRACKING


class SegmentTracker:
    def __init__(
        self, run: int, number: int, first: Frame, placement: Placement, relocalised_against: int = NO_KEYFRAME
    ) -> None:
        self.run = run
        self.number = number
        self.placement = placement
        self.relocalised_against = relocalised_against
        self.frames = deque([first], maxlen=TRACKING.history)  # each is matched to the one before it
        self.last_posed_number = first.number  # the last frame that has a pose
        self.covariance = np.zeros((6, 6))  # of the last motion
        self.T_previous_last = np.eye(4)
        self.last_interval_ns = 0  # that it took
        self._last_correction = -1  # the frame whose correction gave the placement
        self._reinitialisations = 0  # that the back end has told of
        self._stale_until = -1  # the last frame that was sent with the depths of a false minimum
        self._prior_keyframe = first
        self._best_overlap = 0.0  # the largest share of edgepoints found again in the prior keyframe
        self._velocity = np.zeros(6)  # twist of T_new_old a nanosecond

    @property
    def last(self) -> Frame:
        return self.frames[-1]

    @property
    def T_world_camera(self) -> np.ndarray:
        return se3.moved(self.placement.S_world_segment, self.last.T_segment_camera)

    @property
    def metres_per_unit(self) -> float:
        return self.placement.unit

    @property
    def velocity(self) -> np.ndarray:
        """(3,) of the last motion, in the camera's axes and units a second."""
        return self._velocity[:3] * -1e9

    def expect_motion_from(self, earlier: Frame) -> None:
        motion = se3.relative(self.last.T_segment_camera, earlier.T_segment_camera)
        if self.last.dejittered_ns != earlier.dejittered_ns:
            self._velocity = se3.log(motion) / (self.last.dejittered_ns - earlier.dejittered_ns)

    def steady_motion(self, old: Frame, new: Frame) -> np.ndarray:
        """T_new_old, if the camera goes on as it did."""
        return se3.exp(self._velocity * (new.dejittered_ns - old.dejittered_ns))

    def track(self, frame: Frame, settle: Callable[[np.ndarray], PosePrior | None] | None = None) -> bool:
        """Track the next frame by its edges. It may also be the one before in time. False if that fails.

        If they fit many poses, `settle` gets one such T_new_old, and may know more about it.
        """
        last = self.last
        found = track_frame(last, frame, self.steady_motion(last, frame))
        if found and not found.sigma_px(last.edgemap, last.depth) < TRACKING.max_pose_sigma:
            prior = settle(found.T) if settle else None
            found = track_frame(last, frame, found.T, prior=prior) if prior else None
            if found and not found.sigma_px(last.edgemap, last.depth) < TRACKING.max_settled_sigma:
                return False
        if found is None or self._is_jolt(frame, found.T):
            return False
        self.append(last, frame, found.covariance)
        return True

    def _is_jolt(self, frame: Frame, T_new_old: np.ndarray) -> bool:
        """Whether no camera could have changed its speed so, in metres. Then that is the step of something it sees."""
        last = self.last
        if not (last.has_sensor_depths and self._velocity.any()):
            return False
        seconds = (frame.dejittered_ns - last.dejittered_ns) / 1e9
        change = math.dist(T_new_old[:3, 3], self.steady_motion(last, frame)[:3, 3])
        beyond = change - TRACKING.max_acceleration * seconds**2 / self.metres_per_unit
        return beyond > 0 and beyond * depths.typical(last.depth) > TRACKING.step_noise

    def stand(self, frame: Frame) -> None:
        """Take a frame that shows what the last did. The next motion begins at its time."""
        self.last_interval_ns = frame.dejittered_ns - self.last.dejittered_ns
        self.last.stamp_ns = frame.stamp_ns
        self.last.dejittered_ns = frame.dejittered_ns
        self.last_posed_number = frame.number
        self.T_previous_last = np.eye(4)
        self._velocity = np.zeros(6)

    def append(self, old: Frame, new: Frame, covariance: np.ndarray) -> None:
        """Take a frame that was tracked from `old`."""
        last = self.last
        if last is not self._prior_keyframe:
            last.forget_lookups()
        if old is not last:
            self.frames = deque([old], maxlen=TRACKING.history)
        self.frames.append(new)
        self.last_posed_number = new.number
        self.covariance = covariance
        self.last_interval_ns = new.dejittered_ns - last.dejittered_ns
        self.T_previous_last = se3.relative(last.T_segment_camera, new.T_segment_camera)
        self.expect_motion_from(last)

    def take_prior_keyframe(self) -> bool:
        """Whether the last frame has enough new edgepoints to become the next prior keyframe (section VII)."""
        frame = self.last
        old = self._prior_keyframe.edgemap
        T = se3.relative(self._prior_keyframe.T_segment_camera, frame.T_segment_camera)
        shared = overlap(frame.edgemap.points, frame.depth, T, old.points, old.lookup, old.camera.lens)
        self._best_overlap = max(self._best_overlap, shared)  # edges that flicker are not new
        parallax = math.hypot(*T[:3, 3].tolist()) * depths.typical(frame.depth)
        # A view of next to nothing is always new, so only its motion counts.
        novel = (
            shared <= (1 - TRACKING.keyframe_novelty) * max(self._best_overlap, 0.7)
            and len(frame.edgemap) >= TRACKING.min_inliers
        )
        if not novel and parallax < TRACKING.keyframe_parallax:
            return False
        self._prior_keyframe.forget_lookups()
        self._prior_keyframe = frame
        self._best_overlap = 0.0
        return True

    def correct(self, correction: Correction) -> None:
        """Take the optimised depths of an earlier frame, and carry them forward to the last one."""
        if correction.number > self._last_correction:
            self.placement = correction.placement
            self._last_correction = correction.number
        frames = [frame for frame in self.frames if frame.number >= correction.number]
        if not frames or frames[0].number != correction.number or frames[0].depth.shape != correction.depth.shape:
            return
        if correction.reinitialisations > self._reinitialisations and self._track_again(frames, correction.depth):
            self._stale_until = self.last.number
        elif correction.number > self._stale_until:
            self._merge_depths(frames, correction.depth)
        self._reinitialisations = correction.reinitialisations
        while self.frames[0] is not frames[0]:  # an answer that was overtaken finds no frame
            self.frames.popleft()

    def _merge_depths(self, frames: list[Frame], depth: np.ndarray) -> None:
        """Carry the `depth` of the first frame along the matches, and keep the surer of it and the last one's own."""
        last = self.last
        good = 0.1 * depths.typical(depth)
        if last is not frames[0]:
            depth = carried_depth(frames[0], depth, last, reduce(compose, [frame.matches for frame in frames[:0:-1]]))
        last.depth = _better(depth, last.depth, good)

    def _track_again(self, frames: list[Frame], depth: np.ndarray) -> bool:
        """From a new `depth` of the first frame, for the last one's depths and speed. Its pose has been sent."""
        again = SegmentTracker(self.run, self.number, replace(frames[0], depth=depth), self.placement)
        again._velocity = self._velocity
        shutter = self.last.shutter.frozen()
        if not all(again.track(replace(frame, shutter=shutter)) for frame in frames[1:]):
            return False
        self.last.depth = again.last.depth
        self._velocity = again._velocity
        return True


@quick
def _better(optimised: np.ndarray, filtered: np.ndarray, good: float) -> np.ndarray:
    """The window forgets a baseline that the tracker's filter may still remember, as in a turn on the spot."""
    depth = np.empty_like(filtered)
    for i in range(depth.shape[1]):
        taken = optimised[SIGMA, i] < max(1.5 * filtered[SIGMA, i], good)
        for row in range(2):
            depth[row, i] = optimised[row, i] if taken else filtered[row, i]
    return depth
