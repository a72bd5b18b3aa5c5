"""The nodes' parameters beside those of `Config`: wiring, not algorithm. They need no ROS."""

import os
from dataclasses import dataclass

from se_slam_ros.config import check_settings, setting
from se_slam_ros.errors import InputError
from se_slam_ros.inputs.pairing import DEPTH, STEREO

MOST_POSES = 10_000_000
CALIBRATE = "or set 'calibrate' to find the camera from the images"
_SECOND_CALIBRATION = "The calibration of the second camera or the depth camera, if it has a file of its own."
_PUBLISH_TF = "Publish the transform from the map. Turn it off beside another localiser."


@dataclass(frozen=True, kw_only=True)
class Settings:
    map_frame: str = setting("map", "The frame of the map.")

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True, kw_only=True)
class ManagedSettings(Settings):
    auto_activate: bool = setting(True, "Configure and activate at the start. Turn it off under a lifecycle manager.")


@dataclass(frozen=True, kw_only=True)
class CameraSettings(Settings):
    calibration: str = setting("", "A calibration file, in place of the images' own.")
    camera_frame: str = setting("", "The camera's optical frame. Empty: that of the images, or else `camera_optical`.")
    calibrate: bool = setting(False, "Find the camera from the images if nothing gives it, and write `calibration`.")

    @property
    def given_calibration(self) -> str:
        """Empty if there is none, or if it has yet to be written."""
        path = os.path.expanduser(self.calibration)
        return "" if self.calibrate and not os.path.exists(path) else path


@dataclass(frozen=True, kw_only=True)
class TrackingSettings(ManagedSettings, CameraSettings):
    odom_frame: str = setting("odom", "The frame of the robot's own odometry, and of `se_slam/base_odom`.")
    visual_odom_frame: str = setting("se_slam_odom", "The frame of `se_slam/odom`. It is not in the TF tree.")
    publish_tf: bool = setting(True, _PUBLISH_TF)
    use_imu: bool = setting(False, "Use the topic `imu`. `se_slam/odom` then waits for metres and gravity.")
    odom_at_imu_rate: bool = setting(False, "Publish `se_slam/odom` for each IMU sample, in place of each image.")
    search_turn_rate: float = setting(
        0.0, "Radians a second at which a parked robot turns once, on `cmd_vel`, to find itself. 0: never.", (0.0, 0.5)
    )
    use_stereo: bool = setting(False, "Use the second camera, on `second/image_raw`.")
    use_depth: bool = setting(False, "Use the depth images, on `depth/image_raw`.")
    second_calibration: str = setting("", _SECOND_CALIBRATION)
    base_frame: str = setting("base_link", "The body in `se_slam/base_odom`, and of a `ground_robot` without odometry.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.use_stereo and self.use_depth:
            raise InputError("both 'use_stereo' and 'use_depth' are set: turn one off, since both measure the same")

    @property
    def partner(self) -> str:
        return STEREO if self.use_stereo else DEPTH if self.use_depth else ""


@dataclass(frozen=True, kw_only=True)
class BackendSettings(ManagedSettings):
    publish_tf: bool = setting(True, _PUBLISH_TF)
    map_path: str = setting("", "The file of `save_map` and `load_map`. It is loaded at the start if it exists.")
    output: str = setting("", "A folder for the files of `se-slam run`, written when a recording or the node ends.")
    cloud_points: int = setting(300_000, "The most points that `se_slam/cloud` holds.", (1000, 5_000_000))
    kept_poses: int = setting(
        20_000, "Frames whose poses are kept. Beyond it, older ones are thinned.", (1000, MOST_POSES)
    )
    snapshot_period: float = setting(15.0, "Seconds between the snapshots that survive a crash.", (1.0, 3600.0))


@dataclass(frozen=True, kw_only=True)
class PlayerSettings(CameraSettings):
    input: str = setting("", "Whatever `se-slam run` takes: a bag, a data set, a folder of images or a video.")
    topic: str = setting("", "The bag's image topic, if it has several.")
    odometry_topic: str = setting("", "The bag's odometry topic, if it has several.")
    imu: str = setting("", "An IMU to play: a folder, a file or the bag's topic.")
    stereo: str = setting("", "A second camera to play, as for `--stereo`.")
    depth: str = setting("", "Depth images to play, as for `--depth`.")
    second_calibration: str = setting("", _SECOND_CALIBRATION)
    depth_unit: float = setting(0.0, "As for `tracking_node`.", (0.0, 1.0))
    pair_tolerance: float = setting(0.0, "As for `tracking_node`.", (0.0, 1.0))
    fps: float = setting(0.0, "Frames a second, for images that have no stamps.", (0.0, 10_000.0))
    rate: float = setting(1.0, "Playback speed, as a multiple of the recording's.", (0.01, 1000.0))
    lossless: bool = setting(False, "Wait for the three nodes after each image, so that none is dropped.")


@dataclass(frozen=True, kw_only=True)
class DeviceSettings(CameraSettings):
    device: str = setting("/dev/video0", "A video device, or a video file that stands in for one.")
    width: int = setting(0, "Pixels to ask the device for. 0: as in the calibration, if any.", (0, 16384))
    height: int = setting(
        0, "Likewise. One side alone keeps the shape. The field of view must be the calibration's.", (0, 16384)
    )
    frame_rate: float = setting(0.0, "Images a second to ask the device for. 0: its own choice.", (0.0, 1000.0))
    exposure_ms: float = setting(0.0, "A fixed exposure, to keep blur short. 0: the device's setting.", (0.0, 1000.0))


NODE_SETTINGS: dict[str, type[Settings]] = {
    "tracking_node": TrackingSettings,
    "backend_node": BackendSettings,
    "loop_closure_node": ManagedSettings,
    "player_node": PlayerSettings,
    "camera_node": DeviceSettings,
}
IMAGE_TOPIC, INFO_TOPIC = "camera/image_raw", "camera/camera_info"
PARTNER_TOPICS = {STEREO: ("second/image_raw", "second/camera_info"), DEPTH: ("depth/image_raw", "depth/camera_info")}
IMU_TOPIC = "imu"
GLOBAL_CLOCK_TOPIC = "se_slam/internal/global_clock"  # the launch files' name for /clock, where they have moved that
JUMP_NS = 10**9  # a longer step back is a bag that starts again, and a shorter one is jitter
LEVEL_FRAME, VIEW_FRAME = "se_slam_level", "se_slam_view"
DEFAULT_CAMERA_FRAME = "camera_optical"


def frame_name(name: str) -> str:
    """tf2 refuses the leading slash that ROS 1 allowed."""
    return name.lstrip("/")
