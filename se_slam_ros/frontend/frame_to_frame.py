"""One step of edge tracking: align coarse to fine, associate, and carry the depths over (paper, sections V and VI)."""

import math

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import ANY_LIGHT, Alignment, align
from se_slam_ros.edges.association import associate
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.shutter import MIN_READOUT, SkewFit, without_skew
from se_slam_ros.geometry import se3

GOOD_SHARE = 0.6  # of the visible edgepoints on their match: no other guess is tried
MIN_SHARE = 0.35  # about here the pose is no longer believed
MIN_INLIERS = 100
NEAR = 10.0  # pixels; a guess that was off by more may have led to the wrong edges
SEARCH_ANGLE = 0.1  # radians
ROUGH, FINE = 600, 2000  # edgepoints that find a pose, and that polish it


class _Search:
    """The alignment of one frame to the next, from whichever guesses and levels it takes."""

    def __init__(self, old: Frame, new: Frame) -> None:
        self.old, self.new, self.top = old.levels, new.levels, len(old.levels) - 1
        self.depths = [depths.smoothed(old.edgemap.points, old.depth)]

    def rough(self, T: np.ndarray, levels: range, tolerance: float) -> Alignment:
        for level in levels:
            found = self._align(
                level,
                T,
                (4.0, 2.0, 1.5) if level == levels[0] > 0 else (3.0, 1.5) if level == levels[0] else (2.0, 1.2),
                tolerance,
                ROUGH,
            )
            T = found.T
        return found

    def polish(self, T: np.ndarray, tolerance: float = 1.0) -> Alignment:
        return self._align(0, T, (0.8,), tolerance, FINE)

    def _align(self, level: int, T: np.ndarray, widths: tuple[float, ...], tolerance: float, count: int) -> Alignment:
        for fine in range(len(self.depths) - 1, level):
            self.depths.append(
                depths.handed_down(
                    self.old[fine].points, self.old[fine].lookup, self.depths[fine], self.old[fine + 1].points
                )
            )
        stride = max(1, len(self.old[level]) // count)
        return align(
            self.old[level], self.depths[level], self.new[level], T, widths, tolerance=tolerance, stride=stride
        )


def follow(old: Frame, new: Frame, T_guess: np.ndarray, min_share: float = MIN_SHARE) -> Alignment | None:
    """Give `new` its pose, matches and depths from `old` and a guess of T_new_old. None if it cannot be tracked."""
    if min(len(old.edgemap), len(new.edgemap)) < MIN_INLIERS:
        return None
    search, tolerance = _Search(old, new), 1.0
    best = search.polish(search.rough(T_guess, range(1), tolerance).T)
    for widely in (False, True):
        if best.share > GOOD_SHARE and (widely or _pixels_between(T_guess, best.T, old) < NEAR):
            break
        tried = (
            search.rough(T, range(search.top, 0, -1) or range(1), 2.0) for T in _guesses(T_guess, widely, best.share)
        )
        T_coarse = max(tried, key=lambda found: found.inliers).T
        best = max(best, search.polish(search.rough(T_coarse, range(1), tolerance).T), key=lambda found: found.inliers)
    if best.share < MIN_SHARE:  # perhaps the light has changed
        relit = search.polish(search.rough(T_guess, range(search.top, -1, -1), ANY_LIGHT).T, ANY_LIGHT)
        if relit.share > GOOD_SHARE:
            best, tolerance = relit, ANY_LIGHT
    # Edges meet by chance too, so the farther a pose is from the guess, the more it has to show.
    needed = min_share * min(0.7 + _pixels_between(T_guess, best.T, old) / 130, 1.3)
    if best.share < needed or best.inliers < MIN_INLIERS:
        return None
    new.matches = associate(old.levels[0], search.depths[0], new.levels[0], best.T, tolerance)
    best = best._replace(T=_undo_rolling_shutter(old, search.depths[0], new, best.T))
    new.T_segment_camera = se3.orthonormal(old.T_segment_camera @ se3.inverse(best.T))
    new.depth = carried_depth(old, old.depth, new, new.matches)
    depths.guess_unknown(new.edgemap.points, new.depth, depths.typical(old.depth))
    return best


def _undo_rolling_shutter(old: Frame, depth: np.ndarray, new: Frame, T_new_old: np.ndarray) -> np.ndarray:
    """Correct the edgemap of `new`, which has its matches. Returns the pose between the two corrected edgemaps."""
    shutter, seconds = new.shutter, (new.even_ns - old.even_ns) / 1e9
    if not (shutter.measuring or shutter.readout):
        return T_new_old
    if abs(seconds) < max(abs(shutter.readout), MIN_READOUT):  # no image follows so soon: a stamp was late
        if shutter.readout:
            new.skew, new.edgemap = old.skew, without_skew(new.levels[0], old.skew)
        return T_new_old
    fit = SkewFit(old.edgemap, depth, new.levels[0], new.matches, T_new_old, old.skew)
    x, y, _, *turn = se3.log(T_new_old)
    rate = -(turn + depths.typical(old.depth) * np.array([-y, x, 0])) / seconds  # a shift skews much as a turn does
    if shutter.measuring:
        shutter.measure(old.even_ns, new.even_ns, rate, fit.free_skew - old.skew)
    if not shutter.readout:
        return T_new_old
    between = shutter.readout * rate  # the skew halfway between the two images
    twist, new.skew = np.split(fit.step(between + (between - old.skew) / 2), [6])
    new.edgemap = without_skew(new.levels[0], new.skew)
    return se3.exp(twist) @ T_new_old


def carried_depth(old: Frame, depth: np.ndarray, new: Frame, matches: np.ndarray) -> np.ndarray:
    """The depths of `new`, from the `depth` of an earlier frame that `matches` lead to."""
    T_new_old = se3.relative(new.T_segment_camera, old.T_segment_camera)
    return depths.carry(new.edgemap.points, matches, old.edgemap.points, depth, T_new_old, se3.inverse(T_new_old))


def _pixels_between(a: np.ndarray, b: np.ndarray, frame: Frame) -> float:
    x, y, z, *turn = se3.log(a @ se3.inverse(b)).tolist()
    return frame.edgemap.camera.fx * (math.hypot(x, y, z) * depths.typical(frame.depth) + math.hypot(*turn))


def _guesses(T_guess: np.ndarray, widely: bool, share: float) -> list[np.ndarray]:
    """Poses for the coarsest level to start from: the last motion; then none; and, when all but lost, turns."""
    if not widely:
        return [T_guess]
    turns = SEARCH_ANGLE * np.vstack([np.eye(6)[3:], -np.eye(6)[3:]])
    return [np.eye(4), *(se3.exp(turn) @ T_guess for turn in turns if share < 1.3 * MIN_SHARE)]
