"""What a fit of gravity and scale says of an accelerometer and of a map, when it gives that map no metres."""

import math

import numpy as np

from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.level import stood_on_floor
from se_slam_ros.sensors.imu.initialisation import InertialFit
from se_slam_ros.tuning import IMU

OPPOSITE = "the accelerometer has the opposite sign, as on iOS: negate it, so that at rest it reads +9.8 m/s² upwards"
OTHER_GAIN = "the accelerometer reads {:.2f} times gravity: check its range, and give m/s²"
OTHER_UP = "the IMU has gravity {:.0f}° from where the map has it: check its mounting, and the accelerometer's axes"
NO_SCALE = "the motion has not shown the IMU the scale: speed up, slow down or change direction"
OTHER_SCALE = (
    "the metres are in doubt, since the IMU makes all {:.2g} times as long: check 'depth_unit' or the baseline"
)


def mismatch_of(fit: InertialFit, map_: Map) -> str:
    """The cause and the cure, if the accelerometer does not fit the camera."""
    if fit.metres < 0 and fit.scale_sigma < IMU.max_sign_sigma:
        return OPPOSITE
    if abs(fit.gravity_gain - 1) > IMU.max_gain_error + 3 * fit.tilt_sigma:
        return OTHER_GAIN.format(fit.gravity_gain)
    tilt = _tilt(fit, map_)
    if map_.world.level and tilt > IMU.max_up_error + 3 * fit.tilt_sigma:
        return OPPOSITE if tilt > math.pi - IMU.max_up_error else OTHER_UP.format(math.degrees(tilt))
    return ""


def why_no_scale(fit: InertialFit, map_: Map) -> str:
    if not map_.metric or map_.length_sigma:
        return NO_SCALE
    return OTHER_SCALE.format(fit.metres) if fit.scale_sigma < IMU.max_checking_sigma else ""


def levelled(fit: InertialFit, map_: Map) -> np.ndarray:
    """Its S_world_map, turned level if that is safe and worth a jump. Only the scale's sign tells up from down."""
    tilt = _tilt(fit, map_)
    knows_sign = fit.scale_sigma < IMU.max_sign_sigma or tilt < math.pi / 2
    if not (knows_sign and fit.tilt_sigma < IMU.max_tilt_sigma and tilt > fit.tilt_sigma):
        return map_.S_world_map
    return stood_on_floor(map_.keyframes[0].T_map_camera, fit.up, se3.scale_of(map_.S_world_map), se3.T_BODY_OPTICAL)


def _tilt(fit: InertialFit, map_: Map) -> float:
    """Between its up and the z of the map's world."""
    return math.acos(np.clip(map_.S_world_map[2, :3] @ fit.up / se3.scale_of(map_.S_world_map), -1, 1))
