"""A second opinion on wheels that have begun a map: until depths are known, edges would follow any motion."""

from dataclasses import replace

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import chain_back
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.shutter import Shutter
from se_slam_ros.frontend.start.initialiser import Initialiser
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.motion.wheels import Wheels
from se_slam_ros.tuning import FUSION, START


class Probation:
    """Makes the start of a camera alone on copies of the frames, and compares the two motions."""

    def __init__(self, wheels: Wheels) -> None:
        self.initialiser, self._wheels = Initialiser(), wheels
        self.over = False
        self._tries = 0

    def contradiction(self, frame: Frame, image: np.ndarray, moved: bool) -> list[Frame]:
        """Take a frame. Returns those of the camera's own start, if that shows the wheels to be wrong."""
        if not moved and len(self.initialiser.waiting) >= START.check_min_frames:
            return []
        self._tries += moved
        self.over = self._tries > START.check_max_frames
        copy = replace(frame, edgemap=frame.levels[0], depth=depths.flat(len(frame.edgemap)), shutter=Shutter(False))
        copy.T_segment_camera, copy.skew = np.eye(4), np.zeros(3)
        self.initialiser.add(copy, image)
        if copy not in self.initialiser.waiting or len(self.initialiser.waiting) < START.check_min_frames:
            return []
        keyframes = self.initialiser.start()
        host, *views = keyframes[::-1] or [copy]
        readings = [view.wheels for view in views if view.wheels]
        if not (views and host.wheels) or len(readings) < len(views):
            return []
        self.over = True
        seen = np.array([se3.relative(view.T_segment_camera, host.T_segment_camera) for view in views])
        driven = np.array([se3.inverse(self._wheels.motion(reading, host.wheels).T) for reading in readings])
        if _alike(seen[-1], driven[-1]):
            return []
        ours, theirs = (
            _matches(host, views, seen, depths.typical(host.depth)),
            _matches(host, views, driven, depths.typical(frame.depth)),
        )
        won, lost = (
            np.sum(ours > FUSION.voting_lead * theirs + FUSION.voting_inliers),
            np.sum(theirs > FUSION.voting_lead * ours + FUSION.voting_inliers),
        )
        return keyframes if won > FUSION.voting_columns / 2 and not lost else []  # or else it has followed a person


def _alike(seen: np.ndarray, driven: np.ndarray) -> bool:
    lengths = np.linalg.norm(seen[:3, 3]) * np.linalg.norm(driven[:3, 3])
    turn_error = np.linalg.norm(se3.log(se3.relative(seen, driven))[3:])
    return bool(seen[:3, 3] @ driven[:3, 3] > np.cos(START.check_direction) * lengths and turn_error < START.check_turn)


def _matches(host: Frame, views: list[Frame], poses: np.ndarray, rho_typical: float) -> np.ndarray:
    """By part of the image: how many edgepoints can be followed to the farthest view, if the views have these poses."""
    edgemap, links = host.edgemap, [frame.matches for frame in [host, *views[:-1]]]
    chosen, depth = np.arange(len(edgemap)), depths.flat(len(edgemap), rho_typical)
    matches, _ = chain_back(edgemap, chosen, depth, [view.edgemap for view in views], links, poses)
    parts = (edgemap.points["u"] * (FUSION.voting_columns / edgemap.camera.width)).astype(int)
    return np.bincount(parts, (matches != NO_MATCH).all(axis=0), FUSION.voting_columns)
