"""Cameras, motions and edgepoints whose geometry is known exactly, made without any image."""

from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.graph.jacobians import relative_poses
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import LogScale
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import EDGEPOINT, NO_MATCH, SUBPIXELS

PINHOLE = Camera(640, 480, 420.0, 410.0, 325.0, 236.0, (-0.2, 0.05, 0.001, -0.002))
FISHEYE = Camera(512, 512, 150.0, 150.0, 255.0, 257.0, (0.003, 0.0007, -0.002, 0.0002), "equidistant")
CAMERAS = {"pinhole": PINHOLE, "fisheye": FISHEYE}


def random_motion(rng, shift=1.0, turn=0.5):
    return se3.exp(rng.normal(0, np.repeat([shift, turn], 3)))


def edges_at(pixels, angles):
    """Unlinked EDGEPOINTs that are good to half a pixel. `angles` are those of their normals, in radians."""
    edges = np.zeros(len(pixels), EDGEPOINT)
    edges["u"], edges["v"] = (pixels.T * SUBPIXELS).round()
    edges["angle"], edges["sigma"] = np.round(angles / (2 * np.pi) * 65536).astype(int) % 65536, 32
    return edges


def random_edgemap(rng, camera, count):
    pixels = rng.uniform(0.15, 0.85, (count, 2)) * (camera.width, camera.height)
    return Edgemap(edges_at(pixels, rng.uniform(0, 2 * np.pi, count)), camera)


def columns(points, *names):
    """Fields of a POINT array, as a matrix of float64."""
    return np.stack([points[name] for name in names], axis=1).astype(float)


class Scene(NamedTuple):
    host: Edgemap
    rho: np.ndarray
    views: list[Edgemap]
    poses: np.ndarray  # (V, 4, 4) T_view_host
    matches: np.ndarray  # (V, n)


def make_scene(rng, camera, count, poses, noise=0.0):
    """Edgepoints 2 to 5 units away, each matched in the first few views, with gaps; `noise` is in pixels."""
    host, rho = random_edgemap(rng, camera, count), rng.uniform(0.2, 0.5, count)
    reach, views, matches = rng.integers(2, len(poses) + 3, count), [], []
    for index, T in enumerate(poses):
        pixels = camera.project(se3.transform(T, host.bearings / rho[:, None])) + rng.normal(0, noise, (count, 2))
        inside = ((pixels > 0) & (pixels < (camera.width - 1, camera.height - 1))).all(axis=1)
        seen = inside & (index < reach) & (rng.random(count) > 0.1)
        angles = np.arctan2(host.points["nv"], host.points["nu"])
        views.append(Edgemap(edges_at(pixels[seen], angles[seen]), camera))
        matches.append(np.where(seen, np.cumsum(seen) - 1, NO_MATCH))
    return Scene(host, rho, views, np.array(poses), np.array(matches, np.uint16))


def keyframes_at(poses):
    """Keyframes without edges, for tests of the graph alone."""
    return [Keyframe(n, Moment(1, n), PINHOLE, np.empty(0, EDGEPOINT), T.copy()) for n, T in enumerate(poses)]


def poses_of(keyframes):
    return np.array([keyframe.T_map_camera for keyframe in keyframes])


def prior_between(rng, host, views):
    """A relative prior of random information, at its optimum where the keyframes are now."""
    root = rng.normal(0, 100, (12 * len(views), 6 * len(views)))
    return RelativePrior(
        host=host,
        views=list(views),
        chosen=np.empty(0, np.uint16),
        matches=np.empty((len(views), 0), np.uint16),
        depth=np.empty((2, 0), np.float32),
        alpha=np.empty(0, np.float32),
        rho_typical=1.0,
        unit=1.0,
        scale=LogScale(id=host.id + 0.25),
        anchors=np.array([se3.relative(view.T_map_camera, host.T_map_camera) for view in views]),
        Y=root.T @ root,
        y=np.zeros(6 * len(views)),
    )


def stretch(map_, factors):
    """Stretch the step to each keyframe, and make every prior agree, as if it had been measured so."""
    keyframes = map_.keyframes
    scales = dict(zip(keyframes, factors, strict=True))
    positions = poses_of(keyframes)[:, :3, 3]
    steps = np.diff(positions, axis=0, prepend=positions[:1]) * np.array(list(scales.values()))[:, None]
    for keyframe, position in zip(keyframes, positions[0] + np.cumsum(steps, axis=0), strict=True):
        keyframe.T_map_camera[:3, 3] = position
    for prior in map_.priors:
        prior.anchors, unit = relative_poses(poses_of(prior.keyframes), prior.anchors, 1.0, 0.0)
        prior.unit = unit / np.exp(prior.scale.value)
        prior.y = np.zeros_like(prior.y)
