"""A new start from parallax, for a window that has settled in a false minimum.

An edge says nothing of motion along itself. So after a turn or a crowd, guessed depths and a wrong motion can confirm
each other for good. Corners show that at once. They seed other motions, and the edges choose.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.atlas.maps import MappedPlace
from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.backend.graph.scale import log_ratio
from se_slam_ros.backend.window import Window
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import compose
from se_slam_ros.edges.hypotheses import Hypotheses, Structure
from se_slam_ros.edges.seeding import matched_pixels
from se_slam_ros.edges.two_view import bent, epipolar_errors, two_view_motions
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, RHO, TrackedFrame
from se_slam_ros.tuning import FEATURES, SCALE, START, WINDOW


class Reinitialisation(NamedTuple):
    view_count: int  # of the window, back to the last place. Older ones stay in the false minimum, and must leave.
    depth: np.ndarray  # (2, N) of the newest frame, in the tracker's unit
    scale_sigma: float  # of the join of the two scales
    frames: dict[Moment, np.ndarray]  # T_newest_camera of the ordinary frames since that place, which has given them up


class _Corners(NamedTuple):
    """Features that the newest frame shares with a place of the window."""

    place: MappedPlace
    ours: np.ndarray  # (N, 3) bearings
    theirs: np.ndarray
    tolerance: float  # rad

    def inliers(self, T_place_host: np.ndarray, slack: float = 1.0) -> int:
        return int(np.count_nonzero(epipolar_errors(self.ours, self.theirs, T_place_host) < slack * self.tolerance))

    def confirm(self, T_place_host: np.ndarray) -> bool:
        """Most fit it, and it narrowly misses too few to be beaten. Mismatches lie anywhere, and right ones near."""
        agreeing, near = self.inliers(T_place_host), self.inliers(T_place_host, WINDOW.near_miss)
        return 2 * agreeing > len(self.ours) and WINDOW.corner_lead * agreeing > WINDOW.near_miss_share * near

    def motions(self) -> list[np.ndarray]:
        """The best first."""
        return sorted(two_view_motions(self.ours, self.theirs, self.tolerance * 0.75), key=self.inliers, reverse=True)


def reinitialise(
    window: Window, frame: TrackedFrame, unit: float, places: Sequence[MappedPlace], guessed: bool
) -> Reinitialisation | None:
    """Move the keyframes after the last of the `places`, if a better motion is found since one of them.

    `frame` is the window's newest, and `unit` the length of its unit in the map. If its depths were all `guessed` at
    the last place, the motion is solved anew even where the corners do not object.
    """
    last = places[-1]
    if last.keyframe not in window.keyframes or not (corners := _shared_corners(window, frame.features, places)):
        return None
    count = window.keyframes.index(corners.place.keyframe)
    rho_typical = depths.typical(frame.depth)
    tracked = se3.scaled(window.relative_poses()[:count], rho_typical / unit)
    if _parallax(tracked) < 2 * START.min_parallax:
        return None
    host, *views = (keyframe.edgemap for keyframe in window.keyframes[: count + 1])
    hypotheses = Hypotheses(host, views, window.chained_links()[:count])
    solved = _solve_anew(hypotheses, corners, tracked) if guessed else None
    if not (solved := solved or _solve_if_contradicted(hypotheses, corners, tracked)):
        return None

    # Three things join the new scale to the old, and the false minimum may have spoiled any one of them.
    by_place, sigma = _log_ratio_to_place(hypotheses, solved, corners.place, unit)
    by_depths, _ = log_ratio(frame.depth, solved.depth)
    by_path = math.log(rho_typical * _parallax(solved.poses) / _parallax(tracked))
    low, middle, high = sorted((by_place, by_depths, by_path))
    sigma = min(max(sigma, (high - low) / 3), SCALE.guess_sigma)
    ratio = math.exp(middle)

    kept = window.keyframes.index(last.keyframe)
    frames = _move_keyframes(window, last, se3.scaled(solved.poses[:kept], unit / ratio))
    return Reinitialisation(kept, solved.depth * np.float32(ratio), sigma, frames)


def _shared_corners(window: Window, features: np.ndarray, places: Sequence[MappedPlace]) -> _Corners | None:
    """With the oldest of the places that has enough, since it has the most parallax."""
    chained = window.keyframes[: len(window.chained_links()) + 1]
    camera = chained[0].camera
    for place in places:
        if place.keyframe in chained:
            ours, theirs = matched_pixels(features, place.features)
            if len(ours) >= 2 * FEATURES.min_inliers:
                bearings = camera.unproject(ours), place.keyframe.camera.unproject(theirs)
                return _Corners(place, *bearings, FEATURES.max_epipolar_error / camera.fx)
    return None


def _solve_anew(hypotheses: Hypotheses, corners: _Corners, tracked: np.ndarray) -> Structure | None:
    """As at the start of a map."""
    if len(tracked) < START.views - 1:
        return None
    return hypotheses.solve(tracked, [bent(tracked, T) for T in corners.motions()], strictness=1.0)


def _solve_if_contradicted(hypotheses: Hypotheses, corners: _Corners, tracked: np.ndarray) -> Structure | None:
    """A motion that the edges choose, if the corners clearly prefer it to the `tracked` one."""
    if corners.confirm(tracked[-1]):
        return None
    needed = max(WINDOW.corner_lead * corners.inliers(tracked[-1]), FEATURES.min_inliers)
    seeds = [bent(tracked, T) for T in corners.motions()[:2] if corners.inliers(T) > needed]
    if not seeds:
        return None
    own = hypotheses.adjusted(tracked)
    ranked = hypotheses.ranked([own, *map(hypotheses.adjusted, seeds)])
    cost, best = ranked[0]
    lead = next(other for other, solution in ranked if solution is own) - cost
    if lead < START.min_lead:  # from no depths the edges find it by themselves, as the window may: so ask for more
        needed *= WINDOW.corner_lead
    if corners.inliers(best.poses[-1]) < needed:
        return None
    return hypotheses.completed(best) if hypotheses.rotation_sigma(best) < START.max_rotation_sigma else None


def _log_ratio_to_place(
    hypotheses: Hypotheses, solved: Structure, place: MappedPlace, unit: float
) -> tuple[float, float]:
    """Of the place's inverse depths in `unit` to the new ones, on the edges that both see. Also its sigma."""
    matches = reduce(compose, hypotheses.links)
    shared = np.flatnonzero(matches != NO_MATCH)
    T = solved.poses[-1]
    depth = solved.depth[:, shared]
    nearer = 1 / np.linalg.norm(hypotheses.host.bearings[shared] @ T[:3, :3].T + np.outer(depth[RHO], T[:3, 3]), axis=1)
    theirs = place.depth[:, matches[shared]] * (unit / place.prior.present_unit())
    return log_ratio(theirs.astype(np.float32), (depth * nearer).astype(np.float32))


def _move_keyframes(window: Window, place: MappedPlace, T_view_host: np.ndarray) -> dict[Moment, np.ndarray]:
    """The last view is the place, which stays. Returns T_host_camera of the ordinary frames between, which follow."""
    keyframes = window.keyframes[: len(T_view_host) + 1][::-1]
    old = np.array([keyframe.T_map_camera for keyframe in keyframes])
    new = old[0] @ T_view_host[-1] @ np.array([*map(se3.inverse, T_view_host[::-1]), np.eye(4)])
    for keyframe, T in zip(keyframes[1:], new[1:], strict=True):
        keyframe.T_map_camera = se3.orthonormal(T)
    stamps_ns = np.array([keyframe.moment.stamp_ns for keyframe in keyframes])
    moments, poses = place.detach_between(keyframes[0].moment, keyframes[-1].moment)
    moved = {}
    for (run, stamp_ns), T in zip(moments.tolist(), poses, strict=True):
        at = np.searchsorted(stamps_ns, stamp_ns)
        share = (stamp_ns - stamps_ns[at - 1]) / (stamps_ns[at] - stamps_ns[at - 1])
        before, after = (se3.between(path[at - 1], path[at], share) for path in (old, new))
        moved[Moment(run, stamp_ns)] = se3.relative(new[-1], after) @ se3.relative(before, T)
    return moved


def _parallax(poses: np.ndarray) -> float:
    """In depths, of poses in the unit of the typical depth."""
    return float(np.linalg.norm(poses[:, :3, 3], axis=1).max())
