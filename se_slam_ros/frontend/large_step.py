"""Seeds for a step so large that guessed depths send the edges astray: a pose and depths, both from corners.

An edge of unknown depth says nothing of a step, but a corner still gives its epipolar line.

Corners seed a step only if no search by edges finds it, or if it fits poorly at a wide parallax. With less, they
mistake a turn for a shift.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` when it is first used
from scipy.spatial import KDTree

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import PosePrior
from se_slam_ros.edges.seeding import matched_pixels, pose_from_points
from se_slam_ros.edges.two_view import epipolar_errors, triangulate, two_view_motions
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import DEPTH_FILTER, FEATURES


class StepSeed(NamedTuple):
    pose: PosePrior  # on T_new_old, which holds the directions that edges of unknown depth leave free
    depth: np.ndarray  # (2, N) of the old frame, with the corners' depths in place of its guesses
    inliers: int  # corners


class _Corners(NamedTuple):
    old: np.ndarray  # (n, 3) bearings
    new: np.ndarray
    depth: np.ndarray  # (2, n) of the edges around them
    noise: float  # rad

    def guesses(self, rho_typical: float, focal: float) -> list[np.ndarray]:
        """Of T_new_old: from the two views alone, and from the depths by PnP."""
        rho = max(float(np.median(self.depth[RHO])), 0.1 * rho_typical)
        motions = [se3.scaled(T, 1 / rho) for T in two_view_motions(self.old, self.new, 1.5 * self.noise)]
        T = pose_from_points(self.old / np.maximum(self.depth[RHO], 0.01 * rho)[:, None], self.new, focal)
        return motions if T is None else [*motions, T]

    def triangulated(self, T_new_old: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of those that fit a motion, and their depths (2, n) by it."""
        turn = np.linalg.norm(se3.log(T_new_old)[3:])
        depth = triangulate(self.old, self.new, T_new_old, np.hypot(self.noise, DEPTH_FILTER.turn_noise * turn))
        on_line = epipolar_errors(self.old, self.new, T_new_old) < 2 * self.noise
        inliers = np.flatnonzero(on_line & (depth[RHO] > -2 * depth[SIGMA]))
        return inliers, np.ascontiguousarray(depth[:, inliers].clip(0), np.float32)

    def offsets(self, T_new_old: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(2, n) angles from where the depths put the corners, across and along their epipolar lines. Also sigmas."""
        shift = T_new_old[:3, 3]
        rays = self.old @ T_new_old[:3, :3].T + np.outer(self.depth[RHO], shift)
        lengths = np.linalg.norm(rays, axis=1, keepdims=True)
        rays /= lengths
        heading = shift + 1e-12  # a pure turn has no epipolar lines, and any will do
        slopes = (heading - rays * (rays @ heading)[:, None]) / lengths
        parallax = np.linalg.norm(slopes, axis=1)
        offsets = np.einsum("kij,ij->ki", [np.cross(rays, slopes), slopes], self.new) / parallax
        return offsets, np.hypot(self.noise, [np.zeros_like(parallax), parallax * self.depth[SIGMA]])

    def cost(self, T_new_old: np.ndarray) -> float:
        offsets, sigmas = self.offsets(T_new_old)
        return float(np.log1p(np.minimum((offsets / sigmas) ** 2, 9)).sum())

    def fitted(self, T_guess: np.ndarray) -> PosePrior:
        """The sigmas are held, or a long step would win, since it explains anything."""
        _, sigmas = self.offsets(T_guess)

        def residuals(twist: np.ndarray) -> np.ndarray:
            return np.ravel(self.offsets(se3.exp(twist) @ T_guess)[0] / sigmas)

        found = scipy.optimize.least_squares(
            residuals, np.zeros(6), loss="cauchy", x_scale="jac", ftol=1e-3, max_nfev=12
        )
        return PosePrior(se3.exp(found.x) @ T_guess, found.jac.T @ found.jac)


def seed_step(old: Frame, new: Frame, T_guess: np.ndarray) -> StepSeed | None:
    """None if too few corners agree on any T_new_old."""
    seeds = [_seed(old, new, T_guess, upright=True)]
    if not seeds[0] or seeds[0].inliers < 0.1 * FEATURES.seeding_count:
        seeds.append(_seed(old, new, T_guess, upright=False))
    return max(filter(None, seeds), key=lambda seed: seed.inliers, default=None)


def _seed(old: Frame, new: Frame, T_guess: np.ndarray, upright: bool) -> StepSeed | None:
    pixels, new_pixels = matched_pixels(old.levels.spread_features(upright), new.levels.spread_features(upright))
    if len(pixels) < FEATURES.min_inliers:
        return None
    edge_pixels = old.levels[0].pixels
    camera = old.edgemap.camera
    corners = _Corners(
        old=camera.unproject(pixels),
        new=camera.unproject(new_pixels),
        depth=_nearby_depths(edge_pixels, old.depth, pixels),
        noise=FEATURES.max_epipolar_error / 2 / camera.fx,
    )
    rho_typical = depths.typical(old.depth)
    guesses = sorted([T_guess, *corners.guesses(rho_typical, camera.fx)], key=corners.cost)
    pose = min(map(corners.fitted, guesses[:2]), key=lambda pose: corners.cost(pose.T))

    inliers, depth = corners.triangulated(pose.T)
    if len(inliers) < FEATURES.min_inliers:
        return None
    offered = _nearby_depths(pixels[inliers], depth, edge_pixels)
    least_sigma = DEPTH_FILTER.known_sigma * np.maximum(offered[RHO], rho_typical)  # they stay guesses
    offered[SIGMA] = np.maximum(offered[SIGMA], least_sigma)
    return StepSeed(pose, np.where(offered[SIGMA] < old.depth[SIGMA], offered, old.depth), len(inliers))


def _nearby_depths(pixels: np.ndarray, depth: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(2, n) at other pixels: the median of the nearest three, which is no surer than they agree."""
    distances, near = KDTree(pixels, balanced_tree=False).query(at, 3)
    low, rho, high = np.sort(depth[RHO, near], axis=1).T
    sigma = np.median(depth[SIGMA, near], axis=1) + (high - low) / 2
    by_distance = np.maximum(rho, depths.typical(depth)) * distances[:, 1] / (4 * DEPTH_FILTER.guess_tile)
    return np.array([rho, sigma + by_distance], np.float32)
