"""Every setting, with its default, range and description. The ROS parameters and the reference page come from here."""

import math
import os
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from se_slam_ros.errors import InputError


def setting(default: Any, description: str, limits: tuple[float, float] | None = None, length: int = 0) -> Any:
    """`length` is that of a list, unless it is left empty."""
    return field(default=default, metadata={"description": description, "limits": limits, "length": length})


@dataclass(frozen=True, kw_only=True)
class Config:
    """The defaults serve every benchmark sequence. A bad value raises `InputError`, which names it."""

    edgepoints: int = setting(4200, "Edgepoints a frame that the detector aims at, after decimation.", (500, 20000))
    decimate: bool = setting(True, "Keep every second edgepoint of an edge, and every third where it is straight.")
    max_pixels: int = setting(500_000, "Larger images are scaled down to this many pixels.", (50_000, 4_000_000))
    mask: str = setting("", "An image of the camera's size. Where it is black, as over the robot's body, is ignored.")
    rolling_shutter: bool = setting(True, "Measure how long the camera takes to read an image, and correct for that.")
    window: int = setting(10, "Keyframes in the covisibility window.", (5, 15))
    iterations: int = setting(1, "Back-end iterations a frame: the paper's SESLAM-1 and SESLAM-3.", (1, 10))
    loops: bool = setting(True, "Close loops and merge maps by recognising places.")
    revisits: bool = setting(True, "Tie the camera to old keyframes that its pose says it sees again.")
    final_refinement: bool = setting(True, "Optimise the whole map again when a run ends.")
    localize_only: bool = setting(False, "Track in the loaded map without changing it.")
    lag: int = setting(4, "In one process: frames until the tracker takes the back end's answer.", (0, 10))
    cloud_voxel: float = setting(0.002, "Side of the voxels that thin the cloud, over the scene's depth.", (0.0, 0.1))
    camera_mounting: tuple[float, ...] = setting(
        (), "The camera on the robot as in a URDF, x along its view: x y z roll pitch yaw. Empty: from TF.", length=6
    )
    imu_mounting: tuple[float, ...] = setting(
        (), "The camera in the IMU's frame, like `camera_mounting`. Empty: from TF or the calibration.", length=6
    )
    gyroscope_noise: float = setting(0.001, "rad/s/√Hz, with what the vehicle's shaking adds.", (1e-5, 0.1))
    accelerometer_noise: float = setting(0.02, "m/s²/√Hz, likewise.", (1e-4, 1.0))
    depth_unit: float = setting(
        0.0, "Metres a step of a 16-bit depth image. 0: the data set's own, or 0.001.", (0.0, 1.0)
    )
    pair_tolerance: float = setting(
        0.0, "Seconds that the stamps of a pair may differ. 0: 0.005 for stereo, 0.02 for depth.", (0.0, 1.0)
    )
    ground_robot: bool = setting(
        False, "The camera drives on a floor. Stereo or depth then give a grid without wheels."
    )
    camera_height: float = setting(0.0, "Metres above the floor. It gives the scale if no sensor does.", (0.0, 10.0))
    marker: float = setting(
        0.0, "Metres across the black square of an AprilTag 36h11 in the scene, which gives the scale.", (0.0, 10.0)
    )
    level: bool = setting(False, "Turn the results level by their edges or their path, if no sensor knows up.")
    robot_radius: float = setting(0.2, "Metres. The floor this near to the driven path is free.", (0.0, 5.0))
    robot_height: float = setting(1.0, "Metres. What is higher above the floor is no obstacle.", (0.15, 10.0))

    def __post_init__(self) -> None:
        check_settings(self)


def check_settings(settings: Any) -> None:
    """Convert each field of a frozen dataclass of `setting`s to the type of its default, and check its range."""
    for item in fields(settings):
        value = _converted(item.name, getattr(settings, item.name), type(item.default))
        limits = item.metadata["limits"]
        if limits and not limits[0] <= value <= limits[1]:
            raise InputError(f"the setting '{item.name}' is {value}: give a value from {limits[0]} to {limits[1]}")
        if (length := item.metadata["length"]) and len(value) not in (0, length):
            raise InputError(f"the setting '{item.name}' has {len(value)} numbers: give {length}, or none")
        object.__setattr__(settings, item.name, value)


def _converted(name: str, value: Any, kind: type) -> Any:
    """`value` as `kind`, where nothing is lost: 500 is as good as 500.0."""
    if kind in (int, float) and _is_number(value) and kind(value) == value:
        return kind(value)
    if kind is tuple and isinstance(value, list | tuple) and all(map(_is_number, value)):
        return tuple(map(float, value))
    if kind is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text", tuple: "a list of numbers"}
    raise InputError(f"the setting '{name}' is {value!r}: give {wanted[kind]}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
