"""The semi-dense cloud: every edgepoint whose depth is certain, thinned by voxel."""

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.precision import compact
from se_slam_ros.messages import NO_MATCH, RHO
from se_slam_ros.result import Cloud
from se_slam_ros.tuning import CLOUD


def are_certain(prior: RelativePrior) -> np.ndarray:
    """(n,) for each of its edgepoints, whether its depth is, and it has not been cropped."""
    rho, sigma = prior.depth
    views = np.count_nonzero(prior.matches != NO_MATCH, axis=0)
    is_shown = True if prior.in_box is None else prior.in_box[prior.chosen] > 0
    return np.asarray(is_shown & (sigma < CLOUD.max_sigma * rho) & (views >= min(CLOUD.min_views, len(prior.views))))


def edge_numbers(prior: RelativePrior) -> np.ndarray:
    """(n,) of the edge that each of its edgepoints lies on."""
    return np.cumsum(np.append(0, prior.host.edges["linked"] == 0))[prior.chosen]


def certain_edgepoints(place: MappedPlace) -> Cloud:
    """The points of one prior keyframe, in the map's frame. An edgepoint that a later one took over is left to it."""
    prior = place.prior
    keyframe = place.keyframe
    rho = prior.depth[RHO]
    good = are_certain(prior)
    edges = keyframe.edges[prior.chosen]
    smooth = (np.diff(edge_numbers(prior)) == 0) & (np.abs(np.diff(rho)) < CLOUD.max_step * rho[1:])
    good &= np.append(smooth, False) | np.append(False, smooth)  # a depth that no neighbour shares is a mismatch
    joined = (np.append(smooth & (np.diff(prior.chosen) == 1) & good[1:], False))[good]
    edgemap = Edgemap(edges[good], keyframe.camera)
    points = se3.transform(keyframe.T_map_camera, edgemap.bearings * (prior.present_unit() / rho[good, None]))
    wide = np.flatnonzero(joined[:-1] & (np.linalg.norm(np.diff(edgemap.pixels, axis=0), axis=1) > CLOUD.max_gap))
    points = np.vstack([points, (points[wide] + points[wide + 1]) / 2])
    sources = prior.chosen[good][np.append(np.arange(len(edgemap)), wide)]
    colours = None if place.colours is None else place.colours[sources]
    return Cloud(compact(points), _intensity(keyframe.edges)[sources], colours)


def inherited_colours(prior: RelativePrior, last: MappedPlace | None) -> np.ndarray | None:
    """For a place that the back end has chosen, whose image is gone: those of the last place, by their matches."""
    if last is None or last.colours is None or last.keyframe not in prior.views:
        return None
    colours = np.repeat(_intensity(prior.host.edges)[:, None], 3, axis=1)
    matches = prior.matches[prior.views.index(last.keyframe)]
    colours[prior.chosen[matches != NO_MATCH]] = last.colours[matches[matches != NO_MATCH]]
    return colours


def build_cloud(map_: Map, voxel: float, max_points: int | None = None) -> Cloud:
    """The cloud in the world's frame. `voxel` is a share of the scene's depth, and grows until `max_points` remain."""
    places = [place for place in map_.places.values() if not place.temporary]
    if not places:
        return Cloud(np.empty((0, 3), np.float32), np.empty(0, np.uint8))
    parts = ((*part, part.colours) for part in map(certain_edgepoints, places))
    cloud = Cloud(*map(np.concatenate, zip(*parts, strict=True)))
    scene_depth = map_.scene_depth
    while True:
        if voxel > 0:
            cloud = cloud.chosen(_one_per_voxel(cloud.points, voxel * scene_depth))
        if max_points is None or len(cloud.points) <= max(max_points, 8):
            return cloud.at(compact(se3.transform(map_.S_world_map, cloud.points)))
        voxel = max(voxel, 1e-3) * max(1.2, (len(cloud.points) / max(max_points, 8)) ** 0.5)


def _intensity(edges: np.ndarray) -> np.ndarray:
    return np.asarray(edges["dark"] // 2 + edges["bright"] // 2)


def _one_per_voxel(points: np.ndarray, side: float) -> np.ndarray:
    cells = np.floor(points / side).astype(np.int64) & 0x1FFFFF
    return np.unique(cells[:, 0] << 42 | cells[:, 1] << 21 | cells[:, 2], return_index=True)[1]
