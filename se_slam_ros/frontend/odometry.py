"""One step of edge odometry: align coarse to fine, associate, and carry the depths over (paper, sections V and VI)."""

from collections.abc import Iterator

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import ANY_LIGHT, Alignment, align
from se_slam_ros.edges.association import associate
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.geometry import se3

GOOD_SHARE = 0.65  # of the visible edgepoints on their match: no other guess is tried
MIN_SHARE = 0.35  # below it the pose is not believed
MIN_INLIERS = 100
SEARCH_ANGLE = 0.1  # radians


def follow(old: Frame, new: Frame, T_guess: np.ndarray, min_share: float = MIN_SHARE) -> Alignment | None:
    """Give `new` its pose, matches and depths from `old` and a guess of T_new_old. None if it cannot be tracked."""
    if min(len(old.edgemap), len(new.edgemap)) < MIN_INLIERS:
        return None
    level_depths = _depth_pyramid(old)

    def descend(T: np.ndarray, levels: range, tolerance: float) -> Alignment:
        for level in levels:
            widths = (1.5, 0.8) if level == 0 else (4.0, 2.0, 1.5) if level == levels[0] else (2.0, 1.2)
            stride = 1 + len(old.levels[level]) // (2000 if level == 0 else 1000)
            found = align(old.levels[level], level_depths[level], new.levels[level], T, widths, tolerance=tolerance, stride=stride)
            T = found.T
        return found

    top, tolerance = len(old.levels) - 1, 1.0
    best = descend(T_guess, range(min(top, 2), -1, -1), tolerance)
    if best.share < GOOD_SHARE and top > 0:
        tried = [descend(T, range(level, 0, -1), 2.0) for T, level in _other_guesses(T_guess, top, best.share < 1.3 * MIN_SHARE)]
        T_other = max(tried, key=lambda found: found.inliers).T
        best = max(best, descend(T_other, range(1), tolerance), key=lambda found: found.inliers)
        if best.share < MIN_SHARE:  # perhaps the light has changed
            relit = descend(T_guess, range(top, -1, -1), ANY_LIGHT)
            if relit.share > GOOD_SHARE:
                best, tolerance = relit, ANY_LIGHT
    if best.share < min_share or best.inliers < MIN_INLIERS:
        return None
    new.T_odom_camera = se3.orthonormal(old.T_odom_camera @ se3.inverse(best.T))
    new.matches = associate(old.edgemap, level_depths[0], new.edgemap, best.T, tolerance)
    carry_depth(old, new)
    return best


def carry_depth(old: Frame, new: Frame) -> None:
    """The depths of `new`, from those of the frame that its matches lead to."""
    T_new_old = se3.relative(new.T_odom_camera, old.T_odom_camera)
    new.depth = depths.carry(new.edgemap.points, new.matches, old.edgemap.points, old.depth, T_new_old, se3.inverse(T_new_old))
    depths.guess_unknown(new.edgemap.points, new.depth, depths.typical(old.depth))


def _depth_pyramid(frame: Frame) -> list[np.ndarray]:
    pyramid = [depths.smoothed(frame.edgemap.points, frame.depth)]
    for fine, coarse in zip(frame.levels, frame.levels[1:], strict=False):
        pyramid.append(depths.handed_down(fine.points, fine.lookup, pyramid[-1], coarse.points))
    return pyramid


def _other_guesses(T_guess: np.ndarray, top: int, widely: bool) -> Iterator[tuple[np.ndarray, int]]:
    """Poses to start from, each with its first level: coarse levels reach far, but can mislead where edges are few."""
    yield T_guess, 1
    yield T_guess, top
    yield np.eye(4), top
    if widely:
        for turn in SEARCH_ANGLE * np.vstack([np.eye(6)[3:], -np.eye(6)[3:]]):
            yield se3.exp(turn) @ T_guess, top
