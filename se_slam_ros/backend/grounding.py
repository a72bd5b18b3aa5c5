"""Puts a map that the camera began alone in metres and on the floor, so that wheels can constrain it from then on."""

import numpy as np

from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.backend.graph.wheel_factor import wheel_factor
from se_slam_ros.geometry.level import stood_on_floor, up_of_path
from se_slam_ros.motion.scale import scale_from_odometry


def world_by_wheels(map_: Map, run: int) -> np.ndarray:
    """S_world_map that begins where the odometry of a run does. Raises `NotMetric`."""
    hosts = [place.keyframe for place in map_.places.values() if place.keyframe.moment[0] == run]
    read = [(host.T_map_camera, host.wheels) for host in hosts if host.wheels]
    T_map_cameras = np.array([T for T, _ in read])
    T_odom_cameras = np.array([reading.T_odom_base @ reading.T_base_camera for _, reading in read])
    metres, first = scale_from_odometry(T_map_cameras, T_odom_cameras), read[0][1]
    up = up_of_path(T_map_cameras[:, :3, 3], T_map_cameras[:, :3, :3].mean(axis=0) @ first.T_base_camera[2, :3], metres)
    T_odom_cameras[0, 2, 3] = first.camera_height
    return stood_on_floor(T_map_cameras[0], up, metres, T_odom_cameras[0])


def add_wheel_factors(map_: Map, first_id: int, calibration: Parameters) -> Keyframe | None:
    """Give each place of the newest segment the factor that it lacks. Returns the keyframe at which the chain ends."""
    end = None
    for place in map_.places.values():
        if place.keyframe.id >= first_id:  # between two segments, the robot may have been carried
            if place.wheels is None:
                own = [keyframe for keyframe in place.prior.keyframes if keyframe.id >= first_id]
                place.wheels = wheel_factor(chain_from(end, own), calibration)
                if place.wheels:
                    place.wheels.count_as_user(+1)
            end = (
                place.wheels.keyframes[-1]
                if place.wheels
                else end or (place.keyframe if place.keyframe.wheels else None)
            )
    return end


def chain_from(end: Keyframe | None, keyframes: list[Keyframe]) -> list[Keyframe]:
    """The last keyframe that wheels have measured, and those of `keyframes` that follow it with a reading."""
    later = [keyframe for keyframe in keyframes if keyframe.wheels and (not end or keyframe.id > end.id)]
    return ([end] if end else []) + sorted(later, key=lambda keyframe: keyframe.id)
