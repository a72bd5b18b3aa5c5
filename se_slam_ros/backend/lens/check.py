"""A look at the calibration: is it clearly wrong, or is some radial distortion left?

A pixel of distortion in the corners is 10% of scale in a sharp turn.
"""

from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.lens import model
from se_slam_ros.backend.lens.adjustment import CameraPrior, CameraSystem, Estimate, adjust, any_camera
from se_slam_ros.backend.lens.sample import Sample, is_usable, turn_of
from se_slam_ros.edges.edgemap import bearing_table
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import LENS

WRONG = model.Mismatch(*LENS.wrong)


class LensCorrection(NamedTuple):
    camera: Camera  # that fits better
    wrong: Camera | None = None  # the one that was given, if it is clearly wrong beyond its distortion

    def resized(self, width: int, height: int) -> "LensCorrection":
        return LensCorrection(self.camera.resized(width, height), self.wrong and self.wrong.resized(width, height))

    @property
    def warning(self) -> str:
        if not self.wrong:
            k1, k2, *_ = self.camera.distortion
            return f"the calibration's distortion does not quite fit, so the map has k1 = {k1:.4f} and k2 = {k2:.4f}"
        return (
            f"the calibration does not fit the images, so the results are not to be trusted: it is "
            f"{described(self.wrong)}, but they show {described(self.camera)}. Run again with these values"
        )


def check_camera(camera: Camera, priors: list[RelativePrior], corrected: bool = False) -> LensCorrection | None:
    """None if the matches of the camera's priors ask for no other. One that is `corrected` needs no proof to go on."""
    priors = [prior for prior in priors if all(k.camera == camera for k in prior.keyframes) and is_usable(prior)]
    priors = sorted(priors, key=turn_of, reverse=True)[: LENS.max_priors]
    if len(priors) < LENS.min_priors:
        return None
    if corrected:
        return _with_better_distortion(camera, _samples(priors))
    first_look = CameraSystem(camera, _samples(priors[: LENS.min_priors]))
    anything = any_camera(camera.width, camera.height)
    step, sigma = first_look.solve(anything._replace(camera=camera))
    step[model.FOCAL] *= LENS.max_gain  # one step falls short there
    if contradicts(Estimate(model.stepped(camera, step), sigma * (LENS.min_priors / len(priors)) ** 0.5), camera):
        estimate = adjust(model.as_fisheye(camera), _samples(priors), anything, 12)
        if contradicts(estimate, camera):
            return LensCorrection(model.simplest(estimate.camera), camera)
    first_guess = model.stepped(camera, LENS.max_gain * first_look.solve(_only_distortion(camera))[0])
    if len(priors) < 2 * LENS.min_priors or model.mismatch(first_guess, camera).bend < LENS.min_bend:
        return None
    samples = _samples(priors)
    slopes = CameraSystem(camera, samples).g[:, model.RADIAL.start]
    agreed = abs(slopes.sum()) > LENS.distortion_agreement * np.abs(slopes).sum()
    found = _with_better_distortion(camera, samples) if agreed else None
    return found if found and model.mismatch(found.camera, camera).bend >= LENS.min_bend else None


def contradicts(estimate: Estimate, camera: Camera) -> bool:
    """Where the focal length is uncertain, so are the centre and the distortion."""
    limits = np.multiply(WRONG, 1 + LENS.certain * estimate.focal_sigma / WRONG.focal)
    return bool(np.greater(model.mismatch(estimate.camera, camera), limits).any())


def described(camera: Camera) -> str:
    distortion = " ".join(f"{value:.3f}" for value in camera.distortion) or "none"
    intrinsics = f"fx={camera.fx:.1f} fy={camera.fy:.1f} cx={camera.cx:.1f} cy={camera.cy:.1f}"
    return f"{camera.model} {camera.width}x{camera.height}, {intrinsics}, distortion {distortion}"


def _with_better_distortion(camera: Camera, samples: list[Sample]) -> LensCorrection | None:
    better = adjust(camera, samples, _only_distortion(camera), 4).camera
    folded = np.isnan(bearing_table(better)) & np.isfinite(bearing_table(camera))
    return None if folded.any() or model.mismatch(better, camera).bend > WRONG.bend else LensCorrection(better)


def _samples(priors: list[RelativePrior]) -> list[Sample]:
    return [Sample(prior) for prior in priors]


def _only_distortion(camera: Camera) -> CameraPrior:
    """Its first two radial coefficients. The focal length is too easily biased, as by a rolling shutter."""
    return CameraPrior(camera, np.array([0, 0, 0, 0.3, 0.3, 0]))
