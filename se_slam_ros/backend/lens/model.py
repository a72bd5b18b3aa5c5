"""A camera as six numbers to adjust: the log of its focal length, its centre (2), and three radial coefficients.

With an equidistant lens, one model spans a long lens and a fisheye.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import LENS

FOCAL = 0
CENTRE = slice(1, 3)
RADIAL = slice(3, 6)
_RADIAL_TERMS = {"pinhole": [0, 1, 4], "equidistant": [0, 1, 2]}  # among the distortion coefficients
MAX_FIT_ERRORS = {2: 1e-4, 3: 5e-4}  # of the width, by the number of a pinhole's radial coefficients


class Mismatch(NamedTuple):
    """Between two cameras of one size."""

    focal: float  # the log of the ratio
    centre: float  # in widths of the image
    bend: float  # likewise: the RMS difference of their distortions, whatever their focal lengths


def stepped(camera: Camera, step: np.ndarray) -> Camera:
    """The centre moves in widths of the image."""
    terms = _RADIAL_TERMS[camera.model]
    zoom = np.exp(step[FOCAL])
    across, down = camera.width * step[CENTRE]
    distortion = np.zeros(max(len(camera.distortion), terms[-1] + 1, 4))
    distortion[: len(camera.distortion)] = camera.distortion
    distortion[terms] += step[RADIAL]
    return replace(
        camera,
        fx=camera.fx * zoom,
        fy=camera.fy * zoom,
        cx=camera.cx + across,
        cy=camera.cy + down,
        distortion=tuple(distortion),
    )


def difference(camera: Camera, other: Camera) -> np.ndarray:
    """The step from `other` to `camera`, which is of the same model."""
    ours, theirs = (np.array([*each.distortion, *[0.0] * 5])[_RADIAL_TERMS[camera.model]] for each in (camera, other))
    centre = np.array([camera.cx - other.cx, camera.cy - other.cy]) / camera.width
    return np.array([np.log(camera.fx / other.fx), *centre, *(ours - theirs)])


def as_fisheye(camera: Camera) -> Camera:
    """Nearly the same camera in the equidistant model, whose coefficients can also straighten it to a pinhole."""
    return _fitted(camera, "equidistant", 3)[0] if camera.model == "pinhole" else camera


def simplest(camera: Camera) -> Camera:
    """Nearly the same camera as a pinhole, which more tools take, unless it is too wide for one."""
    for terms, limit in MAX_FIT_ERRORS.items():
        pinhole, error = _fitted(camera, "pinhole", terms)
        if error < limit * camera.width:
            return pinhole
    return camera


def mismatch(camera: Camera, other: Camera) -> Mismatch:
    rays = _rays(camera, margin=0.08)  # no edge is seen in the very corners
    ours, theirs = (each.project(rays) - (each.cx, each.cy) for each in (camera, other))
    seen = np.isfinite(theirs[:, 0])
    ours = ours[seen]
    theirs = theirs[seen]
    misses = ours - theirs * np.sum(ours * theirs) / np.sum(theirs**2)
    centre = np.hypot(camera.cx - other.cx, camera.cy - other.cy)
    bend = np.sqrt(2 * np.mean(misses**2))
    return Mismatch(abs(np.log(camera.fx / other.fx)), centre / camera.width, bend / camera.width)


def _rays(camera: Camera, margin: float = 0.02) -> np.ndarray:
    """Through a grid of pixels."""
    grid = np.dstack(np.meshgrid(*[np.linspace(margin, 1 - margin, 16)] * 2)).reshape(-1, 2)
    rays = camera.unproject(grid * (camera.width, camera.height))
    return np.asarray(rays[np.isfinite(rays[:, 0])])


def _fitted(camera: Camera, model: str, terms: int) -> tuple[Camera, float]:
    """The camera of another model that images rays at the nearest radii, and its RMS error in pixels."""
    rays = _rays(camera)
    angles = np.arccos(rays[:, 2])
    if model == "pinhole" and angles.max() > LENS.max_pinhole_angle:
        return camera, np.inf
    radii = np.linalg.norm((camera.project(rays) - (camera.cx, camera.cy)) / (camera.fx, camera.fy), axis=1)
    powers = (np.tan(angles) if model == "pinhole" else angles)[:, None] ** (1 + 2 * np.arange(terms + 1))
    zoom, *radial = fit = np.linalg.lstsq(powers, radii, rcond=None)[0]
    step = np.array([np.log(zoom), 0, 0, *np.divide(radial, zoom), *[0] * (3 - terms)])
    error = camera.fx * float(np.sqrt(np.mean((powers @ fit - radii) ** 2)))
    return stepped(replace(camera, model=model, distortion=()), step), error
