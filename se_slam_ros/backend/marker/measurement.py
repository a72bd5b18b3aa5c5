"""What the visits of markers say of a map's unit, if they agree."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend import drift
from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.backend.marker.square import Square, Views, fit_square
from se_slam_ros.backend.marker.visits import Visit
from se_slam_ros.errors import NotMetric
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import MARKER, SCALE

UNSEEN = (
    "no AprilTag 36h11 was seen while the camera had a pose in this map: "
    "print one with 'se-slam marker', and film it whole, sharp and at least 40 pixels wide"
)
TOO_BRIEF = "the marker was seen too briefly, from too far or from one place: keep it in view while you move sideways"
MOVES = (
    "tag {tag} does not stay in one place of the map: "
    "fix it to something flat that stands still, and check the camera's calibration"
)
DISAGREE = "two sightings, of {tags}, differ in size by {share:.0%}: {cure}"
SAME_SIZE = "use tags of one size only"
DRIFTED = "it has moved or the map's scale has drifted, so fix it in place, and return to earlier views more often"
LOST = (
    "the scale at the marker is tied to that of most of the map only to {sigma:.0%}: "
    "put tags of the same size along the way, and turn only while moving"
)


class Inconsistent(NotMetric):
    """The sightings contradict each other, and are not merely too few."""


class Measurement(NamedTuple):
    log_side: float  # of the tags, in the map's unit
    sigma: float  # of that, against the scale of most places
    moving: tuple[int, ...]  # tags that are left out


class _Fit(NamedTuple):
    tag: int
    square: Square
    place: int  # the index of the one that is nearest in time


def measure(map_: Map, visits: Sequence[Visit], camera: Camera) -> Measurement:
    """Raises `NotMetric`."""
    fits = list(_fits(map_, visits, camera))
    tags = sorted({fit.tag for fit in fits})
    # A tag that has moved once may have done so again, along the camera's path, where no residual shows it.
    moving = tuple(tag for tag in tags if np.mean([fit.square.stands for fit in fits if fit.tag == tag]) <= 0.5)
    fits = [fit for fit in fits if fit.square.stands and fit.tag not in moving and fit.square.sigma < MARKER.max_sigma]
    if not fits:
        raise Inconsistent(MOVES.format(tag=moving[0])) if moving else NotMetric(TOO_BRIEF)
    sides, sigmas, _ = np.transpose([fit.square for fit in fits])
    at = [fit.place for fit in fits]
    between = drift.sigmas_from(list(map_.places.values()), at, SCALE.usual_drift)[:, at]
    _check_agreement(fits, np.sqrt(sigmas**2 + sigmas[:, None] ** 2 + between**2))
    drifts = np.minimum(drift.scale_sigmas(map_, SCALE.usual_drift), SCALE.guess_sigma)
    variances = sigmas**2 + drifts[at] ** 2
    log_side = float(np.average(sides, weights=1 / variances))
    scatter = np.average((sides - log_side) ** 2, weights=1 / variances)
    # They share the print, the lens and the blur, so together they are no surer than the best.
    sigma = math.sqrt(variances.min() + scatter + MARKER.print_sigma**2)
    if sigma > SCALE.max_metric_sigma:
        raise Inconsistent(LOST.format(sigma=sigma))
    return Measurement(log_side, sigma, moving)


def _fits(map_: Map, visits: Sequence[Visit], camera: Camera) -> Iterator[_Fit]:
    """Of the visits with enough parallax."""
    moments, matrices = map_.poses().of_runs({visit.segment[0] for visit in visits})
    poses = dict(zip(map(Moment._make, moments.tolist()), matrices, strict=True))
    hosts = [place.keyframe.moment for place in map_.places.values()]
    posed = [(visit, known) for visit in visits if (known := sorted(poses.keys() & visit.corners))]
    if not posed:
        raise NotMetric(UNSEEN)
    for visit, known in posed:
        T_map_cameras = np.array([poses[moment] for moment in known])
        bearings = camera.unproject(np.concatenate([visit.corners[moment] for moment in known])).reshape(-1, 4, 3)
        views = Views(np.array([moment.stamp_ns - visit.last_ns for moment in known]) / 1e9, T_map_cameras, bearings)
        if square := fit_square(views.at(np.isfinite(bearings).all(axis=(1, 2))), camera.fx):
            run, stamp_ns = known[len(known) // 2]
            place = min(range(len(hosts)), key=lambda at: (hosts[at].run != run, abs(hosts[at].stamp_ns - stamp_ns)))
            yield _Fit(visit.tag, square, place)


def _check_agreement(fits: list[_Fit], sigmas: np.ndarray) -> None:
    """`sigmas` (F, F) are of the differences. No majority decides: the odd tag may be the one of the given size."""
    sides = np.array([fit.square.log_side for fit in fits])
    differences = np.abs(sides - sides[:, None])
    a, b = np.unravel_index(np.argmax(differences / sigmas), differences.shape)
    if differences[a, b] > MARKER.gate * sigmas[a, b]:
        first, second = sorted((fits[a].tag, fits[b].tag))
        tags, cure = (f"tag {first}", DRIFTED) if first == second else (f"tags {first} and {second}", SAME_SIZE)
        raise Inconsistent(DISAGREE.format(tags=tags, share=math.expm1(differences[a, b]), cure=cure))
