"""A bag, a data set or a video through the nodes. Without RViz, all ends when the recording does."""

from pathlib import Path

from se_slam_ros.nodes import launching
from se_slam_ros.nodes.settings import MOST_POSES, PARTNER_TOPICS

ARGUMENTS = {
    "bag": (None, "Whatever `se-slam run` takes: a ROS 1 or ROS 2 bag, a data set, a folder of images or a video."),
    "topic": ("", "The bag's image topic, if it has several."),
    "fps": ("", "Frames a second, for images that have no stamps."),
    "rate": ("1.0", "Playback speed."),
    "lossless": ("true", "Wait for the nodes, so that a slow machine drops nothing."),
}


def generate_launch_description():
    return launching.describe(ARGUMENTS | launching.SLAM_ARGUMENTS, start)


def start(context):
    value = context.launch_configurations
    parameters = {
        "input": launching.path_of(context, "bag"),
        "calibration": launching.path_of(context, "calibration"),
        "topic": value["topic"],
        **{name: launching.path_of(context, name) for name in ("imu", "second_calibration", *PARTNER_TOPICS)},
        "fps": value["fps"] and float(value["fps"]),
        "rate": float(value["rate"]),
        "lossless": launching.is_true(context, "lossless"),
    }
    if not Path(parameters["input"]).exists():
        raise ValueError(f"bag:={parameters['input']} does not exist: check the path")
    value["imu"] = "imu" if value["imu"] else ""  # the topic that the player sends it on
    value.update({kind: images for kind, (images, _) in PARTNER_TOPICS.items() if value[kind]})
    player = launching.our_node(context, "player", parameters, on_exit=launching.stop_at_the_end)
    # Only the player reads the calibration: it knows whether the bag's topic is rectified, and sends a CameraInfo.
    to_write = "" if Path(parameters["calibration"]).exists() else value["calibration"]
    value.update(use_sim_time="true", calibration=to_write, second_calibration="")
    return [*launching.slam_actions(context, kept_poses=MOST_POSES), player]  # a recording has an end
