"""The square that fits a tag's corners as posed cameras saw them: its side, and whether it stood still."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` when it is first used
from scipy.spatial.transform import Rotation

from se_slam_ros.tuning import MARKER

_UNIT_SQUARE = np.array([[-0.5, -0.5, 0], [0.5, -0.5, 0], [0.5, 0.5, 0], [-0.5, 0.5, 0]])
_SHIFT, _TURN, _GROWTH, _VELOCITY = slice(0, 3), slice(3, 6), 6, slice(7, 10)  # of a step from the first guess


class Views(NamedTuple):
    seconds: np.ndarray  # (N,) rising
    T_map_cameras: np.ndarray  # (N, 4, 4)
    bearings: np.ndarray  # (N, 4, 3) of the corners

    def at(self, rows: np.ndarray) -> "Views":
        return Views(*(values[rows] for values in self))

    @property
    def rays(self) -> np.ndarray:
        """The bearings in the map's axes."""
        return np.asarray(self.bearings @ self.T_map_cameras[:, :3, :3].swapaxes(1, 2))


class Square(NamedTuple):
    log_side: float  # in the map's unit
    sigma: float  # of that
    stands: bool


class _Fit(NamedTuple):
    log_side: float
    variance: float
    residual: float  # px: the RMS distance of the corners from where they were seen


def fit_square(views: Views, focal: float) -> Square | None:
    """None if the camera has hardly moved against the tag."""
    if not _has_parallax(views, focal):
        return None
    whole = _fit(views, focal)
    # A tag that moves may fit well at a wrong size. But then each half of its views gives another, as does a velocity.
    moving = _fit(views, focal, may_move=True)
    most = min(MARKER.max_residual, math.hypot(moving.residual, MARKER.max_travel))
    stands = whole.residual < most and _agree(whole, moving, moving.variance)
    halves = [views.at(rows) for rows in np.array_split(np.arange(len(views.seconds)), 2)]
    if stands and all(_has_parallax(half, focal) for half in halves):
        first, second = (_fit(half, focal) for half in halves)
        stands = _agree(first, second, first.variance + second.variance)
    side_px = focal * np.linalg.norm(views.bearings - np.roll(views.bearings, 1, axis=1), axis=2).mean()
    return Square(whole.log_side, math.hypot(math.sqrt(whole.variance), MARKER.side_bias / side_px), stands)


def _has_parallax(views: Views, focal: float) -> bool:
    if len(views.seconds) < MARKER.min_sightings:
        return False
    return bool(np.linalg.norm(views.rays.std(axis=0), axis=1).min() * focal > MARKER.min_parallax)


def _agree(first: _Fit, second: _Fit, variance: float) -> bool:
    """By their inverse sides, which parallax measures. The log of a vague one has a long tail."""
    return abs(math.expm1(first.log_side - second.log_side)) < MARKER.gate * math.sqrt(variance + MARKER.print_sigma**2)


def _fit(views: Views, focal: float, may_move: bool = False) -> _Fit:
    rays, positions = views.rays, views.T_map_cameras[:, None, :3, 3]
    origins = positions - positions.mean(axis=0)
    centre, R_map_tag, side = _first_guess(origins, rays)
    times = (views.seconds - views.seconds.mean())[:, None, None]
    # An error of a pose or of the focal length shifts all four corners alike, and leaves the tag's looming as it is.
    turn = np.linalg.norm(views.T_map_cameras[:, :3, 2].std(axis=0))
    shift_sigma = math.hypot(MARKER.pose_noise, MARKER.turn_error * turn * focal)

    def errors(step: np.ndarray) -> np.ndarray:
        turned = _UNIT_SQUARE @ (Rotation.from_rotvec(step[_TURN]).as_matrix() @ R_map_tag).T
        shift = step[_SHIFT] + times * step[_VELOCITY] if may_move else step[_SHIFT]
        seen = centre + side * (shift + math.exp(min(step[_GROWTH], 20.0)) * turned) - origins
        return np.asarray(seen / np.linalg.norm(seen, axis=2, keepdims=True) - rays) * focal

    def whitened(step: np.ndarray) -> np.ndarray:
        shifts = (in_pixels := errors(step)).mean(axis=1, keepdims=True)
        return np.append((in_pixels - shifts) / MARKER.corner_noise, shifts / shift_sigma)

    start = np.zeros(_VELOCITY.stop if may_move else _VELOCITY.start)
    fit = scipy.optimize.least_squares(whitened, start, loss="soft_l1", f_scale=2.0, max_nfev=30)
    variance = abs(np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(len(start)))[_GROWTH, _GROWTH])
    # The poses of neighbouring frames err alike, so more sightings of the same path say no more.
    variance *= len(rays) / MARKER.independent_sightings * max(np.sum(fit.fun**2) / (8 * len(rays)), 1.0)
    return _Fit(math.log(side) + fit.x[_GROWTH], variance, math.sqrt(np.sum(errors(fit.x) ** 2) / (4 * len(rays))))


def _first_guess(origins: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The centre, the rotation and the side, from each corner triangulated alone."""
    across = np.eye(3) - rays[..., None] * rays[..., None, :]
    corners = np.linalg.solve(across.sum(axis=0), (across @ origins[..., None]).sum(axis=0))[..., 0]
    centre = corners.mean(axis=0)
    left, _, right = np.linalg.svd((corners - centre).T @ _UNIT_SQUARE)
    side = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).mean()
    return centre, left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right, float(side) + 1e-9
