"""The floor under a wheeled robot's map: which way is up, and how far below the camera it lies."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.backend.atlas.maps import MappedPlace
from se_slam_ros.backend.atlas.pose_log import Poses
from se_slam_ros.errors import NotMetric
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.level import stood_on_floor, up_of_path
from se_slam_ros.navigation.obstacles import confident_points

MAX_PLACES = 40  # that are searched for the floor
MIN_POINTS = 300
THICKNESS = 0.03  # of the floor's points, over the camera's height
MAX_REACH = 6.0  # camera heights; farther away, a slight tilt would hide the floor
MIN_TRAVEL = 2.0  # camera heights
ROLLS = np.radians(np.arange(-8, 9))
# The median tilt of a camera is 0.2° on a robot, 0.6° on a car, and 3 to 18° in a hand or on a head.
SHAKY, HAND_HELD = np.radians(2), np.radians(4)

TILTS = (
    "'camera_height' is for a camera that is fixed to a vehicle on a floor, and this one tilts by {degrees:.0f}°, "
    "as in a hand: use --marker, or 'se-slam scale' with a known distance"
)
TOO_NEAR = "the camera has moved by less than twice 'camera_height', too little to find the floor: drive on"
NO_FLOOR = "too little floor was seen to use 'camera_height': drive on, with the camera's view on the floor"


def gauge_by_height(places: Sequence[MappedPlace], T_base_camera: np.ndarray | None, height: float) -> np.ndarray:
    """S_world_map in metres. The map begins under the robot's base, or without a mounting under its camera."""
    T_world_first = (se3.T_BODY_OPTICAL if T_base_camera is None else T_base_camera).copy()
    T_world_first[2, 3] = height
    up_by_mounting = np.mean([place.keyframe.T_map_camera[:3, :3] for place in places], axis=0) @ T_world_first[2, :3]
    up, units = find_floor(places, up_by_mounting)
    keyframes = Poses.of({keyframe.moment: keyframe.T_map_camera for keyframe in places[0].prior.keyframes})
    poses = Poses.joined([places[0].poses(), keyframes]).of_runs({places[0].keyframe.moment.run}).by_stamp()
    return stood_on_floor(poses.matrices[0], up, height / units, T_world_first)


def find_floor(places: Sequence[MappedPlace], up_by_mounting: np.ndarray) -> tuple[np.ndarray, float]:
    """The floor's normal, and the camera's height in the map's unit. It is the level with nothing below it."""
    tilt = _tilt(np.array([place.keyframe.T_map_camera[:3, :3] for place in places]))
    cause = TILTS.format(degrees=np.degrees(tilt)) if tilt > SHAKY else ""
    if tilt > HAND_HELD:  # any level would be a guess, and may be a table
        raise NotMetric(cause)
    positions = np.array([place.keyframe.T_map_camera[:3, 3] for place in places])
    travel = np.linalg.norm(positions - positions[0], axis=1).max()
    rays = np.concatenate([_rays(place) for place in places[:: len(places) // MAX_PLACES + 1]])
    if len(rays) >= MIN_POINTS and travel > 0:
        rays = rays[:: len(rays) // 10_000 + 1]
        up = up_of_path(positions, up_by_mounting, metres=2 / np.median(np.linalg.norm(rays, axis=1)))
        # A straight path leaves the roll about it open, so several are tried.
        sideways = np.cross(up, np.linalg.eigh(np.cov(positions.T))[1][:, 2])
        ups = np.outer(np.cos(ROLLS), up) + np.outer(np.sin(ROLLS), sideways)
        (support, height), up = max(((_lowest_level(rays, up), up) for up in ups), key=lambda tried: tried[0])
        if support >= MIN_POINTS and travel >= MIN_TRAVEL * height:
            return _refined(rays, up, height)
        if support >= MIN_POINTS:
            raise NotMetric(cause or TOO_NEAR)
    raise NotMetric(cause or NO_FLOOR)


def _tilt(R_map_cameras: np.ndarray) -> float:
    """The median angle by which they leave the one axis that they turn about most nearly."""
    in_map, _, in_camera = np.linalg.svd(R_map_cameras.mean(axis=0))
    return float(np.median(np.arccos((R_map_cameras @ in_camera[0] @ in_map[:, 0]).clip(-1, 1))))


def _rays(place: MappedPlace) -> np.ndarray:
    """From the camera to its points, in the map's axes. Unlike positions, they do not drift."""
    keyframe = place.keyframe
    points = confident_points(keyframe.edges, keyframe.camera, place.depth)
    return points @ keyframe.T_map_camera[:3, :3].T * place.prior.present_unit()


def _lowest_level(rays: np.ndarray, up: np.ndarray) -> tuple[int, float]:
    """The level that has the most points, less those below it: that number, and its distance below the camera."""
    drops = -rays @ up
    drops = np.sort(drops[drops * MAX_REACH > np.linalg.norm(rays, axis=1)])
    if not len(drops):
        return 0, 0.0
    top, bottom, beneath = (np.searchsorted(drops, drops * (1 + k * THICKNESS)) for k in (-1, 1, 4))
    support = bottom - top - (len(drops) - beneath)
    return int(support.max()), float(drops[support.argmax()])


def _refined(rays: np.ndarray, up: np.ndarray, height: float) -> tuple[np.ndarray, float]:
    """The plane through the points of that level."""
    plane = -up / height  # its dot product with a ray to the floor is 1
    rays = rays[np.linalg.norm(rays, axis=1) < MAX_REACH * height]
    for _ in range(3):
        on_floor = rays[np.abs(rays @ plane - 1) < THICKNESS]
        # Weighted towards the level that was found, since a single line of points, as along a wall, is no plane.
        prior = np.eye(3) * len(on_floor) * (0.1 * height) ** 2
        plane = np.linalg.solve(on_floor.T @ on_floor + prior, on_floor.sum(axis=0) + prior @ plane)
    return -plane / np.linalg.norm(plane), float(1 / np.linalg.norm(plane))
