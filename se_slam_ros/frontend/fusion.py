"""Tracks a segment by its edges and by whatever other sensors predict, through blind stretches too."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from se_slam_ros.frontend.aided_tracking import compare, track_aided
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.frame_to_frame import pixels_between
from se_slam_ros.frontend.motion_source import MotionSource, Outcome
from se_slam_ros.frontend.prediction import Motion, Prediction, fused
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.tuning import FUSION, TRACKING

CAMERA = "camera"


class Fusion:
    def __init__(self, segment: SegmentTracker, sources: Sequence[MotionSource], begun_by: str = CAMERA) -> None:
        self.segment = segment
        self.sensors: tuple[str, ...] = (begun_by,)  # that gave the last pose
        self.was_aided = False  # by a prediction, in that step
        self._sources = sources
        self._slipped_s = 0.0  # without a break
        self._seen: Frame | None = None  # the last frame that the camera placed, while it should still be in view
        self._view_changed_ns: int | None = None  # since when it should be, and is not
        self._kidnapped = False
        for source in sources:
            source.begin_segment(segment)

    @property
    def view_has_changed(self) -> bool:
        """While the camera was blind, and by no motion that a sensor has measured: the robot may have been carried."""
        return self._view_changed_ns is not None

    def stands_still(self, frame: Frame) -> bool:
        last = self.segment.last
        if frame.levels is not last.levels or CAMERA not in self.sensors:
            return False
        return not any(source.has_moved(last, frame) for source in self._sources)

    def is_lost(self, frame: Frame) -> bool:
        """Whether it is of no use to track this frame from the last."""
        if self._kidnapped:
            return True
        if frame.number <= self.segment.last_posed_number + TRACKING.max_failures:
            return False
        return not any(source.can_dead_reckon(frame, self.segment) for source in self._sources)

    def track(self, frame: Frame) -> bool:
        """Track the next frame. False if neither the camera nor another sensor can place it."""
        old = self._choose_reference(frame)
        predictions = {source: source.predict(old, frame, self.segment) for source in self._sources}
        self.was_aided = self._track_aided(old, frame, {source: own for source, own in predictions.items() if own})
        if self.was_aided:
            return True
        self.sensors = (CAMERA,)
        last = self.segment.last
        ranging = (partial(source.settle_step, self.segment, frame) for source in self._sources if source.has_depths)
        if not self.segment.track(frame, next(ranging, None)):
            return False
        T_new_old = se3.inverse(self.segment.T_previous_last)
        for source in self._sources:
            source.observe(last, frame, Outcome.UNAIDED, T_new_old, self.segment)
        return True

    def _track_aided(self, old: Frame, new: Frame, predictions: dict[MotionSource, Prediction]) -> bool:
        if not (prediction := fused(list(predictions.values()))):
            return False
        outcome, motion = track_aided(old, new, prediction, self._slipped_s)
        outcomes = {source: _outcome_of(own, prediction, outcome) for source, own in predictions.items()}
        wrong = {source.name for source in predictions if outcomes[source] in (Outcome.OVERRULED, Outcome.OUTVOTED)}
        if outcome is Outcome.OVERRULED and not wrong.isdisjoint(prediction.sensors):
            self._slipped_s += (new.dejittered_ns - old.dejittered_ns) / 1e9
        else:
            self._slipped_s = 0.0
        if outcome is Outcome.BLIND:
            if prediction.if_blind is None:
                return False
            motion = prediction.if_blind
            new.move_from(old, motion.T)
        elif self._seen in (None, old):
            self._seen = new
            self._view_changed_ns = None
        self.sensors = tuple(name for name in prediction.sensors if name not in wrong)
        if outcome is not Outcome.BLIND and not self.view_has_changed:
            self.sensors = (CAMERA, *self.sensors)
        for source in self._sources:
            source.observe(old, new, outcomes.get(source, Outcome.UNAIDED), motion.T, self.segment)
        self.segment.append(old, new, motion.covariance)
        return True

    def _choose_reference(self, frame: Frame) -> Frame:
        """The last frame, or after a blind stretch the one before it, whose depths are worth keeping."""
        seen = self._seen
        if seen is None or seen is self.segment.last:
            self._view_changed_ns = None
        elif (motion := self._motion_within_view(seen, frame)) is None:
            self._seen = self._view_changed_ns = None
        elif len(frame.edgemap) >= TRACKING.min_inliers:
            outcome, found, _ = compare(seen, frame, motion)
            if outcome is not Outcome.BLIND:
                return seen
            self._detect_kidnapping(frame, motion, found.inlier_ratio)
        return self.segment.last

    def _detect_kidnapping(self, frame: Frame, since_seen: Motion, overlap: float) -> None:
        """A parked robot that keeps seeing something else than before it went blind has been carried."""
        driven = np.linalg.norm(se3.log(since_seen.T)[:3]) * self.segment.metres_per_unit
        if overlap > FUSION.min_overlap or driven > FUSION.parked:
            self._view_changed_ns = None
        else:
            self._view_changed_ns = self._view_changed_ns or frame.stamp_ns
            self._kidnapped = frame.stamp_ns - self._view_changed_ns >= FUSION.kidnapped_ns

    def _motion_within_view(self, old: Frame, new: Frame) -> Motion | None:
        """If a sensor has measured it, and it is so small that the two frames should show the same."""
        measured = next(filter(None, (source.displacement(old, new) for source in self._sources)), None)
        if not (measured and self.segment.placement.metric):
            return None
        motion = measured.in_unit(self.segment.metres_per_unit)
        apart = pixels_between(motion.T, se3.IDENTITY, old) / old.edgemap.camera.fx
        return motion if apart <= FUSION.same_view else None


def _outcome_of(own: Prediction, all_sensors: Prediction, outcome: Outcome) -> Outcome:
    """For one sensor, from the `outcome` of all. Only one that can slip is ever found wrong."""
    if not own.if_slipping:
        return Outcome.AGREED if outcome is Outcome.OVERRULED else outcome
    outvoted = any(name in all_sensors.outvoted for name in own.sensors)
    return Outcome.OUTVOTED if outvoted and outcome is not Outcome.OVERRULED else outcome
