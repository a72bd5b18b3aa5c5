"""The covisibility window: the keyframes that the newest frame is matched against (paper, section VII)."""

import math
from itertools import pairwise

import numpy as np

from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import LogScale
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import chain_back, compose
from se_slam_ros.edges.junctions import with_junctions
from se_slam_ros.edges.matching import Motion, predict, single
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Lens, is_in_image
from se_slam_ros.jit import inline, quick
from se_slam_ros.lanes import LANES, counting_from, filled, gather, load, store, sum_of, where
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
        is_covisible = _covisible(host.edgemap.points, chosen, depth, poses, host.camera.lens, bool(max_views), matches)
        seen = is_covisible.nonzero()[0]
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
            positions = [keyframe.T_map_camera[:3, 3].tolist() for keyframe in self.keyframes]
            steps = [math.dist(*pair) for pair in pairwise(positions)]
            gaps = dict(zip(self.keyframes[1:], map(sum, pairwise([*steps, 2 * steps[-1]])), strict=True))
            dropped.append(min(gaps, key=lambda keyframe: math.inf if keyframe is protected else gaps[keyframe]))
            self._remove(dropped[-1])
        return dropped

    def _remove(self, keyframe: Keyframe) -> None:
        index = self.keyframes.index(keyframe)
        newer, older = self._links[index - 1 : index + 1]
        self._links[index - 1] = None if newer is None or older is None else compose(newer, older)
        del self.keyframes[index], self._links[index]


@quick
def _covisible(
    points: np.ndarray,
    chosen: np.ndarray,
    depth: np.ndarray,
    poses: np.ndarray,
    lens: Lens,
    needs_last: bool,
    matches: np.ndarray,
) -> np.ndarray:
    """Which views have enough of the `matches` that they should. Those from too far off are dropped, as chance.

    The two newest need only the least share. The last needs none if it is the only tie to the graph.
    """
    is_covisible = np.empty(len(poses), np.bool_)
    for view, T in enumerate(poses):
        baseline = np.sqrt(T[0, 3] ** 2 + T[1, 3] ** 2 + T[2, 3] ** 2) if view >= 2 else 0.0
        found = filled(0)
        for k in range(0, len(chosen), LANES):
            j = where(baseline * load(depth[RHO], k) > WINDOW.max_baseline, NO_MATCH, load(matches[view], k))
            store(matches[view], k, j)
            found += (j != NO_MATCH) & (counting_from(k) < len(chosen))
        visible = _visible_share(points, chosen, depth[RHO], single(T), lens, baseline) if view >= 2 else 0.0
        needed = len(chosen) * max(WINDOW.min_covisibility, WINDOW.min_inlier_ratio * visible)
        is_tie = needs_last and view == len(poses) - 1
        is_covisible[view] = sum_of(found) >= max(WINDOW.min_matches, 0.0 if is_tie else needed)
    return is_covisible


@inline
def _visible_share(
    points: np.ndarray, chosen: np.ndarray, rho: np.ndarray, T: Motion, lens: Lens, baseline: float
) -> float:
    stride = 1 + len(chosen) // 128
    visible = filled(0)
    for first in range(0, len(chosen), stride * LANES):
        sampled = first + stride * counting_from(0)
        k = min(sampled, len(chosen) - 1)
        seen = predict(gather(points, gather(chosen, k)), gather(rho, k), T)
        is_near = baseline * gather(rho, k) <= WINDOW.max_baseline
        visible += is_in_image(lens, seen.x, seen.y, seen.z) & is_near & (k == sampled)
    return float(sum_of(visible) * stride / max(len(chosen), 1))
