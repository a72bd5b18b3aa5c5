"""The semi-dense cloud: every edgepoint whose depth is certain, thinned by voxel."""

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.precision import compact
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.result import Cloud
from se_slam_ros.tuning import CLOUD


def certain_edgepoints(place: MappedPlace) -> Cloud:
    """The points of one prior keyframe, in the map's frame. An edgepoint that a later one took over is left to it."""
    prior = place.prior
    keyframe = place.keyframe
    rho, sigma = prior.depth
    good = (sigma < CLOUD.max_sigma * rho) & (
        np.count_nonzero(prior.matches != NO_MATCH, axis=0) >= min(CLOUD.min_views, len(prior.views))
    )
    edges = keyframe.edges[prior.chosen]
    edge_number = np.cumsum(np.append(0, keyframe.edges["linked"] == 0))[prior.chosen]
    smooth = (np.diff(edge_number) == 0) & (np.abs(np.diff(rho)) < CLOUD.max_step * rho[1:])
    good &= np.append(smooth, False) | np.append(False, smooth)  # a depth that no neighbour shares is a mismatch
    joined = (np.append(smooth & (np.diff(prior.chosen) == 1) & good[1:], False))[good]
    edgemap = Edgemap(edges[good], keyframe.camera)
    intensity = (edges["dark"] // 2 + edges["bright"] // 2)[good]
    points = se3.transform(keyframe.T_map_camera, edgemap.bearings * (prior.present_unit() / rho[good, None]))
    wide = np.flatnonzero(joined[:-1] & (np.linalg.norm(np.diff(edgemap.pixels, axis=0), axis=1) > CLOUD.max_gap))
    points = np.vstack([points, (points[wide] + points[wide + 1]) / 2])
    return Cloud(compact(points), np.append(intensity, intensity[wide]))


def build_cloud(map_: Map, voxel: float, max_points: int | None = None) -> Cloud:
    """The cloud in the world's frame. `voxel` is a share of the scene's depth, and grows until `max_points` remain."""
    places = [place for place in map_.places.values() if not place.temporary]
    if not places:
        return Cloud(np.empty((0, 3), np.float32), np.empty(0, np.uint8))
    points, intensity = map(np.concatenate, zip(*map(certain_edgepoints, places), strict=True))
    scene_depth = map_.scene_depth
    while True:
        if voxel > 0:
            kept = _one_per_voxel(points, voxel * scene_depth)
            points = points[kept]
            intensity = intensity[kept]
        if max_points is None or len(points) <= max(max_points, 8):
            return Cloud(compact(se3.transform(map_.S_world_map, points)), intensity)
        voxel = max(voxel, 1e-3) * max(1.2, (len(points) / max(max_points, 8)) ** 0.5)


def _one_per_voxel(points: np.ndarray, side: float) -> np.ndarray:
    cells = np.floor(points / side).astype(np.int64) & 0x1FFFFF
    return np.unique(cells[:, 0] << 42 | cells[:, 1] << 21 | cells[:, 2], return_index=True)[1]
