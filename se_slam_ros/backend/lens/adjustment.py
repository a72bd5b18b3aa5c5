"""Bundle adjustment of a camera on samples of some priors.

They share the camera, but each has its own poses, so no drift between the priors enters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.lens import model
from se_slam_ros.backend.lens.sample import PROBE, Sample
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import LENS

MAX_STEP = np.array([0.15, 0.03, 0.03, np.inf, np.inf, np.inf])


class CameraPrior(NamedTuple):
    """What a camera is taken to be, before any image. A sigma of zero holds that number."""

    camera: Camera
    sigmas: np.ndarray  # (6,)


class Estimate(NamedTuple):
    camera: Camera
    focal_sigma: float  # the sigma of the focal length, over that length


def any_camera(width: int, height: int, pixel_aspect: float = 1.0) -> CameraPrior:
    """From a fisheye to a portrait lens. The middle is about a phone's, bent a little."""
    focal = 0.7 * max(width, height / pixel_aspect)
    centre = ((width - 1) / 2, (height - 1) / 2)
    camera = Camera(width, height, focal, focal * pixel_aspect, *centre, (0.2, 0.05, 0.0, 0.0), "equidistant")
    return CameraPrior(camera, np.array([0.5, 0.02, 0.02, 0.3, 0.5, 0.5]))


class CameraSystem:
    """Each sample's normal equations at one camera."""

    def __init__(self, camera: Camera, samples: Sequence[Sample]) -> None:
        probes = [model.stepped(camera, PROBE * step) for step in np.eye(6)]
        self.H, self.g = map(np.array, zip(*(sample.linearise(camera, probes) for sample in samples), strict=True))
        self._camera = camera

    def solve(self, prior: CameraPrior) -> tuple[np.ndarray, float]:
        """The Gauss-Newton step, and the sigma of the focal length."""
        offset = model.difference(self._camera, prior.camera)
        weights = np.ones(len(self.H))
        scatter = 1.0
        pull = offset / np.maximum(prior.sigmas, 1e-9) ** 2
        for _ in range(4 if prior.sigmas[model.FOCAL] else 0):
            chi_squares = self._chi_squares(weights, prior.sigmas, pull)
            weights = 1 / (1 + chi_squares / LENS.robust_width**2)
            scatter = max(1.0, float(np.sqrt(np.mean(chi_squares * weights))))
        step, covariance = _solved(np.tensordot(weights, self.H, 1), weights @ self.g + pull, prior.sigmas)
        step /= max(1.0, np.max(np.abs(step) / MAX_STEP))
        if abs(offset[model.FOCAL] + step[model.FOCAL]) > LENS.max_sigmas * prior.sigmas[model.FOCAL] > 0:
            return np.zeros(6), np.inf  # the matches are of no rigid scene
        return step, scatter * float(np.sqrt(abs(covariance[model.FOCAL, model.FOCAL])))

    def _chi_squares(self, weights: np.ndarray, sigmas: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """By how many sigmas, squared, each sample would move the focal length that the others give."""
        H = np.tensordot(weights, self.H, 1) - weights[:, None, None] * self.H
        g = weights @ self.g + pull - weights[:, None] * self.g
        without, before = _solved(H, g, sigmas)
        with_it, after = _solved(H + self.H, g + self.g, sigmas)
        variances = np.maximum((before - after)[:, model.FOCAL, model.FOCAL], 1e-12)
        return np.asarray((with_it - without)[:, model.FOCAL] ** 2 / variances)


def _solved(H: np.ndarray, g: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step and its covariance under a prior's `sigmas`, of one system or a stack."""
    scales = np.outer(sigmas, sigmas)
    covariance = scales * np.linalg.inv(scales * H + np.eye(6))
    return -(covariance @ g[..., None])[..., 0], covariance


def adjust(
    camera: Camera, samples: Sequence[Sample], prior: CameraPrior, iterations: int, system: CameraSystem | None = None
) -> Estimate:
    """From the camera that the samples' poses fit, which has the model of the prior's. Its `system` may be at hand."""
    last = 0.0
    gain = 1.0
    watched = int(np.flatnonzero(prior.sigmas)[0])
    for _ in range(iterations):
        step, sigma = (system or CameraSystem(camera, samples)).solve(prior)
        system = None
        # Noise in the depths passes for curvature, so steps fall short by a steady share, which two of them show.
        shortfall = step[watched] / last if last else 0.0
        last = step[watched]
        gain = float(np.clip(gain / (1 - min(shortfall, 0.5)), 1.0, LENS.max_gain))
        step = gain * step
        camera = model.stepped(camera, step)
        for sample in samples:
            sample.back_substitute(step)
        focal = abs(step[model.FOCAL])
        rest = np.abs(step[1:4]).max()
        tolerance = LENS.converged if watched == model.FOCAL else 0.0
        if focal < max(LENS.converged, sigma / 4) and rest < max(tolerance, sigma):
            break
    return Estimate(camera, sigma)
