"""What a run produces. Poses and points are in the `map` frame of the output, which is z-up."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from se_slam_ros.geometry.camera import Camera


class Trajectory(NamedTuple):
    stamps_ns: np.ndarray  # (N,) int64
    poses: np.ndarray  # (N, 4, 4) T_map_camera, in optical axes


class _GreyCloud(NamedTuple):
    points: np.ndarray  # (N, 3) float32, or float64 far from the origin
    intensity: np.ndarray  # (N,) uint8


class Cloud(_GreyCloud):
    """It unpacks as its two fields. `colours` (N, 3) are uint8 RGB, and grey where the camera gave none."""

    _colours: np.ndarray | None = None

    def __new__(cls, points: np.ndarray, intensity: np.ndarray, colours: np.ndarray | None = None) -> "Cloud":
        cloud = super().__new__(cls, points, intensity)
        cloud._colours = colours
        return cloud

    @property
    def colours(self) -> np.ndarray:
        return np.repeat(self.intensity[:, None], 3, axis=1) if self._colours is None else self._colours

    def _replace(self, **changes: np.ndarray) -> "Cloud":  # type: ignore[override]
        points, intensity = super()._replace(**changes)
        return Cloud(points, intensity, self._colours if len(points) == len(self.points) else None)

    def chosen(self, which: np.ndarray | slice) -> "Cloud":
        return Cloud(self.points[which], self.intensity[which], self.colours[which])

    def at(self, points: np.ndarray) -> "Cloud":
        """The same points, moved."""
        return Cloud(points, self.intensity, self._colours)


class Grid(NamedTuple):
    cells: np.ndarray  # (rows along y, columns along x) int8: -1 unknown, 0 free, 100 occupied
    resolution: float  # metres a cell
    origin: tuple[float, float]  # the outer corner of cell (0, 0)


class WheelCalibration(NamedTuple):
    """What the camera has measured of the errors of the odometry and of the mounting."""

    turn_gain: float  # true turns over those reported
    veer_deg_per_m: float  # to the left, beyond what is reported
    delay_s: float  # by which the odometry's stamps are later than the images'
    mounting_error_deg: tuple[float, float, float]  # roll, pitch and yaw to add to the camera, x along its view


class ImuCalibration(NamedTuple):
    """What the camera has measured of an IMU's errors, in its own axes."""

    gyroscope_bias: tuple[float, ...]  # radians a second
    accelerometer_bias: tuple[float, ...]  # metres a second squared
    delay_s: float  # by which its stamps are later than the images'


@dataclass(frozen=True, kw_only=True)
class Result:
    trajectory: Trajectory  # final poses of the largest map
    live_trajectory: Trajectory  # each pose as it was known when its frame was tracked
    cloud: Cloud
    grid: Grid | None = None  # only for a metric map
    frames: int
    edgepoints_per_frame: float
    keyframes: int
    loops: int  # accepted place recognitions and confirmed revisits
    maps: int
    map_id: int | None = None  # of the largest, in the map file
    metric: bool = False
    scale_sigma: float | None = None  # of the metres, as a share, if wheels, an IMU or a marker gave them
    level: bool = False  # z is up, by gravity or by the floor
    levelled_by: str = ""  # "edges" or "path", if z is up by that estimate instead
    why_not_metric: str = ""  # the cause and the cure, if a source of scale was given in vain
    other_maps: tuple[tuple[Trajectory, Cloud], ...] = ()  # that could not be joined, each in a frame of its own
    wheel_calibration: WheelCalibration | None = None
    imu_calibration: ImuCalibration | None = None
    camera: "Camera | None" = None  # that the run ended with, at the images' size; None if it has found none
    readout_s: float = 0.0  # of a rolling shutter, from the top row to the bottom one
    lens_correction: str = ""  # a line on the distortion that the run has refined, if the given one did not quite fit
    warnings: tuple[str, ...] = ()  # what is not to be trusted, and why
    stage_seconds: dict[str, float] = field(default_factory=dict)
