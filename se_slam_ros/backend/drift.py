"""How far a camera alone may have drifted, and where. A *weak* place is one whose images hardly tie it to the last."""

from collections.abc import Container, Iterator
from itertools import pairwise

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.geometry import se3
from se_slam_ros.states import Scale
from se_slam_ros.tuning import SCALE


def scale_sigma(prior: Prior, tracked_depth: np.ndarray) -> float:
    """From the share of its edgepoints that have a good depth, by the tracker or by its views, and their baseline."""
    rho, sigma = (np.concatenate(rows) for rows in zip(tracked_depth[:, prior.chosen], prior.depth, strict=True))
    known = (sigma < SCALE.known_sigma * np.maximum(rho, np.median(rho))).reshape(2, -1).any(axis=0).mean()
    extent = np.linalg.norm(prior.anchors[:, :3, 3]) * prior.rho_typical
    return float(
        np.clip(
            SCALE.min_sigma
            * max((SCALE.firm_share / (known + 1e-3)) ** 2, 2 * (1 - known) * SCALE.firm_extent / (extent + 1e-3)),
            SCALE.min_sigma,
            SCALE.max_sigma,
        )
    )


def between(map_: Map, old: MappedPlace, new: MappedPlace) -> list[MappedPlace]:
    return [place for id_, place in map_.places.items() if old.keyframe.id < id_ <= new.keyframe.id]


def spread(map_: Map, old: MappedPlace, new: MappedPlace, S_true_new: np.ndarray) -> None:
    """A first guess for a loop after heavy drift: move `new` by a similarity, and the weakest links the most."""
    places = between(map_, old, new)
    keyframes = [keyframe for keyframe in map_.keyframes if keyframe.id >= old.keyframe.id]
    variances = np.cumsum([0.0, *(place.scale_sigma**2 for place in places)])
    knots = [place.keyframe.id for place in (old, *places)]
    ids = [keyframe.id for keyframe in keyframes]
    shares = dict(zip(keyframes, np.interp(ids, knots, variances / variances[-1]), strict=True))
    T_goal = se3.moved(S_true_new, new.keyframe.T_map_camera)
    scale = se3.scale_of(S_true_new)
    turn = se3.log(T_goal @ se3.inverse(new.keyframe.T_map_camera))
    turn[:3] = 0
    poses = {keyframes[0]: keyframes[0].T_map_camera}
    for before, keyframe in pairwise(keyframes):
        T = se3.exp(shares[keyframe] * turn) @ keyframe.T_map_camera
        step = T[:3, 3] - se3.exp(shares[keyframe] * turn)[:3, :3] @ before.T_map_camera[:3, 3]
        T[:3, 3] = poses[before][:3, 3] + scale ** shares[keyframe] * step
        poses[keyframe] = T
    gap = T_goal[:3, 3] - poses[new.keyframe][:3, 3]
    for keyframe, T in poses.items():
        keyframe.T_map_camera = se3.exp(np.append(shares[keyframe] * gap, np.zeros(3))) @ T
    for prior in map_.priors:
        prior.unit *= scale ** shares.get(prior.host, 0.0)


def warnings(map_: Map, runs: Container[int]) -> Iterator[str]:
    """Where these runs' poses are not to be trusted, unless those are only a few."""
    places = [place for place in map_.places.values() if place.keyframe.moment.run in runs]
    degenerate = [place for place in places if place.scale is Scale.DEGENERATE]
    stamps = [
        stamp
        for place in degenerate
        for stamp in (place.keyframe.moment.stamp_ns, *place.poses().moments[:, 1].tolist())
    ]
    share = len(stamps) / max(sum(len(place.frames) + 1 for place in places), 1)
    if share > SCALE.warning_share:
        yield (
            f"the scale is in doubt for {share:.0%} of the poses, "
            f"from {min(stamps) / 1e9:.2f} to {max(stamps) / 1e9:.2f} s: "
            "the camera lost sight of all edges of known depth, as in a turn on the spot, blur or a crowd; "
            "turn while moving, return to an earlier place, or add wheels or an IMU"
        )
