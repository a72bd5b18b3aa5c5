"""A live camera: an existing topic (`image:=`), or a video device that we open (`device:=`)."""

from se_slam_ros.nodes import launching

ARGUMENTS = {"device": ("", "A video device, such as /dev/video0, or a video file. Empty: a driver is running.")}


def generate_launch_description():
    return launching.describe(ARGUMENTS | launching.SLAM_ARGUMENTS, start)


def start(context):
    parameters = {name: launching.path_of(context, name) for name in ("device", "calibration")}
    actions = launching.slam_actions(context)
    if parameters["device"]:
        actions.append(launching.our_node(context, "camera", parameters, on_exit=launching.stop_at_the_end))
    return actions
