"""A bag, a data set or a video through the nodes. Without RViz, all ends when the recording does."""

from launch.actions import SetLaunchConfiguration
from launch.substitutions import LaunchConfiguration

from se_slam_ros.nodes import launching

ARGUMENTS = {
    "bag": (None, "Whatever `se-slam run` takes: a ROS 1 or ROS 2 bag, a data set, a folder of images or a video."),
    "topic": ("", "The bag's image topic, if it has several."),
    "fps": ("", "Frames a second, for images that have no stamps."),
    "rate": ("1.0", "Playback speed."),
    "lossless": ("true", "Wait for the nodes, so that a slow machine drops nothing."),
}


def generate_launch_description():
    # Only the player reads the calibration: it knows whether the bag's topic is rectified, and sends a CameraInfo.
    for_player = SetLaunchConfiguration("bag_calibration", LaunchConfiguration("calibration", default=""))
    slam = launching.include_slam(use_sim_time="true", calibration="")
    return launching.describe(ARGUMENTS, start, for_player, slam)


def start(context):
    value = context.launch_configurations
    parameters = {
        "input": launching.path_of(context, "bag"),
        "calibration": launching.path_of(context, "bag_calibration"),
        "topic": value["topic"],
        "fps": value["fps"] and float(value["fps"]),
        "rate": float(value["rate"]),
        "lossless": launching.is_true(context, "lossless"),
    }
    return [launching.our_node(context, "player", parameters, on_exit=launching.stop_at_the_end)]
