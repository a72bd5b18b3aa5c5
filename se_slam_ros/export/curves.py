"""The edges of one keyframe as smooth curves in space."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.atlas.cloud import are_certain, edge_numbers
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.tuning import CLOUD, LINES


class Curve(NamedTuple):
    """Evenly spaced in its image, with the bright side always to the same hand."""

    points: np.ndarray  # (n, 3) in the map
    rays: np.ndarray  # (n, 3) to them from the camera, in the map's axes
    sigmas: np.ndarray  # (n,) of their depths
    pixel_sizes: np.ndarray  # (n,) the length in the map of a pixel there

    def at(self, rows: np.ndarray) -> "Curve":
        return Curve(*(field[rows] for field in self))

    @property
    def reach(self) -> np.ndarray:
        """(n,) how far from its points another view of the same edge may lie."""
        return np.asarray(LINES.same_pixels * self.pixel_sizes + LINES.same_sigmas * self.sigmas)

    @property
    def tangents(self) -> np.ndarray:
        steps = np.gradient(self.points, axis=0)
        return steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-12)


def curves_of(prior: RelativePrior) -> Iterator[Curve]:
    """Each ends where its edge does, where depths are missing, or where they jump, as from an outline to its ground."""
    good = are_certain(prior)
    edgemap = Edgemap(prior.host.edges[prior.chosen[good]], prior.host.camera)
    rho, sigma = prior.depth[:, good].astype(float)
    pixels, bearings, unit = edgemap.pixels, edgemap.bearings, prior.present_unit()
    R_map_camera, position = prior.host.T_map_camera[:3, :3], prior.host.T_map_camera[:3, 3]
    steps = np.linalg.norm(np.diff(pixels, axis=0), axis=1)
    breaks = np.diff(edge_numbers(prior)[good]) != 0
    breaks |= (steps > LINES.max_gap) | (np.abs(np.diff(rho)) > CLOUD.max_step * rho[1:])
    way = np.cumsum(np.append(0, steps + 1e-3))
    for rows in np.split(np.arange(len(rho)), np.flatnonzero(breaks) + 1):
        if len(rows) < LINES.min_edgepoints or (length := np.ptp(way[rows])) < LINES.min_length:
            continue
        at = np.linspace(way[rows[0]], way[rows[-1]], 2 + int(length / LINES.spacing))
        smooth, spread = _smoothed(at, way[rows], rho[rows], sigma[rows])
        distances = unit / smooth
        directions = np.column_stack([np.interp(at, way[rows], axis) for axis in bearings[rows].T])
        rays = directions @ R_map_camera.T * distances[:, None]
        focal = edgemap.points["focal"][rows].mean()
        yield Curve(position + rays, rays, spread / smooth * distances, distances / focal)


def _smoothed(at: np.ndarray, way: np.ndarray, rho: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverse depths and their sigmas, by a local straight fit: along a straight edge they are nearly linear."""
    offsets = (way - at[:, None]) / LINES.smoothing
    near = np.exp(-(offsets**2) / 2)
    weights = near / (sigma**2 + 1e-12)
    weights /= weights.sum(axis=1, keepdims=True)
    centre, mean = np.sum(weights * offsets, axis=1), weights @ rho
    offsets -= centre[:, None]
    slope = (weights * offsets) @ rho / (np.sum(weights * offsets**2, axis=1) + 0.01)
    return np.clip(mean - slope * centre, rho.min(), rho.max()), weights @ sigma  # neighbours share their errors
