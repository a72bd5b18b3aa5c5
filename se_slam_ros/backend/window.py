"""The covisibility window: the keyframes that the newest frame is matched against (paper, section VII)."""

import numpy as np

from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import chain_back, compose, match_counts
from se_slam_ros.edges.junctions import with_junctions
from se_slam_ros.geometry import se3
from se_slam_ros.jit import quick
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import WINDOW


class Window:
    def __init__(self, size: int) -> None:
        self.size = size
        self.keyframes: list[Keyframe] = []  # newest first
        self._links: list[np.ndarray | None] = []  # each one's matches into the next, where known

    def push(self, keyframe: Keyframe, matches: np.ndarray | None) -> None:
        self.keyframes.insert(0, keyframe)
        self._links.insert(0, matches)

    def match_newest(self, depth: np.ndarray, unit: float, whole: bool) -> Prior:
        """Chain the newest frame's edgepoints back through the window. `depth` is the tracker's, in `unit`.

        Unless its `whole` edgemap is to be kept, a sample gives the pose as well.
        """
        host, *views = self.keyframes
        poses = np.array([se3.relative(view.T_map_camera, host.T_map_camera) for view in views]).reshape(-1, 4, 4)
        poses[:, :3, 3] /= unit
        stride = 1 if whole else 1 + len(host.edges) // WINDOW.sample
        chosen = with_junctions(len(host.edges), stride, host.edgemap.junctions)
        depth = _inflated(depth, chosen)
        rho_typical = depths.typical(depth)
        edgemaps = [view.edgemap for view in views]
        matches, depth = chain_back(host.edgemap, chosen, depth, edgemaps, self._links[:-1], poses)
        counts = match_counts(matches)
        near = np.linalg.norm(poses[:, :3, 3], axis=1) * rho_typical < WINDOW.max_baseline
        near[:2] = True
        seen = np.flatnonzero(near & (counts >= max(WINDOW.min_matches, WINDOW.min_covisibility * len(chosen))))
        if whole and len(seen):
            self._links[0] = matches[0]
        return Prior(
            host=host,
            views=[views[index] for index in seen],
            chosen=chosen.astype(np.uint16),
            matches=matches[seen],
            depth=depth,
            alpha=np.zeros(len(chosen), np.float32),
            rho_typical=rho_typical,
            unit=unit,
            anchors=poses[seen],
        )

    def trim(self, covisible: list[Keyframe], protected: Keyframe | None) -> list[Keyframe]:
        """Drop what is out of sight, then those that add the least translation until there is room. Returns them."""
        dropped = [
            keyframe for keyframe in self.keyframes[1:] if keyframe not in covisible and keyframe is not protected
        ]
        for keyframe in dropped:
            self._remove(keyframe)
        while len(self.keyframes) > self.size:
            positions = np.array([keyframe.T_map_camera[:3, 3] for keyframe in self.keyframes])
            steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
            gaps = steps + np.append(steps[1:], 2 * steps[-1])
            gaps[[keyframe is protected for keyframe in self.keyframes[1:]]] = np.inf
            dropped.append(self.keyframes[1 + int(gaps.argmin())])
            self._remove(dropped[-1])
        return dropped

    def _remove(self, keyframe: Keyframe) -> None:
        index = self.keyframes.index(keyframe)
        newer, older = self._links[index - 1 : index + 1]
        self._links[index - 1] = None if newer is None or older is None else compose(newer, older)
        del self.keyframes[index], self._links[index]


@quick
def _inflated(depth: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen of the tracker's depths, whose filter is too sure of itself."""
    result = np.empty((2, len(chosen)), np.float32)
    for k, i in enumerate(chosen):
        result[RHO, k] = depth[RHO, i]
        result[SIGMA, k] = WINDOW.sigma_inflation * depth[SIGMA, i] + WINDOW.sigma_floor * depth[RHO, i]
    return result
