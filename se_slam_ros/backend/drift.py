"""How far a camera alone may have drifted, and where. A *weak* place is one whose images hardly tie it to the last.

The variances of the links' scales say how much drift a loop may claim, where its correction goes, and when to warn.
"""

import math
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags, dok_matrix, eye
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.geometry import se3
from se_slam_ros.tuning import SCALE


class Link(NamedTuple):
    """A step or a loop that ties the scales of two places."""

    first: int  # index
    second: int
    variance: float  # of the log of their ratio


def _links(places: Sequence[MappedPlace]) -> list[Link]:
    index = {place.prior.scale: at for at, place in enumerate(places)}
    links = []
    for at, place in enumerate(places):
        if at and (place.steps or place.prior.is_rigid):  # the place before may have been pruned
            before = index.get(place.scale_step.old, at - 1) if place.scale_step else at - 1
            links.append(Link(before, at, place.scale_sigma**2))
        for loop in place.loops:
            measured = loop in place.loop_steps or place.has_measured_scale
            if loop.scale in index:
                links.append(Link(index[loop.scale], at, (SCALE.min_sigma if measured else SCALE.guess_sigma) ** 2))
    return links


def _fit(count: int, links: list[Link], differences: np.ndarray) -> np.ndarray:
    """Values at the places whose differences along the links are nearest to these. Those of the first are zero."""
    first, second, variances = map(np.array, zip(*links, strict=True))
    incidence = (eye(count, format="csr")[second] - eye(count, format="csr")[first]).multiply(
        variances[:, None] ** -0.5
    )
    laplacian = incidence.T @ incidence + diags(np.append(1e12, np.full(count - 1, 1e-6)))
    return np.asarray(splu(laplacian.tocsc()).solve(incidence.T @ (differences * variances[:, None] ** -0.5)))


def between(map_: Map, old: MappedPlace, new: MappedPlace) -> list[MappedPlace]:
    first, last = sorted((old.keyframe.id, new.keyframe.id))
    return [place for id_, place in map_.places.items() if first < id_ <= last]


def spread(map_: Map, old: MappedPlace, new: MappedPlace, S_true_new: np.ndarray) -> None:
    """A first guess for a loop after heavy drift: move `new` by a similarity, and each link as its variance allows."""
    places = list(map_.places.values())
    links = [*_links(places), Link(places.index(old), places.index(new), 1e-3 * SCALE.min_sigma**2)]
    T_goal = se3.moved(S_true_new, new.keyframe.T_map_camera)
    corrections = np.zeros((len(links), 4))  # a rotation vector, and the log of a scale
    corrections[-1, :3] = se3.log(T_goal @ se3.inverse(new.keyframe.T_map_camera))[3:]
    corrections[-1, 3] = math.log(se3.scale_of(S_true_new))
    turns, growths = np.hsplit(_fit(len(places), links, corrections), [3])
    linear = Rotation.from_rotvec(turns).as_matrix() * np.exp(growths)[:, None]

    positions = np.array([place.keyframe.T_map_camera[:3, 3] for place in places])
    steps = [(linear[a] + linear[b]) / 2 @ (positions[b] - positions[a]) for a, b, _ in links[:-1]]
    steps.append(linear[places.index(old)] @ (T_goal[:3, 3] - old.keyframe.T_map_camera[:3, 3]))
    moved = positions[0] + _fit(len(places), links, np.array(steps))

    similarities = np.tile(np.eye(4), (len(places), 1, 1))
    similarities[:, :3, :3] = linear
    similarities[:, :3, 3] = moved - np.einsum("pij,pj->pi", linear, positions)
    owners: dict[Keyframe, np.ndarray] = {}
    for place, S in zip(places, similarities, strict=True):  # each goes with the first place that measures it
        for keyframe in (keyframe for factor in place.factors for keyframe in factor.keyframes):
            owners.setdefault(keyframe, S)
        owners[place.keyframe] = S
    for keyframe, S in owners.items():
        keyframe.T_map_camera = se3.moved(S, keyframe.T_map_camera)
    for place, growth in zip(places, growths[:, 0], strict=True):
        place.prior.scale.add(0.0 if place.prior.is_rigid else growth)


def sigmas_from(places: Sequence[MappedPlace], roots: Sequence[int], usual: float = 1e-6) -> np.ndarray:
    """Of each place's log scale against each root's, along the surest chain of links. A firm link adds the `usual`."""
    variances = dok_matrix((len(places), len(places)))
    for first, second, variance in sorted(_links(places), key=lambda link: -link.variance):
        variances[first, second] = max(variance - SCALE.firm_sigma**2, usual**2)
    return np.asarray(np.sqrt(dijkstra(variances.tocsr(), directed=False, indices=roots)))


def scale_sigmas(map_: Map, usual: float = 1e-6) -> np.ndarray:
    """Of each place's log scale against that of most places."""
    roots = np.unique(np.linspace(0, len(map_.places) - 1, 8).astype(int))
    sigmas = sigmas_from(list(map_.places.values()), roots.tolist(), usual)
    return np.asarray(sigmas[np.minimum(sigmas, SCALE.guess_sigma).sum(axis=1).argmin()])


def overall_sigma(map_: Map) -> float:
    """By how much the log scale of any one place is likely to differ from that of most."""
    return math.sqrt(np.mean(np.minimum(scale_sigmas(map_, SCALE.usual_drift), SCALE.guess_sigma) ** 2))


def warnings(map_: Map, runs: Container[int]) -> Iterator[str]:
    """Where these runs' poses are not to be trusted, unless those are only a few."""
    if not map_.places:
        return
    sigmas = {
        p: sigma
        for p, sigma in zip(map_.places.values(), scale_sigmas(map_), strict=True)
        if p.keyframe.moment.run in runs
    }
    places = list(sigmas)
    degenerate = [place for place in places if sigmas[place] > SCALE.degenerate_sigma and not place.has_measured_scale]
    stamps = [
        stamp
        for place in degenerate
        for stamp in (place.keyframe.moment.stamp_ns, *place.poses().moments[:, 1].tolist())
    ]
    share = len(stamps) / max(sum(len(place.frames) + 1 for place in places), 1)
    if share > SCALE.warning_share:
        worst = min(max(sigmas[place] for place in degenerate), 1.0)
        yield (
            f"the scale is in doubt for {share:.0%} of the poses, "
            f"from {min(stamps) / 1e9:.2f} to {max(stamps) / 1e9:.2f} s, with a sigma of up to {worst:.0%}: "
            "the camera lost sight of all edges of known depth, as in a turn on the spot, blur or a crowd; "
            "turn while moving, return to an earlier place, or add wheels or an IMU"
        )
