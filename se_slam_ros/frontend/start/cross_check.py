"""A second opinion on a sensor that has begun a map: until depths are known, edges would follow any motion."""

from dataclasses import replace

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import chain_back
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.motion_source import MotionSource
from se_slam_ros.frontend.shutter import Shutter
from se_slam_ros.frontend.start.initialiser import Initialiser
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.states import Event, Validation, after
from se_slam_ros.tuning import FUSION, START


class CrossCheck:
    """Makes the start of a camera alone on copies of the frames, and compares its motion with the sensor's."""

    def __init__(self, source: MotionSource) -> None:
        self.source = source
        self.initialiser = Initialiser()
        self._moving_frames = 0

    @property
    def running(self) -> bool:
        return self.source.validation is Validation.CHECKING

    def add(self, frame: Frame, image: np.ndarray, moved: bool) -> list[Frame]:
        """Returns the keyframes of the camera's own start, if that shows the sensor to be wrong."""
        if not moved and len(self.initialiser.waiting) >= START.check_min_frames:
            return []
        self._moving_frames += moved
        keyframes = self._start(frame, image)
        contradicted = self._contradicts(keyframes, depths.typical(frame.depth)) if keyframes else None
        if contradicted:
            self.conclude(Event.CONTRADICTED)
            self.source.reject(keyframes)
            keyframes[-1].shutter = frame.shutter
            return keyframes
        if contradicted is not None or self._moving_frames > START.check_max_frames:
            self.conclude(Event.AGREED)
        return []

    def conclude(self, event: Event) -> None:
        self.source.validation = after(self.source.validation, event)

    def _start(self, frame: Frame, image: np.ndarray) -> list[Frame]:
        untracked = replace(
            frame,
            edgemap=frame.levels[0],
            depth=depths.flat(len(frame.edgemap)),
            shutter=Shutter(measure=False),
            T_segment_camera=np.eye(4),
            skew=np.zeros(3),
        )
        self.initialiser.add(untracked, image)
        waiting = self.initialiser.waiting
        return self.initialiser.start() if untracked in waiting and len(waiting) >= START.check_min_frames else []

    def _contradicts(self, keyframes: list[Frame], rho_by_sensor: float) -> bool | None:
        """None if the sensor has not measured the motion between these frames."""
        host, *views = keyframes[::-1]
        motions = [motion for view in views if (motion := self.source.displacement(view, host))]
        if len(motions) < len(views):
            return None
        seen = np.array([se3.relative(view.T_segment_camera, host.T_segment_camera) for view in views])
        measured = np.array([se3.inverse(motion.T) for motion in motions])
        if _alike(seen[-1], measured[-1]):
            return False
        by_camera = _matches(host, views, seen, depths.typical(host.depth))
        by_sensor = _matches(host, views, measured, rho_by_sensor)
        won = np.sum(by_camera > FUSION.voting_lead * by_sensor + FUSION.voting_inliers)
        lost = np.sum(by_sensor > FUSION.voting_lead * by_camera + FUSION.voting_inliers)
        return bool(won > FUSION.voting_columns / 2 and not lost)  # or else the camera has followed a person


def _alike(seen: np.ndarray, measured: np.ndarray) -> bool:
    lengths = np.linalg.norm(seen[:3, 3]) * np.linalg.norm(measured[:3, 3])
    same_direction = seen[:3, 3] @ measured[:3, 3] > np.cos(START.check_direction) * lengths
    turn_error = np.linalg.norm(se3.log(se3.relative(seen, measured))[3:])
    return bool(same_direction and turn_error < START.check_turn)


def _matches(host: Frame, views: list[Frame], poses: np.ndarray, rho_typical: float) -> np.ndarray:
    """By column of the image: how many edgepoints can be followed to the farthest view, if the views are at `poses`."""
    edgemap = host.edgemap
    links = [frame.matches for frame in [host, *views[:-1]]]
    depth = depths.flat(len(edgemap), rho_typical)
    matches, _ = chain_back(edgemap, np.arange(len(edgemap)), depth, [view.edgemap for view in views], links, poses)
    columns = (edgemap.points["u"] * (FUSION.voting_columns / edgemap.camera.width)).astype(int)
    return np.bincount(columns, (matches != NO_MATCH).all(axis=0), FUSION.voting_columns)
