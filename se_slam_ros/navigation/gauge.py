"""`S_world_map` of a wheeled robot's map: in metres, z up, and with its origin on the floor."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.backend.atlas.maps import MappedPlace
from se_slam_ros.geometry import se3
from se_slam_ros.motion.wheels import OdometryLog
from se_slam_ros.navigation.floor import find_floor, stood_on_floor, up_of_path
from se_slam_ros.navigation.scale import NotMetric, scale_from_odometry

Tie = tuple[int, np.ndarray]  # a stamp, and T_world_odom at that time


def gauge_by_odometry(
    places: Sequence[MappedPlace], odometry: OdometryLog, T_base_camera: np.ndarray, height: float, ties: Sequence[Tie]
) -> np.ndarray:
    """The map begins where the odometry does, or else where it leads from the tie that is nearest in time."""
    covered = [place for place in places if odometry.at(place.keyframe.moment[1]) is not None]
    if not covered:
        raise NotMetric("no odometry lies at the images' stamps: stamp both by one clock, and send 5 poses a second")
    first_ns, T_map_first, T_odom_first = next(
        (stamp_ns, T, T_odom_base @ T_base_camera)
        for stamp_ns, T in _frames(covered[0])
        if (T_odom_base := odometry.at(stamp_ns)) is not None
    )
    T_map_cameras = np.array([place.keyframe.T_map_camera for place in covered])
    T_odom_cameras = np.array([odometry.at(place.keyframe.moment[1]) for place in covered]) @ T_base_camera
    metres = scale_from_odometry(T_map_cameras, T_odom_cameras)
    up = up_of_path(T_map_cameras[:, :3, 3], _up_by_mounting(places, T_base_camera), metres)
    _, T_world_odom = min(ties, key=lambda tie: abs(tie[0] - first_ns), default=(0, np.eye(4)))
    T_world_first = T_world_odom @ T_odom_first
    T_world_first[2, 3] = height or T_world_first[2, 3]
    return stood_on_floor(T_map_first, up, metres, T_world_first)


def gauge_by_height(places: Sequence[MappedPlace], T_base_camera: np.ndarray | None, height: float) -> np.ndarray:
    """The map begins under the robot's base, or without a mounting under its camera."""
    T_world_first = (se3.T_BODY_OPTICAL if T_base_camera is None else T_base_camera).copy()
    T_world_first[2, 3] = height
    up, units = find_floor(places, _up_by_mounting(places, T_world_first))
    return stood_on_floor(_frames(places[0])[0][1], up, height / units, T_world_first)


def _up_by_mounting(places: Sequence[MappedPlace], T_base_camera: np.ndarray) -> np.ndarray:
    return np.mean([place.keyframe.T_map_camera[:3, :3] for place in places], axis=0) @ T_base_camera[2, :3]


def _frames(place: MappedPlace) -> list[tuple[int, np.ndarray]]:
    """The stamps and T_map_camera of the frames that lead up to a place and follow it, in their order."""
    poses = place.poses() | {keyframe.moment: keyframe.T_map_camera for keyframe in place.prior.keyframes}
    run = place.keyframe.moment[0]
    return [(moment[1], poses[moment]) for moment in sorted(poses) if moment[0] == run]
