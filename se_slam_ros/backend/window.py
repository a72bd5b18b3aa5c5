"""The covisibility window: the keyframes that the newest frame is matched against (paper, section VII)."""

import numpy as np

from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import LogScale
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import chain_back, compose, match_counts
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.junctions import with_junctions
from se_slam_ros.edges.matching import predict, single
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Lens, project
from se_slam_ros.jit import quick
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import WINDOW


class Window:
    def __init__(self, size: int) -> None:
        self.size = size
        self.keyframes: list[Keyframe] = []  # newest first
        self._links: list[np.ndarray | None] = []  # each one's matches into the next, where known

    def push(self, keyframe: Keyframe, matches: np.ndarray | None) -> None:
        self.keyframes.insert(0, keyframe)
        self._links.insert(0, matches)

    def relative_poses(self) -> np.ndarray:
        """T_view_host (V, 4, 4), where the newest keyframe is the host."""
        host, *views = self.keyframes
        return np.array([se3.relative(view.T_map_camera, host.T_map_camera) for view in views]).reshape(-1, 4, 4)

    def chained_links(self) -> list[np.ndarray]:
        """Each keyframe's matches into the next, from the newest up to the first break."""
        links = []
        for link in self._links[:-1]:
            if link is None:
                break
            links.append(link)
        return links

    def match_newest(
        self, depth: np.ndarray, unit: float, all_edgepoints: bool, max_views: int | None = None
    ) -> RelativePrior:
        """Chain the newest frame's edgepoints back through the window. `depth` is the tracker's, in `unit`.

        Unless `all_edgepoints` are to be kept, a sample gives the pose as well.
        """
        host = self.keyframes[0]
        views = self.keyframes[1:][:max_views]
        poses = self.relative_poses()[:max_views]
        poses[:, :3, 3] /= unit
        stride = 1 if all_edgepoints else 1 + len(host.edges) // WINDOW.sample
        chosen = with_junctions(len(host.edges), stride, host.edgemap.junctions)
        tracker_depth = depth.take(chosen, axis=1)
        depth = tracker_depth.copy()
        depth[SIGMA] *= WINDOW.sigma_inflation
        rho_typical = depths.typical(depth)
        edgemaps = [view.edgemap for view in views]
        matches, depth = chain_back(host.edgemap, chosen, depth, edgemaps, self._links[: len(views)], poses)
        too_far = np.outer(np.linalg.norm(poses[:, :3, 3], axis=1), depth[RHO]) > WINDOW.max_baseline
        too_far[:2] = False
        matches[too_far] = NO_MATCH
        visible = _visible_shares(host.edgemap, chosen, depth, poses, too_far)
        needed = len(chosen) * np.maximum(WINDOW.min_covisibility, WINDOW.min_inlier_ratio * visible)
        if max_views:
            needed[-1] = 0  # the only tie to the graph
        seen = np.flatnonzero(match_counts(matches) >= np.maximum(WINDOW.min_matches, needed))
        if all_edgepoints and len(seen):
            self._links[0] = matches[0]
        return RelativePrior(
            host=host,
            views=[views[index] for index in seen],
            chosen=chosen.astype(np.uint16),
            matches=matches[seen],
            depth=depth,
            alpha=np.zeros(len(chosen), np.float32),
            rho_typical=rho_typical,
            unit=unit,
            scale=LogScale(id=host.id + 0.25),
            tracker_depth=tracker_depth,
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


def _visible_shares(
    host: Edgemap, chosen: np.ndarray, depth: np.ndarray, poses: np.ndarray, too_far: np.ndarray
) -> np.ndarray:
    """Of the chosen edgepoints, those that each view should see. The two newest count whatever they match."""
    shares = np.zeros(len(poses))
    stride = 1 + len(chosen) // 128
    _count_visible(host.points, chosen, depth, poses, too_far, host.camera.lens, stride, shares)
    shares[:2] = 0
    return shares


@quick
def _count_visible(
    points: np.ndarray,
    chosen: np.ndarray,
    depth: np.ndarray,
    poses: np.ndarray,
    too_far: np.ndarray,
    lens: Lens,
    stride: int,
    shares: np.ndarray,
) -> None:
    for view in range(len(poses)):
        motion = single(poses[view])
        for k in range(0, len(chosen), stride):
            seen = predict(points[chosen[k]], depth[RHO, k], motion)
            u, v = project(lens, seen.x, seen.y, seen.z)
            if 0 <= u < lens.width and 0 <= v < lens.height and not too_far[view, k]:
                shares[view] += stride / len(chosen)
