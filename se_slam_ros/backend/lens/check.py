"""A look at the calibration: is it clearly wrong, or is some radial distortion left?

A few pixels of distortion in the corners cost 10% of scale in a sharp turn.
"""

from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.lens import model
from se_slam_ros.backend.lens.adjustment import CameraPrior, CameraSystem, Estimate, adjust, any_camera
from se_slam_ros.backend.lens.sample import Sample, is_usable, turn_of
from se_slam_ros.backend.lens.zoom import find_zoom
from se_slam_ros.edges.edgemap import bearing_table
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import LENS, ZOOM

WRONG = model.Mismatch(*LENS.wrong)
MISFIT = "the calibration does not fit the images"
ZOOMED = "the map is in doubt, since the focal length changes"


class LensCorrection(NamedTuple):
    camera: Camera  # that fits better
    wrong: Camera | None = None  # the one that was given, if it is clearly wrong beyond its distortion
    zoom_ns: int | None = None  # the stamp of a zoom, because of which no camera fits

    def resized(self, width: int, height: int) -> "LensCorrection":
        return self._replace(
            camera=self.camera.resized(width, height), wrong=self.wrong and self.wrong.resized(width, height)
        )

    @property
    def warning(self) -> str:
        if self.zoom_ns is not None:
            return (
                f"{ZOOMED}, as at {self.zoom_ns / 1e9:.2f} s: "
                "keep the zoom fixed and electronic stabilisation off, or cut the video at the zoom"
            )
        if not self.wrong:
            k1, k2, *_ = self.camera.distortion
            return f"the calibration's distortion does not quite fit, so the map has k1 = {k1:.4f} and k2 = {k2:.4f}"
        return (
            f"{MISFIT}, so the map is in doubt: it is "
            f"{described(self.wrong)}, but they show {described(self.camera)}. Run again with these values, "
            "and film at one zoom"
        )


def check_camera(camera: Camera, priors: list[RelativePrior], corrected: bool = False) -> LensCorrection | None:
    """None if the matches of the camera's priors ask for no other. One that is `corrected` needs no proof to go on."""
    priors = _turning_most(_made_by(camera, priors))
    if len(priors) < LENS.min_priors:
        return None
    if corrected:
        return _with_better_distortion(camera, _samples(priors))
    first_look = CameraSystem(camera, _samples(priors[: LENS.min_priors]))
    anything = any_camera(camera.width, camera.height)
    step, sigma = first_look.solve(anything._replace(camera=camera))
    step[model.FOCAL] *= LENS.max_gain  # one step falls short there
    if contradicts(Estimate(model.stepped(camera, step), sigma * (LENS.min_priors / len(priors)) ** 0.5), camera):
        estimate = _best_fit(camera, priors)
        if contradicts(estimate, camera):
            return LensCorrection(model.simplest(estimate.camera), camera)
    first_guess = model.stepped(camera, LENS.max_gain * first_look.solve(_only_distortion(camera))[0])
    if len(priors) < 2 * LENS.min_priors or model.mismatch(first_guess, camera).bend < LENS.min_bend:
        return None
    samples = _samples(priors)
    system = CameraSystem(camera, samples)
    slopes = system.g[:, model.RADIAL.start]
    agreed = abs(slopes.sum()) > LENS.distortion_agreement * np.abs(slopes).sum()
    found = _with_better_distortion(camera, samples, system) if agreed else None
    return found if found and model.mismatch(found.camera, camera).bend >= LENS.min_bend else None


def check_zoom(camera: Camera, priors: list[RelativePrior], found: LensCorrection | None) -> LensCorrection | None:
    """None if the camera's focal length fits all its priors. `found` is what `check_camera` makes of them."""
    # Measured depths pull a prior from its matches' best fit, which passes for a zoom. Such cameras have none.
    priors = sorted((p for p in _made_by(camera, priors) if not p.is_rigid), key=lambda prior: prior.host.moment)
    if not priors:
        return None
    if found and found.wrong:  # its matches scatter, so a zoom must be certain
        zoom_ns = find_zoom(found.camera, priors) or _where_ends_differ(camera, priors, 2, WRONG.focal)
        return LensCorrection(camera, camera, zoom_ns) if zoom_ns else None
    if len(priors) < LENS.min_priors or not (_ends_may_differ(camera, priors) or find_zoom(camera, priors)):
        return None
    estimate = _best_fit(camera, priors)  # a flaw of the calibration also passes for a zoom
    best = model.simplest(estimate.camera)
    zoom_ns = find_zoom(best, priors) or _where_ends_differ(camera, priors, 2) or _where_ends_differ(camera, priors, 3)
    if zoom_ns:
        return LensCorrection(camera, camera, zoom_ns)
    is_off = model.mismatch(best, camera).focal > max(WRONG.focal, ZOOM.certain * estimate.focal_sigma)
    return LensCorrection(best, camera) if is_off else None


def contradicts(estimate: Estimate, camera: Camera) -> bool:
    """Where the focal length is uncertain, so are the centre and the distortion."""
    limits = np.multiply(WRONG, 1 + LENS.certain * estimate.focal_sigma / WRONG.focal)
    return bool(np.greater(model.mismatch(estimate.camera, camera), limits).any())


def described(camera: Camera) -> str:
    distortion = " ".join(f"{value:.3f}" for value in camera.distortion) or "none"
    intrinsics = f"fx={camera.fx:.1f} fy={camera.fy:.1f} cx={camera.cx:.1f} cy={camera.cy:.1f}"
    return f"{camera.model} {camera.width}x{camera.height}, {intrinsics}, distortion {distortion}"


def _with_better_distortion(
    camera: Camera, samples: list[Sample], system: CameraSystem | None = None
) -> LensCorrection | None:
    better = adjust(camera, samples, _only_distortion(camera), 4, system).camera
    folded = np.isnan(bearing_table(better)) & np.isfinite(bearing_table(camera))
    return None if folded.any() or model.mismatch(better, camera).bend > WRONG.bend else LensCorrection(better)


def _ends_may_differ(camera: Camera, priors: list[RelativePrior]) -> bool:
    """A quick look at the focal lengths that the first third of them and the last ask for."""
    anything, count = any_camera(camera.width, camera.height)._replace(camera=camera), len(priors) // 3
    ends = (_samples(_turning_most(end)[: ZOOM.witnesses]) for end in (priors[:count], priors[-count:]))
    steps = [CameraSystem(camera, samples).solve(anything)[0][model.FOCAL] for samples in ends]
    return bool(np.ptp([0, *steps]) > ZOOM.min_change)


def _where_ends_differ(camera: Camera, priors: list[RelativePrior], parts: int, margin: float = 0.0) -> int | None:
    """A slow zoom shows in no single prior, but the first of their `parts` and the last then ask for two cameras."""
    count = len(priors) // parts
    early, late = _best_fit(camera, priors[:count]), _best_fit(camera, priors[-count:])
    limit = max(WRONG.focal, margin + LENS.certain * np.hypot(early.focal_sigma, late.focal_sigma))
    return priors[-count].host.moment.stamp_ns if model.mismatch(early.camera, late.camera).focal > limit else None


def _best_fit(camera: Camera, priors: list[RelativePrior]) -> Estimate:
    return adjust(
        model.as_fisheye(camera), _samples(_turning_most(priors)), any_camera(camera.width, camera.height), 12
    )


def _turning_most(priors: list[RelativePrior]) -> list[RelativePrior]:
    return sorted(priors, key=turn_of, reverse=True)[: LENS.max_priors]


def _made_by(camera: Camera, priors: list[RelativePrior]) -> list[RelativePrior]:
    return [prior for prior in priors if all(k.camera == camera for k in prior.keyframes) and is_usable(prior)]


def _samples(priors: list[RelativePrior]) -> list[Sample]:
    return [Sample(prior) for prior in priors]


def _only_distortion(camera: Camera) -> CameraPrior:
    """Its first two radial coefficients. The focal length is too easily biased, as by a rolling shutter."""
    return CameraPrior(camera, np.array([0, 0, 0, 0.3, 0.3, 0]))
