"""A last look at the calibration. A pixel of radial distortion left in the corners is 10% of scale in a sharp turn."""

from dataclasses import replace

import numpy as np

from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.edges.edgemap import Edgemap, bearing_table
from se_slam_ros.geometry.camera import Camera

MIN_PRIORS, MAX_PRIORS = 8, 12  # that are sampled: those that turn the most, since a turn shows the lens best
GLANCE = 4  # priors that suffice to clear a good calibration
EDGEPOINTS = 750  # of each
PROBE = 5.0  # pixels at the image's side, by which the lens is bent each way
MIN_BEND, MAX_BEND = 1.5, 15.0  # pixels; less is no better than the calibration, and more is no small flaw of it
AGREEMENT = 0.9  # of the priors on the direction, weighted by how much each gains


def better_camera(camera: Camera, priors: list[Prior]) -> Camera | None:
    """`camera` with another first radial coefficient, if the matches of its priors clearly ask for one."""
    priors = [
        prior for prior in priors if all(k.camera == camera for k in prior.keyframes) and prior.match_count > EDGEPOINTS
    ]
    if len(priors) < MIN_PRIORS:
        return None
    priors.sort(key=lambda prior: np.trace(prior.anchors, axis1=1, axis2=2).mean())
    priors = priors[:MAX_PRIORS]
    if abs(_best_bend(camera, priors[:GLANCE])[0]) < MIN_BEND * 2 / 3:
        return None
    bend, agreement = _best_bend(camera, priors)
    if not (agreement > AGREEMENT and MIN_BEND < abs(bend) < MAX_BEND):
        return None
    nearer, probe = _bent(camera, bend), abs(bend) / 2  # a robust cost is a parabola only near its minimum
    better = _bent(nearer, float(np.clip(np.nan_to_num(_best_bend(nearer, priors, probe)[0]), -probe, probe)))
    folded = np.isnan(bearing_table(better)) & np.isfinite(bearing_table(camera))
    return None if folded.any() else better


def _best_bend(camera: Camera, priors: list[Prior], probe: float = PROBE) -> tuple[float, float]:
    """The minimum of a parabola through the priors' summed costs, in pixels, and how well their slopes agree.

    Both are NaN if a probe folds the lens where an edgepoint lies.
    """
    cameras = [_bent(camera, -probe), camera, _bent(camera, probe)]
    less, same, more = np.array([_costs(prior, cameras) for prior in priors]).T
    slopes, curvature = (more - less) / 2, max(np.sum(more + less - 2 * same), 1e-9)
    return float(-probe * slopes.sum() / curvature), float(abs(slopes.sum()) / (np.abs(slopes).sum() + 1e-9))


def _bent(camera: Camera, pixels: float) -> Camera:
    first, *others = camera.distortion or (0.0, 0.0, 0.0, 0.0)
    return replace(camera, distortion=(first + pixels / camera.fx / (camera.width / 2 / camera.fx) ** 3, *others))


def _costs(prior: Prior, cameras: list[Camera]) -> list[float]:
    """The robust cost of a sample of the prior's matches with each camera, at its own best poses and depths."""
    sample = np.arange(0, len(prior.chosen), 1 + len(prior.chosen) // EDGEPOINTS)
    errors = []
    for camera in cameras:
        host, *views = (Edgemap(keyframe.edges, camera) for keyframe in prior.keyframes)
        bundle = Bundle(
            host,
            prior.chosen[sample],
            views,
            prior.matches.take(sample, axis=1),
            prior.depth[0, sample],
            prior.rho_typical,
        )
        errors.append(bundle.edgepoints.errors(bundle.adjust(prior.anchors, 4)))
    width = 3 * np.median(errors[1]) + 1e-6
    return [float(np.sum(np.log1p((each / width) ** 2))) for each in errors]
