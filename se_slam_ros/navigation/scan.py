"""What one prior keyframe saw around the robot, and what that says of the obstacles that others saw."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.atlas.maps import MappedPlace
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Lens, project
from se_slam_ros.jit import inline, kernel
from se_slam_ros.navigation.feet import find_feet
from se_slam_ros.navigation.obstacles import MAX_RANGE, VOXEL, above_floor, confident, in_the_way, thinned
from se_slam_ros.navigation.ranges import Surfaces, obstacles_of, surfaces_of

SEEN_THROUGH = -1
NO_VERDICT = 0
SEEN_AGAIN = 1
TILES = 64  # across the image
MAX_RINGS = 8  # of tiles around a point, in which an edge is looked for
GUESS = 0.15  # sigma over the inverse depth, from which an edgepoint says nothing of what is in front
TOLERANCE = 0.05  # of a range, and as many metres again
_FLOOR = 1e6  # as a range: an edge on the floor hides nothing


@dataclass(frozen=True, kw_only=True)
class KeyframeScan:
    """In metres, in the camera's frame, so it holds wherever a loop moves the keyframe."""

    metres: float  # the length that the unit of the keyframe's depths was taken to have
    lens: Lens
    obstacles: np.ndarray  # (n, 3)
    feet: np.ndarray  # (k, 3) where obstacles seem to meet the floor
    ends: np.ndarray  # (m, 3) of its lines of sight
    nearest: np.ndarray  # by tile of the image: how near any of its edgepoints may be; infinite without one
    measured: np.ndarray  # by tile: the range of its nearest confident obstacle


class PosedScan(NamedTuple):
    """A scan, where the map now has it."""

    scan: KeyframeScan
    T_world_camera: np.ndarray
    path: np.ndarray  # (N, 2) where the robot's centre was around that time

    @property
    def obstacles(self) -> np.ndarray:
        return se3.transform(self.T_world_camera, self.scan.obstacles)

    def verdicts(self, points: np.ndarray) -> np.ndarray:
        """SEEN_AGAIN, SEEN_THROUGH or NO_VERDICT for each of the points (N, 3) of the world."""
        scan = self.scan
        return _verdicts(scan.lens, scan.nearest, scan.measured, se3.inverse(self.T_world_camera), points)


def scan_of(place: MappedPlace, T_world_camera: np.ndarray, metres: float, robot_height: float) -> KeyframeScan:
    edges = place.keyframe.edges
    camera = place.keyframe.camera
    rho, sigma = place.depth
    edgemap = Edgemap(edges, camera)
    sure = confident(edges, place.depth)
    ranges = metres / np.maximum(rho, 1e-9)
    at_least = metres / np.maximum(rho + 2 * sigma, 1e-9)
    points = (edgemap.bearings * ranges[:, None]).astype(np.float64)
    obstacle = sure & in_the_way(points, T_world_camera, robot_height)
    on_floor = ~above_floor(points @ T_world_camera[2, :3] + T_world_camera[2, 3], ranges)
    pixels = edgemap.pixels
    known = sigma < GUESS * rho
    hiding = np.where(on_floor, _FLOOR, at_least)
    feet = find_feet(edgemap, place.depth / metres, sure, T_world_camera)
    ends = np.vstack([edgemap.bearings[sure] * at_least[sure, None], feet.points[feet.certain] * (1 - TOLERANCE)])
    scan = KeyframeScan(
        metres=metres,
        lens=camera.lens,
        obstacles=thinned(points[obstacle]),
        feet=thinned(feet.points),
        ends=thinned(ends).astype(np.float32),
        nearest=_least_by_tile(camera.lens, pixels[known], hiding[known].astype(np.float32)),
        measured=_least_by_tile(camera.lens, pixels[obstacle], ranges[obstacle].astype(np.float32)),
    )
    if place.ranges is None:
        return scan
    return _with_surfaces(scan, surfaces_of(place.ranges, camera, T_world_camera, robot_height), T_world_camera)


def _with_surfaces(scan: KeyframeScan, seen: Surfaces, T_world_camera: np.ndarray) -> KeyframeScan:
    """The edges add the thin things that fall between its rays. Feet only guess at what it has measured."""
    hiding = np.where(seen.on_floor, _FLOOR, seen.distances).astype(np.float32)
    obstacle = seen.in_the_way
    measured = _least_by_tile(scan.lens, seen.pixels[obstacle], seen.distances[obstacle].astype(np.float32))
    return replace(
        scan,
        obstacles=np.vstack([scan.obstacles, obstacles_of(seen, T_world_camera)]),
        feet=scan.feet[:0],
        ends=thinned(seen.points * (1 - TOLERANCE / 2), 2 * VOXEL).astype(np.float32),
        nearest=np.minimum(scan.nearest, _least_by_tile(scan.lens, seen.pixels, hiding)),
        measured=np.minimum(scan.measured, measured),
    )


@kernel
def _least_by_tile(lens: Lens, pixels: np.ndarray, values: np.ndarray) -> np.ndarray:
    side = lens.width / TILES
    least = np.full((int(lens.height / side) + 1, TILES + 1), np.inf, np.float32)
    for i in range(len(values)):
        row, column = int(pixels[i, 1] / side), int(pixels[i, 0] / side)
        least[row, column] = min(least[row, column], values[i])
    return least


@inline
def _least_around(tiles: np.ndarray, row: int, column: int, rings: int) -> float:
    """Zero if the rings leave the image, beyond which anything may be."""
    if not (rings <= row < tiles.shape[0] - 1 - rings and rings <= column < TILES - rings):
        return 0.0
    least = np.inf
    for y in range(row - rings, row + rings + 1):
        for x in range(column - rings, column + rings + 1):
            least = min(least, tiles[y, x])
    return least


@inline
def _free_range(nearest: np.ndarray, row: int, column: int) -> float:
    """How far the view is free at a tile. A blank surface has its outline, so the closest edges around decide."""
    for rings in range(MAX_RINGS):
        if _least_around(nearest, row, column, rings) < np.inf:
            return _least_around(nearest, row, column, rings + 1)
    return 0.0


@kernel
def _verdicts(lens: Lens, nearest: np.ndarray, measured: np.ndarray, T: np.ndarray, points: np.ndarray) -> np.ndarray:
    verdicts = np.full(len(points), NO_VERDICT, np.int8)
    side = lens.width / TILES
    for i in range(len(points)):
        x = T[0, 0] * points[i, 0] + T[0, 1] * points[i, 1] + T[0, 2] * points[i, 2] + T[0, 3]
        y = T[1, 0] * points[i, 0] + T[1, 1] * points[i, 1] + T[1, 2] * points[i, 2] + T[1, 3]
        z = T[2, 0] * points[i, 0] + T[2, 1] * points[i, 1] + T[2, 2] * points[i, 2] + T[2, 3]
        distance = np.sqrt(x * x + y * y + z * z)
        if distance > MAX_RANGE:
            continue
        u, v = project(lens, x / distance, y / distance, z / distance)
        if not (0 <= u < lens.width and 0 <= v < lens.height):
            continue
        row = int(v / side)
        column = int(u / side)
        tolerance = TOLERANCE * (1 + distance)
        if abs(_least_around(measured, row, column, 1) - distance) < tolerance:
            verdicts[i] = SEEN_AGAIN
        elif _free_range(nearest, row, column) > distance + tolerance:
            verdicts[i] = SEEN_THROUGH
    return verdicts
