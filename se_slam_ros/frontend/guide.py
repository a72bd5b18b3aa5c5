"""Tracks a segment by the camera with wheels or an IMU, and decides which to believe."""

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.guided import Verdict, follow_guided, judge
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.motion.imu import UNKNOWN_SHIFT, Imu
from se_slam_ros.motion.motion import Motion
from se_slam_ros.motion.wheels import ACCELERATION, Wheels
from se_slam_ros.tuning import FUSION, IMU, TRACKING, WHEELS


def scene_depth(wheels: Wheels) -> float:
    """A first guess in metres: a car looks farther than a vacuum cleaner."""
    return 1.0 + WHEELS.depth_a_height * abs(wheels.camera_height or 0.0)


class Guide:
    def __init__(self, wheels: Wheels, imu: Imu, segment: SegmentTracker) -> None:
        self.wheels, self.imu, self.segment = wheels, imu, segment
        self.sensors: tuple[str, ...] = (
            ("wheels",) if segment.placement.metric and segment.last.wheels else ("camera",)
        )  # of the last pose
        self.carried = False  # the robot is somewhere else, and the wheels know nothing of it
        self._overruled = 0.0  # share of the recent frames
        self._slipped_s = 0.0  # without a break
        self._read = (
            segment.last if segment.last.wheels and not segment.last.wheels.suspect else None
        )  # the last frame that has a reading
        self._seen: Frame | None = None  # the last frame that the camera placed, while it is still in view
        self._blind_ns = segment.last.stamp_ns  # since when the IMU alone has carried the pose
        self._strange_ns: int | None = None

    @property
    def distrusted(self) -> bool:
        return self._overruled > 0.5

    @property
    def strange(self) -> bool:
        """The view is not the one that it was before the camera went blind, though the wheels have not moved."""
        return self._strange_ns is not None

    @property
    def has_read(self) -> bool:
        return self._read is not None

    def stands(self, frame: Frame) -> bool:
        """Whether the camera, and the wheels if there are any, have not moved since it placed the last frame."""
        last = self.segment.last
        if frame.levels is not last.levels or "camera" not in self.sensors:
            return False
        if not (frame.wheels and last.wheels):
            return frame.wheels is last.wheels
        return bool(np.abs(frame.wheels.T_odom_base - last.wheels.T_odom_base).max() < WHEELS.standing_step)

    def extend(self, frame: Frame) -> bool:
        """Track the next frame. False if neither the wheels nor the camera can place it."""
        segment = self.segment
        if not (self._read and segment.placement.metric):
            placed = self._follow_imu(segment.last, frame)
        else:
            placed = self._follow(self._reference(frame), frame)
        if placed and frame.wheels and not frame.wheels.suspect:
            self._read = frame
        return placed

    def _follow_imu(self, old: Frame, new: Frame) -> bool:
        segment, self.sensors = self.segment, ("camera",)
        expected = self.imu.motion(old.stamp_ns, new.stamp_ns, segment.steady_motion(old, new), segment.metres)
        if expected is None:
            return segment.extend(new)
        verdict, motion = follow_guided(
            old, new, expected, None, 0.0, IMU.max_depth / segment.metres if segment.placement.metric else np.inf
        )
        if verdict is not Verdict.BLIND:
            self._blind_ns = new.stamp_ns
        elif expected.covariance[0, 0] >= UNKNOWN_SHIFT or new.stamp_ns > self._blind_ns + IMU.max_coasting_ns:
            return segment.extend(new)
        self.sensors = ("camera",) * (verdict is not Verdict.BLIND) + ("imu",)
        segment.append(old, new, motion.covariance)
        return True

    def _follow(self, old: Frame, new: Frame) -> bool:
        expected, far = self._motion(old, new), 2 * scene_depth(self.wheels) / self.segment.metres
        verdict, motion = follow_guided(old, new, expected, self._slipping(old, new), self._slipped_s, far)
        slipping = verdict is Verdict.OVERRULED and old.wheels and new.wheels
        self._slipped_s = self._slipped_s + (new.even_ns - old.even_ns) / 1e9 if slipping else 0.0
        if verdict is Verdict.BLIND:
            if self.distrusted or not new.wheels:
                self.sensors = ("camera",)
                return self.segment.extend(new)
            if not old.wheels:  # the odometry is back, and it knows the way since it was last heard
                motion = self._across_gap(old, new)
                new.T_segment_camera = se3.orthonormal(old.T_segment_camera @ se3.inverse(motion.T))
        elif old.wheels and new.wheels:
            self._overruled += ((verdict is Verdict.OVERRULED) - self._overruled) / WHEELS.outlier_memory
            if verdict is Verdict.OVERRULED:
                metres = self.segment.metres
                new.wheels = self.wheels.overrule(expected.in_unit(1 / metres), se3.scaled(motion.T, metres))
        if verdict is not Verdict.BLIND and (not self._seen or old is self._seen):
            self._seen, self._strange_ns = new, None
        by_wheels = bool(new.wheels) and verdict is not Verdict.OVERRULED
        self.sensors = ("camera",) * (verdict is not Verdict.BLIND and not self.strange) + ("wheels",) * by_wheels
        self.sensors += ("imu",) * bool(self.imu.state and self.imu.state.velocity is not None)
        self.segment.append(old, new, motion.covariance)
        return True

    def _reference(self, frame: Frame) -> Frame:
        """The last frame, or after a blind stretch the one before it, whose depths are worth keeping."""
        seen, last = self._seen, self.segment.last
        if seen is None or seen is last or not (seen.wheels and frame.wheels):
            self._seen, self._strange_ns = seen if seen is last else None, None
            return last
        motion = self._motion(seen, frame)
        twist = se3.log(motion.T)
        if np.linalg.norm(twist[:3]) * depths.typical(seen.depth) + np.linalg.norm(twist[3:]) > FUSION.same_view:
            self._seen = self._strange_ns = None
        elif len(frame.edgemap) >= TRACKING.min_inliers:
            verdict, found, _ = judge(seen, frame, motion, None)
            if verdict is not Verdict.BLIND:
                return seen
            if found.share > FUSION.familiar_ratio or np.linalg.norm(twist[:3]) * self.segment.metres > FUSION.parked:
                self._strange_ns = None
            else:
                self._strange_ns = self._strange_ns or frame.stamp_ns
                self.carried = frame.stamp_ns - self._strange_ns >= FUSION.kidnapped_ns
        return last

    def _motion(self, old: Frame, new: Frame) -> Motion:
        metres = self.segment.metres
        if old.wheels and new.wheels:
            return self.wheels.motion(old.wheels, new.wheels).in_unit(metres)
        return self._steady(old, new, ACCELERATION * ((new.even_ns - old.even_ns) / 1e9) ** 2)

    def _slipping(self, old: Frame, new: Frame) -> Motion:
        """The motion if the wheels are wrong. Those that turn may spin or skid; only those that stand are carried."""
        standing = new.wheels and not np.abs(new.wheels.rate).max() > WHEELS.standing_rate
        return self._steady(old, new, np.ones(6) if standing else np.array([1.0, 0, 0, 0, 0, 1.0]))

    def _steady(self, old: Frame, new: Frame, sigmas: np.ndarray) -> Motion:
        metres = self.segment.metres
        return self.wheels.rolling_on(se3.scaled(self.segment.steady_motion(old, new), metres), sigmas).in_unit(metres)

    def _across_gap(self, old: Frame, new: Frame) -> Motion:
        assert self._read is not None
        motion = self._motion(self._read, new)
        return motion._replace(T=motion.T @ se3.relative(self._read.T_segment_camera, old.T_segment_camera))
